"""NeTEx journeys and their patterns, as the file states them."""

from dataclasses import dataclass, field
from typing import NamedTuple

from railcliques.transforms.readers.netex import calendar
from railcliques.transforms.readers.netex.nodes import Node

PATTERNS = ("JourneyPattern", "ServiceJourneyPattern", "ServicePattern", "DeadRunJourneyPattern")
_PATTERN = tuple(f"{tag}Ref" for tag in PATTERNS)
_LINE = ("LineRef", "FlexibleLineRef", "LineView", "FlexibleLineView", "RouteView")
_POINT = (
    "ScheduledStopPointRef",
    "ScheduledStopPointView",
    "TimingPointRef",
    "FareScheduledStopPointRef",
    *(f"{kind}PointRef" for kind in ("Garage", "Parking", "Relief", "Border")),
)
_IN_PATTERN = tuple(f"{kind}PointInJourneyPatternRef" for kind in ("Stop", "Timing", ""))
JOURNEY_REFS = (
    "ServiceJourneyRef",
    "VehicleJourneyRef",
    "JourneyRef",
    "DeadRunRef",
    "TemplateServiceJourneyRef",
)
_QUAY = ("QuayAssignmentView", "DynamicStopAssignment", "QuayRef", "PassengerStopAssignmentRef")
_PASSING_THROUGH = ("passthrough", "noBoardingOrAlighting")

Timings = dict[tuple[str | None, str], int]
"""Run times by link and waits by point, each after its time demand type or None."""


class Point(NamedTuple):
    """Of a pattern."""

    id: str
    stop: str | None
    is_stop: bool
    onward_link: str | None


class Pattern(NamedTuple):
    line: str | None
    route: str | None
    points: tuple[Point, ...]
    links: tuple[str | None, ...]
    timings: Timings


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


class Part(NamedTuple):
    id: str
    first_stop: str | None
    last_stop: str | None
    start_ms: int | None
    couple: str | None
    number_ref: str | None


class Repeats(NamedTuple):
    """A frequency group."""

    first_ms: int
    last_ms: int
    step_ms: int | None
    timebands: tuple[str, ...]
    """Without a step: their minutes, in every hour."""


@dataclass(frozen=True, slots=True)
class Journey:
    """A service journey or dead run, or a dated one with what it adds to its `template`."""

    id: str
    kind: str
    version: str | None
    template: str | None
    number: str | None
    number_ref: str | None
    mode: str | None
    line: str | None
    route: str | None
    pattern: str | None
    alteration: str | None
    block: str | None
    day_types: tuple[str, ...]
    conditions: calendar.Conditions
    days: calendar.Period | str | None
    """Of a dated journey: its period, or the id of its operating day or period."""
    passings: tuple[Passing, ...]
    departure_ms: int | None
    day_offset: int
    demand_type: str | None
    timings: Timings
    parts: tuple[Part | str, ...]
    repeats: tuple[Repeats | str, ...]


def mode_of(node: Node) -> str | None:
    submode = node.child("TransportSubmode")
    is_replacement = submode and submode.text("RailSubmode") == "replacementRailService"
    return "bus" if is_replacement else node.text("TransportMode")


def journey_of(node: Node, with_times: bool = False) -> Journey:
    """Without its times, nothing of a journey but its days can be at fault."""
    element, groups = node.element, node.each("frequencyGroups")
    is_void = element.get("modification") == "delete" or element.get("status") == "inactive"
    period = node.child("UicOperatingPeriod", "OperatingPeriod")
    day = node.ref("OperatingDayRef", "UicOperatingPeriodRef", "OperatingPeriodRef")
    return Journey(
        node.id,
        node.name,
        element.get("version"),
        node.ref(*JOURNEY_REFS) if "Dated" in node.name else None,
        node.text("PrivateCode", "PublicCode"),
        next(iter(node.refs("trainNumbers")), None),
        mode_of(node),
        node.ref(*_LINE),
        node.ref("RouteRef"),
        node.ref(*_PATTERN),
        "cancellation" if is_void else node.text("ServiceAlteration", "ServiceAlterationType"),
        node.ref("BlockRef", "TrainBlockRef"),
        node.refs("dayTypes"),
        calendar.conditions_of(node),
        calendar.period_of(period) if period else day,
        _passings(node) if with_times else (),
        node.time_ms("DepartureTime", "DepartureDayOffset") if with_times else None,
        node.number("DepartureDayOffset") if with_times else 0,
        node.ref("TimeDemandTypeRef") or next(iter(node.refs("timeDemandTypes")), None),
        timings_of(node) if with_times else {},
        tuple(p.element.get("ref") or part_of(p) for p in node.each("parts") if with_times),
        tuple(g.element.get("ref") or repeats_of(g) for g in groups if with_times),
    )


def pattern_of(node: Node) -> Pattern:
    points: list[Point] = []
    links, timings = [], timings_of(node)
    for point in node.each("pointsInSequence"):
        is_stop = point.name.startswith("Stop") and _is_stop(point, point, point)
        onward = point.ref("OnwardTimingLinkRef", "OnwardServiceLinkRef")
        own_id = f"{point.id} {len(points)}"  # a loop waits at one stop in two ways
        points.append(Point(point.id, point.ref(*_POINT), is_stop, onward))
        timings |= timings_of(point, own_id)
        if (wait_ms := point.length_ms("WaitTime")) is not None:
            timings[None, own_id] = wait_ms
    for link in node.each("linksInSequence"):
        links.append(link.ref("TimingLinkRef", "ServiceLinkRef"))
        timings |= timings_of(link, links[-1])
    return Pattern(node.ref(*_LINE), node.ref("RouteRef"), tuple(points), tuple(links), timings)


def timings_of(node: Node, subject: str | None = None) -> Timings:
    """`subject` is the link or point that the node itself stands for."""
    timings = {}
    for entry in (*node.each("runTimes"), *node.each("waitTimes")):
        of = subject or entry.ref("TimingLinkRef", "ServiceLinkRef", *_POINT)
        length_ms = entry.length_ms("RunTime" if "RunTime" in entry else "WaitTime")
        if of and length_ms is not None:
            timings[entry.ref("TimeDemandTypeRef"), of] = length_ms
    return timings


def part_of(node: Node) -> Part:
    return Part(
        node.id,
        node.ref("FromStopPointRef"),
        node.ref("ToStopPointRef"),
        node.time_ms("StartTime", "StartTimeDayOffset"),
        node.ref("JourneyPartCoupleRef"),
        node.ref("TrainNumberRef"),
    )


def repeats_of(node: Node) -> Repeats:
    first_ms = node.time_ms("FirstDepartureTime", "FirstDayOffset")
    last_ms = node.time_ms("LastDepartureTime", "LastDayOffset")
    step_ms = node.length_ms("ScheduledHeadwayInterval", "MinimumHeadwayInterval")
    if first_ms is None or last_ms is None or not (step_ms or node.refs("timebands")):
        raise ValueError("a frequency needs its first and last departure and an interval; add them")
    return Repeats(first_ms, last_ms, step_ms, node.refs("timebands"))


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
