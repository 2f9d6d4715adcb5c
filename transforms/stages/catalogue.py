"""The whole network's resources, assignments and clock, gathered from all chunks and checked."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

import numpy as np
import polars as pl
from railcliques.transforms.core.arrays import Array
from railcliques.transforms.core.clock import Clock
from railcliques.transforms.core.durations import format_ms
from railcliques.transforms.core.errors import EXAMPLES_SHOWN, InputError, counted, first_few
from railcliques.transforms.core.frames import constant, picked, rows_at, rows_where, with_values
from railcliques.transforms.core.messages import naming
from railcliques.transforms.stages.chunks import CHUNK_RESOURCES, Chunk
from railcliques.transforms.stages.job import Job

_NAMES = ("train", "assignment")
_PLAIN_NAME = pl.col("name").str.to_lowercase().str.replace_all(r"[\s\p{C}]", "")


class AssignmentOrder:
    """Integer keys that sort as the pairs of `train` and `assignment` do, and much faster."""

    def __init__(self, assignments: pl.DataFrame) -> None:
        train, assignment = (
            pl.col(name)
            .cast(pl.Enum(assignments[name].unique().sort()))
            .to_physical()
            .cast(pl.Int64)
            for name in _NAMES
        )
        self._key = train * 2**32 + assignment
        keys = self._keys_of(assignments)
        order = np.argsort(keys)
        self._keys = keys[order]
        self.ordered = with_values(
            rows_at(assignments, order), train_id=(self._keys >> 32).astype(np.int32)
        )

    def position_of(self, named: pl.DataFrame) -> Array:
        return np.searchsorted(self._keys, self._keys_of(named)).astype(np.int32)

    def _keys_of(self, named: pl.DataFrame) -> Array:
        return picked(named, _NAMES).select(self._key).to_series().to_numpy()


def gather_resources(job: Job, chunks: Sequence[Chunk]) -> pl.DataFrame:
    """`resource` and `row_count`, in order of name."""
    frames = (CHUNK_RESOURCES.read(job, c.name, columns=["resource", "row_count"]) for c in chunks)
    summed = _fold(frames, lambda f: f.group_by("resource").agg(pl.col("row_count").sum()))
    return summed.sort("resource")


def gather_states(job: Job, chunks: Sequence[Chunk]) -> pl.Series:
    """Each state in order of name, after a null for none."""
    states = CHUNK_RESOURCES.read_all(job, (chunk.name for chunk in chunks if chunk.has_states))
    none = pl.Series("state", [None], pl.String)
    return none if states.is_empty() else pl.concat([none, states["state"]]).unique().sort()


def look_alikes(resources: pl.Series) -> list[str]:
    """Warn of names that are probably one resource, whose conflicts would then be missed."""
    plain = resources.to_frame("name").select(_PLAIN_NAME).to_series()
    if plain.n_unique() == len(plain):
        return []
    alike = pl.DataFrame({"name": resources, "plain": plain}).filter(plain.is_duplicated())
    return [
        "These count as different resources, but differ only in case or spacing: "
        f"{first_few(map(repr, alike.sort('plain', 'name')['name']), 6)}."
    ]


def gather_assignments(
    stored: Iterable[tuple[int, pl.DataFrame]],
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """`train`, `assignment`, `cost`, `every_ms` and the first `start_ms`, in no order.

    `stored` are chunks' assignments, each after its chunk's position. Also returns the rows for
    `two_values_error`, which should be none.
    """
    frames = (
        with_values(frame, chunk=constant(index, pl.Int32, len(frame))) for index, frame in stored
    )
    variants = _fold(frames, _combine_assignments)
    repeated = rows_where(variants, _may_repeat(variants))
    if len(repeated):
        repeated = rows_where(repeated, repeated.select(_NAMES).is_duplicated())
    return picked(variants, [*_NAMES, "cost", "every_ms", "start_ms"]), repeated


def one_clock(chunks: Sequence[Chunk]) -> Clock:
    """The run's clock. A timetable's zone and first day win over a table's."""
    timed = [chunk for chunk in chunks if chunk.row_count] or chunks
    dated = [chunk for chunk in timed if chunk.clock.origin == "epoch"]
    if not dated:
        return Clock()
    if undated := [chunk for chunk in timed if chunk.clock.origin == "zero"]:
        raise InputError(
            f"{dated[0].source} has dates, but {undated[0].source} has times without dates, so "
            "they cannot be compared. Write both the same way."
        )
    zoned = [chunk for chunk in dated if chunk.clock.time_zone]
    if zoned and (naive := [chunk for chunk in dated if not chunk.clock.time_zone]):
        raise InputError(
            f"{zoned[0].source} has times in a known zone, but {naive[0].source} has local times "
            "without one. " + naming("Name their zone with {time_zone}.")
        )
    clocks = (chunk.clock for chunk in dated)
    clock = min(clocks, key=lambda c: (c.first_date is None, c.time_zone or ""))
    return replace(clock, time_zone=clock.time_zone or "UTC")


def _combine_assignments(frame: pl.DataFrame) -> pl.DataFrame:
    """Most assignments lie in one chunk, and need no grouping."""
    may_repeat = _may_repeat(frame)
    if not may_repeat.any():
        return frame
    combined = (
        frame.filter(may_repeat)
        .group_by("train", "assignment", "cost", "every_ms")
        .agg(pl.col("chunk", "row").first(), pl.col("start_ms").min(), pl.col("row_count").sum())
    )
    return pl.concat([frame.filter(~may_repeat), combined.select(frame.columns)])


def _may_repeat(assignments: pl.DataFrame) -> Array:
    """Which rows share the hash of their names with another."""
    hashes = picked(assignments, _NAMES).hash_rows().to_numpy()
    ordered = np.sort(hashes)
    return np.isin(hashes, ordered[1:][ordered[1:] == ordered[:-1]])


def _fold(
    frames: Iterable[pl.DataFrame], combine: Callable[[pl.DataFrame], pl.DataFrame]
) -> pl.DataFrame:
    """Combine as soon as the frames double, so that repeated names never pile up in memory."""
    held: list[pl.DataFrame] = []
    for frame in frames:
        held.append(frame)
        if sum(map(len, held)) > max(2 * len(held[0]), 4_000_000):
            held = [combine(pl.concat(held))]
    return combine(pl.concat(held))


def two_values_error(variants: pl.DataFrame, chunks: Sequence[Chunk]) -> InputError:
    pair = ["train", "assignment"]
    first = ("chunk", "row", "cost", "every_ms")
    later = (
        variants.sort("chunk", "row")
        .with_columns(pl.col(first).first().over(pair).name.prefix("first_"))
        .filter(~pl.struct(pair).is_first_distinct())
    )
    lines = [f"{counted(int(later['row_count'].sum()), 'bad row')}:"]
    for row in later.head(EXAMPLES_SHOWN).iter_rows(named=True):
        if row["cost"] != row["first_cost"]:
            name, value, other = "cost", f"{row['cost']:.15g}", f"{row['first_cost']:.15g}"
        else:
            name = "every"
            value, other = (
                format_ms(ms) if ms else "" for ms in (row["every_ms"], row["first_every_ms"])
            )
        lines.append(
            f"  {chunks[row['chunk']].source}, row {row['row']}, column {name}, value {value!r}: "
            f"train {row['train']!r}, assignment {row['assignment']!r} has {name} {other!r} in "
            f"{chunks[row['first_chunk']].source}, row {row['first_row']}. "
            f"Give all rows of an assignment the same {name}."
        )
    return InputError("\n".join(lines))
