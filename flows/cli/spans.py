"""A span of the day, as an option gives it."""

from dataclasses import replace
from datetime import date

from railcliques.transforms.core.errors import InputError
from railcliques.transforms.core.settings.candidates import parse_window
from railcliques.transforms.core.tables import Tables


def span_of(text: str, run: Tables, option: str, day: date | None = None) -> tuple[int, int]:
    """On this day, or else on the run's first."""
    try:
        first_ms, last_ms = parse_window(text)
    except ValueError as error:
        raise InputError(f"{option}, value {text!r}: {error}.") from None
    clock = run.shown_clock
    clock = replace(clock, first_date=day) if day and clock.first_date else clock
    return clock.on_first_day(first_ms), clock.on_first_day(last_ms)
