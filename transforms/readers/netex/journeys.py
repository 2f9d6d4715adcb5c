"""NeTEx journeys and their patterns, as the file states them."""

from dataclasses import dataclass, field
from typing import NamedTuple

from railcliques.transforms.readers.netex import calendar
from railcliques.transforms.readers.netex.nodes import Node
from railcliques.transforms.readers.xml import EMPTY, Stated

PATTERNS = ("JourneyPattern", "ServiceJourneyPattern", "ServicePattern", "DeadRunJourneyPattern")
_PATTERN = tuple(f"{tag}Ref" for tag in PATTERNS)
_LINE = ("LineRef", "FlexibleLineRef", "LineView", "FlexibleLineView", "RouteView")
_STOP_POINT = ("ScheduledStopPointRef", "ScheduledStopPointView")
_OTHER_POINTS = ("Timing", "FareScheduledStop", "Garage", "Parking", "Relief", "Border")
_POINT = (*_STOP_POINT, *(f"{kind}PointRef" for kind in _OTHER_POINTS))
_IN_PATTERN = tuple(f"{kind}PointInJourneyPatternRef" for kind in ("Stop", "Timing", ""))
_TEMPLATES = ("ServiceJourney", "VehicleJourney", "Journey", "DeadRun", "TemplateServiceJourney")
JOURNEY_REFS = tuple(f"{tag}Ref" for tag in _TEMPLATES)
_QUAY = ("QuayAssignmentView", "DynamicStopAssignment", "QuayRef", "PassengerStopAssignmentRef")
_PASSING_THROUGH = ("passthrough", "noBoardingOrAlighting")
_INCOMPLETE_FREQUENCY = "a frequency needs its first and last departure and an interval; add them"

Timings = dict[tuple[str | None, str], int]
"""Run times by link and waits by point, each after its time demand type or None."""


class Point(NamedTuple):
    """Of a pattern."""

    id: str
    stop: str | None
    is_stop: bool
    onward_link: str | None


class Pattern(Stated):
    def __init__(self, node: Node) -> None:
        self.line, self.route = node.ref(*_LINE), node.ref("RouteRef")
        self.timings = timings_of(node)
        self.points: list[Point] = []
        for point in node.each("pointsInSequence"):
            is_stop = point.name.startswith("Stop") and _is_stop(point, point, point)
            onward = point.ref("OnwardTimingLinkRef", "OnwardServiceLinkRef")
            own_id = f"{point.id} {len(self.points)}"  # a loop waits at one stop in two ways
            self.points.append(Point(point.id, point.ref(*_POINT), is_stop, onward))
            self.timings |= timings_of(point, own_id)
            if (wait_ms := point.length_ms("WaitTime")) is not None:
                self.timings[None, own_id] = wait_ms
        self.links: list[str | None] = []
        for link in node.each("linksInSequence"):
            self.links.append(link.ref("TimingLinkRef", "ServiceLinkRef"))
            self.timings |= timings_of(link, self.links[-1])


@dataclass(slots=True)
class Passing:
    """A passing time, which names a point of the pattern, or a call, which names its stop."""

    row: int | None = field(compare=False)  # files may repeat a journey in other rows
    point: str | None
    stop: str | None
    arrival_ms: int | None
    departure_ms: int | None
    is_stop: bool = True
    quay: str | None = None
    """A quay, or an assignment to one."""

    @property
    def leaves_ms(self) -> int | None:
        return self.arrival_ms if self.departure_ms is None else self.departure_ms


class Part(Stated):
    def __init__(self, node: Node) -> None:
        self.id, self.number_ref = node.id, node.ref("TrainNumberRef")
        self.first_stop, self.last_stop = node.ref("FromStopPointRef"), node.ref("ToStopPointRef")
        self.start_ms = node.time_ms("StartTime", "StartTimeDayOffset")
        self.couple = node.ref("JourneyPartCoupleRef")


class Repeats(Stated):
    """A frequency group. Without a step, it has the minutes of its timebands in every hour."""

    def __init__(self, node: Node) -> None:
        first_ms = node.time_ms("FirstDepartureTime", "FirstDayOffset")
        last_ms = node.time_ms("LastDepartureTime", "LastDayOffset")
        self.step_ms = node.length_ms("ScheduledHeadwayInterval", "MinimumHeadwayInterval")
        self.timebands = node.refs("timebands")
        if first_ms is None or last_ms is None or not (self.step_ms or self.timebands):
            raise ValueError(_INCOMPLETE_FREQUENCY)
        self.first_ms, self.last_ms = first_ms, last_ms


class Journey(Stated):
    """A service journey or dead run, or a dated one with what it adds to its `template`."""

    def __init__(self, node: Node, with_times: bool = False) -> None:
        """Without its times, nothing of a journey but its days can be at fault."""
        self.id, self.kind, self.version = node.id, node.name, node.element.get("version")
        self.template = node.ref(*JOURNEY_REFS) if "Dated" in node.name else None
        self.number = node.text("PrivateCode", "PublicCode")
        self.number_ref = next(iter(node.refs("trainNumbers")), None)
        self.mode, self.line, self.route = mode_of(node), node.ref(*_LINE), node.ref("RouteRef")
        self.pattern, self.block = node.ref(*_PATTERN), node.ref("BlockRef", "TrainBlockRef")
        self.alteration = node.text("ServiceAlteration", "ServiceAlterationType")
        if node.element.get("modification") == "delete" or node.element.get("status") == "inactive":
            self.alteration = "cancellation"

        self.day_types, self.conditions = node.refs("dayTypes"), calendar.conditions_of(node)
        period = node.child("UicOperatingPeriod", "OperatingPeriod")
        day = node.ref("OperatingDayRef", "UicOperatingPeriodRef", "OperatingPeriodRef")
        self.days = calendar.period_of(period) if period else day
        """Of a dated journey: its period, or the id of its operating day or period."""

        timed = node if with_times else Node(EMPTY)
        self.passings = _passings(timed)
        self.departure_ms = timed.time_ms("DepartureTime", "DepartureDayOffset")
        self.day_offset = timed.number("DepartureDayOffset")
        types = node.refs("timeDemandTypes")
        self.demand_type = node.ref("TimeDemandTypeRef") or next(iter(types), None)
        self.timings = timings_of(timed)
        self.parts = tuple(p.element.get("ref") or Part(p) for p in timed.each("parts"))
        groups = timed.each("frequencyGroups")
        self.repeats = tuple(g.element.get("ref") or Repeats(g) for g in groups)


def mode_of(node: Node) -> str | None:
    submode = node.child("TransportSubmode")
    is_replacement = submode and submode.text("RailSubmode") == "replacementRailService"
    return "bus" if is_replacement else node.text("TransportMode")


def timings_of(node: Node, subject: str | None = None) -> Timings:
    """`subject` is the link or point that the node itself stands for."""
    timings = {}
    for entry in (*node.each("runTimes"), *node.each("waitTimes")):
        of = subject or entry.ref("TimingLinkRef", "ServiceLinkRef", *_POINT)
        length_ms = entry.length_ms("RunTime" if "RunTime" in entry else "WaitTime")
        if of and length_ms is not None:
            timings[entry.ref("TimeDemandTypeRef"), of] = length_ms
    return timings


def _passings(journey: Node) -> tuple[Passing, ...]:
    """Of calls and passing times, the first that have times."""
    calls = tuple(map(_call, (*journey.each("datedCalls"),) or journey.each("calls")))
    if any(call.leaves_ms is not None for call in calls):
        return calls
    times = (*journey.each("datedPassingTimes"),) or journey.each("passingTimes")
    return tuple(map(_passing_time, times)) or calls


def _passing_time(node: Node) -> Passing:
    aimed = "Aimed" * (node.name == "TargetPassingTime")
    arrival_ms = node.time_ms(f"{aimed}ArrivalTime", "ArrivalDayOffset")
    departure_ms = node.time_ms(f"{aimed}DepartureTime", "DepartureDayOffset")
    times = _with_wait(arrival_ms, departure_ms, node, f"{aimed}WaitingTime")
    return Passing(node.element.sourceline, node.ref(*_IN_PATTERN), None, *times)


def _with_wait(
    arrival_ms: int | None, departure_ms: int | None, node: Node | None, name: str
) -> tuple[int | None, int | None]:
    """A waiting time stands in for either of the two times."""
    if node is None or name not in node or (arrival_ms is None) == (departure_ms is None):
        return arrival_ms, departure_ms
    wait_ms = node.length_ms(name) or 0
    if arrival_ms is not None:
        return arrival_ms, arrival_ms + wait_ms
    return (departure_ms or 0) - wait_ms, departure_ms


def _call(node: Node) -> Passing:
    arrival, departure = node.child("Arrival"), node.child("Departure")
    arrival_ms = arrival.time_ms("Time", "DayOffset") if arrival else None
    departure_ms = departure.time_ms("Time", "DayOffset") if departure else None
    quays = (side.ref(*_QUAY) for side in (departure, arrival, node) if side)
    return Passing(
        node.element.sourceline,
        node.ref(*_IN_PATTERN),
        node.ref(*_POINT),
        *_with_wait(arrival_ms, departure_ms, departure, "WaitTime"),
        _is_stop(node, arrival, departure),
        next(filter(None, quays), None),
    )


def _is_stop(node: Node, arrival: Node | None, departure: Node | None) -> bool:
    alights = arrival is None or arrival.flag("ForAlighting", True)
    boards = departure is None or departure.flag("ForBoarding", True)
    return (alights or boards) and node.text("StopUse") not in _PASSING_THROUGH
