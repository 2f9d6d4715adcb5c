"""Members, built slice by slice, and the constraints that they reduce to across the network.

Each slice first reduces its own cliques. What survives is dealt to buckets by train: a set goes
to the bucket of each of its trains, so a bucket holds every superset of the sets that it judges.
The constraints are then lifted, one range of components at a time.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate, chain

import numpy as np
import polars as pl
from railcliques.transforms.cliques import reduction
from railcliques.transforms.cliques.members import Sets, members_of
from railcliques.transforms.core.arrays import Array, column, offsets_of, split_evenly
from railcliques.transforms.core.errors import require
from railcliques.transforms.core.frames import counted_from, frame_of, rows_where
from railcliques.transforms.core.schemas import schema_of
from railcliques.transforms.lifting import growing
from railcliques.transforms.stages.assignments import COMPONENTS, of_assignments
from railcliques.transforms.stages.cliques import (
    CAPACITY_CONSTRAINTS,
    SWEPT_CLIQUES,
    NumberedPartition,
    read_spans,
)
from railcliques.transforms.stages.job import Job, Scratch, ScratchSets, shares_memory
from railcliques.transforms.stages.tally import Done

_SURVIVORS = ScratchSets("survivors/{}", schema_of(clique_id=pl.Int64))
"""By slice: its sets of several trains that lie in no other of its sets."""
_DEALT = ScratchSets(
    "dealt/{}/{}", schema_of(clique_id=pl.Int64, is_judged=pl.Boolean, slice=pl.Int32)
)
"""By bucket and slice. A set is judged in the bucket of its first train."""
_CONTAINED = Scratch("contained/{}", schema_of(slice=pl.Int32, clique_id=pl.Int64))
"""By bucket: the survivors that lie in a set of another slice."""
_CONSTRAINTS = ScratchSets("constraints/{}", pl.Schema())
"""By slice: the sets that are published."""
_LIFTED = ScratchSets("lifted/{}", pl.Schema())


@dataclass(frozen=True)
class Slice:
    """A range of one partition's cliques. There are as many buckets as slices."""

    index: int
    slice_count: int
    partition: int
    first_clique: int
    stop_clique: int
    first_id: int


def slices_of(partitions: Sequence[NumberedPartition]) -> list[Slice]:
    count = sum(len(partition.clique_ranges) for partition in partitions)
    slices: list[Slice] = []
    for partition in partitions:
        for first, stop in partition.clique_ranges:
            first_id = partition.first_clique_id + first
            slices.append(Slice(len(slices), count, partition.index, first, stop, first_id))
    return slices


def numbered(
    slices: Sequence[Slice], survivors: Sequence[Done], losses: Sequence[dict[int, int]]
) -> list[tuple[Slice, int]]:
    """Each slice with the id of its first constraint."""
    counts = (
        done.figures["survivors"] - sum(lost.get(index, 0) for lost in losses)
        for index, done in enumerate(survivors)
    )
    return list(zip(slices, accumulate(counts, initial=0), strict=False))


@shares_memory
def build_members(job: Job, piece: Slice) -> Done:
    """Publish a slice's members, and count how many sets survive within it."""
    spans = read_spans(job, piece.partition)
    cliques = members_of(spans, piece.first_clique, piece.stop_clique)
    del spans
    _check_members(job, piece, cliques)
    job.publish(
        "clique_members",
        piece.index,
        frame_of(number=cliques.owners, assignment_id=cliques.members),
        clique_id=lambda rows: counted_from(piece.first_id, rows["number"]),
    )
    figures = {"survivors": _reduce_slice(job, piece, cliques)}
    return Done(row_counts={"clique_members": len(cliques.members)}, figures=figures)


def _reduce_slice(job: Job, piece: Slice, cliques: Sets) -> int:
    train_of = of_assignments(job, "train_id")
    is_shared = reduction.has_several_trains(cliques, train_of)
    cliques, ids = cliques.where(is_shared), piece.first_id + np.flatnonzero(is_shared)
    survives = ~reduction.is_contained(cliques)
    cliques, ids = cliques.where(survives), ids[survives]
    _SURVIVORS.write(job, cliques, piece.index, clique_id=ids)
    if piece.slice_count > 1:
        _deal(job, piece, cliques, ids, train_of)
    return len(ids)


@shares_memory
def find_contained(job: Job, bucket: Slice) -> dict[int, int]:
    """Judge the sets of the bucket with this slice's number; return how many each slice loses."""
    heads, sets = _DEALT.read(job, [(bucket.index, i) for i in range(bucket.slice_count)])
    contained = heads.filter(reduction.is_contained(sets, heads["is_judged"].to_numpy()))
    _CONTAINED.write(job, contained, bucket.index)
    return dict(contained["slice"].value_counts().rows())


@shares_memory
def publish_constraints(job: Job, piece: tuple[Slice, int]) -> Done:
    """Publish what is left of a slice."""
    part, first_id = piece
    heads, sets = _SURVIVORS.read(job, [(part.index,)])
    if part.slice_count > 1:
        by_bucket = (_CONTAINED.read(job, bucket) for bucket in range(part.slice_count))
        contained = pl.concat(rows_where(lost, lost["slice"] == part.index) for lost in by_bucket)
        is_needed = ~heads["clique_id"].is_in(contained["clique_id"].implode())
        heads, sets = heads.filter(is_needed), sets.where(is_needed.to_numpy())
    _CONSTRAINTS.write(job, sets, part.index)
    row_counts = job.publish(
        "constraints",
        part.index,
        frame_of(number=sets.owners, assignment_id=sets.members),
        constraint_id=lambda rows: counted_from(first_id, rows["number"]),
        clique_id=lambda rows: heads["clique_id"][rows["number"]],
    )
    return Done(row_counts=row_counts, figures={"constraints": len(heads)})


def _check_members(job: Job, piece: Slice, cliques: Sets) -> None:
    sizes = column(SWEPT_CLIQUES.read(job, piece.partition, columns=["size"]), "size")
    require(
        np.array_equal(cliques.sizes, sizes[piece.first_clique : piece.stop_clique]),
        "each clique has as many members as its size",
    )
    ascends = cliques.members[1:] > cliques.members[:-1]
    ascends[cliques.offsets[1:-1] - 1] = True
    require(ascends.all(), "no assignment is twice in a clique")


def _deal(job: Job, piece: Slice, sets: Sets, ids: Array, train_of: Array) -> None:
    judge = train_of[sets.firsts] % piece.slice_count
    for bucket, goes in enumerate(reduction.sets_by_bucket(sets, train_of, piece.slice_count)):
        _DEALT.write(
            job,
            sets.take(goes),
            bucket,
            piece.index,
            clique_id=ids[goes],
            is_judged=judge[goes] == bucket,
            slice=np.full(len(goes), piece.index, np.int32),
        )


@dataclass(frozen=True)
class ComponentRange:
    """Components whose constraints fit in memory together."""

    index: int
    first: int
    stop: int
    slice_count: int


def find_components(job: Job, slice_count: int) -> list[ComponentRange]:
    train_of = of_assignments(job, "train_id")
    slices = (_CONSTRAINTS.read(job, [(index,)])[1] for index in range(slice_count))
    _, with_capacities = CAPACITY_CONSTRAINTS.read(job, [()])
    component_of = reduction.components_of_trains(chain(slices, [with_capacities]), train_of)
    COMPONENTS.write(job, frame_of(component_id=component_of))

    member_counts = np.zeros(component_of.max() + 1, np.int64)
    for index in range(slice_count):
        _, sets = _CONSTRAINTS.read(job, [(index,)])
        np.add.at(member_counts, component_of[train_of[sets.firsts]], sets.sizes)
    offsets = offsets_of(member_counts)
    ranges = split_evenly(offsets, job.budget.lifting_ranges(int(offsets[-1])))
    return [ComponentRange(index, *span, slice_count) for index, span in enumerate(ranges)]


def lift(job: Job, components: ComponentRange) -> Done:
    columns = (of_assignments(job, name) for name in ("train_id", "cost", "is_usable"))
    assignments = growing.Assignments(*columns)
    component_of, sizes, members = column(COMPONENTS.read(job), "component_id"), [], []
    for index in range(components.slice_count):
        _, sets = _CONSTRAINTS.read(job, [(index,)])
        component = component_of[assignments.train[sets.firsts]]
        own = sets.where((component >= components.first) & (component < components.stop))
        sizes.append(own.sizes)
        members.append(own.members)
    constraints = Sets(offsets_of(np.concatenate(sizes)), np.concatenate(members))
    del members
    max_steps, memory_bytes = job.settings.max_lift_steps, job.budget.memory_bytes // 4
    lifted = growing.lift(constraints, component_of, assignments, max_steps, memory_bytes)
    _LIFTED.write(job, lifted.sets, components.index)
    return Done(figures={"lifted": len(lifted.sets.sizes), "left_plain": lifted.plain_count})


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


def numbered_ranges(ranges: Sequence[Done]) -> list[tuple[int, int]]:
    """Each range's index, with the id of its first constraint."""
    return list(enumerate(accumulate((part.figures["lifted"] for part in ranges), initial=0)))[:-1]
