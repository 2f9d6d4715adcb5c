"""What each candidate of a linked train claims of a resource, and its share of that.

A *claim* is the train's own hold, and as much of its vehicle's wait as is certain whatever its
partner does. Claims of one vehicle may overlap, but allocations may not. So a candidate's
allocation is only its *share*, and auxiliary resources guard the rest against other trains.
"""

import polars as pl
from railcliques.transforms.cliques.merge import stays_by
from railcliques.transforms.cliques.rule import gap_ms
from railcliques.transforms.core import schemas, shapes
from railcliques.transforms.core.settings import Touching
from railcliques.transforms.links.auxiliary import pair_resources
from railcliques.transforms.links.nearby import PAIR, envelopes, of_other_vehicles, rivals_near
from railcliques.transforms.links.stands import take_turns, through_waits

_START, _END, _SHIFT = pl.col("start_ms"), pl.col("end_ms"), pl.col("shift_ms")
_SHARE_START, _SHARE_END = pl.col("share_start_ms"), pl.col("share_end_ms")
_CANDIDATE = ["hold_id", "assignment_id"]
_ANY_SHIFT = 1 << 62


def claims_of(
    holds: shapes.LinkedHolds,
    pairs: shapes.HoldPairs,
    plain: shapes.AnyHolds,
    touching: Touching,
    period_ms: int | None,
    *,
    retimed: pl.Series,
    has_shifts: bool,
    has_choices: bool,
) -> tuple[shapes.Claims, shapes.HoldSpans]:
    """The claims, and their parts that need a guard. `retimed` trains have runs that wait."""
    # For those, a shift does not tell when a hold is: any will do.
    of_retimed = holds.filter(pl.col("train").is_in(retimed.implode()))["hold_id"].implode()
    is_retimed = pl.any_horizontal(pl.col("hold_id", "other_hold_id").is_in(of_retimed))
    pairs = pairs.with_columns(pl.when(~is_retimed).then("least_lag_ms"))
    claims, to_separate = _claim_waits(holds, pairs, touching), pairs
    if not has_shifts and retimed.is_empty():  # a stand's times are fixed, so its trains take turns
        in_stands = holds.drop_nulls("stand_id").unique("hold_id")
        shares = take_turns(through_waits(in_stands, pairs), plain, touching, period_ms)
        claims = _with_shares(claims, shares)
        to_separate = pairs.filter(~pl.col("is_in_stand"))
    claims = guarded = _make_way(claims, to_separate, touching)
    if not has_choices:  # a stand's shares are then all of it
        gives_way = pl.col("hold_id").is_in(to_separate["other_hold_id"].implode())
        guarded = claims.filter(pl.col("stand_id").is_null() | gives_way)
    unshared = [
        guarded.filter(_SHARE_START.is_null()),
        guarded.filter(_SHARE_START > _START).with_columns(end_ms=_SHARE_START),
        guarded.filter(_SHARE_END < _END).with_columns(start_ms=_SHARE_END),
    ]
    return claims, pl.concat(unshared)


def _claim_waits(
    holds: shapes.LinkedHolds, pairs: shapes.HoldPairs, touching: Touching
) -> shapes.Claims:
    """Lengthen each hold by the part of a wait that it is sure of.

    The first train stays at least until its partner's earliest possible start. The second is
    there at least from its partner's latest possible leaving. If the former is the later, they
    split the wait at that instant, and nothing is left over.
    """
    leaves_ms, _ = stays_by(holds, "assignment_id", "resource")
    ranges = (
        holds.with_columns(leaves_ms=leaves_ms)
        .filter("is_certain")
        .group_by("hold_id")
        .agg(
            planned_start=(_START - _SHIFT).first(),
            earliest=_START.min(),
            latest=pl.col("leaves_ms").max(),
        )
    )
    others = ranges.select("planned_start", "earliest", other_hold_id="hold_id")
    waits = (
        pairs.filter("is_wait")
        .join(ranges.select("hold_id", "latest"), on="hold_id")
        .join(others, on="other_hold_id")
        .with_columns(pl.col("planned_start", "earliest") + pl.col("offset_ms"))
        .with_columns(split=pl.max_horizontal("latest", "earliest"))
    )
    next_start = pl.col("planned_start") + _SHIFT + pl.col("least_lag_ms")
    next_start = next_start.fill_null(pl.col("earliest"))
    ends = (
        holds.join(waits, on="hold_id")
        .group_by(_CANDIDATE)
        .agg(until=next_start.clip("earliest", "split").max() - gap_ms(touching))
    )
    starts = waits.group_by(hold_id="other_hold_id").agg(
        since=(pl.col("split") - pl.col("offset_ms")).min()
    )
    claims = (
        holds.join(ends, on=_CANDIDATE, how="left")
        .join(starts, on="hold_id", how="left")
        .with_columns(
            start_ms=pl.min_horizontal(_START, "since"), end_ms=pl.max_horizontal(_END, "until")
        )
    )
    return claims.select(*holds.columns, share_start_ms=_START, share_end_ms=_END)


def _with_shares(claims: shapes.Claims, shares: shapes.LinkedHolds) -> shapes.Claims:
    """Give the trains of each stand these `shares`, which their claims then take in."""
    given = shares.select("hold_id", given_start=_START, given_end=_END)
    in_stand = pl.col("stand_id").is_not_null()
    return (
        claims.join(given, on="hold_id", how="left")
        .with_columns(
            share_start_ms=pl.when(in_stand).then("given_start").otherwise(_SHARE_START),
            share_end_ms=pl.when(in_stand).then("given_end").otherwise(_SHARE_END),
        )
        .with_columns(
            start_ms=pl.min_horizontal(_START, _SHARE_START),
            end_ms=pl.max_horizontal(_END, _SHARE_END),
        )
        .select(claims.columns)
    )


def _make_way(claims: shapes.Claims, pairs: shapes.HoldPairs, touching: Touching) -> shapes.Claims:
    """Begin the second share of a pair after the first claim, however late the link lets that be.

    A share of which nothing is left is null.
    """
    firsts = claims.sort(_SHIFT).select(
        first_id="hold_id", first_shift=_SHIFT, first_end=_END.cum_max().over("hold_id")
    )
    seconds = claims.select(*_CANDIDATE, "shift_ms").join(
        pairs.select("offset_ms", "least_lag_ms", first_id="hold_id", hold_id="other_hold_id"),
        on="hold_id",
    )
    latest_shift = (_SHIFT - pl.col("least_lag_ms")).fill_null(_ANY_SHIFT)
    free = (
        seconds.with_columns(first_shift=latest_shift)
        .sort("first_shift")
        .join_asof(firsts, on="first_shift", by="first_id", check_sortedness=False)
        .group_by(_CANDIDATE)
        .agg(free_ms=(pl.col("first_end") - pl.col("offset_ms")).max() + gap_ms(touching))
    )
    must_yield = (pl.col("free_ms") > _SHARE_START).fill_null(False)
    is_left = ~must_yield | (pl.col("free_ms") < _SHARE_END)
    start = pl.when(must_yield).then("free_ms").otherwise(_SHARE_START)
    return (
        claims.join(free, on=_CANDIDATE, how="left")
        .with_columns(
            share_start_ms=pl.when(is_left).then(start),
            share_end_ms=pl.when(is_left).then(_SHARE_END),
        )
        .drop("free_ms")
    )


def guard_rows(
    unshared: shapes.HoldSpans,
    everyone: shapes.AnyHolds,
    pairs: shapes.HoldPairs,
    exempt: shapes.Exemptions,
    period_ms: int | None,
) -> shapes.AuxiliaryRows:
    """One resource for each two holds that could meet outside their shares, with their claims."""
    near = (
        rivals_near(envelopes(unshared), everyone, period_ms)
        .filter(~pl.col("is_same_train"))
        .pipe(of_other_vehicles, pairs)
        .join(exempt, on=PAIR, how="anti")
        .select("hold_id", "near_id", "near_lap_ms")
    )
    return schemas.conform(pair_resources(near, everyone, "guard"), schemas.AUXILIARY_ROWS)
