"""Durations and clock times as people and exports write them: `1h30m`, `PT90S`, `8:05 pm`."""

import re
from datetime import timedelta
from decimal import ROUND_HALF_UP, Decimal

UNIT_MS = {"d": 86_400_000, "h": 3_600_000, "m": 60_000, "s": 1_000, "ms": 1}
DAY_MS = UNIT_MS["d"]
# The year 9999: beyond it, a time is a mistaken unit. It also keeps sums far from overflow.
MAX_TIME_MS = 253_402_300_799_999

_NUMBER = r"\d+(?:\.\d+)?"
_PART = rf"({_NUMBER})\s*(ms|min|d|h|m|s)\s*"
_LONGEST_MS = 3660 * DAY_MS

CLOCK = (
    r"(?P<hour>[0-9]{1,6}):(?P<minute>[0-5][0-9])(?::(?P<second>[0-5][0-9](?:[.,][0-9]+)?))?"
    r"(?:\s*(?P<half>[ap])\.?m\.?)?"
)
"""In lower case: `8:05`, `25:10:30.5`, `8:05 pm`. Polars takes the same pattern for columns."""

TIMETABLE_HOURS = 1000
"""A timetable's clock stays below this many hours, since each day of it brings more journeys."""

_AMOUNT = r"[0-9]{1,9}(?:[.,][0-9]*)?|\.[0-9]+"
# Years and months have no fixed length, so only zero of them can be read.
_ISO_DURATION = re.compile(
    rf"P(?=.)(?:0+Y)?(?:0+M)?(?:0+W)?(?:(?P<d>{_AMOUNT})D)?"
    rf"(?:T(?=.)(?:(?P<h>{_AMOUNT})H)?(?:(?P<m>{_AMOUNT})M)?(?:(?P<s>{_AMOUNT})S)?)?"
)


def parse_duration(value: object) -> timedelta:
    """Read text, seconds or a timedelta, to the nearest millisecond; raise ValueError if not."""
    text = str(value.total_seconds() if isinstance(value, timedelta) else value).strip()
    unsigned = text[1:] if text[:1] in "+-" else text
    if re.fullmatch(_NUMBER, unsigned):
        unsigned += "s"
    if not re.fullmatch(f"(?:{_PART})+", unsigned):
        raise ValueError(f"{text!r} is not a duration; write it like 90s, 2m or 1h30m")
    parts = re.findall(_PART, unsigned)
    length_ms = sum((Decimal(n) * UNIT_MS[u.removesuffix("in")] for n, u in parts), Decimal(0))
    if length_ms > _LONGEST_MS:
        raise ValueError(f"{text!r} is longer than ten years; check its unit")
    sign = -1 if text.startswith("-") else 1
    return timedelta(milliseconds=sign * int(length_ms.to_integral_value(ROUND_HALF_UP)))


def to_ms(duration: timedelta) -> int:
    return duration // timedelta(milliseconds=1)


def format_ms(length_ms: int) -> str:
    """The shortest text that `parse_duration` reads back: `1m30s`, `-0.5s`."""
    hours, rest = divmod(abs(length_ms), UNIT_MS["h"])
    minutes, rest = divmod(rest, UNIT_MS["m"])
    parts = ((hours, f"{hours}h"), (minutes, f"{minutes}m"), (rest, f"{rest / 1000:g}s"))
    text = "".join(part for amount, part in parts if amount) or "0s"
    return f"-{text}" if length_ms < 0 else text


def parse_clock(text: str) -> int:
    """A timetable's clock time in milliseconds since midnight; raises ValueError."""
    match = re.fullmatch(CLOCK, text.strip().lower())
    if not match or int(match["hour"]) >= (13 if match["half"] else TIMETABLE_HOURS):
        raise ValueError("not a time; write it like 08:05:00")
    hour = int(match["hour"])
    if match["half"]:
        hour = hour % 12 + 12 * (match["half"] == "p")
    return _total_ms({"h": str(hour), "m": match["minute"], "s": match["second"]})


def parse_iso_duration(text: str) -> int:
    """`PT1M30S` in milliseconds; raises ValueError."""
    if not (match := _ISO_DURATION.fullmatch(text.strip())):
        raise ValueError("not a duration; write it like PT1M30S")
    return _total_ms(match.groupdict())


def _total_ms(amounts: dict[str, str | None]) -> int:
    parts = (Decimal(n.replace(",", ".")) * UNIT_MS[unit] for unit, n in amounts.items() if n)
    return int(sum(parts, Decimal(0)).to_integral_value(ROUND_HALF_UP))
