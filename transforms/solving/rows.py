"""The formulations whose rows all say "at most one", as frames of `row` and `assignment_id`.

Compiled code is imported only for runs that lack `lifted`, since it takes a good part of a second.
"""

import logging
from collections.abc import Callable

import numpy as np
import polars as pl
from railcliques.transforms.cliques.components import components_of_trains
from railcliques.transforms.cliques.overlaps import overlaps
from railcliques.transforms.core.arrays import Array, column, group_offsets
from railcliques.transforms.core.settings import Settings
from railcliques.transforms.core.tables import Tables

_LIFTING_BYTES = 2**28


def _cliques(tables: Tables) -> pl.DataFrame:
    rows = tables.scan("constraints").select(row="constraint_id", assignment_id="assignment_id")
    return rows.collect()


def _unreduced(tables: Tables) -> pl.DataFrame:
    return tables.clique_members.rename({"clique_id": "row"})


def _lifted(tables: Tables) -> pl.DataFrame:
    if "lifted" in tables:
        return tables.lifted.rename({"constraint_id": "row"})
    from railcliques.transforms.cliques.members import Sets
    from railcliques.transforms.lifting import growing

    assignments, rows = tables.assignments, _cliques(tables)
    logging.getLogger("railcliques").info("This run has no lifted constraints; lifting them now.")
    facts = assignments.select(pl.col("train").rle_id().cast(pl.Int32), "cost", "is_usable")
    sets = growing.lift(
        Sets(*_in_sets(rows)),
        components_of(assignments, rows),
        growing.Assignments(*(column(facts, name) for name in facts.columns)),
        Settings().max_lift_steps,
        _LIFTING_BYTES,
    ).sets
    return pl.DataFrame({"row": sets.owners, "assignment_id": sets.members}).cast(pl.Int64)


def _pairwise(tables: Tables) -> pl.DataFrame:
    pairs = conflicting_pairs(tables, usable_allocations(tables))
    return pl.DataFrame(
        {"row": np.arange(2 * len(pairs)) // 2, "assignment_id": pairs.to_numpy().ravel()}
    ).cast(pl.Int64)


ROWS: dict[str, Callable[[Tables], pl.DataFrame]] = {
    "cliques": _cliques,
    "lifted": _lifted,
    "pairwise": _pairwise,
    "unreduced": _unreduced,
}


def usable_allocations(tables: Tables) -> pl.DataFrame:
    allocations = tables.allocations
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


def components_of(
    assignments: pl.DataFrame, rows: pl.DataFrame, *, are_published: bool = True
) -> Array:
    """Each train's component: as published, unless the run has none or the `rows` are new."""
    if are_published and not assignments["component_id"].has_nulls():
        return column(assignments.filter(pl.col("train").is_first_distinct()), "component_id")
    train = assignments.select(pl.col("train").rle_id().cast(pl.Int32))
    return components_of_trains([_in_sets(rows)], column(train, "train"))


def _in_sets(rows: pl.DataFrame) -> tuple[Array, Array]:
    rows = rows.sort("row", "assignment_id")
    members = rows["assignment_id"].cast(pl.Int32).to_numpy(writable=True)
    row = column(rows, "row")
    return group_offsets(row, int(row.max(initial=-1)) + 1), members
