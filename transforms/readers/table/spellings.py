"""Numbers and times, of any type or as people write them: `1.234,5`, `8h05`, `5.1.2026`."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import polars as pl
from railcliques.transforms.core import durations
from railcliques.transforms.core.durations import DAY_MS, MAX_TIME_MS, UNIT_MS
from railcliques.transforms.core.frames import constant, dictionary_of, frame_of
from railcliques.transforms.core.settings import Settings
from railcliques.transforms.readers.times import clock_ms, number, time_of_day_ms

NUMBER, CLOCK, LOCAL, ZONED = range(4)
"""Kinds of time. The last two have dates."""

_SPACERS = "[ '\u2019]"
_MARKS = {"point": (r"\.", ","), "comma": (",", r"\.")}
_NUMBERS = {
    name: rf"^[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:(?:{thousands}|{_SPACERS})\d{{3}})+)"
    rf"(?:{decimal}\d*)?|{decimal}\d+)(?:[eE][+-]?\d+)?$"
    for name, (decimal, thousands) in _MARKS.items()
}

_WITH_COLONS = {
    r"^((?:.*[ t])?\d\d?) ?h ?(\d\d) ?(?:m|min|'|:) ?(\d\d) ?s?$": "$1:$2:$3",
    r"^((?:.*[ t])?\d\d?) ?h ?(\d\d) ?(?:m|min)?$": "$1:$2",
    r"^((?:.*[ t])?\d\d?) ?(?:h|uhr)$": "$1:00",
    r"^((?:.*[ t])?\d\d?)[.:](\d\d) ?(?:h|hrs|uhr)$": "$1:$2",
    r"^((?:.*[ t])?\d\d?)\.(\d\d) ?([ap]\.?m\.?)$": "$1:$2 $3",
    r"^(\d{8}t\d\d)(\d\d)(\d\d)": "$1:$2:$3",
    r"^(\d{8}t\d\d)(\d\d)": "$1:$2",
    # After a whole date, dots and four digits can only be a clock time.
    r"^(\d+[-/.] ?\w+[-/.] ?\d+(?:t|,? +)\d\d?)\.(\d\d)\.(\d\d)$": "$1:$2:$3",
    r"^(\d+[-/.] ?\w+[-/.] ?\d+(?:t|,? +))(?:(\d\d?)\.|(\d\d))(\d\d)$": "$1$2$3:$4",
}
"""Spellings that can only be clock times, in lower case, and how each reads with colons."""
_DATE = (
    r"\d{4}[-/.]\d\d?[-/.]\d\d?|(?:19|20)\d{6}|"
    r"(?:\d\d?[-/.] ?\d\d?[-/.] ?|\d\d?\.?[- ][a-z]{3,9}\.?[- ,]+|[a-z]{3,9}\.? \d\d?,? )"
    r"(?:\d{4}|\d\d)"
)
_OFFSET = (
    r"\s*(?<zone>z|(?:utc|gmt)?(?:(?<sign>[+-])(?<zone_hour>[01]\d):?(?<zone_minute>[0-5]\d)?)?)"
)
_DATE_TIME = rf"^(?<date>{_DATE})(?:(?:t|,?\s+){durations.CLOCK}{_OFFSET})?$"
_WEEKDAY_FIRST = r"^\p{L}{2,10}\.?,? +(\d+[-/.]\d|\d+\.? \p{L}|\p{L})"
_ORDERS = {
    "dmy": r"(?:^| )(?:1[3-9]|[23]\d)[-/] ?\d\d?[-/]",
    "mdy": r"(?:^| )\d\d?[-/] ?(?:1[3-9]|[23]\d)[-/]",
}

_HOUR, _SIXTY = r"(?:[0-3]?\d|4[0-7])", r"[0-5]\d"
_FITS = {
    "H.MM.SS": rf"^{_HOUR}\.{_SIXTY}\.{_SIXTY}$",
    "H.MM": rf"^{_HOUR}[.,]{_SIXTY}$",
    "HMMSS": rf"^{_HOUR}{_SIXTY}{_SIXTY}$",
    "HMM": rf"^{_HOUR}{_SIXTY}$",
}
_SHORTENED = {"H.MM": rf"^{_HOUR}(?:[.,][0-5])?$", "HMM": r"^[0-5]?\d$"}
"""What a spreadsheet makes of 8.10, 8.00 and 0015."""
_BARE = r"^\d+(?:[.,]\d+){0,2}$"
_ALSO_A_DATE = r"^(?:0?[1-9]|[12]\d|3[01])\.(?:0[1-9]|1[0-2])\."
_NEARLY_ALL = 0.9

_AMBIGUOUS_DATE = "day or month may come first; say which with --date-order dmy|mdy"
_AMBIGUOUS_NUMBER = (
    "its mark may be a decimal or a thousands mark; say which with --decimal point|comma"
)
_UNREADABLE = "not a time; write a number, a clock time like 8:05:30, or 2026-01-05T08:05:30"
_OUT_OF_RANGE = "too large for a time; check --time-unit"
_UNLIKE = "not a clock time like the others; correct it, or see --time-style"
_REPEATED = (
    "clocks go back that night and show this time twice; add its UTC offset, or say "
    "which is meant with --repeated-hour first|second"
)
_SKIPPED = "clocks go forward that night and skip this time; correct it, or check --time-zone"


class BareClock(NamedTuple):
    """How one file's times of digits and dots alone are read."""

    form: str | None = None
    """None where they are numbers."""
    example: str = ""
    is_doubtful: bool = False
    """They are read as numbers, but would make clock times as well."""

    @classmethod
    def shown_by(cls, times: pl.Series, style: str | None) -> "BareClock":
        """Seconds are seldom padded, so an hour with a leading zero shows a clock."""
        bare = times.filter(times.str.contains(_BARE))
        if style == "number" or bare.is_empty():
            return cls()
        form = _form_of(bare)
        fitting = bare.filter(bare.str.contains(_FITS[form]))
        shortened = bare.str.contains(_SHORTENED.get(form, "^$")).sum() * bool(len(fitting))
        share = (len(fitting) + min(shortened, 2 * len(fitting))) / len(bare)
        example = (fitting if len(fitting) else bare)[0]
        if form == "H.MM.SS":
            is_shown = not fitting.str.contains(_ALSO_A_DATE).all()
        else:
            is_among_clocks = form == "H.MM" and times.str.contains(r"^\d+[:h]").any()
            in_full = fitting.filter(fitting.str.len_chars() == len(form) + 1)
            # Padded seconds begin with 00 as well, but they do not stand beside a late evening.
            is_padded = in_full.str.contains("^0[1-9]").any() or (
                in_full.str.starts_with("00").any() and in_full.str.starts_with("2").any()
            )
            is_shown = is_among_clocks or is_padded
        if style == "clock" or (is_shown and share >= _NEARLY_ALL):
            return cls(form, example)
        is_mostly_whole = form == "H.MM" or 2 * len(fitting) > len(bare)
        return cls(None, example, share > 0.5 if is_shown else share == 1 and is_mostly_whole)

    def with_colons(self, text: pl.Series) -> pl.Series:
        """A bare value that makes no clock time becomes one that no reader takes."""
        value = pl.col("text")
        if self.form in ("HMM", "HMMSS"):
            digits = value.str.strip_suffix(".0").str.zfill(len(self.form) + 1)
            clock = digits.str.replace(r"^(\d\d)(\d\d)$", "$1:$2")
            clock = clock.str.replace(r"^(\d\d)(\d\d)(\d\d)$", "$1:$2:$3")
        else:  # a spreadsheet shortens 8.10 to 8.1, and 8.00 to 8
            padded = value.str.replace(r"^(\d+[.,]\d)$", "${1}0").str.replace(r"^\d\d?$", "$0.00")
            clock = padded.str.replace_all("[.,]", ":")
        spoilt = pl.when(clock.str.contains(":")).then(clock).otherwise(value + "?")
        spelt = pl.when(value.str.contains(_BARE)).then(spoilt).otherwise(value)
        return text.to_frame("text").select(spelt).to_series()


def _form_of(bare: pl.Series) -> str:
    marks = bare.str.count_matches("[.,]")
    if (marks == 2).any():
        return "H.MM.SS"
    if (marks == 1).any() and not bare.str.contains(r"^\d{3,}(\.0)?$").all():
        return "H.MM"
    has_seconds = bare.str.contains(r"^\d{5}")
    return "HMMSS" if 2 * has_seconds.sum() > len(bare) else "HMM"


@dataclass
class Spelling:
    """How one file writes its values: as the settings say, or else as its rows have shown.

    Each reading is a frame in which `why` says what is wrong with a value that is null.
    """

    settings: Settings
    separator: str | None
    decimal: str | None
    date_order: str | None
    bare: BareClock = field(default_factory=BareClock)
    date_columns: tuple[str, ...] = ()
    """Those that belong to the times."""

    def learn(self, text: pl.Series) -> None:
        if len(marked := text.filter(text.str.contains("[-/.,]")).unique()):
            self.decimal = self.decimal or _shown(marked, _NUMBERS)
            self.date_order = self.date_order or _shown(marked, _ORDERS)

    def numbers(self, text: pl.Series) -> pl.DataFrame:
        """The `value`. Only an ambiguous one has a `why`."""
        mark = self.decimal or ("comma" if self.separator == ";" else "point")
        (decimal, thousands), written = _MARKS[mark], pl.col("text")
        is_ambiguous = written.str.contains(rf"^[+-]?[1-9]\d{{0,2}}{thousands}\d{{3}}$")
        is_ambiguous &= self.decimal is None
        plain = written.str.replace_all(f"{thousands}|{_SPACERS}", "").str.replace(decimal, ".")
        is_good = written.str.contains(_NUMBERS[mark]) & ~is_ambiguous
        return text.to_frame("text").select(
            value=pl.when(is_good).then(plain.cast(pl.Float64, strict=False)),
            why=pl.when(is_ambiguous).then(pl.lit(_AMBIGUOUS_NUMBER)),
        )

    def times(self, values: pl.Series, unit: str) -> pl.DataFrame:
        """`ms`, and its `kind`."""
        if self.bare.form and (values.dtype == pl.String or values.dtype.is_numeric()):
            values = self.bare.with_colons(values.cast(pl.String))
        values = as_whole_numbers(values)
        if values.dtype.is_numeric():
            return _from_numbers(values, unit)
        if values.dtype.is_temporal():
            return self._from_temporal(values)
        return _each_once(values, lambda text: self._from_text(text, unit))

    def lengths(self, values: pl.Series, unit: str) -> pl.DataFrame:
        """The `ms` and `kind` of lengths of time: numbers, `0:05`, `5m` or `PT5M`."""
        times = replace(self, settings=Settings(), bare=BareClock()).times(values, unit)
        times = times.with_columns(ms=pl.when(pl.col("kind") < LOCAL).then("ms"))
        if values.dtype != pl.String:
            return times
        with_unit = values.filter(values.str.contains("[a-zA-Z]$")).unique()
        lengths = {text: _length_ms(text) for text in with_unit}
        spelt = values.replace_strict(lengths, default=None, return_dtype=pl.Int64)
        return times.with_columns(ms=pl.coalesce(spelt, "ms"))

    def days(self, values: pl.Series) -> pl.DataFrame:
        """The `ms` of dates alone. An ambiguous one has none, but `is_date`."""
        # As text, since that serves `20260105` as well as Parquet's dates and timestamps.
        if isinstance(values.dtype, pl.Datetime):
            values = values.dt.replace_time_zone(None)
        text = values.cast(pl.String, strict=False).str.to_lowercase()
        dated = _each_once(text, lambda each: self._dated(each.str.replace(_WEEKDAY_FIRST, "$1")))
        ms = pl.when(pl.col("wall_ms") % DAY_MS == 0).then("wall_ms")
        why = pl.when(ms.is_null()).then(pl.lit("not a date; write it like 2026-01-05"))
        is_date = ms.is_not_null() | pl.col("why").is_not_null()
        return dated.select(ms=ms, why=pl.coalesce("why", why), is_date=is_date)

    def from_wall(self, wall_ms: pl.Series) -> pl.DataFrame:
        """As `times`, of what local clocks show. A null has no `why`."""
        if (zone := self.settings.time_zone) is None:
            return _times(wall_ms, LOCAL)
        wall = wall_ms.cast(pl.Datetime("ms"))
        first, second = (
            wall.dt.replace_time_zone(zone, ambiguous=which, non_existent="null").dt.epoch("ms")
            for which in ("earliest", "latest")
        )
        chosen = {"first": first, "second": second}.get(self.settings.repeated_hour or "")
        times = _times(first.set(first != second, None) if chosen is None else chosen, ZONED)
        why = pl.when(first.is_null()).then(pl.lit(_SKIPPED)).otherwise(pl.lit(_REPEATED))
        return times.with_columns(why=pl.when(wall.is_not_null() & times["ms"].is_null()).then(why))

    def _from_text(self, text: pl.Series, unit: str) -> pl.DataFrame:
        clocks = _times(self._on_day(clock_ms(text)), CLOCK)
        if not clocks["ms"].has_nulls():
            return clocks
        numbers, usual = self.numbers(text), pl.col("text").str.to_lowercase()
        for spelling, with_colons in _WITH_COLONS.items():
            usual = usual.str.replace(spelling, with_colons)
        others = text.set(numbers["value"].is_not_null(), None).to_frame("text")
        spelt = others.select(usual).to_series()
        dated = self._dated(spelt)
        readings = (
            _from_numbers(numbers["value"], unit),
            _times(self._on_day(clock_ms(spelt)), CLOCK),
            _times(dated["wall_ms"] - dated["offset_ms"], ZONED),
            local := self.from_wall(dated["wall_ms"]),
        )
        ms, kind = (pl.coalesce(each[name] for each in readings) for name in ("ms", "kind"))
        too_large = pl.when(numbers["value"].is_not_null()).then(pl.lit(_OUT_OF_RANGE))
        unread = pl.lit(_UNLIKE if self.bare.form else _UNREADABLE)
        why = pl.coalesce(numbers["why"], too_large, dated["why"], local["why"], unread)
        return pl.select(ms=ms, kind=kind, why=pl.when(ms.is_null()).then(why))

    def _dated(self, text: pl.Series) -> pl.DataFrame:
        """`wall_ms` as written, and `offset_ms` where given. Only an ambiguous one has a `why`."""
        parts = text.str.extract_groups(_DATE_TIME).struct.unnest()
        words = pl.col("date").str.replace("([a-z]{3})[a-z]+", "$1").str.replace_all(r"\W+", "-")
        parts = parts.with_columns(words=words.str.replace(r"^(\w{1,3}-\w+-)(\d\d)$", "${1}20$2"))
        day_first, month_first, *others = (
            pl.col("words").str.to_date(shape, strict=False).cast(pl.Int64) * DAY_MS
            for shape in ("%d-%m-%Y", "%m-%d-%Y", "%Y-%m-%d", "%Y%m%d", "%d-%b-%Y", "%b-%d-%Y")
        )
        is_open = ~pl.col("date").str.contains(r"^\d+\.") & (self.date_order is None)
        is_ambiguous = (is_open & (day_first != month_first)).fill_null(False)
        in_order = month_first if self.date_order == "mdy" else day_first
        day = pl.coalesce(in_order, pl.when(is_open).then(month_first), *others)
        time = pl.when(pl.col("hour").is_null()).then(0).otherwise(time_of_day_ms())
        offset = (number("zone_hour") * 60 + number("zone_minute").fill_null(0)) * UNIT_MS["m"]
        offset = pl.when(pl.col("sign") == "-").then(-offset).otherwise(offset).fill_null(0)
        return parts.select(
            wall_ms=pl.when(~is_ambiguous & (time <= DAY_MS)).then(day + time),
            offset_ms=pl.when(pl.col("zone") != "").then(offset),
            why=pl.when(is_ambiguous).then(pl.lit(_AMBIGUOUS_DATE)),
        )

    def _from_temporal(self, values: pl.Series) -> pl.DataFrame:
        dtype, ticks = values.dtype, values.to_physical().cast(pl.Int64)
        per_ms = {"ns": 1_000_000, "us": 1_000, "ms": 1}[getattr(dtype, "time_unit", "ns")]
        ms = ticks * DAY_MS if dtype == pl.Date else (ticks + per_ms // 2) // per_ms
        read = _from_numbers(ms, "ms")
        if dtype in (pl.Time, pl.Duration):
            times = _times(self._on_day(read["ms"]) if dtype == pl.Time else read["ms"], CLOCK)
        elif getattr(dtype, "time_zone", None):
            times = _times(read["ms"], ZONED)
        else:
            times = self.from_wall(read["ms"])
        return times.with_columns(pl.coalesce("why", read["why"]))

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


def as_whole_numbers(values: pl.Series) -> pl.Series:
    """Text that is nothing else, which is by far the quickest to read. All else is kept."""
    if values.dtype != pl.String:
        return values
    whole = values.cast(pl.Int64, strict=False)
    return whole if whole.null_count() == values.null_count() else values


def _each_once(values: pl.Series, read: Callable[[pl.Series], pl.DataFrame]) -> pl.DataFrame:
    """Times and dates repeat, and patterns are slow."""
    distinct, position = dictionary_of(values.cast(pl.String).fill_null("").rechunk())
    return read(distinct)[position]


def _shown(text: pl.Series, patterns: dict[str, str]) -> str | None:
    """Of two spellings the one that more values fit, or None if no value tells them apart."""
    one, other = map(text.str.contains, patterns.values())
    return None if one.equals(other) else [*patterns][other.sum() > one.sum()]


def _times(ms: pl.Series, kind: int) -> pl.DataFrame:
    kinds, why = constant(kind, pl.Int8, len(ms)), constant(None, pl.String, len(ms))
    return frame_of(ms=ms, kind=kinds.set(ms.is_null(), None) if ms.has_nulls() else kinds, why=why)


def _from_numbers(values: pl.Series, unit: str) -> pl.DataFrame:
    value, scale = pl.col("value"), UNIT_MS[unit]
    if values.dtype.is_integer():
        whole = value.cast(pl.Int64, strict=False)
        ms, fits = whole * scale, whole.is_between(-MAX_TIME_MS // scale, MAX_TIME_MS // scale)
    else:
        exact = value.cast(pl.Float64) * scale
        ms, fits = (exact + 0.5).floor().cast(pl.Int64, strict=False), exact.abs() <= MAX_TIME_MS
    times = _times(values.to_frame("value").select(pl.when(fits).then(ms)).to_series(), NUMBER)
    if not times["ms"].has_nulls():
        return times
    is_number = values.cast(pl.Float64).is_not_nan()
    why = pl.when(is_number).then(pl.lit(_OUT_OF_RANGE)).otherwise(pl.lit(_UNREADABLE))
    return times.with_columns(why=pl.when(pl.col("ms").is_null()).then(why))
