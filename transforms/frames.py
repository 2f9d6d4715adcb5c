"""Small steps on frames that need no Polars query.

`select`, `with_columns`, `filter`, `gather` and `drop` each plan and run a query, which takes
longer than the work itself on a few hundred rows. These steps only move ready columns about.
"""

from collections.abc import Iterable

import polars as pl

from railcliques.transforms.arrays import Array

Values = pl.Series | Array


def frame_of(**columns: Values) -> pl.DataFrame:
    return pl.DataFrame([_named(name, values) for name, values in columns.items()])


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
    return pl.DataFrame([frame.get_column(name) for name in names])


def rows_where(frame: pl.DataFrame, is_kept: Values) -> pl.DataFrame:
    """As `filter`, by a ready mask."""
    mask = _named("", is_kept)
    return pl.DataFrame([values.filter(mask) for values in frame.get_columns()])


def rows_at(frame: pl.DataFrame, positions: Array) -> pl.DataFrame:
    """As `gather`."""
    indices = pl.Series(positions).cast(pl.get_index_type())
    return pl.DataFrame([values[indices] for values in frame.get_columns()])


def constant(value: object, dtype: type[pl.DataType], length: int) -> pl.Series:
    return pl.Series("", [value], dtype).new_from_index(0, length)


def dictionary_of(texts: pl.Series) -> tuple[pl.Series, pl.Series]:
    """The distinct texts, and each row's position among them."""
    encoded = texts.to_arrow(compat_level=pl.CompatLevel.newest()).dictionary_encode()
    return pl.Series(texts.name, encoded.dictionary), pl.Series(encoded.indices)


def _named(name: str, values: Values) -> pl.Series:
    return values.alias(name) if isinstance(values, pl.Series) else pl.Series(name, values)
