"""The days on which NeTEx's journeys, blocks and interchanges hold."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from datetime import date, datetime, time, timedelta
from zoneinfo import ZoneInfo

from railcliques.transforms.readers.netex.calendar import (
    Condition,
    Conditions,
    DayType,
    LooseReference,
    Period,
)
from railcliques.transforms.readers.netex.dataset import Dataset, FaultError, Spot

Days = frozenset[date]
_Conditions = Iterable[Condition | str]
_LAST_MINUTE = time(23, 59)


class Calendar:
    """Knows only the `days` around a run, and remembers how far the export's own reach."""

    def __init__(self, data: Dataset, days: Sequence[date], zone: ZoneInfo) -> None:
        self._data, self.days, self.zone = data, frozenset(days), zone
        self._of_day_types: dict[str, Days] = {}
        self._in_frames: dict[tuple[tuple[Conditions, ...], bool], Days] = {}
        self._in_any_frame: dict[str, Days] = {}
        self._valid: dict[Conditions, Days] = {}
        self._of_periods: dict[str, Days] = {}
        self._of_versions: dict[tuple[str, str], Days] = {}
        self.dates_seen: set[date] = set()
        self.vague_day_types: dict[str, set[str]] = {}
        """Each with the names of its properties that could not be heeded."""
        self.empty_day_types: set[str] = set()
        self.split_days: dict[date, Spot] = {}
        """Those in the course of which a condition begins or ends."""

    def stated(self, day_types: Sequence[str], conditions: _Conditions, user: Spot) -> Days:
        """The days of the types, or all days if there are none, within the conditions."""
        conditions = self.resolved(conditions, user)
        days = self._of_types(day_types, user) if day_types else self.days
        if not conditions:
            return days
        # Conditions of one kind are alternatives, and those that name days keep within the others.
        for names_days in (True, False):
            alike = [c for c in conditions if c.is_available and c.names_days == names_days]
            if alike:
                days &= frozenset().union(*(self._of_condition(c, user) for c in alike))
        closed = (self._of_condition(c, user) for c in conditions if not c.is_available)
        return days.difference(*closed)

    def valid(self, conditions: Conditions, user: Spot) -> Days:
        """For an element that serves without its conditions. Bad ones are reported, not heeded."""
        if conditions not in self._valid:
            self._valid[conditions] = self.days  # also where they lead back to themselves
            try:
                self._valid[conditions] = self.stated((), conditions, user)
            except FaultError:
                self._data.pass_over("a faulty <validityConditions>", user)
        return self._valid[conditions]

    def of_any_version(self, kind: str, own_id: str | None) -> Days:
        """When a line, route, pattern or period is valid."""
        if (key := (kind, own_id or "")) not in self._of_versions:
            versions = self._data.validity.get(key, {})
            each = [self.valid(conditions, spot) for conditions, spot in versions.items()]
            self._of_versions[key] = frozenset().union(*each) if each else self.days
        return self._of_versions[key]

    def within_frames(
        self, frames: tuple[Conditions, ...], user: Spot, *, by_their_days: bool = False
    ) -> Days:
        """What each frame around the user allows: by its span, and maybe by the days it names."""
        if (key := (frames, by_their_days)) not in self._in_frames:
            each = (
                self.stated((), own, user) if by_their_days else self.bounds(own, user)
                for own in frames
            )
            self._in_frames[key] = self.days.intersection(*each)
        return self._in_frames[key]

    def bounds(self, conditions: _Conditions, user: Spot) -> Days:
        """Leaves out the days that they name. Several that do are a store to refer to."""
        if not (stated := self.resolved(conditions, user)):
            return self.days
        naming = [condition for condition in stated if condition.names_days]
        days = self.stated((), (c for c in stated if not c.names_days), user)
        if len(naming) != 1:
            return days
        first, last = self.ends(naming[0].period, user)
        return frozenset(day for day in days if first <= day <= last)

    def in_any_frame(self, own_id: str) -> Days:
        if own_id not in self._in_any_frame:
            copies = self._data.frames_of.get(own_id, {}).items()
            each = [self.within_frames(frames, spot) for frames, spot in copies]
            self._in_any_frame[own_id] = frozenset().union(*each) if each else self.days
        return self._in_any_frame[own_id]

    def resolved(self, conditions: _Conditions, user: Spot) -> list[Condition]:
        table, found = self._data.conditions, []
        for condition in conditions:
            if isinstance(condition, LooseReference) and condition not in table:
                self._data.pass_over("<ValidityConditionRef>", user)
            else:
                found.append(table.get(condition, user))
        return found

    def of_period(self, named: Period | str, user: Spot) -> Days:
        """Both ends are included, and a day beyond the last bit is available."""
        if not isinstance(named, str):  # equal instants can mean different days, so it is no key
            return self._of_period(named, user)
        if named not in self._of_periods:
            self._of_periods[named] = self._of_period(named, user)
        return self._of_periods[named]

    def _of_period(self, named: Period | str, user: Spot) -> Days:
        period = self._data.periods.get(named, user)
        first, last = self.ends(period, user)
        self.dates_seen |= {first, last} - {date.min, date.max}
        valid = self.of_any_version("period", named) if isinstance(named, str) else self.days
        offsets = ((day, (day - first).days) for day in valid if first <= day <= last)
        return frozenset(day for day, at in offsets if period.bits[at : at + 1] != "0")

    def ends(self, period: Period, user: Spot) -> tuple[date, date]:
        def as_date(end: date | str | None) -> date | None:
            day = self._data.periods.get(end, user).first if isinstance(end, str) else end
            if isinstance(day, datetime):
                return self._as_meant(day).date()
            return day if isinstance(day, date) else None

        first, last = as_date(period.first) or date.min, as_date(period.last)
        if last is None and period.bits:
            last = first + min(timedelta(len(period.bits) - 1), date.max - first)
        return first, last or date.max

    def _as_meant(self, moment: datetime) -> datetime:
        """23:00Z may be the local midnight; 00:00Z means its date, whatever the zone."""
        if moment.tzinfo is None or _is_an_end_of_a_day(moment) or not 1 < moment.year < 9999:
            return moment
        return moment.astimezone(self.zone)

    def _of_condition(self, condition: Condition, user: Spot) -> Days:
        first, last = self.ends(condition.period, user)
        days = frozenset(day for day in self.days if first <= day <= last)
        for end in condition.period[:2]:
            if isinstance(end, datetime) and not _is_an_end_of_a_day(local := self._as_meant(end)):
                self.split_days.setdefault(local.date(), user)
        if condition.period.bits:
            days = self.of_period(condition.period, user)
        if condition.day_types:
            days &= self._of_types(condition.day_types, user)
        if condition.operating_days:
            days &= frozenset().union(*(self.of_period(d, user) for d in condition.operating_days))
        if condition.weekdays is not None:
            days = frozenset(day for day in days if day.weekday() in condition.weekdays)
        return days

    def _of_types(self, day_types: Sequence[str], user: Spot) -> Days:
        for own_id in day_types:
            if own_id not in self._of_day_types:
                self._of_day_types[own_id] = self._of_type(own_id, user)
        return frozenset().union(*map(self._of_day_types.__getitem__, day_types))

    def _of_type(self, own_id: str, user: Spot) -> Days:
        if own_id in self._data.periods and own_id not in self._data.day_types:
            return self.of_period(own_id, user)  # as in the profile of UIC
        day_type = self._data.day_types.get(own_id, user)
        given, taken, goes_by_properties = self._assigned(own_id, day_type)
        # With properties alone, it is every such day on which its calendar is valid.
        if given is None and (day_type.properties or day_type.conditions):
            frames, spot = self._data.frame_conditions[own_id], self._data.day_types.spots[own_id]
            given = frozenset(filter(day_type.fits, self.within_frames(frames, spot)))
            goes_by_properties = True
        elif given is None:
            self.empty_day_types.add(own_id)
        unheeded = {name for each in day_type.properties for name in each.unheeded}
        if unheeded and goes_by_properties:
            self.vague_day_types[own_id] = unheeded
        bounds = [c._replace(day_types=()) for c in self.resolved(day_type.conditions, user)]
        return self.stated((), bounds, user) & ((given or frozenset()) - taken)

    def _assigned(self, own_id: str, day_type: DayType) -> tuple[Days | None, Days, bool]:
        """The days given to a type, if any are; those taken away; and whether properties count.

        They thin out plain periods, but not single dates and day bits. What is taken away stays
        so, except that a single date comes back from a period earlier in the order.
        """
        given: Days | None = None
        has_plain_period = False
        given_at, taken_at = defaultdict[date, float](float), dict[date, float]()
        for spot, assignment in self._data.assignments.get(own_id, []):
            if isinstance(assignment, FaultError):
                raise assignment.with_traceback(None)
            period = self._data.periods.get(assignment.days, spot)
            own, *frames = assignment.validity
            days = self.of_period(assignment.days, spot) & self.valid(own, spot)
            days &= self.within_frames(tuple(frames), spot)
            if not period.bits:
                days, has_plain_period = frozenset(filter(day_type.fits, days)), True
            is_one_date = period.first == period.last
            if assignment.is_available:
                given = days | (given or frozenset())
                given_at |= {day: assignment.order for day in days if is_one_date}
            else:
                order = float("inf") if is_one_date else assignment.order
                taken_at |= {day: max(order, taken_at.get(day, 0)) for day in days}
        taken = frozenset(day for day, order in taken_at.items() if order >= given_at[day])
        return given, taken, has_plain_period


def _is_an_end_of_a_day(moment: datetime) -> bool:
    return moment.time() == time() or moment.time() >= _LAST_MINUTE
