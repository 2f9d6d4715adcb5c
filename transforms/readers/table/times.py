"""A column of times, of any type or spelling, as whole milliseconds."""

import re
from contextlib import suppress
from dataclasses import dataclass, field

import polars as pl
from railcliques.transforms.core import durations, schemas
from railcliques.transforms.core.durations import DAY_MS, MAX_TIME_MS, UNIT_MS
from railcliques.transforms.core.frames import constant, dictionary_of, frame_of
from railcliques.transforms.core.schemas import schema_of
from railcliques.transforms.core.settings import Settings
from railcliques.transforms.readers.table import spellings
from railcliques.transforms.readers.times import clock_ms

NUMBER, CLOCK, LOCAL, ZONED = range(4)
"""Kinds of time. The last two have dates."""

_TIMES = schema_of(ms=pl.Int64, kind=pl.Int8, why=pl.String)
_UNREADABLE = "not a time; write a number, a clock time like 8:05:30, or 2026-01-05T08:05:30"
_OUT_OF_RANGE = "too large for a time; check --time-unit"
_UNLIKE = "not a clock time like the others; correct it, or see --time-style"
_REPEATED = (
    "clocks go back that night and show this time twice; add its UTC offset, or say "
    "which is meant with --repeated-hour first|second"
)
_SKIPPED = "clocks go forward that night and skip this time; correct it, or check --time-zone"


@dataclass
class TimeReader:
    settings: Settings
    numbers: spellings.NumberReader
    dates: spellings.DateReader
    bare: spellings.BareClock = field(default_factory=spellings.BareClock)

    def read(self, values: pl.Series, unit: str) -> pl.DataFrame:
        """`ms` and `kind`; where `ms` is null, `why` says what is wrong."""
        if self.bare.form and (values.dtype == pl.String or values.dtype.is_numeric()):
            times = self._from_text(self.bare.with_colons(values.cast(pl.String)), unit)
            times = times.with_columns(pl.col("why").cast(pl.String).replace(_UNREADABLE, _UNLIKE))
        elif values.dtype == pl.String:
            times = self._from_text(values, unit)
        elif values.dtype.is_numeric():
            times = _from_numbers(values, unit)
        else:
            times = self._from_temporal(values)
        return schemas.conform(times, _TIMES)

    def read_lengths(self, values: pl.Series, unit: str) -> pl.DataFrame:
        """As `read`, of lengths of time: numbers, `0:05`, `5m` or `PT5M`."""
        times = TimeReader(Settings(), self.numbers, spellings.DateReader(None)).read(values, unit)
        times = times.with_columns(ms=pl.when(pl.col("kind") < LOCAL).then("ms"))
        if values.dtype != pl.String:
            return times
        with_unit = values.filter(values.str.contains("[a-zA-Z]$")).unique()
        lengths = {text: _length_ms(text) for text in with_unit}
        spelt = values.replace_strict(lengths, default=None, return_dtype=pl.Int64)
        kind = pl.when(spelt.is_null()).then("kind").otherwise(pl.lit(CLOCK, pl.Int8))
        return times.with_columns(ms=pl.coalesce(spelt, "ms"), kind=kind)

    def _from_text(self, text: pl.Series, unit: str) -> pl.DataFrame:
        if (clocks := self._from_clocks(text)) is not None:
            return clocks
        number, is_ambiguous = self.numbers.read(text)
        as_numbers = _from_numbers(number, unit)
        if number.null_count() == text.null_count():
            return as_numbers
        # Times repeat, and patterns are slow.
        distinct = text.filter(number.is_null()).drop_nulls().unique().rename("text")
        usual = spellings.with_colons(distinct)
        dated = self.dates.read(usual)
        local = self.from_wall(dated["wall_ms"])
        has_offset, clock = dated["offset_ms"].is_not_null(), self._on_day(clock_ms(usual))
        spelt = pl.select(
            text=distinct,
            spelt_ms=pl.coalesce(clock, dated["wall_ms"] - dated["offset_ms"], local["ms"]),
            spelt_kind=pl.when(clock.is_not_null())
            .then(CLOCK)
            .when(has_offset)
            .then(ZONED)
            .otherwise(local["kind"]),
            spelt_why=pl.when(dated["is_ambiguous"])
            .then(pl.lit(spellings.AMBIGUOUS_DATE))
            .otherwise(local["why"]),
        )
        return (
            as_numbers.with_columns(text=text, is_ambiguous=is_ambiguous)
            .join(spelt, on="text", how="left", maintain_order="left")
            .select(
                ms=pl.coalesce("ms", "spelt_ms"),
                kind=pl.coalesce("spelt_kind", "kind"),
                why=pl.when("is_ambiguous")
                .then(pl.lit(spellings.AMBIGUOUS_NUMBER))
                .otherwise(pl.coalesce("spelt_why", "why")),
            )
        )

    def _from_clocks(self, text: pl.Series) -> pl.DataFrame | None:
        """None unless all are plain clock times, which need not be tried as numbers and dates."""
        if text.is_empty() or text.has_nulls() or not re.fullmatch(durations.CLOCK, text[0]):
            return None
        distinct, position = dictionary_of(text)
        ms = self._on_day(clock_ms(distinct))
        return None if ms.has_nulls() else _all_read(ms[position], CLOCK)

    def _from_temporal(self, values: pl.Series) -> pl.DataFrame:
        dtype = values.dtype
        if not dtype.is_temporal():
            return _from_numbers(pl.repeat(None, len(values), dtype=pl.Int64, eager=True), "ms")
        ticks = values.to_physical().cast(pl.Int64)
        if dtype == pl.Date:
            ms = ticks * DAY_MS
        else:
            per_ms = {"ns": 1_000_000, "us": 1_000, "ms": 1}[getattr(dtype, "time_unit", "ns")]
            ms = (ticks + per_ms // 2) // per_ms
        times = _from_numbers(ms, "ms")
        if dtype == pl.Time:
            return times.with_columns(ms=self._on_day(times["ms"]), kind=CLOCK)
        if dtype == pl.Duration:
            return times.with_columns(kind=CLOCK)
        if getattr(dtype, "time_zone", None):
            return times.with_columns(kind=ZONED)
        return self.from_wall(times["ms"])

    def from_wall(self, wall_ms: pl.Series) -> pl.DataFrame:
        """As `read`, of what local clocks show."""
        zone = self.settings.time_zone
        if zone is None:
            return wall_ms.to_frame("ms").with_columns(kind=LOCAL, why=pl.lit(_UNREADABLE))
        wall = wall_ms.cast(pl.Datetime("ms"))
        first, second = (
            wall.dt.replace_time_zone(zone, ambiguous=which, non_existent="null").dt.epoch("ms")
            for which in ("earliest", "latest")
        )
        chosen = {"first": first, "second": second}.get(self.settings.repeated_hour or "")
        return pl.select(
            ms=pl.when(first == second).then(first) if chosen is None else chosen,
            kind=ZONED,
            why=pl.when(wall_ms.is_null())
            .then(pl.lit(_UNREADABLE))
            .when(first.is_null())
            .then(pl.lit(_SKIPPED))
            .otherwise(pl.lit(_REPEATED)),
        )

    def _on_day(self, time_ms: pl.Series) -> pl.Series:
        if self.settings.day_starts is None:
            return time_ms
        first_ms = clock_ms(pl.Series([self.settings.day_starts])).item()
        return time_ms + time_ms.is_between(0, first_ms, closed="left").cast(pl.Int64) * DAY_MS


def _length_ms(text: str) -> int | None:
    with suppress(ValueError):
        if text.startswith("P"):
            return durations.parse_iso_duration(text)
        return durations.to_ms(durations.parse_duration(text))
    return None


def _all_read(ms: pl.Series, kind: int) -> pl.DataFrame:
    no_reason = constant(None, pl.String, len(ms))
    return frame_of(ms=ms, kind=constant(kind, pl.Int8, len(ms)), why=no_reason)


def _from_numbers(values: pl.Series, unit: str) -> pl.DataFrame:
    value, scale = pl.col("value"), UNIT_MS[unit]
    if values.dtype.is_integer():
        whole = value.cast(pl.Int64, strict=False)
        ms, fits = whole * scale, whole.is_between(-MAX_TIME_MS // scale, MAX_TIME_MS // scale)
    else:
        exact = value.cast(pl.Float64) * scale
        ms, fits = (exact + 0.5).floor().cast(pl.Int64, strict=False), exact.abs() <= MAX_TIME_MS
    read = values.to_frame("value").select(pl.when(fits).then(ms)).to_series()
    times = _all_read(read, NUMBER)
    if not read.has_nulls():
        return times
    is_number = values.cast(pl.Float64).is_not_nan()
    why = pl.when(is_number).then(pl.lit(_OUT_OF_RANGE)).otherwise(pl.lit(_UNREADABLE))
    return times.with_columns(why=why)
