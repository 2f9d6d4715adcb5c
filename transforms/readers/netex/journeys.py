"""NeTEx journeys, with their passing times and calls in one form."""

from dataclasses import dataclass, field
from typing import NamedTuple

from railcliques.transforms.core.durations import DAY_MS
from railcliques.transforms.readers.netex import patterns
from railcliques.transforms.readers.netex.elements import PATTERN_REF
from railcliques.transforms.readers.netex.records import ABSENT, NEVER, Note, Record, is_withdrawn
from railcliques.transforms.readers.netex.values import Time, on_day, track_in
from railcliques.transforms.readers.xml import Element, local_name

NOT_RUNNING = ("cancellation", "replaced")
_PATTERN_REFS = PATTERN_REF.split("|")
_Times = tuple[Time | None, Time | None]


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
    mode = patterns.UNSTATED
    pattern_version: str | None = None
    passings: tuple[Passing, ...] = ()
    departure: Time | None = None
    timings: patterns.Timings
    ServiceAlteration: str | None
    LineRef: str | None
    TimeDemandTypeRef: str | None

    def complete(self, element: Element, notes: list[Note]) -> None:
        self.template, self.is_withdrawn = self.ServiceJourneyRef, is_withdrawn(element)
        if self.is_withdrawn and self.template and self.ServiceAlteration in NOT_RUNNING:
            self.conditions += (NEVER,)
        elif self.is_withdrawn:
            self.ServiceAlteration = "cancellation"  # so that it is counted on its days
        self.mode = patterns.mode_of(self)
        if (view := self.LineView) and not self.LineRef:
            self.LineRef = view.ref or view.LineRef or view.id or None
            if not self.LineRef:  # it describes the line instead
                self.mode = self.mode.on(patterns.mode_of(view))
        if self.JourneyPatternRef:
            named = next(e for e in element if local_name(e) in _PATTERN_REFS)
            self.pattern_version = named.get("version") or named.get("versionRef")
        if self.passingTimes or self.datedPassingTimes or self.calls or self.datedCalls:
            self.passings = _passings(self, notes)
            self.forget("passingTimes", "datedPassingTimes", "calls", "datedCalls")
        self.departure = on_day(self.DepartureTime, self.DepartureDayOffset)
        self.timings = patterns.timings_of(self, notes)
        if types := self.timeDemandTypes:
            self.TimeDemandTypeRef = self.TimeDemandTypeRef or types[0]
            if not self.passings and {*types} - {self.TimeDemandTypeRef}:
                notes.append(Note(f"<timeDemandTypes> in <{self.tag}>", self.row))


def _passings(journey: Journey, notes: list[Note]) -> tuple[Passing, ...]:
    """Calls that have times, or else passing times with what calls add to them."""
    calls = [each for call in journey.datedCalls or journey.calls for each in _call(call, notes)]
    stated = journey.datedPassingTimes or journey.passingTimes
    times = tuple([_passing_time(each, notes) for each in stated])
    if not times or any(call.leaves for call in calls):
        of_calls = {None, *(time for call in calls for time in (call.arrival, call.departure))}
        if any({each.arrival, each.departure} - of_calls for each in times):
            notes.append(Note("a passing time that differs from the <calls>", journey.row))
        return tuple(calls)
    if len(times) == len(calls):
        for passing, call in zip(times, calls, strict=True):
            passing.quay, passing.is_stop = call.quay, call.is_stop
    elif any(call.quay or not call.is_stop for call in calls):
        notes.append(Note(f"<calls> in <{journey.tag}>", journey.row))
    return times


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
    notes.append(Note(f"<{name}> in <{record.tag}>", record.row))
    return times


def _call(own: Record, notes: list[Note]) -> list[Passing]:
    """A train that leaves from another quay than it came to has a call at each."""
    came, left = own.Arrival or ABSENT, own.Departure or ABSENT
    arrival, departure = _on_their_days((came.Time, left.Time), came.DayOffset, left.DayOffset)
    if left.WaitTime is not None:
        arrival, departure = _with_wait((arrival, departure), left, "WaitTime", notes)
    came_to, leaves_from, of_call = map(_own_quay, (came, left, own))
    where = own.row, own.PointInJourneyPatternRef, own.ScheduledStopPointRef
    is_stop = patterns.is_served(own, came, left)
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
