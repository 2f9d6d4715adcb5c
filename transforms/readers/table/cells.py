"""A table's rows under our column names, whatever kind of file they came from."""

from dataclasses import dataclass, field

import numpy as np
import polars as pl
from railcliques.transforms.core.frames import frame_of
from railcliques.transforms.readers.table.header import Header

SAMPLE_ROWS = 10_000
"""A file's first rows show how it writes its times."""


@dataclass(frozen=True)
class Cells:
    """Rows under our column names, with `row`; from text also `fault` and `record`.

    From a workbook, `cost_spoilt` and its like say why a cell has no value.
    """

    source: str
    frame: pl.DataFrame
    header: Header
    separator: str | None = None
    unused: dict[str, pl.Series] = field(default_factory=dict)
    """The first cells of the other columns, by name."""


def frame_cells(frame: pl.DataFrame, header: Header, source: str, first_row: int = 1) -> Cells:
    # In one chunk, like each column that is added later; Polars would copy all to align them.
    columns = {column: frame[header.own_name(column)].rechunk() for column in header.positions}
    row = np.arange(first_row, first_row + len(frame))
    return Cells(source, frame_of(row=row, **columns), header)


def unused_sample(frame: pl.DataFrame | pl.LazyFrame, header: Header) -> dict[str, pl.Series]:
    """Of those that could hold dates."""
    schema = frame.collect_schema()
    names = [n for n in header.unused if schema.get(n) in (pl.String, pl.Date, pl.Datetime)]
    columns = [pl.nth(schema.names().index(name)) for name in names]
    return frame.lazy().select(columns).head(SAMPLE_ROWS).collect().to_dict()
