"""The way that each leg takes over the tracks."""

from collections import Counter, defaultdict
from collections.abc import Callable, Container, Mapping, Set
from math import dist, inf, log
from statistics import median
from typing import Literal

from railcliques.transforms.survey.map.stations import HORSESHOE_M, NEAR_M, Bundle, Stations
from railcliques.transforms.survey.map.tracks import NO_MOVE, back_from

Leg = tuple[str, str]
Mode = Literal["rail", "metro", "tram"]
Moves = list[int]

_KINDS_OF = {
    "rail": {"rail", "narrow_gauge", "light_rail"},
    "metro": {"subway", "light_rail", "monorail"},
    "tram": {"tram", "light_rail"},
}
# A train rather runs this many metres than stops one metre off its station, or runs one in a yard.
_RELUCTANCE = 5
_LONGEST_DETOUR = 3
_USUAL_METRES_PER_S = 25
_FASTEST_METRES_PER_S = 90
_TIMES_ARE_ROUNDED_S = 120
_PACE = 1.3
"""A train takes about this much longer than the speed limits allow."""
_ALIKE = 1.15


class Ways:
    def __init__(
        self, stations: Stations, legs: Mapping[Leg, int | None], modes: Mapping[Leg, Mode]
    ) -> None:
        self.stations, self.tracks = stations, stations.tracks
        self._running_s = {leg: ms / 1000 for leg, ms in legs.items() if ms is not None}
        self.paths: dict[Leg, Moves] = {}
        self.in_doubt: dict[Leg, str] = {}
        self._bundle_at = {
            berth: bundle
            for bundles in stations.bundles.values()
            for bundle in bundles
            for berth in bundle.berths
        }
        self._effort = [
            metres * (_RELUCTANCE if way.is_yard else 1)
            for metres, way in zip(self.tracks.metres, self.tracks.ways, strict=True)
        ]
        # The shortest ways show on which tracks trains call, and how fast they are at least.
        for leg in sorted(legs):
            self._lay_shortest(leg, modes.get(leg, "rail"))
        self._keep_to_one_line(modes)
        used = {bundle for path in self.paths.values() for bundle in self._ends(path)}
        self.station_at = {berth: bundle.station for bundle in used for berth in bundle.berths}
        """Only of the lines on which some train calls. Others pass the station by."""

        self.berths: dict[str, list[int]] = defaultdict(list)
        for berth, station in sorted(self.station_at.items()):
            self.berths[station].append(berth)

        speeds = self._speeds()
        self._seconds = [effort / speed for effort, speed in zip(self._effort, speeds, strict=True)]
        self._top_speed = max(speeds)
        for leg in self.paths:
            self.paths[leg] = self._fastest(leg, self._seconds.__getitem__)

    def weigh_other_line(self, leg: Leg, own_pieces: Set[int]) -> None:
        """Take a slower line if the running time fits it better. Doubt what it cannot tell."""
        path, running_s = self.paths[leg], self._running_s.get(leg)
        spare = max(running_s / self._expected_s(path), 1) if running_s else 1

        def shunning(move: int) -> float:
            return self._seconds[move] * (spare * _ALIKE if move // 2 in own_pieces else 1)

        other = self._fastest(leg, shunning)
        apart = self.passed(path).keys() ^ self.passed(other).keys()
        # Much time to spare is rather a wait than a long way round.
        is_direct = self.tracks.length(other) < _ALIKE * self.tracks.length(path)
        if apart and is_direct and not self._is_ruled_out(leg, other):
            misfit, others_misfit = (
                abs(log(self._expected_s(way) / (running_s or self._expected_s(path))))
                for way in (path, other)
            )
            if others_misfit < misfit:
                self.paths[leg] = other
            if abs(misfit - others_misfit) < log(_ALIKE):
                self.in_doubt[leg] = "its running time fits two lines"
        if self._is_ruled_out(leg, self.paths[leg]):
            self.in_doubt[leg] = "its running time is too short for any way on the map"

    def passed(self, path: Moves) -> dict[str, int]:
        """The stations on a path in order, each with the number of moves before it."""
        first, last = (bundle.station for bundle in self._ends(path))
        between: dict[str, int] = {}
        for count, move in enumerate(path):
            station = self.station_at.get(self.tracks.start[move])
            if station is not None and station not in (first, last):
                between.setdefault(station, count)
        return {first: 0, **between, last: len(path)}

    def _ends(self, path: Moves) -> tuple[Bundle, Bundle]:
        first, last = self.tracks.start[path[0]], self.tracks.end[path[-1]]
        return self._bundle_at[first], self._bundle_at[last]

    def _keep_to_one_line(self, modes: Mapping[Leg, Mode]) -> None:
        """A train that comes to a station goes on from the same tracks, if it can."""
        uses = Counter(bundle for path in self.paths.values() for bundle in self._ends(path))
        for leg, path in self.paths.items():
            uses.subtract(ends := self._ends(path))
            lonely = [bundle for bundle in ends if not uses[bundle]]
            if any(uses[other] for own in lonely for other in self.stations.bundles[own.station]):
                self._lay_shortest(leg, modes.get(leg, "rail"), preferred=+uses)
            uses.update(self._ends(self.paths[leg]))

    def _lay_shortest(self, leg: Leg, mode: Mode, preferred: Container[Bundle] = ()) -> None:
        starts, goals = (self._berths(station, mode, preferred) for station in leg)
        if not starts or not goals:
            self.in_doubt[leg] = f"the map has no {mode} track at one of its stations"
            return
        straight = dist(*(self.stations.points[station] for station in leg))
        limit = _LONGEST_DETOUR * straight + HORSESHOE_M
        if path := self._cheapest(starts, goals, self._effort.__getitem__, 1, limit):
            self.paths[leg] = path
        else:
            self.in_doubt[leg] = "no track leads there without reversing"

    def _berths(self, station: str, mode: Mode, preferred: Container[Bundle]) -> dict[int, float]:
        """Each with how unlikely a call there is, in metres of detour."""
        return {
            berth: _RELUCTANCE * self.stations.metres_off(station, berth)
            + (0 if bundle.has_stop else NEAR_M)
            + (0 if bundle in preferred else NEAR_M)
            for bundle in self.stations.bundles.get(station, ())
            if bundle.kinds & _KINDS_OF[mode]
            for berth in bundle.berths
        }

    def _speeds(self) -> list[float]:
        """Each move's limit, or else what the legs between neighbouring stations show."""
        shown: dict[int, float] = {}
        for leg, path in self.paths.items():
            if self._running_s.get(leg) and len(self.passed(path)) == len(leg):
                speed = _PACE * self.tracks.length(path) / self._running_s[leg]
                for move in path:
                    shown[move // 2] = max(speed, shown.get(move // 2, 0))
        usual = median(shown.values()) if shown else _USUAL_METRES_PER_S
        return [
            min(way.metres_per_s or shown.get(move // 2, usual), _FASTEST_METRES_PER_S)
            for move, way in enumerate(self.tracks.ways)
        ]

    def _expected_s(self, path: Moves) -> float:
        return _PACE * sum(self._seconds[move] for move in path)

    def _is_ruled_out(self, leg: Leg, path: Moves) -> bool:
        least_s = sum(
            self.tracks.metres[move]
            / (self.tracks.ways[move].metres_per_s or _FASTEST_METRES_PER_S)
            for move in path
        )
        # Some trains may run faster than the map's limits.
        return least_s > _ALIKE * self._running_s.get(leg, inf) + _TIMES_ARE_ROUNDED_S

    def _fastest(self, leg: Leg, seconds: Callable[[int], float]) -> Moves:
        starts, goals = (
            {berth: self.stations.metres_off(bundle.station, berth) for berth in bundle.berths}
            for bundle in self._ends(self.paths[leg])
        )
        return self._cheapest(starts, goals, seconds, 1 / self._top_speed, inf)

    def _cheapest(
        self,
        starts: Mapping[int, float],
        goals: Mapping[int, float],
        cost: Callable[[int], float],
        least_per_metre: float,
        limit: float,
    ) -> Moves:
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
