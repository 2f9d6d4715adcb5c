"""Visits: a train's stays at places, which is what holds track and what links tie together."""

import polars as pl
from railcliques.transforms.core import shapes
from railcliques.transforms.core.settings import Settings
from railcliques.transforms.timetable.batching import begins
from railcliques.transforms.timetable.infrastructure import Infrastructure


def as_visits(
    calls: shapes.Calls, infrastructure: Infrastructure, settings: Settings
) -> tuple[shapes.Visits, shapes.VisitOfCall]:
    """The visits, each in row `visit`; and the `visit` of each call's `train` and `sequence`.

    Calls in a row on one track of one place are one visit: some exports write a long stop so.
    """
    is_new = begins("train", "place", "track")
    calls = calls.with_columns(visit=is_new.cum_sum().cast(pl.Int64) - 1, is_one_call=True)
    visits = calls if calls.select(is_new.all()).item() else _merged(calls)
    visits = visits.select(
        "visit", "train", "sequence", "place", "track", "line",
        "arrival_ms", "departure_ms", "is_stop", "is_interpolated", "is_one_call",
        *infrastructure.margins(settings),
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
            pl.col("line").last(),
            pl.col("is_stop").any(),
            pl.col("is_interpolated").all(),
            is_one_call=False,
        )
    )
    firsts = calls.drop("place_name", "service_date").filter(begins("visit"))
    return with_visit_values(firsts, merged)


def with_visit_values(visits: pl.DataFrame, values: pl.DataFrame) -> pl.DataFrame:
    """Put the other columns of `values` in the row of each one's `visit`."""
    return visits.with_columns(
        visits[new.name].clone().scatter(values["visit"], new) for new in values.drop("visit")
    )


def at_both_ends(
    links: shapes.VisitPairs, visits: shapes.Visits, *columns: str
) -> shapes.VisitPairs:
    """Add these columns of a link's `visit`, and with `other_` those of its `other_visit`."""
    wanted = visits.select(columns)
    other = wanted[links["other_visit"]].select(pl.all().name.prefix("other_"))
    return links.with_columns(*wanted[links["visit"]], *other)


def call_times(
    calls: shapes.Calls, runs: shapes.Runs, times: shapes.LinkTimes, changes: shapes.MovedVisits
) -> shapes.CallTimes:
    """All calls of these runs, from the `times` and track `changes` of their visits."""
    key, arrival, departure = ["assignment_id", "sequence"], "arrival_ms", "departure_ms"
    rows = (
        runs.select("assignment_id", "train")
        .join(calls, on="train", maintain_order="left_right")
        .join(
            times.select(*key, since_ms=arrival, until_ms=departure),
            key,
            "left",
            maintain_order="left",
        )
        .join(changes.select(*key, new_track="track"), key, "left", maintain_order="left")
        .with_columns(visit=begins("assignment_id", "place", "track").cum_sum())
    )
    # In a visit of several calls, the last one takes up the wait.
    until_ms = pl.col("until_ms").first().over("visit")
    late_ms = (pl.col("since_ms").first() - pl.col(arrival).min()).over("visit")
    is_last = pl.col("visit").is_last_distinct()
    return rows.select(
        *key,
        arrival_ms=pl.col(arrival) + late_ms,
        departure_ms=pl.when(is_last).then(until_ms).otherwise(pl.col(departure) + late_ms),
        track=pl.coalesce(pl.col("new_track").first().over("visit"), "track"),
    )
