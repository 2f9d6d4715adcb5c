"""A GTFS feed as a schedule."""

from collections.abc import Mapping
from datetime import date
from pathlib import Path

import polars as pl
from railcliques.transforms.core import schemas
from railcliques.transforms.core.errors import InputError
from railcliques.transforms.core.settings import Settings
from railcliques.transforms.readers.format import Export, Format, Found, stem_of
from railcliques.transforms.readers.gtfs import leftovers
from railcliques.transforms.readers.gtfs.calendar import Calendar, read_validity
from railcliques.transforms.readers.gtfs.calls import read_calls, read_overrides, track_hint
from railcliques.transforms.readers.gtfs.feed import Feed, feeds_in, has_core_files, is_feed, known
from railcliques.transforms.readers.gtfs.transfers import read_links
from railcliques.transforms.readers.gtfs.trips import (
    check_frequencies,
    read_frequencies,
    read_routes,
    read_stand_ins,
    read_trips,
    with_starts,
)
from railcliques.transforms.readers.times import stated_zone
from railcliques.transforms.timetable import schedule
from railcliques.transforms.timetable.batching import in_batches
from railcliques.transforms.timetable.infrastructure import load_infrastructure
from railcliques.transforms.timetable.schedule import Schedule, days_around, service_days

WAYS_COLUMN = "states_its_ways"
"""Not of GTFS: `railcliques timetable` puts it into feed_info.txt."""
_OF_TRIPS = ("trip_id", "block_id", "trip_short_name", "number", "route", "operator", "mode")


def find(recognised: Mapping[Export, Path], settings: Settings) -> list[Found]:
    found = []
    for export in recognised:
        path = export[0]
        parts = [str(feed.relative_to(path)) for feed in _rail_feeds(path, settings)]
        for part in parts or [""]:
            label = stem_of(path) if part in ("", ".") else part.removesuffix(".zip")
            found.append(Found(export, label, part=part))
    return found


def _rail_feeds(path: Path, settings: Settings) -> list[Path]:
    """If an archive holds several feeds, those with rail trips."""
    if len(folders := feeds_in(path)) < 2:
        return []
    feeds = (Feed((path, folder), settings) for folder in folders)
    with_rail = [f.path for f in feeds if read_trips(f, read_routes(f))["is_wanted"].any()]
    return with_rail or folders[:1]


def time_zone(export: Export, settings: Settings) -> str:
    feed = Feed(export, settings)
    agencies = feed.read("agency.txt", ["agency_timezone"])
    sound = agencies.filter(pl.col("fault").is_null() | pl.col("fault").is_not_null().all())
    zones = sound["agency_timezone"].drop_nulls().unique().sort()
    place = f"{feed.source('agency.txt')}, row {(sound['row'].to_list() or [2])[-1]}"
    return stated_zone(zones.to_list(), f"{place}: the feed", "agency_timezone", settings)


def read(export: Export, settings: Settings, _batch_rows: int) -> Schedule:
    feed = Feed(export, settings)
    calendar, routes = Calendar(feed), read_routes(feed)
    trips = read_trips(feed, routes)
    rail = trips.filter("is_wanted")
    if rail.is_empty():
        found = ", ".join(routes["route_type"].drop_nulls().unique().sort()) or "none"
        raise InputError(
            f"{feed.path}: no rail trips; its route types are {found}. "
            "Supply a rail feed, or choose types with --route-types.",
            settings=["route_types"],
        )
    all_trips, infrastructure = trips["trip_id"], load_infrastructure(settings)
    calls, stops = read_calls(feed, all_trips, rail, infrastructure)
    frequencies = read_frequencies(feed, rail, all_trips)

    own_days, days = service_days(settings), days_around(settings, _latest_ms(calls, frequencies))
    running = _running(feed, rail, calendar, days)
    check_frequencies(feed, frequencies, running, calls)
    journeys = with_starts(running, frequencies, calls)
    # The journeys of a frequency overlap, so they cannot share their trip's vehicle.
    vehicle = pl.when(pl.col("name") == pl.col("trip_id")).then("block_id")
    journeys = journeys.with_columns(trip="trip_id", vehicle=vehicle, own_number="trip_short_name")
    others = calendar.on(own_days).join(trips.filter(~pl.col("is_wanted")), on="service_id")
    feed.remarks.leave_out(len(others), "trips of other modes than rail")
    if len(export) > 1 and not export[0].is_dir():
        unread = len(feeds_in(export[0])) - len(_rail_feeds(export[0], settings))
        if unread:
            feed.remarks.notes.append(f"{export[0]}: {unread} of its feeds have no rail.")
    validity = read_validity(feed)
    dated_tracks = read_overrides(feed, stops, calls, all_trips, calendar, days, running)
    links = read_links(feed, all_trips, journeys, calls)
    leftovers.report(feed, calendar, own_days, infrastructure.tracks.column)
    return Schedule(
        str(feed.path),
        time_zone(export, settings),
        "12 hours before noon",
        calendar.range_of(rail["service_id"]),
        in_batches(schemas.conform(calls, schedule.TRIP_CALLS), "trip"),
        schemas.padded(journeys, schedule.JOURNEYS),
        links,
        feed.remarks,
        track_hint(feed),
        faults=pl.concat(feed.faults),
        states_its_ways=WAYS_COLUMN in feed.header("feed_info.txt"),
        validity=validity,
        dated_tracks=dated_tracks,
        places=schemas.conform(stops, schemas.PLACES),
        stand_ins=read_stand_ins(feed, all_trips),
        roster=_roster(rail if settings.names_trains else rail.clear(), frequencies, calls),
    )


def _running(feed: Feed, rail: pl.DataFrame, calendar: Calendar, days: list[date]) -> pl.DataFrame:
    """Each trip with each `service_date`. One whose service is unknown may always run."""
    services = calendar.services
    feed.blame(calendar.faults_on(days), rail.select("service_id", "trip_id"))
    feed.check("trips.txt", rail, "trip_id", known("service_id", services, "the calendar"))
    unknown = rail.filter(~pl.col("service_id").is_in(services.implode()).fill_null(False))
    found = [
        calendar.on(days).join(rail, on="service_id"),
        unknown.join(pl.DataFrame({"service_date": days}), how="cross"),
    ]
    running = pl.concat(rows.select(*_OF_TRIPS, "service_date") for rows in found)
    return running.unique(["trip_id", "service_date"])


def _roster(rail: pl.DataFrame, frequencies: pl.DataFrame, calls: pl.DataFrame) -> pl.DataFrame:
    # Nothing has checked the frequencies of other days, and one may make millions of runs.
    likely = frequencies.filter(pl.col("journey_count") <= schedule.MAX_JOURNEYS_OF_A_FREQUENCY)
    journeys = with_starts(rail, likely, calls).with_columns(trip="trip_id")
    return schemas.conform(journeys, schedule.ROSTER)


def _latest_ms(calls: pl.DataFrame, frequencies: pl.DataFrame) -> int:
    latest = (calls["departure_ms"], frequencies["until_ms"])
    return sum(int(times.drop_nulls().to_numpy().max(initial=0)) for times in latest)


FORMAT = Format(
    "gtfs",
    is_feed,
    read,
    (*schedule.CALL_SETTINGS, "route_types", "max_repeated_calls"),
    recognises_folder=has_core_files,
    find=find,
    time_zone=time_zone,
    telling_names=slice(1, None),
)
