"""A railML train part: its points, their times and tracks, and its days."""

import re
from collections.abc import Mapping
from functools import cached_property
from typing import NamedTuple

from railcliques.transforms.core.durations import DAY_MS
from railcliques.transforms.core.messages import naming
from railcliques.transforms.core.time_grammar import parse_clock, parse_iso_duration
from railcliques.transforms.readers.railml.calendar import ALWAYS, days_of, span_of
from railcliques.transforms.readers.xml import EMPTY, Element, name_of, value_of

_ZONE = re.compile(r"(?:Z|([+-])(\d\d):(\d\d))$")
_NO_TIMES = naming("it has no times of the chosen scope; see {time_scope}")
_OTHER_SCOPES = ("scheduled", "calculated", "published", "actual")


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


class DatedTrack(NamedTuple):
    """The track at one of a part's points on the days of an operating period."""

    point: int
    period: str
    track: str


class Part:
    def __init__(self, element: Element = EMPTY) -> None:
        """What can be said of it before anything is parsed; `fill_part` adds the rest."""
        self.row, self.number = element.sourceline, name_of(element, "trainNumber")
        self.is_cancelled, period = is_cancelled(element), element.find("operatingPeriodRef")
        self.period = None if period is None else period.get("ref", "")
        self.span = ALWAYS  # restricts the operating period
        self.points: list[Point] = []
        self.dated_tracks: list[DatedTrack] = []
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

    def read(self, times: Element | None, event: str) -> int | None:
        if times is None or not (text := times.get(event, "").strip()):
            return None
        time_ms, zone = value_of(event, _ZONE.sub("", text), parse_clock), _ZONE.search(text)
        self._has_offset.add(zone is not None)
        if zone and zone[1]:
            time_ms -= int(f"{zone[1]}1") * (int(zone[2]) * 60 + int(zone[3])) * 60_000
        # A time that states its day needs none from the times before it.
        if (stated := days_of(times, f"{event}Day")) or time_ms >= DAY_MS:
            time_ms, self._day = time_ms + stated * DAY_MS, 0
        time_ms += self._day * DAY_MS
        while self.last_ms is not None and time_ms < self.last_ms - DAY_MS // 2 and not stated:
            time_ms, self._day = time_ms + DAY_MS, self._day + 1
        self.last_ms = time_ms
        return time_ms


def _point(point: Element, part: Part, tracks: Mapping[str, str], clock: _PartClock) -> Point:
    times = next((t for t in point.iter("times") if t.get("scope") == part.scope), None)
    before_ms = clock.last_ms
    arrival, departure = clock.read(times, "arrival"), clock.read(times, "departure")
    stop = next(point.iter("stopTimes"), None)
    if arrival is None and departure is not None and before_ms is not None and stop is not None:
        stop_ms = value_of("minimalTime", stop.get("minimalTime", "PT0S"), parse_iso_duration)
        arrival = max(departure - stop_ms, min(before_ms, departure))
    line = None
    if (section := next(point.iter("sectionTT"), None)) is not None:
        line = _referred_track(section, tracks) or name_of(section, "trackInfo")
    kind = point.get("ocpType")
    is_stop = kind != "pass" and (kind is not None or arrival is not None or departure is not None)
    track = _referred_track(point, tracks) or _described_track(point, part)
    return Point(point.attrib["ocpRef"], track, line, arrival, departure, is_stop, point.sourceline)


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
