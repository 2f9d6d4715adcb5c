"""`stop_time_overrides.txt`, in which Belgium's feed gives each call's platform by day."""

from datetime import date

import polars as pl
from railcliques.transforms.core import schemas
from railcliques.transforms.core.errors import InputError, message_of
from railcliques.transforms.readers.gtfs.calendar import Calendar
from railcliques.transforms.readers.gtfs.feed import Feed, filled, known, rule
from railcliques.transforms.timetable.faults import pass_over
from railcliques.transforms.timetable.schedule import DATED_TRACKS

_FILE = "stop_time_overrides.txt"
_CALL = ["trip_id", "sequence"]


def read_overrides(
    feed: Feed,
    stops: pl.DataFrame,
    calls: pl.DataFrame,
    all_trips: pl.Series,
    calendar: Calendar,
    days: list[date],
    running: pl.DataFrame,
) -> pl.DataFrame:
    """The `DATED_TRACKS`. A row holds on the days of its own service, not of its trip's."""
    columns = ["trip_id", "stop_sequence", "service_id", "stop_id"]
    try:
        rows = feed.read(_FILE, columns, may_lack=True)
    except InputError as error:  # GTFS does not define the file, so another may have its name
        feed.remarks.warn("unread_data", "Not read: " + message_of(error))
        return DATED_TRACKS.to_frame()
    if rows.is_empty():
        return DATED_TRACKS.to_frame()
    rows = rows.with_columns(sequence=pl.col("stop_sequence").cast(pl.Int64, strict=False))
    rules = [*map(filled, columns), known("trip_id", all_trips, "trips.txt")]
    rules.append(known("service_id", calendar.services, "the calendar"))
    undated = feed.find(_FILE, rows, "trip_id", *rules)

    written = calls.select("sequence", trip_id="trip", is_call=True).unique()
    dated = (
        rows.join(undated, on="row", how="anti")
        .join(calendar.on(days), on="service_id")
        .join(running, on=["trip_id", "service_date"], how="semi")
        .join(written, on=_CALL, how="left")
        .sort("row")
        .unique([*_CALL, "service_date", "stop_id"], keep="first", maintain_order=True)
    )
    is_second = ~pl.struct(*_CALL, "service_date").is_first_distinct()
    rules = [
        rule(pl.col("is_call").is_null(), "stop_sequence", "the trip has no such call; correct it"),
        known("stop_id", stops["stop_id"], "stops.txt"),
        rule(is_second, "stop_id", "another row moves this call on the same day; remove one"),
    ]
    faults = pl.concat([undated, feed.find(_FILE, dated, "trip_id", *rules)])
    pass_over(faults, "calls may stand on the wrong track, or on none", feed.remarks)
    moved = dated.filter("is_call", ~is_second).join(stops, on="stop_id")
    return schemas.conform(moved.with_columns(trip="trip_id"), DATED_TRACKS)
