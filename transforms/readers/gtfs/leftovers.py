"""Account for the files and columns of a GTFS feed that are neither read nor known as harmless."""

import re
from collections.abc import Iterator
from datetime import date

import polars as pl
from railcliques.transforms.core.errors import first_few
from railcliques.transforms.readers.gtfs.calendar import Calendar
from railcliques.transforms.readers.gtfs.calls import track_like_columns
from railcliques.transforms.readers.gtfs.feed import Feed
from railcliques.transforms.readers.unread import Unread

_COLUMNS = {
    "agency.txt": """
        agency_id agency_name agency_url agency_timezone agency_lang agency_phone agency_fare_url
        agency_email cemv_support
    """,
    "stops.txt": """
        stop_id stop_code stop_name tts_stop_name stop_desc stop_lat stop_lon zone_id stop_url
        location_type parent_station stop_timezone wheelchair_boarding level_id platform_code
        stop_access
    """,
    "routes.txt": """
        route_id agency_id route_short_name route_long_name route_desc route_type route_url
        route_color route_text_color route_sort_order continuous_pickup continuous_drop_off
        network_id cemv_support
    """,
    "trips.txt": """
        route_id service_id trip_id trip_headsign trip_short_name direction_id block_id shape_id
        wheelchair_accessible bikes_allowed cars_allowed safe_duration_factor safe_duration_offset
    """,
    "stop_times.txt": """
        trip_id arrival_time departure_time stop_id stop_sequence stop_headsign pickup_type
        drop_off_type continuous_pickup continuous_drop_off shape_dist_traveled timepoint
        pickup_booking_rule_id drop_off_booking_rule_id running_line
        location_group_id location_id start_pickup_drop_off_window end_pickup_drop_off_window
    """,  # a train's call that has one of the last four lacks its stop or time, which is said
    "calendar.txt": """
        service_id monday tuesday wednesday thursday friday saturday sunday start_date end_date
    """,
    "calendar_dates.txt": "service_id date exception_type",
    "frequencies.txt": "trip_id start_time end_time headway_secs exact_times",
    "transfers.txt": """
        from_stop_id to_stop_id from_route_id to_route_id from_trip_id to_trip_id transfer_type
        min_transfer_time
    """,
    "stop_time_overrides.txt": "trip_id stop_sequence service_id stop_id",
}
"""Of the files that are read: the columns that are read, or say nothing of where trains are."""
_OTHER_FILES = """
    feed_info shapes translations attributions levels pathways areas stop_areas networks
    route_networks timeframes rider_categories fare_attributes fare_rules fare_media fare_products
    fare_leg_rules fare_leg_join_rules fare_transfer_rules booking_rules location_groups
    location_group_stops solved_trips
"""
_MAY_BEAR = re.compile(
    r"(?:^|[^a-z])(?:track|platform|quay|service_id|date|arrival|departure|cancel|block|vehicle_id)"
)
_TRAIN_KEYS = {"trip_id", "from_trip_id", "block_id"}


def report(feed: Feed, calendar: Calendar, days: list[date], track_column: str | None) -> None:
    """What GTFS does not define is named in a note, or in a warning if it may bear on a train."""
    unread, others = Unread(), []
    for file, name, may_bear in _extensions(feed, track_column):
        if may_bear:
            unread.add(name, feed.source(file), 1)
        else:
            others.append(name)
    for file, column in track_like_columns(feed):
        unread.remedies[_column_name(file, column)] = (
            f' If it is the platform track, put [tracks] column = "{column}" in the infrastructure '
            "file."
        )
    unread.warn(feed.remarks)
    if others:
        feed.remarks.notes.append(
            f"{feed.path}: not read, as GTFS does not define them: {first_few(others, 12)}."
        )
    _warn_of_contradictions(feed, calendar, days)


def _extensions(feed: Feed, track_column: str | None) -> Iterator[tuple[str, str, bool]]:
    """Each with its file, and whether its name or its keys suggest that it bears on trains."""
    for file in sorted(name for name in feed.members if name.endswith((".txt", ".csv"))):
        header = [column.lower() for column in feed.header(file) if column]
        if file in _COLUMNS:
            known = {*_COLUMNS[file].split(), (track_column or "").lower()}
            for column in (column for column in header if column not in known):
                yield file, _column_name(file, column), bool(_MAY_BEAR.search(column))
        elif file.removesuffix(".txt") not in _OTHER_FILES.split():
            says_more = any(map(_MAY_BEAR.search, {*header} - _TRAIN_KEYS))
            yield file, f"the file {file}", says_more and not _TRAIN_KEYS.isdisjoint(header)


def _column_name(file: str, column: str) -> str:
    return f"the column {column.lower()[:60]} of {file}"


def _warn_of_contradictions(feed: Feed, calendar: Calendar, days: list[date]) -> None:
    both_ways = calendar.exceptions.filter(pl.col("date").is_in(days)).filter(
        pl.col("exception_type").n_unique().over("service_id", "date") > 1
    )
    if len(both_ways):
        feed.remarks.warn(
            "doubtful_days",
            f"{feed.source('calendar_dates.txt')}, row {first_few(map(str, both_ways['row']))}: a "
            "day is both added to a service and removed from it, and was read as added. Keep one.",
        )
    rows = calendar.weekly.filter(
        pl.lit(days[0]) <= pl.col("end_date"), pl.col("start_date") <= days[-1]
    )
    rows = rows.unique(pl.exclude("row"), keep="first", maintain_order=True)
    if len(twice := rows.filter(pl.col("service_id").is_duplicated())):
        feed.remarks.warn(
            "doubtful_days",
            f"{feed.source('calendar.txt')}, row {first_few(map(str, twice['row']))}: a service_id "
            "stands twice, and was read with the days of both rows. Keep one.",
        )
