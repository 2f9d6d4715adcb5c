"""Exports, stored just as their readers yield them; and a stored timetable's allocations."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields
from datetime import date
from functools import partial
from typing import Any

import polars as pl
from railcliques.transforms.blocking.allocate import calls_to_allocations
from railcliques.transforms.core import schemas
from railcliques.transforms.core.batch import Prefixes
from railcliques.transforms.core.remarks import Remarks
from railcliques.transforms.readers.format import Reading
from railcliques.transforms.stages.chunks import Allocated, Chunk, store_batches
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
    }.items()
}
_CALLS = Scratch("ingest/{:05}-timetable-calls-{:05}", schedule.TRIP_CALLS)
"""By export and batch."""
_PLAIN_FIELDS = [field.name for field in fields(Schedule) if field.name not in (*_FRAMES, "calls")]
_NAMES_OF_TRAINS = ("trip", "name", "train", "other")


@dataclass(frozen=True)
class Timetable:
    """A stored `Schedule`: all of it but its frames."""

    export_index: int
    prefixes: Prefixes
    call_batch_count: int
    source: str
    time_zone: str | None
    day_starts: schedule.DayStart
    service_range: tuple[date, date] | None
    remarks: Remarks
    track_hint: str
    lines_are_tracks: bool
    states_its_ways: bool
    validity: tuple[date, date] | None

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
        return store_batches(job, index, map(prefixes.put_on, reading))
    for name, frame in _FRAMES.items():
        frame.write(job, getattr(reading, name), index)
    batch_count = 0
    for calls in reading.calls:
        _CALLS.write(job, calls, index, batch_count)
        batch_count += 1
    plain = {name: getattr(reading, name) for name in _PLAIN_FIELDS}
    return Timetable(index, prefixes, batch_count, **plain)


def by_railway(ingested: Sequence[Ingested]) -> list[list[Timetable]]:
    """The timetables, with those that share their resources together."""
    railways: dict[tuple[str, bool], list[Timetable]] = {}
    for export in ingested:
        if isinstance(export, Timetable):
            has_dates = export.time_zone is not None
            railways.setdefault((export.prefixes.resource, has_dates), []).append(export)
    return list(railways.values())


def allocate(job: Job, timetables: list[Timetable]) -> Allocated:
    schedules = [timetable.load(job) for timetable in timetables]
    batch = calls_to_allocations(
        schedules, job.settings, job.touching, partial(closed_spans, job.settings)
    )
    resource_prefix = Prefixes(resource=timetables[0].prefixes.resource)
    return store_batches(job, timetables[0].export_index, [resource_prefix.put_on(batch)])


def chunks_of(exports: Sequence[Ingested]) -> list[Chunk]:
    return [chunk for each in exports if isinstance(each, Allocated) for chunk in each.chunks]
