"""One train that an export lists as several trips, without saying so.

Feeds list each portion of a train that divides as a whole trip, or a train once for each fare.
"""

import polars as pl
from railcliques.transforms.core import schemas, shapes
from railcliques.transforms.timetable.schedule import COUPLED, LINKS, StatedLinks

WINGS = "checks between two trips that are one train, by the same times over three calls or more"
"""As the summary counts them."""
_TRACKS = ("track_in", "track", "track_out")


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
