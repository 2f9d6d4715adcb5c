"""Which GTFS services run on which days."""

from collections.abc import Sequence
from datetime import date

import polars as pl
from railcliques.transforms.core import schemas
from railcliques.transforms.core.bad_rows import Rule
from railcliques.transforms.core.errors import InputError
from railcliques.transforms.readers.gtfs.feed import Feed, filled, rule
from railcliques.transforms.readers.times import each_once
from railcliques.transforms.timetable.schedule import FAULTS

_WEEKLY, _DATED = "calendar.txt", "calendar_dates.txt"
_WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
ADDED, REMOVED = "1", "2"
_NO_DATE = "not a date; write it like 20260105"
_DAY, _KEY = pl.col("service_date"), ["service_id", "service_date"]


class Calendar:
    def __init__(self, feed: Feed) -> None:
        if _WEEKLY not in feed and _DATED not in feed:
            raise InputError(f"{feed.path}: the feed has no {_WEEKLY} or {_DATED}. Add one.")
        ends, is_reversed = ("start_date", "end_date"), _date("end_date") < _date("start_date")
        rules = [_is_one_of(weekday, "0", "1") for weekday in _WEEKDAYS] + [*map(_is_date, ends)]
        rules.append(rule(is_reversed, "end_date", "before the start; correct it"))
        self.weekly, weekly_faults = _sound_rows(feed, _WEEKLY, [*_WEEKDAYS, *ends], ends, rules)
        rules = [_is_date("date"), _is_one_of("exception_type", ADDED, REMOVED)]
        columns = ["date", "exception_type"]
        self.exceptions, faults = _sound_rows(feed, _DATED, columns, ["date"], rules)
        self.faults = pl.concat([weekly_faults, faults])
        """By service, with the `start_date` and `end_date` between which each casts doubt."""

    @property
    def services(self) -> pl.Series:
        named = [self.weekly["service_id"], self.exceptions["service_id"], self.faults["trip"]]
        return pl.concat(named).drop_nulls().unique()

    def on(self, days: list[date]) -> pl.DataFrame:
        """`service_id` and `service_date`. A service in doubt may run."""
        each_day = pl.DataFrame({"service_date": days})
        regular = self.weekly.join(each_day, how="cross").filter(
            _DAY.is_between("start_date", "end_date"),
            pl.concat_str(_WEEKDAYS).str.slice(_DAY.dt.weekday().cast(pl.Int64) - 1, 1) == "1",
        )
        near = self.exceptions.rename({"date": "service_date"}).filter(_DAY.is_in(days))
        kept = regular.join(near.filter(exception_type=REMOVED), on=_KEY, how="anti")
        doubted = self.faults_on(days).rename({"trip": "service_id"}).drop_nulls("service_id")
        added = near.filter(exception_type=ADDED)
        return pl.concat(rows.select(_KEY) for rows in (kept, added, doubted)).unique()

    def faults_on(self, days: list[date]) -> pl.DataFrame:
        """By service and day, or by none where they concern other days alone."""
        each_day = self.faults.with_columns(service_date=pl.lit(days, pl.List(pl.Date)))
        in_doubt = _DAY.is_between("start_date", "end_date")
        faults = each_day.explode("service_date").with_columns(pl.when(in_doubt).then("trip"))
        return schemas.conform(faults, FAULTS)

    def range_of(self, services: pl.Series) -> tuple[date, date] | None:
        is_used = pl.col("service_id").is_in(services.implode())
        weekly = self.weekly.filter(is_used)
        added = self.exceptions.filter(is_used, exception_type=ADDED)
        days = pl.concat([weekly["start_date"], weekly["end_date"], added["date"]]).sort()
        return (days[0], days[-1]) if len(days) else None


def read_validity(feed: Feed) -> tuple[date, date] | None:
    ends = ("feed_start_date", "feed_end_date")
    rows = feed.read("feed_info.txt", [], ends, may_lack=True)
    are_bad = {end: pl.col(end).is_not_null() & _date(end).is_null() for end in ends}
    feed.check("feed_info.txt", rows, None, *(rule(are_bad[end], end, _NO_DATE) for end in ends))
    sound = rows.filter(pl.col("fault").is_null())
    first, last = sound.select(_date(ends[0]).min(), _date(ends[1]).max()).row(0)
    return (first or date.min, last or date.max) if first or last else None


def _sound_rows(
    feed: Feed, file: str, columns: list[str], dates: Sequence[str], rules: list[Rule]
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The rows without a fault, and the faults with the days that they may concern."""
    rows = feed.read(file, ["service_id", *columns], may_lack=True)
    faults = feed.find(file, rows, "service_id", filled("service_id"), *rules)
    spans = rows.join(faults, on="row", how="semi").select(
        "row",
        start_date=_date(dates[0]).fill_null(date.min),
        end_date=_date(dates[-1]).fill_null(date.max),
    )
    sound = rows.join(faults, on="row", how="anti").drop("record", "fault")
    return sound.with_columns(map(_date, dates)), faults.join(spans, on="row")


def _date(column: str) -> pl.Expr:
    def read(texts: pl.Series) -> pl.Series:
        digits = texts.str.extract(r"^([1-9]\d{7}|[1-9]\d{3}-\d\d-\d\d)$")
        return digits.str.replace_all("-", "").str.to_date("%Y%m%d", strict=False)

    return each_once(pl.col(column), read, pl.Date())


def _is_one_of(column: str, *allowed: str) -> Rule:
    is_allowed = pl.col(column).fill_null("").is_in(allowed)
    return rule(~is_allowed, column, f"write {' or '.join(allowed)}")


def _is_date(column: str) -> Rule:
    return rule(_date(column).is_null(), column, _NO_DATE)
