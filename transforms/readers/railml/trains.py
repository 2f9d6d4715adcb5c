"""The trains that move, put together from the parts that run on a day."""

from collections.abc import Iterator
from datetime import date, timedelta
from typing import NamedTuple

from railcliques.transforms.core.durations import DAY_MS
from railcliques.transforms.readers.railml.calendar import OperatingPeriod
from railcliques.transforms.readers.railml.document import Document, Train
from railcliques.transforms.readers.railml.parts import Point


class Stretch(NamedTuple):
    parts: tuple[str, ...]
    """Those that run coupled. The first stands for the train."""
    days_on: int
    """From the train's day to the parts' own operating day."""
    tracks: tuple[tuple[int, str], ...]
    """The points at which the first part has a track of its own on that day."""


Way = tuple[Stretch, ...]


def physical_trains(document: Document) -> list[Train]:
    """Operational trains are what moves. Parts that none of them claims still run."""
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
        timed = next((part for part in coupled if _times(document, part)), None)
        if timed:
            first_ms, last_ms = extent_ms(document, timed)
            # A train split at midnight goes on under an operating period shifted by a day.
            if reached_ms is not None and first_ms + days_on * DAY_MS < reached_ms - DAY_MS // 2:
                days_on += 1
            reached_ms = last_ms + days_on * DAY_MS
        own_day = day and day + timedelta(days_on)
        if running := tuple(part for part in coupled if _runs(document, part, own_day)):
            way.append(Stretch(running, days_on, _tracks(document, running[0], own_day)))
        elif way:
            yield tuple(way)
            way = []
    if way:
        yield tuple(way)


def _runs(document: Document, part: str, day: date | None) -> bool:
    first, last = document.parts[part].span
    is_its_day = day is None or (first <= day <= last and _period(document, part).runs_on(day))
    return is_its_day and not document.parts[part].is_cancelled


def _tracks(document: Document, part: str, day: date | None) -> tuple[tuple[int, str], ...]:
    """Of several that hold, the first."""
    holding = {
        dated.point: dated.track
        for dated in reversed(document.parts[part].dated_tracks)
        if day is None or document.periods[dated.period].runs_on(day)
    }
    return tuple(sorted(holding.items()))


def trip_name(document: Document, way: Way) -> str:
    """The same for all days on which a train has the same calls and faults."""

    def name(stretch: Stretch) -> str:
        first, *coupled = stretch.parts
        later = _days_later(document, stretch)
        details = [f"day {later}"] * bool(later)
        details += [f"track {track} at point {point + 1}" for point, track in stretch.tracks]
        details += [f"with {part}" for part in coupled if document.faults.get(part)]
        return f"{first} ({', '.join(details)})" if details else first

    return " + ".join(map(name, way))


def _days_later(document: Document, stretch: Stretch) -> int:
    return stretch.days_on + _period(document, stretch.parts[0]).day_offset


def _period(document: Document, part: str) -> OperatingPeriod:
    reference = document.parts[part].period
    return document.periods[reference] if reference else OperatingPeriod()


def extent_ms(document: Document, part: str) -> tuple[int, int]:
    """A part's first and last time, from the start of its operating day."""
    times = _times(document, part) or [0]
    offset_ms = _period(document, part).day_offset * DAY_MS
    return times[0] + offset_ms, max(times) + offset_ms


def _times(document: Document, part: str) -> list[int]:
    points = document.parts[part].points
    return [t for point in points for t in (point.arrival_ms, point.departure_ms) if t is not None]


def turn_gap_ms(document: Document, part: str, next_part: str) -> int:
    """From one part's last arrival to the next one's first departure, on one operating day."""
    ends = (*document.parts[part].points[-1:], *document.parts[next_part].points[:1])
    standing_ms = sum(
        (point.departure_ms - point.arrival_ms) % DAY_MS
        for point in ends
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
            track = dict(stretch.tracks).get(index, point.track)
            here = point._replace(arrival_ms=arrival, departure_ms=departure, track=track)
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
