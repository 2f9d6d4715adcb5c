"""NeTEx links: blocks, coupled journey parts, and interchanges that promise something."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from datetime import date, timedelta
from functools import cached_property
from itertools import chain, combinations, pairwise, product
from typing import TypeVar

import polars as pl
from railcliques.transforms.core.durations import DAY_MS, UNIT_MS
from railcliques.transforms.core.remarks import Remarks
from railcliques.transforms.links.blocks import turns_in_blocks
from railcliques.transforms.readers.netex import dataset
from railcliques.transforms.readers.netex.dataset import Dataset, FaultError, Table
from railcliques.transforms.readers.netex.days import Calendar
from railcliques.transforms.readers.netex.journeys import Part
from railcliques.transforms.readers.netex.stops import Stops
from railcliques.transforms.readers.netex.trips import Trip, Trips
from railcliques.transforms.timetable.schedule import CONNECTION, COUPLED, LINKS, SAME_VEHICLE

_EARLY_BY_MS = {CONNECTION: 3 * UNIT_MS["h"], SAME_VEHICLE: UNIT_MS["h"]}
"""A train that leaves up to this much too early breaks its link; beyond, it is a day later."""
_WORKINGS = pl.Schema(
    {"train": pl.String, "trip": pl.String, "service_date": pl.Date, "vehicle": pl.String}
    | {"first": pl.Int64, "last": pl.Int64}
)
_Tie = TypeVar("_Tie", bound=dataset.Tie)
_NO_PROMISE = "interchanges that are neither guaranteed nor seated"
_NO_MATCH = "interchanges that match no two calls of single rail journeys"
_Link = tuple[str, int, str, int, str, int | None, int]


class Linker:
    """A link's sequences count a trip's calls from 1."""

    def __init__(
        self, data: Dataset, trips: Trips, calendar: Calendar, stops: Stops, calls: pl.DataFrame
    ) -> None:
        self._data, self._calendar, self._stops, self._calls = data, calendar, stops, calls
        # The journeys of a frequency have names of their own, and no link can tell them apart.
        self._running: dict[str | None, dict[date, Trip]] = defaultdict(dict)
        for trip in trips.by_id.values():
            for day, source in trip.days.items() if trip.calls and not trip.starts else ():
                for own_id in {trip.id, source.id, source.template or trip.id}:
                    self._running[own_id][day] = trip
        self._parents = dict(data.parent_of_part)
        for own_id, journey in data.journeys.values.items():
            self._parents |= dict.fromkeys(journey.parts, own_id)
        self._in_block_parts = defaultdict[str | None, list[str]](list)
        for own_id, part in data.parts.values.items():
            self._in_block_parts[part.block_part].append(own_id)

    def workings(self) -> pl.DataFrame:
        """As `turns_in_blocks` takes them. A block's parts stand for their whole journeys."""
        blocks, found = self._data.blocks, set()
        for own_id, members in self._data.block_members().items():
            stated = blocks.values.get(own_id)
            naming_it = (self._in_block_parts[p] for p in (stated.block_parts if stated else ()))
            parts = list(self._known_parts(chain(stated.parts if stated else (), *naming_it)))
            by_parts = {trip.id for journey, _ in parts for trip in self._running[journey].values()}
            for journey, part in [*((member, None) for member in members), *parts]:
                for day, trip in self._tied_runs(journey, blocks, own_id):
                    source = trip.days[day]
                    is_moved = source.template and source.block and source.block != own_id
                    if part or not (is_moved or trip.id in by_parts):
                        first, last = self._stretch(trip, part)
                        found.add((_train(trip, day), trip.id, day, own_id, first + 1, last + 1))
        return pl.DataFrame(sorted(found), _WORKINGS, orient="row")

    def links(
        self, workings: pl.DataFrame, own_days: list[date], source: str, remarks: Remarks
    ) -> pl.DataFrame:
        rows = [*self._interchanges(own_days, remarks), *self._couplings()]
        turns = turns_in_blocks(workings, self._calls, own_days, source, remarks)
        return pl.concat([pl.DataFrame(rows, LINKS, orient="row"), turns])

    def _interchanges(self, own_days: list[date], remarks: Remarks) -> Iterator[_Link]:
        table = self._data.interchanges
        for own_id, change in table.values.items():
            for day, trip in self._tied_runs(change.feeder.journey, table, own_id):
                if change.tie and (link := self._link(change, change.tie, trip, day)):
                    yield link
                elif day in own_days:
                    remarks.leave_out(1, _NO_MATCH if change.tie else _NO_PROMISE)

    def _link(self, change: dataset.Interchange, tie: str, trip: Trip, day: date) -> _Link | None:
        """Of the calls and days that fit, those with the shortest wait."""
        options, arrivals = [], self._positions(trip, change.feeder, is_arrival=True)
        for other, other_train, later_ms in self._runs_near(change.distributor.journey, day):
            departures = self._positions(other, change.distributor, is_arrival=False)
            for at, other_at in product(arrivals, departures):
                arrival_ms, _ = self._times[trip.id][at]
                wait_ms = self._leaves_ms(other, other_at) + later_ms - arrival_ms
                if 0 <= wait_ms + _EARLY_BY_MS[tie] < DAY_MS:
                    ends = (_train(trip, day), at + 1, other_train, other_at + 1)
                    options.append((wait_ms < 0, abs(wait_ms), ends))
        return (*min(options)[2], tie, change.min_ms, 0) if options else None

    def _couplings(self) -> Iterator[_Link]:
        table, members = self._data.couples, defaultdict[str, set[str]](set)
        for own_id, couple in table.values.items():
            members[own_id] |= {*couple.parts}
            for lost in (part for part in couple.parts if part not in self._data.parts):
                reason = f"{lost!r} is referred to but not defined; add it"
                self._data.stray_errors.append(FaultError(table.spots[own_id], reason))
        for own_id, part in self._data.parts.values.items():
            if part.couple:
                members[part.couple].add(own_id)
            elif part.main_part and part.main_part != own_id:
                members[f"with {part.main_part}"] |= {own_id, part.main_part}
        for own_id, parts in members.items():
            known = sorted(self._known_parts(parts), key=lambda pair: (pair[0], pair[1].id))
            for (journey, part), (other, other_part) in combinations(known, 2):
                for day, trip in self._tied_runs(journey, table, own_id):
                    if journey != other:
                        yield from self._coupled_legs(trip, day, part, other, other_part)

    def _coupled_legs(
        self, trip: Trip, day: date, part: Part, other_journey: str, other_part: Part
    ) -> Iterator[_Link]:
        first, last = self._stretch(trip, part)
        for other, other_train, later_ms in self._runs_near(other_journey, day):
            other_first, other_last = self._stretch(other, other_part)
            leaves_ms = self._leaves_ms(other, other_first) + later_ms
            if abs(leaves_ms - self._leaves_ms(trip, first)) >= DAY_MS // 2:
                continue
            # One portion may omit a stop, so legs pair up from one shared stop to the next.
            beside = {self._place(other, at): at for at in range(other_first, other_last + 1)}
            places = ((at, self._place(trip, at)) for at in range(first + 1, last))
            shared = [(at, beside[place]) for at, place in places if place in beside]
            for start, end in pairwise([(first, other_first), *shared, (last, other_last)]):
                for at, other_at in product(*map(range, start, end)):
                    yield _train(trip, day), at + 1, other_train, other_at + 1, COUPLED, None, 0

    def _known_parts(self, ids: Iterable[str]) -> Iterator[tuple[str, Part]]:
        """Each with its journey."""
        for own_id in ids:
            journey, part = self._parents.get(own_id), self._data.parts.values.get(own_id)
            if journey and part:
                yield journey, part

    def _tied_runs(
        self, journey: str | None, table: Table[_Tie], own_id: str
    ) -> list[tuple[date, Trip]]:
        """A journey's on the days of this tie. If those cannot be read, the journey is spoilt."""
        runs, days = self._running[journey], self._calendar.days
        try:
            if tie := table.values.get(own_id):
                days = self._calendar.stated(tie.day_types, tie.conditions, table.spots[own_id])
                days &= self._calendar.in_any_frame(own_id)
        except FaultError as error:
            for trip in runs.values():
                trip.errors.append(error)
            return []
        return [(day, trip) for day, trip in runs.items() if day in days]

    def _runs_near(self, journey: str | None, day: date) -> Iterator[tuple[Trip, str, int]]:
        """On this day and the two beside it: the trip, its train, and how much later its day is."""
        for later in (0, 1, -1):
            if trip := self._running[journey].get(own_day := day + timedelta(later)):
                yield trip, _train(trip, own_day), later * DAY_MS

    def _stretch(self, trip: Trip, part: Part | None) -> tuple[int, int]:
        """The positions of a part's first and last call."""
        if part is None:
            return 0, len(trip.calls) - 1
        firsts = self._at_stop(trip, part.first_stop) or [0]
        start_ms = part.start.ms if part.start else 0
        first = firsts[0]
        if len(firsts) > 1:
            first = min(firsts, key=lambda at: abs(self._leaves_ms(trip, at) - start_ms))
        lasts = (at for at in self._at_stop(trip, part.last_stop) if at > first)
        return first, next(lasts, len(trip.calls) - 1)

    def _positions(self, trip: Trip, end: dataset.End, *, is_arrival: bool) -> list[int]:
        """Where the trip can arrive at, or leave from, one end of an interchange."""
        last = len(trip.calls) - 1
        positions = self._at_stop(trip, end.stop) if end.stop else [last if is_arrival else 0]
        # Two calls in a row are one visit, with a change of quay.
        step = 1 if is_arrival else -1
        visits = [at for at in positions if at - step not in positions]
        if named := [
            at for at, call in enumerate(trip.calls) if end.point and call.point == end.point
        ]:
            positions = named
        elif end.stop and 0 < end.visit <= len(visits):
            positions = [visits[end.visit - 1]]
        return [at for at in positions if at != (0 if is_arrival else last)] or positions

    def _at_stop(self, trip: Trip, stop: str | None) -> list[int]:
        """The calls at this stop point, or else at its station."""
        if exact := [at for at, call in enumerate(trip.calls) if call.stop == stop]:
            return exact
        place = stop and self._stops.at(stop).place
        return [at for at in range(len(trip.calls)) if self._place(trip, at) == place]

    def _place(self, trip: Trip, at: int) -> str:
        return self._stops.at(trip.calls[at].stop or "").place

    def _leaves_ms(self, trip: Trip, at: int) -> int:
        return self._times[trip.id][at][1]

    @cached_property
    def _times(self) -> dict[str, list[tuple[int, int]]]:
        """By trip: each call's arrival and departure, or those of the last timed call before it."""
        by_trip = self._calls.group_by("trip").agg(
            pl.coalesce("arrival_ms", "departure_ms").forward_fill(),
            pl.coalesce("departure_ms", "arrival_ms").forward_fill(),
        )
        return {trip: list(zip(*times, strict=True)) for trip, *times in by_trip.rows()}


def _train(trip: Trip, day: date) -> str:
    return f"{trip.name}@{day}"
