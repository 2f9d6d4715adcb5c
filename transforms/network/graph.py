"""Segments as a graph of places."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping
from heapq import heappop, heappush
from itertools import pairwise
from math import inf

from railcliques.transforms.network.evidence import Pair, Way, pair_of, pairs_along


class Graph:
    """Its searches stop at a limit after a few places, which a library's would not."""

    def __init__(self, segments: Iterable[Pair], length: Callable[[Pair], float]) -> None:
        self.neighbours: dict[str, dict[str, float]] = defaultdict(dict)
        for low, high in sorted(segments):
            self.neighbours[low][high] = self.neighbours[high][low] = length((low, high))

    def remove(self, segment: Pair) -> None:
        low, high = segment
        del self.neighbours[low][high], self.neighbours[high][low]

    def length_of(self, way: Way) -> float:
        return sum(self.neighbours[low][high] for low, high in pairs_along(way))

    def spur(self, place: str, neighbour: str) -> Way:
        """The way by this neighbour to a dead end; empty if the line forks or comes round."""
        way = [place, neighbour]
        while len(onward := self.neighbours[way[-1]].keys() - {way[-2]}) == 1 and way[-1] != place:
            way += onward
        return () if onward else tuple(way)

    def shortest(
        self,
        pair: Pair,
        limit: float = inf,
        without: Collection[Pair] = (),
        to_go: Mapping[str, float] | None = None,
    ) -> Way | None:
        """The shortest way from one place to the other that is not their own segment.

        `to_go` has the least that is left from each place that is near enough, to guide the search.
        """
        queue: list[tuple[float, Way, float]] = [(0, pair[:1], 0)]
        closed = {ends for segment in (pair, *without) for ends in (segment, segment[::-1])}
        settled = set()
        while queue:
            _, way, length = heappop(queue)
            if (here := way[-1]) == pair[1]:
                return way
            if here in settled:
                continue
            settled.add(here)
            for there, further in self.neighbours[here].items():
                if there in settled or (here, there) in closed or (to_go and there not in to_go):
                    continue
                if (least := length + further + (to_go[there] if to_go else 0)) <= limit:
                    heappush(queue, (least, (*way, there), length + further))
        return None

    def rivals(self, way: Way, limit: float, without: Collection[Pair] = ()) -> set[Way]:
        """Other ways between its ends, each the shortest without one of its segments."""
        ends, to_go = (way[0], way[-1]), self._distances(way[-1], limit)
        # A way that avoids one segment of plain line avoids all the rest of it too.
        forks = [pair_of(*leg) for leg in pairwise(way) if len(self.neighbours[leg[0]]) > 2]
        found = (
            self.shortest(ends, limit, {gone, *without}, to_go)
            for gone in {pair_of(*way[:2]), *forks}
        )
        return set(filter(None, found))

    def _distances(self, start: str, limit: float) -> dict[str, float]:
        found: dict[str, float] = {}
        queue: list[tuple[float, str]] = [(0, start)]
        while queue and queue[0][0] <= limit:
            length, here = heappop(queue)
            if here not in found:
                found[here] = length
                for there, further in self.neighbours[here].items():
                    if there not in found:
                        heappush(queue, (length + further, there))
        return found
