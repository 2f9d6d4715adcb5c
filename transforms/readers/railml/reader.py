"""A railML file as a schedule."""

from collections import Counter
from collections.abc import Collection
from datetime import date
from pathlib import Path

import polars as pl
from railcliques.transforms.core import schemas
from railcliques.transforms.core.clock import Clock
from railcliques.transforms.core.durations import DAY_MS, UNIT_MS
from railcliques.transforms.core.errors import InputError, first_few
from railcliques.transforms.core.remarks import Remarks
from railcliques.transforms.core.schemas import schema_of
from railcliques.transforms.core.settings import Settings
from railcliques.transforms.readers import times, xml
from railcliques.transforms.readers.archives import Member, members, outermost
from railcliques.transforms.readers.format import Export, Format
from railcliques.transforms.readers.railml.document import Document, Ocp
from railcliques.transforms.readers.railml.periods import Period, Span
from railcliques.transforms.readers.railml.trains import (
    Course,
    Way,
    course_of,
    physical_trains,
    ways,
)
from railcliques.transforms.readers.railml.workings import PlacedParts, place_parts, read_links
from railcliques.transforms.timetable import schedule
from railcliques.transforms.timetable.batching import in_batches
from railcliques.transforms.timetable.faults import of_unknown_trains
from railcliques.transforms.timetable.infrastructure import load_infrastructure
from railcliques.transforms.timetable.schedule import Schedule, days_around

_ROOTS = ("railml", "timetable")
_LONGEST_RUN_MS = 4 * DAY_MS - 1
_CALLS = schema_of(schedule.TRIP_CALLS, row=pl.Int64)


def time_zone(export: Export, settings: Settings) -> str | None:
    """The format names no zone. Reading the whole file twice would be slow, so this searches it."""
    has_calendar = xml.search(_member(export), b"operatingPeriodRef", settings.max_unpacked)
    return (settings.time_zone or "UTC") if has_calendar else None


def read(export: Export, settings: Settings, _batch_rows: int) -> Schedule:
    document, remarks = Document(_member(export), settings), Remarks()
    source, trains = document.source, physical_trains(document)
    is_dated = settings.date is not None or any(part.period_id for part in document.parts.values())
    days: list[date | None] = [*days_around(settings, _LONGEST_RUN_MS)] if is_dated else [None]
    numbers = Counter(train.number for train in trains)
    zone, other_zones = _zones(document, settings, is_dated, remarks)

    journeys, courses = [], {}
    roster, unrouted = [], {}
    placed: PlacedParts = {}
    spoilt: set[tuple[str | None, xml.FaultError]] = set()
    for train in trains:
        number = train.number if train.number and numbers[train.number] == 1 else train.id
        for day in days:
            for count, way in enumerate(ways(train, day)):
                first, offset_ms, ahead_ms = way[0].parts[0], _utc_offset_ms(way, source), {}
                if day and zone and other_zones and offset_ms is None:
                    ahead_ms = _ahead_ms(day, first.time_at(0), zone, other_zones)
                trip = " + ".join(stretch.name for stretch in way) + "".join(
                    f" ({other} {ms / UNIT_MS['h']:+g} h)" for other, ms in ahead_ms.items() if ms
                )
                name = f"{number} ({count + 1})" if count else number
                operator = document.operators.get(first.operator or "") or first.operator
                labels = train.number, None, None, operator, None, train.number
                journeys.append((trip, name, day, 0, offset_ms, *labels))
                if trip not in courses:
                    courses[trip] = course_of(way, document.ocps, ahead_ms)
                spoilt.update((trip, f) for each in way for part in each.parts for f in part.faults)
                placed |= place_parts(name, day, way, courses[trip])
        for way in ways(train, None) if settings.names_trains or settings.closures else ():
            trip = " + ".join(stretch.name for stretch in way)
            roster.append((trip, number, 0, train.number))
            if trip not in courses:
                unrouted[trip] = course_of(way, document.ocps, {})

    places = _places(document.ocps, load_infrastructure(settings).named_places)
    calls = _calls(courses, places)
    spoilt.update((None, fault) for faults in document.faults.values() for fault in faults)
    unknown = of_unknown_trains(xml.as_faults((e.id, e) for e in document.unknown_trains))
    backwards = times.backward_times(calls, source, pl.lit(None))
    _remark_on(document, settings.time_scope, is_dated, remarks)
    located = [(*places[at], *ocp.position) for at, ocp in document.ocps.items() if ocp.position]
    return Schedule(
        source,
        zone,
        "by the first call's clock",
        _hull(document.periods.values()),
        in_batches(calls.drop("row"), "trip"),
        pl.DataFrame(journeys, schedule.JOURNEYS, orient="row"),
        read_links(document, placed, settings.period_ms, remarks),
        remarks,
        lines_are_tracks=True,
        faults=pl.concat([xml.as_faults(spoilt), unknown, backwards]),
        validity=_hull(document.timetables.values()),
        places=pl.DataFrame(located, schemas.PLACES, orient="row"),
        roster=pl.DataFrame(roster, schedule.ROSTER, orient="row"),
        unrouted_calls=_calls(unrouted, places).drop("row"),
    )


def _remark_on(document: Document, scope: str, is_dated: bool, remarks: Remarks) -> None:
    source, parts = document.source, document.parts.values()
    remarks.leave_out(sum(part.is_cancelled for part in parts), "cancelled train parts")
    remarks.leave_out(sum(train.is_cancelled for train in document.trains), "cancelled trains")
    if count := sum(part.scope not in (scope, None, "") for part in parts):
        remarks.notes.append(
            f"{source}: {count:,} train parts have no {scope} times, so another scope was read."
        )
    spellings = {has for part in parts for has in part.has_offset}
    if not is_dated and len(spellings) > 1:
        raise InputError(
            f"{source}: only some of its times have a UTC offset, and without a calendar they "
            "cannot be compared. Write all alike, or pass --date and --time-zone.",
            settings=["date", "time_zone"],
        )
    for part in parts:
        for name, row in () if part.is_cancelled else sorted(part.passed_over):
            document.unread.add(name, source, row)
    document.unread.warn(remarks)
    if unknown := [f"{ocp!r} (row {row})" for ocp, row in document.unknown_ocps.items()]:
        remarks.warn(
            "doubtful_stations",
            f"{source}: no <ocp> has the id {first_few(unknown)}, so each is a place of its own. "
            "Add it, or correct the ocpRef.",
        )
    if is_dated and not document.periods:
        remarks.notes.append(f"{source} has no calendar, so every train runs each day.")


def _places(ocps: dict[str, Ocp], declared: Collection[str]) -> dict[str, tuple[str, str | None]]:
    """Each operation control point's place and name.

    It goes by its code, or else by its entry in the register that most of them are in, or else by
    its id: the first of these that is unique. One that the infrastructure file uses comes first.
    """
    registers = Counter(register for ocp in ocps.values() for register in ocp.designators)
    ranked = [register for register, _ in registers.most_common()]
    offers = {
        own_id: [*filter(None, [ocp.code, *map(ocp.designators.get, ranked)]), own_id]
        for own_id, ocp in ocps.items()
    }
    uses = Counter(name for names in offers.values() for name in {*names})
    codes = Counter(ocp.code for ocp in ocps.values())
    places = {}
    for own_id, ocp in ocps.items():
        unique = [n for n in offers[own_id] if (codes if n == ocp.code else uses)[n] == 1]
        usual = unique[0] if unique else own_id
        places[own_id] = next((n for n in unique if n in declared), usual), ocp.name
    return places


def _calls(courses: dict[str, Course], places: dict[str, tuple[str, str | None]]) -> pl.DataFrame:
    rows = [
        (trip, number, *places.get(point.ocp, (point.ocp, None)), *point[1:-1], number, point.row)
        for trip, (points, _) in courses.items()
        for number, point in enumerate(points, 1)
    ]
    calls = times.past_midnight(pl.DataFrame(rows, _CALLS, orient="row"))
    return calls.with_columns(track=schedule.real_track(pl.col("track")))


def _zones(
    document: Document, settings: Settings, is_dated: bool, remarks: Remarks
) -> tuple[str | None, list[str]]:
    """The run's zone, which is the user's or that of most points; and those of other points."""
    stated, source = Counter[str](), document.source
    for ocp in document.ocps.values():
        if ocp.zone and times.known_zone(ocp.zone):
            stated[ocp.zone] += 1
        elif ocp.zone:
            document.unread.add("an unknown timezone of an <ocp>", source, ocp.row)
    if is_dated:
        usual = max(stated, key=stated.__getitem__, default=None)
        zone = settings.time_zone or usual or times.assumed_zone(source, settings, remarks)
        return zone, sorted({*stated} - {zone})
    if len(stated) > 1:
        raise InputError(
            f"{source}: its points lie in the zones {first_few(sorted(stated))}, and without a "
            "calendar their times cannot be compared. Pass --date.",
            settings=["date"],
        )
    return None, []


def _ahead_ms(day: date, start_ms: int, zone: str, others: list[str]) -> dict[str | None, int]:
    """How far the clocks of other zones are ahead when a train starts."""
    own_ms = Clock("epoch", zone).instant_ms(day, start_ms)
    return {other: own_ms - Clock("epoch", other).instant_ms(day, start_ms) for other in others}


def _hull(of: Collection[Period]) -> Span | None:
    return (min(each.span[0] for each in of), max(each.span[1] for each in of)) if of else None


def _utc_offset_ms(way: Way, source: str) -> int | None:
    """Times that state an offset were brought to UTC; the others are on the local clock."""
    rows = {has: stretch.parts[0].row for stretch in way for has in stretch.parts[0].has_offset}
    if len(rows) > 1:
        raise InputError(
            f"{source}, row {rows[True]}: this train part has times with a UTC offset, but that in "
            f"row {rows[False]}, of the same train, has some without. Write all alike."
        )
    return 0 if True in rows else None


def _documents(path: Path) -> list[Member]:
    def is_document(member: Member) -> bool:
        return xml.root_name(member).lower() in _ROOTS or member.name.endswith(".railml")

    return outermost(list(filter(is_document, members(path))))


def _member(export: Export) -> Member:
    found = _documents(export[0]) or members(export[0])
    if len(found) != 1:
        raise InputError(f"{export[0]}: holds {len(found)} files, not one. Unpack it first.")
    if (root := xml.root_of(found[0])) is not None:  # or else reading it says why
        place = f"{found[0]}, row {root.sourceline}"
        if (name := xml.local_name(root)).lower() not in _ROOTS:
            raise InputError(f"{place}: its root is <{name}>, not <railml>. Supply railML 2.x.")
        version = root.get("version") or ("3" if "/schemas/3" in str(root.tag) else "2")
        if not version.startswith("2"):
            raise InputError(f"{place}: railML {version} cannot be read. Export it as railML 2.x.")
    return found[0]


FORMAT = Format(
    "railml",
    lambda path: bool(_documents(path)),
    read,
    (*schedule.CALL_SETTINGS, "time_scope"),
    time_zone=time_zone,
    telling_names=slice(1, None),
)
