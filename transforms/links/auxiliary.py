"""Auxiliary resources and trains, which say as "at most one of these" what allocations cannot.

A rule about two trains gets a resource for the pair. One about more trains needs a variable of its
own. A *watch* is an auxiliary train for one instant, and each of its assignments gives a reason why
that instant is safe, and so excludes the candidates that would belie it.
"""

from typing import NamedTuple

import numpy as np
import polars as pl
from railcliques.transforms.core import schemas, shapes
from railcliques.transforms.core.arrays import column, order_by
from railcliques.transforms.core.errors import InputError
from railcliques.transforms.core.frames import dictionary_of


class Watches(NamedTuple):
    reasons: shapes.Reasons
    """Each `watch` and `reason` that it has, named as an `assignment`."""
    excluded: shapes.Exclusions
    """The candidates that a reason rules out. Those of one `set` rule each other out too."""


def as_assignments(
    watches: Watches, name: str, first_id: int
) -> tuple[shapes.Reasons, shapes.AuxiliaryRows]:
    """The reasons with ids, and one resource for each watch, on which each set is an instant."""
    key, excluded = ["watch", "reason"], watches.excluded
    barring_plan = excluded.filter("is_planned").select(*key, bars_plan=True).unique()
    fits_plan = pl.col("bars_plan").is_null() | (pl.col("reason") == pl.col("reason").max())
    reasons = (
        watches.reasons.join(barring_plan, on=key, how="left")
        .sort(key)
        .with_columns(
            assignment_id=first_id + pl.int_range(pl.len(), dtype=pl.Int32),
            is_planned=(pl.int_range(pl.len()) == fits_plan.arg_max()).over("watch"),
        )
    )
    excluding = excluded.select(*key, "set").unique().join(reasons, on=key)
    rows = pl.concat(
        schemas.conform(
            members.with_columns(
                resource=pl.format(name + " {}", "watch"),
                start_ms=2 * pl.col("set"),
                end_ms=2 * pl.col("set") + 1,
            ),
            schemas.AUXILIARY_ROWS,
        )
        for members in (excluded, excluding)
    )
    return reasons, rows


def pair_resources(near: shapes.NearHolds, holds: shapes.HoldSpans, name: str) -> shapes.Intervals:
    """One resource for each `hold_id` and `near_id`, with the rows that `holds` has for the two.

    The near one's are `near_lap_ms` later. Further columns of `near` come along.
    """
    ends, lap_ms = pl.col("hold_id", "near_id"), pl.col("near_lap_ms")
    pairs = near.with_columns(
        hold_id=pl.min_horizontal(ends),
        near_id=pl.max_horizontal(ends),
        near_lap_ms=pl.when(pl.col("hold_id") < pl.col("near_id")).then(lap_ms).otherwise(-lap_ms),
    )
    pairs = pairs.unique().sort("hold_id", "near_id", lap_ms)
    pairs = pairs.with_columns(resource=pl.format(name + " {}", pl.int_range(pl.len())))
    sides = pl.concat([pairs.with_columns(lap_ms * 0), pairs.with_columns(hold_id="near_id")])
    rows = sides.join(holds.select("hold_id", "assignment_id", "start_ms", "end_ms"), on="hold_id")
    return rows.with_columns(pl.col("start_ms", "end_ms") + lap_ms)


def unused_prefix(names: pl.Series) -> str:
    """What auxiliary names begin with, so that none is ever the user's."""
    longest = (
        names.filter(names.str.starts_with("~"))
        .str.extract(r"^(~*)")
        .str.len_bytes()
        .to_numpy()
        .max(initial=0)
    )
    return "~" * (int(longest) + 1)


def as_ranks(
    rows: shapes.AuxiliaryRows, zero_ms: int, period_ms: int | None
) -> shapes.AuxiliaryRows:
    """Each resource's times in their order, a millisecond apart, so that folding changes none."""
    resource = np.tile(dictionary_of(rows["resource"].rechunk())[1].to_numpy(), 2)
    time = np.concatenate([column(rows, "start_ms"), column(rows, "end_ms")])
    order = order_by(resource, time)
    is_first = np.diff(resource[order], prepend=-1) != 0
    among_all = np.cumsum(is_first | (np.diff(time[order], prepend=0) != 0))
    ranks = np.empty(len(time), np.int64)
    ranks[order] = among_all - np.maximum.accumulate(among_all * is_first)
    if period_ms and (ranks >= period_ms - 1).any():
        raise InputError(
            "The links have more timings than --period has milliseconds. Lengthen it.",
            settings=["period"],
        )
    ranks += 0 if period_ms else zero_ms
    return rows.with_columns(start_ms=ranks[: len(rows)], end_ms=ranks[len(rows) :])
