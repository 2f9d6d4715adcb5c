"""The way of each leg: from declared lines, from the calls of other trips, or from their legs."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable
from itertools import pairwise, takewhile
from math import inf

from railcliques.transforms.network.evidence import (
    MOST_QUICKER,
    Evidence,
    Pair,
    Way,
    fits,
    fitting,
    pair_of,
    pairs_along,
    ways_seen,
)
from railcliques.transforms.network.graph import Graph

_NO_CALL = "\0"
"""What lies beyond the ends of a pattern. No place has this name."""


class Ways:
    """`lines` are lists of places that are known to be in order. Their segments and the `sections`
    are `declared`; a `direct` pair has no place in between, and a `stated` one just those of its
    way. No declared place lies inside a `mapped` segment. Unless it may `learn`, a leg takes only a
    way that has a declared place."""

    def __init__(
        self,
        evidence: Evidence,
        lines: list[Way],
        sections: set[Pair],
        direct: set[Pair],
        stated: dict[Pair, Way],
        mapped: set[Pair],
        *,
        learn: bool,
    ) -> None:
        self.evidence, self.direct, self.legs = evidence, set(direct), evidence.legs()
        self.declared = sections | {pair for line in lines for pair in pairs_along(line)}
        self.firm: set[Pair] = set(self.declared)
        """Pairs whose way is declared, and so is no surprise if a train has to reverse for it."""
        self.rivals: dict[Pair, set[Way]] = {}
        """The possible ways of the pairs that have several."""
        self.rings: set[Pair] = set()
        """Legs that were not given a way because their trains would have to turn back."""
        self.unlikely: dict[Pair, Way] = {}
        """Legs that were not given a way because their running time is too unlike it."""
        self.bypasses: dict[Pair, Way] = {}
        """Sections that are read as lines of their own, each with the declared way beside it."""
        self._splits: dict[Way, Way] = {}
        """The ways of the legs that skip places, in both directions."""
        self._learn, self._mapped = learn, mapped
        self._turning_back = _turning_back(evidence.patterns)

        pairs = self.legs | self.declared
        self._on_lines, self._seen = ways_seen(lines, pairs), ways_seen(evidence.patterns, pairs)
        self._on_lines |= {pair: {way} for pair, way in stated.items()}
        self._declared_graph = Graph(self.declared, lambda _: 1)
        self._open: set[Pair] = set()
        self._decided: set[Pair] = set(direct)
        # Longest first, so that of two legs that each seem to skip the other, the longer does.
        for pair in sorted(pairs, key=lambda pair: (-evidence.fastest_ms.get(pair, inf), pair)):
            self._decide(pair)
        self.bends = Bends(map(self.along, evidence.patterns))
        self._piece_together()

    def of(self, place: str, to_place: str) -> Way:
        return self.along((place, to_place))

    def along(self, calls: Way) -> Way:
        way = [calls[0]]
        for leg in pairwise(calls):
            if leg in self._splits:
                way += self.along(self._splits[leg])[1:]
            else:
                way.append(leg[1])
        return tuple(way)

    def variants(self, calls: Way) -> set[Way]:
        """The way along these calls, and for each uncertain leg the same with its other ways."""
        found = {self.along(calls)}
        for at, (place, to_place) in enumerate(pairwise(calls)):
            for rival in self.rivals.get(pair_of(place, to_place), ()):
                middle = rival if place < to_place else rival[::-1]
                found.add(self.along((*calls[:at], *middle, *calls[at + 2 :])))
        return found

    def segments(self, pairs: Iterable[Pair]) -> set[Pair]:
        found: set[Pair] = set()
        for pair in pairs:
            if pair in self._splits or pair in self.rivals:
                found.update(*map(pairs_along, self.variants(pair)))
            else:
                found.add(pair)
        return found

    def settle(self, pair: Pair, ways: Collection[Way]) -> None:
        """Of several ways, a pair takes the parts that all have at its two ends."""
        if len(ways) > 1:
            self.rivals[pair] = set(ways)
        head = _common_start(ways)
        tail = _common_start([way[::-1] for way in ways])[::-1]
        way = head if len(ways) == 1 else (*head, *tail)
        laid = self.along(way)  # a way that comes by one place twice would lead into itself
        if len(way) > 2 and len(set(laid)) == len(laid):
            self._splits[pair], self._splits[pair[::-1]] = way, way[::-1]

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
        if ways := {way for way in map(self.along, usable) if len(set(way)) == len(way)}:
            self.settle(pair, ways)

    def _candidates(self, pair: Pair) -> set[Way]:
        on_lines, seen = self._on_lines.get(pair, set()), self._seen.get(pair, set())
        if pair in self._mapped:
            is_declared = self._declared_graph.neighbours.get
            new_halts = {way for way in seen if not any(map(is_declared, way[1:-1]))}
            return fitting(new_halts, self.evidence.fastest_ms)
        if pair in self.declared:
            on_lines, seen = (
                {w for w in ways if not self._is_ring(w)} for ways in (on_lines, seen)
            )
        if on_lines:
            self.firm.add(pair)
            return on_lines
        if pair not in self.declared:
            return self._learned(pair, seen)
        # A section that trains run over beside a chain of others is a line of its own.
        if pair in self.legs and (beside := self._declared_graph.shortest(pair)):
            if any(not set(way[1:-1]).isdisjoint(beside) for way in seen):
                self.bypasses[pair] = beside
            seen = {way for way in seen if set(way[1:-1]).isdisjoint(beside)}
        return fitting(seen, self.evidence.fastest_ms) or seen

    def _learned(self, pair: Pair, seen: set[Way]) -> set[Way]:
        """Of the ways that other trips show for an undeclared leg, those that it can take."""
        allowed = set(filter(self._may_learn, seen))
        possible = fitting(allowed, self.evidence.fastest_ms)
        if allowed and not possible:
            self.unlikely[pair] = min(allowed)
        return self._onward(pair, possible)

    def _may_learn(self, way: Way) -> bool:
        return self._learn or any(self._declared_graph.neighbours[place] for place in way[1:-1])

    def _reversing_share(self, way: Way) -> float:
        """Of the patterns with the leg between its ends, those that call inside it next door."""
        uses = self._turning_back[way[0], way[-1]]
        reversing = sum(n for beside, n in uses if not set(way[1:-1]).isdisjoint(beside))
        return reversing / max(sum(n for _, n in uses), 1)

    def _onward(self, pair: Pair, ways: set[Way]) -> set[Way]:
        """Those for which most trains need not turn back. All trains on a leg take one way."""
        onward = {w for w in ways if self._reversing_share(w) <= 0.5 and not self._is_ring(w)}
        if ways and not onward:
            self.rings.add(pair)
        return onward

    def _is_ring(self, way: Way) -> bool:
        """Whether a train that comes round by this way goes on by its ends' own track.

        It does if it is too quick to have turned back, or if both tracks are declared.
        """
        pair = way[0], way[-1]
        has_own_track = pair in self.declared and bool(self._declared_graph.shortest(pair))
        is_too_quick = not fits(way, self.evidence.fastest_ms)
        return bool(self._reversing_share(way)) and (is_too_quick or has_own_track)

    def _piece_together(self) -> None:
        """A leg that no one trip runs with more calls may still be what several do in turn."""
        fastest = self.evidence.fastest_ms
        of_legs, of_declared = self.segments(self.legs), self.segments(self.declared)
        segments = of_legs | of_declared
        graph = Graph(segments, lambda segment: fastest.get(segment, 0))
        settled = self.direct | self._mapped | self.rivals.keys()
        unknown = (segments & (self.legs | self.declared)) - settled
        for pair in sorted(unknown, key=lambda pair: (-fastest.get(pair, inf), pair)):
            if pair in self.declared and self._declared_graph.shortest(pair):
                continue
            if pair in self.legs and (pair not in fastest or self.evidence.timed_passes):
                continue  # a timetable with passing times would show where such a leg runs
            limit_ms = MOST_QUICKER * fastest.get(pair, inf)
            # A section that nobody runs from end to end can be made only of what trains do run,
            # and not of other sections: a branch would be led past its junction and back.
            closed = set() if pair in self.legs else of_declared
            if (way := graph.shortest(pair, limit_ms, closed)) is None:
                continue
            others = graph.rivals(way, min(MOST_QUICKER * graph.length_of(way), limit_ms), closed)
            ways = {
                way
                for way in (way, *others)
                if fits(way, fastest)
                and self._may_learn(way)
                and not any(map(self.bends.is_reversal, way, way[1:], way[2:]))
            }
            if ways := self._onward(pair, ways):
                self.settle(pair, ways)
            if len(ways) == 1:
                graph.remove(pair)


def _turning_back(patterns: list[Way]) -> dict[Pair, list[tuple[Way, int]]]:
    """For each leg, how many patterns have which calls just before and after it."""
    in_a_row: Counter[Way] = Counter()
    for pattern in patterns:
        calls = (_NO_CALL, *pattern, _NO_CALL)
        in_a_row.update(zip(calls, calls[1:], calls[2:], calls[3:], strict=False))
    beside: dict[Pair, list[tuple[Way, int]]] = defaultdict(list)
    for (before, place, to_place, after), count in in_a_row.items():
        beside[pair_of(place, to_place)].append(((before, after), count))
    return beside


def _common_start(ways: Collection[Way]) -> Way:
    steps = takewhile(lambda places: len(set(places)) == 1, zip(*ways, strict=False))
    return tuple(places[0] for places in steps)


class Bends:
    """For each place, the pairs of neighbours between which trains run through it."""

    def __init__(self, ways: Iterable[Way]) -> None:
        self.through: dict[str, set[Pair]] = defaultdict(set)
        bends: set[Way] = set()
        for way in ways:
            bends.update(zip(way, way[1:], way[2:], strict=False))
        for before, place, after in bends:
            if before != after:
                self.through[place].add(pair_of(before, after))

    def is_reversal(self, before: str, place: str, after: str) -> bool:
        """Whether both neighbours are only known to lie on the same side of the place."""
        through = self.through[place]
        opposite = [
            {o for pair in through if n in pair for o in pair} - {n} for n in (before, after)
        ]
        return pair_of(before, after) not in through and bool(opposite[0] & opposite[1])
