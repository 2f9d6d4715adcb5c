"""Overlaps with a vehicle's wait, which lasts from one train's start to the next one's.

Whether such an overlap is too long depends on three or four trains. So a watch gives a reason why
it does not begin at an instant: a wait has not begun or ends soon enough, or the other is away.
"""

import polars as pl
from railcliques.transforms.cliques.merge import merged_by
from railcliques.transforms.cliques.rule import gap_ms
from railcliques.transforms.core import shapes
from railcliques.transforms.core.settings import Touching
from railcliques.transforms.links.auxiliary import Watches
from railcliques.transforms.trust.excuses import PAIR
from railcliques.transforms.trust.pairs import near_sides, numbered_sides

_REASONS = ["not yet arrived", "already gone", "other not there", "other gone"]
_START, _END, _OVERLAP = pl.col("start_ms"), pl.col("end_ms"), pl.col("overlap_ms")
_ROW = [
    "hold_id",
    "resource",
    "train",
    "state",
    "assignment_id",
    "is_planned",
    "start_ms",
    "end_ms",
]
_MEETING = ["hold_id", "near_id", "near_lap_ms"]


def watch_windows(
    own: shapes.CandidateRows,
    holds: shapes.NamedHolds,
    pairs: shapes.HoldPairs,
    exempt: shapes.Exemptions,
    touching: Touching,
    period_ms: int | None,
) -> Watches:
    waits = _waits(holds, pairs)
    sides = numbered_sides(own).select(_ROW).with_columns(has_start=True, has_end=True)
    everyone = pl.concat([waits, sides], how="vertical_relaxed")
    near = (
        near_sides(waits, everyone, period_ms)
        .filter((pl.col("near_id") > 0) | (pl.col("hold_id") < pl.col("near_id")))  # each once
        .join(exempt.filter(~pl.col("is_unlimited")), on=PAIR)
        .select(*_MEETING, _OVERLAP)
    )
    is_end_alone = ~pl.col("has_start")
    rows = everyone.drop("resource", "train", "state")
    conditions = pl.concat(
        [
            near.join(rows, on="hold_id").with_columns(reason=is_end_alone.cast(pl.Int64)),
            near.join(rows, left_on="near_id", right_on="hold_id").with_columns(
                pl.col("start_ms", "end_ms") + pl.col("near_lap_ms"), reason=2 + is_end_alone
            ),
        ],
        how="vertical_relaxed",
    ).with_columns(**_closed_bounds(touching))

    # An overlap begins where the later of the two begins.
    instants = conditions.filter("has_start").select(*_MEETING, instant="since").unique()
    is_met = (pl.col("since") <= pl.col("instant")).fill_null(True)
    is_met &= (pl.col("until") >= pl.col("instant")).fill_null(True)
    watch = [*_MEETING, "instant"]
    reason_count = pl.when(pl.col("near_id") > 0).then(3).otherwise(4)
    excluded = (
        instants.join(conditions, on=_MEETING)
        .filter(is_met)
        .filter(pl.col("reason").n_unique().over(watch) == reason_count)
        .with_columns(watch=pl.struct(watch).rank("dense").cast(pl.Int64) - 1)
    )
    name = pl.lit(pl.Series(_REASONS)).gather(pl.col("reason"))
    reasons = excluded.select("watch", "reason", assignment=name).unique()
    return Watches(reasons, excluded.with_columns(set="reason"))


def _waits(holds: pl.DataFrame, pairs: pl.DataFrame) -> pl.DataFrame:
    """Under a negative `hold_id`: a row for each start that a wait can have, and for each end."""
    waits = (
        pairs.filter("is_wait")
        .join(holds.select("hold_id", "resource", "train", "state").unique(), on="hold_id")
        .sort("hold_id", "other_hold_id", "offset_ms")
        .with_columns(wait=-1 - pl.int_range(pl.len()))
    )
    key = ["resource", "assignment_id", "state"]
    stays = merged_by(holds, *key).select(*key, since_ms=_START, until_ms=_END)
    starts = (
        holds.join(stays, on=key, nulls_equal=True)
        .filter(_START.is_between("since_ms", "until_ms"))
        .select("hold_id", "assignment_id", "is_planned", time="since_ms")
    )
    ends = holds.select("assignment_id", "is_planned", other_hold_id="hold_id", time=_START)
    both = [
        waits.join(starts, on="hold_id").with_columns(has_start=True),
        waits.join(ends, on="other_hold_id").with_columns(
            pl.col("time") + pl.col("offset_ms"), has_start=False
        ),
    ]
    return (
        pl.concat(both)
        .with_columns(hold_id="wait", start_ms="time", end_ms="time", has_end=~pl.col("has_start"))
        .select(*_ROW, "has_start", "has_end")
    )


def _closed_bounds(touching: Touching) -> dict[str, pl.Expr]:
    """In half milliseconds: two holds overlap too much if `since` to `until` share an instant."""
    is_instant = pl.col("has_start") & pl.col("has_end") & (_START == _END)
    inset = (_OVERLAP.is_null() & ~is_instant).cast(pl.Int64) * (1 - gap_ms(touching))
    until = 2 * _END - (2 * _OVERLAP + 1).fill_null(inset)
    return {
        "since": pl.when("has_start").then(2 * _START + inset),
        "until": pl.when("has_end").then(until),
    }
