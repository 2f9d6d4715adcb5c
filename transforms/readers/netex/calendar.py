"""NeTEx's ways of naming days, as the file states them."""

from datetime import date
from typing import NamedTuple

from railcliques.transforms.readers.netex.nodes import Node
from railcliques.transforms.readers.xml import Stated

_WEEK = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
_WEEKDAYS = {name: [number] for number, name in enumerate(_WEEK)} | {
    "Everyday": [*range(7)],
    "Weekdays": [*range(5)],
    "Weekend": [5, 6],
    "none": [],
}
_NAMED_DAYS = ("OperatingPeriodRef", "UicOperatingPeriodRef", "OperatingDayRef")
_UNREAD = {
    "HolidayTypes": "AnyDay",
    "WeeksOfMonth": "EveryWeek",
    "MonthOfYear": None,
    "DayOfMonth": None,
    "DayOfYear": None,
}
"""Properties of a day that are not heeded, with the value that says nothing."""


class Period(NamedTuple):
    first: date | str | None
    """A date, or the id of an operating day."""
    last: date | str | None
    bits: str
    """One for each day from the first."""


class Condition(NamedTuple):
    period: Period
    is_available: bool
    day_types: tuple[str, ...]
    operating_days: tuple[str, ...]

    @property
    def names_days(self) -> bool:
        """Or else it only bounds them."""
        return self.is_available and bool(self.period.bits or self.day_types or self.operating_days)


Conditions = tuple[Condition | str, ...]
"""Of one element: each stated there, or named by its id."""


def period_of(node: Node) -> Period:
    if node.name == "OperatingDay":
        if (day := node.day("CalendarDate")) is None:
            raise ValueError("it has no CalendarDate; add one")
        return Period(day, day, "1")
    first = node.day("FromDate") or node.ref("FromOperatingDayRef")
    bits = "".join((node.text("ValidDayBits") or "").split())
    if bits.strip("01") or (bits and first is None):
        raise ValueError("ValidDayBits are made of 0 and 1, and need a FromDate")
    return Period(first, node.day("ToDate") or node.ref("ToOperatingDayRef"), bits)


class DayType(Stated):
    def __init__(self, node: Node) -> None:
        properties = list(node.each("properties"))
        names = [name for p in properties for name in (p.text("DaysOfWeek") or "Everyday").split()]
        if unknown := [name for name in names if name not in _WEEKDAYS]:
            raise ValueError(f"DaysOfWeek {unknown[0]!r} is unknown; write it like Monday")
        self.weekdays = {day for name in names for day in _WEEKDAYS[name]} if names else None
        self.conditions = conditions_of(node)
        self.has_unread_property = any(
            p.text(name) not in (None, any_) for p in properties for name, any_ in _UNREAD.items()
        )


class Assignment:
    """Gives `days` to a day type, or takes them away: a date, an operating day or a period."""

    def __init__(self, node: Node) -> None:
        day = node.day("Date")
        if (days := Period(day, day, "1") if day else node.ref(*_NAMED_DAYS)) is None:
            raise ValueError("it names no date, operating day or period; add one")
        self.days, self.is_available = days, node.flag("isAvailable", True)


def condition_of(node: Node) -> Condition:
    period, is_available = period_of(node), node.flag("IsAvailable", True)
    return Condition(period, is_available, node.refs("dayTypes"), node.refs("operatingDays"))


def conditions_of(node: Node) -> Conditions:
    """Those of the node itself, or their ids."""
    found = [*node.each("validityConditions"), *filter(None, [node.child("ValidBetween")])]
    return tuple(
        condition.element.get("ref") or condition_of(condition)
        for condition in found
        if condition.name.startswith(("AvailabilityCondition", "ValidBetween"))
    )
