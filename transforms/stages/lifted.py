"""Components, and the lifted constraints of one range of them at a time."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate, chain

import numpy as np
import polars as pl
from railcliques.transforms.cliques.members import Sets
from railcliques.transforms.cliques.reduction import components_of_trains
from railcliques.transforms.core.arrays import column, offsets_of, split_evenly
from railcliques.transforms.core.frames import counted_from, frame_of
from railcliques.transforms.lifting import growing
from railcliques.transforms.stages.assignments import COMPONENTS, of_assignments
from railcliques.transforms.stages.capacities import CAPACITY_CONSTRAINTS
from railcliques.transforms.stages.constraints import CONSTRAINTS
from railcliques.transforms.stages.job import Job, ScratchSets
from railcliques.transforms.stages.tally import Done

_LIFTED = ScratchSets("lifted/{}", pl.Schema())


@dataclass(frozen=True)
class ComponentRange:
    """Components whose constraints fit in memory together."""

    index: int
    first: int
    stop: int
    slice_count: int


def find_components(job: Job, slice_count: int) -> list[ComponentRange]:
    train_of = of_assignments(job, "train_id")
    slices = (CONSTRAINTS.read(job, [(index,)])[1] for index in range(slice_count))
    _, with_capacities = CAPACITY_CONSTRAINTS.read(job, [()])
    component_of = components_of_trains(chain(slices, [with_capacities]), train_of)
    COMPONENTS.write(job, frame_of(component_id=component_of))

    member_counts = np.zeros(component_of.max() + 1, np.int64)
    for index in range(slice_count):
        _, sets = CONSTRAINTS.read(job, [(index,)])
        np.add.at(member_counts, component_of[train_of[sets.firsts]], sets.sizes)
    offsets = offsets_of(member_counts)
    ranges = split_evenly(offsets, job.budget.lifting_ranges(int(offsets[-1])))
    return [ComponentRange(index, *span, slice_count) for index, span in enumerate(ranges)]


def lift(job: Job, components: ComponentRange) -> Done:
    assignments = growing.Assignments(
        *(of_assignments(job, c) for c in ("train_id", "cost", "is_usable"))
    )
    component_of, sizes, members = column(COMPONENTS.read(job), "component_id"), [], []
    for index in range(components.slice_count):
        _, sets = CONSTRAINTS.read(job, [(index,)])
        component = component_of[assignments.train[sets.firsts]]
        own = sets.where((component >= components.first) & (component < components.stop))
        sizes.append(own.sizes)
        members.append(own.members)
    constraints = Sets(offsets_of(np.concatenate(sizes)), np.concatenate(members))
    del members
    lifted = growing.lift(
        constraints,
        component_of,
        assignments,
        job.settings.max_lift_steps,
        job.budget.memory_bytes // 4,
    )
    _LIFTED.write(job, lifted.sets, components.index)
    return Done(figures={"lifted": len(lifted.sets.sizes), "left_plain": lifted.plain_count})


def numbered(ranges: Sequence[Done]) -> list[tuple[int, int]]:
    """Each range's index, with the id of its first constraint."""
    return list(enumerate(accumulate((part.figures["lifted"] for part in ranges), initial=0)))[:-1]


def publish_lifted(job: Job, piece: tuple[int, int]) -> Done:
    index, first_id = piece
    _, sets = _LIFTED.read(job, [(index,)])
    row_counts = job.publish(
        "lifted",
        index,
        frame_of(number=sets.owners, assignment_id=sets.members),
        constraint_id=lambda rows: counted_from(first_id, rows["number"]),
    )
    return Done(row_counts=row_counts)
