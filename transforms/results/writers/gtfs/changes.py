"""Which trips of a feed leave which days, and the trips of one day that take their place.

What the feed says about its vehicles is kept true.
"""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import date, timedelta
from typing import Any, NamedTuple

import polars as pl
from railcliques.transforms.core.clock import Clock
from railcliques.transforms.core.durations import DAY_MS
from railcliques.transforms.results.writers.gtfs.source import Source

LINKED = ("4", "5")
"""The types of transfer that say that two trips have one vehicle."""
TIMES = ("arrival_ms", "departure_ms")
Pass = tuple[str, list[int | None]]
"""A place for which the trip has no row, and its times, which count as those of a `Call`."""


class TripDay(NamedTuple):
    trip: str
    day: date


class Call(NamedTuple):
    """As it was chosen. Its times count from the start of the trip's planned day."""

    arrival_ms: int | None
    departure_ms: int | None
    new_track: tuple[str, str] | None
    """A place, and the track there."""


@dataclass
class Copy:
    """A trip for one day."""

    of: TripDay
    calls: dict[int, Call] = field(default_factory=dict)
    """By their sequence; none if the train did not move."""
    passes: dict[int, list[Pass]] = field(default_factory=lambda: defaultdict(list))
    """By the sequence of the call before them; none unless the train makes an extra stop."""
    is_retimed: bool = False
    """Whether its calls did not all move alike, so that a blank time must be filled."""
    start_ms: int | None = None
    """Where it is one run of a frequency: when that was planned."""
    days_early: int = 0
    """GTFS has no negative times, so a trip that starts before its day goes to one before."""
    block_part: int = 0
    """Where its block is cut: which piece it is in."""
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

    def copies_by_trip(self) -> dict[str, list[Copy]]:
        found = defaultdict(list)
        for copy in self.copies:
            found[copy.of.trip].append(copy)
        return found


def day_start_ms(clock: Clock, day: date) -> int:
    return clock.instant_ms(day, DAY_MS // 2) - DAY_MS // 2


def find_changes(
    source: Source, moved: pl.DataFrame, dropped: Iterable[str], clock: Clock
) -> Changes:
    """`moved` has all calls of the trains that changed, with `is_retimed` and `planned_track`."""
    changes, calls_of = Changes(), moved.partition_by("train", as_dict=True)
    touched = source.journeys.filter(pl.col("train").is_in([*moved["train"].unique(), *dropped]))
    for journey in touched.join(source.starts, on="trip_id").sort("train").rows(named=True):
        of = TripDay(journey["trip_id"], journey["service_date"])
        calls = calls_of.get((journey["train"],))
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
    copy, zero_ms = Copy(of, is_retimed=rows[0]["is_retimed"]), day_start_ms(clock, of.day)
    for row in rows:
        times = [None if row[time] is None else row[time] - zero_ms for time in TIMES]
        new_track = (row["place"], row["track"]) if row["track"] != row["planned_track"] else None
        if row["sequence"] is None:
            copy.passes[max(copy.calls)].append((row["place"], times))
        else:
            copy.calls[row["sequence"]] = Call(times[0], times[1], new_track)
    first_ms = min(call.arrival_ms or 0 for call in copy.calls.values())
    while zero_ms + first_ms < day_start_ms(clock, copy.day):
        copy.days_early += 1
    return copy


class _End(NamedTuple):
    """A trip's first or last call, as it was chosen."""

    copy: Copy
    sequence: int
    arrival_ms: int
    departure_ms: int

    @classmethod
    def of(cls, copy: Copy, planned: dict[str, int]) -> "_End":
        if call := copy.calls.get(planned["sequence"]):
            return cls(copy, planned["sequence"], call.arrival_ms or 0, call.departure_ms or 0)
        return cls(copy, **planned)


def mend_blocks(source: Source, changes: Changes) -> None:
    """A block says that its trips of a day follow each other, which a change can make untrue.

    It is cut where a train is dropped.
    """
    call = pl.struct(
        "sequence",
        arrival_ms=pl.coalesce("arrival_ms", "departure_ms", 0),
        departure_ms=pl.coalesce("departure_ms", "arrival_ms", 0),
    )
    ends = source.calls.group_by(trip_id="trip").agg(first=call.first(), last=call.last())
    is_touched = pl.col("trip_id").is_in([of.trip for of in changes.whole])
    members = source.journeys.filter(~pl.col("is_repeated")).drop_nulls("block_id")
    members = members.filter(is_touched.any().over("block_id", "service_date"))
    in_order = pl.col("first").struct["departure_ms"], pl.col("last").struct["arrival_ms"]
    blocks = members.join(ends, on="trip_id").sort(*in_order, "trip_id")
    moved = {of for of, copy in changes.whole.items() if copy and copy.calls}
    for _, block in blocks.group_by("block_id", "service_date"):
        part, ending = 0, None
        for trip, day, first, last in block["trip_id", "service_date", "first", "last"].rows():
            of = TripDay(trip, day)
            if (copy := changes.whole.get(of, Copy(of))) is None:
                part, ending = part + (ending is not None), None
                continue
            if part:
                copy.block_part, changes.whole[of] = part, copy
            if ending and (of in moved or ending.copy.of in moved):
                _share_stand(ending, _End.of(copy, first), changes)
            ending = _End.of(copy, last)


def _share_stand(ending: _End, starting: _End, changes: Changes) -> None:
    """Some feeds give the whole stand between two trips to both, which GTFS allows only if equal.

    Once they differ, the first trip keeps its beginning and the second its end.
    """
    is_equal, is_late = ending[2:] == starting[2:], starting.departure_ms < ending.arrival_ms
    if is_equal or is_late or ending.departure_ms <= starting.arrival_ms:
        return
    handover_ms = max(ending.arrival_ms, starting.arrival_ms)
    shares = (ending.arrival_ms, handover_ms), (handover_ms, starting.departure_ms)
    for (copy, sequence, *stand), share in zip((ending, starting), shares, strict=True):
        if share != tuple(stand):
            new_track = copy.calls[sequence].new_track if sequence in copy.calls else None
            copy.calls[sequence], changes.whole[copy.of] = Call(*share, new_track), copy


def keep_vehicles_together(source: Source, changes: Changes) -> None:
    """GTFS asks that the trips into which one divides, or that join, have the same service.

    A trip that goes to the day before would meet that day's partners, so it takes its own along.
    """
    ends = ["from_trip_id", "to_trip_id"]
    rows = source.feed.read("transfers.txt", [], ["transfer_type", *ends], may_lack=True)
    linked = rows.filter(pl.col("transfer_type").is_in(LINKED)).drop_nulls(ends)
    portions_of = defaultdict[str, set[str]](set)
    for trunk, portion in (ends, ends[::-1]):
        for portions in linked.group_by(trunk).agg(portion)[portion].to_list():
            for trip in portions:
                portions_of[trip].update(portions)
    running = {*source.running.select("trip_id", "service_date").rows()}
    singles = source.journeys.filter(~pl.col("is_repeated"))["trip_id", "block_id"].unique()
    block_of, members = dict(singles.rows()), singles.drop_nulls().rows_by_key("block_id")
    waiting, linked_with = [*changes.whole], _linked_with(source, linked.select(ends))
    while waiting:
        trip, day = of = waiting.pop()
        days_early = (changes.whole[of] or Copy(of)).days_early
        partners = [(other, 0) for other in portions_of[trip]]
        if days_early:
            partners += [(other, 0) for (other,) in members.get(block_of.get(trip), [])]
            partners += linked_with[trip]
        for name, days_later in partners:
            other = TripDay(name, day + timedelta(days_later))
            copy = changes.whole.get(other, Copy(other))
            wanted = days_early if name in block_of and not days_later else 0
            is_new = other not in changes.whole
            if other in running and copy and (is_new or copy.days_early < wanted):
                copy.days_early, changes.whole[other] = wanted, copy
                waiting.append(other)


def _linked_with(source: Source, linked: pl.DataFrame) -> dict[str, list[tuple[str, int]]]:
    """For each trip, those before and after it, each with how many service days later it runs."""
    first_ms, found = dict(source.starts.drop_nulls().rows()), defaultdict(list)
    for feeder, onward in linked.rows():
        is_overnight = feeder in first_ms and first_ms.get(onward, DAY_MS) < first_ms[feeder]
        found[feeder].append((onward, int(is_overnight)))
        found[onward].append((feeder, -int(is_overnight)))
    return found
