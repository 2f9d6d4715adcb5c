"""Times as every export gives them: their spelling, their order along a trip, and their zone."""

from collections.abc import Callable
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import polars as pl
from railcliques.transforms.core.bad_rows import Rule
from railcliques.transforms.core.durations import CLOCK, DAY_MS, TIMETABLE_HOURS, UNIT_MS
from railcliques.transforms.core.errors import InputError
from railcliques.transforms.core.remarks import Remarks
from railcliques.transforms.core.settings import Settings
from railcliques.transforms.timetable.faults import find_faults

_HALF_DAY_MS = DAY_MS // 2


def clock_ms(text: pl.Series) -> pl.Series:
    """`8:05`, `-0:30`, `25:10:30.5` or `8:05 PM` in milliseconds; null for anything else."""
    parts = text.str.to_lowercase().str.extract_groups(f"^(?<minus>-)?{CLOCK}$").struct.unnest()
    sign = pl.when(pl.col("minus").is_null()).then(1).otherwise(-1)
    return parts.select(sign * time_of_day_ms()).to_series()


def timetable_ms(text: pl.Expr) -> pl.Expr:
    """What `parse_clock` gives for each row; null where it would refuse."""

    def read(texts: pl.Series) -> pl.Series:
        times = clock_ms(texts)
        return times.set(~times.is_between(0, TIMETABLE_HOURS * UNIT_MS["h"], closed="left"), None)

    return each_once(text, read, pl.Int64())


def each_once(text: pl.Expr, read: Callable[[pl.Series], pl.Series], dtype: pl.DataType) -> pl.Expr:
    """Read only the distinct texts: times and dates repeat, and patterns are slow."""

    def look_up(texts: pl.Series) -> pl.Series:
        distinct = texts.drop_nulls().unique()
        return texts.replace_strict(distinct, read(distinct), default=None, return_dtype=dtype)

    return text.map_batches(look_up, dtype)


def number(name: str) -> pl.Expr:
    """One group of a pattern as a whole number."""
    return pl.col(name).cast(pl.Int64, strict=False)


def time_of_day_ms() -> pl.Expr:
    """From the groups of `CLOCK`, as columns."""
    hour = (
        pl.when(pl.col("half").is_null())
        .then(number("hour"))
        .when(number("hour") <= 12)
        .then(number("hour") % 12 + 12 * (pl.col("half") == "p"))
    )
    seconds = pl.col("second").str.replace(",", ".").cast(pl.Float64, strict=False).fill_null(0)
    fraction_ms = (seconds * 1000 + 0.5000001).floor().cast(pl.Int64)
    return (hour * 60 + number("minute")) * UNIT_MS["m"] + fraction_ms


def past_midnight(calls: pl.DataFrame) -> pl.DataFrame:
    """Add a day wherever a trip's clock falls back by over 12 hours. `calls` are in order."""
    arrival, departure, before = _times_in_turn()
    falls_back = (arrival < before - _HALF_DAY_MS) | (departure < arrival - _HALF_DAY_MS)
    wrapping = calls.filter(falls_back)["trip"].unique()
    if wrapping.is_empty():
        return calls
    # Such a trip is read by the clock's face alone, since a later time may carry its day again.
    times = pl.col("arrival_ms", "departure_ms")
    faces = (
        calls.with_row_index("call")
        .filter(pl.col("trip").is_in(wrapping.implode()))
        .with_columns(times % DAY_MS, first_day=arrival.drop_nulls().first().over("trip") // DAY_MS)
        .with_columns(
            on_the_way=(arrival < before - _HALF_DAY_MS).fill_null(False),
            standing=(departure < arrival - _HALF_DAY_MS).fill_null(False),
        )
    )
    passed = (pl.col("on_the_way").cast(pl.Int64) + pl.col("standing")).cum_sum().over("trip")
    days = pl.col("first_day") + passed
    moved = faces.select(
        pl.col("arrival_ms") + (days - pl.col("standing")) * DAY_MS,
        pl.col("departure_ms") + days * DAY_MS,
    )
    return calls.with_columns(calls[t.name].clone().scatter(faces["call"], t) for t in moved)


def backward_times(calls: pl.DataFrame, source: str | pl.Expr, record: pl.Expr) -> pl.DataFrame:
    """The `FAULTS` of calls that are in order, `past_midnight`, and have their `row`."""
    arrival, departure, before = _times_in_turn()
    arrives, left, leaves = map(clock_text, (arrival, pl.col("left_ms"), departure))
    backwards = "time runs backwards: trip {} {} {} at {}, but {} at {}; correct one of the times"
    trip, place = (pl.format("'{}'", pl.col(name).fill_null("")) for name in ("trip", "place"))
    early = pl.format(
        backwards, trip, pl.lit("reaches"), place, arrives, pl.lit("left the call before"), left
    )
    late = pl.format(backwards, trip, pl.lit("leaves"), place, leaves, pl.lit("arrives"), arrives)
    rules = [
        Rule(arrival < pl.col("left_ms"), "arrival", arrives, early),
        Rule(departure < arrival, "departure", leaves, late),
    ]
    return find_faults(calls.with_columns(left_ms=before), rules, source, record)


def clock_text(time_ms: pl.Expr) -> pl.Expr:
    """`25:10:30`."""
    seconds = time_ms // 1000
    parts = (seconds // 3600, seconds // 60 % 60, seconds % 60)
    return pl.format("{}:{}:{}", *(part.cast(pl.String).str.zfill(2) for part in parts))


def _times_in_turn() -> tuple[pl.Expr, pl.Expr, pl.Expr]:
    """A call's arrival and departure, and the last time of its trip before it."""
    arrival = pl.coalesce("arrival_ms", "departure_ms")
    departure = pl.coalesce("departure_ms", "arrival_ms")
    timed_trip = pl.when(departure.is_not_null()).then("trip").forward_fill().shift()
    before = pl.when(timed_trip == pl.col("trip")).then(departure.forward_fill().shift())
    return arrival, departure, before


def known_zone(name: str) -> str | None:
    try:
        return ZoneInfo(name).key
    except (ValueError, ZoneInfoNotFoundError, OSError):
        return None


def stated_zone(names: list[str], export: str, key: str, settings: Settings) -> str:
    """The one known zone under this `key`, or else the user's. `export` begins the complaint."""
    if zone := (len(names) == 1 and known_zone(names[0])) or settings.time_zone:
        return zone
    raise InputError(
        f"{export} must give one known {key}, but has {names}. "
        "Correct it, or name the zone with --time-zone.",
        settings=["time_zone"],
    )


def assumed_zone(source: str, settings: Settings, remarks: Remarks) -> str:
    """For an export that states none."""
    if not settings.time_zone:
        remarks.notes.append(source + " names no zone, so it was read as UTC; see --time-zone.")
    return settings.time_zone or "UTC"
