"""Partitions: the allocations split by resource, and one partition loaded for the sweep."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import cast

import numpy as np
import polars as pl
from railcliques.transforms.candidates.timing import timed
from railcliques.transforms.cliques.merge import fold, meeting_themselves, merge
from railcliques.transforms.core import schemas
from railcliques.transforms.core.arrays import (
    column,
    group_offsets,
    is_among,
    offsets_of,
    split_evenly,
)
from railcliques.transforms.core.frames import as_one, constant, frame_of, rows_at, with_values
from railcliques.transforms.core.remarks import Remarks
from railcliques.transforms.core.schemas import schema_of
from railcliques.transforms.stages import catalogue
from railcliques.transforms.stages.candidates import CANDIDATES
from railcliques.transforms.stages.chunks import CHUNK_RESOURCES, CHUNK_ROWS, Chunk
from railcliques.transforms.stages.job import Job, Scratch, shares_memory
from railcliques.transforms.stages.linking import LINKED_ROWS, has_auxiliaries
from railcliques.transforms.stages.tally import Done

RESOURCE_NAMES = Scratch(
    "resource-names", schema_of(resource=pl.String, is_auxiliary=pl.Boolean, is_claimed=pl.Boolean)
)
"""In order of name; a resource's code is its row. One that a linked train holds `is_claimed`."""
STATE_NAMES = Scratch("state-names", schema_of(state=pl.String))
"""Likewise."""
_FACTS = Scratch("resource-facts", schemas.NAMED_RESOURCES)
_RESOURCE_CODES = Scratch("codes/{}-resource", schema_of(code=pl.Int32, state=pl.Int32))
"""For each of a chunk's resources."""
_SCATTERED = Scratch("scattered/{}/{}", schemas.CODED_ALLOCATIONS)
_SCATTERED_STATES = Scratch("scattered/{}/{}-states", schemas.WITH_STATES)
"""By partition and chunk; the second for a chunk that has states."""
_LINKED = Scratch(
    "codes/linked-rows", schema_of(LINKED_ROWS.schema, resource=pl.Int32, state=pl.Int32)
)


@dataclass(frozen=True)
class Partition:
    index: int
    first_resource: int
    stop_resource: int
    chunks: list[Chunk]
    is_whole_network: bool


@dataclass(frozen=True)
class ChunkToScatter:
    chunk: Chunk
    first_resources: list[int]
    """Of each partition."""


@dataclass(frozen=True)
class Split(Done):
    """Partitions are ranges of resources in order of name, so the parts of a table are too."""

    first_resources: list[int]
    resource_count: int

    def partitions(self, chunks: list[Chunk]) -> list[Partition]:
        stops = [*self.first_resources[1:], self.resource_count]
        return [
            Partition(index, first, stop, chunks, is_whole_network=len(stops) == 1)
            for index, (first, stop) in enumerate(zip(self.first_resources, stops, strict=True))
        ]


def plan_partitions(job: Job, chunks: Sequence[Chunk]) -> Split:
    """Number the resources, and cut them into ranges that fit the memory budget."""
    resources = catalogue.gather_resources(job, chunks)
    remarks = Remarks()
    remarks.warn("look_alike_resources", *catalogue.look_alikes(resources["resource"]))
    resources = with_values(
        resources,
        row_count=resources["row_count"] * _most_copies(job),
        is_auxiliary=constant(False, pl.Boolean, len(resources)),
        is_claimed=constant(False, pl.Boolean, len(resources)),
    )
    states = catalogue.gather_states(job, chunks)
    STATE_NAMES.write(job, states.to_frame())
    if has_auxiliaries(job, chunks):
        linked = LINKED_ROWS.read(job)
        added = linked.filter("is_auxiliary").group_by("resource", "is_auxiliary").len("row_count")
        resources = pl.concat([resources, added], how="diagonal_relaxed").sort("resource")
        codes = resources["resource"].search_sorted(linked["resource"])
        resources = with_values(resources, is_claimed=is_among(len(resources), codes.to_numpy()))
        state = _state_codes(linked["state"], states)
        _LINKED.write(job, with_values(linked, resource=codes, state=state))
    coded = frame_of(resource=resources["resource"], code=np.arange(len(resources), dtype=np.int32))
    for chunk in chunks:
        own = CHUNK_RESOURCES.read(job, chunk.name)
        own = own.join(coded, on="resource", how="left", maintain_order="left")
        state = _state_codes(own["state"], states)
        _RESOURCE_CODES.write(job, with_values(own, state=state), chunk.name)
    RESOURCE_NAMES.write(job, resources)
    _FACTS.write(job, catalogue.gather_facts(job, chunks))

    weights = offsets_of(column(resources, "row_count"))
    ranges = split_evenly(weights, job.budget.partitions(int(weights[-1])))
    firsts = [first for first, _ in ranges]
    return Split(firsts, len(resources), figures={"partitions": len(firsts)}, remarks=remarks)


@shares_memory
def scatter(job: Job, piece: ChunkToScatter) -> None:
    """Deal one chunk's rows to the partitions."""
    chunk, firsts = piece.chunk, piece.first_resources
    rows = _recoded(job, chunk).rechunk()
    resource = column(rows, "resource")
    of_resource = np.searchsorted(firsts, np.arange(resource.max(initial=0) + 1), side="right") - 1
    # In the narrowest type, which NumPy sorts in one pass.
    partition = of_resource.astype(np.min_scalar_type(len(firsts)))[resource]
    order = np.argsort(partition, kind="stable")
    offsets = group_offsets(partition[order], len(firsts))
    for index, (first, stop) in enumerate(pairwise(offsets)):
        _scattered(chunk).write(job, rows_at(rows, order[first:stop]), index, chunk.name)
    CHUNK_ROWS.release(job, chunk.name)


def load(job: Job, partition: Partition, *, as_claimed: bool = False) -> pl.DataFrame:
    """Coded allocations of all candidates: merged, folded, in sweep order, resources from 0.

    `as_claimed`, linked trains come with all that they need, and not only their shares of it.
    """
    settings = job.settings
    rows = pl.concat(
        (
            _recoded(job, chunk)
            if partition.is_whole_network
            else _scattered(chunk).read(job, partition.index, chunk.name)
            for chunk in partition.chunks
        ),
        how="diagonal",
    ).rechunk()
    rows = with_values(rows, resource=rows["resource"] - partition.first_resource)
    if "state" in rows:
        rows = rows.with_columns(pl.col("state").fill_null(0))
    if settings.shifts or settings.window:
        candidates = CANDIDATES.read(job, columns=["base_id", "assignment_id", "shift_ms"])
        rows = timed(merge(rows).rename({"assignment": "base_id"}), candidates, "base_id")
        rows = rows.drop("base_id", "shift_ms").rename({"assignment_id": "assignment"})
    if has_auxiliaries(job, partition.chunks):
        rows = _with_linked_rows(job, partition, rows, as_claimed)
    rows = merge(rows)
    if settings.period_ms is None:
        return rows
    repeats = CANDIDATES.read(job, columns=["assignment_id", "every_ms"]).drop_nulls()
    rows = fold(rows, repeats.rename({"assignment_id": "assignment"}), settings.period_ms)
    # What is only assumed cannot forbid a train to meet its own repetition as it does in the plan.
    is_assumed = resources_of(job, partition)["is_assumed"]
    if not is_assumed.any():
        return rows
    assumed = rows.filter(is_assumed.gather(rows["resource"]))
    excused = meeting_themselves(assumed, is_assumed, job.touching, settings.period_ms)
    return rows.join(excused, on=excused.columns, how="anti", maintain_order="left")


def release_rows(job: Job, partition: Partition) -> None:
    for chunk in partition.chunks:
        _scattered(chunk).release(job, partition.index, chunk.name)
        CHUNK_ROWS.release(job, chunk.name)


def resources_of(job: Job, partition: Partition) -> pl.DataFrame:
    """With what the input says about each."""
    resources = RESOURCE_NAMES.read(job)[partition.first_resource : partition.stop_resource]
    if (facts := _FACTS.read(job)).is_empty():
        resources = resources.hstack(facts.drop("resource").clear(len(resources)))
    else:
        resources = resources.join(facts, on="resource", how="left", maintain_order="left")
    capacity = resources["capacity"].fill_null(1)
    is_assumed = resources["is_assumed"].fill_null(False)
    return with_values(resources, capacity=capacity, is_assumed=is_assumed)


def _state_codes(given: pl.Series, states: pl.Series) -> pl.Series:
    if given.null_count() == len(given):
        return constant(0, pl.Int32, len(given))
    return given.replace_strict(states, range(len(states)), return_dtype=pl.Int32)


def _with_linked_rows(
    job: Job, partition: Partition, rows: pl.DataFrame, as_claimed: bool
) -> pl.DataFrame:
    first, stop = partition.first_resource, partition.stop_resource
    linked = _LINKED.read(job).filter(pl.col("resource").is_between(first, stop, closed="left"))
    linked = linked.with_columns(pl.col("resource") - first, assignment="assignment_id")
    # Some of the input's own rows have become claims without a share, since the plan is excused.
    if len(claims := linked.filter(pl.col("share_start_ms").is_null())):
        key = as_one(pl.col("resource").cast(pl.Int64), "assignment")
        rows = rows.filter(~key.is_in(claims.select(key).to_series().implode()))
    if as_claimed:
        linked = linked.filter(~pl.col("is_auxiliary"))
    else:
        linked = linked.with_columns(start_ms="share_start_ms", end_ms="share_end_ms").drop_nulls()
    return pl.concat([rows, linked.select(rows.columns)])


def _most_copies(job: Job) -> int:
    """How many allocations one row of the input can become, by shifts and by `every`."""
    copies, period_ms = len(job.settings.shifts_ms), job.settings.period_ms
    if period_ms is None:
        return copies
    most_often = cast(int | None, CANDIDATES.read(job, columns=["every_ms"])["every_ms"].min())
    return copies * (period_ms // (most_often or period_ms))


def _recoded(job: Job, chunk: Chunk) -> pl.DataFrame:
    """A chunk's rows with the network's codes in place of its own."""
    rows, codes = CHUNK_ROWS.read(job, chunk.name), _RESOURCE_CODES.read(job, chunk.name)
    if chunk.has_states:
        rows = with_values(rows, state=codes["state"][rows["resource"]])
    return with_values(
        rows,
        resource=codes["code"][rows["resource"]],
        assignment=catalogue.BASE_IDS.read(job, chunk.name)["code"][rows["assignment"]],
    )


def _scattered(chunk: Chunk) -> Scratch:
    return _SCATTERED_STATES if chunk.has_states else _SCATTERED
