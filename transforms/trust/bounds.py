"""A trusted plan as allocations.

One train of each excused pair leaves its resource, and gets an auxiliary one with each train
nearby. An overlap with a vehicle's wait depends on three or four trains, so it gets watches.
"""

from typing import NamedTuple

import polars as pl
from railcliques.transforms.cliques.merge import merged_by
from railcliques.transforms.cliques.rule import gap_ms
from railcliques.transforms.core import schemas, shapes
from railcliques.transforms.core.frames import as_one, numbered_by
from railcliques.transforms.core.settings import Touching
from railcliques.transforms.links.auxiliary import Watches, pair_resources
from railcliques.transforms.links.nearby import PAIR, envelopes, rivals_near
from railcliques.transforms.trust.excuses import together, with_stays

SIDE = ["resource", "train", "state", "stay"]
"""A *side* is what a train's candidates hold of a resource in one state; if linked, in one stay."""
_ROW = (*SIDE, "assignment_id", "is_planned", "start_ms", "end_ms", "later_ms")
_START, _END, _OVERLAP = pl.col("start_ms"), pl.col("end_ms"), pl.col("overlap_ms")
_REASONS = ["not yet arrived", "already gone", "other not there", "other gone"]
_BOUNDS = [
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


class Trusted(NamedTuple):
    claims: shapes.Table
    """Now also the plain allocations that left their resources. None that left has a share."""
    moved: shapes.CandidateRows
    """The allocations that those would have had."""
    own: shapes.CandidateRows
    """On the resources with excuses, each candidate with all of its own hold."""
    pair_rows: shapes.AuxiliaryRows


def off_their_resources(
    plain: shapes.CandidateRows,
    holds: shapes.NamedHolds,
    pairs: shapes.HoldPairs,
    claims: shapes.Claims,
    exempt: shapes.Exemptions,
    touching: Touching,
    period_ms: int | None,
) -> Trusted:
    """Of each exempt pair, the later by name leaves. Those that stay may then conflict as ever.

    `plain` and `holds` are those on the resources of such pairs.
    """
    left = exempt.select("resource", train="other_train").unique()
    no_stay, holds = pl.lit(None, pl.Int64), with_stays(holds)
    plain, key = plain.with_columns(stay=no_stay).select(_ROW), ("resource", "assignment_id")

    def with_plain(rows: pl.DataFrame, *apart: str) -> pl.DataFrame:
        rows = rows.with_columns(later_ms=pl.lit(0, pl.Int64)).select(_ROW)
        return numbered_sides(pl.concat([plain, merged_by(rows, *key, *apart)]))

    def leaving(rows: pl.DataFrame) -> pl.DataFrame:
        return rows.join(left, on=left.columns, how="semi")

    shares = claims.filter(pl.col("resource").is_in(left["resource"].implode()))
    shares = shares.with_columns(start_ms="share_start_ms", end_ms="share_end_ms", stay=no_stay)
    shares, own = with_plain(shares.drop_nulls("start_ms")), with_plain(holds, "state")
    moved = leaving(shares)
    # What the resource did for a train that left: keep it from each train that is not exempt.
    strangers = near_sides(moved, shares, period_ms).join(exempt, on=PAIR, how="anti")
    kept = _pair_rows(strangers.with_columns(overlap_ms=0), shares, "kept")
    # Two holds overlap by more than some length if they meet though both end so much sooner.
    excused = near_sides(leaving(own), own, period_ms).join(exempt, on=PAIR)
    excused = _of_two_vehicles(excused, _members(own, holds), pairs)
    trusted = (
        _pair_rows(excused, own, "trusted")
        .filter((_END - _START > _OVERLAP).fill_null(True))
        .with_columns(end_ms=_END - (_OVERLAP + gap_ms(touching)).fill_null(0))
    )
    without_share = pl.concat([leaving(plain.filter(later_ms=0)), leaving(claims)], how="diagonal")
    staying = claims.join(left, on=left.columns, how="anti")
    return Trusted(
        pl.concat([staying, without_share.drop("share_start_ms", "share_end_ms")], how="diagonal"),
        moved,
        own,
        pl.concat(schemas.conform(rows, schemas.AUXILIARY_ROWS) for rows in (kept, trusted)),
    )


def _pair_rows(near: pl.DataFrame, sides: pl.DataFrame, name: str) -> pl.DataFrame:
    """Times stay real, so that a period folds and repeats them as it does all others.

    Two trains that follow each other are alike on resource after resource, and one serves for all.
    """
    sides, first_ms = sides.filter(later_ms=0), _START.min().over("hold_id")
    shape = pl.struct("assignment_id", _START - first_ms, _END - first_ms).hash()
    looks = (
        sides.with_columns(look=shape).group_by("hold_id").agg(pl.col("look").sum(), _START.min())
    )
    ends = pl.col("hold_id", "near_id")
    pairs = (
        near.select(_OVERLAP, hold_id=pl.min_horizontal(ends), near_id=pl.max_horizontal(ends))
        .join(looks, on="hold_id")
        .join(looks, left_on="near_id", right_on="hold_id", suffix="_near")
        .group_by("look", "look_near", _OVERLAP, apart_ms=pl.col("start_ms_near") - _START)
        .agg(both=as_one("hold_id", "near_id").min())
        .select(_OVERLAP, hold_id=pl.col("both") // 2**32, near_id=pl.col("both") % 2**32)
    )
    return pair_resources(pairs.with_columns(near_lap_ms=pl.lit(0, pl.Int64)), sides, name)


def _members(own: pl.DataFrame, holds: pl.DataFrame) -> pl.DataFrame:
    """Each linked `hold_id`, with the number of its side for a `stay`."""
    sides = own.select("stay", side="hold_id").drop_nulls().unique()
    return (
        holds.select("stay", "hold_id")
        .unique()
        .join(sides, "stay")
        .select(stay="side", hold_id="hold_id")
    )


def _of_two_vehicles(
    near: pl.DataFrame, members: pl.DataFrame, pairs: pl.DataFrame
) -> pl.DataFrame:
    own = together(members, pairs).select(hold_id="stay", near_id="other_stay")
    return near.join(own, on=own.columns, how="anti")


def numbered_sides(rows: pl.DataFrame) -> pl.DataFrame:
    return rows.with_columns(hold_id=numbered_by(rows[SIDE]) + 1)


def near_sides(some: pl.DataFrame, everyone: pl.DataFrame, period_ms: int | None) -> pl.DataFrame:
    """Each `hold_id` of `some` with the `near_id` of other trains that it could conflict with."""
    return rivals_near(envelopes(some), everyone, period_ms).filter(~pl.col("is_same_train"))


def watch_windows(
    own: shapes.CandidateRows,
    holds: shapes.NamedHolds,
    pairs: shapes.HoldPairs,
    exempt: shapes.Exemptions,
    touching: Touching,
    period_ms: int | None,
) -> Watches:
    waits, of_waits = _waits(holds, pairs)
    sides = own.select(_BOUNDS).with_columns(has_start=True, has_end=True)
    everyone = pl.concat([waits, sides], how="vertical_relaxed")
    near = (
        near_sides(waits, everyone, period_ms)
        .filter((pl.col("near_id") > 0) | (pl.col("hold_id") < pl.col("near_id")))  # each once
        .join(exempt, on=PAIR)
        .pipe(_of_two_vehicles, pl.concat([_members(own, with_stays(holds)), of_waits]), pairs)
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


def _waits(holds: pl.DataFrame, pairs: pl.DataFrame) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Under a negative `hold_id`, a row for each start and end of a wait; and its `_members`."""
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
    bounds = (
        pl.concat(both)
        .with_columns(hold_id="wait", start_ms="time", end_ms="time", has_end=~pl.col("has_start"))
        .select(*_BOUNDS, "has_start", "has_end")
    )
    members = (waits.select(stay="wait", hold_id=end) for end in ("hold_id", "other_hold_id"))
    return bounds, pl.concat(members)


def _closed_bounds(touching: Touching) -> dict[str, pl.Expr]:
    """In half milliseconds: two holds overlap too much if `since` to `until` share an instant."""
    is_instant = pl.col("has_start") & pl.col("has_end") & (_START == _END)
    inset = (_OVERLAP.is_null() & ~is_instant).cast(pl.Int64) * (1 - gap_ms(touching))
    until = 2 * _END - (2 * _OVERLAP + 1).fill_null(inset)
    return {
        "since": pl.when("has_start").then(2 * _START + inset),
        "until": pl.when("has_end").then(until),
    }
