"""The places that only the map knows: junctions, loops, and the ends of double track."""

from collections import defaultdict
from collections.abc import Sequence
from math import isfinite
from statistics import fmean
from typing import NamedTuple

from railcliques.transforms.survey.map.corridors import TRAIN_M, Corridor, Stretch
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
        self.beside_loop: set[str | Switches] = set()
        """Places on single track that stand for the wider track next to them."""
        self._sharing: dict[frozenset[int], list[Corridor]] = defaultdict(list)
        """A corridor shares track only with those that have no other track beside it."""
        for corridor in corridors:
            for pieces in corridor.widths:
                self._sharing[pieces].append(corridor)

        for corridor in corridors:
            for other, shared in self._shared(corridor).items():
                for at_m in (shared[0].start_m, shared[-1].end_m):
                    if self._is_junction(corridor, other, at_m):
                        self._add(corridor, at_m)
        for corridor in corridors:
            for stretch in corridor.stretches:
                if stretch.tracks > 1:
                    self._add_meeting_places(corridor, stretch)

    def _shared(self, corridor: Corridor) -> dict[Corridor, list[Stretch]]:
        shared = defaultdict(list)
        for pieces, width in corridor.widths.items():
            for other in self._sharing[pieces]:
                shared[other].append(width)
        return shared

    def _is_junction(self, corridor: Corridor, other: Corridor, at_m: float) -> bool:
        """Whether the two part here, on or beside single track, and not at a place already."""
        others_places = {stop.place for stop in self.stops[other]}
        for metres, place in self.stops[corridor]:
            # A station's own switches are no junction, unless single track leads to them.
            between = sorted((metres, at_m))
            is_own = all(single.overlap(*between) < NEAR_M for single in corridor.singles)
            if place in others_places and abs(metres - at_m) < STATION_M and is_own:
                return False
        return any(single.is_near(at_m) for single in corridor.singles)

    def _add_meeting_places(self, corridor: Corridor, wide: Stretch) -> None:
        """A loop is one place. Longer double track has one at each end."""
        ends_m = wide.start_m, wide.end_m
        near = [stop for stop in self.stops[corridor] if wide.is_near(stop.metres)]
        if not near and wide.metres < 2 * STATION_M:
            self._add(corridor, *ends_m)
            return
        # A platform may be on plain line just beyond its loop.
        is_loop = any(all(abs(stop.metres - m) < STATION_M for m in ends_m) for stop in near)
        own = [stop for stop in near if is_loop or wide.is_near(stop.metres, TRAIN_M)]
        self.beside_loop |= {stop.place for stop in own if not wide.is_near(stop.metres, 0)}
        for end_m in filter(isfinite, ends_m):
            if all(abs(stop.metres - end_m) > STATION_M for stop in own):
                self._add(corridor, end_m)

    def _add(self, corridor: Corridor, *switches_m: float) -> None:
        place = tuple(sorted(map(corridor.vertex_at, switches_m)))
        for other, shared in self._shared(corridor).items():
            is_beside = any(width.is_near(metres) for width in shared for metres in switches_m)
            if is_beside and all(v in other.position and v in other.tracks.nodes for v in place):
                stops = self.stops[other]
                stop = Stop(fmean(other.position[vertex] for vertex in place), place)
                if stop not in stops and 0 < stop.metres < other.metres:
                    stops.append(stop)
                    stops.sort(key=lambda stop: stop.metres)
