"""Resources that hold k trains at once.

On one resource, "at most k of each maximal clique" is the convex hull, as the paper shows for 1.
"""

import numpy as np
import polars as pl
from railcliques.transforms.cliques.members import Sets
from railcliques.transforms.cliques.merge import merged_by
from railcliques.transforms.cliques.overlaps import changes_in_order, into_period
from railcliques.transforms.cliques.reduction import is_contained
from railcliques.transforms.cliques.rule import gap_ms
from railcliques.transforms.core import shapes
from railcliques.transforms.core.arrays import Array, column
from railcliques.transforms.core.durations import MAX_TIME_MS
from railcliques.transforms.core.frames import frame_of, sorted_by
from railcliques.transforms.core.settings import Touching

_START, _END, _LOAD = pl.col("start_ms"), pl.col("end_ms"), pl.col("load")
_MOST_LAPS = 100
"""A mistaken end could otherwise make millions."""


def loads(spans: shapes.Intervals, touching: Touching, period_ms: int | None) -> shapes.Loads:
    """How many spans each `resource` has at once, from each change to the next.

    The `load` `is_peak` where it has risen and will fall. This shares no code with the sweep.
    """
    spans = spans.select("resource", _START, _END)
    if period_ms:
        spans = spans.with_columns(into_period(period_ms))
    # In half milliseconds and without the end, so that the touching rule has no further say.
    since, until = 2 * _START, 2 * _END + 2
    if touching == "allow":  # an instant meets what is around it, but no other instant
        is_instant = _START == _END
        instants = sorted_by(spans.filter(is_instant), "resource", "start_ms")
        instants = instants.filter(pl.any_horizontal(pl.all().ne_missing(pl.all().shift())))
        spans = pl.concat([spans.filter(~is_instant), instants])
        since, until = since + ~is_instant, 2 * _END + is_instant
    spans = spans.select("resource", since=since, until=until)
    if period_ms:
        # A vehicle that waits for longer than a period stands beside its own repetitions.
        laps = pl.int_ranges((pl.col("until") // (2 * period_ms)).clip(0, _MOST_LAPS) + 1)
        spans = spans.with_columns(lap=laps).explode("lap")
        spans = spans.with_columns(
            (pl.col("since", "until") - 2 * period_ms * pl.col("lap")).clip(0, 2 * period_ms)
        )
        spans = spans.filter(pl.col("since") < pl.col("until"))
    order, falls = changes_in_order(spans["resource"], spans["until"], spans["since"])
    at = np.concatenate([column(spans, "until"), column(spans, "since")])[order]
    load = np.cumsum(np.where(falls, -1, 1))
    now = np.flatnonzero((load[:-1] > 0) & (at[:-1] < at[1:]))
    return frame_of(
        resource=spans["resource"].gather(order[now] % max(len(spans), 1)),
        start_ms=at[now] // 2,
        end_ms=at[now + 1] // 2 - gap_ms(touching),
        load=load[now],
        is_peak=~falls[now] & falls[now + 1],
    )


def with_room_for(
    excused: shapes.Loads, capacities: shapes.Capacities, touching: Touching, period_ms: int | None
) -> tuple[shapes.Capacities, shapes.Intervals]:
    """Higher capacities for the `excused` overloads, and *fillers* that otherwise take the room."""
    most = excused.group_by("resource").agg(_LOAD.max())
    raised = capacities.join(most, "resource", "left", maintain_order="left").select(
        "resource", capacity=pl.max_horizontal("capacity", _LOAD)
    )
    levels = pl.int_ranges(pl.col("capacity") + 1, _LOAD + 1)
    free = excused.join(capacities, on="resource").with_columns(level=levels).explode("level")
    free = merged_by(free.drop_nulls("level"), "resource", "level").sort(_START)
    first_ms, last_ms = (
        (0, period_ms - gap_ms(touching)) if period_ms else (-MAX_TIME_MS, MAX_TIME_MS)
    )
    place, gap = ("resource", "level"), gap_ms(touching)
    before = free.select(
        "resource",
        start_ms=(_END.shift().over(place) + gap).fill_null(first_ms),
        end_ms=_START - gap,
    )
    after = free.group_by(place).agg(start_ms=_END.max() + gap, end_ms=pl.lit(last_ms, pl.Int64))
    return raised, pl.concat([before, after.drop("level")]).filter(_END + gap > _START)


def train_counts(sets: Sets, train_of: Array) -> Array:
    """Assignments are numbered train by train, so those of one train stand together."""
    train = train_of[sets.members]
    is_new = np.diff(train, prepend=-1) != 0
    is_new[sets.offsets[:-1]] = True
    return np.bincount(sets.owners[is_new], minlength=len(sets.sizes))


def is_implied(sets: Sets, capacity: Array) -> Array:
    """Whether a set lies inside another whose capacity is no higher. Of equal ones, one stays."""
    implied = np.zeros(len(capacity), np.bool_)
    strictest_first = np.argsort(capacity, kind="stable")
    for most in np.unique(capacity):
        some = strictest_first[capacity[strictest_first] <= most]
        implied[some] |= is_contained(sets.take(some), capacity[some] == most)
    return implied
