"""Capacity constraints: found in each partition, and then reduced across the network."""

import numpy as np
import polars as pl
from railcliques.transforms.cliques.capacity import is_implied, train_counts, with_room_for
from railcliques.transforms.cliques.circle import refuse_too_many
from railcliques.transforms.cliques.find import find_cliques, with_resources
from railcliques.transforms.cliques.members import Sets, members_of
from railcliques.transforms.cliques.order import in_sweep_order
from railcliques.transforms.core import schemas
from railcliques.transforms.core.arrays import column, offsets_of
from railcliques.transforms.core.frames import frame_of
from railcliques.transforms.core.schemas import schema_of
from railcliques.transforms.stages.assignments import of_assignments
from railcliques.transforms.stages.job import Job, ScratchSets
from railcliques.transforms.stages.linking import EXCUSED_OVERLOADS, has_auxiliaries
from railcliques.transforms.stages.partitions import Partition
from railcliques.transforms.stages.tally import Done

_FOUND = ScratchSets("capacity/{}", schema_of(capacity=pl.Int64))
CAPACITY_CONSTRAINTS = ScratchSets("capacity-constraints", pl.Schema())
_NONE = Sets(np.zeros(1, np.int64), np.zeros(0, np.int32))


def sweep_capacities(
    job: Job, partition: Partition, allocations: pl.DataFrame, resources: pl.DataFrame
) -> None:
    """Of the usable allocations on resources that hold several trains, the overfull cliques."""
    if allocations.is_empty():
        _FOUND.write(job, _NONE, partition.index, capacity=np.zeros(0, np.int64))
        return
    names, train_of = resources["resource"], of_assignments(job, "train_id")
    excused = EXCUSED_OVERLOADS.empty
    if has_auxiliaries(job, partition.chunks):
        excused = EXCUSED_OVERLOADS.read(job)
    capacities, fillers = with_room_for(
        excused, resources["resource", "capacity"], job.touching, job.settings.period_ms
    )
    fillers = fillers.with_columns(  # each as an assignment after all real ones
        resource=names.search_sorted(fillers["resource"]),
        assignment=len(train_of) + pl.int_range(pl.len()),
    )
    rows = pl.concat(schemas.conform(r, schemas.CODED_ALLOCATIONS) for r in (allocations, fillers))
    # Trains that only meet in pairs round a period are never there at once.
    at_once = job.settings.model_copy(update={"common_instant_only": True})
    found = find_cliques(in_sweep_order(rows), names, job.touching, at_once)
    cliques = with_resources(found)
    capacity = column(capacities, "capacity")[column(cliques, "resource")]
    refuse_too_many(cliques, names, job.settings.max_members)
    sets = members_of(found.spans, 0, len(cliques))
    is_real = sets.members < len(train_of)
    sizes = np.bincount(sets.owners[is_real], minlength=len(cliques))
    capacity = capacity - (sets.sizes - sizes)
    sets = Sets(offsets_of(sizes), sets.members[is_real]).where(sizes > capacity)
    capacity = capacity[sizes > capacity]
    is_needed = train_counts(sets, train_of) > capacity
    _FOUND.write(job, sets.where(is_needed), partition.index, capacity=capacity[is_needed])


def publish_capacity_constraints(job: Job, partition_count: int) -> Done:
    heads, sets = _FOUND.read(job, [(index,) for index in range(partition_count)])
    is_needed = ~is_implied(sets, column(heads, "capacity"))
    sets, capacity = sets.where(is_needed), column(heads, "capacity")[is_needed]
    CAPACITY_CONSTRAINTS.write(job, sets)
    rows = frame_of(
        constraint_id=sets.owners, assignment_id=sets.members, capacity=capacity[sets.owners]
    )
    row_counts = job.publish("capacity_constraints", 0, rows)
    return Done(row_counts=row_counts, figures={"capacity_constraints": len(capacity)})
