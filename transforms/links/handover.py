"""Sharing a stay on a platform among the trains of a vehicle, once their times are fixed."""

import polars as pl
from railcliques.transforms.cliques.merge import stays_by
from railcliques.transforms.cliques.rule import gap_ms
from railcliques.transforms.core import shapes
from railcliques.transforms.core.settings import Touching

_START, _END, _HANDOVER = pl.col("start_ms"), pl.col("end_ms"), pl.col("handover_ms")
_TIMES = pl.col("start_ms", "end_ms", "handover_ms")


def hand_over(holds: pl.DataFrame, touching: Touching) -> pl.DataFrame:
    """Each train holds its stand until the next takes over, and the last to the very end."""
    is_leader = pl.int_range(pl.len()) == 0
    return (
        holds.with_columns(_TIMES + pl.col("lap_ms"))
        .sort("handover_ms", "hold_id")
        .with_columns(
            start_ms=pl.when(is_leader).then(_START.min()).otherwise(_HANDOVER).over("stand_id"),
            end_ms=(_HANDOVER.shift(-1) - gap_ms(touching)).fill_null(_END.max()).over("stand_id"),
        )
        .filter(_END >= _START)
        .with_columns(_TIMES - pl.col("lap_ms"))
    )


def through_waits(holds: shapes.LinkedHolds, pairs: shapes.HoldPairs) -> shapes.LinkedHolds:
    """Given one timing for each train that runs, a hold lasts until its next working's begins."""
    next_starts = holds.select(other_hold_id="hold_id", next_ms="start_ms")
    waits = (
        pairs.filter("is_wait")
        .join(next_starts, on="other_hold_id")
        .group_by("hold_id")
        .agg(until_ms=(pl.col("next_ms") + pl.col("offset_ms")).max())
    )
    return (
        holds.join(waits, on="hold_id", how="left")
        .with_columns(end_ms=pl.max_horizontal("end_ms", "until_ms"))
        .drop("until_ms")
    )


def take_turns(
    holds: shapes.LinkedHolds, others: shapes.Intervals, touching: Touching, period_ms: int | None
) -> shapes.LinkedHolds:
    """Hand over within each stand of `through_waits`. `others` are the other allocations."""
    # A stand falls into parts where a train that would tie them together does not run.
    parts = holds.drop_nulls("stand_id")
    _, part = stays_by(parts.with_columns(_TIMES + pl.col("lap_ms")), "stand_id")
    parts = parts.with_columns(stand_id=part)
    instants = pl.concat(
        frame.filter(_START == _END).select("resource", "start_ms") for frame in (holds, others)
    )
    if touching == "allow" and not instants.is_empty():
        parts = _clear_of(instants, parts, period_ms)
    shared = hand_over(parts, touching)
    return pl.concat([holds.filter(pl.col("stand_id").is_null()), shared], how="vertical_relaxed")


def _clear_of(instants: pl.DataFrame, stands: pl.DataFrame, period_ms: int | None) -> pl.DataFrame:
    """An allocation of no length would slip through a handover at its very instant."""

    def folded(time: pl.Expr) -> pl.Expr:
        return time % period_ms if period_ms else time

    instants = instants.select("resource", at_ms=folded(_START), is_taken=True).unique()
    lap = pl.col("lap_ms")
    is_inside = (_HANDOVER + lap).is_between(
        (_START + lap).min().over("stand_id"), (_END + lap).max().over("stand_id"), closed="none"
    )
    return (
        stands.with_columns(at_ms=folded(_HANDOVER))
        .join(instants, on=["resource", "at_ms"], how="left")
        .with_columns(_HANDOVER - (is_inside & pl.col("is_taken").fill_null(False)).cast(pl.Int64))
        .select(stands.columns)
    )
