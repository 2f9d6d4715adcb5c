"""The value of a NeTEx element that holds only text, by how its name ends."""

import re
import unicodedata
from collections.abc import Callable
from contextlib import suppress
from datetime import date, datetime
from functools import lru_cache
from typing import NamedTuple

import polars as pl
from railcliques.transforms.core.durations import DAY_MS, parse_iso_duration
from railcliques.transforms.readers.xml import parse_date, parse_time
from railcliques.transforms.timetable.schedule import real_track

_WEEK = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
_WEEKDAYS = {name: [number] for number, name in enumerate(_WEEK)} | {
    "Everyday": [*range(7)],
    "Weekdays": [*range(5)],
    "Weekend": [5, 6],
    "none": [],
}
TRUE_UNLESS_STATED = ("ForAlighting", "ForBoarding", "IsAvailable", "isAvailable")


class Time(NamedTuple):
    ms: int
    """Since the start of the operating day, on the clock as it is written."""
    utc_offset_ms: int | None = None

    def later(self, by_ms: int) -> "Time":
        return Time(self.ms + by_ms, self.utc_offset_ms) if by_ms else self


def on_day(time: Time | None, day_offset: int | None) -> Time | None:
    return time.later(day_offset * DAY_MS) if time and day_offset else time


@lru_cache(4096)
def track_in(code: str | None) -> str | None:
    """None for a placeholder."""
    return code if pl.select(real_track(pl.lit(code, pl.String))).item() else None


def _truth(text: str) -> bool:
    if text not in ("true", "1", "false", "0"):
        raise ValueError("neither true nor false")
    return text in ("true", "1")


def _small_number(text: str) -> int:
    if not re.fullmatch(r"[+-]?[0-9]{1,2}", text):
        raise ValueError("not a small whole number")
    return int(text)


def _length_ms(text: str) -> int:
    if (length_ms := parse_iso_duration(text)) > 30 * DAY_MS:
        raise ValueError("longer than a month")
    return length_ms


def _time_or_none(text: str) -> Time | None:
    with suppress(ValueError):
        return Time(*parse_time(text))
    return None


def _moment(text: str) -> date:
    """A `datetime` where the text has a time of day."""
    day = parse_date(text)
    try:
        return datetime.fromisoformat(text) if "T" in text else day
    except ValueError:  # such as 24:00:00
        return day


def _weekdays(text: str) -> frozenset[int]:
    if unknown := [name for name in text.split() if name not in _WEEKDAYS]:
        cause = "unknown" if unknown == [text] else f"wrong, as {unknown[0]!r} is unknown"
        raise ValueError(f"{cause}; write it like Monday")
    return frozenset(day for name in text.split() for day in _WEEKDAYS[name])


def _numbers(shape: str) -> Callable[[str], tuple[int, ...] | None]:
    """XML writes Christmas as --12-25, December as --12, and the 25th as ---25."""
    pattern = re.compile(shape + r"(?:Z|[+-]\d\d:\d\d)?")
    return lambda text: (match := pattern.fullmatch(text)) and tuple(map(int, match.groups()))


_BY_ENDING: dict[tuple[str, ...], Callable[[str], object]] = {
    (*TRUE_UNLESS_STATED, "StaySeated", "ChangeWithinVehicle", "Guaranteed"): _truth,
    ("DayOffset", "VisitNumber"): _small_number,
    ("RunTime", "WaitTime", "WaitingTime", "TransferTime", "Interval"): _length_ms,
    ("EarliestTime",): _time_or_none,
    ("Time",): lambda text: Time(*parse_time(text)),
    ("FromDate", "ToDate"): _moment,
    ("Date",): parse_date,
    ("DaysOfWeek",): _weekdays,
    ("DayOfYear",): _numbers(r"-*(\d\d?)-(\d\d?)"),
    ("MonthOfYear", "DayOfMonth"): _numbers(r"-*(\d\d?)(?:--)?"),
    ("ValidDayBits",): lambda text: "".join(text.split()),
    ("",): lambda text: unicodedata.normalize("NFC", text),
}


def parser_of(name: str) -> Callable[[str], object]:
    """It raises ValueError for a text that is a fault, and gives None for one to pass over."""
    return next(parse for endings, parse in _BY_ENDING.items() if name.endswith(endings))
