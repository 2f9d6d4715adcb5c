"""What the files of a NeTEx export hold, by id."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import Generic, NamedTuple, TypeVar

from railcliques.transforms.readers.netex import calendar, journeys, patterns
from railcliques.transforms.readers.netex.calendar import Assignment, Conditions, conditions_of
from railcliques.transforms.readers.netex.nodes import Node, Time
from railcliques.transforms.readers.netex.patterns import Mode
from railcliques.transforms.readers.xml import Stated
from railcliques.transforms.timetable.schedule import CONNECTION, SAME_VEHICLE

_Value = TypeVar("_Value")
_REASONS_OF_ONE_VEHICLE = (None, "joining", "splitting")


class Tie(Stated):
    """It holds on some days only, if it has conditions."""

    def __init__(self, node: Node, day_types: tuple[str, ...] = ()) -> None:
        self.day_types, self.conditions = day_types, conditions_of(node)


class Block(Tie):
    def __init__(self, node: Node) -> None:
        super().__init__(node, node.refs("dayTypes"))
        holders = (node, *node.each("coursesOfJourneys"))
        block_parts = [*node.each("blockParts")]
        self.block_parts = [part.element.get("ref") or part.id for part in block_parts]
        """Journey parts may name these, instead of being named by them."""
        self.journeys = [ref for holder in holders for ref in holder.refs("journeys")]
        self.parts = [ref for part in block_parts for ref in part.refs("journeyParts")]


class Couple(Tie):
    def __init__(self, node: Node) -> None:
        super().__init__(node)
        self.parts = list(filter(None, [node.ref("MainPartRef"), *node.refs("journeyParts")]))


class End(Stated):
    def __init__(self, node: Node, side: str) -> None:
        self.journey = node.ref(f"{side}JourneyRef", f"{side}ServiceJourneyRef")
        self.stop = node.ref(f"{side}PointRef", "AtStopPointRef")
        self.point = node.ref(f"{side}PointInJourneyPatternRef")
        self.visit = node.number(f"{side}VisitNumber") or 0
        """Counts the journey's visits to that stop, from 1."""


class Interchange(Tie):
    """Or a journey meeting, where trains join, split or run on under another number."""

    def __init__(self, node: Node) -> None:
        self.tie = None  # where nothing is promised
        runs_on = node.name == "JourneyMeeting" and node.text("Reason") in _REASONS_OF_ONE_VEHICLE
        # Where a train divides, passengers may have to leave their seats for another portion.
        stay_aboard = [node.flag(name, False) for name in ("StaySeated", "ChangeWithinVehicle")]
        promises = node.flag("Guaranteed", False), node.text("ConnectionCertainty") == "guaranteed"
        if runs_on or any(stay_aboard):
            self.tie = SAME_VEHICLE
        elif any(promises):
            self.tie = CONNECTION
        self.feeder, self.distributor = End(node, "From"), End(node, "To")
        self.min_ms = node.length_ms("MinimumTransferTime", "StandardTransferTime") or 0
        super().__init__(node)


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
        self.asked: set[str] = set()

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
        self.asked.add(own_id)
        if own_id in self.errors:
            raise self.errors[own_id].with_traceback(None)
        if own_id not in self.values:
            reason = f"{own_id!r} is referred to but not defined; add it, or the file that holds it"
            raise FaultError(user, reason)
        return self.values[own_id]


class Line(NamedTuple):
    mode: Mode
    code: str | None
    operator: str | None


class Locale(NamedTuple):
    spot: Spot
    zone: str | None
    offsets: tuple[str | None, str | None]
    """Hours ahead of UTC, in winter and in summer."""


class Leftover(NamedTuple):
    """Something that was met and not used."""

    name: str
    spot: Spot
    """Of the kept element around it, but with its own row."""
    conditions: Conditions | None = None
    """If it is a validity, which does no harm on the days on which it holds."""


class Quay(NamedTuple):
    station: str | None
    code: str | None
    validity: tuple[Conditions, ...] = ()
    """Its own, and its station's."""


class StopAssignment(NamedTuple):
    station: str | None
    quay: str | None
    validity: Conditions = ()
    frames: tuple[Conditions, ...] = ()


class JourneyQuay(NamedTuple):
    stop: str | None
    quay: str | None
    """Or an assignment to one."""
    conditions: Conditions
    frames: tuple[Conditions, ...]
    spot: Spot


class Dataset:
    """For `apart`: a list, a set and a `defaultdict` collect; a `dict` has one value by key."""

    def __init__(self) -> None:
        self.journeys = Table(journeys.Journey)
        self.patterns = Table(patterns.Pattern)
        """Timing patterns too."""
        self.pattern_versions: dict[str, str | None] = {}
        """Of the first with each id. Another stands under `versioned`."""
        self.timing_pattern_of_point: dict[str, str] = {}
        self.operators: dict[str, str | None] = {}
        self.lines: dict[str, Line] = {}
        self.line_of_route: dict[str, str | None] = {}
        self.train_numbers: dict[str, str | None] = {}
        self.demand_types = Table(patterns.timings_of)
        self.link_ends: dict[str, str | None] = {}
        self.links_between: dict[tuple[str | None, str | None], list[str]] = defaultdict(list)
        self.repeats = Table(journeys.Repeats)
        self.timebands = Table(_start_of_timeband)

        self.day_types = Table(calendar.DayType)
        self.assignments = defaultdict[str | None, list[tuple[Spot, Assignment | FaultError]]](list)
        """By day type."""
        self.periods = Table(calendar.period_of)
        """Operating days too."""
        self.conditions = Table(_stated_condition)
        self.frame_conditions: dict[str, tuple[Conditions, ...]] = {}
        """By journey and day type: those of each frame around it."""
        self.validity: dict[tuple[str, str], dict[Conditions, Spot]] = defaultdict(dict)
        """Of each version of a line, route, pattern or period, by that word and its id."""
        self.frames_of: dict[str, dict[tuple[Conditions, ...], Spot]] = defaultdict(dict)
        """By the id of a line, route, pattern or tie: those around each copy of it."""
        self.day_starts: dict[int, Spot] = {}
        """The clock times at which day types and operating days say that they begin."""
        self.locale_of_journey: dict[str, Locale] = {}
        self.default_modes: dict[str, str] = {}
        """These two are of the frames around a journey."""

        self.names: dict[str, str | None] = {}
        """Of stop points and stations."""
        self.positions: dict[str, tuple[str | None, str | None]] = {}
        """Latitude and longitude of stations, quays and stop points."""
        self.station_locales: dict[str, Locale] = {}
        self.quays: dict[str, list[Quay]] = defaultdict(list)
        """An export, a register and each version may know a part."""
        self.spots: dict[str, Spot] = {}
        """Of quays, and of the first assignment of each stop point."""
        self.stop_assignments: dict[str | None, set[StopAssignment]] = defaultdict(set)
        """By stop point, and by their own id."""
        self.journey_quays: dict[str | None, list[JourneyQuay]] = defaultdict(list)
        """By journey, dated or not."""

        self.blocks = Table(Block)
        self.parts = Table(journeys.Part)
        self.parent_of_part: dict[str, str | None] = {}
        self.couples = Table(Couple)
        self.interchanges = Table(Interchange)
        self.stray_errors: list[FaultError] = []
        """Those that no table keeps."""
        self.leftovers: dict[Leftover, None] = {}
        self.needed: set[str] = set()
        """The ids of what rail journeys use, beside those that the tables were asked for."""

    def pass_over(self, name: str, spot: Spot, conditions: Conditions | None = None) -> None:
        self.leftovers[Leftover(name, spot, conditions)] = None

    def tables(self) -> list[Table[object]]:
        return [table for table in vars(self).values() if isinstance(table, Table)]

    def pattern_id(self, journey: journeys.Journey) -> str:
        own_id = versioned(journey.pattern or "", journey.pattern_version)
        return own_id if own_id in self.patterns else journey.pattern or ""

    def block_members(self) -> dict[str, list[str]]:
        """The journeys that each block names, and those that name it."""
        members = {own_id: [*block.journeys] for own_id, block in self.blocks.values.items()}
        for own_id, journey in self.journeys.values.items():
            if journey.block:
                members.setdefault(journey.block, []).append(own_id)
        return members

    def all_errors(self) -> Iterator[FaultError]:
        yield from self.stray_errors
        for table in self.tables():
            yield from table.errors.values()
        for listed in self.assignments.values():
            yield from (error for _, error in listed if isinstance(error, FaultError))


def versioned(own_id: str, version: str | None) -> str:
    return f"{own_id}, version {version}"


def _start_of_timeband(node: Node) -> Time:
    return node.time("StartTime") or Time(0)


def _stated_condition(node: Node) -> calendar.Condition:
    if isinstance(condition := calendar.condition_of(node), str):
        raise ValueError("it has both an id and a ref; remove one")
    return condition
