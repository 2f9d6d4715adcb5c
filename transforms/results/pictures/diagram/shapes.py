"""The lines and boxes of a diagram's trains, and where their labels go."""

import math
from collections import defaultdict
from itertools import chain, groupby, pairwise, product
from typing import NamedTuple

from railcliques.transforms.results.pictures.diagram.path import Path
from railcliques.transforms.results.pictures.diagram.scene import Scene, View
from railcliques.transforms.results.pictures.layout import LETTER_PX

WIDTH_PX = 720
LABEL_PX = 13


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


def strokes_of(view: View, path: Path) -> dict[str, list[Stroke]]:
    order = {place: at for at, place in enumerate(path.places)}
    columns = ("train", "lap", "step", "place", "arrival_ms", "departure_ms")
    strokes = defaultdict(list)
    for (train, _), run in groupby(sorted(view.calls.select(columns).rows()), lambda row: row[:2]):
        calls = [row[2:] for row in run]
        for (step, place, _, left_ms), (next_step, to_place, reached_ms, _) in pairwise(calls):
            goes_another_way = next_step - step > 1 and abs(order[to_place] - order[place]) > 1
            if not goes_another_way:
                strokes[train].append(
                    Stroke(left_ms, path.places[place], reached_ms, path.places[to_place])
                )
        if train in strokes:  # one that only crosses the path is shown by its boxes, if at all
            strokes[train] += [
                Stroke(a, path.places[p], d, path.places[p]) for _, p, a, d in calls if d > a
            ]
    return strokes


def boxes_of(view: View, path: Path) -> dict[str, list[Box]]:
    boxes = defaultdict(list)
    for train, resource, start_ms, end_ms in sorted(
        view.held.select("train", "resource", "start_ms", "end_ms").rows()
    ):
        boxes[train].append(Box(start_ms, end_ms, *path.bands[resource]))
    return boxes


class Labeller:
    """Puts each train's number along its line or beside a box, where no other label is."""

    def __init__(self, scene: Scene) -> None:
        self._span, self._height_px = scene.span, scene.path.height_px
        self._px_per_ms = WIDTH_PX / (scene.span[1] - scene.span[0])
        self._taken: set[tuple[int, int]] = set()  # cells of a grid, half a label high or so

    def keep_clear(self, strokes: list[Stroke]) -> None:
        for from_ms, y, to_ms, y2 in strokes:
            from_x, to_x = ((at - self._span[0]) * self._px_per_ms for at in (from_ms, to_ms))
            count = min(int(math.dist((from_x, y), (to_x, y2)) // LETTER_PX) + 1, WIDTH_PX)
            shares = (step / count for step in range(count))
            self._take([(from_x + s * (to_x - from_x), y + s * (y2 - y)) for s in shares])

    def _take(self, dots: list[tuple[float, float]]) -> None:
        around = list(product((-1, 0, 1), repeat=2))
        self._taken |= {(x + dx, y + dy) for x, y in map(_cell, dots) for dx, dy in around}

    def place(
        self, text: str, strokes: list[Stroke], boxes: list[Box], is_needed: bool
    ) -> tuple[float, float, float] | None:
        """The middle's time and `y`, and the angle."""
        half_px = len(text) * LETTER_PX / 2 + 3
        spots = []
        for stroke in sorted((s for s in strokes if s.y != s.y2), key=lambda s: -abs(s.y2 - s.y)):
            run_px, fall_px = (
                (stroke.to_ms - stroke.from_ms) * self._px_per_ms,
                stroke.y2 - stroke.y,
            )
            for share in (0.5, 0.25, 0.75):
                at_ms = stroke.from_ms + share * (stroke.to_ms - stroke.from_ms)
                spots.append(
                    (at_ms, stroke.y + share * fall_px, math.degrees(math.atan2(fall_px, run_px)))
                )
        for box in sorted(boxes):
            y = (box.top + box.bottom) / 2 + 7  # a label stands above its spot
            spots += [
                (box.start_ms - half_px / self._px_per_ms, y, 0.0),
                (box.end_ms + half_px / self._px_per_ms, y, 0.0),
            ]
        visible = (spot for spot in spots if self._is_inside(spot, half_px))
        first = next(visible, None)
        free = (s for s in chain(filter(None, [first]), visible) if self._is_free(s, half_px))
        if spot := next(free, first if is_needed else None):
            self._take(self._dots(spot, half_px))
        return spot

    def _dots(self, spot: tuple[float, float, float], half_px: float) -> list[tuple[float, float]]:
        """Points along a label, a letter or two apart."""
        at_ms, y, angle = spot
        x, along = (at_ms - self._span[0]) * self._px_per_ms, math.radians(angle)
        steps = range(-round(half_px), round(half_px) + 1, LETTER_PX)
        return [(x + step * math.cos(along), y + step * math.sin(along)) for step in steps]

    def _is_inside(self, spot: tuple[float, float, float], half_px: float) -> bool:
        dots = self._dots(spot, half_px)
        return all(
            0 <= x <= WIDTH_PX and 0 <= y <= self._height_px + 7 for x, y in (dots[0], dots[-1])
        )

    def _is_free(self, spot: tuple[float, float, float], half_px: float) -> bool:
        return self._taken.isdisjoint(map(_cell, self._dots(spot, half_px)))


def _cell(dot: tuple[float, float]) -> tuple[int, int]:
    return int(dot[0] * 1.6 // LABEL_PX), int(dot[1] * 1.6 // LABEL_PX)
