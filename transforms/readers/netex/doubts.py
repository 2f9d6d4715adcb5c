"""Warnings of what a NeTEx export leaves open."""

from collections.abc import Collection
from contextlib import suppress
from datetime import date

from railcliques.transforms.core.errors import counted, first_few
from railcliques.transforms.core.remarks import Remarks
from railcliques.transforms.readers.netex.dataset import Dataset, FaultError
from railcliques.transforms.readers.netex.days import Calendar
from railcliques.transforms.readers.netex.running import LAPSED, NO_DAY
from railcliques.transforms.readers.netex.trips import Trips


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
    if count := trips.left_out[NO_DAY]:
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
    if count := trips.left_out[LAPSED]:
        remarks.warn(
            "doubtful_days",
            f"{source}: left out are {count:,} {LAPSED}, by its <ValidBetween>, "
            "<validityConditions> or status. If they run, correct that.",
        )
