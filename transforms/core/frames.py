"""Small steps on frames that need no Polars query.

`select`, `with_columns`, `filter`, `gather` and `drop` each plan and run a query, which takes
longer than the work itself on a few hundred rows. These steps only move ready columns about,
which takes three tenths off `conflict_cliques` on a small table.
"""

from collections.abc import Hashable, Iterable
from functools import lru_cache

import numpy as np
import polars as pl
from railcliques.transforms.core.arrays import Array, order_by

Values = pl.Series | Array


def side_by_side(columns: Iterable[pl.Series]) -> pl.DataFrame:
    first, *others = columns
    return first.to_frame().hstack(others, in_place=True)


def frame_of(**columns: Values) -> pl.DataFrame:
    return side_by_side(_named(name, values) for name, values in columns.items())


def with_values(frame: pl.DataFrame, /, **columns: Values) -> pl.DataFrame:
    """As `with_columns`, for columns that are computed already."""
    frame, names = frame.clone(), frame.columns
    for name, values in columns.items():
        if name in names:
            frame.replace_column(names.index(name), _named(name, values))
        else:
            frame.hstack([_named(name, values)], in_place=True)
    return frame


def picked(frame: pl.DataFrame, names: Iterable[str]) -> pl.DataFrame:
    """As `select`, by name."""
    return side_by_side(map(frame.get_column, names))


def rows_where(frame: pl.DataFrame, is_kept: Values) -> pl.DataFrame:
    """As `filter`, by a ready mask."""
    mask = _named("", is_kept)
    return side_by_side(values.filter(mask) for values in frame)


def rows_at(frame: pl.DataFrame, positions: Array) -> pl.DataFrame:
    """As `gather`."""
    indices = pl.Series(positions).cast(pl.get_index_type())
    return side_by_side(values[indices] for values in frame)


def with_rows_changed(frame: pl.DataFrame, changes: pl.DataFrame, position: str) -> pl.DataFrame:
    """Put the other columns of `changes` in the row at each one's `position`."""
    at = changes[position]
    new = {c.name: frame[c.name].clone().scatter(at, c) for c in changes if c.name != position}
    return with_values(frame, **new)


def constant(value: Hashable, dtype: type[pl.DataType], length: int) -> pl.Series:
    return _single(value, dtype).new_from_index(0, length)


def counted_from(first: int, numbers: pl.Series) -> Array:
    """Ids across the whole run, from the 32-bit numbers within one piece of it."""
    ids: Array = np.add(numbers.to_numpy(), first, dtype=np.int64)
    return ids


def as_one(high: str | pl.Expr, low: str | pl.Expr) -> pl.Expr:
    """Two numbers of rows as one key, which is much quicker to look up than two."""
    high, low = (pl.col(part) if isinstance(part, str) else part for part in (high, low))
    return high * 2**32 + low


def dictionary_of(texts: pl.Series) -> tuple[pl.Series, pl.Series]:
    """The distinct texts, and each row's position among them."""
    if isinstance(texts.dtype, pl.Enum):
        codes = texts.to_physical().to_numpy()
        is_used = np.bincount(codes) > 0
        position = np.cumsum(is_used, dtype=np.int32) - 1
        return texts.dtype.categories.gather(np.flatnonzero(is_used)), pl.Series(position[codes])
    encoded = texts.to_arrow(compat_level=pl.CompatLevel.newest()).dictionary_encode()
    return pl.Series(texts.name, encoded.dictionary), pl.Series(encoded.indices)


def ranks_of(values: pl.Series) -> Array:
    """Numbers that sort as the values do, and much faster than texts. Nulls come first."""
    if values.dtype.is_integer() and not values.has_nulls():
        return values.to_numpy()
    if isinstance(values.dtype, pl.Enum):
        return (values.to_physical().cast(pl.Int64) + values.has_nulls()).fill_null(0).to_numpy()
    if values.dtype != pl.String:
        return values.rank("dense").fill_null(0).to_numpy().astype(np.int64)
    distinct, positions = dictionary_of(values.rechunk())
    rank = np.zeros(len(distinct) + 1, np.int64)
    rank[distinct.arg_sort().to_numpy()] = np.arange(len(distinct)) + values.has_nulls()
    ranks: Array = rank[positions.fill_null(len(distinct)).to_numpy()]
    return ranks


def numbered_by(rows: pl.DataFrame) -> Array:
    """Each row's rank among the distinct ones, from 0. Several times quicker than a struct's."""
    keys = [ranks_of(values) for values in rows]
    order = order_by(*keys)
    is_new = np.logical_or.reduce([np.diff(key[order]) != 0 for key in keys])
    numbers = np.zeros(len(order), np.int64)
    numbers[order[1:]] = np.cumsum(is_new)
    return numbers


def sorted_by(rows: pl.DataFrame, *names: str) -> pl.DataFrame:
    """As a stable `sort`, and several times quicker by more than one column."""
    return rows_at(rows, order_by(*(ranks_of(rows[name]) for name in names)))


@lru_cache(typed=True)
def _single(value: Hashable, dtype: type[pl.DataType]) -> pl.Series:
    return pl.Series("", [value], dtype)


def _named(name: str, values: Values) -> pl.Series:
    return values.alias(name) if isinstance(values, pl.Series) else pl.Series(name, values)


def codes_for(*names: pl.Series) -> pl.Enum:
    """Integer codes that sort as these names do. Joins and groups are much quicker with them."""
    return pl.Enum(pl.concat(each.unique().cast(pl.String) for each in names).unique().sort())


def decoded(frame: pl.DataFrame) -> pl.DataFrame:
    """With names in place of all such codes."""
    return frame.cast({pl.selectors.enum(): pl.String})
