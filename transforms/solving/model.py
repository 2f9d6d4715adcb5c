"""A sparse model under construction, and its hand-over to HiGHS."""

import highspy
import numpy as np
import polars as pl
from railcliques.transforms.core.arrays import Array, column, group_offsets


class Model:
    """Starts as the paper's equation (1). Column `i` is the binary `x<i>` of assignment `i`.

    Names are made of ids alone, so users' text never reaches a model file.
    """

    def __init__(self, assignments: pl.DataFrame) -> None:
        self.assignment_count = len(assignments)
        self.costs = column(assignments, "cost")
        self._columns = [
            assignments.select(
                name=pl.format("x{}", "assignment_id"), upper=pl.col("is_usable").cast(pl.Float64)
            )
        ]
        self._rows: list[pl.DataFrame] = []
        self._entries: list[pl.DataFrame] = []
        train = assignments["train"].rle_id().to_numpy()
        self.train_rows = self.add_rows("train", np.arange(train[-1] + 1), lower=1, upper=1)
        self.add_entries(self.train_rows[train], np.arange(len(assignments)))

    def add_columns(self, prefix: str, ids: Array) -> Array:
        """Continuous variables in [0, 1], without cost. Returns their positions."""
        first = sum(map(len, self._columns))
        self._columns.append(_named(prefix, ids).with_columns(upper=1.0))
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

    def to_highs(
        self, *, is_integer: bool = True, with_names: bool = False, only: Array | None = None
    ) -> highspy.Highs:
        """`only` marks the columns to keep; rows that have none of them go too."""
        columns, rows = pl.concat(self._columns), pl.concat(self._rows)
        entries = (
            pl.concat(self._entries)
            .group_by("row", "column")
            .agg(pl.col("value").sum())
            .filter(pl.col("value") != 0)
            .sort("row", "column")
        )
        lp = highspy.HighsLp()
        lp.model_name_ = "railcliques"
        lp.num_col_, lp.num_row_ = len(columns), len(rows)
        lp.col_cost_ = np.pad(self.costs, (0, len(columns) - self.assignment_count))
        lp.col_lower_, lp.col_upper_ = np.zeros(len(columns)), column(columns, "upper")
        lp.row_lower_, lp.row_upper_ = column(rows, "lower"), column(rows, "upper")
        lp.a_matrix_.format_ = highspy.MatrixFormat.kRowwise
        lp.a_matrix_.start_ = group_offsets(column(entries, "row"), len(rows))
        lp.a_matrix_.index_, lp.a_matrix_.value_ = (
            column(entries, "column"),
            column(entries, "value"),
        )
        if is_integer:
            kinds, extra = highspy.HighsVarType, len(columns) - self.assignment_count
            lp.integrality_ = [kinds.kInteger] * self.assignment_count + [kinds.kContinuous] * extra
        if with_names:
            lp.col_names_, lp.row_names_ = columns["name"].to_list(), rows["name"].to_list()
        highs = highspy.Highs()
        highs.setOptionValue("output_flag", False)
        if highs.passModel(lp) == highspy.HighsStatus.kError:
            raise RuntimeError("HiGHS refused the model")
        if only is not None:
            kept_rows = column(entries, "row")[only[column(entries, "column")]]
            other_rows = np.setdiff1d(np.arange(len(rows)), kept_rows)
            highs.deleteRows(len(other_rows), other_rows)
            highs.deleteCols(int((~only).sum()), np.flatnonzero(~only))
        return highs


def _named(prefix: str, ids: Array) -> pl.DataFrame:
    return pl.DataFrame({"name": ids}).select(name=prefix + pl.col("name").cast(pl.String))
