"""The whole network's resources, assignments and clock, gathered from all chunks and checked."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np
import polars as pl
from railcliques.transforms.core.arrays import Array
from railcliques.transforms.core.clock import Clock
from railcliques.transforms.core.durations import format_ms
from railcliques.transforms.core.errors import EXAMPLES_SHOWN, InputError, counted, first_few
from railcliques.transforms.core.frames import (
    constant,
    frame_of,
    picked,
    rows_where,
    with_values,
)
from railcliques.transforms.core.schemas import schema_of
from railcliques.transforms.stages.chunks import (
    CHUNK_ASSIGNMENTS,
    CHUNK_RESOURCES,
    Chunk,
    read_side_table,
)
from railcliques.transforms.stages.job import Job, Scratch

_NAMES = ("train", "assignment")
_PLAIN_NAME = pl.col("name").str.to_lowercase().str.replace_all(r"[\s\p{C}]", "")
BASE_IDS = Scratch("codes/{}-assignment", schema_of(code=pl.Int32))
"""For each of a chunk's assignments."""
_DEALT = Scratch("numbering/{}/{}-assignments", CHUNK_ASSIGNMENTS.schema)
_DEALT_IDS = Scratch("numbering/{}/{}-ids", BASE_IDS.schema)
"""Both by range and chunk."""
_SAMPLES_PER_RANGE = 200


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
            "without one. Name their zone with --time-zone.",
            settings=["time_zone"],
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
    """Which rows share the hash of their names with another.

    Grouping by the names themselves makes a run of millions of assignments a quarter slower.
    """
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
    first = ("chunk", "row", "cost", "every_ms")
    later = (
        variants.sort("chunk", "row")
        .with_columns(pl.col(first).first().over(_NAMES).name.prefix("first_"))
        .filter(~pl.struct(_NAMES).is_first_distinct())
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


class TrainRanges:
    """Where one range holds all trains, nothing is dealt out."""

    def __init__(self, job: Job, chunks: Sequence[Chunk]) -> None:
        self._job, self._chunks = job, chunks
        self._first_trains = _first_trains(job, chunks)
        self.count = len(self._first_trains) + 1
        self._chunks_of: list[list[int]] = [[] for _ in range(self.count)]
        """For each range, the positions of the chunks that have trains of it."""
        for position, chunk in enumerate(chunks):
            for index in self._deal(chunk) if self.count > 1 else [0]:
                self._chunks_of[index].append(position)

    def own(self, index: int, rows: pl.DataFrame) -> pl.DataFrame:
        """Those whose `train` is in this range."""
        return rows if self.count == 1 else rows_where(rows, self._range_of(rows) == index)

    def assignments(self, index: int) -> Iterator[tuple[int, pl.DataFrame]]:
        """A range's `CHUNK_ASSIGNMENTS`, each frame after the position of its chunk."""
        for position in self._chunks_of[index]:
            name = self._chunks[position].name
            if self.count == 1:
                yield position, CHUNK_ASSIGNMENTS.read(self._job, name)
            else:
                yield position, _DEALT.read(self._job, index, name)

    def note_ids(self, index: int, position: int, base_ids: Array) -> None:
        """For the rows of one frame of `assignments`."""
        name = self._chunks[position].name
        if self.count == 1:
            BASE_IDS.write(self._job, frame_of(code=base_ids), name)
        else:
            _DEALT_IDS.write(self._job, frame_of(code=base_ids), index, name)

    def gather_ids(self) -> None:
        """Once all are noted, put each chunk's back in the order of its assignments."""
        for chunk in self._chunks if self.count > 1 else ():
            trains = CHUNK_ASSIGNMENTS.read(self._job, chunk.name, columns=["train"])
            of_row = self._range_of(trains)
            base_ids = np.empty(len(of_row), np.int32)
            for index in np.unique(of_row):
                base_ids[of_row == index] = _DEALT_IDS.read(self._job, index, chunk.name)["code"]
            BASE_IDS.write(self._job, frame_of(code=base_ids), chunk.name)

    def _deal(self, chunk: Chunk) -> list[int]:
        assignments = CHUNK_ASSIGNMENTS.read(self._job, chunk.name)
        of_row = self._range_of(assignments)
        indices: list[int] = np.unique(of_row).tolist()
        for index in indices:
            _DEALT.write(self._job, rows_where(assignments, of_row == index), index, chunk.name)
        return indices

    def _range_of(self, rows: pl.DataFrame) -> Array:
        return self._first_trains.search_sorted(rows["train"], side="right").to_numpy()


def _first_trains(job: Job, chunks: Sequence[Chunk]) -> pl.Series:
    """Of each range but the first. They come from a sample, so no range is empty."""
    total = sum(chunk.assignment_count for chunk in chunks)
    count = job.budget.numbering_ranges(total, len(job.settings.shifts_ms))
    if count == 1:
        return pl.Series("train", [], pl.String)
    step = max(1, total // (count * _SAMPLES_PER_RANGE))
    trains = (CHUNK_ASSIGNMENTS.read(job, c.name, columns=["train"])["train"] for c in chunks)
    # Through a list, since a part of a column would keep all its texts in memory.
    sample = sorted(name for each in trains for name in each.gather_every(step).to_list())
    firsts = {sample[len(sample) * index // count] for index in range(count)}
    return pl.Series("train", sorted(firsts)[1:], pl.String)


def gather_facts(job: Job, chunks: Sequence[Chunk]) -> pl.DataFrame:
    """What the inputs say about resources, one row for each. What one of them knows, is known."""
    facts = read_side_table(job, chunks, "resources")
    if facts.is_empty():
        return facts
    stated = facts.drop_nulls("capacity").filter(pl.col("is_assumed").ne_missing(True))
    if len(twice := stated.filter(pl.col("capacity").n_unique().over("resource") > 1)):
        name = twice["resource"].min()
        found = " and ".join(map(str, twice.filter(resource=name)["capacity"].unique().sort()))
        raise InputError(f"The resource {name!r} has the capacities {found}. Give it one.")
    facts = facts.with_columns(pl.col("is_assumed").fill_null(False))
    facts = facts.sort("is_assumed", "capacity", nulls_last=True, maintain_order=True)
    return facts.unique("resource", keep="first").with_columns(pl.col("capacity").fill_null(1))
