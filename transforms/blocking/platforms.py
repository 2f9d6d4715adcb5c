"""Holding platform tracks."""

import polars as pl
from railcliques.transforms.blocking.resources import Resources, as_holds
from railcliques.transforms.blocking.traffic import Traffic
from railcliques.transforms.core.remarks import Remarks
from railcliques.transforms.timetable.events import (
    ARRIVAL,
    DEPARTURE,
    at_visit,
    lasting,
    way_into,
    way_out_of,
)
from railcliques.transforms.timetable.infrastructure import Infrastructure

_SHARED = "calls at platforms that hold two trains, unchecked against each other"


def platform_holds(
    traffic: Traffic,
    other_tracks: pl.DataFrame,
    infrastructure: Infrastructure,
    resources: Resources,
    remarks: Remarks,
) -> pl.DataFrame:
    """Each visit on a known track, from arrival less set-up to departure plus release."""
    spot = at_visit()
    moved = traffic.visits[other_tracks["visit"]].with_columns(other_tracks["track"])
    visits = pl.concat([traffic.visits, moved]).filter("is_kept", ~pl.col("is_ignored"))
    visits = visits.drop_nulls(["track", "arrival_ms"])
    places = infrastructure.places.items()
    if roomy := [{"place": name, "track": t} for name, place in places for t in place.holds_two]:
        is_shared = pl.struct(pl.col("place").cast(pl.String), "track").is_in(
            pl.Series(roomy).implode()
        )
        visits = visits.with_columns(state=pl.when(is_shared).then(pl.lit("sharing")))
        remarks.leave_out(visits.drop_nulls("state")["visit"].n_unique(), _SHARED)
    return as_holds(
        resources.coded(visits, "platform", place="place", track="track").with_columns(
            **lasting(ARRIVAL - pl.col("setup_ms"), DEPARTURE + pl.col("release_ms")),
            first_spot=pl.when("is_first").then(spot).otherwise(way_into(spot)),
            last_spot=pl.when("is_last").then(spot).otherwise(way_out_of(spot)),
            is_platform=True,
            stands_at="visit",
        )
    )
