"""A railML train part: its operating period, and its points with their times and tracks."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date, timedelta
from functools import cached_property
from typing import NamedTuple

from railcliques.transforms.core.durations import DAY_MS, parse_iso_duration
from railcliques.transforms.readers.xml import (
    EMPTY,
    Element,
    name_of,
    parse_date,
    parse_time,
    value_of,
)
from railcliques.transforms.timetable.schedule import CONNECTION, SAME_VEHICLE

_NO_TIMES = "it has no times of the chosen scope; see --time-scope"
_OTHER_SCOPES = ("scheduled", "calculated", "published", "actual")
_OPERATIONS: dict[str, tuple[bool | None, str]] = {
    "IsExpectedBy": (True, CONNECTION),
    "IsWaitingFor": (False, CONNECTION),
    "turnaround": (None, SAME_VEHICLE),
    "join": (None, SAME_VEHICLE),
    "split": (None, SAME_VEHICLE),
}
"""Whether the part that states a connection comes first, and how the two are tied."""
TWO_TRACKS = "one of two tracks that an <ocpTT> has on the same day"
Span = tuple[date, date]
ALWAYS = (date.min, date.max)


@dataclass(init=False)
class TimetablePeriod:
    span: Span
    holidays: set[date]

    def __init__(self, element: Element = EMPTY) -> None:
        self.span = span_of(element)
        self.holidays = {_date(each.attrib["holidayDate"]) for each in element.iter("holiday")}


class _Week:
    def __init__(self, operating_day: Element, span: Span) -> None:
        self._code, self._span = _code(operating_day), span_of(operating_day, span)
        deviances = operating_day.iter("operatingDayDeviance")
        ranked = sorted(deviances, key=lambda deviance: int(deviance.get("ranking", 1 << 30)))
        self._deviances = [(days_of(each, "holidayOffset"), _code(each)) for each in ranked]
        """Days from a holiday, and the code that holds then; the first that applies wins."""

    def runs_on(self, day: date, holidays: set[date]) -> bool:
        codes = (code for days, code in self._deviances if day - timedelta(days) in holidays)
        first, last = self._span
        return first <= day <= last and next(codes, self._code)[day.weekday()] == "1"


class OperatingPeriod:
    """Without an element, it holds on every day."""

    def __init__(self, element: Element = EMPTY, timetable: TimetablePeriod | None = None) -> None:
        self._timetable = timetable = timetable or TimetablePeriod()
        self.span = first, last = span_of(element, timetable.span)
        self._mask = mask = "".join(element.get("bitMask", "").split())
        if mask.strip("01") or (mask and first == date.min):
            raise ValueError("a bitMask is made of 0 and 1, and needs a startDate")
        # The mask spans the whole timetable period, even where the operating period is shorter.
        self._mask_start = first if timetable.span[0] == date.min else timetable.span[0]
        self.has_short_mask = last != date.max and 0 < len(mask) <= (last - self._mask_start).days
        self._weeks = [_Week(day, self.span) for day in element.iter("operatingDay")]
        self._specials = [
            (span_of(special, self.span), special.get("type") == "include")
            for special in element.iter("specialService")
        ]
        self.day_offset = days_of(element, "dayOffset")

    def runs_on(self, day: date) -> bool:
        if self._mask:
            position = (day - self._mask_start).days
            return position >= 0 and self._mask[position : position + 1] == "1"
        for (first, last), is_included in self._specials:
            if first <= day <= last:
                return is_included
        if not self._weeks:
            only_special_days = any(is_included for _, is_included in self._specials)
            return self.span[0] <= day <= self.span[1] and not only_special_days
        return any(week.runs_on(day, self._timetable.holidays) for week in self._weeks)


def _code(element: Element) -> str:
    code = element.attrib["operatingCode"]
    if len(code) != 7 or code.strip("01"):
        raise ValueError(f"operatingCode {code!r} is not seven times 0 or 1")
    return code


def days_of(element: Element, attribute: str) -> int:
    text = element.get(attribute, "0").strip()
    if not re.fullmatch(r"[+-]?[0-9]{1,3}", text) or abs(int(text)) > 366:
        raise ValueError(f"{attribute} {text!r} is not a number of days within a year")
    return int(text)


def span_of(element: Element, default: Span = ALWAYS) -> Span:
    single = element.get("singleDate")
    first, last = element.get("startDate") or single, element.get("endDate") or single
    return _date(first) if first else default[0], _date(last) if last else default[1]


def _date(text: str) -> date:
    return value_of("the date", text, parse_date)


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

    def later(self, by_ms: int) -> "Point":
        arrival, departure = (
            None if time is None else time + by_ms for time in (self.arrival_ms, self.departure_ms)
        )
        return self._replace(arrival_ms=arrival, departure_ms=departure)


class DatedTrack(NamedTuple):
    """The track at one of a part's points on the days of an operating period."""

    point: int
    period: str
    track: str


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


class Part:
    def __init__(self, element: Element = EMPTY) -> None:
        """What can be said of it before anything is parsed; `fill_part` adds the rest."""
        self.row, self.number = element.sourceline, name_of(element, "trainNumber")
        self.is_cancelled, period = is_cancelled(element), element.find("operatingPeriodRef")
        self.period = None if period is None else period.get("ref", "?") or None
        self.span = ALWAYS  # restricts the operating period
        self.points: list[Point] = []
        self.dated_tracks: list[DatedTrack] = []
        self.connections: list[Connection] = []
        undertaking = next(element.iter("railwayUndertaking"), EMPTY)
        self.operator = undertaking.get("ref") or name_of(element, "operator")
        self.passed_over: set[tuple[str, int | None]] = set()
        """What it met and could not use, each with its row."""
        self.scope: str | None = None
        self.has_offset: set[bool] = set()

    @cached_property
    def times(self) -> list[int]:
        """Once it has all its points."""
        return [time for point in self.points for time in point.times]


class BadElementError(ValueError):
    def __init__(self, element: Element, cause: Exception) -> None:
        reason = f"{cause} is missing or unknown" if isinstance(cause, KeyError) else str(cause)
        self.reason = reason if ";" in reason else f"{reason}; correct it"
        self.row = element.sourceline


def fill_part(part: Part, element: Element, tracks: Mapping[str, str], wanted_scope: str) -> None:
    """Raises its first fault, once it has all the points that can be read."""
    if (period := element.find("operatingPeriodRef")) is not None:
        part.span = span_of(period)
    timed = (t for t in element.iter("times") if t.get("arrival") or t.get("departure"))
    offered = {times.get("scope") for times in timed}
    part.scope = next((s for s in (wanted_scope, *_OTHER_SCOPES, None) if s in offered), "")
    if part.scope == "":
        raise ValueError(_NO_TIMES)
    clock = _PartClock(part.has_offset)
    errors = []
    for point in ordered(element, "ocpTT", "sequence"):
        try:
            part.points.append(_point(point, part, tracks, clock))
        except (KeyError, ValueError) as error:
            errors.append(BadElementError(point, error))
    if errors:
        raise errors[0]
    if clock.last_ms is None:
        raise ValueError("none of its <ocpTT> has a time; add them")


class _PartClock:
    """Reads a part's times in turn. One that falls back by over 12 hours has passed midnight."""

    def __init__(self, has_offset: set[bool]) -> None:
        self.last_ms: int | None = None
        self._has_offset, self._day = has_offset, 0

    def read(self, of_point: list[Element], event: str) -> int | None:
        stating = {(t.get(event, "").strip(), days_of(t, f"{event}Day")) for t in of_point}
        if not (found := [(text, days) for text, days in stating if text]):
            return None
        if len(found) > 1:
            raise ValueError(f"two <times> of one scope differ in their {event}; remove one")
        [(text, stated)] = found
        time_ms, utc_offset_ms = value_of(event, text, parse_time)
        self._has_offset.add(utc_offset_ms is not None)
        time_ms -= utc_offset_ms or 0
        # A time that states its day needs none from the times before it.
        if stated or time_ms >= DAY_MS:
            time_ms, self._day = time_ms + stated * DAY_MS, 0
        time_ms += self._day * DAY_MS
        while self.last_ms is not None and time_ms < self.last_ms - DAY_MS // 2 and not stated:
            time_ms, self._day = time_ms + DAY_MS, self._day + 1
        self.last_ms = time_ms
        return time_ms


def _point(point: Element, part: Part, tracks: Mapping[str, str], clock: _PartClock) -> Point:
    times = [each for each in point.iter("times") if each.get("scope") == part.scope]
    before_ms = clock.last_ms
    arrival, departure = clock.read(times, "arrival"), clock.read(times, "departure")
    stop = next(point.iter("stopTimes"), None)
    if arrival is None and departure is not None and before_ms is not None and stop is not None:
        stop_ms = value_of("minimalTime", stop.get("minimalTime", "PT0S"), parse_iso_duration)
        arrival = max(departure - stop_ms, min(before_ms, departure))
    line = None
    if (section := next(point.iter("sectionTT"), None)) is not None:
        line = _referred_track(section, tracks) or name_of(section, "trackInfo")
    if not times and any(t.get("arrival") or t.get("departure") for t in point.iter("times")):
        part.passed_over.add(("an <ocpTT> with <times> of another scope only", point.sourceline))
    for connection in point.iter("connection"):
        _keep_connection(connection, point, part)
    kind = point.get("ocpType")
    is_stop = kind != "pass" and (kind is not None or arrival is not None or departure is not None)
    track = _referred_track(point, tracks) or _described_track(point, part)
    if track is None and next(point.iter("platformEdgeRef"), None) is not None:
        part.passed_over.add(("a <platformEdgeRef> without a track", point.sourceline))
    return Point(point.attrib["ocpRef"], track, line, arrival, departure, is_stop, point.sourceline)


def _keep_connection(element: Element, point: Element, part: Part) -> None:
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
        part.passed_over.add((name, element.sourceline))
        return
    at = element.get("ocpRef") or point.get("ocpRef", "")
    days = element.get("operatingPeriodRef"), element.sourceline
    part.connections.append(
        Connection(len(part.points), *_OPERATIONS[operation], other, at, min_ms, *days)
    )


def _referred_track(element: Element, tracks: Mapping[str, str]) -> str | None:
    child = next(element.iterchildren("trackRef"), None)
    reference = element.get("trackRef") if child is None else child.get("ref")
    return tracks.get(reference, reference) if reference else None


def _described_track(point: Element, part: Part) -> str | None:
    """The track on the days for which no `<trackInfo>` names another."""
    usual = name_of(point, "trackInfo")
    for info in point.iter("trackInfo"):
        track, period = name_of(info, "track"), info.get("operatingPeriodRef")
        if track and period:
            part.dated_tracks.append(DatedTrack(len(part.points), period, track))
        elif track:
            if usual not in (None, track):
                part.passed_over.add((TWO_TRACKS, point.sourceline))
            usual = track
    return usual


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
