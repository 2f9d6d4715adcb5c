"""Exports, stored as Parquet just as their readers yield them."""

from dataclasses import dataclass, fields
from datetime import date
from typing import Any

from railcliques.transforms import schemas
from railcliques.transforms.batch import Prefixes, Remarks
from railcliques.transforms.readers.format import Reading
from railcliques.transforms.stages.chunks import Allocated, store_batches
from railcliques.transforms.stages.job import Job, Scratch
from railcliques.transforms.timetable import schedule
from railcliques.transforms.timetable.schedule import Schedule

_FRAMES = {
    name: Scratch(f"ingest/{{:05}}-timetable-{name}", schema)
    for name, schema in {
        "runs": schedule.RUNS,
        "calls": schedule.TRIP_CALLS,
        "links": schedule.LINKS,
        "faults": schedule.FAULTS,
        "dated_tracks": schedule.DATED_TRACKS,
        "places": schemas.PLACES,
    }.items()
}
_PLAIN_FIELDS = [field.name for field in fields(Schedule) if field.name not in _FRAMES]


@dataclass(frozen=True)
class Timetable:
    """A stored `Schedule`: all of it but its frames."""

    export_index: int
    prefixes: Prefixes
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
        values |= {name: frame.read(job, self.export_index) for name, frame in _FRAMES.items()}
        return Schedule(**values).with_prefix(self.prefixes.train)


Ingested = Allocated | Timetable


def store_export(job: Job, index: int, reading: Reading, prefixes: Prefixes) -> Ingested:
    if not isinstance(reading, Schedule):
        return store_batches(job, index, map(prefixes.put_on, reading))
    for name, frame in _FRAMES.items():
        frame.write(job, getattr(reading, name), index)
    return Timetable(index, prefixes, **{name: getattr(reading, name) for name in _PLAIN_FIELDS})
