"""Cliques: sweep each partition; then, once all have counted theirs, publish with final ids.

Those of resources that hold several trains are reduced across the network to capacity constraints.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate

import numpy as np
import polars as pl
from railcliques.transforms.cliques.capacity import is_implied, train_counts, with_room_for
from railcliques.transforms.cliques.circle import refuse_too_many
from railcliques.transforms.cliques.find import Found, find_cliques, with_resources
from railcliques.transforms.cliques.members import Sets, members_of
from railcliques.transforms.cliques.order import in_sweep_order
from railcliques.transforms.core import schemas
from railcliques.transforms.core.arrays import (
    Array,
    column,
    group_offsets,
    offsets_of,
    split_evenly,
)
from railcliques.transforms.core.errors import InputError, require
from railcliques.transforms.core.frames import (
    constant,
    counted_from,
    frame_of,
    rows_where,
    with_values,
)
from railcliques.transforms.core.schemas import schema_of
from railcliques.transforms.core.settings.model import Settings
from railcliques.transforms.stages.assignments import ASSIGNMENTS, of_assignments
from railcliques.transforms.stages.job import Job, Scratch, ScratchSets, shares_memory
from railcliques.transforms.stages.linking import EXCUSED_OVERLOADS, has_auxiliaries
from railcliques.transforms.stages.partitions import (
    STATE_NAMES,
    Partition,
    load,
    release_rows,
    resources_of,
)
from railcliques.transforms.stages.tally import Done

# By partition, in which resources and cliques count from 0. `cliques.find.Found` has the columns.
_ALLOCATIONS = Scratch(
    "swept/{}-allocations", schema_of(schemas.CODED_ALLOCATIONS, schemas.CLIQUE_SPANS)
)
_STATES = Scratch("swept/{}-states", schema_of(state=pl.Int32))
"""Of each allocation; empty in a run without states."""
_SPANS = Scratch("swept/{}-spans", schemas.CLIQUE_SPANS)
_RESOURCES = Scratch("swept/{}-resources", schema_of(schemas.RESOURCES, is_claimed=pl.Boolean))
SWEPT_CLIQUES = Scratch("swept/{}-cliques", schemas.SWEPT_CLIQUES)
_FOUND = ScratchSets("capacity/{}", schema_of(capacity=pl.Int64))
CAPACITY_CONSTRAINTS = ScratchSets("capacity-constraints", pl.Schema())


@dataclass(frozen=True)
class Swept(Done):
    clique_count: int
    worst_resource: str
    worst_member_count: int
    clique_ranges: list[tuple[int, int]]
    """Ranges of the partition's cliques whose members fit in memory."""


@dataclass(frozen=True)
class NumberedPartition:
    index: int
    first_clique_id: int
    clique_ranges: list[tuple[int, int]]


@shares_memory
def sweep(job: Job, partition: Partition) -> Swept:
    allocations, named = load(job, partition), resources_of(job, partition)
    names = named["resource"]
    usable = ASSIGNMENTS.read(job, columns=["is_usable"])["is_usable"]
    holds_several = named["capacity"] > 1
    if usable.all() and not holds_several.any():
        found = find_cliques(allocations, names, job.touching, job.settings)
        _sweep_capacities(job, partition, allocations.clear(), named)
    else:
        is_usable = usable.gather(allocations["assignment"])
        has_room = holds_several.gather(allocations["resource"])
        found = _find_among(job, allocations, names, (is_usable & ~has_room).to_numpy())
        _sweep_capacities(job, partition, allocations.filter(is_usable & has_room), named)
    allocation_counts = np.diff(group_offsets(column(allocations, "resource"), len(names)))
    resources = with_values(found.resources, **named.to_dict(), allocation_count=allocation_counts)
    _ALLOCATIONS.write(job, found.allocations, partition.index)
    SWEPT_CLIQUES.write(job, found.cliques, partition.index)
    _RESOURCES.write(job, resources, partition.index)
    _STATES.write(job, allocations if "state" in allocations else _STATES.empty, partition.index)
    if _has_own_spans(job, partition.index):
        _SPANS.write(job, found.spans, partition.index)

    member_offsets = offsets_of(column(found.cliques, "size"))
    member_count = int(member_offsets[-1])
    require(
        member_count == column(found.allocations, "count").sum(dtype=np.int64),
        "the cliques' sizes add up to the allocations' clique counts",
    )
    by_resource = np.diff(member_offsets[offsets_of(column(resources, "clique_count"))])
    worst = int(by_resource.argmax()) if len(names) else None
    release_rows(job, partition)
    return Swept(
        len(found.cliques),
        "" if worst is None else names[worst],
        int(by_resource.max(initial=0)),
        split_evenly(member_offsets, job.budget.slices(member_count)),
        figures={
            "members": member_count,
            "real_members": int(by_resource[~column(named, "is_auxiliary")].sum()),
            "incomplete": int((~resources["is_complete"]).sum()),
        },
    )


def read_spans(job: Job, partition: int) -> pl.DataFrame:
    frame = _SPANS if _has_own_spans(job, partition) else _ALLOCATIONS
    return frame.read(job, partition, columns=schemas.CLIQUE_SPANS.names())


def _has_own_spans(job: Job, partition: int) -> bool:
    """Without a period or states, each allocation is one span."""
    return bool(job.settings.period_ms or len(_STATES.read(job, partition)))


def number_cliques(swept: Sequence[Swept], settings: Settings) -> list[NumberedPartition]:
    total, limit = sum(part.figures["members"] for part in swept), settings.max_members
    if total > limit and not settings.linear_only:
        worst = max(swept, key=lambda part: part.worst_member_count)
        raise InputError(
            f"The cliques have {total:,} members, past the limit of {limit:,}. The worst resource "
            f"is {worst.worst_resource!r}, with {worst.worst_member_count:,}. "
            "Look for allocations there that are too long, or raise --max-members, or pass "
            "--linear-only to write all tables but clique_members and constraints.",
            settings=["max_members", "linear_only"],
        )
    first_ids = list(accumulate((part.clique_count for part in swept), initial=0))
    return [NumberedPartition(i, first_ids[i], part.clique_ranges) for i, part in enumerate(swept)]


@shares_memory
def tabulate_cliques(job: Job, partition: NumberedPartition) -> Done:
    """Publish a partition's linear-space tables."""
    index = partition.index
    allocations, cliques, resources = (
        frame.read(job, index) for frame in (_ALLOCATIONS, SWEPT_CLIQUES, _RESOURCES)
    )
    require(
        (cliques["size"] >= 2).all() and (cliques["start_ms"] <= cliques["end_ms"]).all(),
        "each clique has two members or more, and ends no earlier than it starts",
    )
    _publish_cliques(job, partition, cliques, resources)
    _publish_allocations(job, partition, allocations, resources["resource"])
    # Where only linked trains come, auxiliaries may stand in for all of their allocations.
    resources = rows_where(resources, (resources["allocation_count"] > 0) | resources["is_claimed"])
    row_counts = job.publish("resources", index, resources)
    if _has_own_spans(job, index):
        _ALLOCATIONS.release(job, index)
    return Done(row_counts=row_counts | {"allocations": len(allocations), "cliques": len(cliques)})


def _publish_allocations(
    job: Job, partition: NumberedPartition, allocations: pl.DataFrame, names: pl.Series
) -> None:
    state_names, states = STATE_NAMES.read(job)["state"], _STATES.read(job, partition.index)
    allocations = with_values(
        allocations, assignment_id=allocations["assignment"], clique_count=allocations["count"]
    )

    state = constant(None, pl.Int32, len(allocations))
    if len(states):
        state = states.select(pl.when(pl.col("state") > 0).then("state")).to_series()
    job.publish(
        "allocations",
        partition.index,
        with_values(allocations, state=state),
        {"resource": names, "state": state_names.fill_null("")},
        first_clique_id=lambda rows: counted_from(partition.first_clique_id, rows["first"]),
    )


def _find_among(job: Job, allocations: pl.DataFrame, names: pl.Series, is_swept: Array) -> Found:
    """The other allocations keep their rows, with an empty range of cliques."""
    found = find_cliques(allocations.filter(is_swept), names, job.touching, job.settings)
    clique_offsets = offsets_of(column(found.resources, "clique_count")).astype(np.int32)
    first = clique_offsets[column(allocations, "resource")]
    count = np.zeros_like(first)
    first[is_swept], count[is_swept] = (column(found.allocations, c) for c in ("first", "count"))
    return found._replace(allocations=allocations.with_columns(first=first, count=count))


def _sweep_capacities(
    job: Job, partition: Partition, allocations: pl.DataFrame, resources: pl.DataFrame
) -> None:
    """Of the usable allocations on resources that hold several trains, the overfull cliques."""
    if allocations.is_empty():
        no_sets = Sets(np.zeros(1, np.int64), np.zeros(0, np.int32))
        _FOUND.write(job, no_sets, partition.index, capacity=np.zeros(0, np.int64))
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


def _publish_cliques(
    job: Job, partition: NumberedPartition, cliques: pl.DataFrame, resources: pl.DataFrame
) -> None:
    resource = np.repeat(
        np.arange(len(resources), dtype=np.int32), column(resources, "clique_count")
    )
    job.publish(
        "cliques",
        partition.index,
        with_values(cliques, resource=resource, number=np.arange(len(cliques), dtype=np.int32)),
        {"resource": resources["resource"]},
        clique_id=lambda rows: counted_from(partition.first_clique_id, rows["number"]),
    )
