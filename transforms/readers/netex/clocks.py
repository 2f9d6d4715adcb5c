"""The clock of each NeTEx journey: its frame's zone, or the UTC offsets that its times state."""

from collections import Counter
from collections.abc import Iterator
from datetime import date, datetime, time, timedelta
from functools import lru_cache
from itertools import product
from zoneinfo import ZoneInfo

from railcliques.transforms.core.durations import DAY_MS, to_ms
from railcliques.transforms.core.errors import counted
from railcliques.transforms.core.remarks import Remarks
from railcliques.transforms.core.settings import Settings
from railcliques.transforms.readers.netex.dataset import Dataset
from railcliques.transforms.readers.netex.elements import Time
from railcliques.transforms.readers.netex.records import Record
from railcliques.transforms.readers.netex.trips import Trip, Trips
from railcliques.transforms.readers.times import assumed_zone, known_zone, stated_zone

_SKIPPED = "runs that would start in the hour that the clocks skip"


def export_zone(data: Dataset, settings: Settings, source: str, remarks: Remarks) -> ZoneInfo:
    """That of most journeys. An offset says less than a zone's name, or than the user."""
    stated = Counter(j.frame.defaults for j in data.journeys if j.frame.defaults.DefaultLocale)
    locales = [each for each, _ in stated.most_common()]
    if named := [locale for locale in locales if locale.TimeZone]:
        usual = next((each for each in named if not known_zone(each.TimeZone)), named[0])
        export = f"{usual.file}, row {usual.row}: the export"
        zone = stated_zone([usual.TimeZone], export, "TimeZone", settings)
        has_several = len({locale.TimeZone for locale in named}) > 1
        return ZoneInfo(settings.time_zone or zone if has_several else zone)
    if locales and not settings.time_zone and (by_offset := _fixed_zone(locales[0], remarks)):
        return ZoneInfo(by_offset)
    return ZoneInfo(assumed_zone(source, settings, remarks))


def _fixed_zone(defaults: Record, remarks: Remarks) -> str | None:
    try:
        hours = float(defaults.DefaultLocale.TimeZoneOffset)
        summer = float(defaults.DefaultLocale.SummerTimeZoneOffset or hours)
        zone = known_zone(f"Etc/GMT{-hours:+g}")  # these names count westward
    except ValueError:
        hours, summer, zone = 0, 0, None
    if zone is None or summer != hours:
        name = "SummerTimeZoneOffset" if zone else "TimeZoneOffset"
        remarks.warn(
            "doubtful_times",
            f"{defaults.file}, row {defaults.row}: <{name}> is not heeded, as there is no "
            "<TimeZone> that says when it holds. Name the zone with --time-zone.",
        )
    return zone


class Clocks:
    """Brings times that state a UTC offset to one, near the local clock, to compare them."""

    def __init__(self, trips: Trips, zone: ZoneInfo, own_days: list[date]) -> None:
        self._trips, self._zone, self._own_days = trips, zone, own_days
        offsets = {each.utc_offset_ms for trip in trips.by_id.values() for each in trip.times()}
        seasons = {_offsets_ms(zone, date(own_days[0].year, month, 15), 0)[0] for month in (1, 7)}
        self._is_a_stamp = len(offsets) == 1 and offsets <= seasons - {0}
        """Some programs put the offset of one season on every local time of the year."""
        local_ms, _ = _offsets_ms(zone, own_days[0], 0)
        self._shared_ms = min(seasons & offsets) if self._is_a_stamp else local_ms
        for trip in trips.by_id.values() if offsets - {None} else ():
            self._share_offset(trip)

    def _share_offset(self, trip: Trip) -> None:
        """A time that states none keeps the offset of the one before it."""
        events = product(trip.calls, ("arrival", "departure"))
        timed = [(call, event, at) for call, event in events if (at := getattr(call, event))]
        if any(at.utc_offset_ms is not None for *_, at in timed):
            own_ms, _ = _offsets_ms(self._zone, self._own_days[0], (trip.first_time or Time(0)).ms)
            for call, event, at in timed:
                own_ms = own_ms if at.utc_offset_ms is None else at.utc_offset_ms
                setattr(call, event, Time(at.ms - own_ms + self._shared_ms, self._shared_ms))

    def journeys(self, source: str, remarks: Remarks) -> Iterator[tuple[object, ...]]:
        """A run whose start the clocks skip does not take place, as the European profile says."""
        out_of_season = set()
        for trip in self._trips.by_id.values():
            labels = trip.number, None, trip.route, trip.operator, trip.mode, trip.own_number
            named = trip.journey.frame.defaults.TimeZone
            zone = ZoneInfo(named) if named and known_zone(named) else self._zone
            starts = trip.starts or [trip.first_time or Time(DAY_MS // 2)]
            for day, (start_ms, stated_ms) in product(trip.days, starts):
                start_ms += 0 if stated_ms is None else self._shared_ms - stated_ms
                before_ms, after_ms = _offsets_ms(zone, day, start_ms)
                if stated_ms is not None:
                    if self._is_a_stamp and self._shared_ms not in (before_ms, after_ms):
                        out_of_season.add(trip.name)
                    else:
                        before_ms = after_ms = self._shared_ms
                if before_ms >= after_ms:
                    name, offset_ms = trip.run_at(start_ms)
                    yield trip.id, name, day, offset_ms, before_ms, *labels
                else:
                    self._trips.left_out[_SKIPPED] += day in self._own_days
                    if not trip.starts:
                        del trip.days[day]
        if out_of_season:
            remarks.warn(
                "doubtful_times",
                f"{source}: all times state one UTC offset, which {self._zone.key} does not have "
                f"when {counted(len(out_of_season), 'journey')} run. Their times were read "
                "as local ones. Leave the offset out, or write the times in UTC.",
            )


@lru_cache(1 << 14)
def _offsets_ms(zone: ZoneInfo, day: date, since_midnight_ms: int) -> tuple[int, int]:
    """Before and after the clocks change. They differ in a skipped or repeated hour only."""
    wall = datetime.combine(day, time(), zone) + timedelta(milliseconds=since_midnight_ms)
    before, after = (wall.replace(fold=fold).utcoffset() for fold in (0, 1))
    return to_ms(before or timedelta()), to_ms(after or timedelta())
