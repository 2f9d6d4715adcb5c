"""A run is closed: beside the journeys that were asked for, it has every one that they can meet.

Such a *guest* may move if it can meet one of those or a closure. All that it could then meet in
turn, or that a fitted path could, stands in the run too, but is fixed.
"""

from collections.abc import Callable

import polars as pl
from railcliques.transforms.core import shapes
from railcliques.transforms.core.clock import Clock
from railcliques.transforms.core.durations import DAY_MS
from railcliques.transforms.core.settings import Settings
from railcliques.transforms.core.settings.model import parse_window
from railcliques.transforms.network.laying import of_train
from railcliques.transforms.timetable.days import starts_in_window

Closed = Callable[[Clock], shapes.Spans]
"""When anything is closed."""
HAS_NO_OWN_TRAIN = ~pl.col("is_own").any().over("source")
"""An export whose own trains were all set aside still has those of other days to show."""
_START, _END = pl.col("start_ms"), pl.col("end_ms")
_FIRST, _LAST = pl.col("first_ms"), pl.col("last_ms")


def asked_for(journeys: shapes.Departures, settings: Settings, clock: Clock) -> shapes.AskedFor:
    """Add `is_asked`: of the service days, and in the window if any of those is."""
    is_asked = pl.col("is_own")
    if settings.window and not settings.period:
        starts = starts_in_window(pl.col("departure_ms"), settings.window, clock).fill_null(False)
        is_asked = is_asked & (starts | ~(is_asked & starts).any())
    return journeys.with_columns(is_asked=is_asked)


def fitting_span(
    journeys: shapes.AskedFor, settings: Settings, clock: Clock
) -> tuple[int, int] | None:
    """When a fitted path may leave: in the window, or from the first day to the last departure."""
    if settings.window:
        first_ms, last_ms = map(clock.on_first_day, parse_window(settings.window))
        return first_ms, last_ms
    if not (clock.first_date and clock.last_date):
        return None
    midnight_ms = clock.instant_ms(clock.last_date, DAY_MS)
    last = (
        journeys.filter("is_asked")["departure_ms"].drop_nulls().to_numpy().max(initial=midnight_ms)
    )
    return clock.instant_ms(clock.first_date), int(last)


def within_reach(
    journeys: pl.DataFrame, span: tuple[int, int] | None, closed: shapes.Spans, reach_ms: int
) -> pl.Expr:
    """By their times alone, whether journeys could become guests, or be linked with one."""

    def near(low: pl.Expr, high: pl.Expr) -> pl.Expr:
        return ((low - reach_ms <= _LAST) & (high + reach_ms >= _FIRST)).fill_null(False)

    def near_any(is_among: pl.Expr) -> pl.Expr:
        return near(_FIRST.filter(is_among).min(), _LAST.filter(is_among).max())

    is_asked = pl.col("is_asked")
    may_move = near_any(is_asked) | _is_closed_in(journeys, closed, reach_ms)
    longest_ms = (_LAST - _FIRST).filter(is_asked).max()
    meets_path = near(pl.lit(span[0]), span[1] + longest_ms) if span else pl.lit(False)
    return is_asked | near_any(may_move) | meets_path


def with_guests(
    journeys: pl.DataFrame,
    stays: pl.DataFrame,
    links: shapes.VisitLinks,
    span: tuple[int, int] | None,
    closed: shapes.Spans,
    settings: Settings,
    margin_ms: int,
) -> pl.DataFrame:
    """Add `is_kept` and `is_fixed`."""
    reach_ms = margin_ms + settings.shift_range_ms
    tight = links.filter(pl.col("slack_ms") < settings.shift_range_ms)
    of_guests = stays.filter(~_is_among(journeys.filter("is_asked")))

    def met_by(trains: pl.DataFrame) -> pl.Expr:
        is_in = _is_among(trains)
        bound = tight.filter(is_in | _is_among(trains, "other_train"))
        partners = pl.concat([bound.select("train"), bound.select(train="other_train")])
        return (
            is_in
            | _is_among(partners)
            | _is_among(_meeting(of_guests, stays.filter(is_in), reach_ms))
        )

    is_met = met_by(journeys.filter("is_asked"))
    may_move = pl.col("is_asked") if settings.window else is_met
    may_move |= _is_closed_in(journeys, closed, reach_ms)
    is_kept = is_met | may_move
    if settings.moves_trains:
        is_kept |= met_by(journeys.filter(may_move, ~pl.col("is_asked")))
    if span:
        paths = stays.join(journeys.filter("is_asked")["train", "departure_ms"], on="train")
        after_ms = pl.col("start_ms", "end_ms") - pl.col("departure_ms")
        paths = (
            paths.with_columns(after_ms)
            .group_by("where")
            .agg(_START.min() + span[0], _END.max() + span[1])
        )
        is_kept |= _is_among(_meeting(of_guests, paths, margin_ms + settings.waits_ms))
    return journeys.with_columns(is_kept=is_kept | HAS_NO_OWN_TRAIN, is_fixed=~may_move)


def stays_of(
    points: shapes.Points, links: shapes.VisitLinks, sections: pl.DataFrame
) -> pl.DataFrame:
    """When each `train` is `where`, by a hash: at a place, on a segment, or in a section."""
    ends = ("place", "to_place")
    at_places = points.select("train", "place", start_ms="arrival_ms", end_ms="departure_ms")
    # A train is at its last place until its vehicle goes on, and at its first since it came.
    times = pl.col("^(other_)?(arrival|departure)_ms$")
    waits = links.filter("is_wait").with_columns(
        start_ms=pl.min_horizontal(times), end_ms=pl.max_horizontal(times)
    )
    waits = pl.concat([waits, waits.with_columns(train="other_train")]).select(at_places.columns)
    segments = points.select(
        "train", *ends, start_ms="arrival_ms", end_ms=of_train("departure_ms", 1)
    )
    at_halts = waits.join(sections, on="place")
    kinds = (
        (pl.concat([at_places, waits]), pl.col("place")),
        (segments, pl.struct(low=pl.min_horizontal(ends), high=pl.max_horizontal(ends))),
        (segments.join(sections, on=ends), pl.col("section")),
        (at_halts, pl.col("section")),
    )
    return pl.concat(
        rows.select("train", _START, _END, where=key.hash()).drop_nulls() for rows, key in kinds
    )


def _is_closed_in(journeys: pl.DataFrame, closed: pl.DataFrame, reach_ms: int) -> pl.Expr:
    spans = journeys.select("train", where=0, start_ms=_FIRST, end_ms=_LAST).drop_nulls()
    return _is_among(_meeting(spans, closed.with_columns(where=0), reach_ms))


def _is_among(rows: pl.DataFrame, train: str = "train") -> pl.Expr:
    return pl.col(train).is_in(rows["train"].implode())


def _meeting(spans: pl.DataFrame, others: pl.DataFrame, reach_ms: int) -> pl.DataFrame:
    """The spans that come near one of the `others` with the same `where`."""
    low, high = others["start_ms"].min(), others["end_ms"].max()
    spans = spans.filter(_END + reach_ms >= pl.lit(low), _START - reach_ms <= pl.lit(high))
    reaching = others.sort("start_ms").select(
        "where", since_ms=_START, until_ms=_END.cum_max().over("where")
    )
    return (
        spans.with_columns(since_ms=_END + reach_ms)
        .sort("since_ms")
        .join_asof(reaching, on="since_ms", by="where", check_sortedness=False)
        .filter(pl.col("until_ms") >= _START - reach_ms)
    )
