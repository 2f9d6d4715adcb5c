"""railML links: one vehicle works parts of different trains.

A commercial train says so where portions couple, divide or change their number, and a roster says
so for turns.
"""

from collections.abc import Iterator
from datetime import date
from itertools import pairwise, product
from typing import NamedTuple

import polars as pl
from railcliques.transforms.core.durations import DAY_MS, UNIT_MS
from railcliques.transforms.core.remarks import Remarks
from railcliques.transforms.readers.railml.document import Document
from railcliques.transforms.readers.railml.parts import Part
from railcliques.transforms.readers.railml.periods import EVERY_DAY, after
from railcliques.transforms.readers.railml.trains import Course, Way
from railcliques.transforms.timetable.schedule import CONNECTION, LINKS, MOVED_VEHICLE, SAME_VEHICLE

_TO_ANOTHER_DAY = "links to another day's train, which need --date or --period 24h"


class _Placed(NamedTuple):
    """A part on one of its operating days, as calls of a train."""

    train: str
    first_sequence: int
    last_sequence: int
    ocps: list[str]

    def call_at(self, part: Part, point: int) -> tuple[str, int]:
        """A part may come to one place twice."""
        ocp = part.points[point].ocp
        calls = [at for at, own in enumerate(self.ocps) if own == ocp]
        earlier = sum(each.ocp == ocp for each in part.points[:point])
        return self.train, self.first_sequence + calls[min(earlier, len(calls) - 1)]


PlacedParts = dict[tuple[Part, date | None], _Placed]
_Link = tuple[Part, date | None, Part, int, str]
"""A part with its day, and the next with how many days later it runs; and their tie."""


def place_parts(name: str, day: date | None, way: Way, course: Course) -> PlacedParts:
    """Where each part of one journey begins and ends among its points."""
    points, on_stretches = course
    placed, train = {}, f"{name}@{day}" if day else name
    for stretch, indices in zip(way, on_stretches, strict=True):
        for part in stretch.parts:
            if not (own := part.points) or not indices:  # it has a fault
                continue
            first = next((i for i in indices if points[i].ocp == own[0].ocp), indices[0])
            last = next((i for i in indices[::-1] if points[i].ocp == own[-1].ocp), indices[-1])
            ocps = [point.ocp for point in points[first : last + 1]]
            placed[part, after(day, stretch.days_on)] = _Placed(train, first + 1, last + 1, ocps)
    return placed


def read_links(
    document: Document, placed: PlacedParts, period_ms: int | None, remarks: Remarks
) -> pl.DataFrame:
    """Without dates, another day's train is known only as a repetition in a period."""
    rows: list[tuple[object, ...]] = []
    for base in dict.fromkeys(day for _, day in placed):
        stated = *_through_parts(document, base), *_rostered(document, placed, base)
        for part, day, next_part, later, tie in stated:
            one, other = placed.get((part, day)), placed.get((next_part, after(day, later)))
            offset_ms = 0 if day else later * DAY_MS
            if one is None or other is None or (one.train == other.train and not offset_ms):
                continue
            if offset_ms and (not period_ms or offset_ms % period_ms):
                remarks.leave_out(1, _TO_ANOTHER_DAY)
            else:
                ends = (one.train, one.last_sequence, other.train, other.first_sequence)
                rows.append((*ends, tie, None, offset_ms))
    return pl.DataFrame([*rows, *_connections(document, placed, remarks)], LINKS, orient="row")


def _connections(
    document: Document, placed: PlacedParts, remarks: Remarks
) -> Iterator[tuple[object, ...]]:
    """Each `<connection>` on each day, to the other's nearest run at that point."""
    named = {part.id: [part] for part in document.parts.values()}
    named |= {train.id: sorted(train.parts, key=lambda part: part.id) for train in document.trains}
    stated, matched = set[object](), set[object]()
    for (part, day), here in placed.items():
        for each in part.connections:
            if not document.periods.get(each.period, EVERY_DAY).holds(day):
                continue
            stated.add((part, each))
            if each.point >= len(part.points) or part.points[each.point].ocp not in here.ocps:
                continue
            time_ms = part.time_at(each.point)
            options = [
                (abs(other.time_at(at) + later * DAY_MS - time_ms), at, there.call_at(other, at))
                for other in named.get(each.other, ())
                for later in ((0, 1, -1) if day else (0,))
                if (there := placed.get((other, after(day, later))))
                for at, its in enumerate(other.points)
                if its.ocp == each.other_ocp and its.ocp in there.ocps
            ]
            if not options or min(options)[0] > DAY_MS // 2:
                continue
            matched.add((part, each))
            _, at, others_call = min(options, key=lambda option: (option[0], option[1] == 0))
            is_feeder, ends = each.is_feeder, [here.call_at(part, each.point), others_call]
            if is_feeder is None:
                is_feeder = each.point > 0 and (each.point == len(part.points) - 1 or at == 0)
            first, then = ends if is_feeder else ends[::-1]
            if first[0] != then[0]:
                yield *first, *then, each.tie, each.min_ms if each.tie == CONNECTION else None, 0
    remarks.leave_out(len(stated - matched), "connections that match no call of a running train")


def _through_parts(document: Document, day: date | None) -> Iterator[_Link]:
    for train in (t for t in document.trains if not (t.is_operational or t.is_cancelled)):
        for neighbours in pairwise(train.sequences):
            for part, next_part in product(*neighbours):
                yield part, day, next_part, _days_between(part, next_part), SAME_VEHICLE


def _rostered(document: Document, placed: PlacedParts, first_day: date | None) -> Iterator[_Link]:
    """A block without circulations is worked on every day on which its parts run."""
    for own_id, block in document.blocks.items():
        circulations = document.circulations[own_id]
        valid = [each for each in circulations if each.period.holds(first_day, each.span)]
        last, day, tie = None, first_day, SAME_VEHICLE
        for part in block if valid or not circulations else ():
            later = _days_between(last, part) if last and part else 0
            if part is None:
                tie = MOVED_VEHICLE
            elif (part, after(day, later)) in placed:
                if last:
                    yield last, day, part, later, tie
                last, day, tie = part, after(day, later), SAME_VEHICLE
        for circulation in valid:
            if last and (part := next(filter(None, circulation.next_block), None)):
                later = _days_between(last, part, late_ms=0)
                is_moved = None in (block[-1], circulation.next_block[0])
                if circulation.next_period.holds(after(day, later)):
                    yield last, day, part, later, MOVED_VEHICLE if is_moved else SAME_VEHICLE


def _days_between(part: Part, next_part: Part, late_ms: int = UNIT_MS["h"]) -> int:
    """To the day on which the next first leaves after the part has arrived.

    One that starts up to `late_ms` too early breaks its link; beyond, it is a day later.
    """
    ends = (*part.points[-1:], *next_part.points[:1])
    standing_ms = sum((end.times[-1] - end.times[0]) % DAY_MS for end in ends if end.times)
    gap_ms = (next_part.times or [0])[0] - max(part.times, default=0) + standing_ms
    return -((gap_ms + late_ms) // DAY_MS)
