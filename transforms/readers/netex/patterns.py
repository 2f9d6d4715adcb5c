"""What NeTEx journeys share, as the file states it: modes, patterns, and run and wait times."""

from copy import copy
from typing import NamedTuple

from railcliques.transforms.readers.netex.nodes import Node
from railcliques.transforms.readers.xml import Stated

PATTERNS = ("JourneyPattern", "ServiceJourneyPattern", "ServicePattern", "DeadRunJourneyPattern")
LINE = ("LineRef", "FlexibleLineRef", "LineView", "FlexibleLineView", "RouteView")
_OTHER_POINTS = ("Timing", "FareScheduledStop", "Garage", "Parking", "Relief", "Border")
POINT = (
    "ScheduledStopPointRef",
    "ScheduledStopPointView",
    *(f"{kind}PointRef" for kind in _OTHER_POINTS),
)
IN_PATTERN = (
    *(f"{kind}PointInJourneyPatternRef" for kind in ("Stop", "Timing", "")),
    "StopPointInServiceJourneyPatternRef",
)
_LINK = ("TimingLinkRef", "ServiceLinkRef")
_PASSING_THROUGH = ("passthrough", "noBoardingOrAlighting")

Subject = str | tuple[str, str]
"""A link or a stop point by its id; or `visit`, for one of a pattern's visits to a stop point."""
Timings = dict[tuple[str | None, Subject], int]
"""Run times by link and waits by point, each after its time demand type or None."""

_ON_RAILS = {"RailSubmode": "rail", "MetroSubmode": "metro", "TramSubmode": "tram"}
_OTHERS = {
    "BusSubmode": "bus",
    "CoachSubmode": "coach",
    "TaxiSubmode": "taxi",
    "WaterSubmode": "water",
    "AirSubmode": "air",
    "FunicularSubmode": "funicular",
    "TelecabinSubmode": "cableway",
    "SnowAndIceSubmode": "snowAndIce",
    "SelfDriveSubmode": "selfDrive",
}
_SUBMODES = _ON_RAILS | _OTHERS
_SAYS_NOTHING = (None, "unknown", "undefined")


class Mode(NamedTuple):
    stated: str | None = None
    by_submode: str | None = None

    @property
    def vehicle(self) -> str | None:
        """A bus in place of a train may keep the mode rail, and show itself by its submode."""
        if self.by_submode is None:
            return self.stated
        if self.by_submode in _OTHERS.values() and self.stated not in _OTHERS.values():
            return self.by_submode
        return self.stated or self.by_submode

    def on(self, wider: "Mode") -> "Mode":
        """A journey's on its line: it takes the line's submode unless it has another mode."""
        if self.by_submode and not self.stated and self.by_submode == wider.by_submode:
            return wider
        if self.by_submode or self.stated not in (None, wider.stated):
            return self
        return wider


UNSTATED = Mode()


def mode_of(node: Node) -> Mode:
    if not node.has_any("TransportMode", "TransportSubmode"):
        return UNSTATED
    stated, by_submode = node.text("TransportMode"), None
    if submode := node.child("TransportSubmode"):
        for name, mode in _SUBMODES.items():
            if name in submode and (text := submode.text(name)) not in _SAYS_NOTHING:
                by_submode = "bus" if text == "replacementRailService" else mode
    return Mode(None if stated in _SAYS_NOTHING else stated, by_submode)


def visit(point_in_pattern: str) -> Subject:
    return "visit", point_in_pattern


class Point(NamedTuple):
    """Of a pattern."""

    ids: tuple[str, ...]
    """In the journey pattern, and in its timing pattern."""
    stop: str | None
    is_stop: bool
    onward_links: tuple[str, ...]


class Pattern(Stated):
    def __init__(self, node: Node) -> None:
        self.line, self.route = node.ref(*LINE), node.ref("RouteRef")
        self.timing_pattern = node.ref("TimingPatternRef")
        self.demand_type = node.ref("TimeDemandTypeRef")
        self.timings = timings_of(node)
        points, links = [*node.each("pointsInSequence")], list[str | None]()
        for link in node.each("linksInSequence"):
            links.append(link.ref(*_LINK))
            self.timings |= timings_of(link, links[-1])
        self.points: list[Point] = []
        for at, point in enumerate(points):
            is_stop = is_served(point, point, point) and point.name.startswith("Stop")
            onward = [point.ref("OnwardTimingLinkRef"), point.ref("OnwardServiceLinkRef")]
            onward += links[at : at + 1] if len(links) == len(points) - 1 else []
            # Some exports give all points of a pattern one id, and tell them apart by their order.
            ids = point.id, f"{node.id} {point.id} {at}"
            self.points.append(Point(ids, point.ref(*POINT), is_stop, (*filter(None, onward),)))
            self.timings |= timings_of(point, visit(ids[1]))
            if (wait_ms := point.length_ms("WaitTime")) is not None:
                self.timings[None, visit(ids[1])] = wait_ms

    def timed_by(self, timing: "Pattern") -> "Pattern":
        """With a timing pattern's points. One that is no stop follows the point before it."""
        whole, ahead = copy(self), list(self.points)
        whole.points, whole.timings = [], timing.timings | self.timings
        whole.demand_type = self.demand_type or timing.demand_type
        for point in timing.points:
            stops = [each.stop for each in ahead]
            if point.stop not in stops:
                whole.points.append(point)
                continue
            at = stops.index(point.stop)
            ids, links = ahead[at].ids + point.ids, point.onward_links + ahead[at].onward_links
            whole.points += [*ahead[:at], ahead[at]._replace(ids=ids, onward_links=links)]
            del ahead[: at + 1]
        whole.points += ahead
        return whole


def timings_of(node: Node, subject: Subject | None = None) -> Timings:
    """`subject` is the link or point that the node itself stands for."""
    timings: Timings = {}
    if not node.has_any("runTimes", "waitTimes"):
        return timings
    for entry in (*node.each("runTimes"), *node.each("waitTimes")):
        in_pattern, named = entry.ref(*IN_PATTERN), entry.ref(*_LINK, *POINT)
        of = subject or (visit(in_pattern) if in_pattern else named)
        name = "RunTime" if "RunTime" in entry else "WaitTime"
        key = entry.ref("TimeDemandTypeRef"), of or ""
        if (length_ms := entry.length_ms(name)) is None:
            continue
        if of is None or timings.get(key, length_ms) != length_ms:  # of nothing, or the second
            entry.unused.add(name)
        timings[key] = length_ms
    return timings


def is_served(node: Node, arrival: Node | None, departure: Node | None) -> bool:
    alights = arrival is None or arrival.flag("ForAlighting", True)
    boards = departure is None or departure.flag("ForBoarding", True)
    return node.text("StopUse") not in _PASSING_THROUGH and (alights or boards)
