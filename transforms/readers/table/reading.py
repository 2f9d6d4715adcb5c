"""One batch of a table on its way from cells to allocations."""

from dataclasses import dataclass, field

import polars as pl

from railcliques.transforms.bad_rows import Rule
from railcliques.transforms.batch import Remarks
from railcliques.transforms.readers.table.cells import Cells
from railcliques.transforms.settings import Settings


@dataclass
class Reading:
    """Its columns so far, and the rules that its rows must keep."""

    cells: Cells
    rows: pl.DataFrame
    rules: list[Rule] = field(default_factory=list)
    remarks: Remarks = field(default_factory=Remarks)

    def forbid(self, is_broken: pl.Expr, column: str, reason: str | pl.Expr) -> None:
        value = as_text(column, self.cells.frame.schema[column])
        self.rules.append(Rule(is_broken, self.cells.header.own_name(column), value, reason))

    def add(self, **columns: pl.Expr) -> None:
        """Lazily, since adding a constant eagerly would copy every chunked column."""
        self.rows = self.rows.lazy().with_columns(**columns).collect()

    def put_times(self, name: str, times: pl.DataFrame) -> None:
        """What a `TimeReader` gave, as `start_ms`, `start_kind` and `start_why`."""
        renamed = times.select(pl.all().name.prefix(f"{name}_"))
        self.rows = self.rows.drop(renamed.columns, strict=False).hstack(renamed)

    def unit(self, column: str, settings: Settings) -> str:
        return "ms" if column in self.cells.header.in_ms else settings.time_unit


def as_text(column: str, dtype: pl.DataType) -> pl.Expr:
    if dtype == pl.Duration:
        return pl.col(column).dt.to_string("polars")
    return pl.col(column).cast(pl.String, strict=False)
