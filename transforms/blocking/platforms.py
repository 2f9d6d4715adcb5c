"""Holding platform tracks."""

import polars as pl
from railcliques.transforms.blocking.holds import as_holds
from railcliques.transforms.blocking.resources import Resources
from railcliques.transforms.timetable.steps import at_visit, way_into, way_out_of


def platform_holds(visits: pl.DataFrame, resources: Resources) -> pl.DataFrame:
    """Each visit on a known track, from arrival less set-up to departure plus release."""
    step = at_visit()
    visits = visits.drop_nulls(["track", "arrival_ms"])
    return as_holds(
        resources.named(visits, "platform", place="place", track="track").with_columns(
            start_ms=pl.col("arrival_ms") - pl.col("setup_ms"),
            end_ms=pl.col("departure_ms") + pl.col("release_ms"),
            first_step=pl.when("is_first").then(step).otherwise(way_into(step)),
            last_step=pl.when("is_last").then(step).otherwise(way_out_of(step)),
            is_platform=True,
            stands_at="visit",
        )
    )
