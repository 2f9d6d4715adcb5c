"""Holding platform tracks."""

import polars as pl
from railcliques.transforms.blocking.holds import as_holds
from railcliques.transforms.blocking.resources import Resources
from railcliques.transforms.core.remarks import Remarks
from railcliques.transforms.timetable.infrastructure import Infrastructure
from railcliques.transforms.timetable.steps import at_visit, way_into, way_out_of

_SHARED = "calls at platforms that hold two trains, unchecked against each other"


def platform_holds(
    visits: pl.DataFrame,
    infrastructure: Infrastructure,
    resources: Resources,
    remarks: Remarks,
) -> pl.DataFrame:
    """Each visit on a known track, from arrival less set-up to departure plus release."""
    step = at_visit()
    visits = visits.drop_nulls(["track", "arrival_ms"])
    places = infrastructure.places.items()
    if roomy := [{"place": name, "track": t} for name, place in places for t in place.holds_two]:
        is_shared = pl.struct("place", "track").is_in(pl.Series(roomy).implode())
        visits = visits.with_columns(state=pl.when(is_shared).then(pl.lit("sharing")))
        remarks.leave_out(visits.drop_nulls("state")["visit"].n_unique(), _SHARED)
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
