"""The one rule for ways: a leg can run over other places if its running time allows that."""

from collections.abc import Mapping

from railcliques.transforms.network.evidence import Pair, Way, pair_of, pairs_along

MOST_QUICKER, MOST_SLOWER = 2, 4
_STOP_MS = 120_000
"""What a stop can cost: braking, starting again, and a timetable's rounding to minutes."""


def fitting(shown: set[Way], fastest_ms: Mapping[Pair, int]) -> set[Way]:
    """Of the ways that trips run from end to end, those that fit, or else may well fit."""
    sure = {way for way in shown if fits(way, fastest_ms)}
    return sure or {way for way in shown if fits(way, fastest_ms, in_doubt=True)}


def fits(way: Way, fastest_ms: Mapping[Pair, int], *, in_doubt: bool = False) -> bool:
    """Whether the leg between its ends could have run this way, by the fastest time of each.

    A leg is no quicker than any one piece of its way, less than twice as quick as the whole, and
    at most four times as slow. `in_doubt`, the way's stops count as time lost, and a piece may take
    just as long as the leg.
    """
    if (leg_ms := fastest_ms.get(pair_of(way[0], way[-1]))) is None:
        return True
    pieces_ms = [fastest_ms.get(piece) for piece in pairs_along(way)]
    known_ms = [ms for ms in pieces_ms if ms is not None]
    stops_ms = _STOP_MS * (len(way) - 2)
    if max(known_ms, default=-1) >= leg_ms + in_doubt:
        return False
    if sum(known_ms) - stops_ms * in_doubt >= MOST_QUICKER * leg_ms:
        return False
    return None in pieces_ms or leg_ms <= MOST_SLOWER * sum(known_ms) + stops_ms
