"""The calls of GTFS trips, and the track of each where the feed shows it."""

import polars as pl

from railcliques.transforms import schemas
from railcliques.transforms.errors import InputError
from railcliques.transforms.readers.clock_times import timetable_ms
from railcliques.transforms.readers.gtfs.feed import (
    Feed,
    is_time,
    known,
    rule,
    unique,
)
from railcliques.transforms.readers.gtfs.stations import doubtful_stations, stations_of
from railcliques.transforms.timetable.infrastructure import Infrastructure, Tracks
from railcliques.transforms.timetable.schedule import TRIP_CALLS

_FILE = "stop_times.txt"
_OF_STOPS = ("stop_name", "parent_station", "platform_code", "stop_lat", "stop_lon")


def read_calls(
    feed: Feed, all_trips: pl.Series, wanted: pl.Series, infrastructure: Infrastructure
) -> pl.DataFrame:
    """The columns of `TRIP_CALLS`, with `stop_id` and `parent_station`."""
    tracks = infrastructure.tracks
    own_column = [tracks.column] if tracks.column else []
    in_stop_times = tracks.column in feed.header(_FILE) if _FILE in feed else False
    stops = feed.read(
        "stops.txt",
        ["stop_id"],
        list(dict.fromkeys([*_OF_STOPS, *own_column * (not in_stop_times)])),
    )
    feed.refuse("stops.txt", stops, unique("stop_id"))
    if tracks.column and not in_stop_times and tracks.column not in feed.header("stops.txt"):
        raise InputError(
            f"{feed.path}: neither stop_times.txt nor stops.txt has a column {tracks.column!r}. "
            "Correct tracks.column in the infrastructure file."
        )
    optional = ["stop_id", "arrival_time", "departure_time", "shape_dist_traveled"]
    rows = feed.read(
        _FILE,
        ["trip_id", "stop_sequence"],
        list(dict.fromkeys(optional + own_column * in_stop_times)),
    )
    feed.refuse(_FILE, rows, known("trip_id", all_trips, "trips.txt"))

    rows = rows.filter(pl.col("trip_id").is_in(wanted.implode())).with_columns(
        sequence=pl.col("stop_sequence").cast(pl.Int64, strict=False),
        arrival_ms=timetable_ms(pl.col("arrival_time")),
        departure_ms=timetable_ms(pl.col("departure_time")),
    )
    sequence, has_time = (
        pl.col("sequence"),
        pl.coalesce("arrival_time", "departure_time").is_not_null(),
    )
    is_end = ((sequence == sequence.min()) | (sequence == sequence.max())).over("trip_id")
    is_repeat = ~pl.struct("trip_id", "sequence").is_first_distinct()
    feed.refuse(
        _FILE,
        rows,
        rule(pl.col("stop_id").is_null(), "stop_id", "it is empty; fill it in"),
        known("stop_id", stops["stop_id"], "stops.txt"),
        rule(pl.col("sequence").is_null(), "stop_sequence", "write a whole number"),
        rule(is_repeat, "stop_sequence", "the trip has this number twice; renumber its calls"),
        rule(
            is_end & ~has_time, "arrival_time", "a trip's first and last stop need a time; add it"
        ),
        is_time("arrival_time", "arrival_ms"),
        is_time("departure_time", "departure_ms"),
    )

    orphans = stops.filter(pl.col("parent_station").is_null()).join(rows, on="stop_id", how="semi")
    ids = pl.concat([stops["stop_id"], stops["parent_station"]])
    stations = stations_of(orphans, ids, infrastructure.named_places)
    stops = stops.join(stations, on="stop_id", how="left")
    if "<place>" not in (tracks.pattern or ""):
        feed.warnings += doubtful_stations(orphans.join(stations, on="stop_id", how="anti"))

    distance = pl.col("shape_dist_traveled").cast(pl.Float64, strict=False)
    has_distances = (
        (distance.is_finite() & (distance.diff().fill_null(0) >= 0)).fill_null(False).all()
    )
    calls = (
        rows.join(stops.drop("row"), on="stop_id")
        .sort("trip_id", "sequence")
        .with_columns(
            *_place_and_track(tracks),
            trip="trip_id",
            place_name="stop_name",
            line=None,
            is_stop=True,
            progress=pl.when(has_distances.over("trip_id"))
            .then(distance)
            .otherwise(pl.int_range(pl.len())),
        )
    )
    return schemas.conform(calls, TRIP_CALLS).hstack(calls.select("stop_id", "parent_station"))


def track_hint(feed: Feed) -> str:
    """Point at a column that looks as if it held the track."""
    for file in (_FILE, "stops.txt"):
        for column in feed.header(file):
            if column != "platform_code" and any(
                word in column.lower() for word in ("track", "platform")
            ):
                return f' Its {file} has a column {column}: try [tracks] column = "{column}".'
    return ""


def _place_and_track(tracks: Tracks) -> tuple[pl.Expr, pl.Expr]:
    place, track = pl.coalesce("parent_station", "station", "stop_id"), pl.col("platform_code")
    if tracks.pattern:
        groups = pl.col(tracks.column or "stop_id").str.extract_groups(tracks.pattern).struct
        track = pl.coalesce(groups.field("track").replace("", None), track)
        if "<place>" in tracks.pattern:
            place = pl.coalesce(groups.field("place"), place)
    elif tracks.column:
        track = pl.coalesce(tracks.column, track)
    return place.alias("place"), track.alias("track")
