"""Which neighbours lie on opposite sides of a place."""

from collections import defaultdict
from collections.abc import Iterable

from railcliques.transforms.network.evidence import Pair, Way, pair_of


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
