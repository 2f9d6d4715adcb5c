"""What NeTEx journeys share: modes, patterns, and run and wait times."""

from copy import copy
from typing import NamedTuple

from railcliques.transforms.readers.netex.records import Note, Record
from railcliques.transforms.readers.xml import Element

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


def mode_of(record: Record) -> Mode:
    if not (record.TransportMode or record.TransportSubmode):
        return UNSTATED
    by_submode = None
    for name, mode in _SUBMODES.items() if record.TransportSubmode else ():
        if (text := getattr(record.TransportSubmode, name)) not in _SAYS_NOTHING:
            by_submode = "bus" if text == "replacementRailService" else mode
    return Mode(None if record.TransportMode in _SAYS_NOTHING else record.TransportMode, by_submode)


def visit(point_in_pattern: str) -> Subject:
    return "visit", point_in_pattern


class Point(NamedTuple):
    """Of a pattern."""

    ids: tuple[str, ...]
    """In the journey pattern, and in its timing pattern."""
    stop: str | None
    is_stop: bool
    onward_links: tuple[str, ...]


class Pattern(Record):
    """Or a time demand type, which has only timings."""

    points: list[Point]
    timings: Timings

    def complete(self, element: Element, notes: list[Note]) -> None:
        super().complete(element, notes)
        self.points, self.timings = [], timings_of(self, notes)
        links = [link.TimingLinkRef for link in self.linksInSequence]
        for link in self.linksInSequence:
            self.timings |= timings_of(link, notes, link.TimingLinkRef)
        for at, point in enumerate(self.pointsInSequence):
            is_stop = is_served(point, point, point) and point.tag.startswith("Stop")
            onward = [point.OnwardTimingLinkRef, point.OnwardServiceLinkRef]
            onward += links[at : at + 1] if len(links) == len(self.pointsInSequence) - 1 else []
            # Some exports give all points of a pattern one id, and tell them apart by their order.
            ids, stop = (point.id, f"{self.id} {point.id} {at}"), point.ScheduledStopPointRef
            self.points.append(Point(ids, stop, is_stop, (*filter(None, onward),)))
            self.timings |= timings_of(point, notes, visit(ids[1]))
            if point.WaitTime is not None:
                self.timings[None, visit(ids[1])] = point.WaitTime
        self.forget("pointsInSequence")

    def timed_by(self, timing: "Pattern") -> "Pattern":
        """With a timing pattern's points. One that is no stop follows the point before it."""
        whole, ahead = copy(self), list(self.points)
        whole.points, whole.timings = [], timing.timings | self.timings
        whole.TimeDemandTypeRef = self.TimeDemandTypeRef or timing.TimeDemandTypeRef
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


def timings_of(record: Record, notes: list[Note], subject: Subject | None = None) -> Timings:
    """`subject` is the link or point that the record itself stands for."""
    timings: Timings = {}
    for entry in record.runTimes + record.waitTimes:
        named = entry.TimingLinkRef or entry.ScheduledStopPointRef
        in_pattern = entry.PointInJourneyPatternRef
        of = subject or (visit(in_pattern) if in_pattern else named)
        key = entry.TimeDemandTypeRef, of or ""
        if (length_ms := entry.RunTime) is None:
            continue
        if of is None or timings.get(key, length_ms) != length_ms:  # of nothing, or the second
            name = "RunTime" if entry in record.runTimes else "WaitTime"
            notes.append(Note(f"<{name}> in <{entry.tag}>", entry.row))
        timings[key] = length_ms
    return timings


def is_served(record: Record, arrival: Record, departure: Record) -> bool:
    is_passed = record.StopUse in ("passthrough", "noBoardingOrAlighting")
    return not is_passed and (arrival.ForAlighting or departure.ForBoarding)
