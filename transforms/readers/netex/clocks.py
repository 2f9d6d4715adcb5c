"""The clock of each NeTEx journey: its frame's zone, or the UTC offsets that its times state."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from datetime import UTC, date, datetime, time, timedelta
from functools import lru_cache
from zoneinfo import ZoneInfo

from railcliques.transforms.core.durations import to_ms
from railcliques.transforms.core.errors import counted
from railcliques.transforms.core.remarks import Remarks
from railcliques.transforms.core.settings import Settings
from railcliques.transforms.readers.netex.dataset import Dataset
from railcliques.transforms.readers.netex.journeys import Passing
from railcliques.transforms.readers.netex.records import Record
from railcliques.transforms.readers.netex.values import Time
from railcliques.transforms.readers.times import assumed_zone, known_zone, stated_zone


def export_zone(data: Dataset, settings: Settings, source: str, remarks: Remarks) -> ZoneInfo:
    """That of most journeys. An offset says less than a zone's name, or than the user."""
    locales = Counter(j.frame.locale for j in data.journeys if j.frame.locale).most_common()
    if named := [locale for locale, _ in locales if locale.TimeZone]:
        usual = next((each for each in named if not known_zone(each.TimeZone)), named[0])
        export = f"{usual.file}, row {usual.row}: the export"
        zone = stated_zone([usual.TimeZone], export, "TimeZone", settings)
        has_several = len({locale.TimeZone for locale in named}) > 1
        return ZoneInfo(settings.time_zone or zone if has_several else zone)
    if locales and not settings.time_zone and (by_offset := _fixed_zone(locales[0][0], remarks)):
        return ZoneInfo(by_offset)
    return ZoneInfo(assumed_zone(source, settings, remarks))


def _fixed_zone(locale: Record, remarks: Remarks) -> str | None:
    try:
        hours = float(locale.TimeZoneOffset)
        summer = float(locale.SummerTimeZoneOffset or hours)
        zone = known_zone(f"Etc/GMT{-hours:+g}")  # these names count westward
    except ValueError:
        hours, summer, zone = 0, 0, None
    if zone is None or summer != hours:
        name = "SummerTimeZoneOffset" if zone else "TimeZoneOffset"
        remarks.warn(
            "doubtful_times",
            f"{locale.file}, row {locale.row}: <{name}> is not heeded, as there is no "
            "<TimeZone> that says when it holds. "
            "Name the zone with --time-zone.",
        )
    return zone


class Clocks:
    """Times that state a UTC offset are brought to one, near the local clock, to compare them."""

    def __init__(self, zone: ZoneInfo, first_day: date, all_times: Iterable[Time]) -> None:
        self.zone, self._first_day = zone, first_day
        offsets = {each.utc_offset_ms for each in all_times}
        self.has_offsets = bool(offsets - {None})
        seasons = {
            self._offsets_ms(zone, date(first_day.year, month, 15), 0)[0] for month in (1, 7)
        }
        self._is_a_stamp = len(offsets) == 1 and offsets <= seasons - {0}
        """Some programs put the offset of one season on every local time of the year."""
        local_ms = self._offsets_ms(zone, first_day, 0)[0]
        self._shared_ms = (offsets.pop() or 0) if self._is_a_stamp else local_ms
        self._out_of_season: set[str] = set()

    def shared(self, stated: Time) -> int:
        """A time's milliseconds, on the shared offset if it states any."""
        own_ms = self._shared_ms if stated.utc_offset_ms is None else stated.utc_offset_ms
        return stated.ms - own_ms + self._shared_ms

    def on_shared_offset(self, calls: list[Passing]) -> list[Passing]:
        """A time that states none keeps the offset of the one before it."""
        first = calls[0].leaves or Time(0)
        offset_ms = self._offsets_ms(self.zone, self._first_day, first.ms)[0]

        def convert(stated: Time | None) -> Time | None:
            nonlocal offset_ms
            if stated is None:
                return None
            offset_ms = offset_ms if stated.utc_offset_ms is None else stated.utc_offset_ms
            return Time(self.shared(Time(stated.ms, offset_ms)), self._shared_ms)

        return [
            replace(call, arrival=convert(call.arrival), departure=convert(call.departure))
            for call in calls
        ]

    def utc_offset_ms(self, name: str, day: date, start: Time, zone: ZoneInfo) -> int | None:
        """For all times of a run; None if it would start in the hour that the clocks skip."""
        before_ms, after_ms = self._offsets_ms(zone, day, start.ms)
        if start.utc_offset_ms is not None:
            if not self._is_a_stamp or self._shared_ms in (before_ms, after_ms):
                return self._shared_ms
            self._out_of_season.add(name)
        return None if before_ms < after_ms else before_ms

    def warn(self, source: str, remarks: Remarks) -> None:
        if self._out_of_season:
            remarks.warn(
                "doubtful_times",
                f"{source}: all times state one UTC offset, which {self.zone.key} does not have "
                f"when {counted(len(self._out_of_season), 'journey')} run. Their times were read "
                "as local ones. Leave the offset out, or write the times in UTC.",
            )

    @staticmethod
    @lru_cache(maxsize=1 << 14)
    def _offsets_ms(zone: ZoneInfo, day: date, since_midnight_ms: int) -> tuple[int, int]:
        """Before and after the clocks change. They differ in a skipped or repeated hour only."""
        wall = datetime.combine(day, time(), UTC) + timedelta(milliseconds=since_midnight_ms)
        before, after = (wall.replace(tzinfo=zone, fold=fold).utcoffset() for fold in (0, 1))
        return to_ms(before or timedelta()), to_ms(after or timedelta())
