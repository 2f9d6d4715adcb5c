"""Allocations, from stored timetables' journeys, calls and links."""

from collections.abc import Sequence

from railcliques.transforms.blocking.allocate import calls_to_allocations
from railcliques.transforms.core.batch import Prefixes
from railcliques.transforms.stages.chunks import Allocated, Chunk, store_batches
from railcliques.transforms.stages.exports import Ingested, Timetable
from railcliques.transforms.stages.job import Job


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
    batches = calls_to_allocations(schedules, job.settings, job.touching)
    resource_prefix = Prefixes(resource=timetables[0].prefixes.resource)
    return store_batches(job, timetables[0].export_index, map(resource_prefix.put_on, batches))


def chunks_of(exports: Sequence[Ingested]) -> list[Chunk]:
    return [chunk for each in exports if isinstance(each, Allocated) for chunk in each.chunks]
