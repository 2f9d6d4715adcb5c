"""Exports, stored as Parquet just as their readers yield them."""

from dataclasses import dataclass
from datetime import date

from railcliques.transforms.batch import Prefixes, Remarks
from railcliques.transforms.readers.format import Reading
from railcliques.transforms.stages.chunks import Allocated, store_batches
from railcliques.transforms.stages.job import Job, Scratch
from railcliques.transforms.timetable.schedule import (
    FAULTS,
    LINKS,
    RUNS,
    TRIP_CALLS,
    DayStart,
    Schedule,
)

_RUNS = Scratch("ingest/{:05}-timetable-runs", RUNS)
_CALLS = Scratch("ingest/{:05}-timetable-calls", TRIP_CALLS)
_LINKS = Scratch("ingest/{:05}-timetable-links", LINKS)
_FAULTS = Scratch("ingest/{:05}-timetable-faults", FAULTS)


@dataclass(frozen=True)
class Timetable:
    """A stored `Schedule`: all of it but its frames."""

    export_index: int
    prefixes: Prefixes
    source: str
    time_zone: str | None
    day_starts: DayStart
    service_range: tuple[date, date] | None
    remarks: Remarks
    track_hint: str
    lines_are_tracks: bool
    validity: tuple[date, date] | None

    def load(self, job: Job) -> Schedule:
        calls, runs, links = (f.read(job, self.export_index) for f in (_CALLS, _RUNS, _LINKS))
        return Schedule(
            self.source,
            self.time_zone,
            self.day_starts,
            self.service_range,
            calls,
            runs,
            links,
            self.remarks,
            self.track_hint,
            self.lines_are_tracks,
            _FAULTS.read(job, self.export_index),
            self.validity,
        ).with_prefix(self.prefixes.train)


Ingested = Allocated | Timetable


def store_export(job: Job, index: int, reading: Reading, prefixes: Prefixes) -> Ingested:
    if not isinstance(reading, Schedule):
        return store_batches(job, index, map(prefixes.put_on, reading))
    _RUNS.write(job, reading.runs, index)
    _CALLS.write(job, reading.calls, index)
    _LINKS.write(job, reading.links, index)
    _FAULTS.write(job, reading.faults, index)
    return Timetable(
        index,
        prefixes,
        reading.source,
        reading.time_zone,
        reading.day_starts,
        reading.service_range,
        reading.remarks,
        reading.track_hint,
        reading.lines_are_tracks,
        reading.validity,
    )
