"""Segments as a graph of places."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable
from heapq import heappop, heappush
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
        self, pair: Pair, limit: float = inf, without: Collection[Pair] = ()
    ) -> Way | None:
        """The shortest way from one place to the other that is not their own segment."""
        queue: list[tuple[float, Way]] = [(0, pair[:1])]
        settled = set()
        while queue:
            length, way = heappop(queue)
            if (here := way[-1]) == pair[1]:
                return way
            if here in settled:
                continue
            settled.add(here)
            for there, further in self.neighbours[here].items():
                segment = pair_of(here, there)
                is_open = segment != pair and segment not in without and there not in settled
                if is_open and length + further <= limit:
                    heappush(queue, (length + further, (*way, there)))
        return None

    def rivals(self, way: Way, limit: float, without: Collection[Pair] = ()) -> set[Way]:
        """Other ways between its ends, each the shortest without one of its segments."""
        found = (
            self.shortest((way[0], way[-1]), limit, {gone, *without}) for gone in pairs_along(way)
        )
        return set(filter(None, found))
