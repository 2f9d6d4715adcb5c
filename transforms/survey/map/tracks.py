"""The tracks as a graph on which trains do not reverse."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import cache
from heapq import heapify, heappop, heappush
from math import cos, inf, radians

import numpy as np
from railcliques.transforms.survey.map.drawing import HAIR_M, Drawing
from railcliques.transforms.survey.map.extract import Extract, Floats, Way

# A heading is taken over some metres, since a kink of centimetres is only bad drawing.
_HEADING_M, _TOO_SHORT_FOR_A_HEADING_M = 10, 1
_SHARPEST_TURN = cos(radians(60))
NO_MOVE = -1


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
        self.metres: list[float] = np.repeat(
            self.marks[1::2] - self.marks[::2] + HAIR_M, 2
        ).tolist()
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


_Step = tuple[float, int, int, float]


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
