"""Holding platform tracks."""

import polars as pl

from railcliques.transforms.candidates.platforms import PLATFORM


def platform_holds(calls: pl.DataFrame, gap_ms: int) -> pl.DataFrame:
    """Each call on a known track, from arrival less set-up to departure plus release.

    The trains of a stand share that span out: each hands over when the next one arrives, `gap_ms`
    early where touching would be a conflict.
    """
    held = calls.drop_nulls(["track", "arrival_ms"]).with_columns(
        start_ms=pl.col("arrival_ms") - pl.col("setup_ms"),
        end_ms=pl.col("departure_ms") + pl.col("release_ms"),
    )
    arrives = pl.when("is_first").then("departure_ms").otherwise("arrival_ms")
    is_leader = pl.int_range(pl.len()) == 0
    shared = (
        held.drop_nulls("stand")
        .with_columns(arrives=arrives)
        .sort("arrives", "is_first", ~pl.col("is_last"), "train")
        .with_columns(
            start_ms=pl.when(is_leader)
            .then(pl.col("start_ms").min())
            .otherwise("arrives")
            .over("stand"),
            end_ms=(pl.col("arrives").shift(-1) - gap_ms)
            .fill_null(pl.col("end_ms").max())
            .over("stand"),
        )
        .filter(pl.col("end_ms") >= pl.col("start_ms"))
    )
    columns = ("train", "call", "place", "track", "stand", PLATFORM, "start_ms", "end_ms")
    return pl.concat(f.select(columns) for f in (held.filter(pl.col("stand").is_null()), shared))
