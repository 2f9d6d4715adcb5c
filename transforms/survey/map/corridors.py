"""All the track that a train can use from one station to the next, and how wide it is."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import accumulate, groupby, pairwise
from math import dist, inf
from typing import NamedTuple

from railcliques.transforms.survey.map.extract import side_by_side
from railcliques.transforms.survey.map.stations import NEAR_M
from railcliques.transforms.survey.map.tracks import back_from
from railcliques.transforms.survey.map.ways import Leg, Moves, Ways

_DETOUR = 1.1
TRAIN_M = 100
"""A shorter loop holds no train, and shorter single track is only a junction's switches."""


class Stretch(NamedTuple):
    start_m: float
    end_m: float
    tracks: int

    @property
    def metres(self) -> float:
        return self.end_m - self.start_m

    def overlap(self, start_m: float, end_m: float) -> float:
        return min(self.end_m, end_m) - max(self.start_m, start_m)

    def is_near(self, metres: float, within_m: float = NEAR_M) -> bool:
        return self.start_m - within_m < metres < self.end_m + within_m


class _Search(NamedTuple):
    """The moves that lead from one of a corridor's stations towards the other."""

    before: dict[int, int]
    metres: dict[int, float]


class Corridor:
    def __init__(self, ways: Ways, ends: Leg, path: Moves) -> None:
        self.tracks = tracks = ways.tracks
        self.ends, self.path, self.metres = ends, path, tracks.length(path)
        vertices = [tracks.start[path[0]], *(tracks.end[move] for move in path)]
        along = accumulate((tracks.metres[move] for move in path), initial=0.0)
        self.position = dict(zip(vertices, along, strict=True))
        """How far along the path each vertex is, or is abreast of."""
        self.pieces = {move // 2 for move in path}
        forth, back = self._search(ways, *ends), self._search(ways, *ends[::-1])
        self._add_other_tracks(forth, back)

        self.widths = self._widths()
        """By the pieces that lie side by side there."""
        self.stretches = _single_or_not(list(self.widths.values()))
        """Single track and wider track in turn. The first and the last go on without end."""
        self.singles = [stretch for stretch in self.stretches if stretch.tracks == 1]
        self.loose_ends = [*self._loose_ends(forth, 0), *self._loose_ends(back, self.metres)]
        """The nodes where a track breaks off beside single track, which may be double."""

    def span(self, piece: int) -> Stretch:
        low, high = sorted(self.position[self.tracks.start[2 * piece + end]] for end in (0, 1))
        return Stretch(low, high, 1)

    def vertex_at(self, metres: float) -> int:
        return min(self.position, key=lambda vertex: abs(self.position[vertex] - metres))

    def tracks_between(self, start_m: float, end_m: float) -> int:
        enough_m = min(TRAIN_M, (end_m - start_m) / 2)
        if any(single.overlap(start_m, end_m) >= enough_m for single in self.singles):
            return 1
        counts = (w.tracks for w in self.widths.values() if w.overlap(start_m, end_m) > 0)
        return min((count for count in counts if count > 1), default=2)

    def _search(self, ways: Ways, start: str, goal: str) -> _Search:
        tracks, points = self.tracks, ways.stations.points
        builds = {(way.kind, way.gauges): way for way in (tracks.ways[m] for m in self.path)}

        def cost(move: int) -> float:
            # Track through a third station is another way, unless that one lies at an end.
            point = points[ways.station_at.get(tracks.end[move], start)]
            is_astray = all(dist(point, points[station]) > NEAR_M for station in self.ends)
            way = tracks.ways[move]
            is_foreign = not any(map(way.is_built_like, builds.values()))
            is_barred = is_astray or is_foreign or way.service == "spur"
            return inf if is_barred and move // 2 not in self.pieces else tracks.metres[move]

        def still_to_go(vertex: int) -> float:
            return dist(tracks.points[vertex], points[goal]) - NEAR_M

        search, starts = _Search({}, {}), dict.fromkeys(ways.berths[start], 0)
        for move, before, metres in tracks.spread(starts, cost, still_to_go, _longest(self.metres)):
            search.before[move], search.metres[move] = before, metres
        return search

    def _add_other_tracks(self, forth: _Search, back: _Search) -> None:
        """Those that leave the track found so far and rejoin it, without much of a detour."""
        through = sorted(
            (metres + back.metres[move ^ 1] - self.tracks.metres[move], move)
            for move, metres in forth.metres.items()
            if move ^ 1 in back.metres
        )
        for _, move in through:
            if move // 2 not in self.pieces:
                behind, ahead = self._until_known(move, forth), self._until_known(move ^ 1, back)
                self._add_track([*reversed(behind), *(turned ^ 1 for turned in ahead[1:])])

    def _loose_ends(self, search: _Search, start_m: float) -> Iterator[int]:
        tracks = self.tracks
        for move in filter(tracks.breaks_off, search.metres):
            at_m, vertex = abs(start_m - search.metres[move]), tracks.end[move]
            if (
                search.metres[move] < self.metres
                and any(single.is_near(at_m, 0) for single in self.singles)
                and tracks.length(self._until_known(move, search)) > NEAR_M
                and dist(tracks.points[vertex], tracks.point_along(self.path, at_m)) < NEAR_M
            ):
                yield tracks.nodes[vertex]

    def _until_known(self, move: int, search: _Search) -> Moves:
        """Backwards from the move to the corridor, or to the station."""
        moves = []
        for earlier in back_from(move, search.before):
            moves.append(earlier)
            if self.tracks.start[earlier] in self.position:
                break
        return moves

    def _add_track(self, moves: Moves) -> None:
        """Its ends are on known track, or else at the stations."""
        tracks, first = self.tracks, self.tracks.start[moves[0]]
        start_m = self.position.get(first, 0)
        end_m = self.position.get(tracks.end[moves[-1]], self.metres)
        metres = tracks.length(moves)
        if end_m <= start_m or metres > _longest(end_m - start_m):
            return
        self.position[first] = start_m
        for move, done in zip(moves, accumulate(tracks.metres[m] for m in moves), strict=True):
            self.position.setdefault(
                tracks.end[move], start_m + (end_m - start_m) * (done / metres)
            )
            self.pieces.add(move // 2)

    def _widths(self) -> dict[frozenset[int], Stretch]:
        """The number of tracks side by side, from each vertex to the next."""
        spans = {piece: self.span(piece) for piece in self.pieces}
        beginning = defaultdict(list)
        for piece, span in spans.items():
            beginning[span.start_m].append(piece)
        widths, abreast = {}, frozenset[int]()
        for start_m, end_m in pairwise(sorted(set(self.position.values()))):
            abreast = frozenset(
                p for p in (*abreast, *beginning[start_m]) if spans[p].end_m > start_m
            )
            count = side_by_side([self.tracks.ways[2 * piece] for piece in abreast])
            widths[abreast] = Stretch(start_m, end_m, count)
        return widths


def _longest(metres: float) -> float:
    return _DETOUR * metres + NEAR_M


def _single_or_not(widths: list[Stretch]) -> list[Stretch]:
    widths[0] = widths[0]._replace(start_m=-inf)
    widths[-1] = widths[-1]._replace(end_m=inf)
    holding_a_train = [s._replace(tracks=1) if s.metres < TRAIN_M else s for s in _joined(widths)]
    return _joined([s for s in _joined(holding_a_train) if s.metres >= TRAIN_M])


def _joined(stretches: list[Stretch]) -> list[Stretch]:
    groups = (list(group) for _, group in groupby(stretches, lambda s: s.tracks == 1))
    return [Stretch(g[0].start_m, g[-1].end_m, min(s.tracks for s in g)) for g in groups]
