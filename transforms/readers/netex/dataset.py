"""What the files of a NeTEx export hold, by id. They are streamed, and only that is kept."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial
from itertools import chain
from typing import Any, Generic, TypeVar

from railcliques.transforms.readers import xml
from railcliques.transforms.readers.archives import Member
from railcliques.transforms.readers.netex import elements, harmless
from railcliques.transforms.readers.netex.apart import done_ahead
from railcliques.transforms.readers.netex.journeys import Journey, Pattern
from railcliques.transforms.readers.netex.records import (
    ABSENT,
    NEVER,
    Frame,
    Note,
    Record,
    content,
    fill,
    is_withdrawn,
)
from railcliques.transforms.readers.xml import Element, FaultError, local_name

_Record = TypeVar("_Record", bound=Record)
_Value = TypeVar("_Value")
_BY_VERSION = f"{elements.JOURNEYS} {elements.PATTERNS}".split()
_HOLDERS = (*elements.JOURNEYS.split(), "StopPlace")
TWICE = "this id stands twice, with other content; remove one"


def fault(record: Record, reason: str, row: int | None = None) -> FaultError:
    return FaultError(record.file, row or record.row, record.tag, record.key, reason)


def undefined(own_id: str, user: Record) -> FaultError:
    reason = f"{own_id!r} is referred to but not defined; add it, or the file that holds it"
    return fault(user, reason)


class Table(Generic[_Record]):
    """The elements of some names, by their keys. One that is bad raises when it is needed."""

    def __init__(self, kind: type[_Record], tags: str, *, may_differ: bool = False) -> None:
        """Files may repeat an element, but unless it `may_differ`, its copies must agree."""
        self.kind, self.tags, self._may_differ = kind, tags.split(), may_differ
        self.values: dict[str, _Record] = {}
        """The first copy that could be read."""
        self.copies: dict[str, list[_Record]] = {}
        self.errors: dict[str | Record, FaultError] = {}
        """By key; by copy, where those may differ."""
        self.asked: set[str] = set()

    def __contains__(self, key: object) -> bool:
        return key in self.copies

    def __iter__(self) -> Iterator[_Record]:
        return chain.from_iterable(self.copies.values())

    def add(self, record: _Record) -> None:
        copies = self.copies.setdefault(record.key, [])
        copies.append(record)
        if copies[0].version != record.version and record.tag in _BY_VERSION:
            record.key = versioned(record.key, record.version)  # each has its own validity
            self.copies.setdefault(record.key, []).append(record)
        first = self.values.setdefault(record.key, record) if record.is_readable else record
        if first is not record and not self._may_differ and content(first) != content(record):
            record.fault = record.fault or TWICE
        if record.fault:
            error = fault(record, record.fault)
            self.errors.setdefault(record if self._may_differ else record.key, error)

    def of(self, key: str | None) -> list[_Record]:
        """Its copies and versions."""
        return self.copies.get(key or "", [])

    def last(self, key: str | None) -> Record:
        return self.of(key)[-1] if key in self else ABSENT

    def lacks(self, named: Iterable[tuple[Record, str | None]]) -> list[tuple[str, FaultError]]:
        """Those of the ids that it has not, each with the fault of the element that names it."""
        return [(key, undefined(key, user)) for user, key in named if key and key not in self]

    def need(self, key: str, user: Record) -> _Record:
        self.asked.add(key)
        if key in self.errors:
            raise self.errors[key].with_traceback(None)
        if key not in self.values:
            raise undefined(key, user)
        return self.values[key]


class Dataset:
    def __init__(self) -> None:
        self.journeys = Table(Journey, elements.JOURNEYS)
        self.patterns = Table(Pattern, elements.PATTERNS)
        self.demand_types = Table(Pattern, "TimeDemandType")
        self.repeats = Table(Record, "HeadwayJourneyGroup RhythmicalJourneyGroup")
        self.timebands = Table(Record, "Timeband")
        self.links = Table(Record, "TimingLink ServiceLink", may_differ=True)
        self.lines = Table(Record, "Line FlexibleLine", may_differ=True)
        self.routes = Table(Record, "Route", may_differ=True)
        self.numbers = Table(Record, "TrainNumber", may_differ=True)
        self.operators = Table(Record, "Operator Authority", may_differ=True)

        self.day_types = Table(Record, "DayType")
        self.assignments = Table(Record, "DayTypeAssignment", may_differ=True)
        self.periods = Table(Record, "OperatingPeriod UicOperatingPeriod OperatingDay")
        self.conditions = Table(Record, elements.CONDITIONS)

        self.places = Table(Record, "ScheduledStopPoint TimingPoint StopPlace", may_differ=True)
        self.quays = Table(Record, "Quay", may_differ=True)
        self.stop_assignments = Table(Record, "PassengerStopAssignment", may_differ=True)
        self.journey_quays = Table(Record, "VehicleJourneyStopAssignment", may_differ=True)

        self.blocks = Table(Record, "Block TrainBlock")
        self.parts = Table(Record, "JourneyPart")
        self.couples = Table(Record, "JourneyPartCouple")
        self.interchanges = Table(Record, "ServiceJourneyInterchange JourneyMeeting")

        self.tables = {tag: table for table in vars(self).values() for tag in table.tags}
        self.stray_errors: list[FaultError] = []
        """Those that no table keeps."""
        self.leftovers: list[tuple[Record, Note]] = []
        """Each with the kept element that it lies in."""
        self.needed: set[str] = set()
        """The ids of what rail journeys use, beside those that the tables were asked for."""

    def add(self, record: Record) -> None:
        table = self.tables.get(record.tag)
        if table is not None and record.key:
            table.add(record)
        elif record.fault:
            self.stray_errors.append(fault(record, record.fault))
        for note in record.notes:
            self.leftovers.append((record, note))

    def pass_over(self, name: str, record: Record) -> None:
        self.leftovers.append((record, Note(name, record.row)))

    def one_each(
        self, what: str, stated: Iterable[tuple[str, _Value, Record]]
    ) -> dict[str, _Value]:
        """By id, the last value that any record states. One that contradicts it is reported."""
        found: dict[str, _Value] = {}
        for own_id, value, record in stated:
            if value and found.get(own_id, value) != value:
                self.pass_over(f"another {what} than this <{record.tag}> gives it", record)
            if value:
                found[own_id] = value
        return found

    def pattern_id(self, journey: Journey) -> str:
        own_id = versioned(journey.JourneyPatternRef, journey.pattern_version)
        return own_id if own_id in self.patterns else journey.JourneyPatternRef or ""

    @cached_property
    def block_members(self) -> dict[str, list[str]]:
        """The journeys that each block names, and those that name it."""
        members = {
            own_id: [name for each in (block, *block.coursesOfJourneys) for name in each.journeys]
            for own_id, block in self.blocks.values.items()
        }
        for own_id, journey in self.journeys.values.items():
            if journey.BlockRef:
                members.setdefault(journey.BlockRef, []).append(own_id)
        return members


def grouped(pairs: Iterable[tuple[str | None, _Value]]) -> dict[str | None, list[_Value]]:
    """The values by their keys. Any other key has none."""
    groups = defaultdict(list)
    for key, value in pairs:
        groups[key].append(value)
    return groups


def versioned(own_id: str, version: str | None) -> str:
    return f"{own_id}, version {version}"


_KINDS = {tag: table.kind for tag, table in Dataset().tables.items()}
_KEPT = {*_KINDS, "FrameDefaults", "DefaultMode", "FromDate", "ToDate"}
_OF_FRAMES = _KEPT - _KINDS.keys() | {*elements.CONDITIONS.split()}


def read_dataset(documents: Sequence[Member], modes: Collection[str], max_unpacked: int) -> Dataset:
    data, read = Dataset(), partial(_read_file, modes, max_unpacked)
    with done_ahead(read, documents) as read_apart:
        for member, records in zip(documents, read_apart, strict=True):
            for record in records or read(member):
                data.add(record)
    return data


def _read_file(modes: Collection[str], max_unpacked: int, member: Member) -> list[Record]:
    """The last record stands for all that lies in no kept element."""
    file, records, outside = str(member), [], list[Note]()
    frames = _Frames({None: Frame([], Record(), Record())})
    unnamed = Counter[int | None]()  # by row

    def last_look(ended: Element) -> None:
        outside.extend(Note(*each) for each in harmless.outside(ended, _KEPT))

    for element in xml.elements(member, _KEPT, max_unpacked, last_look):
        frame, is_for_frame = frames[element.getparent()], local_name(element) in _OF_FRAMES
        record = _for_frame(element, frame) if is_for_frame else _read(element, modes)
        if record is None:
            continue
        record.file, record.frame = file, frame
        if not (record.id or is_for_frame):
            unnamed[record.row] += 1
            number = f", number {unnamed[record.row]}" if unnamed[record.row] > 1 else ""
            record.key = f"{member.name}, row {record.row}{number}"
        records.append(record)
    return [*records, Record(file=file, is_of_a_frame=True, notes=outside)]


def _read(element: Element, modes: Collection[str] = ()) -> Record:
    tag, notes = local_name(element), list[Note]()
    record: Record = _KINDS.get(tag, Record)(is_readable=False)
    try:
        fill(record, element, tag, notes).complete(element, notes)
        # A journey with bad times keeps its days, so that it counts on those alone.
        record.is_readable = True
        if isinstance(record, Journey) and record.mode.vehicle not in (None, *modes):
            notes.clear()
        elif isinstance(record, Journey) and (record.has_times or record.timeDemandTypes):
            record.take_times(fill(Record(), element, "times", notes), notes)
        record.notes = notes or ()
    except ValueError as error:
        record.fault = str(error)
    record.key, record.version = record.id, element.get("version")
    if tag in ("Quay", "JourneyPart", "VehicleJourneyStopAssignment"):
        holders = (each for each in element.iterancestors() if local_name(each) in _HOLDERS)
        record.holder = next((each.get("id", "") for each in holders), None)
    elif tag == "DayTypeAssignment" and (order := element.get("order", "")).isdecimal():
        record.order = int(order)
    return record


class _Frames(dict[Any, Frame]):
    """For any element: the innermost frame that it is, or lies in."""

    def __missing__(self, element: Element) -> Frame:
        frame = self[element.getparent()]
        if _is_a_frame(element):
            own = [NEVER] if is_withdrawn(element) else []
            frame = replace(frame, conditions=[*frame.conditions, own], span=Record())
            frame.is_withdrawn |= bool(own)
            self[element] = frame
        return frame


def _for_frame(element: Element, frame: Frame) -> Record | None:
    """A date, or a condition without an id, inside a kept element is read with that."""
    tag, record = local_name(element), None
    owner = next(e for e in element.iterancestors() if local_name(e) != "validityConditions")
    if tag == "DefaultMode":
        frame.mode = (element.text or "").strip()
    elif tag in ("FromDate", "ToDate"):
        try:
            if local_name(owner) == "ServiceCalendar":
                setattr(frame.span, tag, xml.value_of(tag, element.text or "", xml.parse_date))
        except ValueError as error:
            record = Record(row=element.sourceline, tag=tag, fault=str(error))
    elif tag == "FrameDefaults":
        record = _read(element)
        record.is_of_a_frame, locale = True, record.DefaultLocale or ABSENT
        record.TimeZone = locale.TimeZone
        if locale.TimeZone or (locale.TimeZoneOffset and not frame.defaults.TimeZone):
            frame.defaults = record
    elif _is_a_frame(owner) or element.get("id"):
        record = _read(element)
        record.is_of_a_frame = _is_a_frame(owner)
        if record.is_of_a_frame and record.is_readable:
            frame.conditions[-1].append(record)
        if record.id and record.ref:
            record.fault = "it has both an id and a ref; remove one"
    return record


def _is_a_frame(element: Element) -> bool:
    return local_name(element).endswith(("Frame", "ServiceCalendar"))
