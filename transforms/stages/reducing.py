"""Build the members slice by slice, and reduce the cliques to constraints across the network.

Each slice first reduces its own cliques. What survives is dealt to buckets by train: a set goes
to the bucket of each of its trains, so a bucket holds every superset of the sets that it judges.
"""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np
import polars as pl

from railcliques.transforms.arrays import Array, column, offsets_of
from railcliques.transforms.cliques.members import Sets, members_of
from railcliques.transforms.cliques.reduction import (
    has_several_trains,
    is_contained,
    sets_by_bucket,
)
from railcliques.transforms.stages.job import Job, require
from railcliques.transforms.stages.sweeping import spans_frame


@dataclass(frozen=True)
class Slice:
    """A range of one partition's cliques. There are as many buckets as slices."""

    index: int
    slice_count: int
    partition: int
    first_clique: int
    stop_clique: int
    first_id: int


def build_members(job: Job, piece: Slice) -> int:
    """Publish a slice's members, and return how many sets survive within it."""
    spans = job.work.read(spans_frame(job, piece.partition), ["assignment", "first", "count"])
    cliques = members_of(spans, piece.first_clique, piece.stop_clique)
    del spans
    _check_members(job, piece, cliques)
    # Writing fills the core that the reduction's serial parts leave idle.
    with ThreadPoolExecutor(1) as writer:
        written = writer.submit(_publish_members, job, piece, cliques)
        survivor_count = _reduce_slice(job, piece, cliques)
        written.result()
    return survivor_count


def _publish_members(job: Job, piece: Slice, cliques: Sets) -> None:
    sizes = cliques.sizes
    members = {
        "clique_id": np.repeat(np.arange(len(sizes), dtype=np.int32), sizes),
        "assignment_id": cliques.members,
    }
    clique_id = pl.col("clique_id").cast(pl.Int64) + piece.first_id
    job.publish("clique_members", piece.index, pl.DataFrame(members), clique_id=clique_id)


def _reduce_slice(job: Job, piece: Slice, cliques: Sets) -> int:
    train_of = column(job.work.read("trains"), "train_id")
    is_shared = has_several_trains(cliques, train_of)
    cliques, ids = cliques.where(is_shared), piece.first_id + np.flatnonzero(is_shared)
    survives = ~is_contained(cliques)
    cliques, ids = cliques.where(survives), ids[survives]
    _write_sets(job, f"survivors/{piece.index}", cliques, clique_id=ids)
    if piece.slice_count > 1:
        _deal(job, piece, cliques, ids, train_of)
    return len(ids)


def reduce_bucket(job: Job, piece: tuple[int, int]) -> dict[int, int]:
    """Judge one bucket's sets, and return how many each slice loses."""
    bucket, slice_count = piece
    heads, sets = _read_sets(job, [f"dealt/{bucket}/{index}" for index in range(slice_count)])
    contained = heads.filter(is_contained(sets, heads["is_judged"].to_numpy()))
    job.work.write(f"contained/{bucket}", contained.select("slice", "clique_id"))
    return dict(contained["slice"].value_counts().rows())


def publish_constraints(job: Job, piece: tuple[Slice, int]) -> int:
    """Publish what is left of a slice, given the id of its first constraint."""
    part, first_id = piece
    heads, sets = _read_sets(job, [f"survivors/{part.index}"])
    if part.slice_count > 1:
        contained = pl.concat(
            job.work.read(f"contained/{bucket}").filter(pl.col("slice") == part.index)
            for bucket in range(part.slice_count)
        )
        is_needed = ~heads["clique_id"].is_in(contained["clique_id"].implode())
        heads, sets = heads.filter(is_needed), sets.where(is_needed.to_numpy())
    constraints = {
        "constraint_id": np.repeat(np.arange(first_id, first_id + len(heads)), sets.sizes),
        "assignment_id": sets.members,
        "clique_id": np.repeat(column(heads, "clique_id"), sets.sizes),
    }
    return job.publish("constraints", part.index, pl.DataFrame(constraints))


def _check_members(job: Job, piece: Slice, cliques: Sets) -> None:
    sizes = column(job.work.read(f"swept/{piece.partition}-cliques", ["size"]), "size")
    require(
        np.array_equal(cliques.sizes, sizes[piece.first_clique : piece.stop_clique]),
        "each clique has as many members as its size",
    )
    ascends = cliques.members[1:] > cliques.members[:-1]
    ascends[cliques.offsets[1:-1] - 1] = True
    require(ascends.all(), "no assignment is twice in a clique")


def _deal(job: Job, piece: Slice, sets: Sets, ids: Array, train_of: Array) -> None:
    judge = train_of[sets.members[sets.offsets[:-1]]] % piece.slice_count
    for bucket, goes in enumerate(sets_by_bucket(sets, train_of, piece.slice_count)):
        _write_sets(
            job,
            f"dealt/{bucket}/{piece.index}",
            sets.take(goes),
            clique_id=ids[goes],
            is_judged=judge[goes] == bucket,
            slice=np.full(len(goes), piece.index, np.int32),
        )


def _write_sets(job: Job, name: str, sets: Sets, **heads: Array) -> None:
    job.work.write(f"{name}-heads", pl.DataFrame({"size": sets.sizes, **heads}))
    job.work.write(f"{name}-members", pl.DataFrame({"member": sets.members}))


def _read_sets(job: Job, names: list[str]) -> tuple[pl.DataFrame, Sets]:
    heads, members = (
        pl.concat(job.work.read(f"{name}-{kind}") for name in names)
        for kind in ("heads", "members")
    )
    return heads, Sets(offsets_of(column(heads, "size")), members["member"].to_numpy(writable=True))
