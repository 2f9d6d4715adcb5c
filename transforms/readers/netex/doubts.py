"""What a NeTEx export leaves open or gets wrong, as warnings and faults."""

from collections.abc import Collection, Iterable
from contextlib import suppress
from datetime import date
from functools import cache
from itertools import chain
from typing import Any

import polars as pl
from railcliques.transforms.core.errors import counted, first_few
from railcliques.transforms.core.remarks import Remarks
from railcliques.transforms.readers.netex.dataset import Dataset, FaultError, Table, undefined
from railcliques.transforms.readers.netex.days import Calendar
from railcliques.transforms.readers.netex.linker import tie_of
from railcliques.transforms.readers.netex.records import Note, Record
from railcliques.transforms.readers.netex.running import LAPSED, NO_DAY
from railcliques.transforms.readers.netex.stops import journey_of
from railcliques.transforms.readers.netex.trips import Trips
from railcliques.transforms.readers.unread import Unread
from railcliques.transforms.timetable.faults import of_unknown_trains, pass_over
from railcliques.transforms.timetable.schedule import FAULTS, Faults

_OF_ALL_JOURNEYS = ("Assignment", "Block", "Couple", "Interchange", "Meeting")
"""How the names of the elements end that count without a rail journey asking for them."""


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
    if count := sum(trip.mode is None and trip.journey.tag != "DeadRun" for trip in running):
        remarks.notes.append(
            f"{source}: {counted(count, 'journey')} of no stated mode ran as trains."
        )
    for day in sorted(calendar.split_days.keys() & own_days):
        user = calendar.split_days[day]
        remarks.warn(
            "doubtful_days",
            f"{user.file}, row {user.row}: a <FromDate> or <ToDate> that bears on this "
            f"<{user.tag}> lies in the course of {day}. All of that day counts.",
        )
    starts_ms = [time.ms for trip in running for time in trip.times()[:1]]
    day_starts = {
        day.EarliestTime.ms: day
        for day in (*data.periods, *data.day_types)[::-1]
        if day.EarliestTime
    }
    for day_start_ms, record in day_starts.items():
        if any(0 <= start_ms < day_start_ms for start_ms in starts_ms):
            data.pass_over("an <EarliestTime> of a day after some departures", record)
    in_any_frame = cache(calendar.in_any_frame)
    for trip in running:
        for table, own_id in trips.used_by(trip):
            with suppress(FaultError):  # a faulty frame is said by itself
                if not in_any_frame(table, own_id).issuperset(trip.days.keys() & own_days):
                    used = table.of(own_id)[0]
                    data.pass_over(f"the <ValidBetween> of the frame around a <{used.tag}>", used)
    for station in data.places:
        if station.Locale and station.Locale.TimeZone not in (None, calendar.zone.key):
            data.pass_over("a <TimeZone> in <StopPlace> that is not the export's", station)
    _warn_of_leftovers(data, calendar, own_days, remarks)


def _warn_of_leftovers(
    data: Dataset, calendar: Calendar, own_days: Collection[date], remarks: Remarks
) -> None:
    """But for those in elements that only other modes need."""
    needed, unread = data.needed.union(*(table.asked for table in data.tables.values())), Unread()

    def counts(record: Record, note: Note) -> bool:
        is_of_all = record.is_of_a_frame or record.tag.endswith(_OF_ALL_JOURNEYS)
        if not (is_of_all or record.key in needed):
            return False
        return note.conditions is None or not calendar.valid(note.conditions, record).issuperset(
            own_days
        )

    # Twice, since a validity that turns out faulty becomes a leftover itself.
    for leftover in [*data.leftovers]:
        counts(*leftover)
    for record, note in [*data.leftovers]:
        if counts(record, note):
            unread.add(note.name, record.file, note.row)
    unread.warn(remarks)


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


def faults_of(
    trips: Trips, data: Dataset, calendar: Calendar, own_days: Collection[date], remarks: Remarks
) -> Faults:
    """A link to an unknown journey gives a warning. A quay or a frequency for one is a fault."""
    blocks, members = data.blocks.values.values(), data.block_members
    linked = [(block, own_id) for block in blocks for own_id in members[block.key]]
    linked += [(part, part.ParentJourneyRef) for part in data.parts]
    for change in filter(tie_of, data.interchanges):
        linked += [(change, change.FromJourneyRef), (change, change.ToJourneyRef)]
    parts = [(b, part) for b in blocks for each in b.blockParts for part in each.journeyParts]
    parts += [(part, part.MainPartRef) for part in data.parts]
    loose = pl.concat([_unknown(linked, data.journeys), _unknown(parts, data.parts)])
    pass_over(loose, "links may be missing", remarks)

    in_force = (q for q in data.journey_quays if calendar.valid(q.conditions, q) & {*own_days})
    changed = [(own, journey_of(own)) for own in in_force]
    changed += [(group, own_id) for group in data.repeats for own_id in group.journeys]
    errors = [(trip.id, error) for trip in trips.by_id.values() for error in trip.errors]
    others = chain(data.stray_errors, *(table.errors.values() for table in {*data.tables.values()}))
    known = _as_faults([*errors, *((None, error) for error in others)])
    return pl.concat([known, of_unknown_trains(_unknown(changed, data.journeys))])


def _unknown(named: Iterable[tuple[Record, str | None]], table: Table[Any]) -> Faults:
    return _as_faults((n, undefined(n, user)) for user, n in named if n and n not in table)


def _as_faults(errors: Iterable[tuple[str | None, FaultError]]) -> Faults:
    rows = [(trip, *error.fault, None, None, None) for trip, error in errors]
    return pl.DataFrame(rows, FAULTS, orient="row")
