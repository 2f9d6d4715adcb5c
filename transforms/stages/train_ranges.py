"""Ranges of trains in order of name, each with as many assignments as can be numbered at once."""

from collections.abc import Iterator, Sequence

import numpy as np
import polars as pl
from railcliques.transforms.core.arrays import Array
from railcliques.transforms.core.frames import frame_of, rows_where
from railcliques.transforms.core.schemas import schema_of
from railcliques.transforms.stages.chunks import CHUNK_ASSIGNMENTS, Chunk
from railcliques.transforms.stages.job import Job, Scratch

BASE_IDS = Scratch("codes/{}-assignment", schema_of(code=pl.Int32))
"""For each of a chunk's assignments."""
_DEALT = Scratch("numbering/{}/{}-assignments", CHUNK_ASSIGNMENTS.schema)
_DEALT_IDS = Scratch("numbering/{}/{}-ids", BASE_IDS.schema)
"""Both by range and chunk."""
_SAMPLES_PER_RANGE = 200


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
            of_row = self._range_of(
                CHUNK_ASSIGNMENTS.read(self._job, chunk.name, columns=["train"])
            )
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
