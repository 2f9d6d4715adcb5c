"""Spans of time in which a resource may not be used."""

import polars as pl
from railcliques.transforms.cliques.overlaps import into_period
from railcliques.transforms.cliques.rule import meets
from railcliques.transforms.core import shapes
from railcliques.transforms.core.clock import Clock
from railcliques.transforms.core.durations import DAY_MS
from railcliques.transforms.core.errors import InputError
from railcliques.transforms.core.settings import Touching

_TIMES = pl.col("start_ms", "end_ms")
_DAYS_AROUND = 400


def on_run_clock(closures: shapes.Closures, own: Clock, run: Clock, source: str) -> shapes.Closures:
    """Closures without dates lie on the run's first day."""
    if own.origin == run.origin:
        return closures
    if run.first_date is None:
        raise InputError(
            f"{source}: the closures have dates, but the timetable has none. "
            "Write them as clock times, such as 8:05."
        )
    day = run.first_date
    if closures.select(pl.any_horizontal(_TIMES.abs() > _DAYS_AROUND * DAY_MS).any()).item():
        raise InputError(
            f"{source}: closures without dates count from midnight on {day}, and these lie more "
            "than a year from it. Write them as date-times, such as 2026-01-05T08:05."
        )
    times = {*closures["start_ms"], *closures["end_ms"]}
    return closures.with_columns(_TIMES.replace_strict({t: run.instant_ms(day, t) for t in times}))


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
