"""A scene as the marks of a chart. Times are on the local clock, and `y` is in pixels."""

import math
from collections.abc import Iterator
from typing import Any

from railcliques.transforms.core.errors import counted
from railcliques.transforms.results.names import Names
from railcliques.transforms.results.pictures.axes import local_offset, printable
from railcliques.transforms.results.pictures.diagram import shapes
from railcliques.transforms.results.pictures.diagram.path import Path
from railcliques.transforms.results.pictures.diagram.scene import Scene
from railcliques.transforms.results.pictures.diagram.shapes import LABEL_PX, Box, Labeller, Stroke

MAX_TRAINS = 60
OWN, MET, OTHER = range(3)
"""A train's role. `MET` are those in conflict with the diagram's own, as planned or as chosen."""
_LONGEST_LABEL = 16
_MOST_MET_NAMED = 4
_RINGS_APART_PX = 30
_COLUMNS = {
    "places": ("name", "y", "is_major"),
    "strokes": ("train", "role", "is_plan", *Stroke._fields),
    "boxes": ("train", "role", "is_plan", *Box._fields),
    "labels": ("train", "role", "text", "at_ms", "y", "angle"),
    "conflicts": ("about", "is_own", *Box._fields),
    "rings": ("about", "is_plan", "at_ms", "y"),
}
_Rows = dict[str, list[tuple[Any, ...]]]


def as_marks(scene: Scene, names: Names, most_trains: int = MAX_TRAINS) -> dict[str, Any]:
    """The chart's datasets, each by column, with its size and captions. Rows refer to `trains`."""
    strokes = [shapes.strokes_of(view, scene.path) for view in scene.views]
    boxes = [shapes.boxes_of(view, scene.path) for view in scene.views]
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
        has_moved = planned != now
        left = (planned[0] * has_moved, planned[1] * (has_moved and not planned[0]))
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
        has_room = all(abs(y - other) >= LABEL_PX - 2 for other in named)
        named += [y] * has_room
        yield _shortened(name, 32) * has_room, y, is_major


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
