"""What every stage is given: the settings, a place for frames, and a budget of memory."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Protocol, TypeVar

import polars as pl
from railcliques.transforms.cliques.members import Sets
from railcliques.transforms.core import schemas
from railcliques.transforms.core.arrays import Array, column, offsets_of
from railcliques.transforms.core.frames import Values, frame_of, picked, with_values
from railcliques.transforms.core.schemas import schema_of
from railcliques.transforms.core.settings import Settings, Touching

# Rough peak bytes in the hungriest stage; `make bench` shows what comes of them.
_BYTES_PER_READ_ROW = 800
_BYTES_PER_ROW = 240
_BYTES_PER_MEMBER = 64
_BYTES_PER_LIFTED_MEMBER = 80
_BYTES_PER_HANDED_ROW = 48
_BYTES_PER_ASSIGNMENT = 400
_BYTES_PER_SHIFTED_COPY = 200
_Stage = TypeVar("_Stage", bound=Callable[..., Any])

PIECES_AT_ONCE = 2
"""Two at once take a seventh off a run of ten million rows. More would need smaller pieces, and
scratch files grow with the square of their number."""
_SHARING: set[Callable[..., Any]] = set()


@dataclass(frozen=True)
class Budget:
    memory_bytes: int = 1 << 30
    least_partitions: int = 1
    is_one_process: bool = False
    """Whether all steps share their memory, as they do without Dask."""

    def can_hold(self, rows: int) -> bool:
        """Whether half of it holds what the stages hand each other for so many allocations."""
        return rows * _BYTES_PER_HANDED_ROW <= self.memory_bytes // 2

    @property
    def batch_rows(self) -> int:
        return max(1, self.memory_bytes // _BYTES_PER_READ_ROW)

    def numbering_ranges(self, assignments: int, shifts: int) -> int:
        each = max(_BYTES_PER_ASSIGNMENT, shifts * _BYTES_PER_SHIFTED_COPY)
        return max(1, -(-assignments * each // self.memory_bytes))

    def partitions(self, rows: int) -> int:
        """One if all rows fit. Otherwise several are in memory at once, and each gets a share."""
        needed = -(-rows * _BYTES_PER_ROW // self.memory_bytes)
        return max(self.least_partitions, needed * PIECES_AT_ONCE if needed > 1 else needed)

    def slices(self, members: int) -> int:
        return max(1, -(-members * _BYTES_PER_MEMBER * PIECES_AT_ONCE // self.memory_bytes))

    def lifting_ranges(self, members: int) -> int:
        return max(
            self.least_partitions, -(-members * _BYTES_PER_LIFTED_MEMBER // self.memory_bytes)
        )


def shares_memory(stage: _Stage) -> _Stage:
    """Mark a stage whose pieces are cut so that `PIECES_AT_ONCE` of them fit in the budget."""
    _SHARING.add(stage)
    return stage


def pieces_at_once(stage: Callable[..., Any]) -> int:
    return min(PIECES_AT_ONCE, pl.thread_pool_size()) if stage in _SHARING else 1


@dataclass(frozen=True)
class Unfinished:
    """Rows that `finish` completes, block by block as they are written, which spares memory."""

    rows: pl.DataFrame
    finish: Callable[[pl.DataFrame], pl.DataFrame]
    dictionaries: Mapping[str, pl.Series] = field(default_factory=dict)
    """By column of texts that still holds their positions, which a file can take as they are."""

    def blocks(self, row_count: int) -> Iterator[pl.DataFrame]:
        """At least one, so that an empty table has its schema."""
        for first in range(0, max(len(self.rows), 1), row_count):
            yield self.finish(self.rows.slice(first, row_count))


Frame = pl.DataFrame | Unfinished


def finished(frame: Frame) -> pl.DataFrame:
    if not isinstance(frame, Unfinished):
        return frame
    rows = frame.finish(frame.rows)
    texts = {name: own.gather(rows[name]) for name, own in frame.dictionaries.items()}
    return with_values(rows, **texts)


class Workspace(Protocol):
    """Frames by name.

    `ingest/` holds timetables as read, `chunks/` allocations, and `tables/` what will be published.
    """

    @property
    def is_lasting(self) -> bool:
        """Whether all frames so far outlive the process, so that another can resume from them."""

    def write(self, name: str, frame: Frame) -> None: ...
    def read(self, name: str, columns: Sequence[str] | None = None) -> pl.DataFrame: ...
    def release(self, name: str) -> None:
        """No later step reads this frame. A lasting one stays, for a run that resumes."""


@dataclass(frozen=True)
class MemoryWorkspace:
    frames: dict[str, pl.DataFrame] = field(default_factory=dict)
    is_lasting = False

    def write(self, name: str, frame: Frame) -> None:
        self.frames[name] = finished(frame)

    def read(self, name: str, columns: Sequence[str] | None = None) -> pl.DataFrame:
        return picked(self.frames[name], columns) if columns else self.frames[name]

    def release(self, name: str) -> None:
        self.frames.pop(name, None)

    def table(self, table: str) -> pl.DataFrame:
        parts = sorted(name for name in self.frames if name.startswith(f"tables/{table}/"))
        return pl.concat(self.frames[name] for name in parts)


@dataclass(frozen=True)
class Job:
    work: Workspace
    settings: Settings
    touching: Touching
    budget: Budget = field(default_factory=Budget)

    def publish(
        self,
        table: str,
        part: int,
        frame: pl.DataFrame,
        dictionaries: Mapping[str, pl.Series] | None = None,
        **columns: Callable[[pl.DataFrame], Values],
    ) -> dict[str, int]:
        """Write one part of a published table in its declared schema; returns its row count.

        The `columns` are computed from each block of rows as it is written.
        """
        dictionaries = dictionaries or {}
        schema = schema_of(schemas.PUBLISHED[table], **dict.fromkeys(dictionaries, pl.Int32))

        def finish(rows: pl.DataFrame) -> pl.DataFrame:
            computed = {name: compute(rows) for name, compute in columns.items()}
            return schemas.conform(with_values(rows, **computed), schema, keeps_codes=False)

        self.work.write(f"tables/{table}/part-{part:06}", Unfinished(frame, finish, dictionaries))
        return {table: len(frame)}

    def publish_if_any(self, tables: dict[str, pl.DataFrame]) -> dict[str, int]:
        """Publish those of these one-part tables that have rows, and return their row counts."""
        return {
            name: self.publish(name, 0, rows)[name] for name, rows in tables.items() if len(rows)
        }


@dataclass(frozen=True)
class Scratch:
    """A frame that one stage leaves for later ones."""

    name: str
    """With a `{}` for each part of the key that tells the pieces apart."""
    schema: pl.Schema

    @cached_property
    def empty(self) -> pl.DataFrame:
        return self.schema.to_frame()

    def write(self, job: Job, frame: pl.DataFrame, *key: object) -> None:
        job.work.write(
            self.name.format(*key), schemas.conform(frame, self.schema, keeps_codes=False)
        )

    def read(self, job: Job, *key: object, columns: Sequence[str] | None = None) -> pl.DataFrame:
        return job.work.read(self.name.format(*key), columns)

    def release(self, job: Job, *key: object) -> None:
        """Only once a step can no longer fail, since it may be tried again."""
        job.work.release(self.name.format(*key))

    def read_all(self, job: Job, keys: Iterable[object]) -> pl.DataFrame:
        return pl.concat([self.read(job, key) for key in keys] or [self.empty])


class ScratchInParts:
    """One that need not fit in memory: its parts are written in turn, and read as mapped files."""

    def __init__(self, name: str, schema: pl.Schema) -> None:
        self.schema, self.empty = schema, schema.to_frame()
        self._part = Scratch(f"{name}/{{}}", schema)
        self._sizes = Scratch(f"{name}/sizes", schema_of(size=pl.Int64))

    def write(self, job: Job, parts: Iterable[pl.DataFrame]) -> None:
        sizes = []
        for index, part in enumerate(parts):
            self._part.write(job, part, index)
            sizes.append(len(part))
        self._sizes.write(job, pl.Series("size", sizes, pl.Int64).to_frame())

    def part_count(self, job: Job) -> int:
        return len(self._sizes.read(job))

    def parts(self, job: Job, columns: Sequence[str] | None = None) -> Iterator[pl.DataFrame]:
        return (self._part.read(job, i, columns=columns) for i in range(self.part_count(job)))

    def read(self, job: Job, columns: Sequence[str] | None = None) -> pl.DataFrame:
        return pl.concat(self.parts(job, columns))


class ScratchSets:
    """Two frames: a head for each set, with its `size` and the given columns, and all members."""

    def __init__(self, name: str, heads: pl.Schema) -> None:
        self._heads = Scratch(f"{name}-heads", schema_of(size=pl.Int64, **heads))
        self._members = Scratch(f"{name}-members", schema_of(member=pl.Int32))

    def write(self, job: Job, sets: Sets, *key: int, **heads: Array) -> None:
        self._heads.write(job, frame_of(size=sets.sizes, **heads), *key)
        self._members.write(job, frame_of(member=sets.members), *key)

    def read(self, job: Job, keys: Sequence[tuple[int, ...]]) -> tuple[pl.DataFrame, Sets]:
        heads = pl.concat(self._heads.read(job, *key) for key in keys)
        members = pl.concat(self._members.read(job, *key) for key in keys)["member"]
        return heads, Sets(offsets_of(column(heads, "size")), members.to_numpy(writable=True))
