"""Components, and with them the finished table of assignments."""

from collections import Counter
from dataclasses import dataclass

import numpy as np
import polars as pl
from railcliques.transforms.cliques.components import components_of_trains
from railcliques.transforms.core.arrays import offsets_of, split_evenly
from railcliques.transforms.core.frames import constant, frame_of, with_values
from railcliques.transforms.core.schemas import schema_of
from railcliques.transforms.stages.assignments import ASSIGNMENTS, of_assignments
from railcliques.transforms.stages.constraints import CONSTRAINTS
from railcliques.transforms.stages.job import Job, Scratch
from railcliques.transforms.stages.tally import Done

COMPONENTS = Scratch("components", schema_of(component_id=pl.Int32))
"""Of each train."""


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
    component_of = components_of_trains(slices, train_of)
    COMPONENTS.write(job, frame_of(component_id=component_of))

    member_counts = np.zeros(component_of.max() + 1, np.int64)
    for index in range(slice_count):
        _, sets = CONSTRAINTS.read(job, [(index,)])
        np.add.at(member_counts, component_of[train_of[sets.firsts]], sets.sizes)
    offsets = offsets_of(member_counts)
    ranges = split_evenly(offsets, job.budget.lifting_ranges(int(offsets[-1])))
    return [ComponentRange(index, *span, slice_count) for index, span in enumerate(ranges)]


def publish_assignments(job: Job, has_components: bool) -> Done:
    row_counts = Counter[str]()
    for index, assignments in enumerate(ASSIGNMENTS.parts(job)):
        if has_components:
            component_id = COMPONENTS.read(job)["component_id"][assignments["train_id"]]
        else:
            component_id = constant(None, pl.Int64, len(assignments))
        rows = with_values(assignments, component_id=component_id)
        row_counts.update(job.publish("assignments", index, rows, unusable_reason=_reason))
    return Done(row_counts=dict(row_counts))


def _reason(assignments: pl.DataFrame) -> pl.Series:
    cause, resource = assignments["unusable_cause"], assignments["unusable_resource"]
    is_nowhere = resource.null_count() == len(resource)
    return cause if is_nowhere else cause + (" on " + resource).fill_null("")
