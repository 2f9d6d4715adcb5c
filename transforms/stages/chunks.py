"""Chunks: batches of allocations, with integer codes in place of names."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import polars as pl
from railcliques.transforms.core import frames, schemas
from railcliques.transforms.core.arrays import Array, column
from railcliques.transforms.core.batch import SIDE_TABLES, Batch
from railcliques.transforms.core.clock import Clock
from railcliques.transforms.core.remarks import Remarks
from railcliques.transforms.core.schemas import schema_of
from railcliques.transforms.stages.job import Job, Scratch
from railcliques.transforms.stages.tally import Done

# In a chunk's rows, a code is a row of that chunk's own resources or assignments.
# A resource has a row for each of its states.
CHUNK_ROWS = Scratch("chunks/{}-rows", schemas.CODED_ALLOCATIONS)
CHUNK_RESOURCES = Scratch(
    "chunks/{}-resource-counts",
    schema_of(resource=pl.String, state=pl.String, row_count=pl.Int64),
)
CHUNK_ASSIGNMENTS = Scratch(
    "chunks/{}-assignments",
    schema_of(
        train=pl.String,
        assignment=pl.String,
        cost=pl.Float64,
        every_ms=pl.Int64,
        row=pl.Int64,  # the first in the source
        start_ms=pl.Int64,  # the earliest
        row_count=pl.Int64,
    ),
)
_SIDE_TABLES = {
    kind: Scratch(f"chunks/{{}}-{kind}", schema) for kind, schema in SIDE_TABLES.items()
}

_IDENTITY = ["train", "assignment", "cost", "every_ms"]


@dataclass(frozen=True)
class Chunk:
    name: str
    source: str
    row_count: int
    assignment_count: int
    clock: Clock
    side_tables: tuple[str, ...]
    has_states: bool


@dataclass(frozen=True)
class Allocated(Done):
    """The allocations of one export."""

    chunks: list[Chunk]


def store_batches(job: Job, export_index: int, batches: Iterable[Batch]) -> Allocated:
    chunks: list[Chunk] = []
    remarks = Remarks()
    for batch in batches:
        remarks.add(batch.remarks)
        if not chunks or len(batch.allocations) or batch.side_tables:
            chunks.append(_store_chunk(job, f"{export_index:05}-{len(chunks):05}", batch))
    return Allocated(chunks, remarks=remarks)


def read_side_table(job: Job, chunks: Iterable[Chunk], kind: str) -> pl.DataFrame:
    return _SIDE_TABLES[kind].read_all(job, (c.name for c in chunks if kind in c.side_tables))


def _store_chunk(job: Job, name: str, batch: Batch) -> Chunk:
    sides = {kind: frame for kind, frame in batch.side_tables.items() if len(frame)}
    for kind, frame in sides.items():
        _SIDE_TABLES[kind].write(job, frame, name)
    # Linked holds add their names and their count; the stage `link` makes their rows.
    named = batch.allocations
    if "linked_holds" in sides:
        named = pl.concat([named, sides["linked_holds"].select(named.columns)])
    has_states = named["state"].null_count() < len(named)

    resources, resource = _code_resources(named)
    assignments, assignment = _code_assignments(named)
    coded = frames.with_values(
        frames.picked(named, ["start_ms", "end_ms"]), resource=resource, assignment=assignment
    )
    CHUNK_ROWS.write(job, coded.head(len(batch.allocations)), name)
    row_counts = np.bincount(resource.to_numpy(), minlength=len(resources))
    CHUNK_RESOURCES.write(job, frames.with_values(resources, row_count=row_counts), name)
    CHUNK_ASSIGNMENTS.write(job, assignments, name)
    return Chunk(
        name, batch.source, len(named), len(assignments), batch.clock, tuple(sides), has_states
    )


def _code_resources(named: pl.DataFrame) -> tuple[pl.DataFrame, pl.Series]:
    """Each resource without a state, then with each that it has; and each row's position there."""
    names, positions = frames.dictionary_of(named["resource"])
    stateless = frames.frame_of(resource=names, state=frames.constant(None, pl.String, len(names)))
    if (has_state := named["state"].is_not_null()).any():
        pairs = frames.frame_of(resource=positions, state=named["state"]).filter(has_state)
        code = frames.numbered_by(pairs)
        stated = pairs[np.unique(code, return_index=True)[1]]
        positions = positions.scatter(has_state.arg_true(), len(names) + code)
        return pl.concat(
            [stateless, stated.with_columns(resource=names[stated["resource"]])]
        ), positions
    return stateless, positions


def _code_assignments(allocations: pl.DataFrame) -> tuple[pl.DataFrame, Array]:
    """The distinct assignments, and each row's position among them.

    An assignment's rows mostly follow each other, so only the first of each streak is hashed.
    """
    firsts = _starts_of_streaks(frames.picked(allocations, _IDENTITY))
    lengths = np.diff(firsts, append=len(allocations))
    streaks = frames.with_values(
        frames.rows_at(frames.picked(allocations, [*_IDENTITY, "row"]), firsts),
        start_ms=np.minimum.reduceat(column(allocations, "start_ms"), firsts),
        row_count=lengths,
    )
    distinct, code_of_streak = _grouped(streaks)
    return distinct, np.repeat(code_of_streak, lengths)


def _starts_of_streaks(rows: pl.DataFrame) -> Array:
    """The rows that differ from the one before."""
    differs = np.zeros(len(rows), np.bool_)
    differs[:1] = True
    for values in rows:
        if values.null_count() < len(values):
            differs[1:] |= values[1:].ne_missing(values[:-1]).to_numpy()
    return np.flatnonzero(differs)


def _grouped(streaks: pl.DataFrame) -> tuple[pl.DataFrame, Array]:
    """The streaks of each assignment as one row, and each streak's position among those."""
    if frames.picked(streaks, _IDENTITY).hash_rows().n_unique() == len(streaks):
        return streaks, np.arange(len(streaks), dtype=np.int32)
    distinct = (
        streaks.with_row_index("streak")
        .group_by(_IDENTITY)
        .agg("streak", pl.col("row", "start_ms").min(), pl.col("row_count").sum())
    )
    code_of_streak = np.empty(len(streaks), np.int32)
    code_of_streak[distinct["streak"].explode().to_numpy()] = np.repeat(
        np.arange(len(distinct), dtype=np.int32), distinct["streak"].list.len().to_numpy()
    )
    return distinct.drop("streak"), code_of_streak
