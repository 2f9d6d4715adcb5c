"""NeTEx journeys, as the file states them."""

from dataclasses import dataclass, field
from typing import NamedTuple

from railcliques.transforms.core.durations import DAY_MS
from railcliques.transforms.readers.netex import calendar, patterns
from railcliques.transforms.readers.netex.nodes import Node, Time
from railcliques.transforms.readers.netex.patterns import Mode, mode_of
from railcliques.transforms.readers.xml import EMPTY, Stated

_PATTERN = (
    *(f"{tag}Ref" for tag in patterns.PATTERNS),
    "DatedJourneyPatternRef",
    "JourneyPatternView",
)
_TEMPLATES = ("ServiceJourney", "VehicleJourney", "Journey", "DeadRun", "TemplateServiceJourney")
JOURNEY_REFS = tuple(f"{tag}Ref" for tag in _TEMPLATES)
OPERATOR = ("OperatorRef", "OperatorView", "AuthorityRef")
NOT_RUNNING = ("cancellation", "replaced")
_QUAY = ("QuayRef", "PassengerStopAssignmentRef")
_GROUP = ("JourneyFrequencyGroupRef", "HeadwayJourneyGroupRef", "RhythmicalJourneyGroupRef")
_BLOCK = ("BlockRef", "TrainBlockRef")
_ALTERATION = ("ServiceAlteration", "ServiceAlterationType")
_DAY = ("OperatingDayRef", "UicOperatingPeriodRef", "OperatingPeriodRef")
_INCOMPLETE_FREQUENCY = "a frequency needs its first and last departure and an interval; add them"


class OwnQuay(NamedTuple):
    """Of one journey at one stop."""

    id: str | None
    """Of a quay, or of an assignment to one."""
    name: str | None = None


@dataclass(slots=True)
class Passing:
    """A passing time, which names a point of the pattern, or a call, which names its stop."""

    row: int | None = field(compare=False)  # files may repeat a journey in other rows
    point: str | None
    stop: str | None
    arrival: Time | None
    departure: Time | None
    is_stop: bool = True
    quay: OwnQuay | None = None

    @property
    def leaves(self) -> Time | None:
        return self.departure or self.arrival


class Part(Stated):
    def __init__(self, node: Node) -> None:
        self.id, self.number_ref = node.id, node.ref("TrainNumberRef")
        self.first_stop, self.last_stop = node.ref("FromStopPointRef"), node.ref("ToStopPointRef")
        self.start = node.time("StartTime", "StartTimeDayOffset")
        self.couple, self.main_part = node.ref("JourneyPartCoupleRef"), node.ref("MainPartRef")
        self.block_part = node.ref("BlockPartRef", "TrainBlockPartRef")
        self.parent = node.ref("ParentJourneyRef")


class Repeats(Stated):
    """A frequency group. Without a step, it has the minutes of its timebands in every hour."""

    def __init__(self, node: Node) -> None:
        first = node.time("FirstDepartureTime", "FirstDayOffset")
        last = node.time("LastDepartureTime", "LastDayOffset")
        self.step_ms = node.length_ms("ScheduledHeadwayInterval", "MinimumHeadwayInterval")
        self.timebands, self.journeys = node.refs("timebands"), node.refs("journeys")
        if first is None or last is None or not (self.step_ms or self.timebands):
            raise ValueError(_INCOMPLETE_FREQUENCY)
        self.first, self.last = first, last


@dataclass(init=False)
class Journey:
    """A service journey or dead run, or a dated one with what it adds to its `template`."""

    id: str
    kind: str
    version: str | None
    template: str | None
    block: str | None
    alteration: str | None
    is_withdrawn: bool
    timings: patterns.Timings
    days: calendar.Period | str | None
    """Of a dated journey: its period, or the id of its operating day or period."""
    day_types: tuple[str, ...]
    conditions: calendar.Conditions

    number: str | None
    number_ref: str | None
    mode: Mode
    operator: str | None
    line: str | None
    route: str | None
    pattern: str | None
    pattern_version: str | None

    passings: tuple[Passing, ...]
    departure: Time | None
    day_offset: int
    demand_type: str | None
    parts: tuple[str, ...]
    repeats: tuple[Repeats | str, ...]

    def __init__(self, node: Node, with_times: bool = False) -> None:
        """Without its times, nothing of a journey but its days can be at fault."""
        self.id, self.kind, self.version = node.id, node.name, node.element.get("version")
        self.template = node.ref(*JOURNEY_REFS) if "Dated" in node.name else None
        self.block, self.alteration = node.ref(*_BLOCK), node.text(*_ALTERATION)
        self.days = node.ref(*_DAY)
        self._read_service(node)
        self._read_days(node)
        self._read_times(node, node if with_times else Node(EMPTY))
        self.is_withdrawn = node.is_withdrawn
        if self.is_withdrawn and self.template and self.alteration in NOT_RUNNING:
            self.conditions += (calendar.NEVER,)
        elif self.is_withdrawn:
            self.alteration = "cancellation"  # so that it is counted on its days

    @property
    def is_template(self) -> bool:
        return self.kind.startswith("Template")

    def _read_service(self, node: Node) -> None:
        self.number = node.text("PrivateCode", "PublicCode")
        self.number_ref = next(iter(node.refs("trainNumbers")), None)
        self.mode, self.operator = mode_of(node), node.ref(*OPERATOR)
        self.line, self.route = node.ref(*patterns.LINE), node.ref("RouteRef")
        if self.line is None and (view := node.child("LineView")):  # it describes the line instead
            self.mode = self.mode.on(mode_of(view))
        self.pattern, self.pattern_version = node.ref(*_PATTERN), node.version_of(*_PATTERN)

    def _read_days(self, node: Node) -> None:
        self.day_types, self.conditions = node.refs("dayTypes"), calendar.stated_conditions(node)
        if period := node.child("UicOperatingPeriod", "OperatingPeriod"):
            self.days = calendar.period_of(period)

    def _read_times(self, node: Node, timed: Node) -> None:
        self.passings = _passings(timed)
        self.departure = timed.time("DepartureTime", "DepartureDayOffset")
        self.day_offset = timed.number("DepartureDayOffset") or 0
        types = node.refs("timeDemandTypes")
        self.demand_type = node.ref("TimeDemandTypeRef") or next(iter(types), None)
        if not self.passings and {*types} - {self.demand_type}:
            node.unused.add("timeDemandTypes")
        self.timings = patterns.timings_of(timed)
        self.parts = timed.refs("parts")
        groups = timed.each("frequencyGroups")
        self.repeats = tuple(g.element.get("ref") or Repeats(g) for g in groups)
        if self.is_template and (group := node.ref(*_GROUP)):
            self.repeats = self.repeats or (group,)


def _passings(journey: Node) -> tuple[Passing, ...]:
    """Calls that have times, or else passing times with what calls add to them."""
    if not journey.has_any("datedCalls", "calls", "datedPassingTimes", "passingTimes"):
        return ()
    calls = _first_of(journey, "datedCalls", "calls")
    calls_read = tuple(passing for call in calls for passing in _call(call))
    times = tuple(map(_passing_time, _first_of(journey, "datedPassingTimes", "passingTimes")))
    if not times or any(call.leaves for call in calls_read):
        return calls_read
    if len(times) == len(calls_read):
        for passing, call in zip(times, calls_read, strict=True):
            passing.quay = call.quay
    elif any(call.quay for call in calls_read):
        journey.unused.add("calls")
    return times


def _first_of(journey: Node, dated: str, undated: str) -> list[Node]:
    found = [*journey.each(dated)] or [*journey.each(undated)]
    journey.unused.discard(undated)
    return found


def _passing_time(node: Node) -> Passing:
    aimed = "Aimed" if node.name == "TargetPassingTime" else ""
    arrival, departure = _on_their_days(
        (node.time(f"{aimed}ArrivalTime"), node.number("ArrivalDayOffset")),
        (node.time(f"{aimed}DepartureTime"), node.number("DepartureDayOffset", "DayOffset")),
    )
    if aimed and (passes := node.time("AimedNonstopPassingTime", "PassingDayOffset")):
        arrival, departure = arrival or passes, departure or passes
    times = _with_wait(arrival, departure, node, f"{aimed}WaitingTime")
    return Passing(node.element.sourceline, node.ref(*patterns.IN_PATTERN), None, *times)


def _on_their_days(
    arriving: tuple[Time | None, int | None], leaving: tuple[Time | None, int | None]
) -> tuple[Time | None, Time | None]:
    """Each time comes with its day offset. Where only one is stated, it serves both."""
    (arrival, arrival_days), (departure, departure_days) = arriving, leaving
    if not (arrival_days or departure_days):
        return arrival, departure
    spans_midnight = bool(arrival and departure and arrival.ms - departure.ms > DAY_MS // 2)
    if arrival_days is None:
        arrival_days = (departure_days or 0) - spans_midnight
    elif departure_days is None:
        departure_days = arrival_days + spans_midnight
    return (
        arrival and arrival.later(arrival_days * DAY_MS),
        departure and departure.later((departure_days or 0) * DAY_MS),
    )


def _with_wait(
    arrival: Time | None, departure: Time | None, node: Node | None, name: str
) -> tuple[Time | None, Time | None]:
    """A waiting time stands in for either of the two times."""
    if node is None or name not in node:
        return arrival, departure
    if arrival and departure:
        node.unused.discard(name)
    elif arrival:
        departure = arrival.later(node.length_ms(name) or 0)
    elif departure:
        arrival = departure.later(-(node.length_ms(name) or 0))
    return arrival, departure


def _call(node: Node) -> list[Passing]:
    """A train that leaves from another quay than it came to has a call at each."""
    sides = arriving, leaving = node.child("Arrival"), node.child("Departure")
    stated = [(s.time("Time"), s.number("DayOffset")) if s else (None, None) for s in sides]
    arrival, departure = _with_wait(*_on_their_days(*stated), leaving, "WaitTime")
    came_to, leaves_from, of_call = (_own_quay(side) if side else None for side in (*sides, node))
    where = node.element.sourceline, node.ref(*patterns.IN_PATTERN), node.ref(*patterns.POINT)
    is_stop = patterns.is_served(node, arriving, leaving)
    call = Passing(*where, arrival, departure, is_stop, leaves_from or came_to or of_call)
    if came_to and arrival and came_to != call.quay:
        return [Passing(*where, arrival, arrival, is_stop, came_to), call]
    return [call]


def _own_quay(node: Node) -> OwnQuay | None:
    view = node.child("QuayAssignmentView", "DynamicStopAssignment")
    own_id = (view and view.ref(*_QUAY)) or node.ref(*_QUAY)
    name = view.text("QuayName", "Label") if view else None
    return OwnQuay(own_id, name) if own_id or name else None
