"""A table's rows under our column names, whatever kind of file they came from."""

from dataclasses import dataclass, field

import polars as pl

from railcliques.transforms.readers.table.header import Header


@dataclass(frozen=True)
class Cells:
    """Rows under our column names, with `row`; from text also `fault` and `record`."""

    source: str
    frame: pl.DataFrame
    header: Header
    separator: str | None = None
    title_rows: int = 0
    warnings: list[str] = field(default_factory=list)


def frame_cells(
    frame: pl.DataFrame | pl.LazyFrame, header: Header, source: str, first_row: int = 1
) -> Cells:
    columns = {column: pl.col(header.own_name(column)) for column in header.positions}
    # Lazily, so that the new column comes in the same chunks and no other has to be copied.
    numbered = frame.lazy().select(**columns).with_row_index("row")
    return Cells(
        source, numbered.with_columns(pl.col("row").cast(pl.Int64) + first_row).collect(), header
    )
