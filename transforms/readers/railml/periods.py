"""The days on which something in a railML file holds."""

import re
from dataclasses import dataclass
from datetime import date, timedelta

from railcliques.transforms.readers.xml import EMPTY, Element, parse_date, value_of

Span = tuple[date, date]
ALWAYS = (date.min, date.max)


@dataclass(init=False)
class TimetablePeriod:
    span: Span
    holidays: set[date]

    def __init__(self, element: Element = EMPTY) -> None:
        self.span = span_of(element)
        self.holidays = {_date(each.attrib["holidayDate"]) for each in element.iter("holiday")}


class _Week:
    def __init__(self, operating_day: Element, span: Span) -> None:
        self._code, self._span = _code(operating_day), span_of(operating_day, span)
        deviances = operating_day.iter("operatingDayDeviance")
        ranked = sorted(deviances, key=lambda deviance: int(deviance.get("ranking", 1 << 30)))
        self._deviances = [(days_of(each, "holidayOffset"), _code(each)) for each in ranked]
        """Days from a holiday, and the code that holds then; the first that applies wins."""

    def runs_on(self, day: date, holidays: set[date]) -> bool:
        codes = (code for days, code in self._deviances if day - timedelta(days) in holidays)
        first, last = self._span
        return first <= day <= last and next(codes, self._code)[day.weekday()] == "1"


class OperatingPeriod:
    """Without an element, it holds on every day."""

    def __init__(self, element: Element = EMPTY, timetable: TimetablePeriod | None = None) -> None:
        self._timetable = timetable = timetable or TimetablePeriod()
        self.span = first, last = span_of(element, timetable.span)
        self._mask = mask = "".join(element.get("bitMask", "").split())
        if mask.strip("01") or (mask and first == date.min):
            raise ValueError("a bitMask is made of 0 and 1, and needs a startDate")
        # The mask spans the whole timetable period, even where the operating period is shorter.
        self._mask_start = first if timetable.span[0] == date.min else timetable.span[0]
        self.has_short_mask = last != date.max and 0 < len(mask) <= (last - self._mask_start).days
        self._weeks = [_Week(day, self.span) for day in element.iter("operatingDay")]
        self._specials = [
            (span_of(special, self.span), special.get("type") == "include")
            for special in element.iter("specialService")
        ]
        self.day_offset = days_of(element, "dayOffset")

    def holds(self, day: date | None, span: Span = ALWAYS) -> bool:
        """Whether it has this day within the span. Without dates, all hold."""
        if day is None or not span[0] <= day <= span[1]:
            return day is None
        if self._mask:
            position = (day - self._mask_start).days
            return position >= 0 and self._mask[position : position + 1] == "1"
        for (first, last), is_included in self._specials:
            if first <= day <= last:
                return is_included
        if not self._weeks:
            only_special_days = any(is_included for _, is_included in self._specials)
            return self.span[0] <= day <= self.span[1] and not only_special_days
        return any(week.runs_on(day, self._timetable.holidays) for week in self._weeks)


def _code(element: Element) -> str:
    code = element.attrib["operatingCode"]
    if len(code) != 7 or code.strip("01"):
        raise ValueError(f"operatingCode {code!r} is not seven times 0 or 1")
    return code


def days_of(element: Element, attribute: str) -> int:
    text = element.get(attribute, "0").strip()
    if not re.fullmatch(r"[+-]?[0-9]{1,3}", text) or abs(int(text)) > 366:
        raise ValueError(f"{attribute} {text!r} is not a number of days within a year")
    return int(text)


def span_of(element: Element, default: Span = ALWAYS) -> Span:
    single = element.get("singleDate")
    first, last = element.get("startDate") or single, element.get("endDate") or single
    return _date(first) if first else default[0], _date(last) if last else default[1]


def _date(text: str) -> date:
    return value_of("the date", text, parse_date)


EVERY_DAY = OperatingPeriod()
Periods = dict[str | None, OperatingPeriod]
