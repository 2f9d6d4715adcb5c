"""Which journeys stand in the model."""

from collections.abc import Callable

import polars as pl
from railcliques.transforms.core import shapes
from railcliques.transforms.core.clock import Clock
from railcliques.transforms.core.settings import Settings
from railcliques.transforms.core.settings.candidates import parse_window
from railcliques.transforms.timetable.days import reaches_span


def mark_journeys(
    journeys: shapes.PlacedJourneys,
    visits: shapes.Visits,
    links: shapes.VisitLinks,
    clock: Clock,
    settings: Settings,
    margin_ms: int,
    meeting_own: Callable[[shapes.PlacedJourneys], pl.Series],
) -> shapes.KeptJourneys:
    """Add `is_kept`, `is_present` (kept, and in the window) and, with a period, `pattern`.

    Journeys of one `pattern` are the same run in different periods. `meeting_own` picks, of those
    that are kept for their times alone, the ones that can meet a journey of the service days.
    """
    if period_ms := settings.period_ms:
        journeys = journeys.join(_patterns(visits, period_ms), on="train", how="left")
        is_first_of_its_days = pl.struct("name", "pattern", "is_own").is_first_distinct()
        journeys = journeys.sort("service_date", "train").with_columns(
            is_kept=pl.col("is_own") & is_first_of_its_days
        )
    elif clock.first_date:
        in_span = reaches_span(settings, clock, margin_ms).fill_null(False)
        journeys = _with_waits(journeys, links).with_columns(is_kept=in_span)
        can_meet = pl.col("train").is_in(meeting_own(journeys).implode())
        is_bound = _binds_own_journey(journeys, links, settings)
        # An export whose own trains were all set aside still has something to show.
        are_all_left = pl.col("is_kept") & ~pl.col("is_own").any().over("source")
        is_kept = pl.col("is_own") | can_meet | is_bound | are_all_left
        journeys = journeys.with_columns(is_kept=is_kept)
    else:
        journeys = journeys.with_columns(is_kept=True)
    is_present = pl.col("is_kept")
    if settings.window:
        is_present &= starts_in_window(pl.col("departure_ms"), settings.window, clock)
    return journeys.with_columns(is_present=is_present.fill_null(False))


def _with_waits(journeys: pl.DataFrame, links: pl.DataFrame) -> pl.DataFrame:
    """A journey reaches as far as its vehicle waits before and after it."""
    waits = links.filter("is_wait")
    reach = pl.concat(
        [
            waits.select("train", reach_ms="other_departure_ms"),
            waits.select(train="other_train", reach_ms="arrival_ms"),
        ]
    )
    extremes = reach.group_by("train").agg(
        earliest_ms=pl.col("reach_ms").min(), latest_ms=pl.col("reach_ms").max()
    )
    return journeys.join(extremes, on="train", how="left").with_columns(
        first_ms=pl.min_horizontal("first_ms", "earliest_ms"),
        last_ms=pl.max_horizontal("last_ms", "latest_ms"),
    )


def _binds_own_journey(journeys: pl.DataFrame, links: pl.DataFrame, settings: Settings) -> pl.Expr:
    """Whether a journey has a link with one of the service days that shifts could break."""
    own = journeys.filter("is_own")["train"].implode()
    tight = links.filter(
        pl.col("slack_ms") < settings.shift_range_ms,
        pl.any_horizontal(pl.col("train", "other_train").is_in(own)),
    )
    return pl.col("train").is_in(pl.concat([tight["train"], tight["other_train"]]).implode())


def _patterns(visits: pl.DataFrame, period_ms: int) -> pl.DataFrame:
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
