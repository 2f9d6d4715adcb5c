"""The trains that move, put together from the parts that run on a day."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from datetime import date, timedelta
from typing import NamedTuple

from railcliques.transforms.core.durations import DAY_MS
from railcliques.transforms.readers.railml.document import Document, Train
from railcliques.transforms.readers.railml.parts import TWO_TRACKS, Part, Point

_NOT_COUPLED = "a <trainPart> with other points, times or tracks than the one that it is coupled to"


class Stretch(NamedTuple):
    parts: tuple[str, ...]
    """Those that run coupled. The first stands for the train."""
    days_on: int
    """From the train's day to the parts' own operating day."""
    tracks: tuple[tuple[int, str], ...]
    """The points at which the first part has another track on that day than it states for all."""


Way = tuple[Stretch, ...]
Course = tuple[list[Point], list[range]]
"""A train's calls, and which of them lie on each stretch."""


def physical_trains(document: Document) -> list[Train]:
    """Operational trains are what moves. Parts that none of them claims still run."""
    trains, claimed = [], set[str]()
    for train in sorted(document.trains, key=lambda train: not train.is_operational):
        if train.is_operational or not train.parts & claimed:
            trains.append(train)
            claimed |= train.parts
    loose = ((own_id, part) for own_id, part in document.parts.items() if own_id not in claimed)
    trains += [Train(own_id, part.number, True, [[own_id]]) for own_id, part in loose]
    return [train for train in trains if not train.is_cancelled]


def ways(document: Document, train: Train, day: date | None) -> Iterator[Way]:
    """What a train runs as on one day. A stretch on which no part runs cuts it in two."""
    way: list[Stretch] = []
    days_on, reached_ms = 0, None
    for coupled in filter(None, train.sequences):
        timed = next((part for part in coupled if document.parts[part].times), None)
        if timed:
            first_ms, last_ms = _extent_ms(document, timed)
            # A train split at midnight goes on under an operating period shifted by a day.
            if reached_ms is not None and first_ms + days_on * DAY_MS < reached_ms - DAY_MS // 2:
                days_on += 1
            reached_ms = last_ms + days_on * DAY_MS
        own_day = day and day + timedelta(days_on)
        if running := tuple(part for part in coupled if _runs(document, part, own_day)):
            way.append(Stretch(running, days_on, _coupled_tracks(document, running, own_day)))
        elif way:
            yield tuple(way)
            way = []
    if way:
        yield tuple(way)


def _runs(document: Document, part: str, day: date | None) -> bool:
    own = document.parts[part]
    return document.holds(own.period, day, own.span) and not own.is_cancelled


def _points_on(document: Document, part: Part, day: date | None) -> list[Point]:
    """With the tracks of that day. Of several that hold, the first."""
    points, holding = [*part.points], dict[int, str]()
    for at, period, track in part.dated_tracks:
        if at < len(points) and document.holds(period, day):
            points[at] = points[at]._replace(track=holding.setdefault(at, track))
            if day and holding[at] != track:
                part.passed_over.add((TWO_TRACKS, points[at].row))
    return points


def _coupled_tracks(
    document: Document, coupled: tuple[str, ...], day: date | None
) -> tuple[tuple[int, str], ...]:
    """A part lends its track where the first has none. All else that it adds is reported."""
    first, *others = (document.parts[part] for part in coupled)
    if not others and not first.dated_tracks:
        return ()
    points, visits = _points_on(document, first, day), defaultdict(list)
    for index, point in enumerate(points):
        visits[point.ocp].append(index)
    for other in others:
        for point in _points_on(document, other, day):
            at = next((at for at in visits[point.ocp] if _agree(points[at], point)), None)
            if at is not None:
                points[at] = points[at]._replace(track=points[at].track or point.track)
            elif day or other.period == first.period:  # or else they may never run together
                other.passed_over.add((_NOT_COUPLED, other.row))
    pairs = enumerate(zip(points, first.points, strict=True))
    return tuple((at, now.track) for at, (now, usual) in pairs if now.track and now != usual)


def _agree(one: Point, other: Point) -> bool:
    """Portions may come and go at different times, but are at a point together."""
    if len({one.track, other.track} - {None}) > 1:
        return False
    if not (one.times and other.times):
        return True
    return one.times[0] <= other.times[-1] and other.times[0] <= one.times[-1]


def trip_name(document: Document, way: Way) -> str:
    """The same for all days on which a train has the same calls and faults."""

    def name(stretch: Stretch) -> str:
        first, *coupled = stretch.parts
        later = stretch.days_on + _day_offset(document, first)
        details = [f"day {later}"] if later else []
        details += [f"track {track} at point {point + 1}" for point, track in stretch.tracks]
        details += [f"with {part}" for part in coupled if document.faults.get(part)]
        return f"{first} ({', '.join(details)})" if details else first

    return " + ".join(map(name, way))


def _day_offset(document: Document, part: str) -> int:
    period = document.parts[part].period
    return document.periods[period].day_offset if period else 0


def _extent_ms(document: Document, part: str) -> tuple[int, int]:
    """A part's first and last time, from the start of its operating day."""
    times = document.parts[part].times or [0]
    offset_ms = _day_offset(document, part) * DAY_MS
    return times[0] + offset_ms, max(times) + offset_ms


def time_at(document: Document, part: str, point: int) -> int:
    """When a part reaches one of its points, or else the last timed one before it."""
    timed = [each.times[0] for each in document.parts[part].points[: point + 1] if each.times]
    return (timed or [0])[-1] + _day_offset(document, part) * DAY_MS


def turn_gap_ms(document: Document, part: str, next_part: str) -> int:
    """From one part's last arrival to the next one's first departure, on one operating day."""
    ends = (*document.parts[part].points[-1:], *document.parts[next_part].points[:1])
    standing_ms = sum((end.times[-1] - end.times[0]) % DAY_MS for end in ends if end.times)
    return _extent_ms(document, next_part)[0] - _extent_ms(document, part)[1] + standing_ms


def course_of(document: Document, way: Way, ahead_ms: Mapping[str | None, int]) -> Course:
    """`ahead_ms` says, by zone, how far a point's clock is ahead of the run's."""
    points: list[Point] = []
    on_stretches = []
    for stretch in way:
        part = stretch.parts[0]
        later_ms = (stretch.days_on + _day_offset(document, part)) * DAY_MS
        for index, point in enumerate(document.parts[part].points):
            zone = document.ocps[point.ocp].zone if point.ocp in document.ocps else None
            here = point.later(later_ms - ahead_ms.get(zone, 0))
            here = here._replace(track=dict(stretch.tracks).get(index, point.track))
            if index == 0 and points and points[-1].ocp == point.ocp:
                points += _stay(points.pop(), here)
            else:
                points.append(here)
        on_stretches.append(range(len(points) - len(document.parts[part].points), len(points)))
    return points, on_stretches


def _stay(came: Point, leaves: Point) -> list[Point]:
    """One stay ends a part and begins the next. On two tracks, it is a call on each."""
    if len({came.track, leaves.track} - {None}) > 1:
        if came.times and leaves.times:
            moved_ms = min(came.times[-1], leaves.times[-1])
            came = came._replace(arrival_ms=came.times[0], departure_ms=moved_ms)
            reached_ms = max(moved_ms, leaves.times[0])
            leaves = leaves._replace(arrival_ms=reached_ms, departure_ms=leaves.times[-1])
        return [came, leaves]
    if times := came.times + leaves.times:
        leaves = leaves._replace(arrival_ms=times[0], departure_ms=times[-1])
    track, line = leaves.track or came.track, leaves.line or came.line
    return [leaves._replace(track=track, line=line, is_stop=came.is_stop or leaves.is_stop)]
