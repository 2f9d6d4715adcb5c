"""The days on which NeTEx's journeys, blocks and interchanges hold."""

from collections.abc import Iterable, Sequence
from datetime import date, timedelta

from railcliques.transforms.readers.netex.calendar import Condition, Period
from railcliques.transforms.readers.netex.dataset import Dataset, FaultError, Spot

Days = frozenset[date]
_Conditions = Iterable[Condition | str]


class Calendar:
    """Knows only the `days` around a run, and remembers how far the export's own reach."""

    def __init__(self, data: Dataset, days: Sequence[date]) -> None:
        self._data, self.days = data, frozenset(days)
        self._of_day_types: dict[str, Days] = {}
        self.dates_seen: set[date] = set()
        self.vague_day_types: set[str] = set()
        self.empty_day_types: set[str] = set()

    def stated(self, day_types: Sequence[str], conditions: _Conditions, user: Spot) -> Days:
        """The days of the types, or all days if there are none, within the conditions."""
        conditions = self.resolved(conditions, user)
        days = self._of_types(day_types, user) if day_types else self.days
        # Conditions of one kind are alternatives, and those that name days keep within the others.
        for names_days in (True, False):
            alike = [c for c in conditions if c.is_available and c.names_days == names_days]
            if alike:
                days &= frozenset().union(*(self._of_condition(c, user) for c in alike))
        closed = (self._of_condition(c, user) for c in conditions if not c.is_available)
        return days.difference(*closed)

    def within_frames(self, days: Days, user: Spot, *, by_their_days: bool) -> Days:
        """What each frame around the user allows: by its span, and maybe by the days it names."""
        for of_frame in self._data.frame_conditions.get(user.id, ()):
            heeded = [c for c in self.resolved(of_frame, user) if by_their_days or not c.names_days]
            days &= self.stated((), heeded, user)
        return days

    def resolved(self, conditions: _Conditions, user: Spot) -> list[Condition]:
        return [self._data.conditions.get(condition, user) for condition in conditions]

    def of_period(self, period: Period | str, user: Spot) -> Days:
        """Both ends are included, and a day beyond the last bit is available."""
        period = self._data.periods.get(period, user)
        first, last = self.ends(period, user)
        self.dates_seen |= {first, last} - {date.min, date.max}
        offsets = ((day, (day - first).days) for day in self.days if first <= day <= last)
        return frozenset(day for day, at in offsets if period.bits[at : at + 1] != "0")

    def ends(self, period: Period, user: Spot) -> tuple[date, date]:
        def as_date(end: date | str | None) -> date | None:
            day = self._data.periods.get(end, user).first if isinstance(end, str) else end
            return day if isinstance(day, date) else None

        first, last = as_date(period.first) or date.min, as_date(period.last)
        if last is None and period.bits:
            last = first + min(timedelta(len(period.bits) - 1), date.max - first)
        return first, last or date.max

    def _of_condition(self, condition: Condition, user: Spot) -> Days:
        first, last = self.ends(condition.period, user)
        days = frozenset(day for day in self.days if first <= day <= last)
        if condition.period.bits:
            days = self.of_period(condition.period, user)
        if condition.day_types:
            days &= self._of_types(condition.day_types, user)
        if condition.operating_days:
            days &= frozenset().union(*(self.of_period(d, user) for d in condition.operating_days))
        return days

    def _of_types(self, day_types: Sequence[str], user: Spot) -> Days:
        for own_id in day_types:
            if own_id not in self._of_day_types:
                self._of_day_types[own_id] = self._of_type(own_id, user)
        return frozenset().union(*map(self._of_day_types.__getitem__, day_types))

    def _of_type(self, own_id: str, user: Spot) -> Days:
        """All days that are assigned, less all that are taken away.

        Its weekdays thin out plain periods, but not single dates and day bits.
        """
        if own_id in self._data.periods and own_id not in self._data.day_types:
            return self.of_period(own_id, user)  # as in the profile of UIC
        day_type = self._data.day_types.get(own_id, user)
        weekdays = range(7) if day_type.weekdays is None else day_type.weekdays
        weekly = frozenset(day for day in self.days if day.weekday() in weekdays)
        given, taken = set[date](), set[date]()
        has_own_days = has_plain_period = False
        for spot, assignment in self._data.assignments.get(own_id, []):
            if isinstance(assignment, FaultError):
                raise assignment.with_traceback(None)
            period = self._data.periods.get(assignment.days, spot)
            days = self.of_period(period, spot)
            has_own_days |= assignment.is_available
            has_plain_period |= not period.bits
            changed = given if assignment.is_available else taken
            changed.update(days if period.bits else days & weekly)
        # With properties alone, it is every such day on which its calendar is valid.
        if not has_own_days and (day_type.weekdays is not None or day_type.conditions):
            spot = self._data.day_types.spots[own_id]
            given = {*self.within_frames(weekly, spot, by_their_days=False)}
            has_plain_period = True
        elif not has_own_days:
            self.empty_day_types.add(own_id)
        if day_type.has_unread_property and has_plain_period:
            self.vague_day_types.add(own_id)
        bounds = [c._replace(day_types=()) for c in self.resolved(day_type.conditions, user)]
        return self.stated((), bounds, user) & (given - taken)
