"""NeTEx's journeys as trips, with their calls and days."""

from collections import Counter, defaultdict
from collections.abc import Collection
from contextlib import suppress
from copy import copy
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cache, cached_property
from itertools import chain, starmap
from typing import Any

from railcliques.transforms.core.clock import Clock
from railcliques.transforms.core.durations import DAY_MS
from railcliques.transforms.readers.netex.calls import Timer, moved
from railcliques.transforms.readers.netex.dataset import Dataset, Table, fault, undefined
from railcliques.transforms.readers.netex.days import Calendar, Days, names_days
from railcliques.transforms.readers.netex.elements import Time
from railcliques.transforms.readers.netex.journeys import NOT_RUNNING, Journey, Passing, mode_of
from railcliques.transforms.readers.netex.records import ABSENT, Record
from railcliques.transforms.readers.xml import FaultError

NO_DAY = "journeys that name no day"
LAPSED = "runs outside the validity of their line, route or pattern"
_OTHER_MODES = "trips of other modes than rail"
_INHERITED = "PrivateCode trainNumbers OperatorRef LineRef RouteRef parts TimeDemandTypeRef"


@dataclass
class Trip:
    """A journey, or a dated one that has times of its own."""

    id: str
    journey: Journey
    uses: dict[Table[Any], str | None]
    """The ids of its line, route and pattern, by their tables."""
    calls: list[Passing] = field(default_factory=list)
    starts: list[Time] = field(default_factory=list)
    """Of its journeys, if it is a template with frequencies."""
    errors: list[FaultError] = field(default_factory=list)
    number: str | None = None
    own_number: str | None = None
    route: str | None = None
    operator: str | None = None
    mode: str | None = None
    is_a_second: bool = False
    """Whether it runs on a day beside another dated journey of its template."""
    days: dict[date, Journey] = field(default_factory=dict)
    """Each with the journey, dated or not, that makes it run."""

    @property
    def name(self) -> str:
        """The same on all days, whichever dated journey brings the times."""
        return self.id if self.is_a_second else self.journey.template or self.journey.id or self.id

    @property
    def first_time(self) -> Time | None:
        return self.calls[0].leaves if self.calls else None

    def run_at(self, start_ms: int) -> tuple[str, int]:
        """The name of its run with that start, and what that adds to the times of its calls."""
        if not self.starts:
            return self.name, 0
        first = self.first_time or Time(start_ms)
        return f"{self.name} {Clock().format(start_ms)}", start_ms - first.ms

    def times(self) -> list[Time]:
        """Those that say when it runs. A template's calls only say how long it takes."""
        of_calls = (time for call in self.calls for time in (call.arrival, call.departure))
        return self.starts or [*filter(None, of_calls)]


class Trips:
    def __init__(self, data: Dataset, modes: Collection[str]) -> None:
        """Finds the trips and their calls; `put_on_days` then gives them their days."""
        self._data, self._modes, self._timer = data, modes, Timer(data)
        self.by_id: dict[str, Trip] = {}
        self.left_out = Counter[str]()
        self.validity: tuple[date, date] | None = None
        """From the first day of any frame with journeys to the last."""
        self._dated: dict[str, list[Journey]] = defaultdict(list)
        """By template."""
        self._others: list[Journey] = []
        """Those of other modes."""
        listed = [(route, line.key, line) for line in data.lines for route in line.routes]
        naming = [(route.key, route.LineRef, route) for route in data.routes]
        self._line_of_route = data.one_each("line of a route", listed + naming)
        for line in data.lines:
            if mode_of(line) != mode_of(data.lines.of(line.key)[0]):
                data.pass_over("the <TransportMode> of a second version of a line", line)
        table, undated = data.journeys, []
        for own_id, copies in table.copies.items():
            journey = table.values.get(own_id)
            if journey and journey.template in table and journey.template != own_id:
                self._dated[journey.template or ""].append(journey)
            else:
                undated.append(journey or copies[0])  # even if its days are bad
        for journey in undated:
            if not self._is_wanted(journey):
                self._others.append(journey)
                continue
            self._add(journey)
            for dated in self._dated[journey.key]:
                data.needed.add(dated.key)
                is_later = (dated.DepartureDayOffset or 0) > (journey.DepartureDayOffset or 0)
                if _has_its_own_way(dated, journey) or dated.key in table.errors:
                    self._add(_inheriting(dated, journey))
                elif is_later or dated.departure not in (None, journey.departure):
                    self._add_retimed(dated, self.by_id[journey.key])
                elif dated.JourneyPatternRef not in (None, journey.JourneyPatternRef):
                    data.pass_over("a <JourneyPatternRef> without times", dated)

    def put_on_days(self, calendar: Calendar, own_days: Collection[date]) -> None:
        with suppress(FaultError):  # it has spoilt the frame's journeys
            by_frame = {j.frame: j for key in self.by_id for j in self._data.journeys.of(key)}
            spans = [*map(calendar.span_of_frames, by_frame.values())]
            self.validity = min(first for first, _ in spans), max(last for _, last in spans)
        of_others = Calendar(self._data, own_days, calendar.zone)
        for journey in self._others:
            with suppress(FaultError):
                days = self._days(journey, of_others)
                self.left_out[_OTHER_MODES] += sum(each not in NOT_RUNNING for *_, each in days)
        valid = cache(calendar.of_any_version)
        for trip in (t for t in self.by_id.values() if t.journey.template not in self.by_id):
            try:
                days = self._days(trip.journey, calendar)
            except FaultError as error:
                trip.errors.append(error)
                days = [(day, trip.journey, None) for day in own_days]
            for day, source, alteration in days:
                running = self.by_id.get(source.key, trip)
                if alteration in NOT_RUNNING:
                    self.left_out["cancelled or replaced runs"] += day in own_days
                elif source.mode.vehicle not in (None, *self._modes):
                    self.left_out[_OTHER_MODES] += day in own_days
                elif day not in calendar.days.intersection(*starmap(valid, running.uses.items())):
                    self.left_out[LAPSED] += day in own_days
                else:
                    running.days[day] = source

    def _add(self, journey: Journey) -> None:
        data, trip = self._data, Trip(journey.key, journey, self._used_by(journey))
        self.by_id[trip.id] = trip
        try:
            data.journeys.need(trip.id, journey)
            if journey.template and journey.template not in data.journeys:
                raise undefined(journey.template, journey)
            trip.starts = self._timer.starts_of(journey)
            # A journey whose dated ones bring all the times needs none.
            dated = self._dated[trip.id]
            if journey.passings or not (dated and all(_has_its_own_way(d, journey) for d in dated)):
                trip.calls = self._timer.calls_of(journey)
        except FaultError as error:
            trip.errors.append(error)
        named = journey.id, *journey.parts, trip.uses[data.lines], trip.uses[data.routes]
        data.needed.update(filter(None, named))
        line = self._line(journey)
        # Some exports give an internal id as the public code.
        is_a_code = line.PublicCode and len(line.PublicCode) <= 8
        trip.route = line.PublicCode if is_a_code else line.ShortName or line.PublicCode
        operator = journey.OperatorRef or line.OperatorRef
        trip.operator = data.operators.last(operator).Name or operator
        trip.mode = self._mode(journey)
        of_parts = (data.parts.last(part).TrainNumberRef for part in journey.parts)
        number = data.numbers.last(next(filter(None, (*journey.trainNumbers, *of_parts)), None))
        trip.own_number = journey.PrivateCode or number.ForProduction or number.ForAdvertisement
        names = trip.route, trip.own_number
        trip.number = " ".join(dict.fromkeys(filter(None, names))) or None

    def _add_retimed(self, dated: Journey, template: Trip) -> None:
        """A dated journey with nothing but a departure runs as its template does."""
        whole = _inheriting(dated, template.journey)
        trip = replace(template, id=dated.key, journey=whole, days={}, errors=[*template.errors])
        self.by_id[trip.id], trip.uses = trip, self._used_by(whole)
        if first := template.first_time:
            stated = dated.departure or first
            # What it does not state, its day offset or its time, it keeps from its template.
            days = dated.DepartureDayOffset or first.ms // DAY_MS
            start = stated._replace(ms=stated.ms % DAY_MS + days * DAY_MS)
            trip.calls = moved(template.calls, start)

    def _used_by(self, journey: Journey) -> dict[Table[Any], str | None]:
        data = self._data
        pattern = data.patterns.values.get(data.pattern_id(journey), ABSENT)
        route = journey.RouteRef or pattern.RouteRef
        line = journey.LineRef or pattern.LineRef or self._line_of_route.get(route)
        return {data.lines: line, data.routes: route, data.patterns: journey.JourneyPatternRef}

    def _line(self, journey: Journey) -> Record:
        lines = self._data.lines
        return lines.values.get(self._used_by(journey)[lines] or "", ABSENT)

    def _mode(self, journey: Journey) -> str | None:
        return journey.mode.on(mode_of(self._line(journey))).vehicle or journey.frame.mode or None

    def _is_wanted(self, journey: Journey) -> bool:
        """One of no known mode may be a train. A dead run is none if its block has no train."""
        if mode := self._mode(journey):
            return mode in self._modes
        return journey.tag != "DeadRun" or journey.id not in self._in_other_blocks

    @cached_property
    def _in_other_blocks(self) -> set[str]:
        """The journeys in blocks of other modes, and in none that has a wanted mode."""
        journeys, with_trains, without = self._data.journeys.values, set[str](), set[str]()
        for members in self._data.block_members.values():
            listed = [own_id for own_id in members if own_id in journeys]
            if modes := {*filter(None, (self._mode(journeys[each]) for each in listed))}:
                (without if modes.isdisjoint(self._modes) else with_trains).update(listed)
        return without - with_trains

    def _days(self, journey: Journey, calendar: Calendar) -> list[tuple[date, Journey, str | None]]:
        """Each day with a journey that rules it, and its alteration. Dated ones win."""
        if journey.key not in self._data.journeys.values:
            self._data.journeys.need(journey.key, journey)
        dated_on = defaultdict[date, dict[Journey, str | None]](dict)
        usual, bounds = journey.ServiceAlteration, calendar.bounds(journey.conditions, journey)
        for dated in self._dated[journey.key]:
            alteration = None if journey.is_withdrawn else dated.ServiceAlteration
            for day in bounds & self._own_days(dated, calendar, is_dated=True):
                dated_on[day][dated] = alteration or usual
        plain = self._own_days(journey, calendar) - dated_on.keys()
        days = [(day, journey, usual) for day in plain]
        for day, alterations in dated_on.items():
            days += [(day, ruler, alterations[ruler]) for ruler in self._rulers(alterations)]
        return days

    def _rulers(self, alterations: dict[Journey, str | None]) -> list[Journey]:
        """Of a template's dated journeys on one day: those that run, each with other times."""
        running = [dated for dated, each in alterations.items() if each not in NOT_RUNNING]
        if len(running) < 2:
            return running or [*alterations][-1:]
        alike = [dated for dated in running if dated.key not in self.by_id]
        for dated in alike[:-1]:
            self._data.pass_over(f"a <{dated.tag}> with the times and the day of another", dated)
        rulers = alike[-1:] + [dated for dated in running if dated.key in self.by_id]
        for second in rulers[1:]:
            self.by_id[second.key].is_a_second = True
        return rulers

    def _own_days(self, journey: Journey, calendar: Calendar, *, is_dated: bool = False) -> Days:
        """Files may repeat it in frames of other days, and each copy runs within its own."""
        copies = (each for each in self._data.journeys.of(journey.key) if each.key == journey.key)
        stated = (self._in_frame(each, calendar, is_dated) for each in copies)
        found = [days for days in stated if days is not None]
        if not found and not self._dated[journey.key] and journey.key in self.by_id:
            self.left_out[NO_DAY] += 1
        return frozenset().union(*found)

    def _in_frame(self, journey: Journey, calendar: Calendar, is_dated: bool) -> Days | None:
        """None if nothing names its days."""
        if period := journey.UicOperatingPeriod or journey.OperatingPeriodRef:
            days = calendar.of_period(period, journey) & calendar.valid(journey.conditions, journey)
            outside = days - calendar.within_frames(journey)
            # On a day that the whole export does not vouch for, it runs, and a warning says so.
            if outside and self.validity and not journey.frame.is_withdrawn:
                outside = frozenset(d for d in outside if self.validity[0] <= d <= self.validity[1])
            return days - outside
        frames = calendar.resolved(chain(*journey.frame.conditions), journey)
        conditions = calendar.resolved(journey.conditions, journey)
        is_named = journey.dayTypes or any(map(names_days, conditions))
        if is_dated and not is_named:
            raise fault(journey, "it names no operating day; add one")
        if not is_named and (self._dated[journey.key] or not any(map(names_days, frames))):
            return None
        days = calendar.stated(journey.dayTypes, journey.conditions, journey)
        return days & calendar.within_frames(journey, by_their_days=not is_named)


def _has_its_own_way(dated: Journey, template: Journey) -> bool:
    """Its own calls, or its own pattern or run times where the template goes by those."""
    differs = (
        dated.timings
        or dated.JourneyPatternRef not in (None, template.JourneyPatternRef)
        or dated.TimeDemandTypeRef not in (None, template.TimeDemandTypeRef)
    )
    return bool(dated.passings or (differs and not template.passings))


def _inheriting(dated: Journey, template: Journey) -> Journey:
    whole = copy(dated)
    for name in _INHERITED.split():
        setattr(whole, name, getattr(dated, name) or getattr(template, name))
    whole.mode, whole.timings = dated.mode.on(template.mode), template.timings | dated.timings
    if not dated.JourneyPatternRef:
        whole.JourneyPatternRef = template.JourneyPatternRef
        whole.pattern_version = template.pattern_version
    if not dated.passings and not dated.departure:
        whole.departure = template.departure
    return whole
