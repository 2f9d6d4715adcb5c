"""A feed with the changes of a selection, and nothing else changed."""

from collections import defaultdict
from collections.abc import Iterator
from datetime import date
from itertools import groupby

import polars as pl
from railcliques.transforms.core import shapes
from railcliques.transforms.core.clock import Clock
from railcliques.transforms.core.errors import counted, first_few
from railcliques.transforms.core.tables import Tables
from railcliques.transforms.readers.gtfs.calendar import ADDED, REMOVED
from railcliques.transforms.readers.gtfs.calls import LINE_COLUMN, OVERRIDES_FILE
from railcliques.transforms.readers.gtfs.trips import STAND_INS_FILE
from railcliques.transforms.results.journeys import Journeys
from railcliques.transforms.results.writers.gtfs.changes import (
    TIMES,
    Changes,
    day_start_ms,
    find_changes,
    keep_vehicles_together,
    mend_blocks,
)
from railcliques.transforms.results.writers.gtfs.heirs import Platforms, inherit
from railcliques.transforms.results.writers.gtfs.source import Row, Source
from railcliques.transforms.results.writers.gtfs.transfers import copy_transfers

_NOBODY = "1"
_CALENDARS = ("calendar.txt", "calendar_dates.txt")
_NAMING_CALLS = (
    (OVERRIDES_FILE, "trip_id", "stop_sequence"),
    ("translations.txt", "record_id", "record_sub_id"),
)
_CLOCKS = ("arrival_time", "departure_time")


def amend(source: Source, tables: Tables, chosen: shapes.Assignments) -> list[str]:
    """Changes the source's sheets, and returns what the feed cannot say."""
    trains = tables["calls"].select("train").unique().join(source.journeys, on="train", how="semi")
    dropped = trains.join(chosen, on="train", how="anti")["train"]
    moved = _moved_calls(tables, chosen.join(trains, on="train", how="semi"))
    changes = find_changes(source, moved, dropped, tables.clock)
    mend_blocks(source, changes)
    keep_vehicles_together(source, changes)
    platforms = Platforms(source)
    services = _day_services(source, changes)
    _copy_trips(source, changes, services)
    _copy_calls(source, changes, platforms, services, tables.clock)
    _copy_frequencies(source, changes)
    warnings = copy_transfers(source, changes)
    _add_lacking_columns(source)
    copies_of = changes.copies_by_trip()
    inherit(source, "trip_id", {trip: [c.id for c in own] for trip, own in copies_of.items()})
    inherit(source, "stop_id", platforms.heirs)
    _renumber(source, changes)
    # Inferred passing times follow from all trips' running times, so copies must not count again.
    if len(tables.optional("passes")):
        stand_ins = (Row(trip_id=copy.id, planned_trip_id=copy.of.trip) for copy in changes.copies)
        source.sheet(STAND_INS_FILE).add(*stand_ins)

    if early := [copy.id for copy in changes.copies if copy.days_early]:
        warnings.append(
            f"GTFS has no times before a day's start, so these trips belong to the service day "
            f"before their own, where a run of the feed finds them: {first_few(early)}."
        )
    if platforms.added:
        warnings.append(
            f"The feed had no stop for {counted(len(platforms.added), 'platform')}. Each was added "
            f"with all that the feed says of the one left: {first_few(platforms.added.values())}."
        )
    if platforms.unplaced:
        warnings.append(
            f"The feed had no stop for {first_few(platforms.unplaced)}, on the way of a train with "
            "an extra stop. Each was added at the position of the stop before it."
        )
    has_fraction = pl.any_horizontal(pl.col(TIMES) % 1000 != 0)
    if len(inexact := moved.filter(has_fraction, ~pl.col("is_interpolated"))):
        warnings.append(
            f"Times of {counted(inexact['train'].n_unique(), 'train')} were rounded to seconds."
        )
    if tables.period_ms:
        warnings.append(
            "The run has a period, but only the trips and days that it holds were changed."
        )
    return warnings


def _moved_calls(tables: Tables, chosen: shapes.Assignments) -> pl.DataFrame:
    stated = tables["calls"].select("train", "sequence", pl.col(TIMES).name.prefix("planned_"))
    calls = Journeys.of(tables, chosen).timetable()
    calls = calls.join(stated, ["train", "sequence"], "left", maintain_order="left")
    delays = [pl.col(time) - pl.col(f"planned_{time}") for time in TIMES]
    has_new_track = pl.col("track") != pl.col("planned_track")
    is_moved = pl.any_horizontal(*(d != 0 for d in delays), has_new_track).any().over("train")
    is_retimed = pl.max_horizontal(delays).max() != pl.min_horizontal(delays).min()
    return calls.filter(is_moved).with_columns(is_retimed=is_retimed.over("train"))


def _day_services(source: Source, changes: Changes) -> dict[date, str]:
    services = {}
    for day in sorted({copy.day for copy in changes.copies}):
        services[day] = source.new_id(f"only-{day:%Y%m%d}", "service_id", *_CALENDARS)
        source.sheet(_CALENDARS[1]).add(_exception(services[day], day, ADDED))
    return services


def _exception(service: str, day: date, kind: str) -> Row:
    return Row(service_id=service, date=f"{day:%Y%m%d}", exception_type=kind)


def _copy_trips(source: Source, changes: Changes, services: dict[date, str]) -> None:
    """A trip that leaves a day gets a service like its own, without that day."""
    sheet, days_left = source.sheet("trips.txt"), defaultdict[str, list[date]](list)
    for trip, day in sorted(changes.whole):
        days_left[trip].append(day)
    by_trip = sheet.rows_by("trip_id", days_left)
    service_of = dict(source.trips.select("trip_id", "service_id").rows())
    wanted = {(service_of[trip], tuple(days)) for trip, days in days_left.items()}
    used = {service for service, _ in wanted}
    stated = {name: source.sheet(name).rows_by("service_id", used) for name in _CALENDARS}
    reduced = {}
    for service, days in sorted(wanted):
        dates = [f"{day:%Y%m%d}" for day in days]
        wish = f"{service}-not-{'-'.join(dates) if len(dates) < 3 else f'{len(dates)}-days'}"
        own_id = reduced[service, days] = source.new_id(wish, "service_id", *_CALENDARS)
        for name, by_service in stated.items():
            kept = (row for row in by_service[service] if row["date"].replace("-", "") not in dates)
            source.sheet(name).add(*(row.with_cells(service_id=own_id) for row in kept))
        source.sheet(_CALENDARS[1]).add(*(_exception(own_id, day, REMOVED) for day in days))
    for trip, days_gone in days_left.items():
        for row in by_trip[trip]:
            sheet.replace(row, service_id=reduced[service_of[trip], tuple(days_gone)])

    blocks: dict[tuple[str, date, int], str] = {}
    for copy in changes.copies:
        row, stamp = by_trip[copy.of.trip][0], f"{copy.of.day:%Y%m%d}"
        start = "" if copy.start_ms is None else "-" + _clock(copy.start_ms).replace(":", "")
        copy.id = source.new_id(f"{copy.of.trip}-{stamp}{start}", "trip_id", "trips.txt")
        block = "" if start else row["block_id"]  # the runs of a frequency share no vehicle
        if block and (copy.block_part or copy.days_early):
            if (key := (block, copy.of.day, copy.block_part)) not in blocks:
                wish = f"{block}-{stamp}-{copy.block_part + 1}"
                blocks[key] = source.new_id(wish, "block_id", "trips.txt")
            block = blocks[key]
        sheet.add(row.with_cells(trip_id=copy.id, service_id=services[copy.day], block_id=block))


def _copy_calls(
    source: Source, changes: Changes, platforms: Platforms, services: dict[date, str], clock: Clock
) -> None:
    trips = {copy.of.trip for copy in changes.copies}
    sheet, overrides = source.sheet("stop_times.txt"), source.sheet(OVERRIDES_FILE)
    calls, moved = sheet.rows_by("trip_id", trips), overrides.rows_by("trip_id", trips)
    days = sorted({copy.of.day for copy in changes.copies})
    in_force = {*source.calendar.on(days).rows()} if moved else set()
    stated = source.calls.filter(pl.col("trip").is_in(list(trips)))["trip", "sequence", *TIMES]
    planned_ms = {(trip, sequence): times for trip, sequence, *times in stated.rows()}
    for copy in changes.copies:
        later_ms = day_start_ms(clock, copy.of.day) - day_start_ms(clock, copy.day)
        on_new_tracks = set()
        for row in {row["stop_sequence"]: row for row in calls[copy.of.trip]}.values():
            new, sequence = row.with_cells(trip_id=copy.id), _number(row["stop_sequence"])
            if (call := copy.calls.get(sequence)) or later_ms:
                times_ms = [*call[:2]] if call else planned_ms[copy.of.trip, sequence]
                new = _retimed(new, times_ms, later_ms, copy.is_retimed)
            if call and call.new_track:
                new = platforms.moved(new, *call.new_track)
                on_new_tracks.add(row["stop_sequence"])
            copy.stops[sequence] = row["stop_id"], new["stop_id"]
            sheet.add(new)
            for place, passing_ms in copy.passes.get(sequence, ()):
                passing = Row(trip_id=copy.id, stop_id=platforms.for_passing(place, row))
                passing |= {"pickup_type": _NOBODY, "drop_off_type": _NOBODY}
                passing |= {"stop_sequence": row["stop_sequence"], LINE_COLUMN: row[LINE_COLUMN]}
                sheet.add(_retimed(passing, passing_ms, later_ms, fills_blanks=True))
        for row in moved[copy.of.trip]:
            holds = (row["service_id"], copy.of.day) in in_force
            if holds and row["stop_sequence"] not in on_new_tracks:
                overrides.add(row.with_cells(trip_id=copy.id, service_id=services[copy.day]))


def _retimed(row: Row, times_ms: list[int | None], later_ms: int, fills_blanks: bool) -> Row:
    cells = {}
    for column, time_ms in zip(_CLOCKS, times_ms, strict=True):
        if time_ms is not None and (row[column] or fills_blanks):
            cells[column] = _clock(time_ms + later_ms)
    if cells and not any(row[column] for column in _CLOCKS):
        cells["timepoint"] = "0"
    return row.with_cells(**cells)


def _renumber(source: Source, changes: Changes) -> None:
    """A trip with new rows counts its calls anew, in every file that names them."""
    rows_of = {copy.id: list[Row]() for copy in changes.copies if copy.passes}
    for row in source.sheet("stop_times.txt").added:
        rows_of.get(row["trip_id"], []).append(row)
    numbers: dict[tuple[str, int], str] = {}
    for trip, rows in rows_of.items():
        for number, row in enumerate(sorted(rows, key=lambda r: _number(r["stop_sequence"])), 1):
            numbers.setdefault((trip, _number(row["stop_sequence"])), str(number))
            row["stop_sequence"] = str(number)
    for name, trip, call in _NAMING_CALLS:
        for row in source.sheet(name).added:
            row[call] = numbers.get((row[trip], _number(row[call])), row[call])


def _copy_frequencies(source: Source, changes: Changes) -> None:
    """For that day, each span is cut around the runs that moved or were dropped."""
    sheet = source.sheet("frequencies.txt")
    copies = [copy for copy in changes.copies if copy.start_ms is None]
    rows = sheet.rows_by("trip_id", {copy.of.trip for copy in copies})
    stated = source.frequencies["row", "from_ms", "until_ms", "step_ms"]
    spans = stated.rows_by_key("row", unique=True)
    for copy in copies:
        taken = changes.taken_starts.get(copy.of, set())
        for row in rows[copy.of.trip]:
            if row.line in spans:
                sheet.add(*_pieces(row.with_cells(trip_id=copy.id), spans[row.line], taken))
            elif not taken:  # of another mode
                sheet.add(row.with_cells(trip_id=copy.id))


def _pieces(row: Row, span: tuple[int, int, int], taken: set[int]) -> Iterator[Row]:
    from_ms, until_ms, step_ms = span
    starts = range(from_ms, max(until_ms, from_ms + 1), step_ms)
    for is_taken, group in groupby(starts, taken.__contains__):
        if not is_taken:
            run = list(group)
            # With exact times, GTFS wants the end before the next run would start.
            end_ms = until_ms if run[-1] == starts[-1] else run[-1] + max(step_ms - 1000, 1000)
            yield row.with_cells(start_time=_clock(run[0]), end_time=_clock(end_ms))


def _add_lacking_columns(source: Source) -> None:
    """Or else GTFS would call a filled-in time exact, and let passengers on at an extra stop."""
    sheet, is_exact = (
        source.sheet("stop_times.txt"),
        pl.all_horizontal(pl.col(_CLOCKS).is_not_null()),
    )
    for column, usual in {"timepoint": "1", "drop_off_type": "", "pickup_type": ""}.items():
        if column not in sheet.header and any(row[column] for row in sheet.added):
            stated = source.feed.read(sheet.name, [], _CLOCKS).select("row", is_exact)
            sheet.add_column(column, {row: usual * has_times for row, has_times in stated.rows()})
            for row in sheet.added:
                row.setdefault(column, usual * all(row[time] for time in _CLOCKS))


def _number(text: str) -> int:
    return int(text) if text.lstrip("+-").isdecimal() else -1


def _clock(time_ms: int) -> str:
    """Rounding to seconds keeps every margin of whole seconds."""
    return Clock().format((time_ms + 500) // 1000 * 1000)
