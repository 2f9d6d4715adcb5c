"""The days on which each NeTEx trip runs."""

from collections import defaultdict
from collections.abc import Collection
from contextlib import suppress
from datetime import date
from functools import cache
from itertools import chain, starmap

from railcliques.transforms.readers.netex.dataset import Dataset, FaultError
from railcliques.transforms.readers.netex.days import Calendar, Days, names_days
from railcliques.transforms.readers.netex.journeys import NOT_RUNNING, Journey
from railcliques.transforms.readers.netex.trips import Trip, Trips

NO_DAY = "journeys that name no day"
LAPSED = "runs outside the validity of their line, route or pattern"


class Running:
    def __init__(
        self, trips: Trips, data: Dataset, calendar: Calendar, validity: tuple[date, date]
    ) -> None:
        """`validity` is the whole export's."""
        self._trips, self._data, self._calendar = trips, data, calendar
        self._unvouched = {day for day in calendar.days if not validity[0] <= day <= validity[1]}
        self._by_id, self._dated, self._left_out = trips.by_id, trips.dated, trips.left_out
        self._of_any_version = cache(calendar.of_any_version)

    def put_on_days(self, own_days: Collection[date]) -> None:
        """Fill in each trip's `days`."""
        of_others = Calendar(self._data, own_days, self._calendar.zone)
        for journey in self._trips.others:
            with suppress(FaultError):
                days = self._days(journey, of_others)
                count = sum(alteration not in NOT_RUNNING for _, _, alteration in days)
                self._left_out["trips of other modes than rail"] += count
        for trip in (t for t in self._by_id.values() if t.journey.template not in self._by_id):
            try:
                days = self._days(trip.journey, self._calendar)
            except FaultError as error:
                trip.errors.append(error)
                days = [(day, trip.journey, None) for day in own_days]
            for day, source, alteration in days:
                running = self._by_id.get(source.key, trip)
                if alteration in NOT_RUNNING:
                    self._left_out["cancelled or replaced runs"] += day in own_days
                elif source.mode.vehicle not in (None, *self._trips.modes):
                    self._left_out["trips of other modes than rail"] += day in own_days
                elif day not in self._valid_days(running):
                    self._left_out[LAPSED] += day in own_days
                else:
                    running.days[day] = source

    def _valid_days(self, trip: Trip) -> Collection[date]:
        each = starmap(self._of_any_version, self._trips.used_by(trip))
        return self._calendar.days.intersection(*each)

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
        alike = [dated for dated in running if dated.key not in self._by_id]
        for dated in alike[:-1]:
            self._data.pass_over(f"a <{dated.tag}> with the times and the day of another", dated)
        rulers = alike[-1:] + [dated for dated in running if dated.key in self._by_id]
        for second in rulers[1:]:
            self._by_id[second.key].is_a_second = True
        return rulers

    def _own_days(self, journey: Journey, calendar: Calendar, *, is_dated: bool = False) -> Days:
        """Files may repeat it in frames of other days, and each copy runs within its own."""
        copies = (each for each in self._data.journeys.of(journey.key) if each.key == journey.key)
        stated = (self._in_frame(each, calendar, is_dated) for each in copies)
        found = [days for days in stated if days is not None]
        if not found and not self._dated[journey.key] and journey.key in self._by_id:
            self._left_out[NO_DAY] += 1
        return frozenset().union(*found)

    def _in_frame(self, journey: Journey, calendar: Calendar, is_dated: bool) -> Days | None:
        """None if nothing names its days."""
        if period := journey.UicOperatingPeriod or journey.OperatingPeriodRef:
            days = calendar.of_period(period, journey) & calendar.valid(journey.conditions, journey)
            outside = days - calendar.within_frames(journey)
            # On a day that the whole export does not vouch for, it runs, and a warning says so.
            if outside and not journey.frame.is_withdrawn:
                outside -= self._unvouched
            return days - outside
        frames = calendar.resolved(chain(*journey.frame.conditions), journey)
        conditions = calendar.resolved(journey.conditions, journey)
        is_named = journey.dayTypes or any(map(names_days, conditions))
        if is_dated and not is_named:
            raise FaultError(journey, "it names no operating day; add one")
        if not is_named and (self._dated[journey.key] or not any(map(names_days, frames))):
            return None
        days = calendar.stated(journey.dayTypes, journey.conditions, journey)
        return days & calendar.within_frames(journey, by_their_days=not is_named)
