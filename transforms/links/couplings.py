"""Portions that an export lists as trains of their own, while they run coupled as one.

Some exports say so. Others just list each portion as a whole trip, or a train once for each fare.
"""

import polars as pl
from railcliques.transforms.core import schemas, shapes
from railcliques.transforms.timetable.events import at_visit, visit_at
from railcliques.transforms.timetable.schedule import COUPLED, LINKS, StatedLinks

_SWAPPED = {
    "train": "other",
    "sequence": "other_sequence",
    "other": "train",
    "other_sequence": "sequence",
}
WINGS = "checks between two trips that are one train, by the same times over three calls or more"
"""As the summary counts them."""
_TRACKS = ("track_in", "track", "track_out")


def as_orders(stated: StatedLinks) -> StatedLinks:
    """The `LINKS`, with two for each pair of portions: neither may run ahead of the other."""
    firsts = (
        stated.filter(tie=COUPLED)
        .sort("sequence", "other_sequence")
        .unique(["train", "other"], keep="first")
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


def twin_holds(holds: shapes.NumberedHolds, spots: shapes.CoupledSpots) -> shapes.ReadHoldPairs:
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
        .select("resource", "hold", "other_hold")
        .unique()
        .with_columns(
            offset_ms=pl.lit(0, pl.Int64), least_lag_ms=pl.lit(0, pl.Int64), is_wait=False
        )
    )


def wing_couplings(visits: shapes.Visits, journeys: shapes.PlacedJourneys) -> StatedLinks:
    """Two trains cannot leave, call and arrive at the same instants, unless their tracks differ."""
    place, arrival, departure = (pl.col(c) for c in ("place", "arrival_ms", "departure_ms"))
    times = pl.struct(
        place, arrival, departure,
        came_from=place.shift(), left_ms=departure.shift(),
        to=place.shift(-1), reaches_ms=arrival.shift(-1),
    )  # fmt: skip
    is_inner = ~pl.col("is_first") & ~pl.col("is_last") & arrival.is_not_null()
    is_shared = pl.struct(place, arrival).hash().is_duplicated()
    middles = (
        visits.lazy()
        .select(
            "train", "sequence", "track", "is_interpolated",
            times=times,
            sequence_in=pl.col("sequence").shift(),
            track_in=pl.col("track").shift(),
            track_out=pl.col("track").shift(-1),
            is_wanted=is_inner & is_shared,
        )
        .filter("is_wanted")
        .join(journeys.lazy().select("train", "source"), on="train")
        .sort("source", "times", *_TRACKS, "train")
        .with_columns(pl.all().shift().name.prefix("other_"))
        .filter(
            pl.col("times") == pl.col("other_times"),
            pl.col("source") == pl.col("other_source"),
            pl.col("train") != pl.col("other_train"),
            *((pl.col(t) == pl.col(f"other_{t}")).fill_null(True) for t in _TRACKS),
        )
        .filter(~pl.col("is_interpolated").all().over("train", "other_train"))
        .collect()
    )  # fmt: skip
    is_in_order = pl.col("train") < pl.col("other_train")

    def of_both(column: str, *names: str) -> dict[str, pl.Expr]:
        sides = (column, f"other_{column}"), (f"other_{column}", column)
        return {
            name: pl.when(is_in_order).then(one).otherwise(other)
            for name, (one, other) in zip(names, sides, strict=True)
        }

    legs = pl.concat(
        middles.select(
            **of_both("train", "train", "other"), **of_both(start, "sequence", "other_sequence")
        )
        for start in ("sequence_in", "sequence")
    )
    links = legs.unique().with_columns(tie=pl.lit(COUPLED), min_ms=None, offset_ms=0)
    return schemas.conform(links, LINKS).sort(pl.all())
