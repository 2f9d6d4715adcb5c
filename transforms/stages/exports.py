"""Exports, stored just as their readers yield them; and a stored timetable's allocations."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, fields, replace
from datetime import date
from functools import partial
from itertools import combinations, product
from math import cos, hypot, radians
from typing import Any

import polars as pl
from railcliques.transforms.blocking.allocate import calls_to_allocations
from railcliques.transforms.core import schemas, shapes
from railcliques.transforms.core.batch import Batch, Prefixes
from railcliques.transforms.core.errors import first_few
from railcliques.transforms.core.remarks import Remarks
from railcliques.transforms.core.settings import Settings
from railcliques.transforms.readers.format import Reading
from railcliques.transforms.readers.table.calls import read_candidates
from railcliques.transforms.stages.chunks import Allocated, store_batches
from railcliques.transforms.stages.closures import closed_spans
from railcliques.transforms.stages.job import Job, Scratch
from railcliques.transforms.timetable import schedule
from railcliques.transforms.timetable.schedule import Schedule

_FRAMES = {
    name: Scratch(f"ingest/{{:05}}-timetable-{name}", schema)
    for name, schema in {
        "journeys": schedule.JOURNEYS,
        "links": schedule.LINKS,
        "faults": schedule.FAULTS,
        "dated_tracks": schedule.DATED_TRACKS,
        "places": schemas.PLACES,
        "stand_ins": schedule.STAND_INS,
        "roster": schedule.ROSTER,
        "unrouted_calls": schedule.TRIP_CALLS,
        "plans": schedule.PLANS,
        "given": schedule.GIVEN_CALLS,
    }.items()
}
_CALLS = Scratch("ingest/{:05}-timetable-calls-{:05}", schedule.TRIP_CALLS)
"""By export and batch."""
_PLAIN_FIELDS = [field.name for field in fields(Schedule) if field.name not in (*_FRAMES, "calls")]
_NAMES_OF_TRAINS = ("trip", "name", "train", "other")
_APART = (
    "Exports have their own resources, unless their stations have the same ids and positions. If "
    "they share track, pass --shared-resources."
)
_METRES_OF_A_DEGREE = 111_200
_SAME_STATION_M = 500
"""One export may give a station's entrance, and another the middle of its platforms."""

Position = tuple[float, float]
"""Latitude and longitude."""


@dataclass(frozen=True)
class Timetable:
    """A stored `Schedule`: all of it but its frames."""

    export_index: int
    prefixes: Prefixes
    call_batch_count: int
    positions: dict[str, Position]
    """Of the places at which its trains call."""
    source: str
    time_zone: str | None
    day_starts: schedule.DayStart
    service_range: tuple[date, date] | None
    remarks: Remarks
    track_hint: str
    lines_are_tracks: bool
    states_its_ways: bool
    validity: tuple[date, date] | None
    dates_its_names: bool
    foreign: tuple[str, ...] = ()
    """How the trains of the run's other railways begin."""

    def load(self, job: Job) -> Schedule:
        values: dict[str, Any] = {name: getattr(self, name) for name in _PLAIN_FIELDS}
        for name, frame in _FRAMES.items():
            values[name] = self.with_prefix(frame.read(job, self.export_index))
        return Schedule(calls=_StoredCalls(job, self), **values)

    def with_prefix(self, frame: pl.DataFrame) -> pl.DataFrame:
        """Its trains under names that no other export has."""
        if not (prefix := self.prefixes.train):
            return frame
        names = (name for name in _NAMES_OF_TRAINS if name in frame)
        return frame.with_columns((prefix + pl.col(name)).alias(name) for name in names)


@dataclass(frozen=True)
class _StoredCalls:
    """A year's calls are many, so only one batch of them is in memory at a time."""

    job: Job
    timetable: Timetable

    def __iter__(self) -> Iterator[pl.DataFrame]:
        for batch in range(self.timetable.call_batch_count):
            calls = _CALLS.read(self.job, self.timetable.export_index, batch)
            yield self.timetable.with_prefix(calls)


Ingested = Allocated | Timetable


def store_export(job: Job, index: int, reading: Reading, prefixes: Prefixes) -> Ingested:
    if not isinstance(reading, Schedule):
        return _store_named(job, index, reading, prefixes)
    for name, frame in _FRAMES.items():
        frame.write(job, getattr(reading, name), index)
    batch_count, called_at = 0, set[str]()
    for calls in reading.calls:
        _CALLS.write(job, calls, index, batch_count)
        batch_count += 1
        called_at.update(calls["place"].unique())
    positions = _positions_of(reading.places.filter(pl.col("place").is_in(called_at)))
    plain = {name: getattr(reading, name) for name in _PLAIN_FIELDS}
    return Timetable(index, prefixes, batch_count, positions, **plain)


def _store_named(job: Job, index: int, batches: Iterable[Batch], prefixes: Prefixes) -> Allocated:
    stored = store_batches(job, index, map(prefixes.put_on, batches))
    if prefixes.resource:
        stored.remarks.notes.append(_APART)
    return stored


def by_railway(ingested: Sequence[Ingested]) -> list[list[Timetable]]:
    """The timetables, with those that share their resources together."""
    railways: dict[tuple[str, bool], list[Timetable]] = {}
    for export in ingested:
        if isinstance(export, Timetable):
            has_dates = export.time_zone is not None
            railways.setdefault((export.prefixes.resource, has_dates), []).append(export)
    joined = _joined_by_stations(list(railways.values()))
    if len(joined) == 1 < len(railways):  # no name needs to be set apart any more
        return [[replace(each, prefixes=Prefixes(each.prefixes.train)) for each in joined[0]]]
    prefixes = [{each.prefixes.train for each in railway} for railway in joined]
    return [
        [replace(each, foreign=tuple(set().union(*prefixes) - own - {""})) for each in railway]
        for railway, own in zip(joined, prefixes, strict=True)
    ]


def _joined_by_stations(railways: list[list[Timetable]]) -> list[list[Timetable]]:
    """Two railways are one if they have a station in common, and no id means two stations."""
    for one, other in combinations(railways, 2):
        if _share_stations(one, other):
            both = sorted(one + other, key=lambda timetable: timetable.export_index)
            rest = [both if each is one else each for each in railways if each is not other]
            return _joined_by_stations(rest)
    return railways


def _share_stations(one: list[Timetable], other: list[Timetable]) -> bool:
    if (one[0].time_zone is None) != (other[0].time_zone is None):
        return False
    some_agree = some_clash = False
    for a, b in product(one, other):
        ours, theirs = a.positions, b.positions
        common = ours.keys() & theirs.keys()
        clashing = {at for at in common if _metres_apart(ours[at], theirs[at]) > _SAME_STATION_M}
        some_agree |= clashing != common
        some_clash |= bool(clashing)
        if clashing and clashing != common:
            a.remarks.warn(
                "doubtful_stations",
                f"{a.source} and {b.source} have stations in common, but disagree on where "
                f"{first_few(map(repr, sorted(clashing)))} is, so their trains are not checked "
                "against each other. Correct the position, or pass --shared-resources.",
            )
    return some_agree and not some_clash


def allocate(job: Job, timetables: list[Timetable]) -> Allocated:
    schedules = [timetable.load(job) for timetable in timetables]
    if job.settings.candidates:
        schedules[0] = _with_candidates(schedules[0], job.settings, timetables[0].foreign)
    batch = calls_to_allocations(
        schedules, job.settings, job.touching, partial(closed_spans, job.settings)
    )
    if len(timetables) > 1 and not job.settings.shared_resources:
        batch.remarks.notes.append(f"{batch.source}: they share stations, and so their track.")
    resource_prefix = Prefixes(resource=timetables[0].prefixes.resource)
    return _store_named(job, timetables[0].export_index, [batch], resource_prefix)


def _with_candidates(first: Schedule, settings: Settings, foreign: Sequence[str]) -> Schedule:
    """Those of its whole railway. Their local times are the export's."""
    assert settings.candidates
    zoned = settings.model_copy(update={"time_zone": first.time_zone or settings.time_zone})
    given = read_candidates(settings.candidates, zoned, first.remarks)
    is_foreign = pl.any_horizontal(False, *map(pl.col("train").str.starts_with, foreign))
    return replace(first, given=pl.concat([first.given, given.filter(~is_foreign)]))


def _positions_of(places: shapes.Places) -> dict[str, Position]:
    """Exports write 0, 0 for a position that they do not know."""
    degrees = pl.col("latitude", "longitude")
    known = places.filter(pl.all_horizontal(degrees.is_finite()), pl.any_horizontal(degrees != 0))
    middles = known.group_by("place").agg(degrees.median()).sort("place")
    return {place: (latitude, longitude) for place, latitude, longitude in middles.rows()}


def _metres_apart(one: Position, other: Position) -> float:
    north, east = other[0] - one[0], (other[1] - one[1]) * cos(radians(one[0]))
    return _METRES_OF_A_DEGREE * hypot(north, east)
