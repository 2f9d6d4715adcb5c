"""railML 2 operating periods."""

import re
from dataclasses import dataclass, field
from datetime import date, timedelta

from railcliques.transforms.readers.xml import Element, parse_date, value_of

Span = tuple[date, date]
ALWAYS = (date.min, date.max)


@dataclass(frozen=True)
class TimetablePeriod:
    span: Span = ALWAYS
    holidays: frozenset[date] = frozenset()

    @classmethod
    def of(cls, element: Element) -> "TimetablePeriod":
        days = (_date(holiday.attrib["holidayDate"]) for holiday in element.iter("holiday"))
        return cls(span_of(element, ALWAYS), frozenset(days))


class _Week:
    def __init__(self, operating_day: Element, span: Span) -> None:
        self._code, self._span = _code(operating_day), span_of(operating_day, span)
        deviances = operating_day.iter("operatingDayDeviance")
        ranked = sorted(deviances, key=lambda deviance: int(deviance.get("ranking", 1 << 30)))
        self._deviances = [(days_of(each, "holidayOffset"), _code(each)) for each in ranked]
        """Days from a holiday, and the code that holds then; the first that applies wins."""

    def runs_on(self, day: date, holidays: frozenset[date]) -> bool:
        codes = (code for days, code in self._deviances if day - timedelta(days) in holidays)
        first, last = self._span
        return first <= day <= last and next(codes, self._code)[day.weekday()] == "1"


@dataclass(frozen=True)
class OperatingPeriod:
    timetable: TimetablePeriod = TimetablePeriod()
    span: Span = ALWAYS
    bit_mask: str = ""
    weeks: list[_Week] = field(default_factory=list)
    specials: list[tuple[Span, bool]] = field(default_factory=list)
    day_offset: int = 0

    @classmethod
    def of(cls, element: Element, timetable: TimetablePeriod) -> "OperatingPeriod":
        span, mask = span_of(element, timetable.span), "".join(element.get("bitMask", "").split())
        if mask.strip("01") or (mask and span[0] == date.min):
            raise ValueError("a bitMask is made of 0 and 1, and needs a startDate")
        weeks = [_Week(day, span) for day in element.iter("operatingDay")]
        specials = [
            (span_of(special, span), special.get("type") == "include")
            for special in element.iter("specialService")
        ]
        return cls(timetable, span, mask, weeks, specials, days_of(element, "dayOffset"))

    @property
    def has_short_mask(self) -> bool:
        last = self.span[1]
        return last != date.max and 0 < len(self.bit_mask) <= (last - self._mask_start).days

    @property
    def _mask_start(self) -> date:
        """The mask spans the whole timetable period, even where the operating period is shorter."""
        return self.span[0] if self.timetable.span[0] == date.min else self.timetable.span[0]

    def runs_on(self, day: date) -> bool:
        if self.bit_mask:
            position = (day - self._mask_start).days
            return position >= 0 and self.bit_mask[position : position + 1] == "1"
        for (first, last), is_included in self.specials:
            if first <= day <= last:
                return is_included
        if not self.weeks:
            only_special_days = any(is_included for _, is_included in self.specials)
            return self.span[0] <= day <= self.span[1] and not only_special_days
        return any(week.runs_on(day, self.timetable.holidays) for week in self.weeks)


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


def span_of(element: Element, default: Span) -> Span:
    single = element.get("singleDate")
    first, last = element.get("startDate") or single, element.get("endDate") or single
    return _date(first) if first else default[0], _date(last) if last else default[1]


def _date(text: str) -> date:
    return value_of("the day", text, parse_date)
