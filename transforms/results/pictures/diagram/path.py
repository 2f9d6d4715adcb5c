"""The distance axis: one train's places, or its resources, and where each resource lies on it."""

import math
from collections import defaultdict
from dataclasses import dataclass
from itertools import accumulate
from typing import NamedTuple

import polars as pl
from railcliques.transforms.blocking.resources import HEADWAYS, TWO_WAY
from railcliques.transforms.results.names import Names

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


def along_resources(own: pl.DataFrame, height_px: int) -> Path:
    """A band for each resource, in the order in which the train holds them."""
    resources = own.sort("start_ms", "end_ms", "resource")["resource"].unique(maintain_order=True)
    count = max(len(resources), 1)
    row_px = max(min(height_px / count, 2 * _ROW_PX), min(13, _MOST_PX / count))
    bands = {name: (at * row_px, (at + 1) * row_px) for at, name in enumerate(resources)}
    marks = [Mark(name, (top + bottom) / 2, True) for name, (top, bottom) in bands.items()]
    return Path(marks, {}, bands, len(resources) * row_px)


def points_of(calls: pl.DataFrame, own: pl.DataFrame, names: Names) -> list[Point]:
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


def along_places(points: list[Point], own: pl.DataFrame, names: Names, height_px: int) -> Path:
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
