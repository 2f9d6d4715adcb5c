"""Give the trips of one day the transfers of the trips that they stand in for."""

from collections import defaultdict
from datetime import timedelta
from itertools import chain, product
from typing import NamedTuple

import polars as pl
from railcliques.transforms.core.errors import counted
from railcliques.transforms.readers.gtfs.calls import read_calls
from railcliques.transforms.readers.gtfs.transfers import at_calls
from railcliques.transforms.results.writers.gtfs.changes import Changes, Copy, TripDay
from railcliques.transforms.results.writers.gtfs.sheets import Row
from railcliques.transforms.results.writers.gtfs.source import Source
from railcliques.transforms.results.writers.gtfs.vehicles import LINKED
from railcliques.transforms.timetable.infrastructure import Infrastructure
from railcliques.transforms.timetable.schedule import CONNECTION, SAME_VEHICLE

_SIDES = ("from", "to")
_BINDING = ("1", *LINKED)


class _Meeting(NamedTuple):
    """The two calls that a transfer means, as the reader takes it."""

    sequences: tuple[int | None, int | None] = None, None
    days_later: int = 0


def copy_transfers(source: Source, changes: Changes) -> list[str]:
    """Returns what is lost."""
    sheet, copies_of = source.sheet("transfers.txt"), defaultdict[str, list[Copy]](list)
    for copy in changes.copies:
        copies_of[copy.of.trip].append(copy)
    if not (rows := sheet.rows_with([*copies_of], "from_trip_id", "to_trip_id")):
        return []
    meetings, running = _meetings(source, rows), {*source.running["trip_id", "service_date"].rows()}

    def stand_ins(of: TripDay) -> list[Copy | None]:
        """None is the trip as it was."""
        if of.trip and of in changes.whole:
            return [copy for copy in copies_of[of.trip] if copy.of == of]
        return [None] * (of in running or not of.trip)

    lost = 0
    for row in rows:
        feeder, onward = (row[f"{side}_trip_id as read"] for side in _SIDES)
        meeting = meetings.get(row.lines.start, _Meeting())
        later = timedelta(meeting.days_later)
        days = {c.of.day for c in copies_of[feeder]} | {c.of.day - later for c in copies_of[onward]}
        for day in sorted(days):
            ends = stand_ins(TripDay(feeder, day)), stand_ins(TripDay(onward, day + later))
            for pair in product(*ends):
                # Of a frequency, it does not say which run waits, and it would bind this one.
                is_single = any(copy and copy.start_ms is not None for copy in pair)
                if is_single and feeder and onward and row["transfer_type"] in _BINDING:
                    lost += 1
                elif any(pair):
                    cells = map(_naming, (row, row), _SIDES, pair, meeting.sequences)
                    sheet.add(row.with_cells(**dict(chain(*cells))))
    loss = "timed or in-seat transfers of a frequency were not given to its runs that moved"
    return [f"{counted(lost, 'time')}, {loss}."] * bool(lost)


def _naming(row: Row, side: str, copy: Copy | None, sequence: int | None) -> list[tuple[str, str]]:
    if copy is None:
        return []
    stop = row[f"{side}_stop_id"]
    meant = [copy.stops[sequence]] if sequence in copy.stops else copy.stops.values()
    now = [new for planned, new in meant if planned == stop]
    return [
        (f"{side}_trip_id", copy.id),
        (f"{side}_stop_id", stop if stop in now or not now else now[0]),
    ]


def _meetings(source: Source, rows: list[Row]) -> dict[int, _Meeting]:
    """By row, between trips of any mode. A frequency's times are only a pattern, so it has none."""
    ends = [f"{side}_{what}_id" for side in _SIDES for what in ("trip", "stop")]
    stated = source.feed.read("transfers.txt", [], ["transfer_type", *ends])
    stated = stated.filter(pl.col("row").is_in([row.lines.start for row in rows]))
    is_linked = pl.col("transfer_type").is_in(LINKED)
    stated = stated.with_columns(
        tie=pl.when(is_linked).then(pl.lit(SAME_VEHICLE)).otherwise(pl.lit(CONNECTION))
    )
    named = {*stated["from_trip_id"], *stated["to_trip_id"]} - {None}
    trips = pl.Series([*named - source.sheet("frequencies.txt").values("trip_id")], dtype=pl.String)
    infrastructure = Infrastructure(tracks=source.tracks)
    calls, _ = read_calls(source.feed, source.trips["trip_id"], trips, infrastructure)
    found = at_calls(source.feed, stated, calls)["row", "sequence", "other_sequence", "days_later"]
    return {row: _Meeting((at, to), days or 0) for row, at, to, days in found.rows()}
