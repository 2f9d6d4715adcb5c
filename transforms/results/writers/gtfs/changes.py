"""Which trips of a feed leave which days, and the trips of one day that take their place."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import date, timedelta
from itertools import pairwise
from typing import Any, NamedTuple

import polars as pl
from railcliques.transforms.core.clock import Clock
from railcliques.transforms.core.durations import DAY_MS
from railcliques.transforms.results.writers.gtfs.source import Source

LINKED = ("4", "5")
"""The types of transfer that say that two trips have one vehicle."""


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
    _mend_blocks(source, changes)
    _keep_portions_together(source, changes)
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


def _mend_blocks(source: Source, changes: Changes) -> None:
    """A block says that its trips of a day follow each other, which a change can make untrue.

    It is cut where a dropped train would leave the vehicle waiting or in two places, and it goes
    whole to the day before if one of its trips does.
    """
    ends = source.calls.group_by(trip_id="trip").agg(
        origin=pl.first("place"),
        terminus=pl.last("place"),
        first_ms=pl.coalesce("departure_ms", "arrival_ms").first(),
        last_ms=pl.coalesce("arrival_ms", "departure_ms").last(),
    )
    is_touched = pl.col("trip_id").is_in([of.trip for of in changes.whole])
    members = source.journeys.filter(~pl.col("is_repeated")).drop_nulls("block_id")
    members = members.filter(is_touched.any().over("block_id", "service_date"))
    blocks = members.join(ends, on="trip_id").sort("first_ms", "last_ms", "trip_id")
    for (_, day), block in blocks.group_by("block_id", "service_date"):
        trips = [(TripDay(row["trip_id"], day), row) for row in block.rows(named=True)]
        kept = [
            (at, changes.whole.get(of) or Copy(of), row)
            for at, (of, row) in enumerate(trips)
            if changes.whole.get(of, True)
        ]
        parts = [0] * len(kept)
        for number, ((at, one, ending), (next_at, other, starting)) in enumerate(pairwise(kept), 1):
            times = (call.arrival_ms or 0 for call in one.calls.values())
            next_times = (call.departure_ms or 0 for call in other.calls.values())
            overlaps = min(next_times, default=starting["first_ms"]) < max(
                times, default=ending["last_ms"]
            )
            is_cut = next_at > at + 1 and (overlaps or ending["terminus"] == starting["origin"])
            parts[number] = parts[number - 1] + is_cut
        days_early = max((copy.days_early for _, copy, _ in kept), default=0)
        for (_, copy, _), part in zip(kept, parts, strict=True):
            if part or days_early:
                copy.block_part, copy.days_early = part, days_early
                changes.whole[copy.of] = copy


def _keep_portions_together(source: Source, changes: Changes) -> None:
    """GTFS asks that the trips into which one divides, or that join, have the same service."""
    ends = ["from_trip_id", "to_trip_id"]
    rows = source.feed.read("transfers.txt", [], ["transfer_type", *ends], may_lack=True)
    linked = rows.filter(pl.col("transfer_type").is_in(LINKED)).drop_nulls(ends)
    portions_of = defaultdict[str, set[str]](set)
    for trunk, portion in (ends, ends[::-1]):
        for portions in linked.group_by(trunk).agg(portion)[portion].to_list():
            for trip in portions:
                portions_of[trip].update(portions)
    running = {*source.running.select("trip_id", "service_date").rows()} if portions_of else set()
    waiting = [*changes.whole]
    while waiting:
        trip, day = waiting.pop()
        for other in (TripDay(other, day) for other in portions_of[trip]):
            if other in running and other not in changes.whole:
                changes.whole[other] = Copy(other)
                waiting.append(other)
