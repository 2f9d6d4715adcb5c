"""Give the trips of one day the transfers of the trips that they stand in for."""

from datetime import timedelta

import polars as pl
from railcliques.transforms.core.durations import DAY_MS
from railcliques.transforms.readers.clock_times import timetable_ms
from railcliques.transforms.readers.gtfs.transfers import MISSED_BY_MS
from railcliques.transforms.results.writers.gtfs.changes import Changes, Copy, TripDay
from railcliques.transforms.results.writers.gtfs.sheets import Row
from railcliques.transforms.results.writers.gtfs.source import Source

_SIDES = ("from", "to")


def copy_transfers(source: Source, changes: Changes) -> None:
    sheet = source.sheet("transfers.txt")
    copies_of: dict[str, list[Copy]] = {}
    for copy in changes.copies:
        copies_of.setdefault(copy.of.trip, []).append(copy)
    if not (rows := sheet.rows_with(copies_of, "from_trip_id", "to_trip_id")):
        return
    spans = _spans(source, {row[f"{side}_trip_id as read"] for row in rows for side in _SIDES})
    running = {*source.running.select("trip_id", "service_date").rows()}
    for row in rows:
        trips, made = [row[f"{side}_trip_id as read"] for side in _SIDES], list[Row]()
        days_later = _days_later(*(spans.get(trip) for trip in trips))
        for at, side, other_side in ((0, *_SIDES), (1, *_SIDES[::-1])):
            for copy in copies_of.get(trips[at], ()):
                other = TripDay(trips[1 - at], copy.of.day + timedelta(days_later * (1 - 2 * at)))
                new = _naming(row, side, copy)
                if other.trip:
                    # A transfer between trips cannot tell which run of a frequency it means.
                    is_gone = other not in running or not changes.whole.get(other, True)
                    if is_gone or copy.start_ms is not None:
                        continue
                    new = _naming(new, other_side, changes.whole.get(other))
                made += [new] * (new not in made)
        sheet.add(*made)


def _naming(row: Row, side: str, copy: Copy | None) -> Row:
    if copy is None:
        return row
    stop = row[f"{side}_stop_id"]
    cells = {f"{side}_trip_id": copy.id, f"{side}_stop_id": copy.stops.get(stop, stop)}
    return row.with_cells(**cells)


def _spans(source: Source, trips: set[str]) -> dict[str, tuple[int, int]]:
    """The first and last time of trips of any mode."""
    trips = trips - source.sheet("frequencies.txt").values("trip_id")  # their times are a pattern
    times = ["arrival_time", "departure_time"]
    rows = source.feed.read("stop_times.txt", ["trip_id"], times)
    time_ms = timetable_ms(pl.coalesce(times))
    spans = rows.filter(pl.col("trip_id").is_in(list(trips))).group_by("trip_id")
    found = spans.agg(first=time_ms.min(), last=time_ms.max()).drop_nulls()
    return {trip: (first, last) for trip, first, last in found.rows()}


def _days_later(feeder: tuple[int, int] | None, onward: tuple[int, int] | None) -> int:
    """The first service day on which the onward trip can still be met."""
    if feeder is None or onward is None:
        return 0
    if onward[1] < feeder[0]:
        return -((onward[1] - feeder[0] + MISSED_BY_MS) // DAY_MS)
    return -(max(0, onward[0] - feeder[1]) // DAY_MS)
