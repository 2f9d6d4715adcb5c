"""The transfers of a solved feed: those of the trips that stand in, and turns that shrank."""

from datetime import timedelta
from itertools import product
from typing import Any

import polars as pl
from railcliques.transforms.core import shapes
from railcliques.transforms.core.durations import parse_duration, to_ms
from railcliques.transforms.core.errors import counted, first_few
from railcliques.transforms.core.tables import Tables
from railcliques.transforms.readers.gtfs.calls import read_calls
from railcliques.transforms.readers.gtfs.transfers import at_calls
from railcliques.transforms.results.journeys import Journeys
from railcliques.transforms.results.writers.gtfs.changes import LINKED, Changes, Copy, TripDay
from railcliques.transforms.results.writers.gtfs.source import Row, Source
from railcliques.transforms.timetable.infrastructure import Infrastructure
from railcliques.transforms.timetable.schedule import CONNECTION, COUPLED, SAME_VEHICLE

_SIDES = ("from", "to")
_BINDING = ("1", *LINKED)
_Meeting = tuple[int | None, int | None, int | None]
"""The two calls that a transfer means, as the reader takes it, and how many days lie between."""


def copy_transfers(source: Source, changes: Changes) -> list[str]:
    """Give the copies the transfers of their trips. Returns what is lost."""
    sheet, copies_of = source.sheet("transfers.txt"), changes.copies_by_trip()
    if not (rows := sheet.rows_with([*copies_of], "from_trip_id", "to_trip_id")):
        return []
    meetings, running = _meetings(source, rows), {*source.running["trip_id", "service_date"].rows()}

    def stand_ins(of: TripDay) -> list[Copy | None]:
        """None is the trip as it was."""
        if of.trip and of in changes.whole:
            return [copy for copy in copies_of[of.trip] if copy.of == of]
        return [None] if of in running or not of.trip else []

    lost = 0
    for row in rows:
        feeder, onward = (row.as_read(f"{side}_trip_id") for side in _SIDES)
        *sequences, days_later = meetings.get(row.line, (None, None, 0))
        later = timedelta(days_later or 0)
        days = {c.of.day for c in copies_of[feeder]} | {c.of.day - later for c in copies_of[onward]}
        for day in sorted(days):
            ends = stand_ins(TripDay(feeder, day)), stand_ins(TripDay(onward, day + later))
            for pair in product(*ends):
                # Of a frequency, it does not say which run waits, and it would bind this one.
                is_single = any(copy and copy.start_ms is not None for copy in pair)
                if is_single and feeder and onward and row["transfer_type"] in _BINDING:
                    lost += 1
                elif any(pair):
                    feeding, leaving = map(_naming, (row, row), _SIDES, pair, sequences)
                    sheet.add(row.with_cells(**feeding, **leaving))
    loss = "timed or in-seat transfers of a frequency were not given to its runs that moved"
    return [f"{counted(lost, 'time')}, {loss}."] if lost else []


def _naming(row: Row, side: str, copy: Copy | None, sequence: int | None) -> dict[str, str]:
    if copy is None:
        return {}
    stop = row[f"{side}_stop_id"]
    meant = [copy.stops[sequence]] if sequence in copy.stops else copy.stops.values()
    now = [new for planned, new in meant if planned == stop] or [stop]
    return {f"{side}_trip_id": copy.id, f"{side}_stop_id": stop if stop in now else now[0]}


def _meetings(source: Source, rows: list[Row]) -> dict[int, _Meeting]:
    """By row, between trips of any mode. A frequency's times are only a pattern, so it has none."""
    ends = [f"{side}_{what}_id" for side in _SIDES for what in ("trip", "stop")]
    stated = source.feed.read("transfers.txt", [], ["transfer_type", *ends])
    stated = stated.filter(pl.col("row").is_in([row.line for row in rows]))
    is_linked = pl.col("transfer_type").is_in(LINKED)
    stated = stated.with_columns(
        tie=pl.when(is_linked).then(pl.lit(SAME_VEHICLE)).otherwise(pl.lit(CONNECTION))
    )
    named = {*stated["from_trip_id"], *stated["to_trip_id"]} - {None}
    named -= source.sheet("frequencies.txt").values("trip_id")
    trips = source.trips.filter(pl.col("trip_id").is_in([*named]))
    infrastructure = Infrastructure(tracks=source.tracks)
    calls, _ = read_calls(source.feed, source.trips["trip_id"], trips, infrastructure)
    found = at_calls(source.feed, stated, calls)["row", "sequence", "other_sequence", "days_later"]
    return {row: (at, to, days) for row, at, to, days in found.rows()}


def timed_links(
    links: pl.DataFrame, calls: pl.DataFrame, settings: dict[str, Any], *columns: str
) -> pl.DataFrame:
    """With these `columns` of their two chosen calls, `from_` and `to_`, and with `has_shrunk`.

    A turn has shrunk if it became short enough for the vehicle to wait on its platform.
    """
    call, onward_call = ["train", "sequence"], ["other_train", "other_sequence"]
    feeders = calls.select(*call, pl.col("departure_ms", *columns).name.prefix("from_"))
    onward = calls.select(*call, pl.col("arrival_ms", *columns).name.prefix("to_"))
    max_turn_ms = to_ms(parse_duration(settings["max_turn"]))
    planned_ms = pl.col("departure_ms") - pl.col("arrival_ms")
    chosen_ms = pl.col("to_arrival_ms") - pl.col("from_departure_ms")
    return (
        links.filter(pl.col("kind") != COUPLED, offset_ms=0)
        .join(feeders, on=call, maintain_order="left")
        .join(onward, left_on=onward_call, right_on=call, maintain_order="left")
        .with_columns(has_shrunk=(max_turn_ms < planned_ms) & (chosen_ms <= max_turn_ms))
    )


def shrunk_turns(tables: Tables, chosen: shapes.Assignments, settings: dict[str, Any]) -> list[str]:
    calls = Journeys.of(tables, chosen).calls()
    links = timed_links(tables.optional("links"), calls, settings)
    turns = links.filter("has_shrunk", pl.col("kind") != CONNECTION)
    if turns.is_empty():
        return []
    return [
        f"{counted(len(turns), 'turn')} became shorter than "
        "--max-turn, so a run of this feed keeps the vehicle on its platform, after "
        f"{first_few(turns['train'].sort())}."
    ]
