"""A NeTEx export as a schedule."""

from collections.abc import Iterator
from datetime import date
from itertools import product

import polars as pl
from railcliques.transforms.core import schemas
from railcliques.transforms.core.clock import Clock
from railcliques.transforms.core.errors import InputError, counted, first_few
from railcliques.transforms.core.messages import naming
from railcliques.transforms.core.remarks import Remarks
from railcliques.transforms.core.schemas import schema_of
from railcliques.transforms.core.settings import Settings
from railcliques.transforms.readers.archives import Member, members
from railcliques.transforms.readers.call_times import backward_times, past_midnight
from railcliques.transforms.readers.format import Export, Format
from railcliques.transforms.readers.netex import files
from railcliques.transforms.readers.netex.dataset import Dataset, FaultError
from railcliques.transforms.readers.netex.days import Calendar
from railcliques.transforms.readers.netex.linker import Linker
from railcliques.transforms.readers.netex.stops import Stops
from railcliques.transforms.readers.netex.streaming import read_dataset
from railcliques.transforms.readers.netex.trips import Trips
from railcliques.transforms.readers.time_zones import assumed_zone, known_zone, stated_zone
from railcliques.transforms.timetable import schedule
from railcliques.transforms.timetable.batching import in_batches
from railcliques.transforms.timetable.schedule import Schedule, days_around, service_days

RAIL_MODES = ("rail", "intercityRail", "urbanRail", "metro", "tram")
_ZONE = rb"[<:]TimeZone>\s*([\w/+-]+)"
_CALLS = schema_of(schedule.TRIP_CALLS, file=pl.String, row=pl.Int64)


def time_zone(export: Export, settings: Settings) -> str:
    """Good enough to say which day tomorrow is."""
    found = files.search(export[0], _ZONE, settings)
    return (found and known_zone(found[1].decode())) or settings.time_zone or "UTC"


def read(export: Export, settings: Settings, _batch_rows: int) -> Schedule:
    source, remarks, own_days = str(export[0]), Remarks(), service_days(settings)
    modes = settings.modes or RAIL_MODES
    data = read_dataset(_documents(export, remarks), modes, settings)
    trips, stops = Trips(data, modes), Stops(data)
    if not trips.by_id:
        found = {journey.mode for journey in data.journeys.values.values()}
        found |= {line.mode for line in data.lines.values()}
        raise InputError(
            f"{source}: no rail journeys; its modes are {', '.join(sorted(filter(None, found)))}. "
            + naming("Supply a rail export, or choose modes with {modes}.")
        )
    calls = past_midnight(pl.DataFrame(list(_call_rows(trips, stops)), _CALLS, orient="row"))
    calendar = Calendar(data, days_around(settings, _farthest_ms(calls, trips)))
    trips.put_on(calendar, own_days)
    dated_tracks = list(_dated_tracks(trips, data, calendar, stops))
    stops.warn(source, remarks)
    _refuse_too_many_calls(trips, settings)
    _warn_of_days(trips, calendar, source, remarks)
    remarks.add(Remarks(left_out=trips.left_out))

    linker = Linker(data, trips, calendar, stops, calls)
    workings = linker.workings()
    links = linker.links(workings, own_days, source, remarks)
    journeys = pl.DataFrame(list(_journeys(trips)), schedule.JOURNEYS, orient="row")
    # A block of one journey says nothing about its vehicle's other work.
    is_chain = pl.col("trip").n_unique().over("vehicle", "service_date") > 1
    vehicles = workings.filter(is_chain).group_by("trip", "service_date").agg(pl.min("vehicle"))
    faults = [_faults(trips, data), backward_times(calls, pl.col("file"), pl.lit(None))]
    return Schedule(
        source,
        _zone(data, settings, source, remarks),
        "by the first call's clock",
        (min(calendar.dates_seen), max(calendar.dates_seen)) if calendar.dates_seen else None,
        in_batches(calls.drop("file", "row"), "trip"),
        journeys.update(vehicles, on=["trip", "service_date"]),
        links,
        remarks,
        " If its quays lie in a register of stations, give that as a further input.",
        faults=pl.concat(faults),
        validity=_validity(trips, data, calendar),
        dated_tracks=pl.DataFrame(dated_tracks, schedule.DATED_TRACKS, orient="row"),
        places=_places(data),
    )


def _documents(export: Export, remarks: Remarks) -> list[Member]:
    """A file that is called XML must be whole, or its journeys would be lost."""
    found = [member for path in export for member in members(path)]
    documents = [
        m for m in found if files.is_document(m) or m.name.endswith(".xml") or not m.entries
    ]
    if others := [member.name for member in found if member not in documents]:
        remarks.notes.append(f"Not read, as they are not NeTEx: {first_few(others)}.")
    return documents


def _call_rows(trips: Trips, stops: Stops) -> Iterator[tuple[object, ...]]:
    for trip in trips.by_id.values():
        for number, call in enumerate(trip.calls, 1):
            stop = stops.at(call.stop or "", call.quay)
            times, origin = (call.arrival_ms, call.departure_ms), (trip.spot.file, call.row)
            yield trip.id, number, *stop, None, *times, call.is_stop, number, *origin


def _dated_tracks(
    trips: Trips, data: Dataset, calendar: Calendar, stops: Stops
) -> Iterator[tuple[object, ...]]:
    """The quays assigned to single journeys. A dated journey's win."""
    for trip in trips.by_id.values() if data.journey_quays else ():
        for day, source in trip.days.items():
            quays = {}
            for own in data.journey_quays[trip.name] + data.journey_quays[source.id]:
                try:
                    if day in calendar.stated((), own.conditions, own.spot):
                        quays[own.stop] = own.quay
                except FaultError as error:
                    trip.errors.append(error)
            for number, call in enumerate(trip.calls, 1):
                if call.stop and call.stop in quays:
                    yield trip.id, day, number, *stops.at(call.stop, quays[call.stop])


def _journeys(trips: Trips) -> Iterator[tuple[object, ...]]:
    for trip in trips.by_id.values():
        first_ms = (trip.calls[0].leaves_ms or 0) if trip.calls else 0
        repeated = [(f"{trip.name} {Clock().format(at)}", at - first_ms) for at in trip.starts_ms]
        for day, (name, offset_ms) in product(trip.days, repeated or [(trip.name, 0)]):
            yield trip.id, name, day, offset_ms, trip.number, None, trip.route


def _farthest_ms(calls: pl.DataFrame, trips: Trips) -> int:
    """How far from the start of its operating day any run can be."""
    times = calls.select(pl.max_horizontal(pl.col("arrival_ms", "departure_ms").abs()).max()).item()
    starts = (abs(start_ms) for trip in trips.by_id.values() for start_ms in trip.starts_ms)
    return int(times or 0) + max(starts, default=0)


def _refuse_too_many_calls(trips: Trips, settings: Settings) -> None:
    for day in service_days(settings):
        made = {
            t.spot: len(t.starts_ms) * len(t.calls) for t in trips.by_id.values() if day in t.days
        }
        if (total := sum(made.values())) > settings.max_repeated_calls:
            worst = max(made, key=made.__getitem__)
            raise InputError(
                f"{worst.file}, row {worst.row}: makes {made[worst]:,} calls a day, and all "
                f"frequencies make {total:,}, past the limit of {settings.max_repeated_calls:,}. "
                + naming("Check their intervals, or raise {max_repeated_calls}.")
            )


def _warn_of_days(trips: Trips, calendar: Calendar, source: str, remarks: Remarks) -> None:
    if count := trips.left_out["journeys that name no day"]:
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
    if vague := sorted(calendar.vague_day_types):
        remarks.warn(
            "doubtful_days",
            f"{source}: these day types depend on holidays, weeks or months, which are not heeded, "
            f"so their journeys may stand on too many days: {first_few(vague, 3)}.",
        )


def _faults(trips: Trips, data: Dataset) -> pl.DataFrame:
    spoiling = [(trip.id, *error.fault) for trip in trips.by_id.values() for error in trip.errors]
    others = [(None, *error.fault) for error in data.all_errors()]
    rows = [(*row, None, None, None) for row in spoiling + others]
    return pl.DataFrame(rows, schedule.FAULTS, orient="row")


def _places(data: Dataset) -> pl.DataFrame:
    rows = [(place, data.names.get(place), *position) for place, position in data.positions.items()]
    as_text = pl.DataFrame(rows, dict.fromkeys(schemas.PLACES, pl.String), orient="row")
    return as_text.cast(schemas.PLACES, strict=False)


def _validity(trips: Trips, data: Dataset, calendar: Calendar) -> tuple[date, date] | None:
    """From the first day of any frame with journeys to the last."""
    spans = []
    for frames, spot in {data.frame_conditions[t.id]: t.spot for t in trips.by_id.values()}.items():
        first, last = date.min, date.max
        for conditions in frames:
            try:
                available = (c for c in calendar.resolved(conditions, spot) if c.is_available)
                ends = [calendar.ends(c.period, spot) for c in available] or [(first, last)]
            except FaultError:  # it has spoilt the frame's journeys
                return None
            first, last = max(first, min(ends)[0]), min(last, max(end for _, end in ends))
        spans.append((first, last))
    return min(first for first, _ in spans), max(last for _, last in spans)


def _zone(data: Dataset, settings: Settings, source: str, remarks: Remarks) -> str:
    if not data.zones:
        return assumed_zone(source, settings, remarks)
    spot = [*data.zones.values()][-1]
    export = f"{spot.file}, row {spot.row}: the export"
    return stated_zone([*data.zones], export, "TimeZone", settings)


FORMAT = Format(
    "netex",
    files.is_netex,
    read,
    (*schedule.CALL_SETTINGS, "modes", "max_repeated_calls"),
    find=files.find,
    time_zone=time_zone,
)
