"""Which trips of a feed leave which days, and the trips of one day that take their place."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import date, timedelta
from typing import Any, NamedTuple

import polars as pl
from railcliques.transforms.core.clock import Clock
from railcliques.transforms.core.durations import DAY_MS
from railcliques.transforms.results.writers.gtfs.source import Source


class TripDay(NamedTuple):
    trip: str
    day: date


class Call(NamedTuple):
    """As it was chosen. Its times count from the start of the trip's planned day."""

    arrival_ms: int | None
    departure_ms: int | None
    is_retimed: bool
    """Whether the train's calls did not all move alike, so that a blank time must be filled."""
    new_track: tuple[str, str] | None
    """A place, and the track there."""


@dataclass
class Copy:
    """A trip for one day."""

    of: TripDay
    calls: dict[int, Call] = field(default_factory=dict)
    """By their sequence; none if the train did not move."""
    start_ms: int | None = None
    """Where it is one run of a frequency: when that was planned."""
    days_early: int = 0
    """GTFS has no negative times, so a trip that starts before its day goes to one before."""
    block_part: int | None = None
    """Where its block is cut or moved: which piece it is in."""
    id: str = ""
    stops: dict[int, tuple[str, str]] = field(default_factory=dict)
    """By sequence: each call's planned stop, and its new one."""

    @property
    def day(self) -> date:
        return self.of.day - timedelta(self.days_early)


@dataclass
class Changes:
    whole: dict[TripDay, Copy | None] = field(default_factory=dict)
    """Each trip that leaves a day, with what runs instead; for a frequency, its other runs."""
    single_runs: list[Copy] = field(default_factory=list)
    taken_starts: dict[TripDay, set[int]] = field(default_factory=lambda: defaultdict(set))
    """Of frequencies: the runs that moved or were dropped."""

    @property
    def copies(self) -> list[Copy]:
        found = [*filter(None, self.whole.values()), *self.single_runs]
        return sorted(found, key=lambda copy: (copy.of, copy.start_ms or 0))


def day_start_ms(clock: Clock, day: date) -> int:
    return clock.instant_ms(day, DAY_MS // 2) - DAY_MS // 2


def find_changes(
    source: Source, moved: pl.DataFrame, dropped: Iterable[str], clock: Clock
) -> Changes:
    """`moved` has all calls of the trains that changed, with `is_retimed` and `planned_track`."""
    changes, calls_of = Changes(), moved.partition_by("train", as_dict=True)
    firsts = source.calls.group_by(trip_id="trip").agg(
        first_ms=pl.coalesce("departure_ms", "arrival_ms").first()
    )
    touched = source.journeys.filter(pl.col("train").is_in([*moved["train"].unique(), *dropped]))
    for journey in touched.join(firsts, on="trip_id").sort("train").rows(named=True):
        of, calls = (
            TripDay(journey["trip_id"], journey["service_date"]),
            calls_of.get((journey["train"],)),
        )
        copy = None if calls is None else _moved_copy(of, calls.rows(named=True), clock)
        if not journey["is_repeated"]:
            changes.whole[of] = copy
            continue
        changes.whole[of] = Copy(of)
        changes.taken_starts[of].add(start_ms := journey["first_ms"] + journey["offset_ms"])
        if copy:
            copy.start_ms = start_ms
            changes.single_runs.append(copy)
    for of, taken in changes.taken_starts.items():
        if len(taken) == len(source.journeys.filter(trip_id=of.trip, service_date=of.day)):
            changes.whole[of] = None
    return changes


def _moved_copy(of: TripDay, rows: list[dict[str, Any]], clock: Clock) -> Copy:
    copy, zero_ms = Copy(of), day_start_ms(clock, of.day)
    for row in rows:
        arrival, departure = (
            None if row[name] is None else row[name] - zero_ms
            for name in ("arrival_ms", "departure_ms")
        )
        new_track = (row["place"], row["track"]) if row["track"] != row["planned_track"] else None
        copy.calls[row["sequence"]] = Call(arrival, departure, row["is_retimed"], new_track)
    first_ms = min(call.arrival_ms or 0 for call in copy.calls.values())
    while zero_ms + first_ms < day_start_ms(clock, copy.day):
        copy.days_early += 1
    return copy
