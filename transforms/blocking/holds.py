"""Holds: what a train's plan, or its plan on another platform, would block if it ran alone."""

import polars as pl
from railcliques.transforms.core import schemas, shapes


def as_holds(frame: pl.DataFrame) -> shapes.Holds:
    optional = ("state", "stands_at", "least_ms", "visit", "track")
    defaults = dict.fromkeys(optional) | {"is_platform": False}
    lacking = {name: pl.lit(value) for name, value in defaults.items() if name not in frame}
    return schemas.conform(frame.with_columns(**lacking), schemas.HOLDS)


def apart_from(segments: pl.DataFrame, others: pl.DataFrame) -> pl.DataFrame:
    """Those whose `point` the others lack. Unlike a join, this copies nothing if none is there."""
    if others.is_empty():
        return segments
    return segments.filter(~pl.col("point").is_in(others["point"].implode()))
