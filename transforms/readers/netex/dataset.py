"""What the files of a NeTEx export hold, by id."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import Generic, NamedTuple, TypeVar

from railcliques.transforms.readers.netex import calendar, journeys, ties
from railcliques.transforms.readers.netex.calendar import Assignment, Conditions
from railcliques.transforms.readers.netex.nodes import Node

_Value = TypeVar("_Value")


class Spot(NamedTuple):
    """Where an element stands."""

    file: str
    row: int | None
    tag: str
    id: str


class FaultError(Exception):
    """An element is bad, and spoils the journeys that need it."""

    def __init__(self, spot: Spot, reason: str) -> None:
        remedy = "" if ";" in reason else "; correct it"
        self.fault = (spot.file, spot.row, f"<{spot.tag}>", spot.id, reason + remedy)


class Table(Generic[_Value]):
    """Elements of one kind by id. One that is bad raises when it is asked for."""

    def __init__(self, read: Callable[[Node], _Value]) -> None:
        self._read = read
        self.values: dict[str, _Value] = {}
        self.spots: dict[str, Spot] = {}
        self.errors: dict[str, FaultError] = {}

    def __contains__(self, own_id: object) -> bool:
        return own_id in self.spots

    def take(self, node: Node, spot: Spot, value: _Value | None = None) -> None:
        """Read it, unless its `value` is given. Files may repeat it, as long as they agree."""
        self.spots.setdefault(spot.id, spot)
        try:
            value = self._read(node) if value is None else value
            if self.values.setdefault(spot.id, value) != value:
                raise ValueError("this id stands twice, with other content; remove one")
        except ValueError as error:
            self.errors.setdefault(spot.id, FaultError(spot, str(error)))

    def get(self, own_id: _Value | str, user: Spot) -> _Value:
        """An element that its `user` states in place of an id is its own answer."""
        if not isinstance(own_id, str):
            return own_id
        if own_id in self.errors:
            raise self.errors[own_id].with_traceback(None)
        if own_id not in self.values:
            reason = f"{own_id!r} is referred to but not defined; add it, or the file that holds it"
            raise FaultError(user, reason)
        return self.values[own_id]


class Line(NamedTuple):
    mode: str | None
    code: str | None


class Quay(NamedTuple):
    station: str | None
    code: str | None


class StopAssignment(NamedTuple):
    station: str | None
    quay: str | None


class JourneyQuay(NamedTuple):
    stop: str | None
    quay: str | None
    """Or an assignment to one."""
    conditions: Conditions
    spot: Spot


class Dataset:
    def __init__(self) -> None:
        self.journeys = Table(journeys.Journey)
        self.patterns = Table(journeys.Pattern)
        self.lines: dict[str, Line] = {}
        self.line_of_route: dict[str, str | None] = {}
        self.train_numbers: dict[str, str | None] = {}
        self.demand_types = Table(journeys.timings_of)
        self.links_between: dict[tuple[str | None, str | None], list[str]] = defaultdict(list)
        self.repeats = Table(journeys.Repeats)
        self.timebands = Table(lambda node: node.time_ms("StartTime", ""))

        self.day_types = Table(calendar.DayType)
        self.assignments = defaultdict[str | None, list[tuple[Spot, Assignment | FaultError]]](list)
        """By day type."""
        self.periods = Table(calendar.period_of)
        """Operating days too."""
        self.conditions = Table(calendar.condition_of)
        self.frame_conditions: dict[str, tuple[Conditions, ...]] = {}
        """By journey and day type: those of each frame around it."""
        self.zones: dict[str, Spot] = {}
        """Of the frames around journeys."""

        self.names: dict[str, str | None] = {}
        """Of stop points and stations."""
        self.positions: dict[str, tuple[str | None, str | None]] = {}
        """Latitude and longitude of stations."""
        self.quays: dict[str, Quay] = {}
        self.stop_assignments: dict[str | None, set[StopAssignment]] = defaultdict(set)
        """By stop point, and by their own id."""
        self.journey_quays: dict[str | None, list[JourneyQuay]] = defaultdict(list)
        """By journey, dated or not."""

        self.blocks = Table(ties.Block)
        self.parts = Table(journeys.Part)
        self.parent_of_part: dict[str, str | None] = {}
        self.couples = Table(ties.Couple)
        self.interchanges = Table(ties.Interchange)
        self.stray_errors: list[FaultError] = []
        """Those that no table keeps."""

    def block_members(self) -> dict[str, list[str]]:
        """The journeys that each block names, and those that name it."""
        members = {own_id: [*block.journeys] for own_id, block in self.blocks.values.items()}
        for own_id, journey in self.journeys.values.items():
            if journey.block:
                members.setdefault(journey.block, []).append(own_id)
        return members

    def all_errors(self) -> Iterator[FaultError]:
        yield from self.stray_errors
        for table in vars(self).values():
            if isinstance(table, Table):
                yield from table.errors.values()
        for listed in self.assignments.values():
            yield from (error for _, error in listed if isinstance(error, FaultError))
