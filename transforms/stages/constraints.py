"""Members, built slice by slice, and the constraints that they reduce to across the network.

Each slice first reduces its own cliques. What survives is dealt to buckets by train: a set goes
to the bucket of each of its trains, so a bucket holds every superset of the sets that it judges.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate

import numpy as np
import polars as pl
from railcliques.transforms.cliques.members import Sets, members_of
from railcliques.transforms.cliques.reduction import (
    has_several_trains,
    is_contained,
    sets_by_bucket,
)
from railcliques.transforms.core.arrays import Array, column
from railcliques.transforms.core.errors import require
from railcliques.transforms.core.frames import counted_from, frame_of, rows_where
from railcliques.transforms.core.schemas import schema_of
from railcliques.transforms.stages.assignments import of_assignments
from railcliques.transforms.stages.cliques import SWEPT_CLIQUES, NumberedPartition, read_spans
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
CONSTRAINTS = ScratchSets("constraints/{}", pl.Schema())
"""By slice: the sets that are published."""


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
    _publish_members(job, piece, cliques)
    figures = {"survivors": _reduce_slice(job, piece, cliques)}
    return Done(row_counts={"clique_members": len(cliques.members)}, figures=figures)


def _publish_members(job: Job, piece: Slice, cliques: Sets) -> None:
    job.publish(
        "clique_members",
        piece.index,
        frame_of(number=cliques.owners, assignment_id=cliques.members),
        clique_id=lambda rows: counted_from(piece.first_id, rows["number"]),
    )


def _reduce_slice(job: Job, piece: Slice, cliques: Sets) -> int:
    train_of = of_assignments(job, "train_id")
    is_shared = has_several_trains(cliques, train_of)
    cliques, ids = cliques.where(is_shared), piece.first_id + np.flatnonzero(is_shared)
    survives = ~is_contained(cliques)
    cliques, ids = cliques.where(survives), ids[survives]
    _SURVIVORS.write(job, cliques, piece.index, clique_id=ids)
    if piece.slice_count > 1:
        _deal(job, piece, cliques, ids, train_of)
    return len(ids)


@shares_memory
def find_contained(job: Job, bucket: Slice) -> dict[int, int]:
    """Judge the sets of the bucket with this slice's number; return how many each slice loses."""
    heads, sets = _DEALT.read(job, [(bucket.index, i) for i in range(bucket.slice_count)])
    contained = heads.filter(is_contained(sets, heads["is_judged"].to_numpy()))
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
    CONSTRAINTS.write(job, sets, part.index)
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
    for bucket, goes in enumerate(sets_by_bucket(sets, train_of, piece.slice_count)):
        _DEALT.write(
            job,
            sets.take(goes),
            bucket,
            piece.index,
            clique_id=ids[goes],
            is_judged=judge[goes] == bucket,
            slice=np.full(len(goes), piece.index, np.int32),
        )
