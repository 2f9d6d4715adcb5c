"""Termini at which an export hides the layover in the running time of the last leg."""

import polars as pl
from railcliques.transforms.timetable.steps import at_visit

_ONE_IN_TEN = 0.1


def mark_last_legs(segments: pl.DataFrame, in_section: pl.DataFrame) -> pl.DataFrame:
    """Add `is_undeclared`, and `is_last_leg` for the last such segment of each train."""
    is_undeclared = ~pl.col("point").is_in(in_section["point"].implode())
    to_step = pl.when("is_undeclared").then("to_step")
    return segments.with_columns(is_undeclared=is_undeclared).with_columns(
        is_last_leg=(to_step == to_step.max().over("train")).fill_null(False)
    )


def turns_of(links: pl.DataFrame) -> pl.DataFrame:
    return links.filter(kind="turn").select(
        "offset_ms", to_step=at_visit(), next_step=at_visit("other_visit")
    )


def beside_turns(segments: pl.DataFrame, turns: pl.DataFrame) -> pl.DataFrame:
    """The marked segments that `layover_termini` needs."""
    arrives = pl.col("to_step").is_in(turns["to_step"].implode())
    leaves = pl.col("step").is_in(turns["next_step"].implode())
    return segments.select(
        "place", "to_place", "step", "to_step", "departure_ms", "to_arrival_ms", "is_undeclared"
    ).filter("is_undeclared", arrives | leaves)


def layover_termini(segments: pl.DataFrame, turns: pl.DataFrame) -> pl.Series:
    """The places where trains often turn round in no time."""
    back = segments.select(next_step="step", place="to_place", leaves_ms="departure_ms")
    takes_no_time = pl.col("leaves_ms") + pl.col("offset_ms") == pl.col("to_arrival_ms")
    return (
        segments.join(turns, on="to_step")
        .join(back, on=["next_step", "place"])
        .filter(takes_no_time.mean().over("to_place") > _ONE_IN_TEN)["to_place"]
        .unique()
    )
