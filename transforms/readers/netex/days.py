"""The days on which NeTEx's journeys, blocks and interchanges hold."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from datetime import date, datetime, time, timedelta
from typing import Any
from zoneinfo import ZoneInfo

from railcliques.transforms.core.errors import first_few
from railcliques.transforms.core.remarks import Remarks
from railcliques.transforms.readers.netex.dataset import TWICE, Dataset, Table, fault, grouped
from railcliques.transforms.readers.netex.records import Conditions, Frame, Record
from railcliques.transforms.readers.xml import FaultError

Days = frozenset[date]
_LAST_MINUTE = time(23, 59)
_WITHOUT_DATES = {
    "HolidayTypes": "AnyDay",
    "Seasons": "Perennially",
    "Tides": "AllTides",
    "DayEvent": "anyDay",
}
"""Properties whose dates no file gives, with the value that says nothing."""


class Calendar:
    """Knows only the `days` around a run, and remembers how far the export's own reach.

    A `user` is the element that a fault is laid to.
    """

    def __init__(self, data: Dataset, days: Iterable[date], zone: ZoneInfo) -> None:
        self._data, self.days, self.zone = data, frozenset(days), zone
        self._assignments = grouped((each.DayTypeRef, each) for each in data.assignments)
        self._of_day_types: dict[str, Days] = {}
        self._in_frames: dict[tuple[Frame, bool], Days] = {}
        self._valid: dict[Conditions, Days] = {}
        self._of_periods: dict[Record | str, Days] = {}
        self._agreeing: set[Record] = set()
        self.dates_seen: set[date] = set()
        self._vague_types: dict[str, set[str]] = {}
        """Each with the names of its properties that could not be heeded."""
        self._empty_types: set[str] = set()
        self._split_days: dict[date, Record] = {}
        """Those in the course of which a condition begins or ends."""

    def stated(self, day_types: Sequence[str], conditions: Iterable[Record], user: Record) -> Days:
        """The days of the types, or all days if there are none, within the conditions."""
        conditions = self.resolved(conditions, user)
        days = self._of_types(day_types, user) if day_types else self.days
        if not conditions:
            return days
        # Conditions of one kind are alternatives, and those that name days keep within the others.
        for is_naming in (True, False):
            if alike := [c for c in conditions if c.IsAvailable and names_days(c) == is_naming]:
                days &= _union(self._of_condition(c, user) for c in alike)
        return days - _union(self._of_condition(c, user) for c in conditions if not c.IsAvailable)

    def valid(self, conditions: Conditions, user: Record) -> Days:
        """For an element that serves without its conditions. Bad ones are reported, not heeded."""
        if conditions not in self._valid:
            self._valid[conditions] = self.days  # also where they lead back to themselves
            try:
                self._valid[conditions] = self.stated((), conditions, user)
            except FaultError:
                self._data.pass_over("a faulty <validityConditions>", user)
        return self._valid[conditions]

    def of_any_version(self, table: Table[Any], own_id: str | None) -> Days:
        """When a line, route, pattern or period is valid."""
        return self.of_any(table.of(own_id), lambda each: self.valid(each.validity, each))

    def of_any(self, copies: Sequence[Record], days_of: Callable[[Record], Days]) -> Days:
        """An element holds when any copy of it does, and an unknown one always."""
        return _union(map(days_of, copies)) if copies else self.days

    def of_tie(self, tie: Record) -> Days:
        """When a block, couple, interchange or a journey's quay holds."""
        return self.stated(tie.dayTypes, tie.conditions, tie) & self.within_frames(tie)

    def within_frames(self, user: Record, *, by_their_days: bool = False) -> Days:
        """What each frame around it allows: by its span, and maybe by the days that it names."""
        if (key := (user.frame, by_their_days)) not in self._in_frames:
            each = (
                self.stated((), own, user) if by_their_days else self.bounds(own, user)
                for own in user.frame.conditions
            )
            self._in_frames[key] = self.days.intersection(*each)
        return self._in_frames[key]

    def span_of_frames(self, user: Record) -> tuple[date, date]:
        """The first and the last day that all frames around it allow."""
        first, last = date.min, date.max
        for conditions in user.frame.conditions:
            available = (each for each in self.resolved(conditions, user) if each.IsAvailable)
            if ends := [self.ends(each, user) for each in available]:
                first, last = max(first, min(ends)[0]), min(last, max(end for _, end in ends))
        return first, last

    def bounds(self, conditions: Iterable[Record], user: Record) -> Days:
        """Leaves out the days that they name. Several that do are a store to refer to."""
        if not (stated := self.resolved(conditions, user)):
            return self.days
        naming = [*filter(names_days, stated)]
        days = self.stated((), (c for c in stated if not names_days(c)), user)
        if len(naming) != 1:
            return days
        first, last = self.ends(naming[0], user)
        return frozenset(day for day in days if first <= day <= last)

    def resolved(self, conditions: Iterable[Record], user: Record) -> list[Record]:
        table, found = self._data.conditions, []
        for condition in conditions:
            # A reference to a condition of any kind need not be to one of days.
            if condition.tag == "ValidityConditionRef" and condition.ref not in table:
                self._data.pass_over("<ValidityConditionRef>", user)
            else:
                found.append(self._need(table, condition.ref, user) if condition.ref else condition)
        return found

    def _need(self, table: Table[Record], own_id: str, user: Record) -> Record:
        """Copies that spell one instant in two ways agree only if those mean the same day."""
        if (record := table.need(own_id, user)) not in self._agreeing:
            for other in table.of(own_id)[1:]:
                if self.ends(other, user) != self.ends(record, user):
                    raise fault(other, TWICE)
            self._agreeing.add(record)
        return record

    def of_period(self, named: Record | str, user: Record) -> Days:
        """Both ends are included, and a day beyond the last bit is available."""
        if named not in self._of_periods:
            if isinstance(named, str):
                period = self._need(self._data.periods, named, user)
                valid = self.of_any_version(self._data.periods, named)
            else:
                period, valid = named, self.valid(named.validity, user)
            (first, last), bits = self.ends(period, user), period.ValidDayBits or ""
            self.dates_seen |= {first, last} - {date.min, date.max}
            offsets = ((day, (day - first).days) for day in valid if first <= day <= last)
            self._of_periods[named] = frozenset(d for d, at in offsets if bits[at : at + 1] != "0")
        return self._of_periods[named]

    def ends(self, period: Record, user: Record) -> tuple[date, date]:
        def as_date(stated: date | None, operating_day: str | None) -> date | None:
            if operating_day and not stated:
                named = self._data.periods.need(operating_day, user)
                stated = named.CalendarDate or named.FromDate
            return self._as_meant(stated).date() if isinstance(stated, datetime) else stated

        if day := period.CalendarDate or period.Date:
            return day, day
        first = as_date(period.FromDate, period.FromOperatingDayRef) or date.min
        last = as_date(period.ToDate, period.ToOperatingDayRef)
        if last is None and period.ValidDayBits:
            last = first + min(timedelta(len(period.ValidDayBits) - 1), date.max - first)
        return first, last or date.max

    def warn(self, source: str, own_days: Iterable[date], remarks: Remarks) -> None:
        if empty := sorted(self._empty_types):
            remarks.warn(
                "missing_input",
                f"{source}: nothing gives a day to the day types {first_few(empty, 3)}. If their "
                "journeys run, a file of the export is missing.",
            )
        if vague := self._vague_types:
            names = ", ".join(f"<{name}>" for name in sorted(set[str]().union(*vague.values())))
            types = first_few(sorted(vague), 3)
            remarks.warn(
                "doubtful_days",
                f"{source}: these day types depend on {names}, whose dates the export does not "
                f"give, so their journeys may stand on too many days: {types}.",
            )
        for day in sorted(self._split_days.keys() & own_days):
            user = self._split_days[day]
            remarks.warn(
                "doubtful_days",
                f"{user.file}, row {user.row}: a <FromDate> or <ToDate> that bears on this "
                f"<{user.tag}> lies in the course of {day}. All of that day counts.",
            )

    def _as_meant(self, moment: datetime) -> datetime:
        """23:00Z may be the local midnight; 00:00Z means its date, whatever the zone."""
        if moment.tzinfo is None or _is_an_end_of_a_day(moment) or not 1 < moment.year < 9999:
            return moment
        return moment.astimezone(self.zone)

    def _of_condition(self, condition: Record, user: Record) -> Days:
        first, last = self.ends(condition, user)
        days = frozenset(day for day in self.days if first <= day <= last)
        for end in (condition.FromDate, condition.ToDate):
            if isinstance(end, datetime) and not _is_an_end_of_a_day(local := self._as_meant(end)):
                self._split_days.setdefault(local.date(), user)
        if condition.ValidDayBits:
            days = self.of_period(condition, user)
        if condition.dayTypes:
            days &= self._of_types(condition.dayTypes, user)
        if condition.operatingDays:
            days &= _union(self.of_period(each, user) for each in condition.operatingDays)
        if condition.DaysOfWeek is not None:
            days = frozenset(day for day in days if day.weekday() in condition.DaysOfWeek)
        return days

    def _of_types(self, day_types: Sequence[str], user: Record) -> Days:
        for own_id in day_types:
            if own_id not in self._of_day_types:
                self._of_day_types[own_id] = self._of_type(own_id, user)
        return _union(map(self._of_day_types.__getitem__, day_types))

    def _of_type(self, own_id: str, user: Record) -> Days:
        if own_id in self._data.periods and own_id not in self._data.day_types:
            return self.of_period(own_id, user)  # as in the profile of UIC
        day_type, copies = self._data.day_types.need(own_id, user), self._data.day_types.of(own_id)
        given, taken, goes_by_properties = self._assigned(day_type)
        # With properties alone, it is every such day on which its calendar is valid.
        if given is None and (day_type.properties or day_type.conditions):
            in_frames = (self.within_frames(c) & self.bounds([c.frame.span], c) for c in copies)
            given, goes_by_properties = _fitting(_union(in_frames), day_type), True
        elif given is None:
            self._empty_types.add(own_id)
        for name, idle in _WITHOUT_DATES.items() if goes_by_properties else ():
            if any(getattr(each, name) not in (None, idle) for each in day_type.properties):
                self._vague_types.setdefault(own_id, set()).add(name)
        stated = (c for copy in copies for c in self.resolved(copy.conditions, user))
        bounds = [Record(**vars(condition) | {"dayTypes": ()}) for condition in stated]
        return self.stated((), bounds, user) & ((given or frozenset()) - taken)

    def _assigned(self, day_type: Record) -> tuple[Days | None, Days, bool]:
        """The days given to a type, if any are; those taken away; and whether properties count.

        They thin out plain periods, but not single dates and day bits. What is taken away stays
        so, except that a single date comes back from a period earlier in the order.
        """
        given: Days | None = None
        has_plain_period = False
        given_at, taken_at = defaultdict[date, float](float), dict[date, float]()
        for assignment in self._assignments[day_type.key]:
            if assignment.fault:
                raise fault(assignment, assignment.fault)
            if assignment.Date and assignment.OperatingPeriodRef:
                self._data.pass_over("a period or operating day beside a <Date>", assignment)
            named = None if assignment.Date else assignment.OperatingPeriodRef
            period = self._data.periods.need(named, assignment) if named else assignment
            days = self.of_period(named or assignment, assignment) & self.within_frames(assignment)
            days &= self.valid(assignment.validity, assignment)
            if not (period.ValidDayBits or period.CalendarDate or period.Date):
                days, has_plain_period = _fitting(days, day_type), True
            first, last = self.ends(period, assignment)
            if assignment.isAvailable:
                given = days | (given or frozenset())
                given_at |= {day: assignment.order for day in days if first == last}
            else:
                order = float("inf") if first == last else assignment.order
                taken_at |= {day: max(order, taken_at.get(day, 0)) for day in days}
        taken = frozenset(day for day, order in taken_at.items() if order >= given_at[day])
        return given, taken, has_plain_period


def names_days(condition: Record) -> bool:
    """Or else it only bounds them."""
    listed = condition.dayTypes or condition.operatingDays or condition.ValidDayBits
    return bool(condition.IsAvailable and (listed or condition.DaysOfWeek))


def _fitting(days: Days, day_type: Record) -> Days:
    """A type's properties are alternatives, and a day has one if it fits all that that states."""

    def fits(day: date, stated: Record) -> bool:
        weeks = (stated.WeeksOfMonth or "EveryWeek").split()
        month_and_day = stated.DayOfYear or ()
        return (
            (stated.DaysOfWeek is None or day.weekday() in stated.DaysOfWeek)
            and ("EveryWeek" in weeks or str((day.day + 6) // 7) in weeks)
            and (month_and_day[:1] or stated.MonthOfYear) in (None, (day.month,))
            and (month_and_day[1:] or stated.DayOfMonth) in (None, (day.day,))
        )

    properties = day_type.properties or [Record()]
    return frozenset(day for day in days if any(fits(day, each) for each in properties))


def _union(each: Iterable[Days]) -> Days:
    return frozenset().union(*each)


def _is_an_end_of_a_day(moment: datetime) -> bool:
    return moment.time() == time() or moment.time() >= _LAST_MINUTE
