"""Columns of clock times, by the grammar of `time_grammar`."""

import polars as pl
from railcliques.transforms.core.durations import UNIT_MS
from railcliques.transforms.core.time_grammar import CLOCK, TIMETABLE_HOURS


def clock_ms(text: pl.Series) -> pl.Series:
    """`8:05`, `-0:30`, `25:10:30.5` or `8:05 PM` in milliseconds; null for anything else."""
    parts = text.str.to_lowercase().str.extract_groups(f"^(?<minus>-)?{CLOCK}$").struct.unnest()
    sign = pl.when(pl.col("minus").is_null()).then(1).otherwise(-1)
    return parts.select(sign * time_of_day_ms()).to_series()


def timetable_ms(text: pl.Expr) -> pl.Expr:
    """What `parse_clock` gives for each row; null where it would refuse."""

    def read(texts: pl.Series) -> pl.Series:
        distinct = texts.drop_nulls().unique()  # times repeat, and patterns are slow
        times = clock_ms(distinct)
        fits = times.is_between(0, TIMETABLE_HOURS * UNIT_MS["h"], closed="left")
        spellings, values = distinct.filter(fits), times.filter(fits)
        return texts.replace_strict(spellings, values, default=None, return_dtype=pl.Int64)

    return text.map_batches(read, pl.Int64)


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
