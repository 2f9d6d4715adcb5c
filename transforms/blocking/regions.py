"""Regions: groups of places whose resources can be worked out apart from all others."""

from collections.abc import Collection

import polars as pl
from railcliques.transforms.timetable import batching

DECLARED = 0
"""The region of all that the infrastructure file describes."""


class Regions:
    """Ranges of places in order of name, each with about a batch of visits.

    All holds of one resource fall in one region. A platform lies in that of its place, and a
    segment in that of the end with the lower name. A section spans several segments, so the
    `declared` places stay together.
    """

    def __init__(self, visited: pl.Series, declared: Collection[str]) -> None:
        counts = visited.value_counts().sort("place")
        batch = (pl.col("count").cum_sum() - pl.col("count")) // batching.BATCH_ROWS
        self._first_places = counts.filter(batch.is_first_distinct())["place"][1:]
        self._declared = declared
        self.count = len(self._first_places) + 1

    def of(self, place: pl.Expr) -> pl.Expr:
        by_name = pl.lit(self._first_places).search_sorted(place, side="right")
        is_declared = place.is_in(pl.Series(list(self._declared), dtype=pl.String).implode())
        return pl.when(is_declared).then(DECLARED).otherwise(by_name)

    def dealt(self, rows: pl.DataFrame, place: pl.Expr) -> dict[int, pl.DataFrame]:
        """The rows by the region of their `place`."""
        if self.count == 1 or rows.is_empty():
            return {DECLARED: rows}
        dealt = rows.with_columns(region=self.of(place)).partition_by(
            "region", as_dict=True, include_key=False
        )
        return {region: own for (region,), own in dealt.items()}
