"""The days on which each NeTEx trip runs, and warnings of what the export leaves open there."""

from collections import defaultdict
from collections.abc import Collection
from contextlib import suppress
from datetime import date
from itertools import chain, starmap

from railcliques.transforms.core.errors import counted, first_few
from railcliques.transforms.core.remarks import Remarks
from railcliques.transforms.readers.netex.calendar import NEVER
from railcliques.transforms.readers.netex.dataset import Dataset, FaultError, Spot
from railcliques.transforms.readers.netex.days import Calendar
from railcliques.transforms.readers.netex.journeys import NOT_RUNNING, Journey
from railcliques.transforms.readers.netex.trips import Trip, Trips

_NO_DAY = "journeys that name no day"
_LAPSED = "runs outside the validity of their line, route or pattern"


class Running:
    def __init__(
        self, trips: Trips, data: Dataset, calendar: Calendar, validity: tuple[date, date]
    ) -> None:
        """`validity` is the whole export's."""
        self._trips, self._data, self._calendar = trips, data, calendar
        self._unvouched = {day for day in calendar.days if not validity[0] <= day <= validity[1]}
        self._by_id, self._dated, self._left_out = trips.by_id, trips.dated, trips.left_out
        self._valid: dict[str, Collection[date]] = {}

    def put_on_days(self, own_days: Collection[date]) -> None:
        """Fill in each trip's `days`."""
        of_others = Calendar(self._data, [*own_days], self._calendar.zone)
        for own_id in self._trips.others:
            with suppress(FaultError):
                days = self._days(own_id, of_others)
                count = sum(alteration not in NOT_RUNNING for _, _, alteration in days)
                self._left_out["trips of other modes than rail"] += count
        for trip in (t for t in self._by_id.values() if t.journey.template not in self._by_id):
            try:
                days = self._days(trip.id, self._calendar)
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
                elif day not in self._valid_days(running):
                    self._left_out[_LAPSED] += day in own_days
                else:
                    running.days[day] = source

    def _valid_days(self, trip: Trip) -> Collection[date]:
        if trip.id not in self._valid:
            line, route = self._trips.line_and_route(trip.journey)
            used = {"line": line, "route": route, "pattern": trip.journey.pattern}
            each = starmap(self._calendar.of_any_version, used.items())
            self._valid[trip.id] = self._calendar.days.intersection(*each)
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
            in_frames = calendar.within_frames(around, spot)
            if (NEVER,) not in around:
                in_frames |= self._unvouched
            own = calendar.of_period(journey.days, spot) & calendar.valid(journey.conditions, spot)
            return own & in_frames
        frames = calendar.resolved(chain(*around), spot)
        is_named = self._names_days(journey, calendar, spot)
        if not is_named and (self._dated[spot.id] or not any(c.names_days for c in frames)):
            if not self._dated[spot.id] and spot.id in self._by_id:
                self._left_out[_NO_DAY] += 1
            return ()
        days = calendar.stated(journey.day_types, journey.conditions, spot)
        return days & calendar.within_frames(around, spot, by_their_days=not is_named)

    @staticmethod
    def _names_days(journey: Journey, calendar: Calendar, spot: Spot) -> bool:
        conditions = calendar.resolved(journey.conditions, spot)
        return bool(journey.day_types) or any(c.names_days for c in conditions)


def warn_of_doubts(
    data: Dataset,
    trips: Trips,
    calendar: Calendar,
    own_days: Collection[date],
    source: str,
    remarks: Remarks,
) -> None:
    _warn_of_days(trips, calendar, source, remarks)
    running = [trip for trip in trips.by_id.values() if not trip.days.keys().isdisjoint(own_days)]
    if count := sum(trip.mode is None and trip.journey.kind != "DeadRun" for trip in running):
        remarks.notes.append(
            f"{source}: {counted(count, 'journey')} of no stated mode ran as trains."
        )
    for day in sorted(calendar.split_days.keys() & own_days):
        spot = calendar.split_days[day]
        remarks.warn(
            "doubtful_days",
            f"{spot.file}, row {spot.row}: a <FromDate> or <ToDate> that bears on this "
            f"<{spot.tag}> lies in the course of {day}. All of that day counts.",
        )
    starts_ms = [time.ms for trip in running for time in trip.times()[:1]]
    for day_start_ms, spot in data.day_starts.items():
        if any(0 <= start_ms < day_start_ms for start_ms in starts_ms):
            data.pass_over("an <EarliestTime> of a day after some departures", spot)
    for trip in running:
        for own_id in filter(None, (*trips.line_and_route(trip.journey), trip.journey.pattern)):
            with suppress(FaultError):  # a faulty frame is said by itself
                if not calendar.in_any_frame(own_id).issuperset(trip.days.keys() & own_days):
                    spot = next(iter(data.frames_of[own_id].values()))
                    data.pass_over(f"the <ValidBetween> of the frame around a <{spot.tag}>", spot)
    for locale in data.station_locales.values():
        if locale.zone not in (None, calendar.zone.key):
            data.pass_over("a <TimeZone> in <StopPlace> that is not the export's", locale.spot)


def _warn_of_days(trips: Trips, calendar: Calendar, source: str, remarks: Remarks) -> None:
    if count := trips.left_out[_NO_DAY]:
        remarks.warn(
            "missing_input",
            f"{source}: no day type, dated journey or condition gives a day to "
            f"{counted(count, 'journey')}. If they run, a file of the export is missing.",
        )
    if empty := sorted(calendar.empty_day_types):
        remarks.warn(
            "missing_input",
            f"{source}: nothing gives a day to the day types {first_few(empty, 3)}. If their "
            "journeys run, a file of the export is missing.",
        )
    if vague := calendar.vague_day_types:
        names = ", ".join(f"<{name}>" for name in sorted(set[str]().union(*vague.values())))
        remarks.warn(
            "doubtful_days",
            f"{source}: these day types depend on {names}, whose dates the export does not give, "
            f"so their journeys may stand on too many days: {first_few(sorted(vague), 3)}.",
        )
    if count := trips.left_out[_LAPSED]:
        remarks.warn(
            "doubtful_days",
            f"{source}: left out are {count:,} {_LAPSED}, by its <ValidBetween>, "
            "<validityConditions> or status. If they run, correct that.",
        )
