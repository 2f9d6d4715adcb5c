"""Dates in text: ISO 8601, and the local spellings of spreadsheets."""

from dataclasses import dataclass

import polars as pl
from railcliques.transforms.core.durations import DAY_MS, UNIT_MS
from railcliques.transforms.core.messages import naming
from railcliques.transforms.core.time_grammar import CLOCK
from railcliques.transforms.readers.clock_times import number, time_of_day_ms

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

AMBIGUOUS = naming("day or month may come first; say which with {date_order:dmy|mdy}")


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
