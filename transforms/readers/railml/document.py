"""Stream a railML 2 file, keeping only what its timetable needs.

A reference to nothing is a fault, and then stands for the widest meaning.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

from lxml import etree
from railcliques.transforms.core.errors import InputError
from railcliques.transforms.core.settings import Settings
from railcliques.transforms.readers import xml
from railcliques.transforms.readers.archives import Member
from railcliques.transforms.readers.railml.leftovers import KEPT, Leftover, inside, outside
from railcliques.transforms.readers.railml.parts import BadPointError, Part, is_cancelled, ordered
from railcliques.transforms.readers.railml.periods import EVERY_DAY, Period, Periods, Span, span_of
from railcliques.transforms.readers.unread import Unread
from railcliques.transforms.readers.xml import EMPTY, Element, FaultError, name_of

_TWICE = "this id stands twice; remove one"
_REPEATED = "this element stands twice; remove one"
_ON_THE_SPOT = (None, "timetable", "standBy", "preheating", "cleaning", "outOfOrder")
"""Missions without a train part that leave the vehicle where it is."""
_Defined = TypeVar("_Defined")


class Train(NamedTuple):
    id: str
    number: str | None
    sequences: list[list[Part]]
    """The parts that run coupled, for each stretch of the way."""
    is_operational: bool = True
    is_cancelled: bool = False

    @property
    def parts(self) -> list[Part]:
        return [part for coupled in self.sequences for part in coupled]


Block = list[Part | None]
"""What a vehicle works in turn. None takes it off its platform, without a train part."""


class Circulation(NamedTuple):
    """The days on which a block is worked, and the block that follows it."""

    period: Period
    span: Span
    next_block: Block
    next_period: Period


@dataclass(init=False)
class Ocp:
    """An operation control point. Its copies must agree in these:"""

    code: str | None
    name: str | None
    designators: dict[str, str]
    zone: str | None

    def __init__(self, element: Element) -> None:
        self.code, name = name_of(element, "code", "abbrevation"), name_of(element, "name")
        # Some exports repeat the code as the name, and spell it out in the description.
        self.name = name_of(element, "description", "name") if name == self.code else name
        entries = ((d.get("register", ""), name_of(d, "entry")) for d in element.iter("designator"))
        self.designators = {register: entry for register, entry in entries if entry}
        self.zone, self.row = name_of(element, "timezone"), element.sourceline
        self.position: tuple[float, float] | None = None
        """Latitude and longitude, unless they are in another system than that of GPS."""
        at = next(element.iter("geoCoord"), EMPTY)
        is_gps = at.get("epsgCode", "4326").endswith("4326")
        with suppress(ValueError):
            north, east, *_ = map(float, at.get("coord", "").split())
            if is_gps and abs(north) <= 90 and abs(east) <= 180:
                self.position = north, east


class Document:
    def __init__(self, member: Member, settings: Settings) -> None:
        self.source, self.unread = str(member), Unread()
        self.ocps: dict[str, Ocp] = {}
        self.tracks: dict[str, str] = {}
        self.operators: dict[str | None, str | None] = {}
        self.timetables: dict[str, Period] = {}
        self.periods: Periods = {}
        self.parts: dict[str, Part] = {}
        self.trains: list[Train] = []
        self.blocks: dict[str, Block] = {}
        self.circulations: dict[str, list[Circulation]] = defaultdict(list)
        """By block."""
        self.faults: dict[str | None, list[FaultError]] = defaultdict(list)
        """By the id of the element that has them. A part lists those that spoil it."""
        self.unknown_trains: list[FaultError] = []
        """References to a train, a part or a block that is not defined."""
        self.unknown_ocps: dict[str, int | None] = {}
        """Each with the first row that refers to it."""

        waiting: dict[object, list[Element]] = {"train": [], "rostering": []}  # they need all parts
        for element in self._distinct_elements(member, settings):
            if element.tag in waiting:
                waiting[element.tag].append(element)
                continue
            with self._blaming(element):
                self._keep(element, settings.time_scope)
        if not self.parts:
            raise InputError(f"{member}: holds no <trainPart>. Export the timetable too.")
        self._keep_trains(waiting["train"])
        self._keep_rosters(waiting["rostering"])
        known = self.parts.keys() | {train.id for train in self.trains}
        for part in self.parts.values():
            self._check_references(part, known)

    def _distinct_elements(self, member: Member, settings: Settings) -> Iterator[Element]:
        """Without their namespace."""
        seen, limit = set[object](), settings.max_unpacked
        for element in xml.elements(member, KEPT, limit, lambda e: self._pass_over(outside(e))):
            if xml.local_name(element) == "railwayUndertaking":
                self.operators[element.get("id", "")] = name_of(element, "name", "code")
                continue
            self._pass_over(inside(element))
            identity = element.get("id"), hash(etree.tostring(element, with_tail=False))
            for inner in element.iter():
                inner.tag = xml.local_name(inner)
            if identity in seen:
                self.faults[None].append(self._fault(element, _REPEATED))
            else:
                seen.add(identity)
                yield element

    def _pass_over(self, found: Iterable[Leftover]) -> None:
        for name, element in found:
            self.unread.add(name, self.source, element.sourceline)

    def _fault(self, element: Element, reason: str, row: int | None = None) -> FaultError:
        row = row or element.sourceline
        return FaultError(self.source, row, str(element.tag), element.get("id"), reason)

    def _lost(self, row: int | None, tag: str, reference: str) -> FaultError:
        reason = f"{reference!r} is referred to but not defined; add it"
        return FaultError(self.source, row, tag, reference, reason)

    @contextmanager
    def _blaming(self, element: Element) -> Iterator[None]:
        """Lays a fault in reading the element to what it spoils."""
        try:
            yield
        except (KeyError, ValueError) as error:
            cause, row = error.args if isinstance(error, BadPointError) else (error, None)
            reason = f"{cause} is missing or unknown" if isinstance(cause, KeyError) else str(cause)
            fault = self._fault(element, reason, row)
            if element.tag in ("rostering", "track"):  # their trains run without them
                self._pass_over([(f"a faulty <{element.tag}> ({fault.reason})", element)])
                return
            self.faults[element.get("id")].append(fault)
            named = [reference.get("ref", "") for reference in element.iter("trainPartRef")]
            for own_id in [_id_of(element)] if element.tag == "trainPart" else named:
                if own_id in self.parts:
                    self.parts[own_id].faults.append(fault)

    def _keep(self, element: Element, scope: str) -> None:
        if element.tag == "trainPart":
            self._keep_part(element, scope)
        own_id = element.attrib["id"]
        match element.tag:
            case "ocp":
                _define(self.ocps, own_id, Ocp(element))
            case "track":
                _define(self.tracks, own_id, name_of(element, "name", "code") or own_id)
            case "timetablePeriod":
                _define(self.timetables, own_id, Period(element))
            case "operatingPeriod":
                self._keep_period(own_id, element)

    def _keep_part(self, element: Element, scope: str) -> None:
        part = Part(_id_of(element), self.periods, element)
        if (first := self.parts.setdefault(part.id, part)) is not part:
            first.period_id = first.period_id if first.period_id == part.period_id else None
            first.is_cancelled &= part.is_cancelled
            raise ValueError(_TWICE)
        try:
            part.read(element, self.tracks, scope)
        except (KeyError, ValueError):
            if not part.is_cancelled:  # one that does not run needs no times
                raise

    def _keep_period(self, own_id: str, element: Element) -> None:
        is_second = own_id in self.periods
        self.periods[own_id] = EVERY_DAY  # with a fault, it may hold on any day
        if is_second:
            raise ValueError(_TWICE)
        only = next(iter(self.timetables)) if len(self.timetables) == 1 else None
        reference = element.get("timetablePeriodRef") or only
        if reference and reference in self.faults:
            self.faults[own_id] += self.faults[reference]
            return
        timetable = self.timetables[reference] if reference else None
        period = self.periods[own_id] = Period(element, timetable)
        if period.has_short_mask:
            reason = "its bitMask ends before it does, so later days count as 0; fill it up"
            self.faults[None].append(self._fault(element, reason))

    def _keep_trains(self, elements: list[Element]) -> None:
        uses, defined = Counter(element.get("id") for element in elements), {*self.parts}
        for element in elements:
            with self._blaming(element):
                self.trains.append(self._train(element, uses[element.attrib["id"]], defined))
        # A part that stands only in cancelled sequences must not run as a train of its own.
        cancelled = (s for e in elements for s in e.iter("trainPartSequence") if is_cancelled(s))
        named = {ref.get("ref", "") for each in cancelled for ref in each.iter("trainPartRef")}
        claimed = {part.id for train in self.trains for part in train.parts}
        for own_id in (named & defined) - claimed:
            self.parts[own_id].is_cancelled = True

    def _train(self, element: Element, uses: int, defined: set[str]) -> Train:
        sequences = [
            [ref.attrib["ref"] for ref in ordered(sequence, "trainPartRef", "position")]
            for sequence in ordered(element, "trainPartSequence", "sequence")
            if not is_cancelled(sequence)
        ]
        named, is_operational = set[str]().union(*sequences), element.get("type") != "commercial"
        faults = [self._lost(element.sourceline, "trainPartRef", ref) for ref in named - defined]
        if uses > 1:
            faults.append(self._fault(element, _TWICE))
        self.faults[None] += faults
        if is_operational and named:
            if not named & defined:  # it may run on any day
                self.parts.setdefault(min(named), Part(min(named), self.periods))
            for own_id in named & self.parts.keys():
                self.parts[own_id].faults += faults
        elif not (named <= defined or is_cancelled(element)):
            self.unknown_trains += faults
        parts = [[self.parts[ref] for ref in refs if ref in self.parts] for refs in sequences]
        number = name_of(element, "trainNumber")
        return Train(element.attrib["id"], number, parts, is_operational, is_cancelled(element))

    def _keep_rosters(self, rosters: list[Element]) -> None:
        """A circulation may lead to a block of a later roster."""
        sound = []
        for roster in rosters:
            with self._blaming(roster):
                tasks: dict[str, Element] = {}
                for task in roster.iter("blockPart"):
                    _define(tasks, task.attrib["id"], task)
                for block in roster.iter("block"):
                    _define(self.blocks, block.attrib["id"], [*self._worked_in(block, tasks)])
                sound.append(roster)
        for roster in sound:
            with self._blaming(roster):
                for circulation in roster.iter("circulation"):
                    self._keep_circulation(circulation)

    def _worked_in(self, block: Element, tasks: dict[str, Element]) -> Iterator[Part | None]:
        for sequence in ordered(block, "blockPartSequence", "sequence"):
            for task in (tasks[each.attrib["ref"]] for each in sequence.iter("blockPartRef")):
                part = task.get("trainPartRef", "")
                if part and part not in self.parts:
                    self.unknown_trains.append(self._lost(task.sourceline, "blockPart", part))
                if part or task.get("mission") not in _ON_THE_SPOT:
                    yield self.parts.get(part)

    def _keep_circulation(self, element: Element) -> None:
        block, next_block = element.attrib["blockRef"], element.get("nextBlockRef", "")
        periods = [*map(element.get, ("operatingPeriodRef", "nextOperatingPeriodRef"))]
        lost = ({block, next_block} - self.blocks.keys()) | ({*periods} - self.periods.keys())
        if unknown := min(filter(None, lost), default=None):
            self.unknown_trains.append(self._lost(element.sourceline, "circulation", unknown))
            return
        period, next_period = (self.periods.get(own_id, EVERY_DAY) for own_id in periods)
        following = self.blocks.get(next_block, []), next_period
        self.circulations[block].append(Circulation(period, span_of(element), *following))

    def _check_references(self, part: Part, known: set[str]) -> None:
        """The faults of what a part refers to become its own."""
        periods = {part.period_id, *(period for _, period, _ in part.dated_tracks)}
        for period in filter(None, periods):
            if period not in self.periods:
                self.faults[period].append(self._lost(part.row, "operatingPeriodRef", period))
                self.periods[period] = EVERY_DAY
        for own_id in {*periods, *(point.ocp for point in part.points)} - {None}:
            part.faults += self.faults.get(own_id, ())
        if part.is_cancelled:
            return
        # A timetable may come without its infrastructure or a part of it, and then goes by the ids.
        for point in part.points:
            if self.ocps and point.ocp not in self.ocps:
                self.unknown_ocps.setdefault(point.ocp, point.row)
        for each in part.connections:
            if each.other not in known:
                self.unknown_trains.append(self._lost(each.row, "connection", each.other))


def _id_of(element: Element) -> str:
    return element.get("id") or f"row {element.sourceline}"


def _define(known: dict[str, _Defined], own_id: str, meaning: _Defined) -> None:
    if known.setdefault(own_id, meaning) != meaning:
        raise ValueError(_TWICE)
