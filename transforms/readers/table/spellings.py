"""Clock times, dates and numbers as people write them: `8h05`, `5.1.2026`, `1.234,5`."""

from dataclasses import dataclass
from typing import Literal

import polars as pl
from railcliques.transforms.core.durations import CLOCK, DAY_MS, UNIT_MS
from railcliques.transforms.readers.times import number, time_of_day_ms

_WITH_UNITS = {
    r"^((?:.*[ t])?\d\d?) ?h ?(\d\d) ?(?:m|min|'|:) ?(\d\d) ?s?$": "$1:$2:$3",
    r"^((?:.*[ t])?\d\d?) ?h ?(\d\d) ?(?:m|min)?$": "$1:$2",
    r"^((?:.*[ t])?\d\d?) ?(?:h|uhr)$": "$1:00",
    r"^((?:.*[ t])?\d\d?)[.:](\d\d) ?(?:h|hrs|uhr)$": "$1:$2",
    r"^((?:.*[ t])?\d\d?)\.(\d\d) ?([ap]\.?m\.?)$": "$1:$2 $3",
}
"""Spellings that can only be clock times, in lower case, and how each reads with colons."""

_Form = Literal["H.MM", "H.MM.SS", "HMM", "HMMSS"]
_HOUR, _SIXTY = r"(?:[0-3]?\d|4[0-7])", r"[0-5]\d"
_FITS: dict[_Form, str] = {
    "H.MM.SS": rf"^{_HOUR}\.{_SIXTY}\.{_SIXTY}$",
    "H.MM": rf"^{_HOUR}[.,]{_SIXTY}$",
    "HMMSS": rf"^{_HOUR}{_SIXTY}{_SIXTY}$",
    "HMM": rf"^{_HOUR}{_SIXTY}$",
}
_SHORTENED: dict[_Form, str] = {"H.MM": rf"^{_HOUR}(?:[.,][0-5])?$", "HMM": r"^[0-5]?\d$"}
"""What a spreadsheet makes of 8.10, 8.00 and 0015."""
_BARE = r"^\d+(?:[.,]\d+){0,2}$"
_ALSO_A_DATE = r"^(?:0?[1-9]|[12]\d|3[01])\.(?:0[1-9]|1[0-2])\."
_NEARLY_ALL = 0.9

_OFFSET = (
    r"\s*(?<zone>z|(?:utc|gmt)?(?:(?<sign>[+-])(?<zone_hour>[01]\d):?(?<zone_minute>[0-5]\d)?)?)"
)
_DATE = (
    r"(?:(?<iso_year>\d{4})[-/.](?<iso_month>\d\d?)[-/.](?<iso_day>\d\d?)"
    r"|(?<first>\d\d?)(?<mark>[-/.]) ?(?<next>\d\d?)[-/.] ?(?<year>\d{4}|\d\d)"
    r"|(?<named_day>\d\d?)\.?[- ](?<name>[a-z]{3,9})\.?[- ,]+(?<named_year>\d{4}|\d\d))"
)
_WEEKDAY_FIRST = r"^\p{L}{2,10}\.?,? +(\d+[-/.]\d|\d+\.? \p{L}|\p{L})"
_DATE_TIME = rf"^{_DATE}(?:(?:t|,?\s+){CLOCK}{_OFFSET})?$"
_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec"
_RESPELLINGS = {
    r"^(\d{4})(\d\d)(\d\d)t(\d\d)(\d\d)(\d\d)": "$1-$2-${3}t$4:$5:$6",
    r"^(\d{4})(\d\d)(\d\d)t(\d\d)(\d\d)": "$1-$2-${3}t$4:$5",
    r"^([a-z]{3,9})\.? (\d\d?),? ": "$2 $1 ",
    # After a whole date, dots and four digits can only be a clock time.
    r"^(\d+[-/.] ?\w+[-/.] ?\d+(?:t|,? +)\d\d?)\.(\d\d)\.(\d\d)$": "$1:$2:$3",
    r"^(\d+[-/.] ?\w+[-/.] ?\d+(?:t|,? +))(?:(\d\d?)\.|(\d\d))(\d\d)$": "$1$2$3:$4",
}

AMBIGUOUS_DATE = "day or month may come first; say which with --date-order dmy|mdy"

_SPACERS = "[ '\u2019]"
_MARKS = {"point": (r"\.", ","), "comma": (",", r"\.")}
_EITHER_WAY = r"^[+-]?[1-9]\d{0,2}[.,]\d{3}$"

AMBIGUOUS_NUMBER = (
    "its mark may be a decimal or a thousands mark; say which with --decimal point|comma"
)


@dataclass(frozen=True)
class BareClock:
    """How one file's times of digits and dots alone are read."""

    form: _Form | None = None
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


def _form_of(bare: pl.Series) -> _Form:
    marks = bare.str.count_matches("[.,]")
    if (marks == 2).any():
        return "H.MM.SS"
    if (marks == 1).any() and not bare.str.contains(r"^\d{3,}(\.0)?$").all():
        return "H.MM"
    has_seconds = bare.str.contains(r"^\d{5}")
    return "HMMSS" if 2 * has_seconds.sum() > len(bare) else "HMM"


def with_colons(text: pl.Series) -> pl.Series:
    """In lower case, and with the spellings `_WITH_UNITS` made usual."""
    text = text.str.to_lowercase()
    if text.str.contains("[hm]").any():
        for spelling, usual in _WITH_UNITS.items():
            text = text.str.replace(spelling, usual)
    return text


@dataclass
class DateReader:
    """Reads one file's date-times, and remembers the order of day and month that it has shown."""

    order: str | None

    def learn(self, text: pl.Series) -> None:
        if self.order is None:
            pairs = text.str.extract_groups(r"^(\d\d?)[-/] ?(\d\d?)[-/]").struct.unnest()
            day_first, month_first = pairs.select((pl.all().cast(pl.Int64) > 12).sum()).row(0)
            if day_first or month_first:
                self.order = "dmy" if day_first >= month_first else "mdy"

    def read_days(self, values: pl.Series) -> pl.DataFrame:
        """`day_ms` of a column of dates alone, null for anything else; and `is_ambiguous`."""
        # As text, since that serves `20260105` as well as Parquet's dates and timestamps.
        if isinstance(values.dtype, pl.Datetime):
            values = values.dt.replace_time_zone(None)
        text = values.cast(pl.String, strict=False).rename("text")
        distinct = text.unique()
        usual = distinct.str.replace(r"^((?:19|20)\d\d)(\d\d)(\d\d)$", "$1-$2-$3")
        usual = usual.str.replace(_WEEKDAY_FIRST, "$1")
        self.learn(usual)
        days = self.read(usual).select(
            "is_ambiguous",
            text=distinct,
            day_ms=pl.when(pl.col("wall_ms") % DAY_MS == 0).then("wall_ms"),
        )
        return text.to_frame().join(days, on="text", how="left", maintain_order="left")

    def read(self, text: pl.Series) -> pl.DataFrame:
        """`wall_ms` as written, `offset_ms` where one is given, and `is_ambiguous`."""
        text = text.str.to_lowercase()
        for spelling, usual in _RESPELLINGS.items():
            text = text.str.replace(spelling, usual)
        parts = text.str.extract_groups(_DATE_TIME).struct.unnest()

        is_dotted = pl.col("mark") == "."
        is_day_first = pl.lit(self.order == "dmy") if self.order else is_dotted
        is_ambiguous = (
            ~is_dotted & (number("first") != number("next")) & (self.order is None)
        ).fill_null(False)
        months = {name: number for number, name in enumerate(_MONTHS.split(), 1)}
        year = pl.coalesce(map(number, ("iso_year", "year", "named_year")))
        month = pl.coalesce(
            number("iso_month"),
            pl.col("name").str.head(3).replace_strict(months, default=None),
            pl.when(is_day_first).then(number("next")).otherwise(number("first")),
        )
        day = pl.coalesce(
            number("iso_day"),
            number("named_day"),
            pl.when(is_day_first).then(number("first")).otherwise(number("next")),
        )
        full_year = pl.when(year < 100).then(year + 2000).otherwise(year)
        date = pl.format("{}-{}-{}", full_year, month, day).str.to_date("%Y-%m-%d", strict=False)
        time = pl.when(pl.col("hour").is_null()).then(0).otherwise(time_of_day_ms())
        offset = (number("zone_hour") * 60 + number("zone_minute").fill_null(0)) * UNIT_MS["m"]
        offset = pl.when(pl.col("sign") == "-").then(-offset).otherwise(offset).fill_null(0)
        wall_ms = date.cast(pl.Int64) * DAY_MS + time
        return parts.select(
            wall_ms=pl.when(~is_ambiguous & (time <= DAY_MS)).then(wall_ms),
            offset_ms=pl.when(pl.col("zone") != "").then(offset),
            is_ambiguous=is_ambiguous,
        )


@dataclass
class NumberReader:
    """Reads one file's numbers, and remembers the decimal mark that the file has shown."""

    decimal: str | None
    separator: str | None

    def learn(self, text: pl.Series) -> None:
        if self.decimal is None:
            marked = text.filter(text.str.contains("[.,]"))
            point, comma = (marked.str.contains(_pattern(mark)) for mark in ("point", "comma"))
            only_point, only_comma = (point & ~comma).sum(), (comma & ~point).sum()
            if only_point or only_comma:
                self.decimal = "point" if only_point >= only_comma else "comma"

    def read(self, text: pl.Series) -> tuple[pl.Series, pl.Series]:
        """The values, null where unreadable; and which are null for being ambiguous."""
        whole = text.cast(pl.Int64, strict=False)
        if whole.null_count() == text.null_count():
            return whole, pl.repeat(False, len(text), eager=True)
        mark = self.decimal or ("comma" if self.separator == ";" else "point")
        decimal, thousands = _MARKS[mark]
        is_ambiguous = (
            text.str.contains(_EITHER_WAY) & text.str.contains(thousands) & (self.decimal is None)
        ).fill_null(False)
        plain = (
            text.str.replace_all(f"{thousands}|{_SPACERS}", "")
            .str.replace(decimal, ".")
            .cast(pl.Float64, strict=False)
        )
        is_good = text.str.contains(_pattern(mark)) & ~is_ambiguous
        return pl.select(pl.when(is_good).then(plain)).to_series(), is_ambiguous


def _pattern(mark: str) -> str:
    decimal, thousands = _MARKS[mark]
    whole = rf"\d+|[1-9]\d{{0,2}}(?:(?:{thousands}|{_SPACERS})\d{{3}})+"
    return rf"^[+-]?(?:(?:{whole})(?:{decimal}\d*)?|{decimal}\d+)(?:[eE][+-]?\d+)?$"
