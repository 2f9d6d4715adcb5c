"""Working through a large timetable a batch at a time, to bound the memory that it takes."""

import io
from collections import defaultdict
from itertools import pairwise

import polars as pl

BATCH_ROWS = 75_000
"""About so many records, calls or visits are worked on at once. It changes no result."""


def in_batches(frame: pl.DataFrame, key: str) -> list[pl.DataFrame]:
    """Slices, at least one, that never part neighbouring rows with the same `key`."""
    if len(frame) <= BATCH_ROWS:
        return [frame]
    firsts = frame.select(begins(key).arg_true()).to_series()
    cuts = firsts.filter((firsts // BATCH_ROWS).is_first_distinct())
    return [frame[first:stop] for first, stop in pairwise([*cuts, len(frame)])]


def begins(*columns: str) -> pl.Expr:
    """Whether a row differs from the one before it in any of these columns."""
    return pl.any_horizontal(pl.col(name).ne_missing(pl.col(name).shift()) for name in columns)


class Packed:
    """A frame that is not needed yet, compressed to a fraction of its memory."""

    def __init__(self, frame: pl.DataFrame) -> None:
        buffer = io.BytesIO()
        frame.write_ipc(buffer, compression="lz4")
        self._content = buffer.getvalue()

    def unpack(self) -> pl.DataFrame:
        return pl.read_ipc(self._content)


class Shelf:
    """Frames that wait for their batch's turn. Where there is only one, none needs packing."""

    def __init__(self, *, packs: bool) -> None:
        self._packs = packs
        self._waiting: dict[int, list[pl.DataFrame | Packed]] = defaultdict(list)
        self._empty = pl.DataFrame()

    def put(self, batch: int, frame: pl.DataFrame) -> None:
        self._empty = frame.schema.to_frame()
        self._waiting[batch].append(Packed(frame) if self._packs else frame)

    def take(self, batch: int) -> pl.DataFrame:
        """All of its rows, in the order in which they were put. The shelf lets go of them."""
        waiting = self._waiting.pop(batch, [self._empty])
        frames = (each.unpack() if isinstance(each, Packed) else each for each in waiting)
        return pl.concat(frames, rechunk=True)

    def take_rest(self) -> pl.DataFrame:
        return pl.concat([self._empty, *map(self.take, sorted(self._waiting))])
