"""Place a schedule's trips on their service days, and choose those of a period or a window."""

from dataclasses import replace
from datetime import date
from typing import NamedTuple

import polars as pl
from railcliques.transforms.core import schemas, shapes
from railcliques.transforms.core.bad_rows import describe
from railcliques.transforms.core.clock import Clock
from railcliques.transforms.core.durations import DAY_MS, UNIT_MS
from railcliques.transforms.core.errors import InputError, first_few
from railcliques.transforms.core.frames import sorted_by, with_rows_changed
from railcliques.transforms.core.settings import Settings
from railcliques.transforms.core.settings.model import parse_window
from railcliques.transforms.core.train_names import train_name
from railcliques.transforms.timetable.batching import begins, of_trips
from railcliques.transforms.timetable.faults import judge, spoiling
from railcliques.transforms.timetable.schedule import (
    JOURNEYS,
    TRIP_CALLS,
    Schedule,
    service_days,
)

_TIMES = pl.col("arrival_ms", "departure_ms")
_DOUBT_MS = UNIT_MS["h"]
OUTSIDE_WINDOW = "trains that start outside the window"


class Placed(NamedTuple):
    journeys: shapes.PlacedJourneys
    """Those of the service days (`is_own`), and of the days around them."""
    clock: Clock
    rejected: shapes.Rejected


def place_on_days(schedule: Schedule, settings: Settings, margin_ms: int) -> Placed:
    schemas.check(schedule.journeys, JOURNEYS)
    clock = Clock("epoch", schedule.time_zone, settings.date) if schedule.time_zone else Clock()
    trips = pl.concat(map(_ends_of_trips, schedule.calls))
    journeys = (
        schedule.journeys.join(trips, on="trip", how="left")
        .with_columns(
            train=train_name(
                pl.col("name"), pl.when(schedule.dates_its_names).then("service_date")
            ),
            zero_ms=_day_start_ms(schedule) + pl.col("offset_ms"),
        )
        .with_columns(pl.col("first_ms", "last_ms", "departure_ms") + pl.col("zero_ms"))
    )
    journeys = journeys.with_columns(
        is_own=True, source=pl.lit(schedule.source), lines_are_tracks=schedule.lines_are_tracks
    )
    if last_days := [span[1] for span in (schedule.service_range, schedule.validity) if span]:
        schedule.remarks.calendar_ends[schedule.source] = min(last_days)
    if clock.first_date:
        days = service_days(settings)
        clock = replace(clock, last_date=days[-1])
        is_own = pl.col("service_date").is_between(days[0], days[-1])
        journeys = journeys.with_columns(is_own=is_own)
        _check_days(journeys.filter("is_own"), schedule, settings, clock)
        _check_validity(schedule, settings)
    rejected = _rejected(journeys, schedule, settings, clock, margin_ms)
    spoilt = spoiling(schedule.faults, journeys)["train"].implode()
    return Placed(journeys.filter(~pl.col("train").is_in(spoilt)), clock, rejected)


def reaches_span(settings: Settings, clock: Clock, margin_ms: int) -> pl.Expr:
    """Whether a journey, from `first_ms` to `last_ms`, is an own journey or can meet one."""
    days, is_own = service_days(settings), pl.col("is_own")
    margin_ms += settings.shift_range_ms
    # The span lasts as long as its own journeys do, or their last conflicts would be missed.
    low = pl.min_horizontal(
        clock.instant_ms(days[0]), pl.col("first_ms").filter(is_own).min() - margin_ms
    )
    high = pl.max_horizontal(
        clock.instant_ms(days[-1], DAY_MS) - 1, pl.col("last_ms").filter(is_own).max() + margin_ms
    )
    return is_own | ((pl.col("last_ms") >= low) & (pl.col("first_ms") <= high))


def refuse_twins(journeys: shapes.PlacedJourneys, source: str) -> None:
    if (twice := journeys.filter(pl.col("train").is_duplicated())).height:
        first = twice.filter(train=twice["train"][0])
        raise InputError(
            f"{source}: the trips {first_few(map(repr, first['trip'].sort()))} each have a run "
            f"named {first['train'][0]!r}. Rename one of them."
        )


def _ends_of_trips(calls: pl.DataFrame) -> pl.DataFrame:
    schemas.check(calls, TRIP_CALLS)
    return calls.group_by("trip").agg(
        first_ms=pl.min_horizontal(_TIMES).min(),
        last_ms=pl.max_horizontal(_TIMES).max(),
        departure_ms=pl.coalesce("departure_ms", "arrival_ms").first(),
    )


def calls_of(journeys: shapes.PlacedJourneys, schedule: Schedule) -> shapes.Calls:
    """In order of train."""
    order = ["train", "zero_ms", "trip"]
    journeys = journeys.select(*order, "service_date").sort(order)
    journeys = journeys.with_columns(journey=begins(*order).cum_sum())
    dated = schedule.dated_tracks.join(journeys.unique("journey"), on=["trip", "service_date"])
    dated = dated.drop(*order, "service_date")

    def placed(batch: pl.DataFrame) -> pl.DataFrame:
        calls = _fill_times(of_trips(batch, journeys["trip"])).join(journeys, on="trip")
        return calls.with_columns(_TIMES + pl.col("zero_ms")).select("journey", *schemas.CALLS)

    key = ["journey", "sequence"]
    calls = sorted_by(pl.concat(map(placed, schedule.calls)), *key)
    if len(dated):
        changes = calls[key].with_row_index("row").join(dated, on=key).drop(key)
        calls = with_rows_changed(calls, changes, "row")
    return schemas.conform(calls, schemas.CALLS)


def _rejected(
    journeys: pl.DataFrame, schedule: Schedule, settings: Settings, clock: Clock, margin_ms: int
) -> pl.DataFrame:
    if schedule.faults.is_empty():
        return schemas.REJECTED.to_frame()
    if clock.first_date and not settings.period:
        # The time that cannot be read may be the one with which a neighbour reaches into the span.
        doubt_ms = pl.col("trip").is_in(schedule.faults["trip"].implode()) * _DOUBT_MS
        doubt_ms = pl.when("is_own").then(0).otherwise(doubt_ms)
        widened = journeys.with_columns(pl.col("first_ms") - doubt_ms, pl.col("last_ms") + doubt_ms)
        needed = widened.filter(reaches_span(settings, clock, margin_ms))
    else:
        needed = journeys.filter("is_own")
    return judge(schedule.faults, needed, schedule.source, settings.max_rejected, schedule.remarks)


def _check_validity(schedule: Schedule, settings: Settings) -> None:
    first, last = schedule.validity or (date.min, date.max)
    if outside := [day for day in service_days(settings) if not first <= day <= last]:
        fact = f"{schedule.source} {_valid(schedule)}, so trains may be missing on {outside[0]}."
        if not settings.ignore_validity:
            fact += " Supply another export, or pass --ignore-validity if it is whole."
        schedule.remarks.warn("outside_validity", fact)


def _valid(schedule: Schedule) -> str:
    first, last = schedule.validity or (date.min, date.max)
    span = f"from {first} " * (first != date.min) + f"to {last} " * (last != date.max)
    return f"says that it is valid {span}only" if span else ""


def _day_start_ms(schedule: Schedule) -> pl.Expr:
    midnight = pl.col("service_date").cast(pl.Int64) * DAY_MS
    by_offset = midnight.fill_null(0) - pl.col("utc_offset_ms")
    if schedule.time_zone is None:
        return by_offset.fill_null(0)
    zone = schedule.time_zone

    def start_if_read_at(time_ms: pl.Expr) -> pl.Expr:
        wall = (midnight + time_ms).cast(pl.Datetime("ms"))
        local = wall.dt.replace_time_zone(zone, ambiguous="earliest", non_existent="null")
        return local.dt.epoch("ms") - time_ms

    if schedule.day_starts == "12 hours before noon":
        return start_if_read_at(pl.lit(DAY_MS // 2))
    # A time that the clocks skip counts as if they had not changed yet.
    first = pl.coalesce("departure_ms", "first_ms", 0) + pl.col("offset_ms")
    return pl.coalesce(by_offset, *map(start_if_read_at, (first, first - 2 * UNIT_MS["h"])))


def _check_days(own: pl.DataFrame, schedule: Schedule, settings: Settings, clock: Clock) -> None:
    days = service_days(settings)
    if idle := sorted(set(days) - set(own["service_date"].unique())):
        first, last = schedule.service_range or (days[0], days[-1])
        outside = [day for day in idle if not first <= day <= last]
        if own.is_empty() or outside:
            # A fault may be the reason, such as a calendar whose row cannot be read.
            faults = schedule.faults.unique(["file", "row"], maintain_order=True)
            suspects = "\nIt has " + describe(faults, len(faults)) if len(faults) else ""
            covered = f"The export covers {first} to {last}. " if schedule.service_range else ""
            covered += f"It {_valid(schedule)}. " if _valid(schedule) else ""
            if left_out := [f"{n:,} {what}" for what, n in schedule.remarks.left_out.items() if n]:
                covered += f"Left out: {'; '.join(left_out)}. "
            raise InputError(
                f"{schedule.source}: no train runs on {(outside or idle)[0]}. {covered}"
                "Choose other days with --date, or supply a newer export." + suspects,
                settings=["date"],
            )
        schedule.remarks.warn(
            "idle_day", f"{schedule.source}: no train runs on {', '.join(map(str, idle))}."
        )

    first_ms, last_ms = clock.instant_ms(days[0]), clock.instant_ms(days[-1], DAY_MS)
    if schedule.day_starts == "by the first call's clock" and (last_ms - first_ms) % DAY_MS:
        schedule.remarks.warn(
            "clocks_change",
            f"The clocks change on these days. A run of {schedule.source} whose times state no UTC "
            "offset keeps that of its first departure, and the earlier one in a repeated hour. "
            "Check the conflicts of that night.",
        )


def _fill_times(calls: pl.DataFrame) -> pl.DataFrame:
    """One time stands for both; a call with neither lies between its timed neighbours, if any."""
    calls = calls.with_columns(
        arrival_ms=pl.coalesce("arrival_ms", "departure_ms"),
        departure_ms=pl.coalesce("departure_ms", "arrival_ms"),
    ).with_columns(is_interpolated=pl.col("arrival_ms").is_null())
    return interpolate(calls, "trip")


def interpolate(calls: shapes.Timings, key: str) -> shapes.Timings:
    """Fill in the null times among the calls in a row with one `key`, by `progress`."""
    if not calls["arrival_ms"].has_nulls():
        return calls
    known = pl.when(pl.col("arrival_ms").is_not_null()).then("progress")
    left, right = pl.col("departure_ms").forward_fill(), pl.col("arrival_ms").backward_fill()
    share = (pl.col("progress") - known.forward_fill()) / (
        known.backward_fill() - known.forward_fill()
    )
    between = (left + (right - left) * share.fill_nan(0)).round().cast(pl.Int64)
    timed_journey = pl.when(pl.col("arrival_ms").is_not_null()).then(begins(key).cum_sum())
    is_inside_a_journey = timed_journey.forward_fill() == timed_journey.backward_fill()
    filling = calls.lazy().select(pl.when(is_inside_a_journey).then(between))  # shares the fills
    return calls.with_columns(_TIMES.fill_null(filling.collect(engine="in-memory").to_series()))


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
    zero_ms = pl.col("departure_ms").min()
    calls = pl.concat_str("place", "track", _TIMES - zero_ms, separator="\0", ignore_nulls=True)
    return visits.group_by("train").agg(
        pattern=pl.concat_str(zero_ms % period_ms, calls.str.join("\0"), separator="\0")
    )


def starts_in_window(start_ms: pl.Expr, window: str, clock: Clock) -> pl.Expr:
    """The window lies on the first day, and excludes its end."""
    first_ms, stop_ms = map(clock.on_first_day, parse_window(window))
    return start_ms.is_between(first_ms, stop_ms, closed="left")
