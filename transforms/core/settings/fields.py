"""The value types that settings share."""

from datetime import date, timedelta
from typing import Annotated
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    PlainSerializer,
    WithJsonSchema,
)
from railcliques.transforms.core.durations import (
    format_ms,
    parse_duration,
    parse_iso_duration,
    to_ms,
)


class Section(BaseModel):
    """A group of settings. Its docstring heads the group in `--help`."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", defer_build=True, allow_inf_nan=False, validate_default=True
    )


def _duration(value: object) -> timedelta:
    """Also as ISO 8601, which is how Prefect and Pydantic write one."""
    if isinstance(value, str) and value.startswith("P"):
        value = timedelta(milliseconds=parse_iso_duration(value))
    return parse_duration(value)


def _not_negative(duration: timedelta) -> timedelta:
    if duration < timedelta(0):
        raise ValueError("must not be negative")
    return duration


def _positive(duration: timedelta) -> timedelta:
    if duration <= timedelta(0):
        raise ValueError("must be longer than zero")
    return duration


def _iso_date(value: object) -> object:
    """Pydantic alone would take 20260105 for a Unix time."""
    if not isinstance(value, str | int):
        return value
    try:
        day = date.fromisoformat(str(value))
    except ValueError:
        raise ValueError("write a date like 2026-01-05") from None
    if not 1900 <= day.year < 3000:
        raise ValueError("the year must lie between 1900 and 2999")
    return day


def _known_zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise ValueError(f"{name!r} is not a time zone; write it like Europe/Zurich") from None
    return name


Duration = Annotated[
    timedelta,
    BeforeValidator(_duration),
    AfterValidator(_not_negative),
    PlainSerializer(lambda duration: format_ms(to_ms(duration)), when_used="json"),
    WithJsonSchema({"anyOf": [{"type": "string"}, {"type": "number"}]}),
]
PositiveDuration = Annotated[Duration, AfterValidator(_positive)]
TimeZone = Annotated[str, AfterValidator(_known_zone)]
Day = Annotated[date, BeforeValidator(_iso_date)]
