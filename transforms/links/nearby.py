"""Which holds can come near each other, whatever their trains' shifts."""

from collections.abc import Sequence

import polars as pl
from railcliques.transforms.cliques.overlaps import touching_pairs
from railcliques.transforms.cliques.rule import states_clash
from railcliques.transforms.core import shapes
from railcliques.transforms.core.frames import as_one, rows_at, with_values

PAIR = ["resource", "train", "other_train"]
"""Two trains in order of name, on a resource."""
_START, _END = pl.col("start_ms"), pl.col("end_ms")


def envelopes(rows: shapes.Intervals, by: Sequence[str] = ("hold_id",)) -> shapes.Intervals:
    """Each hold from its earliest start to its latest end, and whose it is where the rows say."""
    whose = [name for name in ("resource", "train", "state") if name in rows and name not in by]
    return rows.group_by(by).agg(pl.col(whose).first(), _START.min(), _END.max())


def holds_near(
    spans: shapes.HoldSpans, holds: shapes.HoldSpans, period_ms: int | None
) -> shapes.HoldSpans:
    """The rows of `spans`, each with the `near_id` of all the `envelopes` that can touch it.

    `near_lap_ms` is what to add to that hold's times: in a period, it can come near in any lap.
    """
    span, hold = touching_pairs(spans, holds, period_ms)
    found = with_values(rows_at(spans, span), near_id=holds["hold_id"][hold])
    if not period_ms:
        return found.with_columns(near_lap_ms=pl.lit(0, pl.Int64))
    first_lap = -((holds["end_ms"][hold] - _START) // period_ms)
    last_lap = (_END - holds["start_ms"][hold]) // period_ms
    laps_ms = pl.int_ranges(first_lap * period_ms, last_lap * period_ms + 1, period_ms)
    return found.with_columns(near_lap_ms=laps_ms).explode("near_lap_ms")


def rivals_near(
    spans: shapes.HoldSpans, everyone: shapes.AnyHolds, period_ms: int | None
) -> shapes.NearHolds:
    """As `holds_near`, but only those whose states clash. The two trains come in order of name."""
    holds = envelopes(everyone)
    owners, trains = holds["hold_id", "train", "state"], pl.col("train", "train_near")
    return (
        holds_near(spans.drop("train", "state", strict=False), holds, period_ms)
        .join(owners, on="hold_id")
        .join(owners, left_on="near_id", right_on="hold_id", suffix="_near")
        .filter(states_clash("state", "state_near"))
        .with_columns(
            train=pl.min_horizontal(trains),
            other_train=pl.max_horizontal(trains),
            is_same_train=pl.col("train").eq_missing(pl.col("train_near")),
        )
    )


def of_other_vehicles(
    near: pl.DataFrame, pairs: pl.DataFrame, hold: str = "hold_id", lap_ms: pl.Expr | int = 0
) -> pl.DataFrame:
    """The rows of `near` whose near hold is not the vehicle of their `hold`, `lap_ms` later."""
    if near.is_empty():
        return near
    own, other = pl.col(hold), pl.col("near_id")
    apart_ms = pl.col("near_lap_ms") - lap_ms
    same_vehicle = pairs.lazy().select(
        **_in_either_order(pl.col("hold_id"), pl.col("other_hold_id"), pl.col("offset_ms"))
    )
    return (
        near.lazy()
        .filter((own != other) | (apart_ms != 0))
        .with_columns(**_in_either_order(own, other, apart_ms))
        .join(same_vehicle, on=["both", "apart_ms"], how="anti")
        .select(near.columns)
        .collect()
    )


def _in_either_order(one: pl.Expr, other: pl.Expr, apart_ms: pl.Expr) -> dict[str, pl.Expr]:
    """Two holds and how far apart they are, the same whichever is named first."""
    from_lower = (
        pl.when(one == other).then(apart_ms.abs()).otherwise(apart_ms * (other - one).sign())
    )
    both = as_one(pl.min_horizontal(one, other), pl.max_horizontal(one, other))
    return {"both": both, "apart_ms": from_lower}
