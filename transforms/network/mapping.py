"""The network of one railway, from its timetables and its infrastructure file."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise

from railcliques.transforms.core.durations import UNIT_MS, to_ms
from railcliques.transforms.core.errors import known_as
from railcliques.transforms.network.evidence import (
    Pair,
    Way,
    fits,
    gather_evidence,
    pair_of,
    pairs_along,
)
from railcliques.transforms.network.graph import Graph
from railcliques.transforms.network.ways import Ways
from railcliques.transforms.timetable.infrastructure import Infrastructure, Stretch
from railcliques.transforms.timetable.schedule import TripCalls, shortest_names

_SHORTEST_MS = 1000
_UNKNOWN_MS = UNIT_MS["m"]


@dataclass(frozen=True)
class Network:
    ways: Ways
    lengths_ms: dict[Pair, int]
    """Each segment's usual running time, by which times between two calls are shared out."""
    stretches: list[Stretch]
    assumed: list[Way]
    """Ways on which nothing but running time shows where the declared places lie."""
    names: dict[str, str | None]
    """Of each place at which some trip calls."""

    def called(self, *places: str, joint: str = " to ") -> str:
        """For messages, with the ids that the infrastructure file needs: `Maple (MAP) to EAS`."""
        return joint.join(known_as(self.names.get(place), place) for place in places)


def map_network(calls: TripCalls, infrastructure: Infrastructure) -> Network:
    evidence, stretches = gather_evidence(calls, infrastructure), infrastructure.stretches
    lines = [line.places for line in infrastructure.lines]
    sections = {pair_of(*section.between) for section in infrastructure.sections}
    direct = {pair for s in stretches if s.rules.direct for pair in pairs_along(s.places)}
    ways = Ways(evidence, lines, sections, direct, learn=infrastructure.learn_ways)
    if assumed := _over_declared_track(ways, stretches):
        ways = Ways(evidence, lines + assumed, sections, direct, learn=infrastructure.learn_ways)
    names = dict(shortest_names(calls.place_names).rows())
    return Network(ways, _lengths_ms(ways, stretches), stretches, assumed, names)


def _over_declared_track(ways: Ways, stretches: Sequence[Stretch]) -> list[Way]:
    """A train gets from one declared place to the next over declared track, if that joins them.

    Where nothing else has shown so, these are its places with the declared ones put in by time.
    """
    if not stretches:
        return []
    lengths_ms, declared = _lengths_ms(ways, stretches), ways.segments(ways.declared)
    graph, listed = Graph(declared, lambda _: 1), {p for s in stretches for p in s.places}
    fastest, found = ways.evidence.fastest_ms, set()
    for laid in {ways.along(pattern) for pattern in ways.evidence.patterns}:
        on_track = [at for at, place in enumerate(laid) if graph.neighbours[place]]
        for first, last in pairwise(on_track):
            own, pair = laid[first : last + 1], pair_of(laid[first], laid[last])
            is_gap = pair[0] != pair[1] and pair not in declared and pair not in ways.rivals
            if not is_gap or (len(own) > 2 and not listed.issuperset(pair)):
                continue
            if (way := graph.shortest(pair)) is None:
                continue
            beside = {*laid[max(first - 1, 0) : first], *laid[last + 1 : last + 2]}
            can_turn = pair in fastest and fits(way, fastest)
            if not (beside.isdisjoint(way[1:-1]) or can_turn):
                continue  # too quick to have turned back: it closes a ring
            own = own if own[0] == pair[0] else own[::-1]
            for rival in {way, *graph.rivals(way, graph.length_of(way))}:
                found.add(_interleaved(own, rival, lengths_ms))
    return sorted(found)


def _interleaved(one: Way, other: Way, lengths_ms: dict[Pair, int]) -> Way:
    """The places of two ways with the same ends, each at its share of its way's length."""
    inner = []
    for way in (one, other):
        reached = list(accumulate(lengths_ms[segment] for segment in pairs_along(way)))
        inner += [(at / reached[-1], place) for at, place in zip(reached, way[1:-1], strict=False)]
    return one[0], *(place for _, place in sorted(inner)), one[-1]


def _lengths_ms(ways: Ways, stretches: Sequence[Stretch]) -> dict[Pair, int]:
    """As declared, or as trains run it, or a share of what is left of a longer leg's time."""
    segments = ways.segments(ways.legs | ways.declared)
    declared = {
        pair: to_ms(time)
        for stretch in stretches
        for pair, time in zip(pairs_along(stretch.places), stretch.running_times, strict=False)
    }
    known = ways.evidence.typical_ms | declared
    lengths = {pair: time_ms for pair, time_ms in known.items() if pair in segments}
    for pair in sorted(known, key=lambda pair: (pair not in declared, known[pair], pair)):
        parts = pairs_along(ways.of(*pair))
        if unknown := [part for part in parts if part not in lengths]:
            rest_ms = known[pair] - sum(lengths.get(part, 0) for part in parts)
            share_ms = rest_ms // len(unknown) if rest_ms > 0 else known[pair] // len(parts)
            lengths |= dict.fromkeys(unknown, share_ms)
    return {segment: max(lengths.get(segment, _UNKNOWN_MS), _SHORTEST_MS) for segment in segments}
