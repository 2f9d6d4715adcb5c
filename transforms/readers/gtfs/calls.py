"""The calls of GTFS trips, and the track of each where the feed shows it."""

import re

import polars as pl
from railcliques.transforms.core import schemas
from railcliques.transforms.core.errors import InputError
from railcliques.transforms.readers.call_times import backward_times, past_midnight
from railcliques.transforms.readers.clock_times import timetable_ms
from railcliques.transforms.readers.gtfs.feed import Feed, filled, is_time, known, rule, unique
from railcliques.transforms.readers.gtfs.stations import stations_of, warn_of_stations
from railcliques.transforms.timetable.infrastructure import Infrastructure, Tracks
from railcliques.transforms.timetable.schedule import TRIP_CALLS

_FILE = "stop_times.txt"
LINE_COLUMN = "running_line"
"""Not of GTFS: the line on which a train leaves, as `railcliques timetable` writes it."""
_NOBODY = "1"
"""Where nobody gets on or off, a train only passes."""
_CALLS_AT_STOPS = schemas.schema_of(TRIP_CALLS, stop_id=pl.String, parent_station=pl.String)
_SEQUENCE = pl.col("sequence")
_OF_STOPS = ("stop_name", "parent_station", "platform_code", "stop_lat", "stop_lon")


def read_calls(
    feed: Feed, all_trips: pl.Series, wanted: pl.Series, infrastructure: Infrastructure
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """`TRIP_CALLS` with `stop_id` and `parent_station`; and where each stop lies."""
    tracks = infrastructure.tracks
    own_column = [tracks.column] if tracks.column else []
    in_stop_times = tracks.column in feed.header(_FILE)
    stops = feed.read("stops.txt", ["stop_id"], [*_OF_STOPS, *own_column * (not in_stop_times)])
    stops = feed.without_repeats("stops.txt", stops, "stop_id")
    if tracks.column and not in_stop_times and tracks.column not in feed.header("stops.txt"):
        raise InputError(
            f"{feed.path}: neither stop_times.txt nor stops.txt has a column {tracks.column!r}. "
            "Correct tracks.column in the infrastructure file."
        )
    rows = _stop_times(feed, own_column * in_stop_times, all_trips, wanted, stops["stop_id"])
    stop_faults = feed.find("stops.txt", stops, "stop_id", filled("stop_id"), unique("stop_id"))
    feed.blame(stop_faults, rows.select("stop_id", "trip_id"))
    stops = stops.drop("row", "record", "fault").unique("stop_id", keep="first")

    orphans = stops.filter(pl.col("parent_station").is_null()).join(rows, on="stop_id", how="semi")
    ids = pl.concat([stops["stop_id"], stops["parent_station"]])
    stations = stations_of(orphans, ids, infrastructure.named_places)
    stops = stops.join(stations, on="stop_id", how="left")
    if "<place>" not in (tracks.pattern or ""):
        warn_of_stations(orphans.join(stations, on="stop_id", how="anti"), feed.remarks)

    distance = pl.col("shape_dist_traveled").cast(pl.Float64, strict=False)
    position = pl.int_range(pl.len())
    grows = (distance.is_finite() & (distance.diff().fill_null(0) >= 0)).fill_null(False).all()
    calls = (
        rows.drop_nulls("sequence")
        .join(stops, on="stop_id", how="left")
        .sort("trip_id", "sequence", "row")
        .with_columns(
            *_place_and_track(tracks),
            trip="trip_id",
            place_name="stop_name",
            line=LINE_COLUMN,
            is_stop=~pl.all_horizontal(pl.col("pickup_type", "drop_off_type").eq_missing(_NOBODY)),
            progress=pl.when(grows.over("trip_id")).then(distance).otherwise(position),
        )
    )
    calls = _in_time(feed, calls)
    absent = {name: pl.lit(None, pl.String) for name in own_column if name not in stops}
    places = stops.with_columns(**absent).select(
        "stop_id",
        *_place_and_track(tracks),
        place_name="stop_name",
        latitude=pl.col("stop_lat").cast(pl.Float64, strict=False),
        longitude=pl.col("stop_lon").cast(pl.Float64, strict=False),
    )
    return schemas.conform(calls, _CALLS_AT_STOPS), places


def _stop_times(
    feed: Feed, further: list[str], all_trips: pl.Series, wanted: pl.Series, stop_ids: pl.Series
) -> pl.DataFrame:
    """The rows of the wanted trips, with `sequence`, `arrival_ms` and `departure_ms`."""
    optional = ["stop_id", "arrival_time", "departure_time", "shape_dist_traveled"]
    optional += ["pickup_type", "drop_off_type", LINE_COLUMN, *further]
    rows = feed.read(_FILE, ["trip_id", "stop_sequence"], optional)
    rows = rows.with_columns(sequence=pl.col("stop_sequence").cast(pl.Int64, strict=False))
    _blame_orphans(feed, rows, all_trips)
    rows = rows.filter(pl.col("trip_id").is_in(wanted.implode()))
    rows = feed.without_repeats(_FILE, rows, "trip_id", "sequence").with_columns(
        arrival_ms=timetable_ms(pl.col("arrival_time")),
        departure_ms=timetable_ms(pl.col("departure_time")),
    )
    is_end = ((_SEQUENCE.min() == _SEQUENCE) | (_SEQUENCE.max() == _SEQUENCE)).over("trip_id")
    is_untimed_end = is_end & pl.coalesce("arrival_time", "departure_time").is_null()
    is_repeat = ~pl.struct("trip_id", "sequence").is_first_distinct()
    rules = [
        filled("stop_id"),
        known("stop_id", stop_ids, "stops.txt"),
        rule(_SEQUENCE.is_null(), "stop_sequence", "write a whole number"),
        rule(is_repeat, "stop_sequence", "the trip has this number twice; renumber its calls"),
        rule(is_untimed_end, "arrival_time", "a trip's first and last stop need a time; add it"),
        is_time("arrival_time", "arrival_ms"),
        is_time("departure_time", "departure_ms"),
    ]
    feed.check(_FILE, rows, "trip_id", *rules)
    return rows


def _blame_orphans(feed: Feed, rows: pl.DataFrame, all_trips: pl.Series) -> None:
    """A row of no known trip spoils nothing, unless it fills a gap amid one trip's rows."""
    trip = pl.col("trip_id")
    is_orphan = ~trip.is_in(all_trips.implode()).fill_null(False)
    if not rows.select(is_orphan.any()).item():
        return
    fills_gap = _SEQUENCE.is_between(_SEQUENCE.shift(), _SEQUENCE.shift(-1), closed="none")
    owner = pl.when((trip.shift() == trip.shift(-1)) & fills_gap).then(trip.shift())
    orphans = rows.with_columns(owner=owner).filter(is_orphan)
    feed.check(_FILE, orphans, "owner", filled("trip_id"), known("trip_id", all_trips, "trips.txt"))


def _in_time(feed: Feed, written: pl.DataFrame) -> pl.DataFrame:
    calls = past_midnight(written)
    if count := calls.filter(calls["departure_ms"] != written["departure_ms"])["trip"].n_unique():
        feed.remarks.notes.append(
            f"{feed.path}: the clock of {count:,} trips falls back; read as past midnight."
        )
    faults = backward_times(calls, feed.source(_FILE), pl.col("record"))
    feed.blame(faults.with_columns(pl.col("column") + "_time"))
    return calls


def track_hint(feed: Feed) -> str:
    """Point at a column that looks as if it held the track."""
    for file, column in track_like_columns(feed):
        return f' Its {file} has a column {column}: try [tracks] column = "{column}".'
    return ""


def track_like_columns(feed: Feed) -> list[tuple[str, str]]:
    """Each after its file. GTFS defines none of them."""
    return [
        (file, column)
        for file in (_FILE, "stops.txt")
        for column in feed.header(file)
        if column != "platform_code" and re.search("track|platform", column.lower())
    ]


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
