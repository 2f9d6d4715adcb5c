"""All the track that a train can use from one station to the next, and how wide it is."""

from collections import defaultdict
from collections.abc import Mapping
from itertools import accumulate, groupby, pairwise
from math import dist, inf
from typing import NamedTuple

from railcliques.transforms.survey.map.stations import NEAR_M
from railcliques.transforms.survey.map.tracks import Tracks, back_from
from railcliques.transforms.survey.map.ways import Leg, Path, Ways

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


class Corridor:
    def __init__(self, ways: Ways, ends: Leg, path: Path, berths: Mapping[str, list[int]]) -> None:
        self.tracks = tracks = ways.tracks
        self.ends, self.path, self.metres = ends, path, tracks.length(path)
        vertices = [tracks.start[path[0]], *(tracks.end[move] for move in path)]
        along = accumulate((tracks.metres[move] for move in path), initial=0.0)
        self.position = dict(zip(vertices, along, strict=True))
        """How far along the path each vertex is, or is abreast of."""
        self.pieces = {move // 2 for move in path}
        self._add_other_tracks(ways, berths)
        self.widths = self._widths()
        self.stretches = _single_or_not(self.widths)
        """Single track and wider track in turn, each with the least number of tracks."""

    def span(self, piece: int) -> Stretch:
        low, high = sorted(self.position[self.tracks.start[2 * piece + end]] for end in (0, 1))
        return Stretch(low, high, self.tracks.ways[2 * piece].tracks)

    def vertex_at(self, metres: float) -> int | None:
        """The nearest one that is a node of the map."""
        nodes = (vertex for vertex in self.position if vertex in self.tracks.nodes)
        return min(nodes, key=lambda vertex: abs(self.position[vertex] - metres), default=None)

    def tracks_between(self, start_m: float, end_m: float) -> int:
        for stretch in self.stretches:
            # A place may be a little off the switch that it stands for.
            enough = min(NEAR_M, stretch.metres / 2, (end_m - start_m) / 2)
            if stretch.tracks == 1 and stretch.overlap(start_m, end_m) >= enough:
                return 1
        widths = (w.tracks for w in self.widths if w.overlap(start_m, end_m) > 0 and w.tracks > 1)
        return min(widths, default=2)

    def _add_other_tracks(self, ways: Ways, berths: Mapping[str, list[int]]) -> None:
        """Those that leave the track found so far and rejoin it, without much of a detour."""
        tracks = self.tracks
        ends = [ways.stations.points[station] for station in self.ends]

        def cost(move: int) -> float:
            if move // 2 in self.pieces:
                return tracks.metres[move]
            # Track through a third station is another way.
            station = ways.station_at.get(tracks.end[move])
            if station and min(dist(ways.stations.points[station], e) for e in ends) > NEAR_M:
                return inf
            return inf if tracks.is_yard(move) else tracks.metres[move]

        def search(station: str, aim: list[float]) -> tuple[dict[int, int], dict[int, float]]:
            reached = tracks.spread(
                dict.fromkeys(berths[station], 0),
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
                behind = self._until_known(tracks, move, before)
                ahead = self._until_known(tracks, move ^ 1, after)
                self._add_track([*reversed(behind), *(back ^ 1 for back in ahead[1:])])

    def _until_known(self, tracks: Tracks, move: int, before: Mapping[int, int]) -> Path:
        moves = []
        for earlier in back_from(move, before):
            moves.append(earlier)
            if tracks.start[earlier] in self.position:
                break
        return moves

    def _add_track(self, moves: Path) -> None:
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

    def _widths(self) -> list[Stretch]:
        """The number of tracks side by side, from each vertex to the next."""
        beginning = defaultdict(list)
        for span in map(self.span, self.pieces):
            beginning[span.start_m].append(span)
        widths, abreast = [], list[Stretch]()
        for start_m, end_m in pairwise(sorted(set(self.position.values()))):
            abreast = [span for span in (*abreast, *beginning[start_m]) if span.end_m > start_m]
            # Some mappers put the line's number of tracks on each of them, so these do not add up.
            count = max([len(abreast), *(span.tracks for span in abreast)])
            widths.append(Stretch(start_m, end_m, count))
        return widths or [Stretch(0, 0, 1)]


def _longest(metres: float) -> float:
    return _DETOUR * metres + NEAR_M


def _single_or_not(widths: list[Stretch]) -> list[Stretch]:
    stretches = _joined(widths)
    if len(stretches) > 1:
        # A station's loop goes on beyond the corridor's end, so its length is not known.
        inner = [s._replace(tracks=1) if s.metres < _TRAIN_M else s for s in stretches[1:-1]]
        stretches = _joined([stretches[0], *inner, stretches[-1]])
    if len(stretches) > 1:
        is_short = [s.tracks == 1 and s.metres < _TRAIN_M for s in stretches]
        stretches = _joined(
            [
                s._replace(tracks=2) if short else s
                for s, short in zip(stretches, is_short, strict=True)
            ]
        )
    return stretches


def _joined(stretches: list[Stretch]) -> list[Stretch]:
    groups = (list(group) for _, group in groupby(stretches, lambda s: s.tracks == 1))
    return [Stretch(g[0].start_m, g[-1].end_m, min(s.tracks for s in g)) for g in groups]
