"""The places that only the map knows: junctions, loops, and the ends of double track."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from statistics import fmean
from typing import NamedTuple

from railcliques.transforms.survey.map.corridors import Corridor, Stretch
from railcliques.transforms.survey.map.stations import NEAR_M, STATION_M

Switches = tuple[int, ...]
"""The vertices that make a place, which is midway between them."""


class Stop(NamedTuple):
    metres: float
    place: str | Switches


class Places:
    def __init__(self, corridors: Sequence[Corridor]) -> None:
        self.stops = {c: [Stop(0, c.ends[0]), Stop(c.metres, c.ends[1])] for c in corridors}
        """The places along each corridor, in order."""
        self._through: dict[int, list[Corridor]] = defaultdict(list)
        for corridor in corridors:
            for vertex in corridor.position:
                self._through[vertex].append(corridor)

        for corridor in corridors:
            for vertex, other in self._partings(corridor):
                self._add_junction(vertex, corridor, other)
        for corridor in corridors:
            for stretch in corridor.stretches:
                if stretch.tracks > 1:
                    self._add_meeting_places(corridor, stretch)

    def _partings(self, corridor: Corridor) -> Iterator[tuple[int, Corridor]]:
        """The ends of the track that it shares with each other corridor."""
        shared = defaultdict(list)
        for vertex in sorted(corridor.position, key=corridor.position.__getitem__):
            for other in self._through[vertex]:
                shared[other].append(vertex)
        for other, vertices in shared.items():
            if other is not corridor and not corridor.pieces.isdisjoint(other.pieces):
                yield from ((vertex, other) for vertex in (vertices[0], vertices[-1]))

    def _add_junction(self, vertex: int, corridor: Corridor, other: Corridor) -> None:
        at_m, others_places = corridor.position[vertex], {stop.place for stop in self.stops[other]}
        common = [stop.metres for stop in self.stops[corridor] if stop.place in others_places]
        if vertex not in corridor.tracks.nodes or any(abs(m - at_m) < NEAR_M for m in common):
            return
        singles = [stretch for stretch in corridor.stretches if stretch.tracks == 1]
        if not any(single.overlap(at_m - NEAR_M, at_m + NEAR_M) > 0 for single in singles):
            return
        # A station's own switches are no junction, unless single track leads to them.
        for metres in common:
            between = sorted((metres, at_m))
            if abs(metres - at_m) < STATION_M and all(
                s.overlap(*between) < NEAR_M for s in singles
            ):
                return
        self._add((vertex,))

    def _add_meeting_places(self, corridor: Corridor, wide: Stretch) -> None:
        """A loop is one place. Longer double track has one at each end."""
        ends = wide.start_m, wide.end_m
        first, last = (corridor.vertex_at(metres) for metres in ends)
        if first is None or last is None:
            return
        stops = self.stops[corridor]
        own = [stop.metres for stop in stops if wide.overlap(stop.metres, stop.metres) > -NEAR_M]
        if not own and wide.metres < 2 * STATION_M:
            self._add((first, last))
            return
        for vertex, end_m in zip((first, last), ends, strict=True):
            if all(abs(metres - end_m) > STATION_M for metres in own):
                self._add((vertex,))

    def _add(self, place: Switches) -> None:
        for corridor in self._through[place[0]]:
            if all(vertex in corridor.position for vertex in place):
                stops = self.stops[corridor]
                stop = Stop(fmean(corridor.position[vertex] for vertex in place), place)
                if stop not in stops and 0 < stop.metres < corridor.metres:
                    stops.append(stop)
                    stops.sort(key=lambda stop: stop.metres)
