"""Stream a railML 2 file, keeping only what its timetable needs."""

from collections import defaultdict
from dataclasses import dataclass, field
from datetime import date
from operator import attrgetter
from typing import NamedTuple, TypeVar

from lxml import etree
from railcliques.transforms.core.errors import InputError
from railcliques.transforms.core.settings import Settings
from railcliques.transforms.readers import xml
from railcliques.transforms.readers.archives import Member
from railcliques.transforms.readers.railml import leftovers, parts
from railcliques.transforms.readers.railml.parts import (
    ALWAYS,
    BadElementError,
    OperatingPeriod,
    Part,
    Span,
    TimetablePeriod,
    is_cancelled,
    span_of,
)
from railcliques.transforms.readers.unread import Unread
from railcliques.transforms.readers.xml import Element, name_of

_KEPT = (
    "ocp", "track", "timetablePeriod", "operatingPeriod", "trainPart", "train", "rostering",
    "railwayUndertaking",
)  # fmt: skip
ROOTS = ("railml", "timetable")
TWICE = "this id stands twice; remove one"
_ON_THE_SPOT = (None, "timetable", "standBy", "preheating", "cleaning", "outOfOrder")
"""Missions without a train part that leave the vehicle where it is."""
_Defined = TypeVar("_Defined")


class Fault(NamedTuple):
    """As in the table `rejected`, with an element for the column and its id for the value."""

    row: int | None
    column: str
    value: str | None
    reason: str

    @classmethod
    def of(cls, element: Element, reason: str) -> "Fault":
        return cls(element.sourceline, f"<{xml.local_name(element)}>", element.get("id"), reason)


class Ocp:
    def __init__(self, element: Element) -> None:
        self.code, name = name_of(element, "code", "abbrevation"), name_of(element, "name")
        # Some exports repeat the code as the name, and spell it out in the description.
        self.name = name_of(element, "description", "name") if name == self.code else name
        entries = ((d.get("register", ""), name_of(d, "entry")) for d in element.iter("designator"))
        self.designators = {register: entry for register, entry in entries if entry}
        self.zone, self.row = name_of(element, "timezone"), element.sourceline
        self.position = _position(next(element.iter("geoCoord"), xml.EMPTY))

    def __eq__(self, other: object) -> bool:
        identity = attrgetter("code", "name", "designators", "zone")
        return isinstance(other, Ocp) and identity(self) == identity(other)


def _position(element: Element) -> tuple[float, float] | None:
    """Latitude and longitude, unless they are in another system than that of GPS."""
    try:
        latitude, longitude, *_ = map(float, element.get("coord", "").split())
    except ValueError:
        return None
    is_gps = element.get("epsgCode", "4326").endswith("4326")
    return (
        (latitude, longitude) if is_gps and abs(latitude) <= 90 and abs(longitude) <= 180 else None
    )


class Train(NamedTuple):
    id: str
    number: str | None
    is_operational: bool
    sequences: list[list[str]]
    """The parts that run coupled, for each stretch of the way."""
    is_cancelled: bool = False
    row: int | None = None

    @property
    def parts(self) -> set[str]:
        return {part for coupled in self.sequences for part in coupled}


class Task:
    def __init__(self, block_part: Element) -> None:
        self.part, self.row = block_part.get("trainPartRef"), block_part.sourceline
        self.is_elsewhere = self.part is None and block_part.get("mission") not in _ON_THE_SPOT
        """It has no train part, and takes the vehicle off its platform."""


class Circulation:
    """The days on which a block is worked, and the block that follows it."""

    def __init__(self, element: Element) -> None:
        self.block, self.next_block = element.attrib["blockRef"], element.get("nextBlockRef")
        self.span, self.period = span_of(element), element.get("operatingPeriodRef")
        self.next_period, self.row = element.get("nextOperatingPeriodRef"), element.sourceline


@dataclass
class Document:
    ocps: dict[str, Ocp] = field(default_factory=dict)
    tracks: dict[str, str] = field(default_factory=dict)
    timetables: dict[str, TimetablePeriod] = field(default_factory=dict)
    periods: dict[str, OperatingPeriod] = field(default_factory=dict)
    parts: dict[str, Part] = field(default_factory=dict)
    trains: list[Train] = field(default_factory=list)
    blocks: dict[str, list[Task]] = field(default_factory=dict)
    circulations: list[Circulation] = field(default_factory=list)
    in_cancelled_sequences: set[str | None] = field(default_factory=set)
    names: dict[str, str | None] = field(default_factory=dict)
    """Of operators."""
    unknown_ocps: dict[str, int | None] = field(default_factory=dict)
    """Each with the first row that refers to it."""
    unread: Unread = field(default_factory=Unread)
    faults: dict[str | None, list[Fault]] = field(default_factory=lambda: defaultdict(list))
    """By the id of the part, period or point that they spoil."""
    unknown_trains: list[Fault] = field(default_factory=list)
    """References to a train, a part or a block that is not defined."""

    def holds(self, period: str | None, day: date | None, span: Span = ALWAYS) -> bool:
        """Whether an operating period has this day within the span. Without dates, all hold."""
        if day is None:
            return True
        return span[0] <= day <= span[1] and (not period or self.periods[period].runs_on(day))


def read_document(member: Member, settings: Settings) -> Document:
    _check_version(member)
    document, seen = Document(), set[tuple[object, object, int]]()
    ledger = leftovers.Ledger(document.unread, str(member), _KEPT)
    for element in xml.elements(member, _KEPT, settings.max_unpacked, ledger.last_look):
        if xml.local_name(element) == "railwayUndertaking":
            document.names[element.get("id", "")] = name_of(element, "name", "code")
            continue
        ledger.settle(element)
        identity = (element.tag, element.get("id"), hash(etree.tostring(element, with_tail=False)))
        for inner in element.iter():
            inner.tag = xml.local_name(inner)
        if identity in seen:
            document.faults[None].append(Fault.of(element, "this element stands twice; remove one"))
            continue
        seen.add(identity)
        try:
            _keep(document, element, settings)
        except (KeyError, ValueError) as cause:
            error = cause if isinstance(cause, BadElementError) else BadElementError(element, cause)
            fault = Fault.of(element, error.reason)._replace(row=error.row)
            if element.tag in ("rostering", "track"):  # their trains run without them
                name = f"a faulty <{element.tag}> ({error.reason})"
                document.unread.add(name, str(member), error.row)
                continue
            for spoilt in _spoilt_by(element) or [None]:
                document.faults[spoilt].append(fault)
    if not document.parts:
        raise InputError(f"{member}: holds no <trainPart>. Export the timetable too.")
    return document


def _check_version(member: Member) -> None:
    if (root := xml.root_of(member)) is None:
        return  # reading it says why
    place = f"{member}, row {root.sourceline}"
    if (name := xml.local_name(root)).lower() not in ROOTS:
        raise InputError(f"{place}: its root is <{name}>, not <railml>. Supply railML 2.x.")
    version = root.get("version") or ("3" if "/schemas/3" in str(root.tag) else "2")
    if not version.startswith("2"):
        raise InputError(f"{place}: railML {version} cannot be read. Export it as railML 2.x.")


def _spoilt_by(element: Element) -> list[str | None]:
    if element.tag == "trainPart":
        return [_part_id(element)]
    if element.tag in ("ocp", "timetablePeriod", "operatingPeriod"):
        return [element.get("id")]
    return [reference.get("ref") for reference in element.iter("trainPartRef")]


def _part_id(element: Element) -> str:
    return element.get("id") or f"row {element.sourceline}"


def _keep(document: Document, element: Element, settings: Settings) -> None:
    if element.tag == "trainPart":
        _keep_part(document, element, settings.time_scope)
        return
    own_id = element.attrib["id"]
    match element.tag:
        case "ocp":
            _define(document.ocps, own_id, Ocp(element))
        case "track":
            _define(document.tracks, own_id, name_of(element, "name", "code") or own_id)
        case "timetablePeriod":
            _define(document.timetables, own_id, TimetablePeriod(element))
        case "operatingPeriod":
            is_second = own_id in document.periods
            document.periods[own_id] = OperatingPeriod()  # with a fault, it may hold on any day
            if is_second:
                raise ValueError(TWICE)
            only = next(iter(document.timetables)) if len(document.timetables) == 1 else None
            reference = element.get("timetablePeriodRef") or only
            if reference and reference in document.faults:
                document.faults[own_id] += document.faults[reference]
                return
            timetable = document.timetables[reference] if reference else None
            period = document.periods[own_id] = OperatingPeriod(element, timetable)
            if period.has_short_mask:
                reason = "its bitMask ends before it does, so later days count as 0; fill it up"
                document.faults[None].append(Fault.of(element, reason))
        case "train":
            sequences = [
                [ref.attrib["ref"] for ref in parts.ordered(sequence, "trainPartRef", "position")]
                for sequence in parts.ordered(element, "trainPartSequence", "sequence")
                if not is_cancelled(sequence)
            ]
            for sequence in filter(is_cancelled, element.iter("trainPartSequence")):
                refs = sequence.iter("trainPartRef")
                document.in_cancelled_sequences.update(ref.get("ref") for ref in refs)
            is_operational = element.get("type") != "commercial"
            number, row = name_of(element, "trainNumber"), element.sourceline
            document.trains.append(
                Train(own_id, number, is_operational, sequences, is_cancelled(element), row)
            )
        case "rostering":
            tasks: dict[str, Task] = {}
            for block_part in element.iter("blockPart"):
                _define(tasks, block_part.attrib["id"], Task(block_part))
            for block in element.iter("block"):
                own_tasks = [
                    tasks[reference.attrib["ref"]]
                    for sequence in parts.ordered(block, "blockPartSequence", "sequence")
                    for reference in sequence.iter("blockPartRef")
                ]
                _define(document.blocks, block.attrib["id"], own_tasks)
            document.circulations += map(Circulation, element.iter("circulation"))


def _define(known: dict[str, _Defined], own_id: str, meaning: _Defined) -> None:
    if known.setdefault(own_id, meaning) != meaning:
        raise ValueError(TWICE)


def _keep_part(document: Document, element: Element, scope: str) -> None:
    part = Part(element)
    if (first := document.parts.setdefault(_part_id(element), part)) is not part:
        first.period = first.period if first.period == part.period else None
        first.is_cancelled &= part.is_cancelled
        raise ValueError(TWICE)
    try:
        parts.fill_part(part, element, document.tracks, scope)
    except (KeyError, ValueError):
        if not part.is_cancelled:  # one that does not run needs no times
            raise
    if not element.get("id"):
        raise KeyError("id")
