"""The trains that move, put together from the parts that run on a day."""

from collections.abc import Iterator
from datetime import date, timedelta
from typing import NamedTuple

from railcliques.transforms.durations import DAY_MS
from railcliques.transforms.errors import InputError
from railcliques.transforms.readers.archives import Member
from railcliques.transforms.readers.railml.calendar import OperatingPeriod
from railcliques.transforms.readers.railml.document import Document, Point, Train


class Stretch(NamedTuple):
    parts: tuple[str, ...]
    """Those that run coupled. The first stands for the train."""
    days_on: int
    """From the train's day to the parts' own operating day."""


Way = tuple[Stretch, ...]


def physical_trains(document: Document, member: Member) -> list[Train]:
    """Operational trains are what moves. Parts that none of them claims still run."""
    if not document.parts:
        raise InputError(f"{member}: holds no <trainPart>. Export the timetable too.")
    parts_named = {p for train in document.trains for parts in train.sequences for p in parts}
    parts_named |= {task.part for tasks in document.blocks.values() for task in tasks if task.part}
    periods_named = {part.period for part in document.parts.values() if part.period}
    periods_named |= {p for c in document.circulations for p in (c.period, c.next_period) if p}
    blocks_named = {b for c in document.circulations for b in (c.block, c.next_block) if b}
    if unknown := (
        (parts_named - document.parts.keys())
        | (periods_named - document.periods.keys())
        | (blocks_named - document.blocks.keys())
    ):
        raise InputError(f"{member}: {min(unknown)!r} is referred to but not defined. Add it.")
    trains, claimed = [], set[str]()
    for train in sorted(document.trains, key=lambda train: not train.is_operational):
        own = {part for parts in train.sequences for part in parts}
        if train.is_operational or not own & claimed:
            trains.append(train)
            claimed |= own
    loose = [
        Train(i, part.number, True, [[i]]) for i, part in document.parts.items() if i not in claimed
    ]
    return [train for train in trains + loose if not train.is_cancelled]


def ways(document: Document, train: Train, day: date | None) -> Iterator[Way]:
    """What a train runs as on one day. A stretch on which no part runs cuts it in two."""
    way: list[Stretch] = []
    days_on, reached_ms = 0, None
    for coupled in filter(None, train.sequences):
        first_ms, last_ms = extent_ms(document, coupled[0])
        # A train split at midnight goes on under an operating period shifted by a day.
        if reached_ms is not None and first_ms + days_on * DAY_MS < reached_ms - DAY_MS // 2:
            days_on += 1
        reached_ms = last_ms + days_on * DAY_MS
        running = tuple(
            part
            for part in coupled
            if not document.parts[part].is_cancelled
            and (day is None or _period(document, part).runs_on(day + timedelta(days_on)))
        )
        if running:
            way.append(Stretch(running, days_on))
        elif way:
            yield tuple(way)
            way = []
    if way:
        yield tuple(way)


def trip_name(document: Document, way: Way) -> str:
    """The same for all days on which a train has the same calls."""
    moved = ((stretch.parts[0], _days_later(document, stretch)) for stretch in way)
    return " + ".join(f"{part}{f' (day {later})' * bool(later)}" for part, later in moved)


def _days_later(document: Document, stretch: Stretch) -> int:
    return stretch.days_on + _period(document, stretch.parts[0]).day_offset


def _period(document: Document, part: str) -> OperatingPeriod:
    reference = document.parts[part].period
    return document.periods[reference] if reference else OperatingPeriod()


def extent_ms(document: Document, part: str) -> tuple[int, int]:
    """A part's first and last time, from the start of its operating day."""
    points, offset_ms = document.parts[part].points, _period(document, part).day_offset * DAY_MS
    times = [t for point in points for t in (point.arrival_ms, point.departure_ms) if t is not None]
    return times[0] + offset_ms, max(times) + offset_ms


def turn_gap_ms(document: Document, part: str, next_part: str) -> int:
    """From one part's last arrival to the next one's first departure, on one operating day."""
    end, start = document.parts[part].points[-1], document.parts[next_part].points[0]
    standing_ms = sum(
        (point.departure_ms - point.arrival_ms) % DAY_MS
        for point in (end, start)
        if point.arrival_ms is not None and point.departure_ms is not None
    )
    return extent_ms(document, next_part)[0] - extent_ms(document, part)[1] + standing_ms


def points_of(document: Document, way: Way) -> tuple[list[Point], list[range]]:
    """A train's calls, and which of them lie on each stretch."""
    points: list[Point] = []
    on_stretches = []
    for stretch in way:
        part, days_later = stretch.parts[0], _days_later(document, stretch)
        for index, point in enumerate(document.parts[part].points):
            arrival, departure = (
                None if time is None else time + days_later * DAY_MS
                for time in (point.arrival_ms, point.departure_ms)
            )
            here = point._replace(arrival_ms=arrival, departure_ms=departure)
            if (
                index == 0 and points and points[-1].ocp == point.ocp
            ):  # one stay ends and begins parts
                came = points.pop()
                times = [
                    t
                    for t in (came.arrival_ms, came.departure_ms, arrival, departure)
                    if t is not None
                ]
                here = here._replace(
                    arrival_ms=times[0] if times else None,
                    departure_ms=times[-1] if times else None,
                    track=here.track or came.track,
                )
            points.append(here)
        on_stretches.append(range(len(points) - len(document.parts[part].points), len(points)))
    return points, on_stretches
