"""NeTEx's journeys and what they share: modes, patterns, and times in one form."""

from copy import copy
from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

import polars as pl
from railcliques.transforms.core.durations import DAY_MS
from railcliques.transforms.readers.netex.elements import PATTERN_REF, READ, Time, on_day
from railcliques.transforms.readers.netex.records import ABSENT, NEVER, Note, Record, is_withdrawn
from railcliques.transforms.readers.xml import Element, local_name
from railcliques.transforms.timetable.schedule import real_track

NOT_RUNNING = ("cancellation", "replaced")
Subject = str | tuple[str, str]
"""A link or a stop point by its id; or `("visit", id)`, for a point in a pattern."""
Timings = dict[tuple[str | None, Subject], int]
"""Run times by link and waits by point, each after its time demand type or None."""

_Times = tuple[Time | None, Time | None]
_PATTERN_REFS = PATTERN_REF.split("|")
_SUBMODES = {
    name: (name[0].lower() + name[1:]).removesuffix("Submode")
    for name in READ["TransportSubmode"].split()
} | {"TelecabinSubmode": "cableway"}
_OFF_RAILS = {*_SUBMODES.values()} - {"rail", "metro", "tram"}
_SAYS_NOTHING = (None, "unknown", "undefined")


class Mode(NamedTuple):
    stated: str | None = None
    by_submode: str | None = None

    @property
    def vehicle(self) -> str | None:
        """A bus in place of a train may keep the mode rail, and show itself by its submode."""
        if self.by_submode in _OFF_RAILS and self.stated not in _OFF_RAILS:
            return self.by_submode
        return self.stated or self.by_submode

    def on(self, wider: "Mode") -> "Mode":
        """A journey's on its line: it takes the line's submode unless it has another mode."""
        if self.by_submode and not self.stated and self.by_submode == wider.by_submode:
            return wider
        if self.by_submode or self.stated not in (None, wider.stated):
            return self
        return wider


def mode_of(record: Record) -> Mode:
    by_submode = None
    for name, mode in _SUBMODES.items() if record.TransportSubmode else ():
        if (text := getattr(record.TransportSubmode, name)) not in _SAYS_NOTHING:
            by_submode = "bus" if text == "replacementRailService" else mode
    return Mode(None if record.TransportMode in _SAYS_NOTHING else record.TransportMode, by_submode)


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
        self.points, self.timings = [], _timings(self, notes)
        links = [link.TimingLinkRef for link in self.linksInSequence]
        for link in self.linksInSequence:
            self.timings |= _timings(link, notes, link.TimingLinkRef)
        for at, point in enumerate(self.pointsInSequence):
            is_stop = _is_served(point, point, point) and point.tag.startswith("Stop")
            onward = [point.OnwardTimingLinkRef, point.OnwardServiceLinkRef]
            onward += links[at : at + 1] if len(links) == len(self.pointsInSequence) - 1 else []
            # Some exports give all points of a pattern one id, and tell them apart by their order.
            ids, stop = (point.id, f"{self.id} {point.id} {at}"), point.ScheduledStopPointRef
            self.points.append(Point(ids, stop, is_stop, (*filter(None, onward),)))
            self.timings |= _timings(point, notes, ("visit", ids[1]))
            if point.WaitTime is not None:
                self.timings[None, ("visit", ids[1])] = point.WaitTime
        vars(self).pop("pointsInSequence", None)  # to save memory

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


def _timings(record: Record, notes: list[Note], subject: Subject | None = None) -> Timings:
    """`subject` is the link or point that the record itself stands for."""
    timings: Timings = {}
    for entry in record.runTimes + record.waitTimes:
        named = entry.TimingLinkRef or entry.ScheduledStopPointRef
        in_pattern = entry.PointInJourneyPatternRef
        of = subject or (("visit", in_pattern) if in_pattern else named)
        key = entry.TimeDemandTypeRef, of or ""
        if (length_ms := entry.RunTime) is None:
            continue
        if of is None or timings.get(key, length_ms) != length_ms:  # of nothing, or the second
            notes.append(entry.unread("RunTime" if entry in record.runTimes else "WaitTime"))
        timings[key] = length_ms
    return timings


class OwnQuay(NamedTuple):
    """Of one journey at one stop."""

    ids: tuple[str, ...]
    """Of quays, or of assignments to one."""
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


class Journey(Record):
    """A service journey or dead run, or a dated one with what it adds to its `template`."""

    template: str | None = None
    is_withdrawn = False
    mode = Mode()
    pattern_version: str | None = None
    passings: tuple[Passing, ...] = ()
    departure: Time | None = None
    has_times = False
    """Whether its element has any for `take_times`."""
    timings: Timings
    ServiceAlteration: str | None
    LineRef: str | None
    TimeDemandTypeRef: str | None

    def complete(self, element: Element, notes: list[Note]) -> None:
        self.template, self.is_withdrawn = self.ServiceJourneyRef, is_withdrawn(element)
        if self.is_withdrawn and self.template and self.ServiceAlteration in NOT_RUNNING:
            self.conditions += (NEVER,)
        elif self.is_withdrawn:
            self.ServiceAlteration = "cancellation"  # so that it is counted on its days
        self.mode, self.timings = mode_of(self), {}
        if (view := self.LineView) and not self.LineRef:
            self.LineRef = view.ref or view.LineRef or view.id or None
            if not self.LineRef:  # it describes the line instead
                self.mode = self.mode.on(mode_of(view))
        if self.JourneyPatternRef:
            named = next(e for e in element if local_name(e) in _PATTERN_REFS)
            self.pattern_version = named.get("version") or named.get("versionRef")
        self.TimeDemandTypeRef = self.TimeDemandTypeRef or next(iter(self.timeDemandTypes), None)

    def take_times(self, times: Record, notes: list[Note]) -> None:
        """Calls that have times, or else passing times with what calls add to them."""
        self.departure = on_day(times.DepartureTime, times.DepartureDayOffset)
        self.DepartureDayOffset, self.timings = times.DepartureDayOffset, _timings(times, notes)
        self.frequencyGroups = times.frequencyGroups
        calls = [each for call in times.datedCalls or times.calls for each in _call(call, notes)]
        passed = [_passing_time(e, notes) for e in times.datedPassingTimes or times.passingTimes]
        if any(call.leaves for call in calls):
            of_calls = {None, *(time for call in calls for time in (call.arrival, call.departure))}
            if any({each.arrival, each.departure} - of_calls for each in passed):
                notes.append(Note("a passing time that differs from the <calls>", self.row))
            passed = calls
        elif len(passed) == len(calls):
            for passing, call in zip(passed, calls, strict=True):
                passing.quay, passing.is_stop = call.quay, call.is_stop
        elif passed and any(call.quay or not call.is_stop for call in calls):
            notes.append(self.unread("calls"))
        self.passings = tuple(passed or calls)
        if not self.passings and {*self.timeDemandTypes} - {self.TimeDemandTypeRef}:
            notes.append(self.unread("timeDemandTypes"))


def _passing_time(own: Record, notes: list[Note]) -> Passing:
    times = own.ArrivalTime, own.DepartureTime
    if own.ArrivalDayOffset or own.DepartureDayOffset:
        times = _on_their_days(times, own.ArrivalDayOffset, own.DepartureDayOffset)
    if own.AimedNonstopPassingTime:
        passes = on_day(own.AimedNonstopPassingTime, own.PassingDayOffset)
        times = times[0] or passes, times[1] or passes
    if own.WaitingTime is not None:
        times = _with_wait(times, own, "WaitingTime", notes)
    return Passing(own.row, own.PointInJourneyPatternRef, None, *times)


def _on_their_days(times: _Times, arrival_days: int | None, departure_days: int | None) -> _Times:
    """Where only one of the two day offsets is stated, it serves both times."""
    arrival, departure = times
    spans_midnight = bool(arrival and departure and arrival.ms - departure.ms > DAY_MS // 2)
    if arrival_days is None and departure_days:
        arrival_days = departure_days - spans_midnight
    elif departure_days is None and arrival_days:
        departure_days = arrival_days + spans_midnight
    return on_day(arrival, arrival_days), on_day(departure, departure_days)


def _with_wait(times: _Times, record: Record, name: str, notes: list[Note]) -> _Times:
    """A waiting time stands in for either of the two times."""
    (arrival, departure), wait_ms = times, getattr(record, name)
    if arrival:
        return arrival, departure or arrival.later(wait_ms)
    if departure:
        return departure.later(-wait_ms), departure
    notes.append(record.unread(name))
    return times


def _call(own: Record, notes: list[Note]) -> list[Passing]:
    """A train that leaves from another quay than it came to has a call at each."""
    came, left = own.Arrival or ABSENT, own.Departure or ABSENT
    arrival, departure = _on_their_days((came.Time, left.Time), came.DayOffset, left.DayOffset)
    if left.WaitTime is not None:
        arrival, departure = _with_wait((arrival, departure), left, "WaitTime", notes)
    came_to, leaves_from, of_call = map(_own_quay, (came, left, own))
    where = own.row, own.PointInJourneyPatternRef, own.ScheduledStopPointRef
    is_stop = _is_served(own, came, left)
    call = Passing(*where, arrival, departure, is_stop, leaves_from or came_to or of_call)
    if came_to and arrival and came_to != call.quay:
        return [Passing(*where, arrival, arrival, is_stop, came_to), call]
    return [call]


def _own_quay(record: Record) -> OwnQuay | None:
    view = record.QuayAssignmentView or ABSENT
    named = (each.QuayRef or each.PassengerStopAssignmentRef for each in (view, record))
    ids = tuple(dict.fromkeys(filter(None, named)))
    name = track_in(view.QuayName)
    return OwnQuay(ids, name) if ids or name else None


def _is_served(record: Record, arrival: Record, departure: Record) -> bool:
    is_passed = record.StopUse in ("passthrough", "noBoardingOrAlighting")
    return not is_passed and (arrival.ForAlighting or departure.ForBoarding)


@lru_cache(4096)
def track_in(code: str | None) -> str | None:
    """None for a placeholder."""
    return code if pl.select(real_track(pl.lit(code, pl.String))).item() else None
