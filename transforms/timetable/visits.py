"""Visits: a train's stays at places, which is what holds track and what links tie together."""

import polars as pl
from railcliques.transforms.core import shapes
from railcliques.transforms.core.frames import with_rows_changed
from railcliques.transforms.core.settings import Settings
from railcliques.transforms.timetable.batching import begins
from railcliques.transforms.timetable.events import arrival_at
from railcliques.transforms.timetable.infrastructure import Infrastructure


def as_visits(
    calls: shapes.Calls, infrastructure: Infrastructure, settings: Settings
) -> tuple[shapes.Visits, shapes.VisitOfCall]:
    """The visits, each in row `visit`; and the `visit` of each call's `train` and `sequence`.

    Calls in a row on one track of one place are one visit: some exports write a long stop so.
    """
    is_new = begins("train", "place", "track")
    calls = calls.with_columns(visit=is_new.cum_sum().cast(pl.Int64) - 1, last_sequence="sequence")
    visits = calls if calls.select(is_new.all()).item() else _merged(calls)
    visits = visits.select(
        "visit", "train", "sequence", "last_sequence", "place", "track", "line",
        "arrival_ms", "departure_ms", "is_stop", "is_interpolated",
        *infrastructure.margins(settings),
        event=arrival_at("visit"),
        is_first=pl.col("train").ne_missing(pl.col("train").shift()),
        is_last=pl.col("train").ne_missing(pl.col("train").shift(-1)),
        is_ignored=infrastructure.is_ignored,
    )  # fmt: skip
    return visits, calls.select("train", "sequence", "visit")


def _merged(calls: pl.DataFrame) -> pl.DataFrame:
    """Few visits have several calls, so only those are grouped."""
    has_several = ~begins("visit") | ~begins("visit").shift(-1, fill_value=True)
    merged = (
        calls.filter(has_several)
        .group_by("visit")
        .agg(
            pl.col("arrival_ms").min(),
            pl.col("departure_ms").max(),
            pl.col("line", "last_sequence").last(),
            pl.col("is_stop").any(),
            pl.col("is_interpolated").all(),
        )
    )
    firsts = calls.drop("place_name", "service_date").filter(begins("visit"))
    return with_visit_values(firsts, merged)


def with_visit_values(visits: pl.DataFrame, values: pl.DataFrame) -> pl.DataFrame:
    """Put the other columns of `values` in the row of each one's `visit`."""
    return with_rows_changed(visits, values, "visit")


def at_both_ends(
    links: shapes.VisitPairs, visits: shapes.Visits, *columns: str
) -> shapes.VisitPairs:
    """Add these columns of a link's `visit`, and with `other_` those of its `other_visit`."""
    wanted = visits.select(columns)
    other = wanted[links["other_visit"]].select(pl.all().name.prefix("other_"))
    return links.with_columns(*wanted[links["visit"]], *other)
