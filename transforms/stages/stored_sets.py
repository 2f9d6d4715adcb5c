"""Sets of assignments as scratch frames."""

from collections.abc import Sequence

import polars as pl
from railcliques.transforms.cliques.members import Sets
from railcliques.transforms.core.arrays import Array, column, offsets_of
from railcliques.transforms.core.frames import frame_of
from railcliques.transforms.core.schemas import schema_of
from railcliques.transforms.stages.job import Job, Scratch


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
