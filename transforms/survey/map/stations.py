"""Which tracks pass each station, and which of them belong together."""

from collections.abc import Iterable, Mapping
from itertools import combinations
from math import dist
from typing import NamedTuple

import igraph
import numpy as np
from railcliques.transforms.survey.map.drawing import Drawing, Floats, in_space
from railcliques.transforms.survey.map.extract import Extract
from railcliques.transforms.survey.map.tracks import Tracks

NEAR_M = 300
"""Two positions of one place may differ by this much."""
STATION_M = 1000
"""A station's switches are this far from it at most."""
_SIDE_BY_SIDE_M, _PARALLEL = 80, 0.9


class Bundle(NamedTuple):
    """The berths of one line at a station, or of several that are joined there."""

    station: str
    berths: tuple[int, ...]
    kinds: frozenset[str]
    has_stop: bool
    """Whether the map says that trains stop on it."""


class Stations:
    def __init__(
        self, extract: Extract, drawing: Drawing, positions: Mapping[str, tuple[float, float]]
    ) -> None:
        self.points = {station: in_space(positions[station]) for station in sorted(positions)}
        marks: list[float] = []
        berths = {}
        for station, point in self.points.items():
            found = list(drawing.nearest_marks(point, NEAR_M))
            berths[station] = range(len(marks), len(marks) + len(found))
            marks += found
        self.tracks = Tracks(extract, drawing, np.array(marks))
        stops = [node for node, role in extract.roles.items() if role in ("stop", "tram_stop")]
        self._stops: Floats = drawing.marks[np.isin(drawing.nodes, stops)]
        self.bundles = {s: self._bundles(s, own) for s, own in berths.items() if own}

    def metres_off(self, station: str, berth: int) -> float:
        return dist(self.tracks.points[berth], self.points[station])

    def side_by_side(self, berths: Iterable[int]) -> int:
        """How many trains fit at these berths, of which several may lie along one track."""
        counted: set[int] = set()
        for berth in sorted(berths):
            if counted.isdisjoint(self.tracks.end[move] for move in self._around(berth, NEAR_M)):
                counted.add(berth)
        drawn_for = (self.tracks.ways[self.tracks.leaving[berth][0]].tracks for berth in counted)
        return max([len(counted), *drawn_for])

    def _around(self, berth: int, metres: float) -> list[int]:
        """The moves that a train from the berth can begin within so many metres."""
        tracks = self.tracks
        reached = tracks.spread({berth: 0}, tracks.metres.__getitem__, limit=metres)
        moves = [move for move, _, _ in reached]
        return [*tracks.leaving[berth], *moves]

    def _bundles(self, station: str, berths: range) -> list[Bundle]:
        tracks = self.tracks
        reach = {b: {tracks.end[move] for move in self._around(b, STATION_M)} for b in berths}
        pairs = [
            (one - berths.start, other - berths.start)
            for one, other in combinations(berths, 2)
            if dist(tracks.points[one], tracks.points[other]) < _SIDE_BY_SIDE_M
            and (not reach[one].isdisjoint(reach[other]) or self._is_one_line(one, other))
        ]
        bundles = []
        for members in igraph.Graph(len(berths), pairs).connected_components():
            own = tuple(berths[member] for member in members)
            kinds = frozenset(tracks.ways[tracks.leaving[berth][0]].kind for berth in own)
            bundles.append(Bundle(station, own, kinds, any(map(self._has_stop, own))))
        return bundles

    def _is_one_line(self, berth: int, other_berth: int) -> bool:
        move, other_move = self.tracks.leaving[berth][0], self.tracks.leaving[other_berth][0]
        way, other = self.tracks.ways[move], self.tracks.ways[other_move]
        if way.kind != other.kind or way.service or other.service:
            return False
        if way.labels and other.labels and way.labels.isdisjoint(other.labels):
            return False
        return not abs(self.tracks.headings[move] @ self.tracks.headings[other_move]) < _PARALLEL

    def _has_stop(self, berth: int) -> bool:
        for move in self._around(berth, NEAR_M):
            low, high = sorted(self.tracks.marks[[move, move ^ 1]])
            if np.searchsorted(self._stops, low) < np.searchsorted(self._stops, high, "right"):
                return True
        return False
