"""Portions that an export lists as trains of their own, while they run coupled as one.

Some exports say so. In others, `copies` finds them.
"""

import polars as pl
from railcliques.transforms.core import shapes
from railcliques.transforms.timetable.events import at_visit, visit_at
from railcliques.transforms.timetable.schedule import COUPLED, StatedLinks

_SWAPPED = {
    "train": "other",
    "sequence": "other_sequence",
    "other": "train",
    "other_sequence": "sequence",
}
WINGS = "checks between two trips that are one train, by their times"
"""As the summary counts them."""


def as_orders(stated: StatedLinks) -> StatedLinks:
    """The `LINKS`, with two wherever portions are coupled: neither may run ahead of the other."""
    goes_on = pl.any_horizontal(pl.col("sequence", "other_sequence").diff() <= 1)
    firsts = (
        stated.filter(tie=COUPLED)
        .sort("sequence", "other_sequence")
        .filter(~goes_on.fill_null(False).over("train", "other"))
    )
    back = firsts.rename(_SWAPPED).select(stated.columns)
    return pl.concat([stated.filter(pl.col("tie") != COUPLED), firsts, back])


def coupled_spots(stated: StatedLinks, visit_of_call: shapes.VisitOfCall) -> shapes.CoupledSpots:
    """Each `spot` of a portion's way with the `other_spot` of the portion beside it."""
    others = visit_of_call.select(other="train", other_sequence="sequence", other_visit="visit")
    legs = (
        stated.filter(tie=COUPLED)
        .join(visit_of_call, on=["train", "sequence"])
        .join(others, on=["other", "other_sequence"])
    )
    # The visit that the leg leaves, the way, and the visit that it reaches.
    return pl.concat(
        legs.select(spot=at_visit() + on, other_spot=at_visit("other_visit") + on)
        for on in range(3)
    ).unique()


def coupled_visits(spots: shapes.CoupledSpots) -> pl.Series:
    both = pl.lit(pl.concat([spots["spot"], spots["other_spot"]]))
    return pl.select(visit_at(both).drop_nulls().unique()).to_series()


def twin_holds(holds: shapes.NumberedHolds, spots: shapes.Couplings) -> shapes.ReadHoldPairs:
    """The pairs of numbered `holds` with which two portions take a resource together."""
    named = pl.concat([spots["spot"], spots["other_spot"]]).implode()
    serving = (
        holds.filter(pl.any_horizontal(pl.col("first_spot", "last_spot").is_in(named)))
        .select("resource", "hold", spot=pl.int_ranges("first_spot", pl.col("last_spot") + 1))
        .explode("spot")
    )
    others = serving.select("resource", other_hold="hold", other_spot="spot")
    return (
        spots.join(serving, on="spot")
        .join(others, on=["resource", "other_spot"])
        .select("resource", "hold", "other_hold", "offset_ms")
        .unique()
        .with_columns(least_lag_ms=pl.lit(0, pl.Int64), is_wait=False)
    )
