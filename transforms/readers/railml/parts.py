"""A railML train part: its points, with their times, tracks and connections."""

from collections.abc import Mapping
from datetime import date
from functools import cached_property
from typing import NamedTuple

from railcliques.transforms.core.durations import DAY_MS, parse_iso_duration
from railcliques.transforms.readers import xml
from railcliques.transforms.readers.railml.periods import (
    ALWAYS,
    EVERY_DAY,
    Periods,
    days_of,
    span_of,
)
from railcliques.transforms.readers.xml import EMPTY, Element, name_of, parse_time, value_of
from railcliques.transforms.timetable.schedule import CONNECTION, SAME_VEHICLE

_OTHER_SCOPES = ("scheduled", "calculated", "published", "actual")
_OPERATIONS: dict[str, tuple[bool | None, str]] = {
    "IsExpectedBy": (True, CONNECTION),
    "IsWaitingFor": (False, CONNECTION),
    "turnaround": (None, SAME_VEHICLE),
    "join": (None, SAME_VEHICLE),
    "split": (None, SAME_VEHICLE),
}
"""Whether the part that states a connection comes first, and how the two are tied."""
_TWO_TRACKS = "one of two tracks that an <ocpTT> has on the same day"


class Point(NamedTuple):
    ocp: str
    track: str | None
    line: str | None
    arrival_ms: int | None
    departure_ms: int | None
    is_stop: bool
    row: int | None

    @property
    def times(self) -> list[int]:
        return [time for time in (self.arrival_ms, self.departure_ms) if time is not None]


class Connection(NamedTuple):
    """Between this part at one of its points, and a part of another train."""

    point: int
    is_feeder: bool | None
    """None: whichever ends there."""
    tie: str
    other: str
    """The id of a train or of a train part."""
    other_ocp: str
    min_ms: int
    period: str | None
    row: int | None


class BadPointError(ValueError):
    """With its cause and its row."""


class Part:
    def __init__(self, own_id: str, periods: Periods, element: Element = EMPTY) -> None:
        """What can be said of it even if it is bad; `read` adds the rest."""
        self.id, self.row, self.number = own_id, element.sourceline, name_of(element, "trainNumber")
        self.is_cancelled, period = is_cancelled(element), element.find("operatingPeriodRef")
        self.period_id = None if period is None else period.get("ref", "?") or None
        self._periods, self._span = periods, ALWAYS
        undertaking = next(element.iter("railwayUndertaking"), EMPTY)
        self.operator = undertaking.get("ref") or name_of(element, "operator")
        self.points: list[Point] = []
        self.dated_tracks: list[tuple[int, str, str]] = []
        """Each a point's position, an operating period's id, and the track on its days."""
        self.connections: list[Connection] = []
        self.passed_over: set[tuple[str, int | None]] = set()
        """What it met and could not use, each with its row."""
        self.scope: str | None = None
        self.has_offset: set[bool] = set()
        self.faults: list[xml.FaultError] = []
        self._last_ms: int | None = None
        self._day = 0

    def runs_on(self, day: date | None) -> bool:
        period = self._periods.get(self.period_id, EVERY_DAY)
        return period.holds(day, self._span) and not self.is_cancelled

    @cached_property
    def offset_ms(self) -> int:
        """By its operating period. Not to be asked before the whole file is read."""
        return self._periods.get(self.period_id, EVERY_DAY).day_offset * DAY_MS

    @cached_property
    def times(self) -> list[int]:
        """From the start of its operating day."""
        return [time + self.offset_ms for point in self.points for time in point.times]

    def time_at(self, point: int) -> int:
        """When it reaches one of its points, or else the last timed one before it."""
        timed = [each.times[0] for each in self.points[: point + 1] if each.times]
        return (timed or [0])[-1] + self.offset_ms

    def points_on(self, day: date | None) -> list[Point]:
        """With the tracks of that day. Of several that hold, the first."""
        points, holding = [*self.points], dict[int, str]()
        for at, period, track in self.dated_tracks:
            if at < len(points) and self._periods.get(period, EVERY_DAY).holds(day):
                points[at] = points[at]._replace(track=holding.setdefault(at, track))
                if day and holding[at] != track:
                    self.passed_over.add((_TWO_TRACKS, points[at].row))
        return points

    def read(self, element: Element, tracks: Mapping[str, str], wanted_scope: str) -> None:
        """Raises its first fault, once it has all the points that can be read."""
        if (period := element.find("operatingPeriodRef")) is not None:
            self._span = span_of(period)
        offered = {times.get("scope") for times in _timed(element)}
        self.scope = next((s for s in (wanted_scope, *_OTHER_SCOPES, None) if s in offered), "")
        if self.scope == "":
            raise ValueError("it has no times of the chosen scope; see --time-scope")
        errors = []
        for point in ordered(element, "ocpTT", "sequence"):
            try:
                self.points.append(self._point(point, tracks))
            except (KeyError, ValueError) as error:
                errors.append(BadPointError(error, point.sourceline))
        if errors:
            raise errors[0]
        if self._last_ms is None:
            raise ValueError("none of its <ocpTT> has a time; add them")

    def _point(self, point: Element, tracks: Mapping[str, str]) -> Point:
        times = [each for each in point.iter("times") if each.get("scope") == self.scope]
        before_ms, row = self._last_ms, point.sourceline
        arrival, departure = self._next_time(times, "arrival"), self._next_time(times, "departure")
        stop = next(point.iter("stopTimes"), None)
        if arrival is None and departure is not None and before_ms is not None and stop is not None:
            stop_ms = value_of("minimalTime", stop.get("minimalTime", "PT0S"), parse_iso_duration)
            arrival = max(departure - stop_ms, min(before_ms, departure))
        section = next(point.iter("sectionTT"), EMPTY)
        line = _referred_track(section, tracks) or name_of(section, "trackInfo")
        if not times and _timed(point):
            self.passed_over.add(("an <ocpTT> with <times> of another scope only", row))
        for connection in point.iter("connection"):
            self._keep_connection(connection, point)
        kind = point.get("ocpType")
        is_stop = kind != "pass" and (kind, arrival, departure) != (None, None, None)
        track = _referred_track(point, tracks) or self._described_track(point)
        if track is None and next(point.iter("platformEdgeRef"), None) is not None:
            self.passed_over.add(("a <platformEdgeRef> without a track", row))
        return Point(point.attrib["ocpRef"], track, line, arrival, departure, is_stop, row)

    def _next_time(self, of_point: list[Element], event: str) -> int | None:
        """One that falls back by over 12 hours has passed midnight."""
        stating = {(t.get(event, "").strip(), days_of(t, f"{event}Day")) for t in of_point}
        if not (found := [(text, days) for text, days in stating if text]):
            return None
        if len(found) > 1:
            raise ValueError(f"two <times> of one scope differ in their {event}; remove one")
        [(text, stated)] = found
        time_ms, utc_offset_ms = value_of(event, text, parse_time)
        self.has_offset.add(utc_offset_ms is not None)
        time_ms -= utc_offset_ms or 0
        # A time that states its day needs none from the times before it.
        if stated or time_ms >= DAY_MS:
            time_ms, self._day = time_ms + stated * DAY_MS, 0
        time_ms += self._day * DAY_MS
        while self._last_ms is not None and time_ms < self._last_ms - DAY_MS // 2 and not stated:
            time_ms, self._day = time_ms + DAY_MS, self._day + 1
        self._last_ms = time_ms
        return time_ms

    def _keep_connection(self, element: Element, point: Element) -> None:
        """One that only tells passengers of another train binds nothing."""
        operation = element.get("connOperation", "none")
        if operation in ("none", "meet"):
            return
        other = element.get("trainPartRef") or element.get("trainRef")
        try:
            min_ms = parse_iso_duration(element.get("minConnTime", "PT0S"))
        except ValueError:
            other, min_ms = None, 0
        if other is None or operation not in _OPERATIONS:
            name = f'a <connection> "{operation[:30]}" that does not say how or with which train'
            self.passed_over.add((name, element.sourceline))
            return
        at = element.get("ocpRef") or point.get("ocpRef", "")
        days = element.get("operatingPeriodRef"), element.sourceline
        self.connections.append(
            Connection(len(self.points), *_OPERATIONS[operation], other, at, min_ms, *days)
        )

    def _described_track(self, point: Element) -> str | None:
        """The track on the days for which no `<trackInfo>` names another."""
        usual = name_of(point, "trackInfo")
        for info in point.iter("trackInfo"):
            track, period = name_of(info, "track"), info.get("operatingPeriodRef")
            if track and period:
                self.dated_tracks.append((len(self.points), period, track))
            elif track:
                if usual not in (None, track):
                    self.passed_over.add((_TWO_TRACKS, point.sourceline))
                usual = track
        return usual


def _timed(element: Element) -> list[Element]:
    return [each for each in element.iter("times") if each.get("arrival") or each.get("departure")]


def _referred_track(element: Element, tracks: Mapping[str, str]) -> str | None:
    child = next(element.iterchildren("trackRef"), None)
    reference = element.get("trackRef") if child is None else child.get("ref")
    return tracks.get(reference, reference) if reference else None


def ordered(parent: Element, tag: str, number: str) -> list[Element]:
    children = list(parent.iter(tag))
    if not all(child.get(number) for child in children):
        return children
    try:
        return sorted(children, key=lambda child: int(child.attrib[number]))
    except ValueError:
        raise ValueError(f"the {number} of a <{tag}> is not a whole number") from None


def is_cancelled(element: Element) -> bool:
    return element.get("cancellation") in ("true", "1")
