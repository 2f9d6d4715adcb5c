"""Store a reader's batches with integer codes in place of names."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from railcliques.transforms.arrays import column
from railcliques.transforms.clock import Clock
from railcliques.transforms.readers.format import Batch
from railcliques.transforms.stages.job import Job

SIDE_TABLES = ("runs", "routes", "limits", "calls", "rejected")
_IDENTITY = ["train", "assignment", "cost", "every_ms"]


@dataclass(frozen=True)
class Chunk:
    """One stored batch: `rows` with local codes, and the `resources` and `assignments` coded."""

    name: str
    source: str
    row_count: int
    clock: Clock
    side_tables: tuple[str, ...]

    def frame(self, kind: str) -> str:
        return f"ingest/{self.name}-{kind}"


@dataclass
class Remarks:
    """What the summary must say about the inputs."""

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    left_out: dict[str, int] = field(default_factory=dict)

    def add(self, other: "Remarks | Batch") -> None:
        self.notes = list(dict.fromkeys([*self.notes, *other.notes]))
        self.warnings = list(dict.fromkeys([*self.warnings, *other.warnings]))
        self.left_out = dict(Counter(self.left_out) + Counter(other.left_out))


@dataclass(frozen=True)
class Ingested:
    chunks: list[Chunk]
    remarks: Remarks


def store_batches(job: Job, index: int, batches: Iterable[Batch]) -> Ingested:
    chunks: list[Chunk] = []
    remarks = Remarks()
    for batch in batches:
        sides = tuple(kind for kind in SIDE_TABLES if not getattr(batch, kind).is_empty())
        name = f"{index:05}-{len(chunks):05}"
        chunk = Chunk(name, batch.source, len(batch.allocations), batch.clock, sides)
        for kind, frame in (
            _code(batch.allocations) | {k: getattr(batch, k) for k in sides}
        ).items():
            job.work.write(chunk.frame(kind), frame)
        chunks.append(chunk)
        remarks.add(batch)
    return Ingested(chunks, remarks)


def read_side_table(
    job: Job, chunks: Iterable[Chunk], kind: str, schema: pl.Schema
) -> pl.DataFrame:
    frames = (job.work.read(chunk.frame(kind)) for chunk in chunks if kind in chunk.side_tables)
    return pl.concat([schema.to_frame(), *frames])


def _code(allocations: pl.DataFrame) -> dict[str, pl.DataFrame]:
    coded = (
        allocations["resource"].to_arrow(compat_level=pl.CompatLevel.newest()).dictionary_encode()
    )
    names, resource = pl.Series(coded.dictionary), pl.Series(coded.indices)
    assignments, assignment = _code_assignments(allocations)
    row_counts = np.bincount(resource.to_numpy(), minlength=len(names))
    return {
        "rows": pl.DataFrame({"resource": resource, "assignment": assignment}).hstack(
            allocations.select("start_ms", "end_ms")
        ),
        "resources": pl.DataFrame({"resource": names, "row_count": row_counts}),
        "assignments": assignments,
    }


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
