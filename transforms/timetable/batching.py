"""Working through a large timetable a batch at a time, to bound the memory that it takes."""

import io
from itertools import pairwise

import polars as pl

BATCH_ROWS = 150_000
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


def of_trips(calls: pl.DataFrame, trips: pl.Series) -> pl.DataFrame:
    """A batch has few of the trips, and each in a row, so only those are looked up."""
    streaks = calls["trip"].rle().struct.unnest()
    own = trips.filter(trips.is_in(streaks["value"].implode()))
    is_wanted = streaks["value"].is_in(own.implode()).fill_null(False)
    if is_wanted.all():
        return calls
    return calls.filter(is_wanted.to_numpy().repeat(streaks["len"].to_numpy()))


class Packed:
    """A frame that is not needed yet, compressed to a fraction of its memory."""

    def __init__(self, frame: pl.DataFrame) -> None:
        buffer = io.BytesIO()
        frame.write_ipc(buffer, compression="lz4")
        self._content = buffer.getvalue()

    def unpack(self, columns: list[str] | None = None) -> pl.DataFrame:
        return pl.read_ipc(self._content, columns=columns)
