"""One odd pair of trains is no evidence, and nor is one odd train."""

from collections.abc import Sequence

import polars as pl

_CONFIRMS_WITHIN_MS = 30_000
_BOTH = ("working", "other_working")


def repeated(pairs: pl.DataFrame, by: Sequence[str]) -> pl.DataFrame:
    """The groups in which no one working takes part in every pair."""
    distinct = pairs.select(*by, one=pl.min_horizontal(_BOTH), other=pl.max_horizontal(_BOTH))
    distinct = distinct.unique().with_row_index("pair")
    parts = pl.concat(distinct.select(*by, "pair", working=side) for side in ("one", "other"))
    return (
        parts.unique()
        .with_columns(share=pl.len().over(*by, "working"))
        .group_by(by)
        .agg(is_repeated=pl.col("share").max() < pl.col("pair").n_unique())
        .filter("is_repeated")
        .select(by)
    )


def confirmed(pairs: pl.DataFrame, by: str) -> pl.DataFrame:
    """Those for which two other trains of their group come about as close, or closer."""
    closest = pairs.sort("gap_ms", *_BOTH).unique([by, *_BOTH], keep="first", maintain_order=True)
    # Few are needed to find two other trains, and all with all would be quadratic.
    witnesses = closest.group_by(by).head(20).select(by, *_BOTH, "gap_ms")
    are_others = [pl.col(one) != pl.col(f"{other}_right") for one in _BOTH for other in _BOTH]
    found = (
        pairs.select(by, *_BOTH, "gap_ms")
        .with_row_index("pair")
        .join(witnesses, on=by)
        .filter(*are_others, pl.col("gap_ms_right") < pl.col("gap_ms") + _CONFIRMS_WITHIN_MS)
    )
    return pairs[found["pair"].unique().sort()]
