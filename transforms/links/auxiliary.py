"""Auxiliary resources, on which only the order of times has a meaning."""

import polars as pl
from railcliques.transforms.core.errors import InputError
from railcliques.transforms.core.messages import naming
from railcliques.transforms.core.schemas import schema_of

ROWS = schema_of(resource=pl.String, assignment_id=pl.Int32, start_ms=pl.Int64, end_ms=pl.Int64)


def unused_prefix(names: pl.Series) -> str:
    """What auxiliary names begin with, so that none is ever the user's."""
    longest = names.str.extract(r"^(~*)").str.len_bytes().to_numpy().max(initial=0)
    return "~" * (int(longest) + 1)


def as_ranks(rows: pl.DataFrame, zero_ms: int, period_ms: int | None) -> pl.DataFrame:
    """Each resource's times in their order, a millisecond apart, so that folding changes none."""
    times = pl.concat([rows.select("resource", time=end) for end in ("start_ms", "end_ms")])
    rank = pl.col("time").rank("dense").over("resource").cast(pl.Int64) - 1
    ranks = times.with_columns(rank=rank)["rank"]
    if period_ms and (ranks >= period_ms - 1).any():
        raise InputError(
            naming("The links have more timings than {period} has milliseconds. Lengthen it.")
        )
    ranks += 0 if period_ms else zero_ms
    return rows.with_columns(start_ms=ranks[: len(rows)], end_ms=ranks[len(rows) :])
