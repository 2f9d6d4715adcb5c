"""Lifted constraints, for one range of components at a time."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate

import numpy as np
import polars as pl
from railcliques.transforms.cliques.members import Sets
from railcliques.transforms.core.arrays import column, offsets_of
from railcliques.transforms.core.batch import Remarks
from railcliques.transforms.core.errors import counted
from railcliques.transforms.core.frames import counted_from, frame_of
from railcliques.transforms.lifting import growing
from railcliques.transforms.stages.assignments import of_assignments
from railcliques.transforms.stages.components import COMPONENTS, ComponentRange
from railcliques.transforms.stages.constraints import CONSTRAINTS
from railcliques.transforms.stages.job import Job
from railcliques.transforms.stages.stored_sets import ScratchSets

_LIFTED = ScratchSets("lifted/{}", pl.Schema())


@dataclass(frozen=True)
class LiftedRange:
    constraint_count: int
    plain_count: int


@dataclass(frozen=True)
class NumberedRange:
    index: int
    first_constraint_id: int


def lift(job: Job, components: ComponentRange) -> LiftedRange:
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
    return LiftedRange(len(lifted.sets.sizes), lifted.plain_count)


def number_lifted(ranges: Sequence[LiftedRange]) -> list[NumberedRange]:
    first_ids = list(accumulate((part.constraint_count for part in ranges), initial=0))
    return [NumberedRange(index, first_ids[index]) for index in range(len(ranges))]


def publish_lifted(job: Job, part: NumberedRange) -> int:
    _, sets = _LIFTED.read(job, [(part.index,)])
    return job.publish(
        "lifted",
        part.index,
        frame_of(number=sets.owners, assignment_id=sets.members),
        constraint_id=lambda rows: counted_from(part.first_constraint_id, rows["number"]),
    )


def lifting_remarks(ranges: Sequence[LiftedRange]) -> Remarks:
    plain_count = sum(part.plain_count for part in ranges)
    warning = (
        f"Lifting reached --max-lift-steps, so {counted(plain_count, 'constraint')} in `lifted` "
        "are as they were. Models stay correct, and their LP bound may be weaker."
    )
    return Remarks(warnings=[warning] * bool(plain_count))
