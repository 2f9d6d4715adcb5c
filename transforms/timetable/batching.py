"""Working through a large timetable a batch at a time, to bound the memory that it takes."""

import io
from collections import defaultdict
from itertools import pairwise

import polars as pl

BATCH_ROWS = 150_000
"""About so many records, calls or visits are worked on at once. It changes no result."""
_LOOSE_BATCHES = 4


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


def of_trips(calls: pl.DataFrame, trips: pl.Series) -> pl.DataFrame:
    """A batch has few of the trips, and each in a row, so only those are looked up."""
    streaks = calls["trip"].rle().struct.unnest()
    own = trips.filter(trips.is_in(streaks["value"].implode()))
    is_wanted = streaks["value"].is_in(own.implode()).fill_null(False)
    return (
        calls
        if is_wanted.all()
        else calls.filter(is_wanted.to_numpy().repeat(streaks["len"].to_numpy()))
    )


class Packed:
    """A frame that is not needed yet, compressed to a fraction of its memory."""

    def __init__(self, frame: pl.DataFrame) -> None:
        buffer = io.BytesIO()
        frame.write_ipc(buffer, compression="lz4")
        self._content = buffer.getvalue()

    def unpack(self, columns: list[str] | None = None) -> pl.DataFrame:
        return pl.read_ipc(self._content, columns=columns)


class Shelf:
    """Frames that wait for their batch's turn. Past a few batches' rows, they are packed."""

    def __init__(self) -> None:
        self._row_count = 0
        self._waiting: dict[int, list[pl.DataFrame | Packed]] = defaultdict(list)
        self._empty = pl.DataFrame()

    def put(self, batch: int, frame: pl.DataFrame) -> None:
        self._empty = frame.schema.to_frame()
        self._row_count += len(frame)
        is_full = self._row_count > _LOOSE_BATCHES * BATCH_ROWS
        self._waiting[batch].append(Packed(frame) if is_full else frame)

    def take(self, batch: int) -> pl.DataFrame:
        """All of its rows, in the order in which they were put. The shelf lets go of them."""
        waiting = self._waiting.pop(batch, [self._empty])
        frames = (each.unpack() if isinstance(each, Packed) else each for each in waiting)
        return pl.concat(frames, rechunk=True)

    def take_rest(self) -> pl.DataFrame:
        return pl.concat([self._empty, *map(self.take, sorted(self._waiting))])
