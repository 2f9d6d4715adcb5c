"""Opposing trains that a selection brings together where the plan has no meet."""

import polars as pl
from railcliques.transforms.blocking.opposing import meets
from railcliques.transforms.core import shapes
from railcliques.transforms.core.tables import Tables


def new_meets(tables: Tables, chosen: shapes.Assignments) -> shapes.NewMeets:
    """The model allows them, though such a section may well be single track."""
    legs = (
        tables.optional("two_way_legs")
        .join(chosen.select("train", "shift_ms"), on="train")
        .with_columns(pl.col("start_ms", "end_ms") + pl.col("shift_ms"))
    )
    met = meets(legs, tables.period_ms)
    found = legs.select("train", "place", "other_place", section="resource")[met["row"]]
    return (
        found.with_columns(*met, other_train=legs["train"].gather(met["other_row"]))
        .select("section", "train", "other_train", "start_ms", "end_ms", "place", "other_place")
        .filter(pl.col("train") != pl.col("other_train"))
        .sort("start_ms", pl.exclude("start_ms"))
    )
