"""Auxiliary resources, on which only the order of times has a meaning."""

import numpy as np
import polars as pl
from railcliques.transforms.core import shapes
from railcliques.transforms.core.arrays import column, order_by
from railcliques.transforms.core.errors import InputError
from railcliques.transforms.core.frames import dictionary_of
from railcliques.transforms.core.messages import naming


def unused_prefix(names: pl.Series) -> str:
    """What auxiliary names begin with, so that none is ever the user's."""
    longest = (
        names.filter(names.str.starts_with("~"))
        .str.extract(r"^(~*)")
        .str.len_bytes()
        .to_numpy()
        .max(initial=0)
    )
    return "~" * (int(longest) + 1)


def as_ranks(
    rows: shapes.AuxiliaryRows, zero_ms: int, period_ms: int | None
) -> shapes.AuxiliaryRows:
    """Each resource's times in their order, a millisecond apart, so that folding changes none."""
    resource = np.tile(dictionary_of(rows["resource"].rechunk())[1].to_numpy(), 2)
    time = np.concatenate([column(rows, "start_ms"), column(rows, "end_ms")])
    order = order_by(resource, time)
    is_first = np.diff(resource[order], prepend=-1) != 0
    among_all = np.cumsum(is_first | (np.diff(time[order], prepend=0) != 0))
    ranks = np.empty(len(time), np.int64)
    ranks[order] = among_all - np.maximum.accumulate(among_all * is_first)
    if period_ms and (ranks >= period_ms - 1).any():
        raise InputError(
            naming("The links have more timings than {period} has milliseconds. Lengthen it.")
        )
    ranks += 0 if period_ms else zero_ms
    return rows.with_columns(start_ms=ranks[: len(rows)], end_ms=ranks[len(rows) :])
