"""Auxiliary resources for two trains each, in place of the resource that one of them leaves."""

from typing import NamedTuple

import polars as pl
from railcliques.transforms.cliques.merge import merged_by
from railcliques.transforms.cliques.rule import gap_ms
from railcliques.transforms.core import schemas, shapes
from railcliques.transforms.core.settings import Touching
from railcliques.transforms.links.auxiliary import pair_resources
from railcliques.transforms.links.nearby import envelopes, rivals_near
from railcliques.transforms.trust.excuses import PAIR

SIDE = ["resource", "train", "state"]
"""A *side* is all that one train's candidates hold of a resource in one state."""
_ROW = (*SIDE, "assignment_id", "is_planned", "start_ms", "end_ms", "later_ms")
_SIDES = [pl.col("hold_id", "near_id"), pl.lit(0, pl.Int64).alias("near_lap_ms")]
"""Their times stay real, so that a period folds and repeats them as it does all others."""
_START, _END, _OVERLAP = pl.col("start_ms"), pl.col("end_ms"), pl.col("overlap_ms")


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
    claims: shapes.Claims,
    exempt: shapes.Exemptions,
    touching: Touching,
    period_ms: int | None,
) -> Trusted:
    """Of each exempt pair, the later by name leaves. Those that stay may then conflict as ever.

    `plain` and `holds` are those on the resources of such pairs.
    """
    left = exempt.select("resource", train="other_train").unique()
    plain, key = plain.select(_ROW), ("resource", "assignment_id")

    def with_plain(rows: pl.DataFrame, *apart: str) -> pl.DataFrame:
        rows = rows.with_columns(later_ms=pl.lit(0, pl.Int64)).select(_ROW)
        return numbered_sides(pl.concat([plain, merged_by(rows, *key, *apart)]))

    def leaving(rows: pl.DataFrame) -> pl.DataFrame:
        return rows.join(left, on=left.columns, how="semi")

    shares = claims.filter(pl.col("resource").is_in(left["resource"].implode()))
    shares = shares.with_columns(start_ms="share_start_ms", end_ms="share_end_ms")
    shares, own = with_plain(shares.drop_nulls("start_ms")), with_plain(holds, "state")
    moved = leaving(shares)
    # What the resource did for a train that left: keep it from each train that is not exempt.
    strangers = near_sides(moved, shares, period_ms).join(exempt, on=PAIR, how="anti")
    kept = pair_resources(strangers.select(_SIDES), shares.filter(later_ms=0), "kept")
    # Two holds overlap by more than some length if they meet though both end so much sooner.
    limits = exempt.filter(~pl.col("is_unlimited"))
    excused = near_sides(leaving(own), own, period_ms).join(limits, on=PAIR)
    trusted = (
        pair_resources(excused.select(*_SIDES, _OVERLAP), own.filter(later_ms=0), "trusted")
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


def numbered_sides(rows: pl.DataFrame) -> pl.DataFrame:
    return rows.with_columns(hold_id=pl.struct(SIDE).rank("dense").cast(pl.Int64))


def near_sides(some: pl.DataFrame, everyone: pl.DataFrame, period_ms: int | None) -> pl.DataFrame:
    """Each `hold_id` of `some` with the `near_id` of other trains that it could conflict with."""
    return rivals_near(envelopes(some), everyone, period_ms).filter(~pl.col("is_same_train"))
