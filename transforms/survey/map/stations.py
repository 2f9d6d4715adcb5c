"""Which tracks pass each station, and which of them belong together."""

from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from itertools import combinations
from math import dist, inf
from typing import NamedTuple

import numpy as np
from railcliques.transforms.core.components import leaders
from railcliques.transforms.survey.map.extract import Extract, Floats, side_by_side
from railcliques.transforms.survey.map.tracks import Drawing, Tracks, in_space

NEAR_M = 300
"""Two positions of one place may differ by this much."""
STATION_M = 1000
"""A station's switches are this far from it at most."""
HORSESHOE_M = 10_000
"""A line may run this far and be hardly further on."""
_SIDE_BY_SIDE_M, _PARALLEL = 80, 0.9
_CROSSOVERS_M = 50_000
"""The tracks of one line are joined at least this often."""
_ONE_LINE_M = 25
"""Between its tracks, with room for a platform."""
_NUDGE_M = np.array([0.1, 0.2, 0.3])


class Bundle(NamedTuple):
    """The berths of one line at a station, or of lines that are joined or both stop there."""

    station: str
    berths: tuple[int, ...]
    kinds: frozenset[str]
    has_stop: bool
    """Whether the map says that trains stop on it."""


class Stations:
    def __init__(self, extract: Extract, positions: Mapping[str, tuple[float, float]]) -> None:
        self.points: dict[str, Floats] = {}
        drawing, twins = Drawing(extract), Counter[tuple[float, float]]()
        marks, berths = list[float](), {}
        for station, degrees in sorted(positions.items()):
            # Stations at one spot are set apart, so that they are in one order on all tracks.
            self.points[station] = point = in_space(degrees) + twins[degrees] * _NUDGE_M
            twins[degrees] += 1
            found = list(drawing.nearest_marks(point, NEAR_M))
            berths[station] = range(len(marks), len(marks) + len(found))
            marks += found
        self.tracks = Tracks(extract, drawing, np.array(marks))
        stops = [node for node, role in extract.roles.items() if role in ("stop", "tram_stop")]
        is_stop = np.isin(drawing.nodes, stops)
        self._stop_marks, self._stop_points = drawing.marks[is_stop], drawing.points[is_stop]
        self.bundles = {s: self._bundles(s, own) for s, own in berths.items() if own}

    def metres_off(self, station: str, berth: int) -> float:
        return dist(self.tracks.points[berth], self.points[station])

    def on_track_of(self, berths: Collection[int]) -> set[int]:
        """The vertices close by. A winding track comes nearest to a station more than once."""
        return {*berths}.union(*(self._reach(berth, NEAR_M) for berth in berths))

    def room_at(self, berths: Iterable[int]) -> int:
        """How many trains fit at these berths."""
        counted: set[int] = set()
        for berth in sorted(berths):
            if counted.isdisjoint(self._reach(berth, NEAR_M)):
                counted.add(berth)
        return side_by_side([self.tracks.way_at(berth) for berth in counted])

    def _around(self, berth: int, metres: float) -> list[int]:
        """The moves that leave the berth, and those that a train from there ends this soon."""
        tracks = self.tracks
        reached = tracks.spread({berth: 0}, tracks.metres.__getitem__, limit=metres)
        return [*tracks.leaving[berth], *(move for move, _, _ in reached)]

    def _reach(self, berth: int, metres: float) -> set[int]:
        return {self.tracks.end[move] for move in self._around(berth, metres)}

    def _bundles(self, station: str, found: range) -> list[Bundle]:
        tracks, points = self.tracks, self.tracks.points
        berths = [berth for berth in found if not self._winds_back(station, berth, found)]
        reach = {berth: self._reach(berth, STATION_M) for berth in berths}
        with_stops = {berth for berth in berths if self._has_stop(station, berth)}

        def belong_together(one: int, other: int) -> bool:
            way, other_way = tracks.way_at(one), tracks.way_at(other)
            is_beside = dist(points[one], points[other]) < _SIDE_BY_SIDE_M
            joints_m = (dist(points[v], points[one]) for v in reach[one] & reach[other])
            is_siding = way.service or other_way.service
            if is_beside and any(is_siding or metres < STATION_M for metres in joints_m):
                return True
            if not way.is_built_like(other_way) or is_siding:
                return False
            heading, other_heading = (tracks.headings[tracks.leaving[b][0]] for b in (one, other))
            is_abreast = is_beside and abs(heading @ other_heading) > _PARALLEL
            if way.labels and other_way.labels and not with_stops >= {one, other}:
                return not way.labels.isdisjoint(other_way.labels)
            if way.labels & other_way.labels:
                return True
            return bool(is_abreast) and all(
                self._stay_together(one, other, side * heading) for side in (1, -1)
            )

        leader = leaders(
            found.stop, [two for two in combinations(berths, 2) if belong_together(*two)]
        )
        bundles = []
        for first in sorted({*leader[berths]}):
            own = tuple(berth for berth in berths if leader[berth] == first)
            kinds = frozenset(tracks.way_at(berth).kind for berth in own)
            bundles.append(Bundle(station, own, kinds, not with_stops.isdisjoint(own)))
        return bundles

    def _stay_together(self, one: int, other: int, heading: Floats) -> bool:
        """Whether two tracks are joined further on, or one ends beside the other. Lines part."""
        tracks = self.tracks

        def ahead(berth: int) -> list[int]:
            back = {move for move in tracks.leaving[berth] if tracks.headings[move] @ heading < 0}
            found = tracks.spread(
                {berth: 0}, lambda m: inf if m in back else tracks.metres[m], limit=_CROSSOVERS_M
            )
            return [move for move, _, _ in found]

        def ends_beside(moves: list[int], others: list[int]) -> bool:
            ends = (np.array(tracks.points[tracks.end[m]]) for m in moves if not tracks.onward(m))
            near = (mark for end in ends for mark in tracks.drawing.nearest_marks(end, _ONE_LINE_M))
            return any(tracks.has_mark(move, mark) for mark in near for move in others)

        own, others = ahead(one), ahead(other)
        if not own or not others or {tracks.end[m] for m in own} & {tracks.end[m] for m in others}:
            return True
        return ends_beside(own, others) or ends_beside(others, own)

    def _winds_back(self, station: str, berth: int, berths: range) -> bool:
        """Whether its line goes on to pass much nearer to the station, as in a horseshoe."""
        labels, metres = self.tracks.way_at(berth).labels, self.metres_off(station, berth)
        nearer = {
            other
            for other in berths
            if labels & self.tracks.way_at(other).labels
            and self.metres_off(station, other) < metres - _SIDE_BY_SIDE_M
        }
        return bool(nearer and nearer & self._reach(berth, HORSESHOE_M))

    def _has_stop(self, station: str, berth: int) -> bool:
        is_near = np.linalg.norm(self._stop_points - self.points[station], axis=1) < NEAR_M
        return any(
            self.tracks.has_mark(move, stop)
            for around in self._around(berth, NEAR_M)
            for move in (around, *self.tracks.onward(around))
            for stop in self._stop_marks[is_near]
        )
