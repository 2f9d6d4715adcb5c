"""The days on which something in a railML file holds."""

import re
from dataclasses import dataclass
from datetime import date, timedelta

from railcliques.transforms.readers.xml import EMPTY, Element, parse_date, value_of

Span = tuple[date, date]
ALWAYS = (date.min, date.max)


@dataclass(init=False)
class Period:
    """A timetable period, or an operating period in one. Without an element, it is every day."""

    span: Span
    holidays: set[date]
    """Copies of a timetable period must agree in these two."""

    def __init__(self, element: Element = EMPTY, timetable: "Period | None" = None) -> None:
        outer = timetable.span if timetable else ALWAYS
        self.span = first, last = span_of(element, outer)
        own = {_date(each.attrib["holidayDate"]) for each in element.iter("holiday")}
        self.holidays = timetable.holidays if timetable else own
        self._mask = mask = "".join(element.get("bitMask", "").split())
        if mask.strip("01") or (mask and first == date.min):
            raise ValueError("a bitMask is made of 0 and 1, and needs a startDate")
        # The mask spans the whole timetable period, even where the operating period is shorter.
        self._mask_start = first if outer[0] == date.min else outer[0]
        self.has_short_mask = last != date.max and 0 < len(mask) <= (last - self._mask_start).days
        self._weeks = [(_codes(e), span_of(e, self.span)) for e in element.iter("operatingDay")]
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
        holding = (
            next(code for days, code in codes if days is None or after(day, -days) in self.holidays)
            for codes, (first, last) in self._weeks
            if first <= day <= last
        )
        return any(code[day.weekday()] == "1" for code in holding)


def _codes(week: Element) -> list[tuple[int | None, str]]:
    """Each after its days from a holiday, and last the usual one. The first that applies wins."""
    ranked = sorted(week.iter("operatingDayDeviance"), key=lambda e: int(e.get("ranking", 1 << 30)))
    codes = [(days_of(each, "holidayOffset"), each.attrib["operatingCode"]) for each in ranked]
    for _, code in (found := [*codes, (None, week.attrib["operatingCode"])]):
        if len(code) != 7 or code.strip("01"):
            raise ValueError(f"operatingCode {code!r} is not seven times 0 or 1")
    return found


def after(day: date | None, days: int) -> date | None:
    return day and day + timedelta(days)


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


EVERY_DAY = Period()
Periods = dict[str | None, Period]
