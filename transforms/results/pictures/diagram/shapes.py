"""The lines and boxes of a diagram's trains, and where their labels go."""

import math
from collections import defaultdict
from collections.abc import Iterator
from itertools import groupby, pairwise, product
from typing import NamedTuple

from railcliques.transforms.results.pictures.diagram.path import Path
from railcliques.transforms.results.pictures.diagram.scene import WIDTH_PX, Scene, Timetable
from railcliques.transforms.results.pictures.layout import LETTER_PX

LABEL_PX = 13
_Dot = tuple[float, float]
_Spot = tuple[float, float, float]
"""Of a label: its middle's time and `y`, and its angle."""


class Stroke(NamedTuple):
    """A straight piece of a train's line."""

    from_ms: int
    y: float
    to_ms: int
    y2: float


class Box(NamedTuple):
    start_ms: int
    end_ms: int
    top: float
    bottom: float


def strokes_of(view: Timetable, path: Path) -> dict[str, list[Stroke]]:
    order = {place: at for at, place in enumerate(path.places)}
    columns = ("train", "lap", "step", "place", "arrival_ms", "departure_ms")
    strokes, y = defaultdict(list), path.places
    for (train, _), run in groupby(sorted(view.calls.select(columns).rows()), lambda row: row[:2]):
        calls = [row[2:] for row in run]
        for (step, place, _, left_ms), (next_step, to_place, reached_ms, _) in pairwise(calls):
            goes_another_way = next_step - step > 1 and abs(order[to_place] - order[place]) > 1
            if not goes_another_way:
                strokes[train].append(Stroke(left_ms, y[place], reached_ms, y[to_place]))
        if train in strokes:  # one that only crosses the path is shown by its boxes, if at all
            strokes[train] += [Stroke(a, y[p], d, y[p]) for _, p, a, d in calls if d > a]
    return strokes


def boxes_of(view: Timetable, path: Path) -> dict[str, list[Box]]:
    boxes, columns = defaultdict(list), ("train", "resource", "start_ms", "end_ms")
    for train, resource, start_ms, end_ms in sorted(view.held.select(columns).rows()):
        boxes[train].append(Box(start_ms, end_ms, *path.bands[resource]))
    return boxes


class Labeller:
    """Puts each train's number along its line or beside a box, where no other label is."""

    def __init__(self, scene: Scene) -> None:
        self._first_ms, self._px_per_ms = scene.span[0], scene.px_per_ms
        self._height_px = scene.path.height_px
        self._taken: set[tuple[int, int]] = set()  # cells of a grid, half a label high or so

    def keep_clear(self, strokes: list[Stroke]) -> None:
        for from_ms, y, to_ms, y2 in strokes:
            from_x, to_x = ((at - self._first_ms) * self._px_per_ms for at in (from_ms, to_ms))
            count = min(int(math.dist((from_x, y), (to_x, y2)) // LETTER_PX) + 1, WIDTH_PX)
            shares = (step / count for step in range(count))
            self._take([(from_x + s * (to_x - from_x), y + s * (y2 - y)) for s in shares])

    def _take(self, dots: list[_Dot]) -> None:
        around = list(product((-1, 0, 1), repeat=2))
        self._taken |= {(x + dx, y + dy) for x, y in map(_cell, dots) for dx, dy in around}

    def place(
        self, text: str, strokes: list[Stroke], boxes: list[Box], is_needed: bool
    ) -> _Spot | None:
        """The first free spot. A label that is needed may cover another."""
        half_px, fallback = len(text) * LETTER_PX / 2 + 3, None
        for spot in self._spots(strokes, boxes, half_px / self._px_per_ms):
            dots = self._dots(spot, half_px)
            if not (self._is_inside(dots[0]) and self._is_inside(dots[-1])):
                continue
            if self._taken.isdisjoint(map(_cell, dots)):
                self._take(dots)
                return spot
            if is_needed and not fallback:
                fallback = spot
        if fallback:
            self._take(self._dots(fallback, half_px))
        return fallback

    def _spots(self, strokes: list[Stroke], boxes: list[Box], half_ms: float) -> Iterator[_Spot]:
        for from_ms, y, to_ms, y2 in sorted(strokes, key=lambda s: -abs(s.y2 - s.y)):
            angle = math.degrees(math.atan2(y2 - y, (to_ms - from_ms) * self._px_per_ms))
            for share in (0.5, 0.25, 0.75) if y != y2 else ():
                yield from_ms + share * (to_ms - from_ms), y + share * (y2 - y), angle
        for box in sorted(boxes):
            y = (box.top + box.bottom) / 2 + 7  # a label stands above its spot
            yield box.start_ms - half_ms, y, 0.0
            yield box.end_ms + half_ms, y, 0.0

    def _dots(self, spot: _Spot, half_px: float) -> list[_Dot]:
        """Points along a label, a letter or two apart."""
        at_ms, y, angle = spot
        x, along = (at_ms - self._first_ms) * self._px_per_ms, math.radians(angle)
        steps = range(-round(half_px), round(half_px) + 1, LETTER_PX)
        return [(x + step * math.cos(along), y + step * math.sin(along)) for step in steps]

    def _is_inside(self, dot: _Dot) -> bool:
        return 0 <= dot[0] <= WIDTH_PX and 0 <= dot[1] <= self._height_px + 7


def _cell(dot: _Dot) -> tuple[int, int]:
    return int(dot[0] * 1.6 // LABEL_PX), int(dot[1] * 1.6 // LABEL_PX)
