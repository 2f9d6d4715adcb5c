"""The value types that settings share."""

from datetime import timedelta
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

from railcliques.transforms.durations import format_ms, parse_duration, to_ms


class Section(BaseModel):
    """A group of settings. Its docstring heads the group in `--help`."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", defer_build=True, allow_inf_nan=False, validate_default=True
    )


def _not_negative(duration: timedelta) -> timedelta:
    if duration < timedelta(0):
        raise ValueError("must not be negative")
    return duration


def _positive(duration: timedelta) -> timedelta:
    if duration <= timedelta(0):
        raise ValueError("must be longer than zero")
    return duration


def _known_zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise ValueError(f"{name!r} is not a time zone; write it like Europe/Zurich") from None
    return name


Duration = Annotated[
    timedelta,
    BeforeValidator(parse_duration),
    AfterValidator(_not_negative),
    PlainSerializer(lambda duration: format_ms(to_ms(duration)), when_used="json"),
    WithJsonSchema({"type": ["string", "number"]}),
]
PositiveDuration = Annotated[Duration, AfterValidator(_positive)]
TimeZone = Annotated[str, AfterValidator(_known_zone)]
