"""A scene as the marks of a chart. Times are on the local clock, and `y` is in pixels."""

import math
from collections import defaultdict
from collections.abc import Iterator
from itertools import groupby, pairwise, product
from typing import Any, NamedTuple

from railcliques.transforms.core.errors import counted
from railcliques.transforms.results.names import Names
from railcliques.transforms.results.pictures.axes import local_offset, printable
from railcliques.transforms.results.pictures.diagram.scene import WIDTH_PX, Path, Scene, Timetable
from railcliques.transforms.results.pictures.layout import LETTER_PX

MAX_TRAINS = 60
OWN, MET, OTHER = range(3)
"""A train's role. `MET` are those in conflict with the diagram's own, as planned or as chosen."""
_LONGEST_LABEL = 16
_MOST_MET_NAMED = 4
_RINGS_APART_PX = 30
_Rows = dict[str, list[tuple[Any, ...]]]
_LABEL_PX = 13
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


_COLUMNS = {
    "places": ("name", "y", "is_major"),
    "strokes": ("train", "role", "is_plan", *Stroke._fields),
    "boxes": ("train", "role", "is_plan", *Box._fields),
    "labels": ("train", "role", "text", "at_ms", "y", "angle"),
    "conflicts": ("about", "is_own", *Box._fields),
    "rings": ("about", "is_plan", "at_ms", "y"),
}


def _strokes_of(view: Timetable, path: Path) -> dict[str, list[Stroke]]:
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


def _boxes_of(view: Timetable, path: Path) -> dict[str, list[Box]]:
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
    return int(dot[0] * 1.6 // _LABEL_PX), int(dot[1] * 1.6 // _LABEL_PX)


def as_marks(scene: Scene, names: Names, most_trains: int = MAX_TRAINS) -> dict[str, Any]:
    """The chart's datasets, each by column, with its size and captions. Rows refer to `trains`."""
    strokes = [_strokes_of(view, scene.path) for view in scene.views]
    boxes = [_boxes_of(view, scene.path) for view in scene.views]
    met = list(dict.fromkeys(other for view in scene.views for other in view.met_by(scene.train)))
    present = {scene.train}.union(*strokes, *boxes)
    others = _nearest_first(present - {scene.train, *met}, scene, strokes[0], boxes[0])
    trains = [scene.train, *met, *others][:most_trains]

    rows: _Rows = {name: [] for name in _COLUMNS}
    labeller = Labeller(scene)
    for number, train in enumerate(trains):
        role = OWN if number == 0 else MET if train in met else OTHER
        now, planned = ((strokes[at].get(train, []), boxes[at].get(train, [])) for at in (0, -1))
        # In a timetable, its line says enough of a plan that was left.
        left_strokes, left_boxes = planned if planned != now else ([], [])
        left = left_strokes, [] if left_strokes else left_boxes
        for is_plan, (its_strokes, its_boxes) in enumerate((now, left)):
            rows["strokes"] += [(number, role, is_plan, *stroke) for stroke in its_strokes]
            rows["boxes"] += [(number, role, is_plan, *box) for box in its_boxes]
        text = _shortened(names.train(train).number, _LONGEST_LABEL)
        if spot := labeller.place(text, *(now if any(now) else planned), role != OTHER):
            rows["labels"].append((number, role, text, *spot))
        labeller.keep_clear(now[0] if role != OTHER else [])
    rows["strokes"].reverse()  # the diagram's own train lies on top
    rows["boxes"].reverse()
    rows |= _conflict_rows(scene, {*trains}, names)
    rows["places"] = list(_place_rows(scene.path))

    offset_ms, axis_title = local_offset(scene.views[0].tables, scene.span[0])
    return {
        "title": printable(names.train(scene.train).name),
        "captions": _captions(scene, met, len(present) - len(trains), names),
        "trains": [printable(names.train(train).name) for train in trains],
        "domain": [time_ms + offset_ms for time_ms in scene.span],
        "height_px": round(scene.path.height_px),
        "axis_title": axis_title,
        "datasets": {n: _by_column(rows[n], columns, offset_ms) for n, columns in _COLUMNS.items()},
    }


def _conflict_rows(scene: Scene, trains: set[str], names: Names) -> _Rows:
    """A conflict of seconds is too small to see, so those of the diagram's train get rings."""
    boxes, rings, ringed = [], [], list[tuple[float, float]]()
    for is_plan, view in enumerate(scene.views):
        columns = ("train", "other_train", "resource", "start_ms", "end_ms")
        for *pair, resource, start_ms, end_ms in view.conflicts.select(columns).rows():
            if not trains.issuperset(pair):
                continue
            both = " and ".join(names.train(train).number for train in pair)
            about = printable(f"{names.resource(resource).name}: {both}")
            top, bottom = scene.path.bands[resource]
            if not is_plan:
                boxes.append((about, int(scene.train in pair), start_ms, end_ms, top, bottom))
            at_ms, y = (start_ms + end_ms) / 2, (top + bottom) / 2
            spot = (at_ms * scene.px_per_ms, y)
            is_small = min((end_ms - start_ms) * scene.px_per_ms, bottom - top) < _RINGS_APART_PX
            is_new = all(math.dist(spot, other) > _RINGS_APART_PX for other in ringed)
            if scene.train in pair and (is_plan or is_small) and is_new:
                ringed.append(spot)
                rings.append((about, is_plan, at_ms, y))
    return {"conflicts": [*boxes], "rings": [*rings]}


def _by_column(
    rows: list[tuple[Any, ...]], names: tuple[str, ...], offset_ms: int
) -> dict[str, list[Any]]:
    def shown(name: str, value: Any) -> Any:
        if name.endswith("_ms"):
            return round(value) + offset_ms
        return round(value, 1) if isinstance(value, float) else value

    return {name: [shown(name, row[at]) for row in rows] for at, name in enumerate(names)}


def _nearest_first(
    trains: set[str], scene: Scene, strokes: dict[str, list[Stroke]], boxes: dict[str, list[Box]]
) -> list[str]:
    """By how close in time each comes to the diagram's train, at one spot of the path."""

    def times(train: str) -> list[tuple[float, int]]:
        on_line = [(stroke.y, stroke.from_ms) for stroke in strokes.get(train, [])]
        return on_line + [(box.top, box.start_ms) for box in boxes.get(train, [])]

    def gap_ms(train: str) -> float:
        return min((abs(ms - own[y]) for y, ms in times(train) if y in own), default=math.inf)

    own = dict(times(scene.train))
    return sorted(trains, key=lambda train: (gap_ms(train), train))


def _place_rows(path: Path) -> Iterator[tuple[str, float, bool]]:
    """Where names would cover each other, stops go first and the rest keep only their line."""
    named: list[float] = []
    for name, y, is_major in sorted(path.marks, key=lambda mark: not mark.is_major):
        if has_room := all(abs(y - other) >= _LABEL_PX - 2 for other in named):
            named.append(y)
        yield _shortened(name, 32) if has_room else "", y, is_major


def _captions(scene: Scene, met: list[str], hidden_count: int, names: Names) -> list[str]:
    still = set(scene.views[0].met_by(scene.train))
    verbs = {train: "It meets" if train in still else "In the plan, it met" for train in met}
    captions = [f"{verbs[t]} {printable(names.train(t).name)}" for t in met[:_MOST_MET_NAMED]]
    if len(met) > _MOST_MET_NAMED:
        captions.append(f"and {counted(len(met) - _MOST_MET_NAMED, 'other train')}")
    if len(scene.views) > 1 and not scene.views[0].has(scene.train):
        captions.insert(0, "The selection drops this train.")
    if hidden_count > 0:
        captions.append(f"Not drawn: {counted(hidden_count, 'train')} further off.")
    return captions


def _shortened(text: str, length: int) -> str:
    """Ids differ at their ends."""
    if len(text) > length:
        text = f"{text[: length // 2 - 1]}…{text[-length // 2 :]}"
    return printable(text)
