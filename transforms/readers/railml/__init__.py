"""railML 2.x timetables."""

import re
from collections import Counter
from datetime import date
from pathlib import Path

import polars as pl

from railcliques.transforms.batch import Remarks
from railcliques.transforms.durations import DAY_MS
from railcliques.transforms.errors import InputError
from railcliques.transforms.readers.archives import Member, members
from railcliques.transforms.readers.format import Export, Format
from railcliques.transforms.readers.railml.document import Document, read_document
from railcliques.transforms.readers.railml.links import PlacedParts, place_parts, read_links
from railcliques.transforms.readers.railml.trains import physical_trains, points_of, trip_name, ways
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
    trains = physical_trains(document, member)
    is_dated = settings.date is not None or any(part.period for part in document.parts.values())
    days: list[date | None] = [*days_around(settings, _LONGEST_RUN_MS)] if is_dated else [None]
    numbers = Counter(train.number for train in trains)

    runs, points, on_stretches = [], {}, {}
    placed: PlacedParts = {}
    for train in trains:
        number = train.number if train.number and numbers[train.number] == 1 else train.id
        for day in days:
            for count, way in enumerate(ways(document, train, day)):
                trip, name = trip_name(document, way), number + f" ({count + 1})" * bool(count)
                runs.append((trip, name, day, 0, None))
                if trip not in points:
                    points[trip], on_stretches[trip] = points_of(document, way)
                placed |= place_parts(document, name, day, way, points[trip], on_stretches[trip])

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
    remarks = Remarks([note for note, applies in notes.items() if applies], [], cancelled)
    return Schedule(
        str(member),
        (settings.time_zone or "UTC") if is_dated else None,
        "at midnight UTC" if True in document.has_offset else "by the first call's clock",
        (min(first for first, _ in spans), max(last for _, last in spans)) if spans else None,
        past_midnight(pl.DataFrame(rows, TRIP_CALLS, orient="row")),
        pl.DataFrame(runs, RUNS, orient="row"),
        read_links(document, placed, settings.period_ms, remarks),
        remarks,
        lines_are_tracks=True,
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
