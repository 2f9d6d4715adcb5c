"""A sparse model under construction."""

import numpy as np
import polars as pl
from railcliques.transforms.core.arrays import Array, column, group_offsets
from railcliques.transforms.solving.highs import Matrix


class Model:
    """Starts as the paper's equation (1). Column `i` is the binary `x<i>` of assignment `i`.

    Names are made of ids alone, so users' text never reaches a model file.
    """

    def __init__(self, assignments: pl.DataFrame) -> None:
        self.assignment_count = len(assignments)
        self._columns = [
            assignments.select(
                name=pl.format("x{}", "assignment_id"),
                cost="cost",
                upper=pl.col("is_usable").cast(pl.Float64),
            )
        ]
        self._rows: list[pl.DataFrame] = []
        self._entries: list[pl.DataFrame] = []
        train = assignments["train"].rle_id().to_numpy()
        train_rows = self.add_rows("train", np.arange(train[-1] + 1), lower=1, upper=1)
        self.add_entries(train_rows[train], np.arange(len(assignments)))

    def add_columns(self, prefix: str, ids: Array) -> Array:
        """Continuous variables in [0, 1], without cost. Returns their positions."""
        first = sum(map(len, self._columns))
        self._columns.append(_named(prefix, ids).with_columns(cost=0.0, upper=1.0))
        return np.arange(first, first + len(ids))

    def add_rows(
        self, prefix: str, ids: Array, *, lower: float | Array = -np.inf, upper: float | Array
    ) -> Array:
        first = sum(map(len, self._rows))
        bounds = {"lower": lower, "upper": upper}
        filled = {name: np.full(len(ids), bound, np.float64) for name, bound in bounds.items()}
        self._rows.append(_named(prefix, ids).with_columns(**filled))
        return np.arange(first, first + len(ids))

    def add_entries(self, rows: Array, columns: Array, value: float = 1) -> None:
        """Entries at the same place add up."""
        entries = pl.DataFrame({"row": rows, "column": columns}).cast(pl.Int32)
        self._entries.append(entries.with_columns(value=float(value)))

    def add_at_most_one(self, prefix: str, members: pl.DataFrame) -> None:
        """`members` has `row`, counted from 0, and `assignment_id`."""
        row = column(members, "row")
        rows = self.add_rows(prefix, np.arange(row.max(initial=-1) + 1), upper=1)
        self.add_entries(rows[row], column(members, "assignment_id"))

    def keep_only(self, is_kept: Array) -> None:
        """Of a model whose columns are all assignments, these, and the rows that hold them."""
        entries = pl.concat(self._entries)
        entries = entries.filter(is_kept[column(entries, "column")])
        self._rows = [pl.concat(self._rows)[entries["row"].unique().sort()]]
        self._columns, self.assignment_count = [self._columns[0].filter(is_kept)], is_kept.sum()
        self._entries = [
            entries.with_columns(pl.col("row", "column").rank("dense").cast(pl.Int32) - 1)
        ]

    def names(self) -> tuple[list[str], list[str]]:
        """Of the columns, and of the rows."""
        return pl.concat(self._columns)["name"].to_list(), pl.concat(self._rows)["name"].to_list()

    def matrix(self, *, is_integer: bool = True) -> Matrix:
        columns, rows = pl.concat(self._columns), pl.concat(self._rows)
        entries = (
            pl.concat(self._entries)
            .group_by("row", "column")
            .agg(pl.col("value").sum())
            .filter(pl.col("value") != 0)
            .sort("column", "row")
        )
        return Matrix(
            column(columns, "cost"),
            column(columns, "upper"),
            column(rows, "lower"),
            column(rows, "upper"),
            group_offsets(column(entries, "column"), len(columns)),
            column(entries, "row"),
            column(entries, "value"),
            self.assignment_count * is_integer,
        )


def _named(prefix: str, ids: Array) -> pl.DataFrame:
    return pl.DataFrame({"name": ids}).select(name=prefix + pl.col("name").cast(pl.String))
