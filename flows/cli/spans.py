"""A span of the day, as an option gives it."""

from railcliques.transforms.core.errors import InputError
from railcliques.transforms.core.settings.candidates import parse_window
from railcliques.transforms.core.tables import Tables


def span_of(text: str, run: Tables, option: str) -> tuple[int, int]:
    """On the run's first day."""
    try:
        first_ms, last_ms = parse_window(text)
    except ValueError as error:
        raise InputError(f"{option}, value {text!r}: {error}.") from None
    return run.shown_clock.on_first_day(first_ms), run.shown_clock.on_first_day(last_ms)
