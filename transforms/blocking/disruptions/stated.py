"""Disruptions as they are written, and the settings that they imply."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import datetime, time, timedelta
from functools import partial
from math import inf
from typing import Annotated, Any, Self, TypeVar

import polars as pl
from pydantic import BeforeValidator, Field, PlainValidator, model_validator
from railcliques.transforms.core import shapes
from railcliques.transforms.core.clock import EPOCH, Clock
from railcliques.transforms.core.durations import DAY_MS, UNIT_MS, parse_clock, to_ms
from railcliques.transforms.core.errors import InputError
from railcliques.transforms.core.settings import Settings
from railcliques.transforms.core.settings.fields import PositiveDuration
from railcliques.transforms.core.settings.parsing import read_toml, validated
from railcliques.transforms.timetable.segment_rules import Entry

_SPARE_MS = UNIT_MS["h"]
_LONGEST_CLOSURE_MS = 6 * UNIT_MS["h"]
"""No train waits out more than this, unless --waits says so."""
_EFFORT = 0.03
_Settings = TypeVar("_Settings", bound=Settings)


def _time(value: object) -> int | datetime:
    """A clock time as milliseconds since midnight, or a date-time."""
    text = value.isoformat() if isinstance(value, datetime | time) else str(value).strip()
    with suppress(ValueError):
        return parse_clock(text)
    if ":" in text:
        with suppress(ValueError):
            return datetime.fromisoformat(text)
    raise ValueError('write a time like "17:00", or with its day like "2026-01-05 17:00"')


def _with_unit(value: object) -> object:
    if isinstance(value, int | float) or str(value).strip().replace(".", "").isdigit():
        raise ValueError('give the unit, as in "20m" or "90s"')
    return value


Time = Annotated[int | datetime, PlainValidator(_time)]
Name = Annotated[str, Field(min_length=1)]
Between = Annotated[tuple[Name, ...], Field(min_length=2)]
Delay = Annotated[PositiveDuration, BeforeValidator(_with_unit)]


def instant_ms(moment: int | datetime, clock: Clock) -> int:
    """A clock time is one of the run's first day."""
    if isinstance(moment, int):
        return clock.on_first_day(moment)
    if clock.first_date is None:
        raise ValueError('the timetable has no dates, so write a clock time like "17:00"')
    if moment.tzinfo:
        return to_ms(moment - EPOCH)
    return clock.instant_ms(moment.date(), to_ms(moment - datetime.combine(moment, time())))


class ForAWhile(Entry):
    start: Time
    end: Time
    one_way: bool = False

    def span_ms(self, clock: Clock) -> tuple[int, int]:
        """An end without a date may lie past midnight, up to 12 hours after the start."""
        start_ms, end = instant_ms(self.start, clock), self.end
        if isinstance(end, int) and isinstance(self.start, datetime) and clock.first_date:
            end += (clock.local(start_ms).date() - clock.first_date).days * DAY_MS
        while (end_ms := instant_ms(end, clock)) < start_ms and isinstance(end, int):
            end += DAY_MS
            if instant_ms(end, clock) > start_ms + DAY_MS // 2:
                raise ValueError('its end is before its start; write a next day\'s like "33:00"')
        if end_ms <= start_ms:
            raise ValueError("its end must come after its start")
        return start_ms, end_ms


class Closed(ForAWhile):
    between: Between | None = None
    place: Name | None = None
    track: Name | None = None

    @model_validator(mode="after")
    def _is_line_or_place(self) -> Self:
        if (self.between is None) == (self.place is None):
            raise ValueError("give either `between` for a line, or `place` for a station")
        if self.between and self.track:
            raise ValueError("`track` is a platform of a `place`; a line closes whole or `one_way`")
        if self.place and self.one_way:
            raise ValueError("`one_way` is for a line; of a place, one `track` can be closed")
        return self


class Late(Entry):
    train: Name
    at: Name | None = None
    by: Delay


class Slow(ForAWhile):
    between: Between
    extra: Delay


class Stated(Entry):
    now: Time | None = None
    closed: tuple[Closed, ...] = ()
    late: tuple[Late, ...] = ()
    slow: tuple[Slow, ...] = ()


def source_of(settings: Settings) -> str:
    return "disruptions" if isinstance(settings.disruptions, dict) else str(settings.disruptions)


def read_disruptions(settings: Settings) -> Stated:
    given, tables = settings.disruptions or {}, {}
    values = given if isinstance(given, dict) else read_toml(given)
    for kind, model in (("closed", Closed), ("late", Late), ("slow", Slow)):
        entries = numbered(settings, kind, values.get(kind, []))
        tables[kind] = [validated(model, entry, partial(_in_entry, at)) for at, entry in entries]
    return validated(Stated, values | tables, lambda key: f"{source_of(settings)}: {key}")


def numbered(settings: Settings, kind: str, entries: Any) -> Iterator[tuple[str, Any]]:
    """Each entry of one kind, after the words that say where it stands."""
    for number, entry in enumerate(entries if isinstance(entries, list | tuple) else [entries], 1):
        yield f"{source_of(settings)}, [[{kind}]] number {number}", entry


def _in_entry(entry: str, key: str) -> str:
    return f"{entry}: {key}" if key else entry


@contextmanager
def blaming(where: str) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        message = str(error) if isinstance(error, InputError) else f"{error}."
        raise InputError(f"{where}: {message}", settings=["disruptions"]) from None


def disrupted_spans(settings: Settings, clock: Clock) -> shapes.Spans:
    """When anything is closed or slow."""
    stated, spans = read_disruptions(settings), []
    for kind in ("closed", "slow"):
        for where, entry in numbered(settings, kind, getattr(stated, kind)):
            with blaming(where):
                spans.append(entry.span_ms(clock))
    return pl.DataFrame(spans, {"start_ms": pl.Int64, "end_ms": pl.Int64}, orient="row")


def with_implied(settings: _Settings) -> _Settings:
    """The plan is trusted, and unless the settings say otherwise, trains can wait it all out."""
    if settings.disruptions is None:
        return settings
    stated = read_disruptions(settings)
    _refuse_contradictions(stated, settings)
    implied: dict[str, object] = {"trust_plan": True}
    if settings.waits is None:
        late = max((entry.by for entry in stated.late), default=timedelta(0))
        slow = sum((entry.extra for entry in stated.slow), timedelta(0))
        # The queue behind a closure can take as long again to clear.
        wait_ms = _SPARE_MS + 2 * min(_closed_ms(stated, settings), _LONGEST_CLOSURE_MS)
        implied["waits"] = timedelta(milliseconds=wait_ms) + late + 2 * slow
    if "effort" not in settings.model_fields_set:
        implied["effort"] = _EFFORT
    return settings.model_copy(update=implied)


def _closed_ms(stated: Stated, settings: Settings) -> int:
    """For how long anything is closed. The exports are not read yet, so their zone is not known."""
    clock = Clock("epoch", None, settings.date or EPOCH.date())
    try:
        spans = sorted(entry.span_ms(clock) for entry in stated.closed)
    except ValueError:  # which is said once the clock is known, if it still holds
        return _LONGEST_CLOSURE_MS
    total_ms, until_ms = 0.0, -inf
    for start_ms, end_ms in spans:
        total_ms += max(0, end_ms - max(start_ms, until_ms))
        until_ms = max(until_ms, end_ms)
    return int(total_ms)


def _refuse_contradictions(stated: Stated, settings: Settings) -> None:
    source = source_of(settings)
    if settings.period:
        raise InputError(
            f"{source}: a disruption happens once, and --period repeats the timetable. Leave out "
            "--period, or close resources in each period with --closures.",
            settings=["period", "disruptions"],
        )
    if stated.now is not None and settings.shifts:
        raise InputError(
            f"{source}: with `now` the past cannot change, and --shifts moves whole journeys. "
            "Leave out --shifts: trains wait instead.",
            settings=["shifts", "disruptions"],
        )
    for where, entry in numbered(settings, "late", stated.late):
        if settings.waits is not None and settings.waits < entry.by:
            raise InputError(
                f"{where}: the train is later than --waits lets any train be. Leave out --waits, "
                "and it will be long enough.",
                settings=["waits", "disruptions"],
            )
