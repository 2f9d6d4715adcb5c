"""A NeTEx export, with the registers of stations beside it, as a schedule."""

import os
import re
from collections import defaultdict
from collections.abc import Mapping
from contextlib import suppress
from datetime import date
from itertools import chain, pairwise
from pathlib import Path

import polars as pl
from railcliques.transforms.core import schemas
from railcliques.transforms.core.durations import DAY_MS
from railcliques.transforms.core.errors import InputError, counted, first_few
from railcliques.transforms.core.remarks import Remarks
from railcliques.transforms.core.schemas import schema_of
from railcliques.transforms.core.settings import Settings
from railcliques.transforms.readers import xml
from railcliques.transforms.readers.archives import Member, is_zip, members
from railcliques.transforms.readers.format import Export, Format, Found, stem_of
from railcliques.transforms.readers.netex.clocks import Clocks, export_zone
from railcliques.transforms.readers.netex.dataset import Dataset, read_dataset
from railcliques.transforms.readers.netex.days import Calendar
from railcliques.transforms.readers.netex.elements import Time
from railcliques.transforms.readers.netex.journeys import mode_of
from railcliques.transforms.readers.netex.linker import Linker
from railcliques.transforms.readers.netex.stops import Stops, journey_of
from railcliques.transforms.readers.netex.trips import LAPSED, NO_DAY, Trips
from railcliques.transforms.readers.times import backward_times, known_zone, past_midnight
from railcliques.transforms.readers.unread import Unread
from railcliques.transforms.timetable import schedule
from railcliques.transforms.timetable.batching import in_batches
from railcliques.transforms.timetable.faults import of_unknown_trains
from railcliques.transforms.timetable.schedule import Schedule, days_around, service_days

RAIL_MODES = ("rail", "intercityRail", "urbanRail", "metro", "tram")
_ZONE = rb"[<:]TimeZone>\s*([\w/+-]+)"
_CALLS = schema_of(schedule.TRIP_CALLS, file=pl.String, row=pl.Int64)

_JOURNEY = (
    rb"[<:](?:(?:(?:Normal)?Dated|Template)?(?:Service|Vehicle)Journey|DeadRun|SpecialService)\s"
)
_STATION = rb"[<:]StopPlace\s"
_OF_A_TIMETABLE = rb"[<:](?:ScheduledStopPoint|DayType|Line|OperatingDay)\s"
_OF_ALL_JOURNEYS = ("Assignment", "Block", "Couple", "Interchange", "Meeting")
"""How the names of the elements end that count without a rail journey asking for them."""


def _is_document(member: Member) -> bool:
    return xml.root_name(member) == "PublicationDelivery"


def _is_netex(path: Path) -> bool:
    return _is_empty(path) or any(map(_is_document, members(path)))


def _is_empty(path: Path) -> bool:
    """As after a failed download. It may have had journeys, so `read` must refuse it."""
    return path.suffix.lower() == ".xml" and not path.stat().st_size


def find(recognised: Mapping[Export, Path], settings: Settings) -> list[Found]:
    """A zip file is one export. So are the loose files of one input, or of one folder."""
    sets: dict[Path, list[Path]] = defaultdict(list)
    registers, with_journeys = [], set()
    for (path, *_), given in recognised.items():
        owner = path if is_zip(path) else given if given != path else path.parent
        if _is_empty(path) or _search(path, _JOURNEY, settings):
            with_journeys.add(owner)
        elif _search(path, _STATION, settings) and not _search(path, _OF_A_TIMETABLE, settings):
            registers.append(path)
            continue
        sets[owner].append(path)
    shared = [path for owner in sets if owner not in with_journeys for path in sets[owner]]
    shared += registers
    if not with_journeys:
        raise InputError(
            f"{shared[0]}: holds no journeys. If it is a register of stations or shared data, "
            "give the timetable's files too."
        )
    railway = next((stem_of(p) for p in shared[::-1] if _search(p, _STATION, settings)), "")
    return [
        Found((*paths, *shared), stem_of(Path(os.path.commonpath(paths))), railway)
        for owner, paths in sets.items()
        if owner in with_journeys
    ]


def _search(path: Path, pattern: bytes, settings: Settings) -> re.Match[bytes] | None:
    found = (xml.search(member, pattern, settings.max_unpacked) for member in members(path))
    return next(filter(None, found), None)


def time_zone(export: Export, settings: Settings) -> str:
    """Good enough to say which day tomorrow is."""
    found = _search(export[0], _ZONE, settings)
    return (found and known_zone(found[1].decode())) or settings.time_zone or "UTC"


def read(export: Export, settings: Settings, _batch_rows: int) -> Schedule:
    source, remarks, own_days = str(export[0]), Remarks(), service_days(settings)
    modes = settings.modes or RAIL_MODES
    data = read_dataset(_documents(export, remarks), modes, settings.max_unpacked)
    trips = Trips(data, modes)
    if not trips.by_id:
        found = {mode for each in data.journeys for mode in (each.mode.vehicle, each.frame.mode)}
        found.update(mode_of(line).vehicle for line in data.lines)
        raise InputError(
            f"{source}: no rail journeys; its modes are {', '.join(sorted(filter(None, found)))}. "
            "Supply a rail export, or choose modes with --modes.",
            settings=["modes"],
        )
    zone = export_zone(data, settings, source, remarks)
    clocks = Clocks(trips, zone, own_days)
    calendar = Calendar(data, days_around(settings, _farthest_ms(trips)), zone)
    trips.put_on_days(calendar, own_days)
    _refuse_too_many_calls(trips, settings)
    journeys = pl.DataFrame([*clocks.journeys(source, remarks)], schedule.JOURNEYS, orient="row")
    stops = Stops(data, Calendar(data, calendar.days, zone), own_days[0])
    calls = past_midnight(_calls(trips, stops))
    dated_tracks = list(stops.dated_tracks(trips.by_id.values(), calendar))
    links, vehicles = Linker(data, trips, calendar, stops, calls).links(own_days, source, remarks)
    span = (min(calendar.dates_seen), max(calendar.dates_seen)) if calendar.dates_seen else None

    stops.warn(source, remarks)
    calendar.warn(source, own_days, remarks)
    _warn_of_trips(trips, data, calendar, own_days, source, remarks)
    _warn_of_leftovers(data, calendar, own_days, remarks)
    faults = [_faults(trips, data, calendar, own_days)]
    faults.append(backward_times(calls, pl.col("file"), pl.lit(None)))
    roster = [
        (trip.id, *trip.run_at(start.ms), trip.number)
        for trip in trips.by_id.values()
        for start in trip.starts or [Time(0)]
        if settings.names_trains
    ]
    places = pl.DataFrame([*stops.places()], dict.fromkeys(schemas.PLACES, pl.String), orient="row")
    return Schedule(
        source,
        zone.key,
        "by the first call's clock",
        span,
        in_batches(calls.drop("file", "row"), "trip"),
        journeys.update(vehicles, on=["trip", "service_date"]),
        links,
        remarks,
        " If its quays lie in a register of stations, give that as a further input.",
        faults=pl.concat(faults),
        validity=trips.validity,
        dated_tracks=pl.DataFrame(dated_tracks, schedule.DATED_TRACKS, orient="row"),
        places=places.cast(schemas.PLACES, strict=False),
        roster=pl.DataFrame(roster, schedule.ROSTER, orient="row"),
    )


def _documents(export: Export, remarks: Remarks) -> list[Member]:
    """A file that is called XML must be whole, or its journeys would be lost."""
    found = [member for path in export for member in members(path)]
    documents = [m for m in found if m.name.endswith(".xml") or not m.entries or _is_document(m)]
    if others := [member.name for member in found if member not in documents]:
        remarks.notes.append(f"Not read, as they are not NeTEx: {first_few(others)}.")
    return documents


def _calls(trips: Trips, stops: Stops) -> pl.DataFrame:
    """Column by column, which Polars takes several times faster than rows."""
    all_trips = trips.by_id.values()
    calls = [call for trip in all_trips for call in trip.calls]
    at = [stops.at(call.stop or "", call.quay) for call in calls]
    numbers = [number for trip in all_trips for number in range(1, len(trip.calls) + 1)]
    columns = {
        "trip": [trip.id for trip in all_trips for _ in trip.calls],
        "sequence": numbers,
        "place": [stop.place for stop in at],
        "place_name": [stop.place_name for stop in at],
        "track": [stop.track for stop in at],
        "line": [None] * len(calls),
        "arrival_ms": [call.arrival and call.arrival.ms for call in calls],
        "departure_ms": [call.departure and call.departure.ms for call in calls],
        "is_stop": [call.is_stop for call in calls],
        "progress": numbers,
        "file": [trip.journey.file for trip in all_trips for _ in trip.calls],
        "row": [call.row for call in calls],
    }
    return pl.DataFrame(columns, _CALLS)


def _farthest_ms(trips: Trips) -> int:
    """How far from the start of its operating day any run can be."""
    reaches_ms = []
    for trip in trips.by_id.values():
        times = [time.ms for call in trip.calls if (time := call.leaves)] or [0]
        midnights = sum(later < earlier - DAY_MS // 2 for earlier, later in pairwise(times))
        latest_start_ms = max((abs(start.ms) for start in trip.starts), default=0)
        reaches_ms.append(max(map(abs, times)) + midnights * DAY_MS + latest_start_ms)
    return max(reaches_ms)


def _refuse_too_many_calls(trips: Trips, settings: Settings) -> None:
    for day in service_days(settings):
        made = {
            t.journey: len(t.starts) * len(t.calls) for t in trips.by_id.values() if day in t.days
        }
        if (total := sum(made.values())) > settings.max_repeated_calls:
            worst = max(made, key=made.__getitem__)
            raise InputError(
                f"{worst.file}, row {worst.row}: makes {made[worst]:,} calls a day, and all "
                f"frequencies make {total:,}, past the limit of {settings.max_repeated_calls:,}. "
                "Check their intervals, or raise --max-repeated-calls.",
                settings=["max_repeated_calls"],
            )


def _warn_of_trips(
    trips: Trips, data: Dataset, calendar: Calendar, days: list[date], source: str, remarks: Remarks
) -> None:
    remarks.add(Remarks(left_out=trips.left_out))
    if count := trips.left_out[NO_DAY]:
        remarks.warn(
            "missing_input",
            f"{source}: no day type, dated journey or condition gives a day to "
            f"{counted(count, 'journey')}. If they run, a file of the export is missing.",
        )
    if count := trips.left_out[LAPSED]:
        remarks.warn(
            "doubtful_days",
            f"{source}: left out are {count:,} {LAPSED}, by its <ValidBetween>, "
            "<validityConditions> or status. If they run, correct that.",
        )
    running = [trip for trip in trips.by_id.values() if not trip.days.keys().isdisjoint(days)]
    if count := sum(trip.mode is None and trip.journey.tag != "DeadRun" for trip in running):
        remarks.notes.append(
            f"{source}: {counted(count, 'journey')} of no stated mode ran as trains."
        )
    starts_ms = [time.ms for trip in running for time in trip.times()[:1]]
    stating = [each for each in (*data.periods, *data.day_types) if each.EarliestTime]
    for day_start_ms, record in {each.EarliestTime.ms: each for each in stating[::-1]}.items():
        if any(0 <= start_ms < day_start_ms for start_ms in starts_ms):
            data.pass_over("an <EarliestTime> of a day after some departures", record)
    used = ((*use, day) for t in running for use in t.uses.items() for day in t.days.keys() & days)
    for table, own_id, day in dict.fromkeys(used):
        with suppress(xml.FaultError):  # a faulty frame is said by itself
            if day not in calendar.of_any(table.of(own_id), calendar.within_frames):
                first = table.of(own_id)[0]
                data.pass_over(f"the <ValidBetween> of the frame around a <{first.tag}>", first)
    for station in data.places:
        if station.Locale and station.Locale.TimeZone not in (None, calendar.zone.key):
            data.pass_over("a <TimeZone> in <StopPlace> that is not the export's", station)


def _warn_of_leftovers(
    data: Dataset, calendar: Calendar, days: list[date], remarks: Remarks
) -> None:
    """But for those in elements that only other modes need, and validities that hold."""
    needed, unread = data.needed.union(*(table.asked for table in data.tables.values())), Unread()
    counting = dict.fromkeys(
        (record, note)
        for record, note in data.leftovers  # which grow, where a validity turns out faulty
        if record.is_of_a_frame or record.tag.endswith(_OF_ALL_JOURNEYS) or record.key in needed
        if note.conditions is None or {*days} - calendar.valid(note.conditions, record)
    )
    for record, note in counting:
        unread.add(note.name, record.file, note.row)
    unread.warn(remarks)


def _faults(trips: Trips, data: Dataset, calendar: Calendar, days: list[date]) -> schedule.Faults:
    """A quay or a frequency of an unknown journey is one too."""
    in_force = (q for q in data.journey_quays if calendar.valid(q.conditions, q) & {*days})
    named = [(own, journey_of(own)) for own in in_force]
    named += [(group, own_id) for group in data.repeats for own_id in group.journeys]
    errors = [(trip.id, error) for trip in trips.by_id.values() for error in trip.errors]
    others = chain(data.stray_errors, *(table.errors.values() for table in {*data.tables.values()}))
    known = xml.as_faults([*errors, *((None, error) for error in others)])
    return pl.concat([known, of_unknown_trains(xml.as_faults(data.journeys.lacks(named)))])


FORMAT = Format(
    "netex",
    _is_netex,
    read,
    (*schedule.CALL_SETTINGS, "modes", "max_repeated_calls"),
    find=find,
    time_zone=time_zone,
)
