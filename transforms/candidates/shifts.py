"""Time-shifted copies of each assignment, and what they cost."""

import polars as pl
from railcliques.transforms.core.durations import UNIT_MS, format_ms
from railcliques.transforms.core.frames import constant, with_values
from railcliques.transforms.core.settings import Settings
from railcliques.transforms.core.settings.candidates import parse_shifts

_SHIFT = pl.col("shift_ms")


def shifted(assignments: pl.DataFrame, limits: pl.DataFrame, settings: Settings) -> pl.DataFrame:
    """One row for each assignment and shift, in that order; a pinned train gets shift 0 alone.

    `limits` are the input's own time limits, by `base_id`. Those with a weight price a shift.
    """
    if settings.shifts is None:
        return with_values(assignments, shift_ms=constant(0, pl.Int64, len(assignments)))
    shifts = list(parse_shifts(settings.shifts))
    offered = sorted({0, *shifts})
    suffixes = [f" {'+' if shift >= 0 else ''}{format_ms(shift)}" for shift in offered]
    has_limits = pl.lit(False)
    if len(limits):
        has_limits = pl.col("base_id").is_in(limits.drop_nulls("weight")["base_id"].implode())
    default_weight = pl.when(has_limits).then(0.0).otherwise(1.0)
    early, late = (
        default_weight if weight is None else pl.lit(weight)
        for weight in (settings.early_weight, settings.late_weight)
    )
    planned_shift = min(shifts, key=lambda shift: (abs(shift), shift < 0))
    return (
        assignments.join(
            pl.DataFrame({"shift_ms": offered, "suffix": suffixes}),
            how="cross",
            maintain_order="left_right",
        )
        .filter(pl.when("is_pinned").then(_SHIFT == 0).otherwise(_SHIFT.is_in(shifts)))
        .with_columns(
            assignment=pl.col("assignment") + pl.col("suffix"),
            cost=pl.col("cost")
            + pl.when(_SHIFT < 0).then(early).otherwise(late) * _SHIFT.abs() / UNIT_MS["m"],
            is_planned=pl.col("is_planned") & (pl.col("is_pinned") | (planned_shift == _SHIFT)),
        )
        .pipe(_apply_limits, limits)
        .drop("suffix")
    )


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
            cost=(pl.col("cost") + pl.col("penalty").fill_null(0)).round(9),
            unusable_reason=pl.coalesce(
                "unusable_reason", pl.when("is_early").then(pl.lit("runs before its earliest time"))
            ),
        )
        .drop("penalty", "is_early")
    )
