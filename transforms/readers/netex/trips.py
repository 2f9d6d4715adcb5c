"""NeTEx's journeys as trips, with their calls."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterator
from copy import copy
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cached_property
from itertools import chain, product
from typing import Any
from zoneinfo import ZoneInfo

from railcliques.transforms.core.clock import Clock
from railcliques.transforms.core.durations import DAY_MS
from railcliques.transforms.readers.netex.calls import Timer, moved
from railcliques.transforms.readers.netex.clocks import Clocks
from railcliques.transforms.readers.netex.dataset import Dataset, FaultError, Table, undefined
from railcliques.transforms.readers.netex.journeys import Journey, Passing
from railcliques.transforms.readers.netex.patterns import mode_of
from railcliques.transforms.readers.netex.records import ABSENT, Record
from railcliques.transforms.readers.netex.values import Time
from railcliques.transforms.readers.times import known_zone

_INHERITED = "PrivateCode trainNumbers OperatorRef LineRef RouteRef parts TimeDemandTypeRef"
SKIPPED = "runs that would start in the hour that the clocks skip"


@dataclass
class Trip:
    """A journey, or a dated one that has times of its own."""

    id: str
    journey: Journey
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

    def run_at(self, start: Time) -> tuple[str, int]:
        """The name of its run with that start, and what that adds to the times of its calls."""
        if not self.starts:
            return self.name, 0
        return f"{self.name} {Clock().format(start.ms)}", start.ms - (self.first_time or start).ms

    def times(self) -> list[Time]:
        """Those that say when it runs. A template's calls only say how long it takes."""
        of_calls = (time for call in self.calls for time in (call.arrival, call.departure))
        return self.starts or [*filter(None, of_calls)]


class Trips:
    def __init__(self, data: Dataset, modes: Collection[str]) -> None:
        """Finds the trips and their calls; `Running` then gives them their days."""
        self._data, self.modes, self._timer = data, modes, Timer(data)
        self.by_id: dict[str, Trip] = {}
        self.left_out = Counter[str]()
        self.dated: dict[str, list[Journey]] = defaultdict(list)
        """By template."""
        self.others: list[Journey] = []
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
                self.dated[journey.template or ""].append(journey)
            else:
                undated.append(journey or copies[0])  # even if its days are bad
        for journey in undated:
            if not self._is_wanted(journey):
                self.others.append(journey)
                continue
            self._add(journey)
            for dated in self.dated[journey.key]:
                data.needed.add(dated.key)
                is_later = (dated.DepartureDayOffset or 0) > (journey.DepartureDayOffset or 0)
                if _has_its_own_way(dated, journey) or dated.key in table.errors:
                    self._add(_inheriting(dated, journey))
                elif is_later or dated.departure not in (None, journey.departure):
                    self._add_retimed(dated, self.by_id[journey.key])
                elif dated.JourneyPatternRef not in (None, journey.JourneyPatternRef):
                    data.pass_over("a <JourneyPatternRef> without times", dated)

    def set_clocks(self, zone: ZoneInfo, first_day: date) -> Clocks:
        clocks = Clocks(zone, first_day, chain(*map(Trip.times, self.by_id.values())))
        for trip in self.by_id.values() if clocks.has_offsets else ():
            times = (time for call in trip.calls for time in (call.arrival, call.departure))
            if any(time and time.utc_offset_ms is not None for time in times):
                trip.calls = clocks.on_shared_offset(trip.calls)
        return clocks

    def runs_of(self, trip: Trip, clocks: Clocks) -> Iterator[tuple[date, Time, int | None]]:
        """Each day with each start, and its UTC offset; None where the clocks skip that start."""
        locale = trip.journey.frame.locale
        own_zone = known_zone(locale.TimeZone) if locale and locale.TimeZone else None
        zone = ZoneInfo(own_zone) if own_zone else clocks.zone
        for day, start in product(trip.days, trip.starts or [trip.first_time or Time(DAY_MS // 2)]):
            start = Time(clocks.shared(start), start.utc_offset_ms) if trip.starts else start
            yield day, start, clocks.utc_offset_ms(trip.name, day, start, zone)

    def _add(self, journey: Journey) -> None:
        data, trip = self._data, Trip(journey.key, journey)
        self.by_id[trip.id] = trip
        try:
            data.journeys.need(trip.id, journey)
            if journey.template and journey.template not in data.journeys:
                raise undefined(journey.template, journey)
            trip.starts = self._timer.starts_of(journey)
            # A journey whose dated ones bring all the times needs none.
            dated = self.dated[trip.id]
            if journey.passings or not (dated and all(_has_its_own_way(d, journey) for d in dated)):
                trip.calls = self._timer.calls_of(journey)
        except FaultError as error:
            trip.errors.append(error)
        data.needed.update(
            filter(None, [journey.id, *self._line_and_route(journey), *journey.parts])
        )
        line = self._line(journey)
        # Some exports give an internal id as the public code.
        is_a_code = line.PublicCode and len(line.PublicCode) <= 8
        trip.route = line.PublicCode if is_a_code else line.ShortName or line.PublicCode
        operator = journey.OperatorRef or line.OperatorRef
        trip.operator, trip.mode = (
            data.operators.last(operator).Name or operator,
            self._mode(journey),
        )
        of_parts = (data.parts.last(part).TrainNumberRef for part in journey.parts)
        number = data.numbers.last(next(filter(None, (*journey.trainNumbers, *of_parts)), None))
        trip.own_number = journey.PrivateCode or number.ForProduction or number.ForAdvertisement
        names = trip.route, trip.own_number
        trip.number = " ".join(dict.fromkeys(filter(None, names))) or None

    def _add_retimed(self, dated: Journey, template: Trip) -> None:
        """A dated journey with nothing but a departure runs as its template does."""
        whole = _inheriting(dated, template.journey)
        trip = replace(template, id=dated.key, journey=whole, days={}, errors=[*template.errors])
        self.by_id[trip.id] = trip
        if first := template.first_time:
            stated = dated.departure or first
            # What it does not state, its day offset or its time, it keeps from its template.
            days = dated.DepartureDayOffset or first.ms // DAY_MS
            start = stated._replace(ms=stated.ms % DAY_MS + days * DAY_MS)
            trip.calls = moved(template.calls, start)

    def _line_and_route(self, journey: Journey) -> tuple[str | None, str | None]:
        pattern = self._data.patterns.values.get(self._data.pattern_id(journey), ABSENT)
        route = journey.RouteRef or pattern.RouteRef
        return journey.LineRef or pattern.LineRef or self._line_of_route.get(route), route

    def used_by(self, trip: Trip) -> list[tuple[Table[Any], str | None]]:
        """The ids of its line, route and pattern, each after its table."""
        data, (line, route) = self._data, self._line_and_route(trip.journey)
        pattern = trip.journey.JourneyPatternRef
        return [(data.lines, line), (data.routes, route), (data.patterns, pattern)]

    def _line(self, journey: Journey) -> Record:
        return self._data.lines.values.get(self._line_and_route(journey)[0] or "", ABSENT)

    def _mode(self, journey: Journey) -> str | None:
        return journey.mode.on(mode_of(self._line(journey))).vehicle or journey.frame.mode or None

    def _is_wanted(self, journey: Journey) -> bool:
        """One of no known mode may be a train. A dead run is none if its block has no train."""
        if mode := self._mode(journey):
            return mode in self.modes
        return journey.tag != "DeadRun" or journey.id not in self._in_other_blocks

    @cached_property
    def _in_other_blocks(self) -> set[str]:
        """The journeys in blocks of other modes, and in none that has a wanted mode."""
        journeys, with_trains, without = self._data.journeys.values, set[str](), set[str]()
        for members in self._data.block_members.values():
            listed = [own_id for own_id in members if own_id in journeys]
            if modes := {*filter(None, (self._mode(journeys[each]) for each in listed))}:
                (without if modes.isdisjoint(self.modes) else with_trains).update(listed)
        return without - with_trains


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
