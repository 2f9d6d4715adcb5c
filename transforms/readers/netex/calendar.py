"""NeTEx's ways of naming days, as the file states them."""

import re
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
_WITHOUT_DATES = {
    "HolidayTypes": "AnyDay",
    "Seasons": "Perennially",
    "Tides": "AllTides",
    "DayEvent": "anyDay",
}
"""Properties whose dates no file gives, with the value that says nothing."""
CONDITIONS = ("AvailabilityCondition", "SimpleAvailabilityCondition", "ValidBetween", "ValidDuring")
CONDITION_REFS = ("AvailabilityConditionRef", "ValidityConditionRef")
VALIDITY = ("validityConditions", "ValidBetween")
"""Where any element may state its conditions."""


class Period(NamedTuple):
    first: date | str | None
    """A date, maybe with a time, or the id of an operating day."""
    last: date | str | None
    bits: str
    """One for each day from the first."""


class Condition(NamedTuple):
    period: Period
    is_available: bool
    day_types: tuple[str, ...] = ()
    operating_days: tuple[str, ...] = ()
    weekdays: frozenset[int] | None = None

    @property
    def names_days(self) -> bool:
        """Or else it only bounds them."""
        named = self.period.bits or self.day_types or self.operating_days or self.weekdays
        return self.is_available and bool(named)


class LooseReference(str):
    """To a condition of any kind, which need not be one of days."""


Conditions = tuple[Condition | str, ...]
"""Of one element: each stated there, or named by its id."""
NEVER = Condition(Period(None, None, ""), is_available=False)


def period_of(node: Node) -> Period:
    if node.name == "OperatingDay":
        if (day := node.day("CalendarDate")) is None:
            raise ValueError("it has no CalendarDate; add one")
        return Period(day, day, "1")
    first = node.moment("FromDate") or node.ref("FromOperatingDayRef")
    bits = "".join((node.text("ValidDayBits") or "").split())
    if bits.strip("01") or (bits and first is None):
        raise ValueError("ValidDayBits are made of 0 and 1, and need a FromDate")
    return Period(first, node.moment("ToDate") or node.ref("ToOperatingDayRef"), bits)


class Property(Stated):
    """A day has it if it fits all that is stated."""

    def __init__(self, node: Node) -> None:
        self.weekdays = _weekdays(node)
        weeks = (node.text("WeeksOfMonth") or "").split()
        self.weeks = None if "EveryWeek" in weeks else set(weeks)
        # XML writes Christmas as --12-25, December as --12, and the 25th as ---25.
        month, day = _numbers(node, "DayOfYear") or (None, None)
        self.month = month or next(iter(_numbers(node, "MonthOfYear")), None)
        self.day = day or next(iter(_numbers(node, "DayOfMonth")), None)
        stated = {name: node.text(name) for name in _WITHOUT_DATES}
        self.unheeded = {n for n, text in stated.items() if text not in (None, _WITHOUT_DATES[n])}

    def fits(self, day: date) -> bool:
        return (
            (self.weekdays is None or day.weekday() in self.weekdays)
            and (not self.weeks or str((day.day + 6) // 7) in self.weeks)
            and self.month in (None, day.month)
            and self.day in (None, day.day)
        )


class DayType(Stated):
    def __init__(self, node: Node) -> None:
        self.properties = [*map(Property, node.each("properties"))]
        """Alternatives."""
        self.conditions = conditions_of(node)

    def fits(self, day: date) -> bool:
        return not self.properties or any(each.fits(day) for each in self.properties)


class Assignment:
    """Gives `days` to a day type, or takes them away: a date, an operating day or a period."""

    def __init__(self, node: Node) -> None:
        day = node.day("Date")
        if (days := Period(day, day, "1") if day else node.ref(*_NAMED_DAYS)) is None:
            raise ValueError("it names no date, operating day or period; add one")
        self.days, self.is_available = days, node.flag("isAvailable", True)
        order = node.element.get("order", "")
        self.order = int(order) if order.isdecimal() else 0
        self.validity: tuple[Conditions, ...] = ()
        """Its own, and that of each frame around it."""


def condition_of(node: Node) -> Condition | str:
    if reference := node.element.get("ref"):
        return LooseReference(reference) if node.name == "ValidityConditionRef" else reference
    period, is_available = period_of(node), node.flag("IsAvailable", True)
    days = node.refs("dayTypes"), node.refs("operatingDays")
    return Condition(period, is_available, *days, _weekdays(node))


def conditions_of(node: Node) -> Conditions:
    """Those of the node itself, or their ids. One that is withdrawn never holds."""
    stated = stated_conditions(node)
    return (*stated, NEVER) if node.is_withdrawn else stated


def stated_conditions(node: Node) -> Conditions:
    if not node.has_any(*VALIDITY):
        return ()
    found = [*node.each("validityConditions"), *node.all("ValidBetween")]
    known = [each for each in found if each.name in CONDITIONS or each.name in CONDITION_REFS]
    node.unused.update(each.name for each in found if each not in known)
    return tuple(map(condition_of, known))


def validity_of(node: Node) -> Conditions:
    """As `conditions_of`, for an element that serves without them: bad ones stay unused."""
    try:
        return conditions_of(node)
    except ValueError:
        node.unused.update(name for name in VALIDITY if name in node)
        return ()


def _weekdays(node: Node) -> frozenset[int] | None:
    names = (node.text("DaysOfWeek") or "").split()
    if unknown := [name for name in names if name not in _WEEKDAYS]:
        raise ValueError(f"DaysOfWeek {unknown[0]!r} is unknown; write it like Monday")
    return frozenset(day for name in names for day in _WEEKDAYS[name]) if names else None


def _numbers(node: Node, name: str) -> list[int]:
    """One that cannot be read stays unused."""
    shape = r"-*(\d\d?)-(\d\d?)" if name == "DayOfYear" else r"-*(\d\d?)(?:--)?"
    text = node.text(name) or ""
    if match := re.fullmatch(shape + r"(?:Z|[+-]\d\d:\d\d)?", text):
        return [*map(int, match.groups())]
    if text:
        node.unused.add(name)
    return []
