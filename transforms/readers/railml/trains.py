"""The trains that move, put together from the parts that run on a day."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from datetime import date
from typing import NamedTuple

from railcliques.transforms.core.durations import DAY_MS
from railcliques.transforms.readers.railml.document import Document, Ocp, Train
from railcliques.transforms.readers.railml.parts import Part, Point
from railcliques.transforms.readers.railml.periods import after

_NOT_COUPLED = "a <trainPart> with other points, times or tracks than the one that it is coupled to"


class Stretch(NamedTuple):
    parts: list[Part]
    """Those that run coupled. The first stands for the train."""
    days_on: int
    """From the train's day to the parts' own operating day."""
    tracks: dict[int, str]
    """The points at which the first part has another track on that day than it states for all."""

    @property
    def later_ms(self) -> int:
        return self.days_on * DAY_MS + self.parts[0].offset_ms

    @property
    def name(self) -> str:
        """The same for all days on which it has the same calls and faults."""
        first, *coupled = self.parts
        details = [f"day {self.later_ms // DAY_MS}"] if self.later_ms else []
        details += [f"track {track} at point {at + 1}" for at, track in self.tracks.items()]
        details += [f"with {part.id}" for part in coupled if part.faults]
        return f"{first.id} ({', '.join(details)})" if details else first.id


Way = list[Stretch]
Course = tuple[list[Point], list[range]]
"""A train's calls, and which of them lie on each stretch."""


def physical_trains(document: Document) -> list[Train]:
    """Operational trains are what moves. Parts that none of them claims still run."""
    trains, claimed = [], set[Part]()
    for train in sorted(document.trains, key=lambda train: not train.is_operational):
        if train.is_operational or claimed.isdisjoint(train.parts):
            trains.append(train)
            claimed.update(train.parts)
    trains += [Train(p.id, p.number, [[p]]) for p in document.parts.values() if p not in claimed]
    return [train for train in trains if not train.is_cancelled]


def ways(train: Train, day: date | None) -> Iterator[Way]:
    """What a train runs as on one day. A stretch on which no part runs cuts it in two."""
    way: Way = []
    days_on, reached_ms = 0, None
    for coupled in filter(None, train.sequences):
        if times := next((part.times for part in coupled if part.times), None):
            # A train split at midnight goes on under an operating period shifted by a day.
            if reached_ms is not None and times[0] + days_on * DAY_MS < reached_ms - DAY_MS // 2:
                days_on += 1
            reached_ms = max(times) + days_on * DAY_MS
        own_day = after(day, days_on)
        if running := [part for part in coupled if part.runs_on(own_day)]:
            way.append(Stretch(running, days_on, _coupled_tracks(running, own_day)))
        elif way:
            yield way
            way = []
    if way:
        yield way


def _coupled_tracks(coupled: list[Part], day: date | None) -> dict[int, str]:
    """A part lends its track where the first has none. All else that it adds is reported."""
    first, *others = coupled
    if not others and not first.dated_tracks:
        return {}
    points, visits = first.points_on(day), defaultdict(list)
    for index, point in enumerate(points):
        visits[point.ocp].append(index)
    for other in others:
        for point in other.points_on(day):
            at = next((at for at in visits[point.ocp] if _agree(points[at], point)), None)
            if at is not None:
                points[at] = points[at]._replace(track=points[at].track or point.track)
            elif day or other.period_id == first.period_id:  # or else they may never run together
                other.passed_over.add((_NOT_COUPLED, other.row))
    return {at: now.track for at, now in enumerate(points) if now.track and now != first.points[at]}


def _agree(one: Point, other: Point) -> bool:
    """Portions may come and go at different times, but are at a point together."""
    if len({one.track, other.track} - {None}) > 1:
        return False
    if not (one.times and other.times):
        return True
    return one.times[0] <= other.times[-1] and other.times[0] <= one.times[-1]


def course_of(way: Way, ocps: Mapping[str, Ocp], ahead_ms: Mapping[str | None, int]) -> Course:
    """`ahead_ms` says, by zone, how far a point's clock is ahead of the run's."""
    points: list[Point] = []
    on_stretches = []
    for stretch in way:
        own = stretch.parts[0].points
        for index, point in enumerate(own):
            zone = ocps[point.ocp].zone if point.ocp in ocps else None
            by_ms, track = stretch.later_ms - ahead_ms.get(zone, 0), stretch.tracks.get(index)
            times = point.arrival_ms, point.departure_ms
            came, left = (None if time is None else time + by_ms for time in times)
            here = point._replace(track=track or point.track, arrival_ms=came, departure_ms=left)
            if index == 0 and points and points[-1].ocp == point.ocp:
                points += _stay(points.pop(), here)
            else:
                points.append(here)
        on_stretches.append(range(len(points) - len(own), len(points)))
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
