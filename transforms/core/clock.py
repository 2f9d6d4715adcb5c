"""What a run's milliseconds count from, and how they read as clock times."""

from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from typing import Literal
from zoneinfo import ZoneInfo

from railcliques.transforms.core.durations import UNIT_MS, to_ms

EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


@dataclass(frozen=True)
class Clock:
    origin: Literal["epoch", "zero"] = "zero"
    time_zone: str | None = None
    first_date: date | None = None
    """The first service day, where the input has service days."""
    last_date: date | None = None
    """The last that was asked for. Trains of other days stand in a run only to be met."""

    def local(self, time_ms: int) -> datetime:
        return (EPOCH + timedelta(milliseconds=time_ms)).astimezone(self._zone)

    def instant_ms(self, day: date, since_midnight_ms: int = 0) -> int:
        """When the local clock shows this time on this day."""
        midnight = datetime.combine(day, time(), self._zone)
        return to_ms(midnight + timedelta(milliseconds=since_midnight_ms) - EPOCH)

    def on_first_day(self, since_midnight_ms: int) -> int:
        """A clock time of the first day; without dates, the time itself."""
        day = self.first_date
        return self.instant_ms(day, since_midnight_ms) if day else since_midnight_ms

    def format(self, time_ms: int) -> str:
        """`2026-01-05 08:05:30` in the local zone, or `25:10:30.5` without dates."""
        day, minutes, seconds = self.face(time_ms)
        return f"{day} " * bool(day) + minutes + (seconds or ":00")

    def short(self, time_ms: int) -> str:
        """Without the first day's date, and without seconds of 0."""
        day, minutes, seconds = self.face(time_ms)
        return f"{day} " * (day not in (None, self.first_date)) + minutes + seconds

    def face(self, time_ms: int) -> tuple[date | None, str, str]:
        """The local day, the hours and minutes, and any seconds: `08:05` and `:30.5`."""
        if self.origin == "epoch":
            local = self.local(time_ms)
            day, minutes = local.date(), f"{local:%H:%M}"
            rest_ms = local.second * 1000 + time_ms % 1000
        else:
            whole, rest_ms = divmod(abs(time_ms), UNIT_MS["m"])
            day, minutes = None, f"{'-' * (time_ms < 0)}{whole // 60:02}:{whole % 60:02}"
        fraction = f".{rest_ms % 1000:03}".rstrip(".0")
        return day, minutes, f":{rest_ms // 1000:02}{fraction}" if rest_ms else ""

    @property
    def _zone(self) -> ZoneInfo:
        return ZoneInfo(self.time_zone or "UTC")
