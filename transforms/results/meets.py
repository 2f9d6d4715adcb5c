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
    return (
        met.select(
            section=legs["resource"].gather(met["row"]),
            train=legs["train"].gather(met["row"]),
            other_train=legs["train"].gather(met["other_row"]),
            start_ms="start_ms",
            end_ms="end_ms",
            place=legs["place"].gather(met["row"]),
            other_place=legs["other_place"].gather(met["row"]),
        )
        .filter(pl.col("train") != pl.col("other_train"))
        .sort("start_ms", pl.exclude("start_ms"))
    )
