"""Which assignment is each train's plan, which trains are pinned, and the plan's shifted copies."""

from collections.abc import Sequence

import numpy as np
import polars as pl
from railcliques.transforms.core import shapes
from railcliques.transforms.core.arrays import column, group_offsets
from railcliques.transforms.core.clock import Clock
from railcliques.transforms.core.durations import UNIT_MS, format_ms
from railcliques.transforms.core.errors import InputError
from railcliques.transforms.core.frames import constant, with_values
from railcliques.transforms.core.schemas import PLANNED
from railcliques.transforms.core.settings import Settings
from railcliques.transforms.timetable.days import starts_in_window

_SHIFT = pl.col("shift_ms")


def mark_planned(assignments: shapes.Offers) -> shapes.Offers:
    """The plan is the assignment named `planned`, else the cheapest, and of those the first.

    The assignments are in order of `train_id`, which has no gaps.
    """
    train, row = column(assignments, "train_id"), np.arange(len(assignments))
    first_rows = group_offsets(train, int(train[-1]) + 1)[:-1]
    is_named = (assignments["assignment"] == PLANNED).to_numpy()
    rank = np.where(is_named, -np.inf, column(assignments, "cost"))
    if "own_shift_ms" in assignments:  # a searched run is never the plan
        rank[assignments["own_shift_ms"].is_not_null().to_numpy()] = np.inf
    is_best = rank == np.fmin.reduceat(rank, first_rows)[train]
    first_best = np.minimum.reduceat(np.where(is_best, row, len(row)), first_rows)
    return with_values(assignments, is_planned=row == first_best[train])


def mark_pinned(assignments: shapes.Offers, pins: Sequence[str]) -> shapes.Offers:
    if not pins:
        return with_values(
            assignments,
            is_pinned=constant(False, pl.Boolean, len(assignments)),
            unusable_cause=constant(None, pl.String, len(assignments)),
        )
    is_pinned = pl.col("train").is_in(pins)
    return assignments.with_columns(
        is_pinned=is_pinned,
        unusable_cause=pl.when(is_pinned & ~pl.col("is_planned")).then(
            pl.lit("its train is pinned")
        ),
    )


def in_window(
    assignments: shapes.Offers, guests: pl.Series, window: str, clock: Clock
) -> shapes.Offers:
    """The trains whose plan starts in the window, and the `guests` that those can meet."""
    start = pl.col("start_ms").filter("is_planned").first().over("train_id")
    return assignments.filter(
        starts_in_window(start, window, clock) | pl.col("train").is_in(guests.implode())
    )


def none_in_window(starts_ms: pl.Series, window: str, clock: Clock) -> InputError:
    starts = starts_ms.drop_nulls().sort()
    return InputError(
        "No train starts in --window "
        f"{window}. They start from {clock.format(starts[0])} to {clock.format(starts[-1])}.",
        settings=["window"],
    )


def shifted(assignments: shapes.Offers, limits: shapes.Limits, settings: Settings) -> shapes.Offers:
    """One row for each assignment and shift, in that order; a pinned train gets shift 0 alone.

    A searched run gets its `own_shift_ms` alone.
    `limits` are the input's own time limits, by `base_id`. Those with a weight price a shift.
    """
    if settings.shifts is None:
        return with_values(assignments, shift_ms=constant(0, pl.Int64, len(assignments)))
    shifts = list(settings.shifts_ms)
    offered = sorted({0, *shifts})
    suffixes = [f" {shift_name(shift)}" for shift in offered]
    has_limits = pl.lit(False)
    if len(limits):
        has_limits = pl.col("base_id").is_in(limits.drop_nulls("weight")["base_id"].implode())
    default_weight = pl.when(has_limits).then(0.0).otherwise(1.0)
    early, late = (
        default_weight if weight is None else pl.lit(weight)
        for weight in (settings.early_weight, settings.late_weight)
    )
    if "weight" in assignments:
        late *= pl.col("weight")
    planned_shift = nearest_to_plan(settings.shifts_ms)
    own_shift = pl.col("own_shift_ms") if "own_shift_ms" in assignments else None
    only_shift = pl.when("is_pinned").then(0).otherwise(own_shift)
    return (
        assignments.join(
            pl.DataFrame({"shift_ms": offered, "suffix": suffixes}),
            how="cross",
            maintain_order="left_right",
        )
        .filter((only_shift == _SHIFT).fill_null(_SHIFT.is_in(shifts)))
        .with_columns(
            assignment=pl.col("assignment") + pl.col("suffix"),
            cost=pl.col("cost")
            + pl.when(_SHIFT < 0).then(early).otherwise(late) * _SHIFT.abs() / UNIT_MS["m"],
            is_planned=pl.col("is_planned") & (pl.col("is_pinned") | (planned_shift == _SHIFT)),
        )
        .pipe(_apply_limits, limits)
        .drop("suffix")
    )


def priced_shifts(settings: Settings) -> list[tuple[int, float]]:
    """Each shift with what it costs a timetable's train."""
    early, late = (1.0 if w is None else w for w in (settings.early_weight, settings.late_weight))
    return [(ms, (early if ms < 0 else late) * abs(ms) / UNIT_MS["m"]) for ms in settings.shifts_ms]


def shift_name(shift_ms: int) -> str:
    return f"{'+' if shift_ms >= 0 else ''}{format_ms(shift_ms)}"


def check_shifts(settings: Settings) -> list[str]:
    """A warning, if the steps pass over the plan itself."""
    if not (nearest_ms := nearest_to_plan(settings.shifts_ms)):
        return []
    return [
        f"--shifts={settings.shifts} has no step of 0, so only a pinned train can keep its times, "
        f"and the shift {shift_name(nearest_ms)} stands for the plan. To offer the plan, let a "
        "step land on 0."
    ]


def nearest_to_plan(shifts_ms: range) -> int:
    return min(shifts_ms, key=lambda shift: (abs(shift), shift < 0))


def _apply_limits(candidates: pl.DataFrame, limits: pl.DataFrame) -> pl.DataFrame:
    if limits.is_empty():
        return candidates
    slack = pl.col("slack_ms")
    # The cost already holds the lateness at shift 0.
    later_by_ms = (_SHIFT - slack).clip(0) - (-slack).clip(0)
    penalty = (pl.col("weight") * later_by_ms / UNIT_MS["m"]).filter(~pl.col("is_earliest"))
    effects = (
        candidates.select("base_id", "shift_ms")
        .join(limits, on="base_id")
        .group_by("base_id", "shift_ms")
        .agg(
            penalty=penalty.sort().sum(),
            is_early=(pl.col("is_earliest") & (slack < -_SHIFT)).any(),
        )
    )
    return (
        candidates.join(effects, on=["base_id", "shift_ms"], how="left", maintain_order="left")
        .with_columns(
            cost=pl.col("cost") + _without_noise(pl.col("penalty").fill_null(0)),
            unusable_cause=pl.coalesce(
                "unusable_cause", pl.when("is_early").then(pl.lit("runs before its earliest time"))
            ),
        )
        .drop("penalty", "is_early")
    )


def _without_noise(penalty: pl.Expr) -> pl.Expr:
    """The input's own cost keeps all its digits, however small it is."""
    return pl.when(penalty.abs() < 1e-3).then(penalty.round_sig_figs(9)).otherwise(penalty.round(9))
