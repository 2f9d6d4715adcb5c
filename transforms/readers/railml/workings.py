"""railML links: one vehicle works parts of different trains.

A commercial train says so where portions couple, divide or change their number, and a roster says
so for turns.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import date, timedelta
from itertools import pairwise, product, takewhile
from typing import NamedTuple

import polars as pl
from railcliques.transforms.core.durations import DAY_MS, UNIT_MS
from railcliques.transforms.core.remarks import Remarks
from railcliques.transforms.readers.railml.document import Circulation, Document, Task
from railcliques.transforms.readers.railml.parts import Part
from railcliques.transforms.readers.railml.trains import Course, Way, time_at, turn_gap_ms
from railcliques.transforms.timetable.schedule import CONNECTION, LINKS, MOVED_VEHICLE, SAME_VEHICLE

_TO_ANOTHER_DAY = "links to another day's train, which need --date or --period 24h"
_LATE_BY_MS = UNIT_MS["h"]
"""A next part that starts up to this much too early breaks its link; beyond, it is a day later."""


class _Placed(NamedTuple):
    """A part on one of its operating days, as calls of a train."""

    train: str
    first_sequence: int
    last_sequence: int
    ocps: tuple[str, ...]
    """From the first of these calls to the last."""


class _Working(NamedTuple):
    part: str
    day: date | None
    days_later: int = 0
    """Stands in for the day where there are no dates."""

    def as_placed(self) -> "_Working":
        return self._replace(days_later=0)

    def of(self, part: str, later: int) -> "_Working":
        """Another part, so many days after this one."""
        if self.day is None:
            return _Working(part, None, self.days_later + later)
        return _Working(part, self.day + timedelta(later))


PlacedParts = dict[_Working, _Placed]
_Link = tuple[_Working, _Working, str]


def place_parts(
    document: Document, name: str, day: date | None, way: Way, course: Course
) -> PlacedParts:
    """Where each part of one journey begins and ends among its points."""
    points, on_stretches = course
    placed = {}
    for stretch, indices in zip(way, on_stretches, strict=True):
        for part in stretch.parts:
            own = document.parts[part].points
            if not own or not indices:  # it has a fault
                continue
            first = next((i for i in indices if points[i].ocp == own[0].ocp), indices[0])
            last = next((i for i in indices[::-1] if points[i].ocp == own[-1].ocp), indices[-1])
            working = _Working(part, day and day + timedelta(stretch.days_on))
            placed[working] = _Placed(
                f"{name}@{day}" if day else name,
                first + 1,
                last + 1,
                tuple(point.ocp for point in points[first : last + 1]),
            )
    return placed


def read_links(
    document: Document, placed: PlacedParts, period_ms: int | None, remarks: Remarks
) -> pl.DataFrame:
    """Without dates, another day's train is known only as a repetition in a period."""
    days = list(dict.fromkeys(working.day for working in placed))
    rows: list[tuple[object, ...]] = []
    unknown = 0
    for first, then, tie in (*_through_parts(document, days), *_rostered(document, placed, days)):
        one, other = placed.get(first.as_placed()), placed.get(then.as_placed())
        offset_ms = (then.days_later - first.days_later) * DAY_MS
        if one is None or other is None or (one.train == other.train and not offset_ms):
            continue
        if offset_ms and (not period_ms or offset_ms % period_ms):
            unknown += 1
        else:
            ends = (one.train, one.last_sequence, other.train, other.first_sequence)
            rows.append((*ends, tie, None, offset_ms))
    remarks.leave_out(unknown, _TO_ANOTHER_DAY)
    rows += _connections(document, placed, remarks)
    return pl.DataFrame(rows, LINKS, orient="row")


def _connections(
    document: Document, placed: PlacedParts, remarks: Remarks
) -> Iterator[tuple[object, ...]]:
    """Each `<connection>` on each day, to the other's nearest run at that point."""
    parts_of_trains = {train.id: sorted(train.parts) for train in document.trains}
    stated, matched = set[object](), set[object]()
    for working, here in placed.items():
        part = document.parts[working.part]
        for each in part.connections:
            if each.period in document.periods and not document.holds(each.period, working.day):
                continue
            stated.add((working.part, each))
            point = part.points[each.point] if each.point < len(part.points) else None
            if point is None or point.ocp not in here.ocps:
                continue
            time_ms = time_at(document, working.part, each.point)
            options = [
                (abs(time_at(document, other, at) + later * DAY_MS - time_ms), at, other, there)
                for other in parts_of_trains.get(each.other, [each.other])
                for later in ((0, 1, -1) if working.day else (0,))
                if (there := placed.get(working.of(other, later)))
                for at, its in enumerate(document.parts[other].points)
                if its.ocp == each.other_ocp and its.ocp in there.ocps
            ]
            if not options or min(options)[0] > DAY_MS // 2:
                continue
            matched.add((working.part, each))
            _, at, other, there = min(options, key=lambda option: (option[0], option[1] == 0))
            ends = [_call_at(here, part, each.point), _call_at(there, document.parts[other], at)]
            ends_here = each.point == len(part.points) - 1
            is_feeder = each.is_feeder
            if is_feeder is None:
                is_feeder = each.point > 0 and (ends_here or at == 0)
            first, then = ends if is_feeder else ends[::-1]
            if here.train != there.train:
                yield *first, *then, each.tie, each.min_ms if each.tie == CONNECTION else None, 0
    remarks.leave_out(len(stated - matched), "connections that match no call of a running train")


def _call_at(placed: _Placed, part: Part, point: int) -> tuple[str, int]:
    """A part may come to one place twice."""
    ocp = part.points[point].ocp
    calls = [at for at, own in enumerate(placed.ocps) if own == ocp]
    earlier = sum(each.ocp == ocp for each in part.points[:point])
    return placed.train, placed.first_sequence + calls[min(earlier, len(calls) - 1)]


def _through_parts(document: Document, days: Sequence[date | None]) -> Iterator[_Link]:
    for train in document.trains:
        if train.is_operational or train.is_cancelled:
            continue
        for parts, next_parts in pairwise(train.sequences):
            for part, next_part, day in product(parts, next_parts, days):
                first = _Working(part, day)
                yield first, _following(document, first, next_part), SAME_VEHICLE


def _rostered(
    document: Document, placed: PlacedParts, days: Sequence[date | None]
) -> Iterator[_Link]:
    """A block without circulations is worked on every day on which its parts run."""
    circulations = defaultdict(list)
    for circulation in document.circulations:
        circulations[circulation.block].append(circulation)
    for (block, tasks), day in product(document.blocks.items(), days):
        valid = [c for c in circulations[block] if document.holds(c.period, day, c.span)]
        if circulations[block] and not valid:
            continue
        workings = list(_workings(document, placed, tasks, day))
        for (first, _), (then, was_moved) in pairwise(workings):
            yield first, then, MOVED_VEHICLE if was_moved else SAME_VEHICLE
        for circulation in valid if workings else []:
            yield from _to_next_block(document, circulation, workings[-1][0])


def _workings(
    document: Document, placed: PlacedParts, tasks: Sequence[Task], day: date | None
) -> Iterator[tuple[_Working, bool]]:
    """The parts of a block that run, each with whether the vehicle was moved just before."""
    before, was_moved = None, False
    for task in tasks:
        was_moved |= task.is_elsewhere
        if task.part is None:
            continue
        working = _following(document, before, task.part) if before else _Working(task.part, day)
        if working.as_placed() in placed:
            yield working, was_moved
            before, was_moved = working, False


def _to_next_block(document: Document, circulation: Circulation, last: _Working) -> Iterator[_Link]:
    next_tasks = document.blocks.get(circulation.next_block or "", [])
    from_the_gap = (document.blocks[circulation.block][::-1], next_tasks)
    between = [task for tasks in from_the_gap for task in takewhile(lambda t: not t.part, tasks)]
    first_part = next((task.part for task in next_tasks if task.part), None)
    then = _following(document, last, first_part, late_ms=0) if first_part else None
    if then and document.holds(circulation.next_period, then.day):
        yield last, then, MOVED_VEHICLE if any(t.is_elsewhere for t in between) else SAME_VEHICLE


def _following(
    document: Document, first: _Working, part: str, late_ms: int = _LATE_BY_MS
) -> _Working:
    """The part on the day on which it next starts."""
    gap_ms = turn_gap_ms(document, first.part, part)
    return first.of(part, -((gap_ms + late_ms) // DAY_MS))
