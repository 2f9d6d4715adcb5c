"""railML 2.x timetables."""

import re
from collections import Counter
from collections.abc import Iterator
from datetime import date, timedelta
from pathlib import Path

import polars as pl

from railcliques.transforms.batch import Remarks
from railcliques.transforms.durations import DAY_MS
from railcliques.transforms.errors import InputError
from railcliques.transforms.readers.archives import Member, members
from railcliques.transforms.readers.format import Export, Format
from railcliques.transforms.readers.railml.calendar import OperatingPeriod
from railcliques.transforms.readers.railml.document import Document, Point, Train, read_document
from railcliques.transforms.readers.text import glimpse
from railcliques.transforms.settings import Settings
from railcliques.transforms.timetable.schedule import (
    CALL_SETTINGS,
    RUNS,
    TRIP_CALLS,
    Schedule,
    days_around,
    past_midnight,
)

_LONGEST_RUN_MS = 4 * DAY_MS - 1
_Way = tuple[tuple[str, int], ...]
"""The parts that a train runs as on one day, each with how many days its times move."""


def is_railml(path: Path) -> bool:
    return path.is_file() and bool(_documents(path))


def time_zone(export: Export, settings: Settings) -> str | None:
    """The format names no zone. Reading the whole file twice would be slow, so this searches it."""
    tail = b""
    for block in _member(export).blocks(settings.max_unpacked):
        if b"operatingPeriodRef" in tail + block.replace(b"\0", b""):  # also in UTF-16
            return settings.time_zone or "UTC"
        tail = block[-64:].replace(b"\0", b"")
    return None


def read(export: Export, settings: Settings, _batch_rows: int) -> Schedule:
    member = _member(export)
    document = read_document(member, settings)
    trains = _physical_trains(document, member)
    is_dated = settings.date is not None or any(part.period for part in document.parts.values())
    days: list[date | None] = [*days_around(settings, _LONGEST_RUN_MS)] if is_dated else [None]
    numbers = Counter(train.number for train in trains)

    runs, points = [], {}
    for train in trains:
        name = train.number if train.number and numbers[train.number] == 1 else train.id
        for day in days:
            for stretch, way in enumerate(_ways(document, train, day)):
                trip = " + ".join(f"{part}{f' (day {later})' * bool(later)}" for part, later in way)
                runs.append((trip, name + f" ({stretch + 1})" * bool(stretch), day, 0, None))
                if trip not in points:
                    points[trip] = _points(document, way)

    places = _places(document)
    rows = [
        (trip, number, *places.get(point.ocp, (point.ocp, None)), *point[1:], number)
        for trip, way in points.items()
        for number, point in enumerate(way, 1)
    ]
    spans = [period.span for period in document.periods.values()]
    notes = {
        f"{member}: {document.other_scope_count:,} train parts have no {settings.time_scope} "
        "times, so another scope was read.": document.other_scope_count,
        f"{member} names no zone, so it was read as UTC; see --time-zone.": is_dated
        and not settings.time_zone,
        f"{member} has no calendar, so every train runs each day.": is_dated and not spans,
    }
    cancelled = {
        "cancelled train parts": sum(part.is_cancelled for part in document.parts.values()),
        "cancelled trains": sum(train.is_cancelled for train in document.trains),
    }
    return Schedule(
        str(member),
        (settings.time_zone or "UTC") if is_dated else None,
        "at midnight UTC" if True in document.has_offset else "by the first call's clock",
        (min(first for first, _ in spans), max(last for _, last in spans)) if spans else None,
        past_midnight(pl.DataFrame(rows, TRIP_CALLS, orient="row")),
        pl.DataFrame(runs, RUNS, orient="row"),
        remarks=Remarks([note for note, applies in notes.items() if applies], [], cancelled),
    )


def _documents(path: Path) -> list[Member]:
    def is_document(member: Member) -> bool:
        is_named = member.name.endswith((".railml", ".xml")) and member.entry is None
        return (
            is_named
            or re.search(r"<(\w+:)?railml[\s>]", glimpse(member), re.IGNORECASE) is not None
        )

    return [
        member
        for member in members(path)
        if not member.name.endswith((".csv", ".tsv")) and is_document(member)
    ]


def _member(export: Export) -> Member:
    found = _documents(export[0]) or members(export[0])
    if len(found) != 1:
        raise InputError(f"{export[0]}: holds {len(found)} files, not one. Unpack it first.")
    return found[0]


def _physical_trains(document: Document, member: Member) -> list[Train]:
    """Operational trains are what moves. Parts that none of them claims still run."""
    if not document.parts:
        raise InputError(f"{member}: holds no <trainPart>. Export the timetable too.")
    parts_named = {p for train in document.trains for parts in train.sequences for p in parts}
    periods_named = {part.period for part in document.parts.values() if part.period}
    if unknown := (parts_named - document.parts.keys()) | (periods_named - document.periods.keys()):
        raise InputError(f"{member}: {min(unknown)!r} is referred to but not defined. Add it.")
    trains, claimed = [], set[str]()
    for train in sorted(document.trains, key=lambda train: not train.is_operational):
        own = {part for parts in train.sequences for part in parts}
        if train.is_operational or not own & claimed:
            trains.append(train)
            claimed |= own
    loose = [
        Train(i, part.number, True, [[i]]) for i, part in document.parts.items() if i not in claimed
    ]
    return [train for train in trains + loose if not train.is_cancelled]


def _ways(document: Document, train: Train, day: date | None) -> Iterator[_Way]:
    """Of the parts that run coupled, the first that runs that day stands for the train.

    A stretch on which none runs cuts the train in two.
    """
    way: list[tuple[str, int]] = []
    days_on, reached_ms = 0, None
    for coupled in filter(None, train.sequences):
        first_ms, last_ms = _extent_ms(document, coupled[0])
        # A train split at midnight goes on under an operating period shifted by a day.
        if reached_ms is not None and first_ms + days_on * DAY_MS < reached_ms - DAY_MS // 2:
            days_on += 1
        reached_ms = last_ms + days_on * DAY_MS
        running = (
            part
            for part in coupled
            if not document.parts[part].is_cancelled
            and (day is None or _period(document, part).runs_on(day + timedelta(days_on)))
        )
        if part := next(running, None):
            way.append((part, days_on + _period(document, part).day_offset))
        elif way:
            yield tuple(way)
            way = []
    if way:
        yield tuple(way)


def _period(document: Document, part: str) -> OperatingPeriod:
    reference = document.parts[part].period
    return document.periods[reference] if reference else OperatingPeriod()


def _extent_ms(document: Document, part: str) -> tuple[int, int]:
    points, offset_ms = document.parts[part].points, _period(document, part).day_offset * DAY_MS
    times = [t for point in points for t in (point.arrival_ms, point.departure_ms) if t is not None]
    return times[0] + offset_ms, max(times) + offset_ms


def _points(document: Document, way: _Way) -> list[Point]:
    points: list[Point] = []
    for part, days_later in way:
        for index, point in enumerate(document.parts[part].points):
            arrival, departure = (
                None if time is None else time + days_later * DAY_MS
                for time in (point.arrival_ms, point.departure_ms)
            )
            here = point._replace(arrival_ms=arrival, departure_ms=departure)
            if (
                index == 0 and points and points[-1].ocp == point.ocp
            ):  # one stay ends and begins parts
                came = points.pop()
                times = [
                    t
                    for t in (came.arrival_ms, came.departure_ms, arrival, departure)
                    if t is not None
                ]
                here = here._replace(
                    arrival_ms=times[0] if times else None,
                    departure_ms=times[-1] if times else None,
                    track=here.track or came.track,
                )
            points.append(here)
    return points


def _places(document: Document) -> dict[str, tuple[str, str | None]]:
    """An operation control point goes by its code where that is unique, else by its id."""
    uses = Counter(code for code, _ in document.ocps.values())
    return {
        i: (code if code and uses[code] == 1 else i, name)
        for i, (code, name) in document.ocps.items()
    }


FORMAT = Format(
    "railml",
    "allow",
    is_railml,
    read,
    (*CALL_SETTINGS, "time_scope"),
    time_zone=time_zone,
)
