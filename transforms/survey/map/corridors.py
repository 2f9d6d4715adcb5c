"""All the track that a train can use from one station to the next, and how wide it is."""

from collections import defaultdict
from collections.abc import Mapping
from itertools import accumulate, groupby, pairwise
from math import dist, inf
from typing import NamedTuple

from railcliques.transforms.survey.map.extract import side_by_side
from railcliques.transforms.survey.map.stations import NEAR_M
from railcliques.transforms.survey.map.tracks import back_from
from railcliques.transforms.survey.map.ways import Leg, Moves, Ways

_DETOUR = 1.1
_TRAIN_M = 100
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


class Corridor:
    def __init__(self, ways: Ways, ends: Leg, path: Moves) -> None:
        self.tracks = tracks = ways.tracks
        self.ends, self.path, self.metres = ends, path, tracks.length(path)
        vertices = [tracks.start[path[0]], *(tracks.end[move] for move in path)]
        along = accumulate((tracks.metres[move] for move in path), initial=0.0)
        self.position = dict(zip(vertices, along, strict=True))
        """How far along the path each vertex is, or is abreast of."""
        self.pieces = {move // 2 for move in path}
        loose_ends_m = self._add_other_tracks(ways)
        self.widths = self._widths()
        """By the pieces that lie side by side there."""
        self.stretches = _single_or_not(list(self.widths.values()))
        """Single track and wider track in turn. The first and the last go on without end."""
        self.singles = [stretch for stretch in self.stretches if stretch.tracks == 1]
        self.loose_ends = [
            v for v, m in loose_ends_m.items() if any(s.is_near(m, 0) for s in self.singles)
        ]
        """Where a track breaks off beside single track, which may be double after all."""

    def span(self, piece: int) -> Stretch:
        low, high = sorted(self.position[self.tracks.start[2 * piece + end]] for end in (0, 1))
        return Stretch(low, high, 1)

    def vertex_at(self, metres: float) -> int:
        return min(self.position, key=lambda vertex: abs(self.position[vertex] - metres))

    def tracks_between(self, start_m: float, end_m: float) -> int:
        for single in self.singles:
            # A place may be a little off the switch that it stands for.
            if single.overlap(start_m, end_m) >= min(
                NEAR_M, single.metres / 2, (end_m - start_m) / 2
            ):
                return 1
        widths = (
            w.tracks for w in self.widths.values() if w.overlap(start_m, end_m) > 0 and w.tracks > 1
        )
        return min(widths, default=2)

    def _add_other_tracks(self, ways: Ways) -> dict[int, float]:
        """Those that leave the track found so far and rejoin it, without much of a detour.

        Gives the positions at which running lines break off instead.
        """
        tracks = self.tracks
        ends = [ways.stations.points[station] for station in self.ends]

        def cost(move: int) -> float:
            if move // 2 in self.pieces:
                return tracks.metres[move]
            # Track through a third station is another way.
            station = ways.station_at.get(tracks.end[move])
            if station and min(dist(ways.stations.points[station], e) for e in ends) > NEAR_M:
                return inf
            return inf if tracks.ways[move].service == "spur" else tracks.metres[move]

        def search(station: str, aim: list[float]) -> tuple[dict[int, int], dict[int, float]]:
            reached = tracks.spread(
                dict.fromkeys(ways.berths[station], 0),
                cost,
                lambda vertex: dist(tracks.points[vertex], aim) - NEAR_M,
                limit,
            )
            found = list(reached)
            return {m: before for m, before, _ in found}, {m: metres for m, _, metres in found}

        limit = _longest(self.metres)
        before, from_start = search(self.ends[0], tracks.points[tracks.end[self.path[-1]]])
        after, from_end = search(self.ends[1], tracks.points[tracks.start[self.path[0]]])
        through = sorted(
            (metres + from_end[move ^ 1] - tracks.metres[move], move)
            for move, metres in from_start.items()
            if move ^ 1 in from_end
        )
        for metres, move in through:
            if metres < limit and move // 2 not in self.pieces:
                behind = self._until_known(move, before)
                ahead = self._until_known(move ^ 1, after)
                self._add_track([*reversed(behind), *(back ^ 1 for back in ahead[1:])])

        def loose_ends(before: Mapping[int, int]) -> list[int]:
            ends = (move for move in before if tracks.breaks_off(move))
            return [m for m in ends if tracks.length(self._until_known(m, before)) > NEAR_M]

        return {tracks.end[move]: from_start[move] for move in loose_ends(before)} | {
            tracks.end[move]: self.metres - from_end[move] for move in loose_ends(after)
        }

    def _until_known(self, move: int, before: Mapping[int, int]) -> Moves:
        moves = []
        for earlier in back_from(move, before):
            moves.append(earlier)
            if self.tracks.start[earlier] in self.position:
                break
        return moves

    def _add_track(self, moves: Moves) -> None:
        """Its ends are on known track, or else at the stations."""
        tracks, first = self.tracks, self.tracks.start[moves[0]]
        start_m, end_m = (
            self.position.get(first, 0),
            self.position.get(tracks.end[moves[-1]], self.metres),
        )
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
    holding_a_train = [s._replace(tracks=1) if s.metres < _TRAIN_M else s for s in _joined(widths)]
    return _joined([s for s in _joined(holding_a_train) if s.metres >= _TRAIN_M])


def _joined(stretches: list[Stretch]) -> list[Stretch]:
    groups = (list(group) for _, group in groupby(stretches, lambda s: s.tracks == 1))
    return [Stretch(g[0].start_m, g[-1].end_m, min(s.tracks for s in g)) for g in groups]
