"""Opposing trains that a selection brings together where the plan has no meet."""

import polars as pl
from railcliques.transforms.blocking.opposing import meets
from railcliques.transforms.core import shapes
from railcliques.transforms.core.tables import Tables
from railcliques.transforms.results.chosen_calls import chosen_calls
from railcliques.transforms.results.names import Names


def new_meets(tables: Tables, chosen: shapes.Assignments) -> shapes.NewMeets:
    """The model allows them, though such a section may well be single track."""
    return meets_among(tables, legs_of(tables, chosen))


def legs_of(tables: Tables, chosen: pl.DataFrame) -> pl.DataFrame:
    """The `two_way_legs` at the times at which these assignments run them."""
    legs = tables.optional("two_way_legs").join(chosen.select("train", "shift_ms"), on="train")
    legs = _with_waits(tables, legs, chosen) if "call_times" in tables else legs
    return legs.with_columns(pl.col("start_ms", "end_ms") + pl.col("shift_ms"))


def meets_among(tables: Tables, legs: pl.DataFrame) -> pl.DataFrame:
    met = meets(legs, tables.period_ms)
    found = legs.select("train", "place", "other_place", section="resource")[met["row"]]
    return (
        found.with_columns(*met, other_train=legs["train"].gather(met["other_row"]))
        .select("section", "train", "other_train", "start_ms", "end_ms", "place", "other_place")
        .filter(pl.col("train") != pl.col("other_train"))
        .sort("start_ms", pl.exclude("start_ms"))
    )


def _with_waits(tables: Tables, legs: pl.DataFrame, chosen: pl.DataFrame) -> pl.DataFrame:
    """A leg of a searched run is as late as the departure before it."""
    calls = chosen_calls(tables, chosen, Names(tables)).drop_nulls("departure_ms")
    planned_ms = pl.col("departure_ms") - pl.col("shift_ms")
    leaving = calls.select("train", "assignment_id", "shift_ms", start_ms=planned_ms)
    return (
        legs.drop("shift_ms")
        .unique(maintain_order=True)
        .join(chosen.select("train", "assignment_id"), on="train")
        .sort("start_ms", maintain_order=True)
        .join_asof(
            leaving.sort("start_ms", maintain_order=True),
            on="start_ms",
            by=["train", "assignment_id"],
            check_sortedness=False,
        )
        .sort("train", "start_ms", "resource")
    )
