"""GTFS Schedule feeds."""

from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import polars as pl

from railcliques.transforms import schemas
from railcliques.transforms.batch import Remarks
from railcliques.transforms.errors import InputError
from railcliques.transforms.readers.clock_times import timetable_ms
from railcliques.transforms.readers.format import Export, Format
from railcliques.transforms.readers.gtfs.calendar import read_calendar
from railcliques.transforms.readers.gtfs.calls import read_calls, track_hint
from railcliques.transforms.readers.gtfs.feed import (
    Feed,
    has_core_files,
    is_feed,
    is_time,
    known,
    rule,
    unique,
)
from railcliques.transforms.readers.gtfs.links import read_links
from railcliques.transforms.settings import Settings
from railcliques.transforms.timetable.infrastructure import load_infrastructure
from railcliques.transforms.timetable.schedule import (
    CALL_SETTINGS,
    RUNS,
    TRIP_CALLS,
    Schedule,
    days_around,
    past_midnight,
    service_days,
)

RAIL_TYPES = (0, 1, 2, 12, *range(100, 200), *range(400, 500), *range(900, 1000))


def time_zone(export: Export, settings: Settings) -> str:
    feed = Feed(export, settings)
    zones = feed.read("agency.txt", ["agency_timezone"])["agency_timezone"].unique().sort()
    try:
        [zone] = zones
        return ZoneInfo(zone).key
    except (ValueError, ZoneInfoNotFoundError, OSError):
        if settings.time_zone:
            return settings.time_zone
        raise InputError(
            f"{feed.path}: agency.txt must give one known agency_timezone, but has "
            f"{zones.to_list()}. Correct it, or name the zone with --time-zone."
        ) from None


def read(export: Export, settings: Settings, _batch_rows: int) -> Schedule:
    feed = Feed(export, settings)
    calendar, trips = read_calendar(feed), _read_trips(feed, settings)
    rail = trips.filter("is_wanted")
    feed.refuse("trips.txt", rail, known("service_id", calendar.services, "the calendar"))
    written = read_calls(feed, trips["trip_id"], rail["trip_id"], load_infrastructure(settings))
    calls = past_midnight(written)
    starts = _starts(feed, rail, calls)

    latest_ms = _largest(calls["departure_ms"]) + _largest(starts["offset_ms"])
    runs = (
        calendar.on(days_around(settings, latest_ms))
        .join(rail, on="service_id")
        .join(starts, on="trip_id")
        # The runs of a frequency overlap, so they cannot share their trip's vehicle.
        .with_columns(
            trip="trip_id", vehicle=pl.when(pl.col("name") == pl.col("trip_id")).then("block_id")
        )
    )
    others = calendar.on(service_days(settings)).join(
        trips.filter(~pl.col("is_wanted")), on="service_id"
    )
    wrapped = calls.filter(calls["departure_ms"] != written["departure_ms"])["trip"].n_unique()
    remarks = Remarks(
        [f"{feed.path}: the clock of {wrapped:,} trips falls back; read as past midnight."]
        * bool(wrapped),
        left_out={"trips of other modes than rail": len(others)},
    )
    links = read_links(feed, runs, calls, service_days(settings), remarks)
    remarks.warnings += feed.warnings
    return Schedule(
        str(feed.path),
        time_zone(export, settings),
        "12 hours before noon",
        calendar.range_of(rail["service_id"]),
        schemas.conform(calls, TRIP_CALLS),
        schemas.conform(runs, RUNS),
        links,
        remarks,
        track_hint(feed),
    )


def _largest(values: pl.Series) -> int:
    return int(values.drop_nulls().to_numpy().max(initial=0))


def _read_trips(feed: Feed, settings: Settings) -> pl.DataFrame:
    routes = feed.read("routes.txt", ["route_id", "route_type"])
    kind = pl.col("route_type").cast(pl.Int64, strict=False)
    feed.refuse(
        "routes.txt",
        routes,
        unique("route_id"),
        rule(kind.is_null(), "route_type", "write a number"),
    )
    trips = feed.read("trips.txt", ["trip_id", "route_id", "service_id"], ["block_id"])
    feed.refuse(
        "trips.txt", trips, unique("trip_id"), known("route_id", routes["route_id"], "routes.txt")
    )
    wanted = routes.select("route_id", is_wanted=kind.is_in(settings.route_types or RAIL_TYPES))
    trips = trips.join(wanted, on="route_id")
    if not trips["is_wanted"].any():
        found = ", ".join(routes["route_type"].unique().sort()) or "none"
        raise InputError(
            f"{feed.path}: no rail trips; its route types are {found}. "
            "Supply a rail feed, or choose types with --route-types."
        )
    return trips


def _starts(feed: Feed, trips: pl.DataFrame, calls: pl.DataFrame) -> pl.DataFrame:
    """Each trip's runs of one day: `name`, and `offset_ms` to the times written."""
    file = "frequencies.txt"
    rows = (
        feed.read(file, ["trip_id", "start_time", "end_time", "headway_secs"], may_lack=True)
        .join(trips, on="trip_id", how="semi")
        .with_columns(
            from_ms=timetable_ms(pl.col("start_time")),
            until_ms=timetable_ms(pl.col("end_time")),
            step_ms=pl.col("headway_secs").cast(pl.Int32, strict=False).cast(pl.Int64) * 1000,
        )
    )
    feed.refuse(
        file,
        rows,
        is_time("start_time", "from_ms"),
        is_time("end_time", "until_ms"),
        rule(
            pl.col("until_ms") < pl.col("from_ms"),
            "end_time",
            "before the start; past midnight, write 25:00:00",
        ),
        rule(pl.col("step_ms").fill_null(0) <= 0, "headway_secs", "write a positive whole number"),
    )
    firsts = calls.group_by("trip").agg(first_ms=pl.coalesce("departure_ms", "arrival_ms").first())
    seconds = pl.col("start_ms") // 1000
    clock = (
        part.cast(pl.String).str.zfill(2)
        for part in (seconds // 3600, seconds // 60 % 60, seconds % 60)
    )
    repeated = (
        rows.select("trip_id", start_ms=pl.int_ranges("from_ms", "until_ms", "step_ms"))
        .explode("start_ms")
        .join(firsts, left_on="trip_id", right_on="trip", how="left")
        .select(
            "trip_id",
            name=pl.format("{} {}:{}:{}", "trip_id", *clock),
            offset_ms=(pl.col("start_ms") - pl.col("first_ms")).fill_null(0),
        )
    )
    once = trips.join(rows, on="trip_id", how="anti").select(
        "trip_id", name="trip_id", offset_ms=pl.lit(0, pl.Int64)
    )
    return pl.concat([once, repeated])


FORMAT = Format(
    "gtfs",
    "allow",
    is_feed,
    read,
    (*CALL_SETTINGS, "route_types"),
    recognises_folder=has_core_files,
    time_zone=time_zone,
)
