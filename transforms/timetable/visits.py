"""Visits: a train's stays at places, which is what holds track and what links tie together."""

import polars as pl

from railcliques.transforms.settings import Settings
from railcliques.transforms.timetable.infrastructure import Infrastructure


def as_visits(
    calls: pl.DataFrame, infrastructure: Infrastructure, settings: Settings
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The visits, each in row `visit`; and the `visit` of each call's `train` and `sequence`.

    Calls in a row on one track of one place are one visit: some exports write a long stop so.
    """
    calls = calls.with_columns(visit=pl.struct("train", "place", "track").rle_id().cast(pl.Int64))
    visits = calls
    if calls["visit"].n_unique() < len(calls):
        visits = calls.group_by("visit", maintain_order=True).agg(
            pl.col("train", "sequence", "place", "track").first(),
            pl.col("arrival_ms").min(),
            pl.col("departure_ms").max(),
            pl.col("line").last(),
            pl.col("is_stop").any(),
            pl.col("is_interpolated").all(),
        )
    visits = visits.select(
        "visit", "train", "sequence", "place", "track", "line",
        "arrival_ms", "departure_ms", "is_stop", "is_interpolated",
        *infrastructure.margins(settings),
        is_first=pl.col("train").ne_missing(pl.col("train").shift()),
        is_last=pl.col("train").ne_missing(pl.col("train").shift(-1)),
        is_ignored=infrastructure.is_ignored,
    )  # fmt: skip
    return visits, calls.select("train", "sequence", "visit")


def at_both_ends(links: pl.DataFrame, visits: pl.DataFrame, *columns: str) -> pl.DataFrame:
    """Add these columns of a link's `visit`, and with `other_` those of its `other_visit`."""
    wanted = visits.select(columns)
    other = wanted[links["other_visit"]].select(pl.all().name.prefix("other_"))
    return links.with_columns(*wanted[links["visit"]], *other)
