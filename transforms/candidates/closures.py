"""Spans of time in which a resource may not be used."""

import polars as pl
from railcliques.transforms.cliques.overlaps import into_period
from railcliques.transforms.cliques.rule import meets
from railcliques.transforms.core import shapes
from railcliques.transforms.core.settings import Touching

_TIMES = pl.col("start_ms", "end_ms")


def meeting_closures(
    allocations: shapes.Intervals,
    closures: shapes.Intervals,
    touching: Touching,
    period_ms: int | None,
) -> shapes.Culprits:
    """The `resource` and `assignment` of each allocation that meets a closure."""
    if period_ms:
        folded = closures.with_columns(into_period(period_ms))
        closures = pl.concat(folded.with_columns(_TIMES + lap * period_ms) for lap in (-1, 0, 1))
    return (
        allocations.lazy()
        .join(closures.lazy(), on="resource", suffix="_closed")
        .filter(meets(pl.col("start_ms_closed"), pl.col("end_ms_closed"), touching))
        .select("resource", "assignment")
        .collect()
    )
