"""What a time-distance diagram shows: one train's path, the trains on it, and what they block."""

import math
from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate
from typing import NamedTuple

import polars as pl
from railcliques.transforms.blocking.resources import HEADWAYS, TWO_WAY
from railcliques.transforms.core.durations import UNIT_MS
from railcliques.transforms.core.errors import InputError
from railcliques.transforms.core.tables import Tables
from railcliques.transforms.results.conflicts import overloads
from railcliques.transforms.results.journeys import Journeys
from railcliques.transforms.results.names import Names
from railcliques.transforms.results.pictures.axes import Span
from railcliques.transforms.results.review import Review, assumed_in

WIDTH_PX = 720
_START, _END = pl.col("start_ms"), pl.col("end_ms")
_TIMES = ("start_ms", "end_ms")
_PLACES_AROUND, _RESOURCES_AROUND = 3, 8
_PLATFORM_PX = 4
_LEAST_LEG_PX, _MOST_LEG_PX = 15, 110
_ROW_PX = _HEADWAY_PX = 22
_MOST_PX = 1100


class Mark(NamedTuple):
    """A place or a resource on the axis."""

    name: str
    y: float
    is_major: bool


@dataclass(frozen=True)
class Path:
    """All in pixels from the top."""

    marks: list[Mark]
    places: dict[str, float]
    bands: dict[str, tuple[float, float]]
    """The top and bottom of each resource of the train."""
    height_px: float


class Point(NamedTuple):
    place: str
    arrival_ms: int
    departure_ms: int
    is_stop: bool


def _along_resources(own: pl.DataFrame, height_px: int) -> Path:
    """A band for each resource, in the order in which the train holds them."""
    resources = own.sort("start_ms", "end_ms", "resource")["resource"].unique(maintain_order=True)
    count = max(len(resources), 1)
    row_px = max(min(height_px / count, 2 * _ROW_PX), min(13, _MOST_PX / count))
    bands = {name: (at * row_px, (at + 1) * row_px) for at, name in enumerate(resources)}
    marks = [Mark(name, (top + bottom) / 2, True) for name, (top, bottom) in bands.items()]
    return Path(marks, {}, bands, len(resources) * row_px)


def _points_of(calls: pl.DataFrame, own: pl.DataFrame, names: Names) -> list[Point]:
    """A train's calls, and the ends of its sections at which it does not call."""
    points = [Point(*row) for row in calls.select(Point._fields).rows()]
    for resource, start_ms, end_ms in own.select("resource", "start_ms", "end_ms").rows():
        times = {point.place: point.departure_ms for point in points}
        ends = names.resource(resource).ends
        if len(known := [place for place in ends if place in times]) == 1 and len(ends) == 2:
            has_entered = times[known[0]] < (start_ms + end_ms) / 2
            at_ms, passed = end_ms if has_entered else start_ms, ends[ends[0] in times]
            if 0 < (at := sum(point.departure_ms <= at_ms for point in points)) < len(points):
                points.insert(at, Point(passed, at_ms, at_ms, is_stop=False))
    return points


def _along_places(points: list[Point], own: pl.DataFrame, names: Names, height_px: int) -> Path:
    """Exports give no distances, so places lie as far apart as the train takes to run."""
    firsts = list({point.place: point for point in reversed(points)}.values())
    firsts.sort(key=points.index)
    running = [max(b.arrival_ms - points[points.index(b) - 1].departure_ms, 1) for b in firsts[1:]]
    count = max(len(running), 1)
    least_px = min(_LEAST_LEG_PX, _MOST_PX / 2 / count)
    most_px = max(_MOST_LEG_PX, height_px / count)
    legs_px = [min(max(ms * height_px / sum(running), least_px), most_px) for ms in running]
    margin = 3.0 * _PLATFORM_PX
    places = dict(zip((p.place for p in firsts), accumulate(legs_px, initial=margin), strict=False))
    resources = own.sort("start_ms", "end_ms")["resource"].unique(maintain_order=True)
    railway = next((names.resource(resource).railway for resource in resources), None)
    stops = {point.place for point in points if point.is_stop}
    marks = [Mark(names.place(place, railway), y, place in stops) for place, y in places.items()]
    return Path(marks, places, _bands(resources, places, names), sum(legs_px) + 2 * margin)


def _bands(
    resources: pl.Series, places: dict[str, float], names: Names
) -> dict[str, tuple[float, float]]:
    """The resources between two places share that stretch in the order in which they are held."""
    bands, stretches = {}, defaultdict(list)
    for resource in resources:
        named = names.resource(resource).ends
        if not named or not all(place in places for place in named):
            continue
        if len(named) == 1:
            bands[resource] = places[named[0]] - _PLATFORM_PX, places[named[0]] + _PLATFORM_PX
        else:
            is_two_way = names.resource(resource).kind in TWO_WAY  # its ends have no order
            first_place, last_place = sorted(named, key=places.__getitem__) if is_two_way else named
            stretches[is_two_way, places[first_place], places[last_place]].append(resource)
    for (_, first, last), listed in stretches.items():
        share_px = (last - first) / len(listed)
        for at, resource in enumerate(listed):
            ends = [first + at * share_px, first + (at + 1) * share_px]
            # A headway is kept at one point of the way, so its box stays close to that point.
            is_at_a_point = names.resource(resource).kind in HEADWAYS
            if is_at_a_point and abs(share_px) > _HEADWAY_PX and len(listed) > 1:
                room_px = math.copysign(_HEADWAY_PX, share_px)
                start = first + at / (len(listed) - 1) * (last - first - room_px)
                ends = [start, start + room_px]
            bands[resource] = min(ends), max(ends)
    return bands


@dataclass(frozen=True)
class Timetable:
    """The plan, or a selection."""

    tables: Tables
    held: pl.DataFrame
    calls: pl.DataFrame
    """In a scene, with the `lap` of the period, as a journey may be drawn several times."""
    conflicts: pl.DataFrame

    @classmethod
    def of(cls, review: Review) -> "Timetable":
        calls = Journeys.of(review.tables, review.chosen).ways()
        crowds = overloads(review.tables, review.chosen).with_columns(train="trains")
        crowds = crowds.explode("train").with_columns(other_train=pl.col("trains").list.first())
        conflicts = pl.concat(
            [review.conflicts, crowds["resource", "train", "other_train", *_TIMES]], how="diagonal"
        )
        # Boxes for all that is only assumed would hide the known ones.
        has_conflict = pl.col("resource").is_in(conflicts["resource"].implode())
        held = review.held.filter(has_conflict | ~assumed_in(review.tables))
        return cls(review.tables, held.select("train", "resource", *_TIMES), calls, conflicts)

    def around(self, trains: Collection[str]) -> "Timetable":
        """Less what no diagram of these trains needs, so that many are quick to make."""
        own = self.held.filter(pl.col("train").is_in(trains))
        is_near = pl.col("resource").is_in(own["resource"].unique().implode())
        held, conflicts = self.held.filter(is_near), self.conflicts.filter(is_near)
        return Timetable(self.tables, held, self.calls, conflicts)

    def has(self, train: str) -> bool:
        return train in self.held["train"] or train in self.calls["train"]

    def met_by(self, train: str) -> list[str]:
        pairs = self.conflicts.select("train", "other_train").rows()
        return [other for pair in pairs if train in pair for other in pair if other != train]


@dataclass(frozen=True)
class Scene:
    train: str
    path: Path
    span: Span
    views: list[Timetable]
    """On the path and in the span: the plan alone, or a selection and then the plan."""

    @cached_property
    def px_per_ms(self) -> float:
        return WIDTH_PX / (self.span[1] - self.span[0])


def set_scene(
    train: str,
    timetables: list[Timetable],
    names: Names,
    window: Span | None = None,
    focus: Span | None = None,
    height_px: int = 520,
) -> Scene:
    """With a `window` or a `focus`, only the stretch that the train runs around that time."""
    source = timetables[0] if timetables[0].has(train) else timetables[-1]
    calls, period_ms = source.calls.filter(train=train), source.tables.period_ms
    own = _unfolded(source.held.filter(train=train), calls, names, period_ms)
    points = _points_of(calls, own, names)
    if own.is_empty() and not points:
        raise InputError(f"The train {train!r} holds no resource, so it has no path to draw.")
    part = window or focus
    if part and period_ms:  # in the lap in which the train runs
        first_ms = points[0].arrival_ms if points else own["start_ms"].to_numpy().min()
        lap_ms = -((part[1] - first_ms) // period_ms) * period_ms
        part = int(part[0] + lap_ms), int(part[1] + lap_ms)
    if points:
        if part:
            stays = [(point.arrival_ms, point.departure_ms) for point in points]
            points = points[_near(stays, part, _PLACES_AROUND)]
        path = _along_places(points, own, names, height_px)
        extent = points[0].arrival_ms, points[-1].departure_ms
    else:
        if part:
            own = own[_near(own.select(_TIMES).rows(), part, _RESOURCES_AROUND)]
        path = _along_resources(own, height_px)
        extent = own.select(_START.min(), _END.max()).row(0)
    span = part if window and part else _with_margins(extent, part, bool(points))
    return Scene(train, path, span, [_view(each, path, span) for each in timetables])


def _near(spans: list[Span], part: Span, around: int) -> slice:
    """Of spans in order: those in this part of the time, and some on either side."""
    first = next((at for at, (_, end) in enumerate(spans) if end >= part[0]), len(spans) - 1)
    stop = sum(start <= part[1] for start, _ in spans)
    return slice(max(0, first - around), stop + around)


def _with_margins(extent: Span, focus: Span | None, is_timetable: bool) -> Span:
    first_ms, last_ms = min(extent[0], (focus or extent)[0]), max(extent[1], (focus or extent)[1])
    margin_ms = max((last_ms - first_ms) // 5, 8 * UNIT_MS["m"] if is_timetable else 1)
    return first_ms - margin_ms, last_ms + margin_ms


def _unfolded(
    own: pl.DataFrame, calls: pl.DataFrame, names: Names, period_ms: int | None
) -> pl.DataFrame:
    """A train's allocations in order, and in a period each in the lap in which it is held."""
    own = own.sort(_TIMES)
    if not period_ms or own.is_empty():
        return own
    if calls.is_empty():  # it begins after its longest pause
        pause_ms = _START - _START.shift().fill_null(_START.last() - period_ms)
        laps = (_START.get(pause_ms.arg_max()) > _START).cast(pl.Int64)
    else:
        reached = dict(calls.select("place", "arrival_ms").reverse().rows())
        places = ((*r.ends, r.at_place) for r in map(names.resource, own["resource"]))
        times = [next(filter(None, map(reached.get, p)), None) for p in places]
        near_ms = pl.Series(times, dtype=pl.Int64).forward_fill().fill_null(calls["arrival_ms"][0])
        laps = (near_ms - _START + period_ms // 2) // period_ms
    return own.with_columns(pl.col(_TIMES) + laps * period_ms).sort(_TIMES)


def _view(timetable: Timetable, path: Path, span: Span) -> Timetable:
    def in_span(rows: pl.DataFrame, first: pl.Expr, last: pl.Expr, *times: str) -> pl.DataFrame:
        """The rows that reach into the span, in a period once for each `lap` in which they do."""
        if not (period_ms := timetable.tables.period_ms):
            return rows.filter(last >= span[0], first <= span[1]).with_columns(lap=0)
        laps = pl.int_ranges(-((last - span[0]) // period_ms), (span[1] - first) // period_ms + 1)
        repeated = rows.with_columns(lap=laps).explode("lap").drop_nulls("lap")
        return repeated.with_columns(pl.col(times) + pl.col("lap") * period_ms)

    def on_path(rows: pl.DataFrame) -> pl.DataFrame:
        return in_span(rows.filter(pl.col("resource").is_in([*path.bands])), _START, _END, *_TIMES)

    first_ms = pl.col("arrival_ms").min().over("train")
    last_ms = pl.col("departure_ms").max().over("train")
    calls = timetable.calls.filter(pl.col("place").is_in([*path.places]))
    calls = in_span(calls, first_ms, last_ms, "arrival_ms", "departure_ms")
    return Timetable(timetable.tables, on_path(timetable.held), calls, on_path(timetable.conflicts))
