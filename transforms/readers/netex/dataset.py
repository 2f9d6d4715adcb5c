"""What the files of a NeTEx export hold, by id."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import cached_property
from itertools import chain
from typing import Generic, TypeVar

from railcliques.transforms.readers.netex import elements
from railcliques.transforms.readers.netex.journeys import Journey
from railcliques.transforms.readers.netex.patterns import Pattern
from railcliques.transforms.readers.netex.records import ABSENT, Note, Record, content

_Record = TypeVar("_Record", bound=Record)
_Value = TypeVar("_Value")
_BY_VERSION = f"{elements.JOURNEYS} {elements.PATTERNS}".split()
TWICE = "this id stands twice, with other content; remove one"


class FaultError(Exception):
    """An element is bad, and spoils the journeys that need it."""

    def __init__(self, record: Record, reason: str, row: int | None = None) -> None:
        remedy = "" if ";" in reason else "; correct it"
        self.fault = record.file, row or record.row, f"<{record.tag}>", record.key, reason + remedy


def undefined(own_id: str, user: Record) -> FaultError:
    reason = f"{own_id!r} is referred to but not defined; add it, or the file that holds it"
    return FaultError(user, reason)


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
        is_at_odds = (
            first is not record and not self._may_differ and content(first) != content(record)
        )
        if record.fault or is_at_odds:
            error = FaultError(record, record.fault or TWICE)
            self.errors.setdefault(record if self._may_differ else record.key, error)

    def of(self, key: str | None) -> list[_Record]:
        """Its copies and versions."""
        return self.copies.get(key or "", [])

    def last(self, key: str | None) -> Record:
        return self.of(key)[-1] if key in self else ABSENT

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
        self.leftovers: dict[tuple[Record, Note], None] = {}
        """Each with the kept element that it lies in."""
        self.needed: set[str] = set()
        """The ids of what rail journeys use, beside those that the tables were asked for."""

    def add(self, record: Record) -> None:
        table = self.tables.get(record.tag)
        if table is not None and record.key:
            table.add(record)
        elif record.fault:
            self.stray_errors.append(FaultError(record, record.fault))
        for note in record.notes:
            self.leftovers[record, note] = None

    def pass_over(self, name: str, record: Record) -> None:
        self.leftovers[record, Note(name, record.row)] = None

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
    def assignments_of(self) -> dict[str | None, list[Record]]:
        """By day type."""
        return grouped((each.DayTypeRef, each) for each in self.assignments)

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
