"""The part of a vehicle's wait that depends on both its trains' shifts.

Between the two claims a gap can open, and a third train must not slip into it. That is a rule
about three trains, so it needs a watch, whose reasons say why an instant of the gap is safe:

- "not yet arrived" excludes the first train's candidates that have arrived by then;
- "already gone" excludes the second train's candidates that leave later;
- "waiting" excludes every other train's candidates that hold the resource then.

Only a gap into which some candidate fits is watched, at enough instants to catch each.
"""

import numpy as np
import polars as pl
from railcliques.transforms.cliques.capacity import loads
from railcliques.transforms.cliques.overlaps import touching_pairs
from railcliques.transforms.cliques.rule import gap_ms
from railcliques.transforms.core import shapes
from railcliques.transforms.core.settings import Touching
from railcliques.transforms.links.auxiliary import Watches
from railcliques.transforms.links.nearby import PAIR, of_other_vehicles, rivals_near

_REASONS = ["not yet arrived", "already gone", "waiting"]
_NOT_ARRIVED, _GONE, WAITING = range(3)
_WAIT = ["hold_id", "other_hold_id", "offset_ms"]
_START, _END = pl.col("start_ms"), pl.col("end_ms")
_NEAR_START, _NEAR_END = pl.col("near_start"), pl.col("near_end")
_INSTANT = pl.col("instant")  # in half milliseconds, so that it can lie between two times


def watch_gaps(
    holds: shapes.LinkedHolds,
    claims: shapes.Claims,
    everyone: shapes.AnyHolds,
    pairs: shapes.HoldPairs,
    exempt: shapes.Exemptions,
    touching: Touching,
    period_ms: int | None,
) -> Watches:
    """`everyone` has all claims and allocations, and the closures with a null `assignment_id`.

    A trusted plan has its own watches for the `exempt` trains.
    """
    times = everyone.select(
        near_id="hold_id", near_assignment="assignment_id", near_start=_START, near_end=_END
    )
    visitors = (
        rivals_near(_gaps(claims, pairs, touching), everyone, period_ms)
        .filter(~pl.col("is_same_train") | (pl.col("near_lap_ms") != 0))  # the wait is its own
        .pipe(of_other_vehicles, pairs)
        .pipe(of_other_vehicles, pairs, "other_hold_id", pl.col("offset_ms"))
        .join(exempt, on=PAIR, how="anti")
        .join(times, on="near_id")
        .with_columns(pl.col("near_start", "near_end") + pl.col("near_lap_ms"))
    )
    watches = _watches(visitors.filter(_NEAR_START >= _START, _NEAR_END <= _END))
    own = holds.select("hold_id", "assignment_id", "is_planned", "start_ms", "end_ms")
    arrived = watches.join(own, on="hold_id").filter(2 * _START < _INSTANT)
    not_gone = watches.join(own, left_on="other_hold_id", right_on="hold_id").filter(
        2 * (_END + pl.col("offset_ms")) > _INSTANT
    )
    arrived, not_gone = arrived.with_columns(set=_NOT_ARRIVED), not_gone.with_columns(set=_GONE)
    is_present = _INSTANT.is_between(2 * _NEAR_START, 2 * _NEAR_END)
    present = watches.join(visitors, on=_WAIT).filter(is_present)

    # Two third trains may be one vehicle, so each has a set of its own.
    third = pl.struct("near_id", "near_lap_ms").rank("dense").over("watch") - 1
    visiting = present.drop_nulls("near_assignment").with_columns(
        assignment_id="near_assignment", set=WAITING + third, is_planned=False
    )
    excluded = pl.concat(
        rows.select("watch", "is_planned", pl.col("assignment_id", "set").cast(pl.Int64))
        for rows in (arrived, not_gone, visiting)
    )
    closed = present.filter(pl.col("near_assignment").is_null())["watch"].implode()
    is_closed = pl.col("watch").is_in(closed) & (pl.col("reason") == WAITING)
    reasons = watches.join(_named_reasons(), how="cross").with_columns(
        unusable_cause=pl.when(is_closed).then(pl.lit("meets a closure"))
    )
    return Watches(reasons, excluded.with_columns(reason=pl.col("set").clip(upper_bound=WAITING)))


def _gaps(claims: pl.DataFrame, pairs: pl.DataFrame, touching: Touching) -> pl.DataFrame:
    """For each wait, the longest span that an allocation could hold without meeting a claim."""
    ends = claims.group_by("hold_id").agg(pl.col("resource").first(), free=_END.min())
    starts = claims.group_by(other_hold_id="hold_id").agg(taken=_START.max())
    return (
        pairs.filter("is_wait")
        .join(ends, on="hold_id")
        .join(starts, on="other_hold_id")
        .select(
            *_WAIT,
            "resource",
            start_ms=pl.col("free") + gap_ms(touching),
            end_ms=pl.col("taken") + pl.col("offset_ms") - gap_ms(touching),
        )
        .filter(_START <= _END)
    )


def _watches(fitting: pl.DataFrame) -> pl.DataFrame:
    """Instants as far apart as the shortest visitor is long: each visitor then holds one."""
    length = _NEAR_END - _NEAR_START
    step = length.filter(length > 0).min().over(_WAIT)
    instant = (
        pl.when(length > 0).then(2 * ((_NEAR_END - 1) // step * step) + 1).otherwise(2 * _NEAR_END)
    )
    return (
        fitting.select(*_WAIT, instant=instant)
        .unique()
        .sort(pl.all())
        .with_columns(watch=pl.int_range(pl.len()))
    )


def watch_stays(
    holds: shapes.LinkedHolds,
    others: shapes.Intervals,
    capacities: shapes.Capacities,
    touching: Touching,
    period_ms: int | None,
) -> Watches:
    """On a resource that holds several trains, a vehicle counts once, whichever trains it is.

    Its stay is cut wherever one of its `holds` can begin or end. If a piece can overload the
    resource, a watch takes its room, and has the piece as an allocation while it is "waiting".
    `others` are the envelopes of all else that is there.
    """
    gap = gap_ms(touching)
    whole = holds.group_by("vehicle", "resource").agg(_START.min(), _END.max())
    everyone = pl.concat([whole.drop("vehicle"), others.select("resource", _START, _END)])
    tight = loads(everyone, touching, period_ms).join(capacities, on="resource")
    tight = tight.filter(pl.col("load") > pl.col("capacity"))
    cuts = pl.concat(holds.select("vehicle", "resource", start_ms=t) for t in (_START, _END + gap))
    if period_ms:  # so that no piece meets its own repetition
        long = whole.filter(period_ms - gap <= _END - _START)
        within = long.select("vehicle", "resource", pl.int_ranges(_START, _END, period_ms // 2))
        cuts = pl.concat([cuts, within.explode("start_ms")])
    pieces = cuts.unique().sort("vehicle", "start_ms")
    pieces = pieces.with_columns(end_ms=_START.shift(-1).over("vehicle") - gap).drop_nulls()
    pieces = pieces[np.unique(touching_pairs(pieces, tight, period_ms)[0])]
    pieces = pieces.with_columns(watch=pl.int_range(pl.len()))
    own = pieces.join(holds, on="vehicle", suffix="_own")
    excluded = pl.concat(
        own.filter(belies).with_columns(reason=pl.lit(reason, pl.Int64))
        for reason, belies in (
            (_NOT_ARRIVED, pl.col("start_ms_own") <= _START),
            (_GONE, pl.col("end_ms_own") >= _END),
        )
    )
    # Its own trains do not rule each other out, so each has a set of its own.
    own_set = pl.struct("reason", "train").rank("dense").over("watch").cast(pl.Int64)
    return Watches(pieces.join(_named_reasons(), how="cross"), excluded.with_columns(set=own_set))


def _named_reasons() -> pl.DataFrame:
    return pl.DataFrame({"reason": range(len(_REASONS)), "assignment": _REASONS})
