"""The way of each leg: from declared lines, from the calls of other trips, or from their legs."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable
from itertools import pairwise, takewhile
from math import inf

from railcliques.transforms.timetable.network.evidence import (
    Evidence,
    Pair,
    Way,
    pair_of,
    pairs_along,
    ways_seen,
)
from railcliques.transforms.timetable.network.graph import Graph

_SPEED_RATIO = 4
"""A leg that is this much faster or slower than a way that calls everywhere is another route."""
_DETOUR = 1.5
"""A way this much longer than the quickest is no rival to it."""
_ROUNDING_MS = 120_000
"""Timetables in whole minutes can be this far out on a short leg."""


class Ways:
    """`lines` are lists of places that are known to be in order. Their segments and the `sections`
    are `declared`; a `direct` pair has no place in between. Unless it may `learn`, a leg takes
    only a way that has a declared place."""

    def __init__(
        self,
        evidence: Evidence,
        lines: list[Way],
        sections: set[Pair],
        direct: set[Pair],
        *,
        learn: bool,
    ) -> None:
        self.evidence, self.direct, self.legs = evidence, set(direct), evidence.legs()
        self.declared = sections | {pair for line in lines for pair in pairs_along(line)}
        self.firm: set[Pair] = set(self.declared)
        """Pairs whose way holds even for a train that has to reverse to take it."""
        self.rivals: dict[Pair, set[Way]] = {}
        """The possible ways of the pairs that have several."""
        self.rings: set[Pair] = set()
        """Legs that were not given a way because their trains would have to turn back."""
        self.bypasses: dict[Pair, Way] = {}
        """Sections that are read as lines of their own, each with the declared way beside it."""
        self._splits: dict[Pair, Way] = {}
        self._learn = learn
        self._turning_back = _turning_back(evidence.patterns)

        pairs = self.legs | self.declared
        self._on_lines, self._seen = ways_seen(lines, pairs), ways_seen(evidence.patterns, pairs)
        self._declared_graph = Graph(self.declared, lambda _: 1)
        self._open: set[Pair] = set()
        self._decided: set[Pair] = set(direct)
        # Longest first, so that of two legs that each seem to skip the other, the longer does.
        for pair in sorted(pairs, key=lambda pair: (-evidence.fastest_ms.get(pair, inf), pair)):
            self._decide(pair)
        self.bends = _bends(map(self.along, evidence.patterns))
        self._piece_together()

    def of(self, place: str, to_place: str) -> Way:
        if (split := self._splits.get(pair_of(place, to_place))) is None:
            return place, to_place
        return self.along(split if place < to_place else split[::-1])

    def along(self, calls: Way) -> Way:
        return calls[0], *(place for leg in pairwise(calls) for place in self.of(*leg)[1:])

    def variants(self, calls: Way) -> set[Way]:
        """The way along these calls, and for each uncertain leg the same with its other ways."""
        found = {self.along(calls)}
        for at, (place, to_place) in enumerate(pairwise(calls)):
            for rival in self.rivals.get(pair_of(place, to_place), ()):
                middle = rival if place < to_place else rival[::-1]
                found.add(self.along((*calls[:at], *middle, *calls[at + 2 :])))
        return found

    def segments(self, pairs: Iterable[Pair]) -> set[Pair]:
        return {s for pair in pairs for way in self.variants(pair) for s in pairs_along(way)}

    def settle(self, pair: Pair, ways: Collection[Way]) -> None:
        """Of several ways, a pair takes the parts that all have at its two ends."""
        if len(ways) > 1:
            self.rivals[pair] = set(ways)
        head = _common_start(ways)
        tail = _common_start([way[::-1] for way in ways])[::-1]
        way = head if len(ways) == 1 else (*head, *tail)
        if len(way) > 2:
            self._splits[pair] = way

    def _decide(self, pair: Pair) -> None:
        if pair in self._decided:
            return
        self._decided.add(pair)
        self._open.add(pair)
        usable = [
            w for w in sorted(self._candidates(pair)) if self._open.isdisjoint(pairs_along(w))
        ]
        for candidate in usable:
            for part in pairs_along(candidate):
                self._decide(part)
        self._open.remove(pair)
        ways = {way for way in map(self.along, usable) if len(set(way)) == len(way)}
        if ways:
            self.settle(pair, ways)

    def _candidates(self, pair: Pair) -> set[Way]:
        if on_lines := self._on_lines.get(pair):
            self.firm.add(pair)
            return on_lines
        seen = self._seen.get(pair, set())
        if pair not in self.declared:
            return self._without_detours(set(filter(self._may_take, self._fitting(pair, seen))))
        # A section that trains run over beside a chain of others is a line of its own.
        if pair in self.legs and (beside := self._declared_graph.shortest(pair)):
            if any(not set(way[1:-1]).isdisjoint(beside) for way in seen):
                self.bypasses[pair] = beside
            seen = {way for way in seen if set(way[1:-1]).isdisjoint(beside)}
        return self._without_detours(self._fitting(pair, seen)) or seen

    def _fitting(self, pair: Pair, ways: set[Way]) -> set[Way]:
        """Those whose running time could be the leg's."""
        leg_ms = self.evidence.fastest_ms.get(pair)
        times = ((way, self._time_ms(way)) for way in ways)
        return {way for way, ms in times if leg_ms is None or ms is None or _are_alike(leg_ms, ms)}

    def _without_detours(self, ways: set[Way]) -> set[Way]:
        times = {way: self._time_ms(way) or 0 for way in ways}
        quickest = min(filter(None, times.values()), default=0)
        return {way for way, ms in times.items() if ms <= _DETOUR * quickest + _ROUNDING_MS}

    def _time_ms(self, way: Way) -> int | None:
        times = [self.evidence.fastest_ms.get(pair) for pair in pairs_along(way)]
        return None if None in times else sum(filter(None, times))

    def _may_take(self, way: Way) -> bool:
        """Not if most patterns with this leg would have to reverse for it: they close a ring."""
        if not (self._learn or any(self._declared_graph.neighbours[place] for place in way[1:-1])):
            return False
        uses = self._turning_back[way[0], way[-1]]
        reversing = sum(n for beside, n in uses.items() if not set(way[1:-1]).isdisjoint(beside))
        if 2 * reversing > uses.total():
            self.rings.add((way[0], way[-1]))
        return 2 * reversing <= uses.total()

    def _piece_together(self) -> None:
        """A leg that no one trip runs with more calls may still be what several do in turn."""
        fastest = self.evidence.fastest_ms
        segments = self.segments(self.legs | self.declared)
        graph = Graph(segments, lambda segment: fastest.get(segment, 0))
        never_run = segments - self.segments(self.legs)
        unknown = (segments & (self.legs | self.declared)) - self.direct - self.rivals.keys()
        for pair in sorted(unknown, key=lambda pair: (-fastest.get(pair, inf), pair)):
            if pair in self.declared and self._declared_graph.shortest(pair):
                continue
            if pair in self.legs and (pair not in fastest or self.evidence.timed_passes):
                continue  # a timetable with passing times would show where such a leg runs
            leg_ms = fastest.get(pair, inf)
            # Under twice the leg's time, or the sides of a triangle would pass for each other.
            limit_ms = 2 * leg_ms - 1
            # A section that nobody runs from end to end can be made only of what trains do run.
            closed = set() if pair in self.legs else never_run
            if (way := graph.shortest(pair, limit_ms, closed)) is None:
                continue
            others = graph.rivals(way, min(_DETOUR * graph.length_of(way), limit_ms), closed)
            ways = {
                way
                for way in (way, *others)
                if all(fastest.get(segment, 0) < leg_ms for segment in pairs_along(way))
                and (leg_ms == inf or _are_alike(leg_ms, self._time_ms(way) or leg_ms))
                and self._may_take(way)
                and not any(map(self.bends.is_reversal, way, way[1:], way[2:]))
            }
            if ways:
                self.settle(pair, ways)
            if len(ways) == 1:
                graph.remove(pair)


class _Bends:
    """For each place, the pairs of neighbours between which trains run through it."""

    def __init__(self) -> None:
        self.through: dict[str, set[Pair]] = defaultdict(set)

    def is_reversal(self, before: str, place: str, after: str) -> bool:
        """Whether both neighbours are only known to lie on the same side of the place."""
        through = self.through[place]
        opposite = [
            {o for pair in through if n in pair for o in pair} - {n} for n in (before, after)
        ]
        return pair_of(before, after) not in through and bool(opposite[0] & opposite[1])


def _bends(ways: Iterable[Way]) -> _Bends:
    bends = _Bends()
    for way in ways:
        for before, place, after in zip(way, way[1:], way[2:], strict=False):
            if before != after:
                bends.through[place].add(pair_of(before, after))
    return bends


def _turning_back(patterns: list[Way]) -> dict[Pair, Counter[Way]]:
    """For each leg, how many patterns have which calls just before and after it."""
    beside: dict[Pair, Counter[Way]] = defaultdict(Counter)
    for pattern in patterns:
        for at, leg in enumerate(pairs_along(pattern)):
            beside[leg][(*pattern[max(at - 1, 0) : at], *pattern[at + 2 : at + 3])] += 1
    return beside


def _are_alike(time_ms: float, other_ms: float) -> bool:
    return max(time_ms, other_ms) <= _SPEED_RATIO * min(time_ms, other_ms) + _ROUNDING_MS


def _common_start(ways: Collection[Way]) -> Way:
    steps = takewhile(lambda places: len(set(places)) == 1, zip(*ways, strict=False))
    return tuple(places[0] for places in steps)
