"""What tells one service from another on a segment, in words that outlast an export's ids."""

import polars as pl
from railcliques.transforms.core import shapes
from railcliques.transforms.network.laying import of_train
from railcliques.transforms.timetable.segment_rules import TRAITS


def with_traits(points: shapes.Points, journeys: shapes.KeptJourneys) -> shapes.Points:
    """Add the `TRAITS` of each point's train on the segment that it leaves by."""
    is_end = pl.col("from_place").is_null() | pl.col("to_place").is_null()
    stop = pl.when(pl.col("is_stop") | is_end).then("place")
    track = pl.when(pl.col("visit").is_not_null()).then(pl.col("track").fill_null(""))
    routes = journeys.select("train", "route")
    # Each train begins and ends with a call, so nothing is filled in from another's rows.
    return (
        points.join(routes, on="train", how="left", maintain_order="left")
        .with_columns(
            pl.col("from_place").alias("from"),
            to=of_train("to_place", 1),
            last_stop=stop.forward_fill(),
            next_stop=stop.backward_fill().shift(-1),
            last_track=track.forward_fill(),
            next_track=track.backward_fill().shift(-1),
            stops_at_start="is_stop",
            stops_at_end=of_train("is_stop", 1),
        )
        .with_columns(pl.col(TRAITS).cast(pl.String).fill_null(""))
    )
