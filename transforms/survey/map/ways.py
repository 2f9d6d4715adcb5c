"""The way that each leg takes over the tracks."""

from collections.abc import Callable, Mapping
from math import dist, inf
from statistics import median
from typing import Literal

from railcliques.transforms.survey.map.stations import NEAR_M, Bundle, Stations
from railcliques.transforms.survey.map.tracks import NO_MOVE, back_from

Leg = tuple[str, str]
Mode = Literal["rail", "metro", "tram"]
Path = list[int]
"""Moves, from a berth to a berth."""

_KINDS_OF = {
    "rail": {"rail", "narrow_gauge", "light_rail"},
    "metro": {"subway", "light_rail", "monorail"},
    "tram": {"tram", "light_rail"},
}
# A train rather runs this many metres than stops one metre off its station, or runs one in a yard.
_RELUCTANCE = 5
_LONGEST_DETOUR, _LONGEST_HORSESHOE_M = 3, 10_000
_USUAL_METRES_PER_S = 25
_TIMES_ARE_ROUNDED_S = 60
_ALIKE = 1.1


class Ways:
    def __init__(
        self, stations: Stations, legs: Mapping[Leg, int | None], modes: Mapping[Leg, Mode]
    ) -> None:
        self.stations, self.tracks = stations, stations.tracks
        self.paths: dict[Leg, Path] = {}
        self.in_doubt: dict[Leg, str] = {}
        self._bundle_at = {
            berth: bundle
            for bundles in stations.bundles.values()
            for bundle in bundles
            for berth in bundle.berths
        }
        self._effort = [
            metres * (_RELUCTANCE if self.tracks.is_yard(move) else 1)
            for move, metres in enumerate(self.tracks.metres)
        ]
        # The shortest ways show on which tracks trains call, and how fast they are at least.
        for leg in sorted(legs):
            self._lay_shortest(leg, modes.get(leg, "rail"))
        used = {bundle for path in self.paths.values() for bundle in self._ends(path)}
        self.station_at = {berth: bundle.station for bundle in used for berth in bundle.berths}
        """Only of the lines on which some train calls. Others pass the station by."""

        self._speeds = self._speeds_of(legs)
        self._top_speed = max(self._speeds)
        for leg in self.paths:
            self._lay_fastest(leg, legs[leg])

    def passed(self, path: Path) -> dict[str, int]:
        """The stations on a path in order, each with the number of moves before it."""
        first, last = (bundle.station for bundle in self._ends(path))
        between: dict[str, int] = {}
        for count, move in enumerate(path):
            station = self.station_at.get(self.tracks.start[move])
            if station is not None and station not in (first, last):
                between.setdefault(station, count)
        return {first: 0, **between, last: len(path)}

    def _ends(self, path: Path) -> tuple[Bundle, Bundle]:
        first, last = self.tracks.start[path[0]], self.tracks.end[path[-1]]
        return self._bundle_at[first], self._bundle_at[last]

    def _lay_shortest(self, leg: Leg, mode: Mode) -> None:
        if not all(station in self.stations.bundles for station in leg):
            self.in_doubt[leg] = "a station is off the map"
            return
        starts, goals = (self._berths(station, mode) for station in leg)
        straight = dist(*(self.stations.points[station] for station in leg))
        limit = _LONGEST_DETOUR * straight + _LONGEST_HORSESHOE_M
        if path := self._cheapest(starts, goals, self._effort.__getitem__, 1, limit):
            self.paths[leg] = path
        else:
            self.in_doubt[leg] = "no track leads there without reversing"

    def _berths(self, station: str, mode: Mode) -> dict[int, float]:
        """Each with how unlikely a call there is, in metres of detour."""
        bundles = self.stations.bundles[station]
        bundles = [bundle for bundle in bundles if bundle.kinds & _KINDS_OF[mode]] or bundles
        return {
            berth: _RELUCTANCE * self.stations.metres_off(station, berth)
            + (0 if bundle.has_stop else NEAR_M)
            for bundle in bundles
            for berth in bundle.berths
        }

    def _speeds_of(self, legs: Mapping[Leg, int | None]) -> list[float]:
        """Each move's limit, or else the best average of the legs on it."""
        shown: dict[int, float] = {}
        for leg, path in self.paths.items():
            if (running_ms := legs[leg]) is not None:
                speed = self.tracks.length(path) / (running_ms / 1000 + _TIMES_ARE_ROUNDED_S)
                for move in path:
                    shown[move // 2] = max(speed, shown.get(move // 2, 0))
        usual = median(shown.values()) if shown else _USUAL_METRES_PER_S
        return [
            way.metres_per_s or max(shown.get(move // 2, 0), usual, 1)
            for move, way in enumerate(self.tracks.ways)
        ]

    def _seconds(self, move: int) -> float:
        return self._effort[move] / self._speeds[move]

    def _lay_fastest(self, leg: Leg, running_ms: int | None) -> None:
        starts, goals = (
            {berth: self.stations.metres_off(bundle.station, berth) for berth in bundle.berths}
            for bundle in self._ends(self.paths[leg])
        )
        self.paths[leg] = self._cheapest(starts, goals, self._seconds, 1 / self._top_speed, inf)

    def _cheapest(
        self,
        starts: Mapping[int, float],
        goals: Mapping[int, float],
        cost: Callable[[int], float],
        least_per_metre: float,
        limit: float,
    ) -> Path:
        """Empty if there is none below the limit. Starts and goals have costs of their own."""
        points = self.tracks.points
        aim = points[min(goals)]
        width = max(dist(points[goal], aim) for goal in goals)

        def still_to_go(vertex: int) -> float:
            return (dist(points[vertex], aim) - width) * least_per_metre

        before, best, least = {}, NO_MOVE, inf
        for move, previous, spent in self.tracks.spread(starts, cost, still_to_go, limit):
            before[move], vertex = previous, self.tracks.end[move]
            if spent + still_to_go(vertex) + min(goals.values()) > least:
                break
            if vertex in goals and spent + goals[vertex] < least:
                best, least = move, spent + goals[vertex]
        return list(back_from(best, before))[::-1]
