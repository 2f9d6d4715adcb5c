"""Where a run does not hold all trains, so that free time there may not be free."""

from collections.abc import Sequence

import polars as pl
from railcliques.transforms.core.durations import DAY_MS
from railcliques.transforms.core.tables import Tables
from railcliques.transforms.results.fitting.paths import Path


def beyond_the_days(tables: Tables, paths: Sequence[Path]) -> list[Path]:
    """Those that could meet a train of the day before or after, if those days are alike."""
    first, last = tables.clock.first_date, tables.clock.last_date
    if first is None or last is None or tables.period_ms or "calls" not in tables:
        return []
    own = tables.scan("calls").filter(pl.col("service_date").is_between(first, last))
    times = own.select(pl.col("departure_ms").min(), pl.col("arrival_ms").max())
    begins_ms, ends_ms = times.collect().row(0)
    length_ms = ((last - first).days + 1) * DAY_MS
    return [
        path
        for path in paths
        if begins_ms is None
        or path.departure_ms < ends_ms - length_ms
        or path.arrival_ms > begins_ms + length_ms
    ]
