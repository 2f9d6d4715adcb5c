"""How every reader spells a clock time and an ISO 8601 duration."""

import re
from decimal import ROUND_HALF_UP, Decimal

from railcliques.transforms.core.durations import UNIT_MS

CLOCK = (
    r"(?P<hour>[0-9]{1,6}):(?P<minute>[0-5][0-9])(?::(?P<second>[0-5][0-9](?:[.,][0-9]+)?))?"
    r"(?:\s*(?P<half>[ap])\.?m\.?)?"
)
"""In lower case: `8:05`, `25:10:30.5`, `8:05 pm`. Polars takes the same pattern for columns."""

TIMETABLE_HOURS = 1000
"""A timetable's clock stays below this many hours, since each day of it brings more journeys."""

_AMOUNT = r"[0-9]{1,9}(?:[.,][0-9]*)?|\.[0-9]+"
# Years and months have no fixed length, so only zero of them can be read.
_DURATION = re.compile(
    rf"P(?=.)(?:0+Y)?(?:0+M)?(?:0+W)?(?:(?P<d>{_AMOUNT})D)?"
    rf"(?:T(?=.)(?:(?P<h>{_AMOUNT})H)?(?:(?P<m>{_AMOUNT})M)?(?:(?P<s>{_AMOUNT})S)?)?"
)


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
    if not (match := _DURATION.fullmatch(text.strip())):
        raise ValueError("not a duration; write it like PT1M30S")
    return _total_ms(match.groupdict())


def _total_ms(amounts: dict[str, str | None]) -> int:
    parts = (Decimal(n.replace(",", ".")) * UNIT_MS[unit] for unit, n in amounts.items() if n)
    return int(sum(parts, Decimal(0)).to_integral_value(ROUND_HALF_UP))
