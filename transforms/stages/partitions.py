"""Split the allocations by resource, and load one partition ready for the sweep."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from railcliques.transforms.arrays import column
from railcliques.transforms.cliques.merge import merge
from railcliques.transforms.cliques.periods import fold
from railcliques.transforms.stages.coding import Chunk
from railcliques.transforms.stages.job import Job


@dataclass(frozen=True)
class Partition:
    index: int
    first_resource: int
    stop_resource: int
    chunks: list[Chunk]
    is_whole_network: bool


def scatter(job: Job, piece: tuple[Chunk, list[int]]) -> None:
    """Deal one chunk's rows to the partitions, given by their first resources."""
    chunk, first_resources = piece
    rows = _recoded(job, chunk)
    resource_count = int(column(rows, "resource").max(initial=0)) + 1
    of_resource = np.searchsorted(first_resources, np.arange(resource_count), side="right") - 1
    partition = of_resource.astype(np.int32)[column(rows, "resource")]
    dealt = rows.with_columns(partition=partition).partition_by(
        "partition", as_dict=True, include_key=False
    )
    for index in range(len(first_resources)):
        job.work.write(f"scattered/{index}/{chunk.name}", dealt.get((index,), rows.clear()))


def load(job: Job, partition: Partition) -> pl.DataFrame:
    """Coded allocations of all candidates: merged, folded, in sweep order, resources from 0."""
    settings = job.settings
    rows = pl.concat(
        _recoded(job, chunk)
        if partition.is_whole_network
        else job.work.read(f"scattered/{partition.index}/{chunk.name}")
        for chunk in partition.chunks
    ).with_columns(pl.col("resource") - partition.first_resource)
    if settings.shifts or settings.window:
        candidates = job.work.read("candidates", ["base_id", "assignment_id", "shift_ms"])
        rows = (
            merge(rows)
            .join(candidates, left_on="assignment", right_on="base_id")
            .select(
                "resource",
                pl.col("start_ms", "end_ms") + pl.col("shift_ms"),
                assignment="assignment_id",
            )
        )
    rows = merge(rows)
    if settings.period_ms is None:
        return rows
    repeats = job.work.read("candidates", ["assignment_id", "every_ms"]).drop_nulls()
    return fold(rows, repeats.rename({"assignment_id": "assignment"}), settings.period_ms)


def resource_names(job: Job, partition: Partition) -> pl.Series:
    names = job.work.read("resource-names")["resource"]
    return names[partition.first_resource : partition.stop_resource]


def _recoded(job: Job, chunk: Chunk) -> pl.DataFrame:
    rows = job.work.read(chunk.frame("rows"))
    return rows.with_columns(
        job.work.read(f"codes/{chunk.name}-{kind}")["code"].gather(rows[kind]).alias(kind)
        for kind in ("resource", "assignment")
    )
