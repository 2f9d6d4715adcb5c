"""How closely trains follow each other on one track."""

import polars as pl
from railcliques.transforms.core.durations import UNIT_MS
from railcliques.transforms.survey.evidence import confirmed
from railcliques.transforms.survey.passages import SEGMENT, SIDE_BY_SIDE_MS, as_evidence
from railcliques.transforms.timetable.segment_rules import OTHER_WAY

LONGEST_CHOSEN_MS = 3 * UNIT_MS["m"]
_STEP_MS = 30_000
_ONE_IN = 100
"""By chance, about one pair in ten of those that are near each other would be side by side."""


def usual_headway_ms(passages: pl.DataFrame) -> int:
    """The gap that 19 trains in 20 keep to the one before, in half minutes from 1 to 3."""
    gaps = passages.select(pl.col("leaves_ms").diff().over("segment")).to_series()
    gap_ms = gaps.filter(gaps >= SIDE_BY_SIDE_MS).quantile(0.05, "lower") or LONGEST_CHOSEN_MS
    return min(int(gap_ms) // _STEP_MS * _STEP_MS, LONGEST_CHOSEN_MS)


def following_closely(in_line: pl.DataFrame) -> pl.DataFrame:
    """Of the close pairs on one track, those that others on their piece or stretch confirm."""
    pairs = in_line.filter(~pl.col("is_beside")).with_row_index("close")
    on_piece = confirmed(pairs, "piece")
    lone = pairs.join(on_piece, on="close", how="anti", maintain_order="left")
    return pl.concat([on_piece, confirmed(lone, "stretch")])


def with_headways(passages: pl.DataFrame, following: pl.DataFrame) -> pl.DataFrame:
    """Each segment with the least gap of the trains `following` there, in either direction."""
    seconds = pl.col("gap_ms").min() // UNIT_MS["s"]
    least = following.group_by("piece").agg(headway_ms=seconds * UNIT_MS["s"])
    segments = passages.select("segment", "piece", *SEGMENT).unique(maintain_order=True)
    return segments.join(least, on="piece", how="left", maintain_order="left")


def keeping_clear(passages: pl.DataFrame, pairs: pl.DataFrame) -> pl.DataFrame:
    """The pairs that are apart, but stop at an `end` where such trains avoid each other.

    Parallel tracks often fan out from one. A pair that is side by side even there `is_clash`.
    """
    apart, found = pairs.filter("is_apart"), []
    is_back = pl.col("place") > pl.col("to_place")  # traits are turned
    for end, time, trait in (
        ("departure", "leaves_ms", "stops_at_start"),
        ("arrival", "arrives_ms", "stops_at_end"),
    ):
        stops = pl.when(is_back).then(OTHER_WAY[trait]).otherwise(trait) == "true"
        at_ms = passages.select(pl.when(stops).then(time)).to_series()
        is_clash = (at_ms[apart["row"]] - at_ms[apart["other_row"]]).abs() < SIDE_BY_SIDE_MS
        found.append(apart.with_columns(end=pl.lit(end), is_clash=is_clash).drop_nulls("is_clash"))
    is_rare = _ONE_IN * (pl.col("is_clash").sum() + 1) <= pl.len()
    return as_evidence(pl.concat(found).filter(is_rare.over("segment", "end")), passages)
