"""One batch of a table on its way from cells to allocations."""

from collections.abc import Hashable
from dataclasses import dataclass, field

import polars as pl
from railcliques.transforms.core.bad_rows import Rule
from railcliques.transforms.core.frames import constant, with_values
from railcliques.transforms.core.remarks import Remarks
from railcliques.transforms.core.settings import Settings
from railcliques.transforms.readers.table.cells import Cells


@dataclass
class Reading:
    """Its columns so far, and the rules that its rows must keep."""

    cells: Cells
    rows: pl.DataFrame
    rules: list[Rule] = field(default_factory=list)
    remarks: Remarks = field(default_factory=Remarks)

    def forbid(self, is_broken: pl.Expr, column: str, reason: str | pl.Expr) -> None:
        value = as_text(column, self.cells.frame[column].dtype)
        self.rules.append(Rule(is_broken, self.cells.header.own_name(column), value, reason))

    def doubt(self, message: str) -> None:
        self.remarks.warn("doubtful_times", message)

    def add(self, **columns: pl.Expr) -> None:
        self.rows = self.rows.with_columns(**columns)

    def put(self, **columns: pl.Series) -> None:
        self.rows = with_values(self.rows, **columns)

    def fill(self, name: str, value: Hashable, dtype: type[pl.DataType]) -> None:
        """Add a column with the same value in every row."""
        self.put(**{name: constant(value, dtype, len(self.rows))})

    def put_times(self, name: str, times: pl.DataFrame) -> None:
        """What a `TimeReader` gave, as `start_ms`, `start_kind` and `start_why`."""
        self.put(**{f"{name}_{values.name}": values for values in times})

    def unit(self, column: str, settings: Settings) -> str:
        return "ms" if column in self.cells.header.in_ms else settings.time_unit


def as_text(column: str, dtype: pl.DataType) -> pl.Expr:
    if dtype == pl.Duration:
        return pl.col(column).dt.to_string("polars")
    return pl.col(column).cast(pl.String, strict=False)
