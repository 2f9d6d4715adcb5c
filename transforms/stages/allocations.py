"""Allocations, from a stored timetable's runs, calls and links."""

from railcliques.transforms.stages.chunks import Allocated, store_batches
from railcliques.transforms.stages.exports import Timetable
from railcliques.transforms.stages.job import Job
from railcliques.transforms.timetable.allocate import calls_to_allocations


def allocate(job: Job, timetable: Timetable) -> Allocated:
    batch = calls_to_allocations(timetable.load(job), job.settings, job.touching)
    return store_batches(job, timetable.export_index, [timetable.prefixes.put_on(batch)])
