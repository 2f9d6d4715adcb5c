"""How closely trains follow each other on one track."""

import polars as pl
from railcliques.transforms.core.durations import UNIT_MS
from railcliques.transforms.survey.passages import SEGMENT, SIDE_BY_SIDE_MS

LONGEST_CHOSEN_MS = 3 * UNIT_MS["m"]
_STEP_MS = 30_000
_ENDS = SEGMENT[:2]
EITHER_WAY = {"low": pl.min_horizontal(_ENDS), "high": pl.max_horizontal(_ENDS)}


def usual_headway_ms(passages: pl.DataFrame) -> int:
    """The gap that 19 trains in 20 keep to the one before, in half minutes from 1 to 3."""
    gaps = passages.select(pl.col("leaves_ms").diff().over("segment")).to_series()
    gap_ms = gaps.filter(gaps >= SIDE_BY_SIDE_MS).quantile(0.05, "lower") or LONGEST_CHOSEN_MS
    return min(int(gap_ms) // _STEP_MS * _STEP_MS, LONGEST_CHOSEN_MS)


def with_headways(passages: pl.DataFrame, following: pl.DataFrame) -> pl.DataFrame:
    """Each segment with the least gap of the trains `following` there, in either direction."""
    seconds = pl.col("gap_ms").min() // UNIT_MS["s"]
    by_segment = following.with_columns(**EITHER_WAY).group_by("line", *EITHER_WAY)
    least = by_segment.agg(headway_ms=seconds * UNIT_MS["s"])
    segments = passages.select("segment", *SEGMENT, **EITHER_WAY).unique(maintain_order=True)
    return segments.join(least, on=["line", *EITHER_WAY], how="left", maintain_order="left")
