"""A sparse model under construction, and the rows that say "at most so many" in a run's tables.

Such rows are frames of `row`, counted from 0, `assignment_id`, and a `capacity` unless that is 1.
"""

import logging
from collections.abc import Callable
from itertools import accumulate

import numpy as np
import polars as pl
from railcliques.transforms.cliques.members import Sets
from railcliques.transforms.cliques.overlaps import overlaps
from railcliques.transforms.cliques.reduction import components_of_trains
from railcliques.transforms.core.arrays import Array, column, group_offsets
from railcliques.transforms.core.settings import Settings
from railcliques.transforms.core.tables import Tables
from railcliques.transforms.lifting import growing
from railcliques.transforms.results.conflicts import holds_several
from railcliques.transforms.solving.problem import Lists, Matrix, Problem

_LIFTING_BYTES = 2**28


class Model:
    """Starts as the paper's equation (1). Column `i` is the binary `x<i>` of assignment `i`.

    Names are made of ids alone, so users' text never reaches a model file.
    """

    def __init__(self, assignments: pl.DataFrame) -> None:
        self.assignment_count = len(assignments)
        name, upper = pl.format("x{}", "assignment_id"), pl.col("is_usable").cast(pl.Float64)
        self._columns = [assignments.select(name=name, cost="cost", upper=upper)]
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

    def add_at_most(self, prefix: str, members: pl.DataFrame) -> None:
        rows = self.add_rows(prefix, np.arange(row_count(members)), upper=_capacities(members))
        self.add_entries(rows[column(members, "row")], column(members, "assignment_id"))

    def keep_only(self, is_kept: Array) -> None:
        """Of a model whose columns are all assignments, these, and the rows that hold them."""
        entries = pl.concat(self._entries)
        entries = entries.filter(is_kept[column(entries, "column")])
        self._rows = [pl.concat(self._rows)[entries["row"].unique().sort()]]
        self._columns, self.assignment_count = [self._columns[0].filter(is_kept)], is_kept.sum()
        renumbered = pl.col("row", "column").rank("dense").cast(pl.Int32) - 1
        self._entries = [entries.with_columns(renumbered)]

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
            self.assignment_count if is_integer else 0,
        )


def _named(prefix: str, ids: Array) -> pl.DataFrame:
    return pl.DataFrame({"name": ids}).select(name=prefix + pl.col("name").cast(pl.String))


def _cliques(tables: Tables) -> pl.DataFrame:
    rows = tables.scan("constraints").select(row="constraint_id", assignment_id="assignment_id")
    return rows.collect()


def _lifted(tables: Tables) -> pl.DataFrame:
    if "lifted" in tables:
        return tables.lifted.rename({"constraint_id": "row"})
    assignments, rows = tables.assignments, _cliques(tables)
    logging.getLogger("railcliques").info("This run has no lifted constraints; lifting them now.")
    facts = assignments.select(pl.col("train").rle_id().cast(pl.Int32), "cost", "is_usable")
    sets = growing.lift(
        _in_sets(rows),
        components_of(assignments, rows),
        growing.Assignments(*(column(facts, name) for name in facts.columns)),
        Settings().max_lift_steps,
        _LIFTING_BYTES,
    ).sets
    return pl.DataFrame({"row": sets.owners, "assignment_id": sets.members}).cast(pl.Int64)


def pair_rows(pairs: pl.DataFrame) -> pl.DataFrame:
    row, members = np.arange(2 * len(pairs)) // 2, pairs.to_numpy().ravel()
    return pl.DataFrame({"row": row, "assignment_id": members}).cast(pl.Int64)


ROWS: dict[str, Callable[[Tables], pl.DataFrame]] = {
    "cliques": _cliques,
    "lifted": _lifted,
    "pairwise": lambda run: pair_rows(conflicting_pairs(run, exclusive_allocations(run))),
    "unreduced": lambda run: run.clique_members.rename({"clique_id": "row"}),
}


def capacity_rows(tables: Tables) -> pl.DataFrame:
    """Every formulation has these beside its own."""
    return tables.optional("capacity_constraints").rename({"constraint_id": "row"})


def stacked(*parts: pl.DataFrame) -> pl.DataFrame:
    """The rows of each part, numbered on from those before."""
    firsts = accumulate(map(row_count, parts), initial=0)
    renumbered = (part.with_columns(pl.col("row") + next(firsts)) for part in parts)
    return pl.concat(renumbered, how="diagonal")


def problem_of(assignments: pl.DataFrame, rows: pl.DataFrame, may_drop: pl.Expr) -> Problem:
    """Column `i` is row `i` of `assignments`. Pinned and auxiliary trains are never dropped."""
    trains = assignments.filter(pl.col("train").is_first_distinct())
    trains = trains.with_columns(may_drop=may_drop & ~pl.col("is_pinned") & ~pl.col("is_auxiliary"))
    return Problem(
        column(trains, "may_drop"),
        column(trains, "is_auxiliary"),
        assignments["train"].rle_id().cast(pl.Int64).to_numpy(),
        column(assignments, "cost"),
        column(assignments, "is_usable"),
        Lists.of_pairs(column(rows, "assignment_id"), column(rows, "row"), len(assignments)),
        _capacities(rows),
    )


def _capacities(rows: pl.DataFrame) -> Array:
    capacity = np.ones(row_count(rows), np.int64)
    if "capacity" in rows:
        stated = rows.drop_nulls("capacity")
        capacity[column(stated, "row")] = column(stated, "capacity")
    return capacity


def exclusive_allocations(tables: Tables) -> pl.DataFrame:
    """The usable ones, on the resources that hold one train at a time."""
    allocations = tables.allocations.filter(~holds_several(tables))
    return allocations.filter(tables.assignments["is_usable"].gather(allocations["assignment_id"]))


def conflicting_pairs(tables: Tables, allocations: pl.DataFrame) -> pl.DataFrame:
    """The paper's (2): `low` and `high`, each conflicting pair of different trains, once."""
    met = overlaps(allocations, tables.touching, tables.period_ms)
    one, other = (allocations["assignment_id"].gather(met[row]) for row in ("row", "other_row"))
    train = tables.assignments["train"].rle_id()
    return (
        pl.select(low=pl.min_horizontal(one, other), high=pl.max_horizontal(one, other))
        .filter(train.gather(one) != train.gather(other))
        .unique()
        .sort("low", "high")
    )


def components_of(assignments: pl.DataFrame, rows: pl.DataFrame) -> Array:
    """Each train's component: as published, unless the run has none."""
    if not assignments["component_id"].has_nulls():
        return column(assignments.filter(pl.col("train").is_first_distinct()), "component_id")
    train = assignments.select(pl.col("train").rle_id().cast(pl.Int32))
    return components_of_trains([_in_sets(rows)], column(train, "train"))


def row_count(rows: pl.DataFrame) -> int:
    return int(column(rows, "row").max(initial=-1)) + 1


def _in_sets(rows: pl.DataFrame) -> Sets:
    rows = rows.sort("row", "assignment_id")
    members = rows["assignment_id"].cast(pl.Int32).to_numpy(writable=True)
    return Sets(group_offsets(column(rows, "row"), row_count(rows)), members)
