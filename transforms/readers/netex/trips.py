"""NeTEx's journeys as trips, with their calls."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterator
from copy import copy
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cached_property
from itertools import chain, product
from zoneinfo import ZoneInfo

from railcliques.transforms.core.durations import DAY_MS
from railcliques.transforms.readers.netex.calls import Frequencies, calls_of, moved
from railcliques.transforms.readers.netex.clocks import Clocks
from railcliques.transforms.readers.netex.dataset import Dataset, FaultError, Line, Spot
from railcliques.transforms.readers.netex.journeys import Journey, Passing
from railcliques.transforms.readers.netex.nodes import Node, Time
from railcliques.transforms.readers.netex.patterns import Mode
from railcliques.transforms.readers.times import known_zone
from railcliques.transforms.readers.xml import EMPTY

_NO_LINE = Line(Mode(), None, None)
_INHERITED = ("number", "number_ref", "operator", "line", "route", "parts", "demand_type")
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

    def times(self) -> list[Time]:
        """Those that say when it runs. A template's calls only say how long it takes."""
        of_calls = (time for call in self.calls for time in (call.arrival, call.departure))
        return self.starts or [*filter(None, of_calls)]


class Trips:
    def __init__(self, data: Dataset, modes: Collection[str]) -> None:
        """Finds the trips and their calls; `Running` then gives them their days."""
        self._data, self.modes = data, modes
        self.by_id: dict[str, Trip] = {}
        self.left_out = Counter[str]()
        self.dated: dict[str, list[tuple[str, Journey]]] = defaultdict(list)
        """Each with its id, by template."""
        self.others: list[str] = []
        """The ids of the journeys of other modes."""
        table = data.journeys
        for own_id, journey in table.values.items():
            if journey.template and journey.template in table and journey.template != own_id:
                self.dated[journey.template].append((own_id, journey))
        dated_ids = {own_id for listed in self.dated.values() for own_id, _ in listed}
        self._frequencies = Frequencies(data)
        for own_id in (own_id for own_id in table.spots if own_id not in dated_ids):
            journey = table.values.get(own_id) or Journey(Node(EMPTY))  # even its days are bad
            if not self._is_wanted(journey, own_id):
                self.others.append(own_id)
                continue
            self._add(own_id, journey)
            for dated_id, dated in self.dated[own_id]:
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

    def _add(self, own_id: str, journey: Journey) -> None:
        table = self._data.journeys
        trip = self.by_id[own_id] = Trip(own_id, journey, table.spots[own_id])
        try:
            table.get(own_id, trip.spot)
            if journey.template and journey.template not in table:
                table.get(journey.template, trip.spot)
            trip.starts = self._frequencies.starts_of(journey, trip.spot)
            # A journey whose dated ones bring all the times needs none.
            dated = self.dated[own_id]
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
        trip.own_number = journey.number or next(numbers, None)
        names = trip.route, trip.own_number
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
            return mode in self.modes
        return journey.kind != "DeadRun" or journey.id not in self._in_other_blocks

    @cached_property
    def _in_other_blocks(self) -> set[str]:
        """The journeys in blocks of other modes, and in none that has a wanted mode."""
        journeys, with_trains, without = self._data.journeys.values, set[str](), set[str]()
        for members in self._data.block_members().values():
            listed = [own_id for own_id in members if own_id in journeys]
            if modes := {*filter(None, (self._mode(journeys[each], each) for each in listed))}:
                (without if modes.isdisjoint(self.modes) else with_trains).update(listed)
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
