"""The order of linked trains: one leaves no earlier than the other's arrival plus a minimum."""

import polars as pl
from railcliques.transforms.core import schemas, shapes


def link_ends(
    links: shapes.Links, times: shapes.LinkTimes
) -> tuple[shapes.LinkEnds, shapes.LinkEnds]:
    """Each link's `arrival_ms` and its `departure_ms`, for every assignment in `times`."""
    arrivals = links.select("link_id", "train", "sequence", "min_ms").join(
        times.drop("departure_ms"), on=["train", "sequence"]
    )
    departures = (
        links.select("link_id", "offset_ms", train="other_train", sequence="other_sequence")
        .join(times.drop("arrival_ms"), on=["train", "sequence"])
        .with_columns(pl.col("departure_ms") + pl.col("offset_ms"))
    )
    return arrivals, departures


def order_rows(links: shapes.Links, times: shapes.LinkTimes) -> shapes.AuxiliaryRows:
    """One resource for each link that could be broken.

    The first train holds it from long ago until it is ready, and the second from its departure on.
    """
    arrivals, departures = link_ends(links, times)
    # In half milliseconds, so that the two never touch and the touching rule has no say.
    ready = arrivals.select(
        "link_id", "assignment_id", end_ms=2 * (pl.col("arrival_ms") + pl.col("min_ms")) - 1
    )
    leaving = departures.select("link_id", "assignment_id", start_ms=2 * pl.col("departure_ms"))
    extremes = (
        ready.group_by("link_id")
        .agg(latest=pl.col("end_ms").max())
        .join(leaving.group_by("link_id").agg(earliest=pl.col("start_ms").min()), on="link_id")
    )
    can_clash = [
        ready.join(extremes, on="link_id")
        .filter(pl.col("end_ms") > pl.col("earliest"))
        .with_columns(start_ms=pl.col("earliest") - 1),
        leaving.join(extremes, on="link_id")
        .filter(pl.col("start_ms") < pl.col("latest"))
        .with_columns(end_ms=pl.col("latest") + 1),
    ]
    name = pl.format("order of link {}", "link_id")
    return pl.concat(
        schemas.conform(rows.with_columns(resource=name), schemas.AUXILIARY_ROWS)
        for rows in can_clash
    )
