"""Auxiliary resources for two trains each, in place of the resource that one of them leaves."""

import polars as pl
from railcliques.transforms.cliques.rule import gap_ms, states_clash
from railcliques.transforms.core import schemas, shapes
from railcliques.transforms.core.settings import Touching
from railcliques.transforms.links.nearby import envelopes, holds_near
from railcliques.transforms.trust.excuses import PAIR

SIDE = ["resource", "train", "state"]
"""A *side* is all that one train's candidates hold of a resource in one state."""
_START, _END, _OVERLAP = pl.col("start_ms"), pl.col("end_ms"), pl.col("overlap_ms")


def leaving(exempt: shapes.Exemptions) -> shapes.TrainsOnResources:
    """Of each pair, the later by name. Those that stay may then conflict as ever."""
    return exempt.select("resource", train="other_train").unique()


def as_before(
    shares: shapes.CandidateRows, exempt: shapes.Exemptions, period_ms: int | None
) -> shapes.AuxiliaryRows:
    """For a train that left, what the resource did: keep it from each train that is not exempt."""
    shares = numbered_sides(shares)
    left = shares.join(leaving(exempt), on=PAIR[:2], how="semi")
    near = near_sides(left, shares, period_ms).join(exempt, on=PAIR, how="anti")
    return _pair_rows(near.with_columns(overlap_ms=pl.lit(None, pl.Int64)), shares, "kept", 0)


def as_planned(
    own: shapes.CandidateRows, exempt: shapes.Exemptions, touching: Touching, period_ms: int | None
) -> shapes.AuxiliaryRows:
    """Two holds overlap by more than some length if they meet though both end so much sooner."""
    own = numbered_sides(own)
    left = own.join(leaving(exempt), on=PAIR[:2], how="semi")
    near = near_sides(left, own, period_ms).join(exempt.filter(~pl.col("is_unlimited")), on=PAIR)
    return _pair_rows(near, own, "trusted", gap_ms(touching))


def numbered_sides(rows: pl.DataFrame) -> pl.DataFrame:
    return rows.with_columns(hold_id=pl.struct(SIDE).rank("dense").cast(pl.Int64))


def near_sides(some: pl.DataFrame, everyone: pl.DataFrame, period_ms: int | None) -> pl.DataFrame:
    """Each `hold_id` of `some` with the `near_id` of other trains that it could conflict with."""
    owners = everyone.select("hold_id", "train", "state").unique()
    return (
        holds_near(envelopes(some), everyone, period_ms)
        .join(owners, on="hold_id")
        .join(owners, left_on="near_id", right_on="hold_id", suffix="_near")
        .filter(
            pl.col("train") != pl.col("train_near"),
            states_clash("state", "state_near"),
        )
        .select(
            "resource", "hold_id", "near_id", "near_lap_ms",
            train=pl.min_horizontal("train", "train_near"),
            other_train=pl.max_horizontal("train", "train_near"),
        )
    )  # fmt: skip


def _pair_rows(near: pl.DataFrame, rows: pl.DataFrame, name: str, gap: int) -> pl.DataFrame:
    """Times stay real, so that a period folds and repeats them as it does all others."""
    ends = ("hold_id", "near_id")
    pairs = (
        near.select(_OVERLAP, low=pl.min_horizontal(ends), high=pl.max_horizontal(ends))
        .unique()
        .sort("low", "high")
        .with_columns(pair=pl.int_range(pl.len()))
    )
    rows = rows.filter(later_ms=0).select("hold_id", "assignment_id", "start_ms", "end_ms")
    sides = pl.concat(pairs.select("pair", _OVERLAP, hold_id=side) for side in ("low", "high"))
    both = sides.join(rows, on="hold_id")
    both = both.filter((_END - _START > _OVERLAP).fill_null(True)).with_columns(
        resource=pl.format(name + " {}", "pair"), end_ms=_END - (_OVERLAP + gap).fill_null(0)
    )
    return schemas.conform(both, schemas.AUXILIARY_ROWS)
