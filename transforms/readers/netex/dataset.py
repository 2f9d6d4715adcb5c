"""What the files of a NeTEx export hold, by id."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Generic, NamedTuple, TypeVar

from railcliques.transforms.readers.netex import calendar, ties
from railcliques.transforms.readers.netex.calendar import Condition, Conditions, Period
from railcliques.transforms.readers.netex.journeys import Journey, Part, Pattern, Repeats, Timings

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

    def __init__(self) -> None:
        self.values: dict[str, _Value] = {}
        self.spots: dict[str, Spot] = {}
        self.errors: dict[str, FaultError] = {}

    def __contains__(self, own_id: object) -> bool:
        return own_id in self.spots

    def keep(self, spot: Spot, read: Callable[[], _Value]) -> None:
        """Files may repeat an element, as long as they agree."""
        self.spots.setdefault(spot.id, spot)
        try:
            value = read()
            if self.values.setdefault(spot.id, value) != value:
                raise ValueError("this id stands twice, with other content; remove one")
        except ValueError as error:
            self.errors.setdefault(spot.id, FaultError(spot, str(error)))

    def get(self, own_id: str, user: Spot) -> _Value:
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


@dataclass
class Dataset:
    journeys: Table[Journey] = field(default_factory=Table)
    patterns: Table[Pattern] = field(default_factory=Table)
    lines: dict[str, Line] = field(default_factory=dict)
    line_of_route: dict[str, str | None] = field(default_factory=dict)
    train_numbers: dict[str, str | None] = field(default_factory=dict)
    demand_types: Table[Timings] = field(default_factory=Table)
    links_between: dict[tuple[str | None, str | None], list[str]] = field(
        default_factory=lambda: defaultdict(list)
    )
    repeats: Table[Repeats] = field(default_factory=Table)
    timebands: Table[int | None] = field(default_factory=Table)

    day_types: Table[calendar.DayType] = field(default_factory=Table)
    assignments: dict[str | None, list[tuple[Spot, calendar.Assignment | FaultError]]] = field(
        default_factory=lambda: defaultdict(list)
    )
    """By day type."""
    periods: Table[Period] = field(default_factory=Table)
    """Operating days too."""
    conditions: Table[Condition] = field(default_factory=Table)
    frame_conditions: dict[str, tuple[Conditions, ...]] = field(default_factory=dict)
    """By journey and day type: those of each frame around it."""
    zones: dict[str, Spot] = field(default_factory=dict)
    """Of the frames around journeys."""

    names: dict[str, str | None] = field(default_factory=dict)
    """Of stop points and stations."""
    positions: dict[str, tuple[str | None, str | None]] = field(default_factory=dict)
    """Latitude and longitude of stations."""
    quays: dict[str, Quay] = field(default_factory=dict)
    stop_assignments: dict[str | None, set[StopAssignment]] = field(
        default_factory=lambda: defaultdict(set)
    )
    """By stop point, and by their own id."""
    journey_quays: dict[str | None, list[JourneyQuay]] = field(
        default_factory=lambda: defaultdict(list)
    )
    """By journey, dated or not."""

    blocks: Table[ties.Block] = field(default_factory=Table)
    parts: Table[Part] = field(default_factory=Table)
    parent_of_part: dict[str, str | None] = field(default_factory=dict)
    couples: Table[ties.Couple] = field(default_factory=Table)
    interchanges: Table[ties.Interchange] = field(default_factory=Table)
    stray_errors: list[FaultError] = field(default_factory=list)

    def all_errors(self) -> Iterator[FaultError]:
        yield from self.stray_errors
        for table in vars(self).values():
            if isinstance(table, Table):
                yield from table.errors.values()
        for listed in self.assignments.values():
            yield from (error for _, error in listed if isinstance(error, FaultError))
