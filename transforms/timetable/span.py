"""Which journeys stand in a period, or in a window."""

import polars as pl
from railcliques.transforms.core import shapes
from railcliques.transforms.core.clock import Clock
from railcliques.transforms.core.settings import Settings
from railcliques.transforms.core.settings.candidates import parse_window

OUTSIDE_WINDOW = "trains that start outside the window"


def one_period(
    journeys: shapes.PlacedJourneys, visits: shapes.Visits, clock: Clock, settings: Settings
) -> shapes.KeptJourneys:
    """Add `is_kept`, `is_present` (kept, and in the window) and `pattern`.

    Journeys of one `pattern` are the same run in different periods.
    """
    journeys = journeys.join(_patterns(visits, settings.period_ms), on="train", how="left")
    is_first_of_its_days = pl.struct("name", "pattern", "is_own").is_first_distinct()
    is_kept = is_present = pl.col("is_own") & is_first_of_its_days
    if settings.window:
        is_present &= starts_in_window(pl.col("departure_ms"), settings.window, clock)
    return journeys.sort("service_date", "train").with_columns(
        is_kept=is_kept, is_present=is_present.fill_null(False), is_fixed=False
    )


def _patterns(visits: pl.DataFrame, period_ms: int | None) -> pl.DataFrame:
    times = pl.col("arrival_ms", "departure_ms")
    zero_ms = pl.col("departure_ms").min()
    calls = pl.concat_str("place", "track", times - zero_ms, separator="\0", ignore_nulls=True)
    return visits.group_by("train").agg(
        pattern=pl.concat_str(zero_ms % period_ms, calls.str.join("\0"), separator="\0")
    )


def starts_in_window(start_ms: pl.Expr, window: str, clock: Clock) -> pl.Expr:
    """The window lies on the first day, and excludes its end."""
    first_ms, stop_ms = map(clock.on_first_day, parse_window(window))
    return start_ms.is_between(first_ms, stop_ms, closed="left")
