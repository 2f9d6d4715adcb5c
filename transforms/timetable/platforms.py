"""Holding platform tracks."""

import polars as pl

from railcliques.transforms.timetable.holds import as_holds


def platform_holds(visits: pl.DataFrame) -> pl.DataFrame:
    """Each visit on a known track, from arrival less set-up to departure plus release."""
    step = 2 * pl.col("visit")
    return as_holds(
        visits.drop_nulls(["track", "arrival_ms"]).with_columns(
            resource=pl.format("{} track {}", "place", "track"),
            start_ms=pl.col("arrival_ms") - pl.col("setup_ms"),
            end_ms=pl.col("departure_ms") + pl.col("release_ms"),
            first_step=pl.when("is_first").then(step).otherwise(step - 1),
            last_step=pl.when("is_last").then(step).otherwise(step + 1),
            is_platform=True,
            stands_at="visit",
        )
    )
