"""The days on which each NeTEx trip runs, and the dated journey that makes it."""

from collections import defaultdict
from collections.abc import Collection
from contextlib import suppress
from datetime import date
from itertools import chain, starmap

from railcliques.transforms.readers.netex.calendar import NEVER
from railcliques.transforms.readers.netex.dataset import Dataset, FaultError, Spot
from railcliques.transforms.readers.netex.days import Calendar
from railcliques.transforms.readers.netex.journeys import NOT_RUNNING, Journey
from railcliques.transforms.readers.netex.trips import Trip, Trips

NO_DAY = "journeys that name no day"
LAPSED = "runs outside the validity of their line, route or pattern"


def put_on_days(
    trips: Trips,
    data: Dataset,
    calendar: Calendar,
    own_days: Collection[date],
    validity: tuple[date, date],
) -> None:
    """Fill in each trip's `days`. `validity` is the whole export's."""
    unvouched = frozenset(day for day in calendar.days if not validity[0] <= day <= validity[1])
    _Running(trips, data, unvouched).put_on(calendar, own_days)


class _Running:
    def __init__(self, trips: Trips, data: Dataset, unvouched: frozenset[date]) -> None:
        self._trips, self._data, self._unvouched = trips, data, unvouched
        self._by_id, self._dated, self._left_out = trips.by_id, trips.dated, trips.left_out
        self._valid: dict[str, Collection[date]] = {}

    def put_on(self, calendar: Calendar, own_days: Collection[date]) -> None:
        of_others = Calendar(self._data, [*own_days], calendar.zone)
        for own_id in self._trips.others:
            with suppress(FaultError):
                days = self._days(own_id, of_others)
                count = sum(alteration not in NOT_RUNNING for _, _, alteration in days)
                self._left_out["trips of other modes than rail"] += count
        for trip in (t for t in self._by_id.values() if t.journey.template not in self._by_id):
            try:
                days = self._days(trip.id, calendar)
            except FaultError as error:
                trip.errors.append(error)
                days = [(day, trip.id, None) for day in own_days]
            for day, own_id, alteration in days:
                source = self._data.journeys.values.get(own_id, trip.journey)
                running = self._by_id.get(own_id, trip)
                if alteration in NOT_RUNNING:
                    self._left_out["cancelled or replaced runs"] += day in own_days
                elif source.mode.vehicle not in (None, *self._trips.modes):
                    self._left_out["trips of other modes than rail"] += day in own_days
                elif day not in self._valid_days(running, calendar):
                    self._left_out[LAPSED] += day in own_days
                else:
                    running.days[day] = source

    def _valid_days(self, trip: Trip, calendar: Calendar) -> Collection[date]:
        if trip.id not in self._valid:
            line, route = self._trips.line_and_route(trip.journey)
            used = {"line": line, "route": route, "pattern": trip.journey.pattern}
            each = starmap(calendar.of_any_version, used.items())
            self._valid[trip.id] = calendar.days.intersection(*each)
        return self._valid[trip.id]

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
        with_own_times = [own_id for own_id in running if own_id in self._by_id]
        rulers = [own_id for own_id in running if own_id not in self._by_id][-1:] + with_own_times
        for second in rulers[1:]:
            self._by_id[second].is_a_second = True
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
            if not self._dated[spot.id] and spot.id in self._by_id:
                self._left_out[NO_DAY] += 1
            return ()
        days = calendar.stated(journey.day_types, journey.conditions, spot)
        return days & calendar.within_frames(around, spot, by_their_days=not is_named)

    @staticmethod
    def _names_days(journey: Journey, calendar: Calendar, spot: Spot) -> bool:
        conditions = calendar.resolved(journey.conditions, spot)
        return bool(journey.day_types) or any(c.names_days for c in conditions)
