"""The network of one railway, from its timetables and declarations, and where it is a guess."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import accumulate, combinations, pairwise

from railcliques.transforms.core.durations import UNIT_MS, to_ms
from railcliques.transforms.core.errors import counted, first_few, known_as
from railcliques.transforms.core.remarks import Remarks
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
_RULED_OUT = "legs whose running time rules out the way of other trains, unchecked against those"


@dataclass(frozen=True)
class Network:
    ways: Ways
    lengths_ms: dict[Pair, int]
    """Each segment's usual running time, by which times between two calls are shared out."""
    metres: dict[Pair, int]
    """Where all segments between two calls have these, they are used instead."""
    stretches: list[Stretch]
    assumed: list[Way]
    """Ways on which nothing but running time shows where the declared places lie."""
    names: dict[str, str | None]
    """Of each place at which some trip calls."""
    labels: dict[str, str]
    """The names that the infrastructure file gives."""

    def called(self, *places: str, joint: str = " to ") -> str:
        """For messages, with the ids that the infrastructure file needs: `Maple (MAP) to EAS`."""
        return joint.join(known_as(self.names.get(p) or self.labels.get(p), p) for p in places)


def map_network(calls: TripCalls, infrastructure: Infrastructure) -> Network:
    evidence, stretches = gather_evidence(calls, infrastructure), infrastructure.stretches
    stated = {
        pair_of(way[0], way[-1]): way if way[0] < way[-1] else way[::-1]
        for way in (entry.places for entry in infrastructure.ways)
    }
    direct = {pair for s in stretches if s.rules.direct for pair in pairs_along(s.places)}
    direct |= {pair for pair, way in stated.items() if way == pair}
    stated = {pair: way for pair, way in stated.items() if way != pair}
    lines = [*(line.places for line in infrastructure.lines), *stated.values()]
    sections = {pair_of(*section.between) for section in infrastructure.sections}
    metres = {
        pair: length
        for line in infrastructure.lines
        for pair, length in zip(pairs_along(line.places), line.metres, strict=False)
    }
    exact = [*stated.values(), *(line.places for line in infrastructure.lines if line.from_map)]
    mapped = {pair for way in exact for pair in pairs_along(way)} - stated.keys()
    known, learn = (sections, direct, stated, mapped), infrastructure.learn_ways
    ways = Ways(evidence, lines, *known, learn=learn)
    if assumed := _over_declared_track(ways, _by_hand(stretches), metres):
        ways = Ways(evidence, lines + assumed, *known, learn=learn)
    names = dict(shortest_names(calls.place_names).rows())
    labels = {at: place.name for at, place in infrastructure.places.items() if place.name}
    lengths_ms = _lengths_ms(ways, stretches, metres)
    return Network(ways, lengths_ms, metres, stretches, assumed, names, labels)


def _by_hand(stretches: Sequence[Stretch]) -> list[Stretch]:
    """People leave places out, where a map has all."""
    return [stretch for stretch in stretches if not stretch.rules.from_map]


def _over_declared_track(
    ways: Ways, stretches: Sequence[Stretch], metres: dict[Pair, int]
) -> list[Way]:
    """A train gets from one declared place to the next over declared track, if that joins them.

    Where nothing else has shown so, these are its places with the declared ones put in by time.
    """
    if not stretches:
        return []
    lengths_ms = _lengths_ms(ways, stretches, metres)
    declared = ways.segments(pair for s in stretches for pair in pairs_along(s.places))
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


def _lengths_ms(
    ways: Ways, stretches: Sequence[Stretch], metres: dict[Pair, int]
) -> dict[Pair, int]:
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
            time_ms, sharing = (rest_ms, unknown) if rest_ms > 0 else (known[pair], parts)
            is_measured = all(part in metres for part in sharing)
            sizes = {part: metres[part] if is_measured else 1 for part in sharing}
            lengths |= {part: time_ms * sizes[part] // sum(sizes.values()) for part in unknown}
    return {segment: max(lengths.get(segment, _UNKNOWN_MS), _SHORTEST_MS) for segment in segments}


def voice_doubts(
    network: Network, used_legs: set[Pair], turning_legs: set[Pair], remarks: Remarks
) -> None:
    """`used_legs` are the legs of the trains in the run; doubts about others do not matter.

    On the `turning_legs`, a train is laid back past a place at which it calls next door.
    """
    ways = network.ways
    uncertain = sorted(ways.rivals.keys() & (used_legs | ways.declared))
    if undeclared := [pair for pair in uncertain if pair not in ways.declared]:
        remarks.warn(
            "ambiguous_way",
            f"The way is ambiguous on {counted(len(undeclared), 'leg')}: "
            f"{_with_rivals(undeclared, network)}. Where the ways differ, such a train is "
            "checked against neither. Declare its line in the infrastructure file.",
        )
    if declared := [pair for pair in uncertain if pair in ways.declared]:
        remarks.warn(
            "ambiguous_way",
            f"Trains call at different places within {counted(len(declared), 'section')}: "
            f"{_with_rivals(declared, network)}. All count as the section. If they are one line, "
            "list its places in order; if not, declare each way.",
        )
    for (low, high), beside in sorted(ways.bypasses.items()):
        remarks.warn(
            "ambiguous_way",
            f"The section {network.called(low, high)} is read as a line of its own, beside the "
            f"sections by way of {network.called(*beside[1:-1], joint=', ')}. If it is, give it "
            "`direct = true`; if not, list its places as a line.",
        )
    listed = {place for stretch in network.stretches for place in stretch.places}
    if assumed := [way for way in network.assumed if not listed.issuperset(way)]:
        orders = first_few((network.called(*way, joint=" > ") for way in assumed), 3)
        remarks.warn(
            "ambiguous_way",
            "Trains that call at undeclared places are taken to run over the declared track, in "
            f"the order {orders}. Declare these places on that line, or on one of their own.",
        )
    remarks.warn("ambiguous_way", *_ways_in_doubt(network, used_legs, turning_legs))
    ruled_out = {leg for leg in used_legs & ways.unlikely.keys() if ways.of(*leg) == leg}
    remarks.leave_out(len(ruled_out), _RULED_OUT)
    remarks.warn("contradicting_sections", *_contradictions(network))
    remarks.warn("ambiguous_way", *_possible_halts(network))


def _ways_in_doubt(network: Network, used_legs: set[Pair], turning_legs: set[Pair]) -> list[str]:
    ways = network.ways
    direct = {leg for leg in used_legs if ways.of(*leg) == leg}
    declared = ways.segments(ways.declared)
    unlikely = {
        leg
        for leg in direct & ways.unlikely.keys()
        if not declared.isdisjoint(pairs_along(ways.along(ways.unlikely[leg])))
    }
    unchecked = "It is checked against no train that calls in between."
    doubts = {
        "a train skips other stops than the rest, turns back or closes a ring: {}. "
        f"{unchecked} If it shares their track, declare the line.": direct & ways.rings,
        "a train is taken to turn back, by the way that others run: {}. If it closes a ring, "
        "declare the leg as a section with `direct = true`.": turning_legs,
        "the running time is too unlike that of the way over declared track: {}. "
        f"{unchecked} Declare its line, or the leg as a section with `direct = true`.": unlikely,
    }
    return [
        f"On {counted(len(legs), 'leg')}, "
        + text.format(first_few((network.called(*leg) for leg in sorted(legs)), 3))
        for text, legs in doubts.items()
        if legs
    ]


def _with_rivals(pairs: list[Pair], network: Network) -> str:
    def places(way: Way, others: Iterable[Way]) -> str:
        own = [place for place in way if not all(place in other for other in others)]
        return network.called(*own[:2], joint="/") or "no call"

    def named(pair: Pair) -> str:
        rivals = sorted(network.ways.rivals[pair])
        by = " or ".join(places(way, rivals) for way in rivals[:3])
        return f"{network.called(*pair)} (by {by})"

    return first_few(map(named, pairs), 3)


def _contradictions(network: Network) -> list[str]:
    on_segment: dict[Pair, list[Stretch]] = {}
    for stretch in network.stretches:
        for segment in sorted(network.ways.segments(pairs_along(stretch.places))):
            on_segment.setdefault(segment, []).append(stretch)
    warnings = []
    for _, stretches in sorted(on_segment.items()):
        for one, other in combinations(stretches, 2):
            a, b = one.rules, other.rules
            both_single = a.single_track and b.single_track
            if {a.single_track, b.single_track} == {True, False}:
                differ = "one is single track and the other is not"
            elif a.headway and b.headway and a.headway != b.headway:
                differ = "their headways differ"
            elif both_single and {*one.ends} != {*other.ends}:
                differ = "trains can cross at the end of one, inside the other"
            elif both_single and a.following != b.following:
                differ = "trains may follow each other on only one"
            else:
                continue
            warnings.append(
                f"The sections {network.called(*one.ends)} and {network.called(*other.ends)} "
                f"overlap, and {differ}. The stricter rule holds."
            )
    return warnings


def _possible_halts(network: Network) -> list[str]:
    """A dead end just off a single-track section may lie inside it, if no train shows otherwise."""
    graph = Graph(network.lengths_ms, network.lengths_ms.__getitem__)
    listed, warnings = {place for s in network.stretches for place in s.places}, []
    for stretch in (s for s in _by_hand(network.stretches) if s.rules.single_track):
        way = network.ways.along(stretch.places)
        for place, onward in (*pairwise(way), *pairwise(way[::-1])):
            for other in graph.neighbours[place]:
                spur = graph.spur(place, other)
                is_dead_end = bool(spur) and listed.isdisjoint(spur[1:])
                is_near = graph.length_of(spur) < graph.neighbours[place][onward]
                is_behind = pair_of(other, onward) in network.ways.bends.through[place]
                if is_dead_end and is_near and not is_behind:
                    warnings.append(
                        f"No train shows whether {network.called(other)} lies on the single track "
                        f"{network.called(*stretch.ends)}, so it counts as a branch. Declare a "
                        "line or a section that has it."
                    )
    return warnings
