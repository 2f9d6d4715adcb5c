"""The tracks as lines in space. Points are in metres from the earth's centre."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike, NDArray
from railcliques.transforms.survey.map.extract import Extract, Floats

_EARTH_RADIUS_M = 6_371_000
HAIR_M = 0.001


def in_space(degrees: ArrayLike) -> Floats:
    latitude, longitude = np.radians(np.asarray(degrees, float)).T
    around = np.cos(latitude)
    axes = around * np.cos(longitude), around * np.sin(longitude), np.sin(latitude)
    return np.asarray(_EARTH_RADIUS_M * np.stack(axes, axis=-1), float)


def in_degrees(point: Floats) -> tuple[float, float]:
    x, y, z = point
    latitude, longitude = np.degrees([np.arctan2(z, np.hypot(x, y)), np.arctan2(y, x)])
    return round(float(latitude), 6), round(float(longitude), 6)


class Drawing:
    """All ways laid end to end on one tape, so that one number, a *mark*, is a spot on a track."""

    def __init__(self, extract: Extract) -> None:
        self.nodes, self.points = extract.nodes, in_space(extract.degrees)
        self.last = np.cumsum(extract.sizes) - 1
        self.first = self.last - extract.sizes + 1
        steps = np.linalg.norm(np.diff(self.points, axis=0), axis=1) + HAIR_M
        steps[self.last[:-1]] = 1  # from one way to the next
        self.marks = np.concatenate([[0], np.cumsum(steps)])
        self._low = np.minimum.reduceat(self.points, self.first).T.copy()
        self._high = np.maximum.reduceat(self.points, self.first).T.copy()

    def way_at(self, marks: Floats) -> NDArray[np.intp]:
        return np.searchsorted(self.marks[self.first], marks, side="right") - 1

    def point_at(self, marks: Floats) -> Floats:
        return np.stack([np.interp(marks, self.marks, axis) for axis in self.points.T], axis=-1)

    def nearest_marks(self, point: Floats, radius_m: float) -> Iterator[float]:
        """Where each track that passes or ends within the radius comes nearest to the point."""
        centre = point[:, None]
        is_near = ((self._low < centre + radius_m) & (self._high > centre - radius_m)).all(axis=0)
        if not is_near.any():
            return
        steps = np.concatenate(list(map(np.arange, self.first[is_near], self.last[is_near])))
        steps = steps[self.nodes[steps] != self.nodes[steps + 1]]
        starts, lengths = self.points[steps], self.marks[steps + 1] - self.marks[steps]
        headings = (self.points[steps + 1] - starts) / lengths[:, None]
        feet = np.clip(((point - starts) * headings).sum(axis=1), 0, lengths)
        distances = np.linalg.norm(starts + feet[:, None] * headings - point, axis=1)

        # Most tracks are nearest within a step, but at a bend or an end they are so at a node.
        leading_away, leading_nearer = defaultdict(list), set()
        for i in np.flatnonzero(distances < radius_m):
            mark, start, end = self.marks[steps[i]], *self.nodes[steps[i] : steps[i] + 2]
            if feet[i] == 0:
                leading_away[start].append((tuple(headings[i]), mark + HAIR_M / 2))
                leading_nearer.add(end)
            elif feet[i] == lengths[i]:
                leading_away[end].append((tuple(-headings[i]), mark + lengths[i] - HAIR_M / 2))
                leading_nearer.add(start)
            else:
                leading_nearer |= {start, end}
                yield mark + np.clip(feet[i], HAIR_M / 2, lengths[i] - HAIR_M / 2)
        for node, ends in leading_away.items():
            one_side = [mark for heading, mark in ends if np.dot(heading, ends[0][0]) > 0]
            if len(one_side) < len(ends) or node not in leading_nearer:
                yield from one_side
