"""The calls of GTFS trips, and the stops to which single days move them."""

import re
from datetime import date

import polars as pl
from railcliques.transforms.core import schemas
from railcliques.transforms.core.errors import InputError
from railcliques.transforms.readers.gtfs.calendar import Calendar
from railcliques.transforms.readers.gtfs.feed import Feed, filled, is_time, known, rule, unique
from railcliques.transforms.readers.gtfs.stops import (
    place_and_track,
    tracks_of_modes,
    with_stations,
)
from railcliques.transforms.readers.gtfs.trips import refuse_unknown_trips
from railcliques.transforms.readers.times import backward_times, past_midnight, timetable_ms
from railcliques.transforms.timetable.batching import begins, of_trips
from railcliques.transforms.timetable.faults import pass_over
from railcliques.transforms.timetable.infrastructure import Infrastructure
from railcliques.transforms.timetable.schedule import DATED_TRACKS, TRIP_CALLS, service_days

_FILE = "stop_times.txt"
LINE_COLUMN = "running_line"
"""Not of GTFS: the line on which a train leaves, as `railcliques timetable` writes it."""
_NOBODY = "1"
"""Where nobody gets on or off, a train only passes."""
_CALLS_AT_STOPS = schemas.schema_of(TRIP_CALLS, stop_id=pl.String, parent_station=pl.String)
_SEQUENCE = pl.col("sequence")

_OF_STOPS = (
    "stop_name",
    "location_type",
    "parent_station",
    "platform_code",
    "stop_lat",
    "stop_lon",
)
OVERRIDES_FILE = "stop_time_overrides.txt"
_CALL = ["trip_id", "sequence"]


def read_calls(
    feed: Feed, all_trips: pl.Series, wanted: pl.DataFrame, infrastructure: Infrastructure
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """`TRIP_CALLS` of the `wanted` trips with `stop_id` and `parent_station`; and each stop."""
    tracks = infrastructure.tracks
    own_column = [tracks.column] if tracks.column else []
    in_stop_times = tracks.column in feed.header(_FILE)
    of_calls, of_stops = (own_column, []) if in_stop_times else ([], own_column)
    stops = feed.read("stops.txt", ["stop_id"], [*_OF_STOPS, *of_stops])
    stops = feed.without_repeats("stops.txt", stops, "stop_id")
    if tracks.column and not in_stop_times and tracks.column not in feed.header("stops.txt"):
        raise InputError(
            f"{feed.path}: neither stop_times.txt nor stops.txt has a column {tracks.column!r}. "
            "Correct tracks.column in the infrastructure file."
        )
    rows = _stop_times(feed, of_calls, all_trips, wanted["trip_id"], stops["stop_id"])
    stop_faults = feed.find("stops.txt", stops, "stop_id", filled("stop_id"), unique("stop_id"))
    feed.blame(stop_faults, rows.select("stop_id", "trip_id"))
    stops = stops.drop("row", "record", "fault").unique("stop_id", keep="first")
    stops = with_stations(stops, rows["stop_id"], infrastructure, feed.remarks)

    distance = pl.col("shape_dist_traveled").cast(pl.Float64, strict=False)
    position = pl.int_range(pl.len())
    is_onward = distance.is_finite() & (begins("trip_id") | (distance.diff() >= 0))
    grows = is_onward.fill_null(False).all().over(pl.col("trip_id").rle_id())
    calls = (
        rows.drop_nulls("sequence")
        .join(stops, on="stop_id", how="left", maintain_order="left")
        .with_columns(
            *place_and_track(tracks),
            place_name="stop_name",
            line=LINE_COLUMN,
            is_stop=~pl.all_horizontal(pl.col("pickup_type", "drop_off_type").eq_missing(_NOBODY)),
            progress=pl.when(grows).then(distance).otherwise(position),
        )
    )
    calls = _in_time(feed, calls)
    absent = {name: pl.lit(None, pl.String) for name in own_column if name not in stops}
    places = stops.with_columns(**absent).select(
        "stop_id",
        "platform_id",
        *place_and_track(tracks),
        place_name="stop_name",
        latitude=pl.col("stop_lat").cast(pl.Float64, strict=False),
        longitude=pl.col("stop_lon").cast(pl.Float64, strict=False),
    )
    if wanted["mode"].n_unique() > 1:
        apart = tracks_of_modes(calls, wanted)
        calls, places = (
            frame.join(
                apart, on=["platform_id", "place", "track"], how="left", maintain_order="left"
            ).with_columns(track=pl.coalesce("own_track", "track"))
            for frame in (calls, places)
        )
    # A transfer names the platform, even where the call names a boarding area.
    calls = calls.with_columns(stop_id=pl.coalesce("platform_id", "stop_id"))
    return schemas.conform(calls, _CALLS_AT_STOPS), places


def _stop_times(
    feed: Feed, further: list[str], all_trips: pl.Series, wanted: pl.Series, stop_ids: pl.Series
) -> pl.DataFrame:
    """The rows of the wanted trips in order, with `sequence`, `arrival_ms` and `departure_ms`."""
    optional = ["stop_id", "arrival_time", "departure_time", "shape_dist_traveled"]
    optional += ["pickup_type", "drop_off_type", LINE_COLUMN, *further]
    rows = feed.read(_FILE, ["trip_id", "stop_sequence"], optional)
    rows = rows.with_columns(sequence=pl.col("stop_sequence").cast(pl.Int64, strict=False))
    _blame_orphans(feed, rows, all_trips, wanted)
    rows = of_trips(rows.with_columns(trip="trip_id"), wanted).sort(*_CALL, "row")
    rows = feed.without_repeats(_FILE, rows, "trip_id", "sequence").with_columns(
        arrival_ms=timetable_ms(pl.col("arrival_time")),
        departure_ms=timetable_ms(pl.col("departure_time")),
    )
    is_end = begins("trip_id") | begins("trip_id").shift(-1, fill_value=True)
    is_untimed_end = is_end & pl.coalesce("arrival_time", "departure_time").is_null()
    rules = [
        filled("stop_id"),
        known("stop_id", stop_ids, "stops.txt"),
        rule(_SEQUENCE.is_null(), "stop_sequence", "write a whole number"),
        rule(
            ~begins(*_CALL), "stop_sequence", "the trip has this number twice; renumber its calls"
        ),
        rule(is_untimed_end, "arrival_time", "a trip's first and last stop need a time; add it"),
        is_time("arrival_time", "arrival_ms"),
        is_time("departure_time", "departure_ms"),
    ]
    feed.check(_FILE, rows, "trip_id", *rules)
    return rows


def _blame_orphans(feed: Feed, rows: pl.DataFrame, all_trips: pl.Series, wanted: pl.Series) -> None:
    """A row of no known trip belongs to the trip whose gap it fills, or else to an unknown train.

    Only a stop that other modes alone use shows that its trip is no train.
    """
    trip, stop = pl.col("trip_id"), pl.col("stop_id")
    is_orphan = ~trip.is_in(all_trips.implode()).fill_null(False)
    if not rows.select(is_orphan.any()).item():
        return
    fills_gap = _SEQUENCE.is_between(_SEQUENCE.shift(), _SEQUENCE.shift(-1), closed="none")
    is_amid = (trip.shift() == trip.shift(-1)) & fills_gap & ~is_orphan.shift()
    has_trains = trip.is_in(wanted.implode()).any().over("stop_id")
    is_bus_stop = stop.is_not_null() & (~is_orphan).any().over("stop_id") & ~has_trains
    orphans = (
        rows.with_columns(owner=pl.when(is_amid).then(trip.shift()), is_bus=is_bus_stop)
        .filter(is_orphan)
        .with_columns(pl.col("is_bus").any().over(pl.coalesce(trip, "row")))
    )
    is_explained = pl.col("owner").is_not_null() | pl.col("is_bus")
    rules = filled("trip_id"), known("trip_id", all_trips, "trips.txt")
    feed.check(_FILE, orphans.filter(is_explained), "owner", *rules)
    refuse_unknown_trips(feed, _FILE, orphans.filter(~is_explained), all_trips)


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


def read_overrides(
    feed: Feed,
    stops: pl.DataFrame,
    calls: pl.DataFrame,
    all_trips: pl.Series,
    calendar: Calendar,
    days: list[date],
    running: pl.DataFrame,
) -> pl.DataFrame:
    """The `DATED_TRACKS`, from the file in which Belgium's feed gives each call's platform by day.

    A row holds on the days of its own service, not of its trip's.
    """
    columns = ["trip_id", "stop_sequence", "service_id", "stop_id"]
    try:
        rows = feed.read(OVERRIDES_FILE, columns, may_lack=True)
    except InputError as error:  # GTFS does not define the file, so another may have its name
        feed.remarks.warn("unread_data", f"Not read: {error}")
        return DATED_TRACKS.to_frame()
    if rows.is_empty():
        return DATED_TRACKS.to_frame()
    rows = rows.with_columns(sequence=pl.col("stop_sequence").cast(pl.Int64, strict=False))
    rules = [*map(filled, columns), known("trip_id", all_trips, "trips.txt")]
    rules.append(known("service_id", calendar.services, "the calendar"))
    undated = feed.find(OVERRIDES_FILE, rows, "trip_id", *rules)
    in_force = calendar.on(service_days(feed.settings))
    bad = rows.join(undated, on="row", how="semi").join(in_force, on="service_id", how="semi")
    refuse_unknown_trips(feed, OVERRIDES_FILE, bad, all_trips)

    # Whatever does not depend on the day is settled first, as a row holds on many.
    rows = rows.join(undated, on="row", how="anti").join(running, on="trip_id", how="semi")
    written = calls.select("sequence", trip_id="trip", is_call=True)
    rows = rows.join(written, on=_CALL, how="left").with_columns(call=pl.min("row").over(_CALL))
    dated = (
        rows.join(calendar.on(days), on="service_id")
        .join(running, on=["trip_id", "service_date"], how="semi")
        .sort("call", "service_date", "row")
        .with_columns(is_second=~begins("call", "service_date"))
    )
    if dated["is_second"].any():  # a row that only repeats another is no fault
        dated = dated.filter(pl.struct("call", "service_date", "stop_id").is_first_distinct())
    rules = [
        rule(pl.col("is_call").is_null(), "stop_sequence", "the trip has no such call; correct it"),
        known("stop_id", stops["stop_id"], "stops.txt"),
        rule(
            pl.col("is_second"),
            "stop_id",
            "another row moves this call on the same day; remove one",
        ),
    ]
    faults = pl.concat([undated, feed.find(OVERRIDES_FILE, dated, "trip_id", *rules)])
    pass_over(faults, "calls may stand on the wrong track, or on none", feed.remarks)
    moved = dated.select("service_date", "sequence", "stop_id", trip="trip_id").filter(
        dated["is_call"] & ~dated["is_second"]
    )
    return schemas.conform(moved.join(stops, on="stop_id"), DATED_TRACKS)
