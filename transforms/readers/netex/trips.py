"""NeTEx's journeys as trips: their calls, and the days on which they run."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterator
from contextlib import suppress
from copy import copy
from dataclasses import dataclass, field
from datetime import date
from itertools import chain

from railcliques.transforms.core.durations import DAY_MS, UNIT_MS
from railcliques.transforms.readers.netex.calls import calls_of
from railcliques.transforms.readers.netex.dataset import Dataset, FaultError, Line, Spot
from railcliques.transforms.readers.netex.days import Calendar
from railcliques.transforms.readers.netex.journeys import Journey, Passing
from railcliques.transforms.readers.netex.nodes import Node
from railcliques.transforms.readers.xml import EMPTY
from railcliques.transforms.timetable.schedule import MAX_JOURNEYS_OF_A_FREQUENCY

_NOT_RUNNING = ("cancellation", "replaced")
_NO_LINE = Line(None, None)


@dataclass
class Trip:
    """A journey, or a dated one that has times of its own."""

    id: str
    journey: Journey
    spot: Spot
    calls: list[Passing] = field(default_factory=list)
    starts_ms: list[int] = field(default_factory=list)
    """Of its journeys, if it is a template with frequencies."""
    errors: list[FaultError] = field(default_factory=list)
    number: str | None = None
    route: str | None = None
    days: dict[date, Journey] = field(default_factory=dict)
    """Each with the journey, dated or not, that makes it run."""

    @property
    def name(self) -> str:
        """The same on all days, whichever dated journey brings the times."""
        return self.journey.template or self.journey.id or self.id


class Trips:
    def __init__(self, data: Dataset, modes: Collection[str]) -> None:
        """Finds the trips and their calls; `put_on` then gives them their days."""
        self._data, self._modes = data, modes
        self.by_id: dict[str, Trip] = {}
        self.left_out = Counter[str]()
        self._dated: dict[str, list[tuple[str, Journey]]] = defaultdict(list)
        self._others: list[str] = []
        table = data.journeys
        for own_id, journey in table.values.items():
            if journey.template and journey.template in table and journey.template != own_id:
                self._dated[journey.template].append((own_id, journey))
        dated_ids = {own_id for listed in self._dated.values() for own_id, _ in listed}
        self._in_other_blocks = self._only_in_other_blocks()
        for own_id in (own_id for own_id in table.spots if own_id not in dated_ids):
            journey = table.values.get(own_id) or Journey(Node(EMPTY))  # even its days are bad
            if not self._is_wanted(journey):
                self._others.append(own_id)
                continue
            self._add(own_id, journey)
            for dated_id, dated in self._dated[own_id]:
                if dated.passings or dated_id in table.errors:
                    self._add(dated_id, _inheriting(dated, journey))

    def put_on(self, calendar: Calendar, own_days: Collection[date]) -> None:
        for own_id in self._others:
            with suppress(FaultError):
                days = self._days(own_id, Calendar(self._data, [*own_days]))
                running = sum(alteration not in _NOT_RUNNING for _, alteration in days.values())
                self.left_out["trips of other modes than rail"] += running
        for trip in (t for t in self.by_id.values() if t.journey.template not in self.by_id):
            try:
                days = self._days(trip.id, calendar)
            except FaultError as error:
                trip.errors.append(error)
                days = dict.fromkeys(own_days, (trip.id, None))
            for day, (own_id, alteration) in days.items():
                source = self._data.journeys.values.get(own_id, trip.journey)
                if alteration in _NOT_RUNNING:
                    self.left_out["cancelled or replaced runs"] += day in own_days
                elif source.mode not in (None, "unknown", *self._modes):
                    self.left_out["trips of other modes than rail"] += day in own_days
                else:
                    self.by_id.get(own_id, trip).days[day] = source

    def _days(self, own_id: str, calendar: Calendar) -> dict[date, tuple[str, str | None]]:
        """Each day with the journey that rules it and its alteration. A dated one wins."""
        table = self._data.journeys
        spot = table.spots[own_id]
        journey = table.values.get(own_id) or table.get(own_id, spot)
        days = dict.fromkeys(self._own_days(journey, calendar, spot), (own_id, journey.alteration))
        # Of two dated journeys on one day, that which runs counts.
        in_turn = sorted(self._dated[own_id], key=lambda d: d[1].alteration not in _NOT_RUNNING)
        for dated_id, dated in in_turn:
            if dated.days is None:
                raise FaultError(table.spots[dated_id], "it names no operating day; add one")
            for day in calendar.of_period(dated.days, table.spots[dated_id]):
                days[day] = dated_id, dated.alteration or journey.alteration
        return days

    def _own_days(self, journey: Journey, calendar: Calendar, spot: Spot) -> Collection[date]:
        if journey.days is not None:
            return calendar.of_period(journey.days, spot)
        frames = calendar.resolved(chain(*self._data.frame_conditions[spot.id]), spot)
        conditions = calendar.resolved(journey.conditions, spot)
        is_named = journey.day_types or any(c.names_days for c in conditions)
        if not is_named and (self._dated[spot.id] or not any(c.names_days for c in frames)):
            if not self._dated[spot.id] and spot.id in self.by_id:
                self.left_out["journeys that name no day"] += 1
            return ()
        days = calendar.stated(journey.day_types, conditions, spot)
        return calendar.within_frames(days, spot, by_their_days=not is_named)

    def _add(self, own_id: str, journey: Journey) -> None:
        table = self._data.journeys
        trip = self.by_id[own_id] = Trip(own_id, journey, table.spots[own_id])
        try:
            table.get(own_id, trip.spot)
            if journey.template and journey.template not in table:
                table.get(journey.template, trip.spot)
            trip.starts_ms = sorted({*self._starts_ms(journey, trip.spot)})
            # A journey whose dated ones bring all the times needs none.
            dated = self._dated[own_id]
            if journey.passings or not dated or not all(each.passings for _, each in dated):
                trip.calls = calls_of(journey, self._data, trip.spot)
        except FaultError as error:
            trip.errors.append(error)
        parts = (p.number_ref for p in journey.parts if not isinstance(p, str))
        numbers = map(self._data.train_numbers.get, filter(None, [journey.number_ref, *parts]))
        trip.route = self._line(journey).code
        names = trip.route, journey.number or next(numbers, None)
        trip.number = " ".join(dict.fromkeys(filter(None, names))) or None

    def _starts_ms(self, journey: Journey, spot: Spot) -> Iterator[int]:
        """The last departure is included."""
        for named in journey.repeats:
            group = self._data.repeats.get(named, spot)
            first_ms, hour_ms = group.first_ms, UNIT_MS["h"]
            stop_ms = group.last_ms + DAY_MS * (group.last_ms < first_ms) + 1
            bands = (self._data.timebands.get(band, spot) or 0 for band in group.timebands)
            firsts = (first_ms + (at - first_ms) % hour_ms for at in bands)
            rhythms = [range(first, stop_ms, hour_ms) for first in firsts]
            starts = [range(first_ms, stop_ms, group.step_ms)] if group.step_ms else rhythms
            if (count := sum(map(len, starts))) > MAX_JOURNEYS_OF_A_FREQUENCY:
                limit = MAX_JOURNEYS_OF_A_FREQUENCY
                raise FaultError(spot, f"a frequency makes {count:,} runs, more than {limit:,}")
            yield from chain(*starts)

    def _line(self, journey: Journey) -> Line:
        data = self._data
        pattern = data.patterns.values.get(journey.pattern or "")
        route = journey.route or (pattern and pattern.route)
        line = journey.line or (pattern and pattern.line) or data.line_of_route.get(route or "")
        return data.lines.get(line or "", _NO_LINE)

    def _mode(self, journey: Journey) -> str | None:
        modes = (journey.mode, self._line(journey).mode)
        return next((mode for mode in modes if mode not in (None, "unknown")), None)

    def _is_wanted(self, journey: Journey) -> bool:
        """One of no known mode may be a train. A dead run is none if its block has no train."""
        if mode := self._mode(journey):
            return mode in self._modes
        return journey.kind != "DeadRun" or journey.id not in self._in_other_blocks

    def _only_in_other_blocks(self) -> set[str]:
        """The journeys in blocks of other modes, and in none that has a wanted mode."""
        journeys, with_trains, without = self._data.journeys.values, set[str](), set[str]()
        for members in self._data.block_members().values():
            listed = [journeys[own_id] for own_id in members if own_id in journeys]
            if modes := {*filter(None, map(self._mode, listed))}:
                found = without if modes.isdisjoint(self._modes) else with_trains
                found.update(journey.id for journey in listed)
        return without - with_trains


def _inheriting(dated: Journey, template: Journey) -> Journey:
    whole = copy(dated)
    for name in ("number", "number_ref", "mode", "line", "route", "pattern", "parts"):
        setattr(whole, name, getattr(dated, name) or getattr(template, name))
    return whole
