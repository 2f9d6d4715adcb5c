"""NeTEx links: blocks, coupled journey parts, and interchanges that promise something."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from datetime import date, timedelta
from functools import cache, cached_property
from itertools import chain, combinations, pairwise, product

import polars as pl
from railcliques.transforms.core.durations import DAY_MS, UNIT_MS
from railcliques.transforms.core.remarks import Remarks
from railcliques.transforms.links.blocks import turns_in_blocks
from railcliques.transforms.readers.netex.dataset import Dataset, Table, fault, grouped
from railcliques.transforms.readers.netex.days import Calendar
from railcliques.transforms.readers.netex.elements import Time, on_day
from railcliques.transforms.readers.netex.records import ABSENT, Record
from railcliques.transforms.readers.netex.stops import Stops
from railcliques.transforms.readers.netex.trips import Trip, Trips
from railcliques.transforms.readers.xml import FaultError, as_faults
from railcliques.transforms.timetable.faults import pass_over
from railcliques.transforms.timetable.schedule import CONNECTION, COUPLED, LINKS, SAME_VEHICLE

_EARLY_BY_MS = {CONNECTION: 3 * UNIT_MS["h"], SAME_VEHICLE: UNIT_MS["h"]}
"""A train that leaves up to this much too early breaks its link; beyond, it is a day later."""
_WORKINGS = pl.Schema(
    {"train": pl.String, "trip": pl.String, "service_date": pl.Date, "vehicle": pl.String}
    | {"first": pl.Int64, "last": pl.Int64}
)
_NO_PROMISE = "interchanges that are neither guaranteed nor seated"
_NO_MATCH = "interchanges that match no two calls of single rail journeys"
_Link = tuple[str, int, str, int, str, int | None, int]


class Linker:
    """A link's sequences count a trip's calls from 1."""

    def __init__(
        self, data: Dataset, trips: Trips, calendar: Calendar, stops: Stops, calls: pl.DataFrame
    ) -> None:
        self._data, self._calendar, self._stops, self._calls = data, calendar, stops, calls
        self._days_of = cache(calendar.of_tie)
        # The journeys of a frequency have names of their own, and no link can tell them apart.
        self._running: dict[str | None, dict[date, Trip]] = defaultdict(dict)
        for trip in trips.by_id.values():
            for day, source in trip.days.items() if trip.calls and not trip.starts else ():
                for own_id in {trip.id, trip.name, source.id}:
                    self._running[own_id][day] = trip
        parts = [(p.key, p.holder or p.ParentJourneyRef, p) for p in data.parts]
        parts += [(p, j.id or j.key, j) for j in data.journeys.values.values() for p in j.parts]
        self._parents = data.one_each("journey of a part", parts)
        self._in_block_parts = grouped((p.BlockPartRef, p.key) for p in data.parts.values.values())

    def links(self, days: list[date], source: str, remarks: Remarks) -> tuple[pl.DataFrame, ...]:
        """And the vehicle of each trip on each day."""
        workings = self._workings()
        rows = [*self._interchanges(days, remarks), *self._couplings()]
        turns = turns_in_blocks(workings, self._calls, days, source, remarks)
        pass_over(as_faults(self._loose_ends()), "links may be missing", remarks)
        # A block of one journey says nothing about its vehicle's other work.
        chains = workings.filter(pl.col("trip").n_unique().over("vehicle", "service_date") > 1)
        vehicles = chains.group_by("trip", "service_date").agg(pl.min("vehicle"))
        return pl.concat([pl.DataFrame(rows, LINKS, orient="row"), turns]), vehicles

    def _workings(self) -> pl.DataFrame:
        """As `turns_in_blocks` takes them. A block's parts stand for their whole journeys."""
        blocks, found = self._data.blocks, set()
        for own_id, members in self._data.block_members.items():
            block_parts = blocks.values.get(own_id, ABSENT).blockParts
            naming_it = (self._in_block_parts[each.ref or each.id] for each in block_parts)
            parts = self._known_parts(chain(*(e.journeyParts for e in block_parts), *naming_it))
            by_parts = {trip.id for journey, _ in parts for trip in self._running[journey].values()}
            for journey, part in [*((member, None) for member in members), *parts]:
                for day, trip in self._tied_runs(journey, blocks, own_id):
                    source = trip.days[day]
                    is_moved = source.template and source.BlockRef not in (None, own_id)
                    if part or not (is_moved or trip.id in by_parts):
                        first, last = self._stretch(trip, part)
                        found.add((_train(trip, day), trip.id, day, own_id, first + 1, last + 1))
        return pl.DataFrame(sorted(found), _WORKINGS, orient="row")

    def _loose_ends(self) -> Iterator[tuple[str, FaultError]]:
        """References to a journey or a part that the export lacks."""
        data, blocks = self._data, self._data.blocks.values.values()
        journeys = [(block, own_id) for block in blocks for own_id in data.block_members[block.key]]
        journeys += [(part, part.ParentJourneyRef) for part in data.parts]
        for change in filter(_tie_of, data.interchanges):
            journeys += [(change, change.FromJourneyRef), (change, change.ToJourneyRef)]
        parts = [(b, part) for b in blocks for each in b.blockParts for part in each.journeyParts]
        parts += [(part, part.MainPartRef) for part in data.parts]
        return chain(data.journeys.lacks(journeys), data.parts.lacks(parts))

    def _interchanges(self, own_days: list[date], remarks: Remarks) -> Iterator[_Link]:
        table = self._data.interchanges
        for own_id, change in table.values.items():
            tie = _tie_of(change)
            for day, trip in self._tied_runs(change.FromJourneyRef, table, own_id):
                if tie and (link := self._link(change, tie, trip, day)):
                    yield link
                elif day in own_days:
                    remarks.leave_out(1, _NO_MATCH if tie else _NO_PROMISE)

    def _link(self, change: Record, tie: str, trip: Trip, day: date) -> _Link | None:
        """Of the calls and days that fit, those with the shortest wait."""
        options, arrivals = [], self._positions(trip, change, "From")
        for other, other_train, later_ms in self._runs_near(change.ToJourneyRef, day):
            departures = self._positions(other, change, "To")
            for at, other_at in product(arrivals, departures):
                arrival_ms, _ = self._times[trip.id][at]
                wait_ms = self._leaves_ms(other, other_at) + later_ms - arrival_ms
                if 0 <= wait_ms + _EARLY_BY_MS[tie] < DAY_MS:
                    ends = (_train(trip, day), at + 1, other_train, other_at + 1)
                    options.append((wait_ms < 0, abs(wait_ms), ends))
        stated_ms = change.MinimumTransferTime, change.StandardTransferTime, 0
        min_ms = next(length for length in stated_ms if length is not None)
        return (*min(options)[2], tie, min_ms, 0) if options else None

    def _couplings(self) -> Iterator[_Link]:
        table, members = self._data.couples, defaultdict[str, set[str]](set)
        for own_id, couple in table.values.items():
            members[own_id] |= {*filter(None, (couple.MainPartRef, *couple.journeyParts))}
            for lost in (part for part in members[own_id] if part not in self._data.parts):
                reason = f"{lost!r} is referred to but not defined; add it"
                self._data.stray_errors.append(fault(couple, reason))
        for own_id, part in self._data.parts.values.items():
            if part.JourneyPartCoupleRef:
                members[part.JourneyPartCoupleRef].add(own_id)
            elif part.MainPartRef not in (None, own_id):
                members[f"with {part.MainPartRef}"] |= {own_id, part.MainPartRef}
        for own_id, parts in members.items():
            known = sorted(self._known_parts(parts), key=lambda pair: (pair[0], pair[1].id))
            for (journey, part), (other, other_part) in combinations(known, 2):
                for day, trip in self._tied_runs(journey, table, own_id):
                    if journey != other:
                        yield from self._coupled_legs(trip, day, part, other, other_part)

    def _coupled_legs(
        self, trip: Trip, day: date, part: Record, other_journey: str, other_part: Record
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

    def _known_parts(self, ids: Iterable[str]) -> list[tuple[str, Record]]:
        """Each with its journey."""
        parts = self._data.parts.values
        return [
            (journey, parts[p]) for p in ids if p in parts and (journey := self._parents.get(p))
        ]

    def _tied_runs(
        self, journey: str | None, table: Table[Record], own_id: str
    ) -> list[tuple[date, Trip]]:
        """A journey's on the days of this tie. If those cannot be read, the journey is spoilt."""
        runs = self._running[journey]
        try:
            copies = table.of(own_id) if own_id in table.values else []
            days = self._calendar.of_any(copies, self._days_of)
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

    def _stretch(self, trip: Trip, part: Record | None) -> tuple[int, int]:
        """The positions of a part's first and last call."""
        if part is None:
            return 0, len(trip.calls) - 1
        firsts = self._at_stop(trip, part.FromStopPointRef) or [0]
        start_ms = (on_day(part.StartTime, part.StartTimeDayOffset) or Time(0)).ms
        first = firsts[0]
        if len(firsts) > 1:
            first = min(firsts, key=lambda at: abs(self._leaves_ms(trip, at) - start_ms))
        lasts = (at for at in self._at_stop(trip, part.ToStopPointRef) if at > first)
        return first, next(lasts, len(trip.calls) - 1)

    def _positions(self, trip: Trip, change: Record, side: str) -> list[int]:
        """Where the trip can arrive at an interchange's `From` side, or leave its `To` side."""
        last, is_arrival = len(trip.calls) - 1, side == "From"
        stop = getattr(change, f"{side}PointRef") or change.AtStopPointRef
        point = getattr(change, f"{side}PointInJourneyPatternRef")
        positions = self._at_stop(trip, stop) if stop else [last if is_arrival else 0]
        # Two calls in a row are one visit, with a change of quay.
        step = 1 if is_arrival else -1
        visits = [at for at in positions if at - step not in positions]
        if named := [at for at, call in enumerate(trip.calls) if point and call.point == point]:
            positions = named
        elif stop and 0 < (visit := getattr(change, f"{side}VisitNumber") or 0) <= len(visits):
            positions = [visits[visit - 1]]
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


def _tie_of(change: Record) -> str | None:
    """What an interchange promises. At a meeting, trains join, split or run on as another."""
    runs_on = change.tag == "JourneyMeeting" and change.Reason in (None, "joining", "splitting")
    # Where a train divides, passengers may have to leave their seats for another portion.
    if runs_on or change.StaySeated or change.ChangeWithinVehicle:
        return SAME_VEHICLE
    return CONNECTION if change.Guaranteed or change.ConnectionCertainty == "guaranteed" else None


def _train(trip: Trip, day: date) -> str:
    return f"{trip.name}@{day}"
