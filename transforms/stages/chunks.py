"""Chunks: batches of allocations, stored as Parquet with integer codes in place of names."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import polars as pl

from railcliques.transforms import schemas
from railcliques.transforms.arrays import column
from railcliques.transforms.batch import SIDE_TABLES, Batch, Remarks
from railcliques.transforms.clock import Clock
from railcliques.transforms.stages.job import Job, Scratch

# In a chunk's rows, a code is a row of that chunk's own resources or assignments.
# A resource has a row for each of its states.
CHUNK_ROWS = Scratch("ingest/{}-rows", schemas.CODED_ALLOCATIONS)
CHUNK_RESOURCES = Scratch(
    "ingest/{}-resources",
    pl.Schema({"resource": pl.String, "state": pl.String, "row_count": pl.Int64}),
)
CHUNK_ASSIGNMENTS = Scratch(
    "ingest/{}-assignments",
    pl.Schema(
        {
            "train": pl.String,
            "assignment": pl.String,
            "cost": pl.Float64,
            "every_ms": pl.Int64,
            "row": pl.Int64,  # the first in the source
            "start_ms": pl.Int64,  # the earliest
            "row_count": pl.Int64,
        }
    ),
)
_SIDE_TABLES = {
    kind: Scratch(f"ingest/{{}}-{kind}", schema) for kind, schema in SIDE_TABLES.items()
}

_IDENTITY = ["train", "assignment", "cost", "every_ms"]


@dataclass(frozen=True)
class Chunk:
    name: str
    source: str
    row_count: int
    clock: Clock
    side_tables: tuple[str, ...]
    has_states: bool


@dataclass(frozen=True)
class Allocated:
    """The allocations of one export."""

    chunks: list[Chunk]
    remarks: Remarks


def store_batches(job: Job, export_index: int, batches: Iterable[Batch]) -> Allocated:
    chunks: list[Chunk] = []
    remarks = Remarks()
    for batch in batches:
        remarks.add(batch.remarks)
        if chunks and batch.allocations.is_empty() and not batch.side_tables:
            continue
        name = f"{export_index:05}-{len(chunks):05}"
        sides = {kind: frame for kind, frame in batch.side_tables.items() if len(frame)}
        for kind, frame in sides.items():
            _SIDE_TABLES[kind].write(job, frame, name)
        # Linked holds add their names and their count; the stage `link` makes their rows.
        named = batch.allocations
        if "linked_holds" in sides:
            named = pl.concat([named, sides["linked_holds"].select(named.columns)])
        has_states = named["state"].null_count() < len(named)
        _store_coded(job, name, named, len(batch.allocations), has_states)
        chunks.append(Chunk(name, batch.source, len(named), batch.clock, tuple(sides), has_states))
    return Allocated(chunks, remarks)


def read_side_table(job: Job, chunks: Iterable[Chunk], kind: str) -> pl.DataFrame:
    return _SIDE_TABLES[kind].read_all(job, (c.name for c in chunks if kind in c.side_tables))


def _store_coded(
    job: Job, name: str, named: pl.DataFrame, row_count: int, has_states: bool
) -> None:
    """Code all of `named`, and store its first rows."""
    resources, resource = _code_resources(named, has_states)
    assignments, assignment = _code_assignments(named)
    codes = pl.DataFrame({"resource": resource, "assignment": assignment})
    CHUNK_ROWS.write(job, codes.hstack(named.select("start_ms", "end_ms"))[:row_count], name)
    row_counts = np.bincount(resource.to_numpy(), minlength=len(resources))
    CHUNK_RESOURCES.write(job, resources.with_columns(row_count=row_counts), name)
    CHUNK_ASSIGNMENTS.write(job, assignments, name)


def _code_resources(named: pl.DataFrame, has_states: bool) -> tuple[pl.DataFrame, pl.Series]:
    """The distinct pairs of resource and state, and each row's position among them."""
    if has_states:
        pairs = named.select("resource", "state")
        distinct = pairs.unique().with_row_index("code")
        coded = pairs.join(distinct, on=pairs.columns, nulls_equal=True, maintain_order="left")
        return distinct, coded["code"]
    encoded = named["resource"].to_arrow(compat_level=pl.CompatLevel.newest()).dictionary_encode()
    names = pl.Series("resource", encoded.dictionary).to_frame()
    return names.with_columns(state=None), pl.Series(encoded.indices)


def _code_assignments(allocations: pl.DataFrame) -> tuple[pl.DataFrame, pl.Series]:
    """The distinct assignments, and each row's position among them.

    An assignment's rows mostly follow each other, so only the first of each run is hashed.
    """
    changes = [pl.col(name).ne_missing(pl.col(name).shift()) for name in _IDENTITY]
    firsts = allocations.select(pl.any_horizontal(changes).arg_true()).to_series().to_numpy()
    lengths = np.diff(firsts, append=len(allocations))
    runs = allocations.select(pl.col(*_IDENTITY, "row").gather(firsts)).with_columns(
        start_ms=np.minimum.reduceat(column(allocations, "start_ms"), firsts), row_count=lengths
    )
    distinct = (
        runs.with_row_index("run")
        .group_by(_IDENTITY)
        .agg("run", pl.col("row", "start_ms").min(), pl.col("row_count").sum())
    )
    code_of_run = np.empty(len(runs), np.int32)
    code_of_run[distinct["run"].explode().to_numpy()] = np.repeat(
        np.arange(len(distinct), dtype=np.int32), distinct["run"].list.len().to_numpy()
    )
    return distinct.drop("run"), pl.Series(np.repeat(code_of_run, lengths))
