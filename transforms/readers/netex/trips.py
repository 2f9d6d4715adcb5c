"""NeTEx's journeys as trips: their calls, and the days on which they run."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterator
from contextlib import suppress
from copy import copy
from dataclasses import dataclass, field, replace
from datetime import date
from itertools import chain, product, starmap
from zoneinfo import ZoneInfo

from railcliques.transforms.core.durations import DAY_MS, UNIT_MS
from railcliques.transforms.readers.netex.calendar import NEVER
from railcliques.transforms.readers.netex.calls import calls_of, moved
from railcliques.transforms.readers.netex.clocks import Clocks
from railcliques.transforms.readers.netex.dataset import Dataset, FaultError, Line, Spot
from railcliques.transforms.readers.netex.days import Calendar
from railcliques.transforms.readers.netex.journeys import NOT_RUNNING, Journey, Passing, Repeats
from railcliques.transforms.readers.netex.modes import Mode
from railcliques.transforms.readers.netex.nodes import Node, Time
from railcliques.transforms.readers.time_zones import known_zone
from railcliques.transforms.readers.xml import EMPTY
from railcliques.transforms.timetable.schedule import MAX_JOURNEYS_OF_A_FREQUENCY

_NO_LINE = Line(Mode(), None, None)
_INHERITED = ("number", "number_ref", "operator", "line", "route", "parts", "demand_type")
NO_DAY = "journeys that name no day"
LAPSED = "runs outside the validity of their line, route or pattern"
SKIPPED = "runs that would start in the hour that the clocks skip"


@dataclass
class Trip:
    """A journey, or a dated one that has times of its own."""

    id: str
    journey: Journey
    spot: Spot
    calls: list[Passing] = field(default_factory=list)
    starts: list[Time] = field(default_factory=list)
    """Of its journeys, if it is a template with frequencies."""
    errors: list[FaultError] = field(default_factory=list)
    number: str | None = None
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

    def times(self) -> list[Time]:
        """Those that say when it runs. A template's calls only say how long it takes."""
        of_calls = (time for call in self.calls for time in (call.arrival, call.departure))
        return self.starts or [*filter(None, of_calls)]


class Trips:
    def __init__(self, data: Dataset, modes: Collection[str]) -> None:
        """Finds the trips and their calls; `put_on` then gives them their days."""
        self._data, self._modes = data, modes
        self.by_id: dict[str, Trip] = {}
        self.left_out = Counter[str]()
        self._dated: dict[str, list[tuple[str, Journey]]] = defaultdict(list)
        self._others: list[str] = []
        self._unvouched = frozenset[date]()
        table = data.journeys
        for own_id, journey in table.values.items():
            if journey.template and journey.template in table and journey.template != own_id:
                self._dated[journey.template].append((own_id, journey))
        dated_ids = {own_id for listed in self._dated.values() for own_id, _ in listed}
        self._groups_naming = defaultdict[str, list[str]](list)
        for own_id, group in data.repeats.values.items():
            for member in group.journeys:
                self._groups_naming[member].append(own_id)
        self._in_other_blocks = self._only_in_other_blocks()
        for own_id in (own_id for own_id in table.spots if own_id not in dated_ids):
            journey = table.values.get(own_id) or Journey(Node(EMPTY))  # even its days are bad
            if not self._is_wanted(journey, own_id):
                self._others.append(own_id)
                continue
            self._add(own_id, journey)
            for dated_id, dated in self._dated[own_id]:
                data.needed.add(dated_id)
                if _has_its_own_way(dated, journey) or dated_id in table.errors:
                    self._add(dated_id, _inheriting(dated, journey))
                elif (
                    dated.departure not in (None, journey.departure)
                    or dated.day_offset > journey.day_offset
                ):
                    self._add_retimed(dated_id, dated, self.by_id[own_id])
                elif dated.pattern not in (None, journey.pattern):
                    data.pass_over("a <JourneyPatternRef> without times", table.spots[dated_id])

    def set_clocks(self, zone: ZoneInfo, first_day: date) -> Clocks:
        clocks = Clocks(zone, first_day, chain(*map(Trip.times, self.by_id.values())))
        for trip in self.by_id.values() if clocks.has_offsets else ():
            times = (time for call in trip.calls for time in (call.arrival, call.departure))
            if any(time and time.utc_offset_ms is not None for time in times):
                trip.calls = clocks.on_shared_offset(trip.calls)
        return clocks

    def runs_of(self, trip: Trip, clocks: Clocks) -> Iterator[tuple[date, Time, int | None]]:
        """Each day with each start, and its UTC offset; None where the clocks skip that start."""
        locale = self._data.locale_of_journey.get(trip.id)
        own_zone = known_zone(locale.zone) if locale and locale.zone else None
        zone = ZoneInfo(own_zone) if own_zone else clocks.zone
        first = (trip.calls[0].leaves if trip.calls else None) or Time(DAY_MS // 2)
        for day, start in product(trip.days, trip.starts or [first]):
            start = Time(clocks.shared(start), start.utc_offset_ms) if trip.starts else start
            yield day, start, clocks.utc_offset_ms(trip.name, day, start, zone)

    def put_on(
        self, calendar: Calendar, own_days: Collection[date], validity: tuple[date, date]
    ) -> None:
        """`validity` is the whole export's."""
        self._unvouched = frozenset(d for d in calendar.days if not validity[0] <= d <= validity[1])
        of_others = Calendar(self._data, [*own_days], calendar.zone)
        for own_id in self._others:
            with suppress(FaultError):
                days = self._days(own_id, of_others)
                count = sum(alteration not in NOT_RUNNING for _, _, alteration in days)
                self.left_out["trips of other modes than rail"] += count
        for trip in (t for t in self.by_id.values() if t.journey.template not in self.by_id):
            try:
                days = self._days(trip.id, calendar)
            except FaultError as error:
                trip.errors.append(error)
                days = [(day, trip.id, None) for day in own_days]
            for day, own_id, alteration in days:
                source = self._data.journeys.values.get(own_id, trip.journey)
                running = self.by_id.get(own_id, trip)
                if alteration in NOT_RUNNING:
                    self.left_out["cancelled or replaced runs"] += day in own_days
                elif source.mode.vehicle not in (None, *self._modes):
                    self.left_out["trips of other modes than rail"] += day in own_days
                elif day not in self._valid_days(running, calendar):
                    self.left_out[LAPSED] += day in own_days
                else:
                    running.days[day] = source

    def _valid_days(self, trip: Trip, calendar: Calendar) -> Collection[date]:
        line, route = self.line_and_route(trip.journey)
        used = {"line": line, "route": route, "pattern": trip.journey.pattern}
        return calendar.days.intersection(*starmap(calendar.of_any_version, used.items()))

    def _days(self, own_id: str, calendar: Calendar) -> list[tuple[date, str, str | None]]:
        """Each day with a journey that rules it, and its alteration. Dated ones win."""
        table = self._data.journeys
        spot = table.spots[own_id]
        journey = table.values.get(own_id) or table.get(own_id, spot)
        dated_on = defaultdict[date, dict[str, str | None]](dict)
        for dated_id, dated in self._dated[own_id]:
            dated_spot = table.spots[dated_id]
            if dated.days is None and not self._names_days(dated, calendar, dated_spot):
                raise FaultError(dated_spot, "it names no operating day; add one")
            alteration = journey.alteration if journey.is_withdrawn else dated.alteration
            for day in calendar.bounds(journey.conditions, spot).intersection(
                self._own_days(dated, calendar, dated_spot)
            ):
                dated_on[day][dated_id] = alteration or journey.alteration
        plain = (day for day in self._own_days(journey, calendar, spot) if day not in dated_on)
        return [
            *((day, own_id, journey.alteration) for day in plain),
            *(
                (day, ruler, own[ruler])
                for day, own in dated_on.items()
                for ruler in self._rulers(own)
            ),
        ]

    def _rulers(self, alterations: dict[str, str | None]) -> list[str]:
        """Of a template's dated journeys on one day: those that run, each with other times."""
        running = [own_id for own_id, each in alterations.items() if each not in NOT_RUNNING]
        if len(running) < 2:
            return running or [*alterations][-1:]
        with_own_times = [own_id for own_id in running if own_id in self.by_id]
        rulers = [own_id for own_id in running if own_id not in self.by_id][-1:] + with_own_times
        for second in rulers[1:]:
            self.by_id[second].is_a_second = True
        return rulers

    def _own_days(self, journey: Journey, calendar: Calendar, spot: Spot) -> Collection[date]:
        around = self._data.frame_conditions[spot.id]
        if journey.days is not None:
            # On a day that the whole export does not vouch for, it runs, and a warning says so.
            in_frames = calendar.within_frames(around, spot) | (
                frozenset() if (NEVER,) in around else self._unvouched
            )
            own = calendar.of_period(journey.days, spot) & calendar.valid(journey.conditions, spot)
            return own & in_frames
        frames = calendar.resolved(chain(*around), spot)
        is_named = self._names_days(journey, calendar, spot)
        if not is_named and (self._dated[spot.id] or not any(c.names_days for c in frames)):
            if not self._dated[spot.id] and spot.id in self.by_id:
                self.left_out[NO_DAY] += 1
            return ()
        days = calendar.stated(journey.day_types, journey.conditions, spot)
        return days & calendar.within_frames(around, spot, by_their_days=not is_named)

    @staticmethod
    def _names_days(journey: Journey, calendar: Calendar, spot: Spot) -> bool:
        conditions = calendar.resolved(journey.conditions, spot)
        return bool(journey.day_types) or any(c.names_days for c in conditions)

    def _add(self, own_id: str, journey: Journey) -> None:
        table = self._data.journeys
        trip = self.by_id[own_id] = Trip(own_id, journey, table.spots[own_id])
        try:
            table.get(own_id, trip.spot)
            if journey.template and journey.template not in table:
                table.get(journey.template, trip.spot)
            trip.starts = sorted({*self._starts(journey, trip.spot)}, key=lambda start: start.ms)
            # A journey whose dated ones bring all the times needs none.
            dated = self._dated[own_id]
            if (
                journey.passings
                or not dated
                or not all(_has_its_own_way(d, journey) for _, d in dated)
            ):
                trip.calls = calls_of(journey, self._data, trip.spot)
        except FaultError as error:
            trip.errors.append(error)
        data, line = self._data, self._line(journey)
        parts = (data.parts.values[p].number_ref for p in journey.parts if p in data.parts.values)
        numbers = map(data.train_numbers.get, filter(None, [journey.number_ref, *parts]))
        data.needed.update(
            filter(None, [journey.id, *self.line_and_route(journey), *journey.parts])
        )
        operator = journey.operator or line.operator
        trip.route, trip.mode = line.code, self._mode(journey, own_id)
        trip.operator = data.operators.get(operator or "") or operator
        names = trip.route, journey.number or next(numbers, None)
        trip.number = " ".join(dict.fromkeys(filter(None, names))) or None

    def _add_retimed(self, own_id: str, dated: Journey, template: Trip) -> None:
        """A dated journey with nothing but a departure runs as its template does."""
        whole, spot = _inheriting(dated, template.journey), self._data.journeys.spots[own_id]
        trip = self.by_id[own_id] = replace(template, id=own_id, journey=whole, spot=spot, days={})
        trip.errors = [*template.errors]
        if template.calls and (first := template.calls[0].leaves):
            stated = dated.departure or first
            # What it does not state, its day offset or its time, it keeps from its template.
            days = dated.day_offset or first.ms // DAY_MS
            trip.calls = moved(
                template.calls, stated._replace(ms=stated.ms % DAY_MS + days * DAY_MS)
            )

    def _starts(self, journey: Journey, spot: Spot) -> Iterator[Time]:
        naming_it = self._groups_naming[journey.id] if journey.is_template else ()
        for named in journey.repeats or naming_it:
            group = self._data.repeats.get(named, spot)
            starts = self._starts_ms(group, spot)
            if (count := sum(map(len, starts))) > MAX_JOURNEYS_OF_A_FREQUENCY:
                limit = MAX_JOURNEYS_OF_A_FREQUENCY
                raise FaultError(spot, f"a frequency makes {count:,} runs, more than {limit:,}")
            yield from (Time(at, group.first.utc_offset_ms) for at in chain(*starts))

    def _starts_ms(self, group: Repeats, spot: Spot) -> list[range]:
        """On the clock of the first departure. The last is included."""
        (first_ms, first_offset_ms), (last_ms, last_offset_ms) = group.first, group.last
        if first_offset_ms is not None and last_offset_ms is not None:
            last_ms += first_offset_ms - last_offset_ms
        stop_ms, hour_ms = last_ms + DAY_MS * (last_ms < first_ms) + 1, UNIT_MS["h"]
        if group.step_ms:
            return [range(first_ms, stop_ms, group.step_ms)]
        bands = (self._data.timebands.get(band, spot).ms for band in group.timebands)
        return [range(first_ms + (at - first_ms) % hour_ms, stop_ms, hour_ms) for at in bands]

    def line_and_route(self, journey: Journey) -> tuple[str | None, str | None]:
        pattern = self._data.patterns.values.get(self._data.pattern_id(journey))
        route = journey.route or (pattern.route if pattern else None)
        line = journey.line or (pattern.line if pattern else None)
        return line or self._data.line_of_route.get(route or ""), route

    def _line(self, journey: Journey) -> Line:
        return self._data.lines.get(self.line_and_route(journey)[0] or "", _NO_LINE)

    def _mode(self, journey: Journey, own_id: str) -> str | None:
        stated = journey.mode.on(self._line(journey).mode).vehicle
        return stated or self._data.default_modes.get(own_id)

    def _is_wanted(self, journey: Journey, own_id: str) -> bool:
        """One of no known mode may be a train. A dead run is none if its block has no train."""
        if mode := self._mode(journey, own_id):
            return mode in self._modes
        return journey.kind != "DeadRun" or journey.id not in self._in_other_blocks

    def _only_in_other_blocks(self) -> set[str]:
        """The journeys in blocks of other modes, and in none that has a wanted mode."""
        journeys, with_trains, without = self._data.journeys.values, set[str](), set[str]()
        for members in self._data.block_members().values():
            listed = [own_id for own_id in members if own_id in journeys]
            if modes := {*filter(None, (self._mode(journeys[each], each) for each in listed))}:
                (without if modes.isdisjoint(self._modes) else with_trains).update(listed)
        return without - with_trains


def _has_its_own_way(dated: Journey, template: Journey) -> bool:
    """Its own calls, or its own pattern or run times where the template goes by those."""
    differs = (
        dated.timings
        or dated.pattern not in (None, template.pattern)
        or dated.demand_type not in (None, template.demand_type)
    )
    return bool(dated.passings or (differs and not template.passings))


def _inheriting(dated: Journey, template: Journey) -> Journey:
    whole = copy(dated)
    for name in _INHERITED:
        setattr(whole, name, getattr(dated, name) or getattr(template, name))
    whole.mode, whole.timings = dated.mode.on(template.mode), template.timings | dated.timings
    if not dated.pattern:
        whole.pattern, whole.pattern_version = template.pattern, template.pattern_version
    if not dated.passings and not dated.departure:
        whole.departure = template.departure
    return whole
