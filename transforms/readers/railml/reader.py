"""A railML file as a schedule."""

from collections import Counter
from collections.abc import Collection
from datetime import date
from pathlib import Path

import polars as pl
from railcliques.transforms.core import schemas
from railcliques.transforms.core.durations import DAY_MS
from railcliques.transforms.core.errors import InputError, first_few
from railcliques.transforms.core.messages import naming
from railcliques.transforms.core.remarks import Remarks
from railcliques.transforms.core.schemas import schema_of
from railcliques.transforms.core.settings import Settings
from railcliques.transforms.readers import times, xml
from railcliques.transforms.readers.archives import Member, members, outermost
from railcliques.transforms.readers.format import Export, Format
from railcliques.transforms.readers.railml.document import (
    ROOTS,
    TWICE,
    Document,
    Fault,
    read_document,
)
from railcliques.transforms.readers.railml.parts import OperatingPeriod, Part, Span
from railcliques.transforms.readers.railml.trains import (
    Course,
    Way,
    course_of,
    physical_trains,
    trip_name,
    ways,
)
from railcliques.transforms.readers.railml.workings import PlacedParts, place_parts, read_links
from railcliques.transforms.timetable import schedule
from railcliques.transforms.timetable.batching import in_batches
from railcliques.transforms.timetable.faults import passed_on
from railcliques.transforms.timetable.infrastructure import load_infrastructure
from railcliques.transforms.timetable.schedule import Schedule, days_around

_LONGEST_RUN_MS = 4 * DAY_MS - 1
_CALLS = schema_of(schedule.TRIP_CALLS, row=pl.Int64)


def time_zone(export: Export, settings: Settings) -> str | None:
    """The format names no zone. Reading the whole file twice would be slow, so this searches it."""
    has_calendar = xml.search(_member(export), b"operatingPeriodRef", settings.max_unpacked)
    return (settings.time_zone or "UTC") if has_calendar else None


def read(export: Export, settings: Settings, _batch_rows: int) -> Schedule:
    member = _member(export)
    source, document = str(member), read_document(member, settings)
    _mend_references(document)
    trains = physical_trains(document)
    is_dated = settings.date is not None or any(part.period for part in document.parts.values())
    days: list[date | None] = [*days_around(settings, _LONGEST_RUN_MS)] if is_dated else [None]
    numbers = Counter(train.number for train in trains)

    journeys, courses = [], {}
    roster, unrouted = [], {}
    placed: PlacedParts = {}
    parts_of_trips: set[tuple[str, str]] = set()
    for train in trains:
        number = train.number if train.number and numbers[train.number] == 1 else train.id
        for day in days:
            for count, way in enumerate(ways(document, train, day)):
                trip = trip_name(document, way)
                name = f"{number} ({count + 1})" if count else number
                operator = document.parts[way[0].parts[0]].operator
                labels = train.number, None, None, document.names.get(operator or "") or operator
                utc_offset_ms = _utc_offset_ms(document, way, member)
                journeys.append((trip, name, day, 0, utc_offset_ms, *labels, None, train.number))
                if trip not in courses:
                    courses[trip] = course_of(document, way)
                parts_of_trips |= {(part, trip) for stretch in way for part in stretch.parts}
                placed |= place_parts(document, name, day, way, courses[trip])
        if settings.pin or settings.closures:
            for way in ways(document, train, None):
                roster.append((trip := trip_name(document, way), number, 0, train.number))
                if trip not in courses:
                    unrouted[trip] = course_of(document, way)

    places = _places(document, load_infrastructure(settings).named_places)
    calls = _calls(courses, places)
    backwards = times.backward_times(calls, source, pl.lit(None))
    remarks, scope = Remarks(), settings.time_scope
    remarks.leave_out(sum(p.is_cancelled for p in document.parts.values()), "cancelled train parts")
    remarks.leave_out(sum(train.is_cancelled for train in document.trains), "cancelled trains")
    if count := sum(part.scope not in (scope, None, "") for part in document.parts.values()):
        remarks.notes.append(
            f"{source}: {count:,} train parts have no {scope} times, so another scope was read."
        )
    spans = [period.span for period in document.periods.values()]
    zone = _zone(document, source, settings, remarks) if is_dated else None
    spellings = {has for part in document.parts.values() for has in part.has_offset}
    if not is_dated and len(spellings) > 1:
        raise InputError(
            f"{member}: only some of its times have a UTC offset, and without a calendar they "
            "cannot be compared. " + naming("Write all alike, or pass {date} and {time_zone}.")
        )
    document.unread.warn(remarks)
    if unknown := [f"{ocp!r} (row {row})" for ocp, row in document.unknown_ocps.items()]:
        remarks.warn(
            "doubtful_stations",
            f"{source}: no <ocp> has the id {first_few(unknown)}, so each is a place of its own. "
            "Add it, or correct the ocpRef.",
        )
    if is_dated and not spans:
        remarks.notes.append(f"{source} has no calendar, so every train runs each day.")
    located = [(*places[at], *ocp.position) for at, ocp in document.ocps.items() if ocp.position]
    return Schedule(
        source,
        zone,
        "by the first call's clock",
        _hull(spans),
        in_batches(calls.drop("row"), "trip"),
        pl.DataFrame(journeys, schedule.JOURNEYS, orient="row"),
        read_links(document, placed, settings.period_ms, remarks),
        remarks,
        lines_are_tracks=True,
        faults=pl.concat([_faults(document, parts_of_trips, source), backwards]),
        validity=_hull([timetable.span for timetable in document.timetables.values()]),
        places=pl.DataFrame(located, schemas.PLACES, orient="row"),
        roster=pl.DataFrame(roster, schedule.ROSTER, orient="row"),
        unrouted_calls=_calls(unrouted, places).drop("row"),
    )


def _calls(courses: dict[str, Course], places: dict[str, tuple[str, str | None]]) -> pl.DataFrame:
    rows = [
        (trip, number, *places.get(point.ocp, (point.ocp, None)), *point[1:-1], number, point.row)
        for trip, (points, _) in courses.items()
        for number, point in enumerate(points, 1)
    ]
    return times.past_midnight(pl.DataFrame(rows, _CALLS, orient="row"))


def _zone(document: Document, source: str, settings: Settings, remarks: Remarks) -> str:
    """The user's, or else that of most operation control points."""
    stated = Counter(ocp.zone for ocp in document.ocps.values() if ocp.zone).most_common()
    usual = times.known_zone(stated[0][0]) if stated else None
    zone = settings.time_zone or usual or times.assumed_zone(source, settings, remarks)
    for ocp in document.ocps.values():
        if ocp.zone not in (None, zone):
            document.unread.add("a timezone of an <ocp> that is not the run's", source, ocp.row)
    return zone


def _hull(spans: list[Span]) -> Span | None:
    return (min(first for first, _ in spans), max(last for _, last in spans)) if spans else None


def _utc_offset_ms(document: Document, way: Way, member: Member) -> int | None:
    """Times that state an offset were brought to UTC; the others are on the local clock."""
    parts = [document.parts[stretch.parts[0]] for stretch in way]
    rows = {has: part.row for part in parts for has in part.has_offset}
    if len(rows) > 1:
        raise InputError(
            f"{member}, row {rows[True]}: this train part has times with a UTC offset, but that in "
            f"row {rows[False]}, of the same train, has some without. Write all alike."
        )
    return 0 if True in rows else None


def _faults(document: Document, parts_of_trips: set[tuple[str, str]], source: str) -> pl.DataFrame:
    rows = [
        (spoilt if spoilt in document.parts else None, source, *fault, None, None, None)
        for spoilt, faults in document.faults.items()
        for fault in faults
    ]
    users = pl.DataFrame([*parts_of_trips], {"part": pl.String, "trip": pl.String}, orient="row")
    unknown = [(None, source, *fault, None, fault.value, None) for fault in document.unknown_trains]
    known = passed_on(pl.DataFrame(rows, schedule.FAULTS, orient="row"), users)
    return pl.concat([known, pl.DataFrame(unknown, schedule.FAULTS, orient="row")])


def _documents(path: Path) -> list[Member]:
    def is_document(member: Member) -> bool:
        return xml.root_name(member).lower() in ROOTS or member.name.endswith(".railml")

    return outermost(list(filter(is_document, members(path))))


def _member(export: Export) -> Member:
    found = _documents(export[0]) or members(export[0])
    if len(found) != 1:
        raise InputError(f"{export[0]}: holds {len(found)} files, not one. Unpack it first.")
    return found[0]


def _places(document: Document, declared: Collection[str]) -> dict[str, tuple[str, str | None]]:
    """Each operation control point's place and name.

    It goes by its code, or else by its entry in the register that most of them are in, or else by
    its id: the first of these that is unique. One that the infrastructure file uses comes first.
    """
    registers = Counter(register for ocp in document.ocps.values() for register in ocp.designators)
    ranked = [register for register, _ in registers.most_common()]
    offers = {
        own_id: [*filter(None, [ocp.code, *map(ocp.designators.get, ranked)]), own_id]
        for own_id, ocp in document.ocps.items()
    }
    uses = Counter(name for names in offers.values() for name in {*names})
    codes = Counter(ocp.code for ocp in document.ocps.values())
    places = {}
    for own_id, ocp in document.ocps.items():
        unique = [n for n in offers[own_id] if (codes if n == ocp.code else uses)[n] == 1]
        usual = unique[0] if unique else own_id
        places[own_id] = next((n for n in unique if n in declared), usual), ocp.name
    return places


FORMAT = Format(
    "railml",
    lambda path: bool(_documents(path)),
    read,
    (*schedule.CALL_SETTINGS, "time_scope"),
    time_zone=time_zone,
    telling_names=slice(1, None),
)


def _mend_references(document: Document) -> None:
    """Each reference to nothing is a fault, and then stands for the widest meaning."""
    _mend_periods(document)
    _check_points(document)
    _mend_trains(document)
    _cancel_unclaimed(document)
    _mend_rosters(document)
    _check_connections(document)


def _mend_periods(document: Document) -> None:
    """Also passes an operating period's faults on to its parts."""
    for own_id, part in document.parts.items():
        for period in {part.period, *(dated.period for dated in part.dated_tracks)}:
            if period is not None and period not in document.periods:
                document.faults[period].append(_lost(part.row, "operatingPeriodRef", period))
                document.periods[period] = OperatingPeriod()
            if period not in (None, own_id) and period in document.faults:
                document.faults[own_id] += document.faults[period]


def _check_points(document: Document) -> None:
    """A timetable may come without its infrastructure or a part of it, and then goes by the ids."""
    for own_id, part in document.parts.items() if document.ocps else ():
        for point in part.points:
            if point.ocp not in document.ocps and not part.is_cancelled:
                document.unknown_ocps.setdefault(point.ocp, point.row)
            elif point.ocp != own_id and point.ocp in document.faults:
                document.faults[own_id] += document.faults[point.ocp]


def _cancel_unclaimed(document: Document) -> None:
    """A part that stands only in cancelled sequences must not run as a train of its own."""
    running = {part for train in document.trains for part in train.parts}
    for own_id in document.parts.keys() & document.in_cancelled_sequences - running:
        document.parts[own_id].is_cancelled = True


def _mend_trains(document: Document) -> None:
    uses = Counter(train.id for train in document.trains)
    defined = {*document.parts}
    for train in document.trains:
        named = train.parts
        faults = [_lost(train.row, "trainPartRef", part) for part in sorted(named - defined)]
        if uses[train.id] > 1:
            faults.append(Fault(train.row, "<train>", train.id, TWICE))
        if not faults:
            continue
        if train.is_operational and named and not named & defined:  # it may run on any day
            document.parts[min(named)] = Part()
        for coupled in train.sequences:
            coupled[:] = [part for part in coupled if part in document.parts]
        if train.is_operational and named:
            for part in named & document.parts.keys():
                document.faults[part] += faults
        elif named <= defined or train.is_cancelled:
            document.faults[None] += faults
        else:
            document.unknown_trains += faults


def _mend_rosters(document: Document) -> None:
    for tasks in document.blocks.values():
        for task in tasks:
            if task.part and task.part not in document.parts:
                document.unknown_trains.append(_lost(task.row, "blockPart", task.part))
                task.part, task.is_elsewhere = None, True
    for circulation in list(document.circulations):
        blocks = {circulation.block, circulation.next_block} - document.blocks.keys()
        periods = {circulation.period, circulation.next_period} - document.periods.keys()
        if unknown := sorted(filter(None, blocks | periods)):
            document.unknown_trains.append(_lost(circulation.row, "circulation", unknown[0]))
            document.circulations.remove(circulation)


def _check_connections(document: Document) -> None:
    defined = {*document.parts, *(train.id for train in document.trains)}
    for part in document.parts.values():
        for each in part.connections:
            if each.other not in defined and not part.is_cancelled:
                document.unknown_trains.append(_lost(each.row, "connection", each.other))


def _lost(row: int | None, tag: str, reference: str) -> Fault:
    reason = f"{reference!r} is referred to but not defined; add it"
    return Fault(row, f"<{tag}>", reference, reason)
