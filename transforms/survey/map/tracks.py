"""The tracks as lines in space, and as a graph on which trains do not reverse.

Points are in metres from the earth's centre.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import cache
from heapq import heapify, heappop, heappush
from math import cos, inf, radians

import numpy as np
from numpy.typing import ArrayLike, NDArray
from railcliques.transforms.survey.map.extract import Extract, Floats, Way

# A heading is taken over some metres, since a kink of centimetres is only bad drawing.
_HEADING_M, _TOO_SHORT_FOR_A_HEADING_M = 10, 1
_SHARPEST_TURN = cos(radians(60))
NO_MOVE = -1
_Step = tuple[float, int, int, float]
_EARTH_RADIUS_M = 6_371_000
_HAIR_M = 0.001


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
        steps = np.linalg.norm(np.diff(self.points, axis=0), axis=1) + _HAIR_M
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
                leading_away[start].append((tuple(headings[i]), mark + _HAIR_M / 2))
                leading_nearer.add(end)
            elif feet[i] == lengths[i]:
                leading_away[end].append((tuple(-headings[i]), mark + lengths[i] - _HAIR_M / 2))
                leading_nearer.add(start)
            else:
                leading_nearer |= {start, end}
                yield mark + np.clip(feet[i], _HAIR_M / 2, lengths[i] - _HAIR_M / 2)
        for node, ends in leading_away.items():
            one_side = [mark for heading, mark in ends if np.dot(heading, ends[0][0]) > 0]
            if len(one_side) < len(ends) or node not in leading_nearer:
                yield from one_side


class Tracks:
    """Piece `p` has the moves `2 * p` and `2 * p + 1`, so `move ^ 1` is the way back."""

    def __init__(self, extract: Extract, drawing: Drawing, cuts: Floats) -> None:
        """Ways are cut where they meet, and at the marks in `cuts`: the first vertices."""
        _, node, uses = np.unique(drawing.nodes, return_inverse=True, return_counts=True)
        is_vertex = uses[node] > 1
        is_vertex[drawing.first] = is_vertex[drawing.last] = True
        nodes, vertices = np.unique(drawing.nodes[is_vertex], return_inverse=True)
        marks = np.concatenate([cuts, drawing.marks[is_vertex]])
        vertices = np.concatenate([np.arange(len(cuts)), len(cuts) + vertices])
        points = np.empty((len(cuts) + len(nodes), 3))
        points[vertices] = drawing.point_at(marks)

        order = np.argsort(marks, kind="stable")
        ways = drawing.way_at(marks[order])
        is_piece = ways[:-1] == ways[1:]
        starts = np.column_stack([order[:-1], order[1:]])[is_piece].ravel()
        ways = np.repeat(ways[:-1][is_piece], 2)

        self.drawing = drawing
        self.points: list[list[float]] = points.tolist()
        self.nodes: dict[int, int] = dict(enumerate(nodes.tolist(), start=len(cuts)))
        """The OpenStreetMap node of each vertex that is not a cut."""
        self.roles = {v: extract.roles[n] for v, n in self.nodes.items() if n in extract.roles}
        # These have an item for each move.
        self.marks = marks[starts]
        self.start: list[int] = vertices[starts].tolist()
        self.end = [self.start[move ^ 1] for move in range(len(starts))]
        lengths = self.marks[1::2] - self.marks[::2] + _HAIR_M
        self.metres: list[float] = np.repeat(lengths, 2).tolist()
        self.ways: list[Way] = [extract.ways[way] for way in ways]
        self.headings = _headings(drawing, self.marks)

        self.leaving: dict[int, list[int]] = defaultdict(list)
        for move, vertex in enumerate(self.start):
            self.leaving[vertex].append(move)
        self.onward = cache(self._onward)

    def _onward(self, move: int) -> list[int]:
        vertex, back = self.end[move], move ^ 1
        others = [other for other in self.leaving[vertex] if other != back]
        straightness = {other: -self.headings[back] @ self.headings[other] for other in others}
        least = _SHARPEST_TURN if len(others) > 1 else 0
        # A way that has no heading, and so gives NaN, fits any other.
        onward = [other for other in others if not straightness[other] < least]
        if onward and self.roles.get(vertex) == "railway_crossing":  # a diamond, with no slip
            return [max(onward, key=straightness.__getitem__)]
        return onward

    def spread(
        self,
        starts: Mapping[int, float],
        cost: Callable[[int], float],
        still_to_go: Callable[[int], float] = lambda _: 0,
        limit: float = inf,
    ) -> Iterator[tuple[int, int, float]]:
        """From vertices with a first cost: each move, the one before, and the cost at its end.

        The cheapest come first, counting what is at least `still_to_go` from the vertex reached.
        """

        def steps(moves: Iterable[int], before: int, spent: float) -> Iterator[_Step]:
            for move in moves:
                total = spent + cost(move)
                if (estimate := total + still_to_go(self.end[move])) < limit:
                    yield estimate, move, before, total

        queue = [s for v, spent in starts.items() for s in steps(self.leaving[v], NO_MOVE, spent)]
        heapify(queue)
        done = set()
        while queue:
            _, move, before, total = heappop(queue)
            if move not in done:
                done.add(move)
                yield move, before, total
                for step in steps(self.onward(move), move, total):
                    heappush(queue, step)

    def length(self, moves: Iterable[int]) -> float:
        return sum(self.metres[move] for move in moves)

    def point_along(self, moves: Sequence[int], metres: float) -> Floats:
        for move in moves:
            if metres <= self.metres[move]:
                towards = np.sign(self.marks[move ^ 1] - self.marks[move])
                return self.drawing.point_at(self.marks[move] + towards * metres)
            metres -= self.metres[move]
        return np.array(self.points[self.end[moves[-1]]])

    def has_mark(self, move: int, mark: float) -> bool:
        ends = self.marks[move], self.marks[move ^ 1]
        return bool(min(ends) <= mark <= max(ends))

    def way_at(self, berth: int) -> Way:
        return self.ways[self.leaving[berth][0]]

    def breaks_off(self, move: int) -> bool:
        """Whether a running line ends here with no buffer stop, as at a gap or the map's edge."""
        is_end = not self.onward(move) and not self.ways[move].service
        return is_end and self.roles.get(self.end[move]) != "buffer_stop"


def back_from(move: int, before: Mapping[int, int]) -> Iterator[int]:
    while move != NO_MOVE:
        yield move
        move = before[move]


def _headings(drawing: Drawing, marks: Floats) -> Floats:
    """In which direction each move sets out from its mark."""
    ways = drawing.way_at(marks)
    low, high = drawing.marks[drawing.first[ways]], drawing.marks[drawing.last[ways]]
    ahead = np.tile([_HEADING_M, -_HEADING_M], len(marks) // 2)
    far = np.clip(marks + ahead, low, high)
    chords = drawing.point_at(far) - drawing.point_at(np.clip(far - ahead, low, high))
    lengths = np.linalg.norm(chords, axis=1, keepdims=True)
    return chords / np.where(lengths < _TOO_SHORT_FOR_A_HEADING_M, np.nan, lengths)
