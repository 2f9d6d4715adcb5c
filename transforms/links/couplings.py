"""Portions that an export lists as trains of their own, while they run coupled as one."""

import polars as pl
from railcliques.transforms.core import shapes
from railcliques.transforms.timetable.schedule import COUPLED, StatedLinks
from railcliques.transforms.timetable.steps import at_visit, visit_at

_SWAPPED = {
    "train": "other",
    "sequence": "other_sequence",
    "other": "train",
    "other_sequence": "sequence",
}


def as_orders(stated: StatedLinks) -> StatedLinks:
    """The `LINKS`, with two for each pair of portions: neither may run ahead of the other."""
    firsts = (
        stated.filter(tie=COUPLED)
        .sort("sequence", "other_sequence")
        .unique(["train", "other"], keep="first")
    )
    back = firsts.rename(_SWAPPED).select(stated.columns)
    return pl.concat([stated.filter(pl.col("tie") != COUPLED), firsts, back])


def coupled_steps(stated: StatedLinks, visit_of_call: shapes.VisitOfCall) -> shapes.CoupledSteps:
    """Each `step` of a portion's way with the `other_step` of the portion beside it."""
    others = visit_of_call.select(other="train", other_sequence="sequence", other_visit="visit")
    legs = (
        stated.filter(tie=COUPLED)
        .join(visit_of_call, on=["train", "sequence"])
        .join(others, on=["other", "other_sequence"])
    )
    # The visit that the leg leaves, the way, and the visit that it reaches.
    return pl.concat(
        legs.select(step=at_visit() + on, other_step=at_visit("other_visit") + on)
        for on in range(3)
    ).unique()


def coupled_visits(steps: shapes.CoupledSteps) -> pl.Series:
    both = pl.lit(pl.concat([steps["step"], steps["other_step"]]))
    return pl.select(visit_at(both).drop_nulls().unique()).to_series()


def twin_holds(holds: shapes.NumberedHolds, steps: shapes.CoupledSteps) -> shapes.ReadHoldPairs:
    """The pairs of numbered `holds` with which two portions take a resource together."""
    named = pl.concat([steps["step"], steps["other_step"]]).implode()
    serving = (
        holds.filter(pl.any_horizontal(pl.col("first_step", "last_step").is_in(named)))
        .select("resource", "hold", step=pl.int_ranges("first_step", pl.col("last_step") + 1))
        .explode("step")
    )
    others = serving.select("resource", other_hold="hold", other_step="step")
    return (
        steps.join(serving, on="step")
        .join(others, on=["resource", "other_step"])
        .select("resource", "hold", "other_hold")
        .unique()
        .with_columns(
            offset_ms=pl.lit(0, pl.Int64), least_lag_ms=pl.lit(0, pl.Int64), is_wait=False
        )
    )
