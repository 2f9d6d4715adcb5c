"""Which GTFS services run on which days."""

from dataclasses import dataclass
from datetime import date

import polars as pl

from railcliques.transforms.errors import InputError
from railcliques.transforms.readers.bad_rows import Rule
from railcliques.transforms.readers.gtfs.feed import Feed, rule

_WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_ADDED, _REMOVED = "1", "2"


@dataclass(frozen=True)
class Calendar:
    weekly: pl.DataFrame
    exceptions: pl.DataFrame

    @property
    def services(self) -> pl.Series:
        return pl.concat([self.weekly["service_id"], self.exceptions["service_id"]]).unique()

    def on(self, days: list[date]) -> pl.DataFrame:
        """`service_id` and `service_date`."""
        day, key = pl.col("service_date"), ["service_id", "service_date"]
        regular = self.weekly.join(pl.DataFrame({"service_date": days}), how="cross").filter(
            day.is_between("start_date", "end_date"),
            pl.concat_str(_WEEKDAYS).str.slice(day.dt.weekday().cast(pl.Int64) - 1, 1) == "1",
        )
        near = self.exceptions.rename({"date": "service_date"}).filter(day.is_in(days))
        kept = regular.join(near.filter(exception_type=_REMOVED), on=key, how="anti")
        return pl.concat(
            [kept.select(key), near.filter(exception_type=_ADDED).select(key)]
        ).unique()

    def range_of(self, services: pl.Series) -> tuple[date, date] | None:
        is_used = pl.col("service_id").is_in(services.implode())
        weekly = self.weekly.filter(is_used)
        added = self.exceptions.filter(is_used, exception_type=_ADDED)
        days = pl.concat([weekly["start_date"], weekly["end_date"], added["date"]]).sort()
        return (days[0], days[-1]) if len(days) else None


def read_calendar(feed: Feed) -> Calendar:
    if "calendar.txt" not in feed and "calendar_dates.txt" not in feed:
        raise InputError(
            f"{feed.path}: the feed has no calendar.txt or calendar_dates.txt. Add one."
        )
    ends = ("start_date", "end_date")
    weekly = feed.read("calendar.txt", ["service_id", *_WEEKDAYS, *ends], may_lack=True)
    flags = (rule(~pl.col(day).is_in(["0", "1"]), day, "write 0 or 1") for day in _WEEKDAYS)
    feed.refuse("calendar.txt", weekly, *flags, *map(_is_date, ends))
    exceptions = feed.read(
        "calendar_dates.txt", ["service_id", "date", "exception_type"], may_lack=True
    )
    kind = rule(
        ~pl.col("exception_type").is_in([_ADDED, _REMOVED]), "exception_type", "write 1 or 2"
    )
    feed.refuse("calendar_dates.txt", exceptions, _is_date("date"), kind)
    return Calendar(weekly.with_columns(map(_date, ends)), exceptions.with_columns(_date("date")))


def _date(column: str) -> pl.Expr:
    digits = pl.col(column).str.extract(r"^(\d{8}|\d{4}-\d\d-\d\d)$").str.replace_all("-", "")
    return digits.str.to_date("%Y%m%d", strict=False)


def _is_date(column: str) -> Rule:
    return rule(_date(column).is_null(), column, "not a date; write it like 20260105")
