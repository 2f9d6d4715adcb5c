"""Auxiliary resources, on which only the order of times has a meaning."""

import polars as pl
from railcliques.transforms.core import shapes
from railcliques.transforms.core.errors import InputError
from railcliques.transforms.core.messages import naming


def unused_prefix(names: pl.Series) -> str:
    """What auxiliary names begin with, so that none is ever the user's."""
    longest = names.str.extract(r"^(~*)").str.len_bytes().to_numpy().max(initial=0)
    return "~" * (int(longest) + 1)


def as_ranks(
    rows: shapes.AuxiliaryRows, zero_ms: int, period_ms: int | None
) -> shapes.AuxiliaryRows:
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
