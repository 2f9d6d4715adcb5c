"""Grow constraints into maximal cliques of the whole conflict graph.

Two assignments are *neighbours* if a constraint holds both, or if they are one train's. Within a
component, the largest constraint that no lifted one holds yet is grown by common neighbours until
none is left. The graph is never built: an assignment's neighbours are worked out when they are
needed, and remembered only while there is room.

Assignment `a` is bit `a % 64` of word `a // 64`. A train's assignments have ids in a row, so a set
with hundreds of members has only a few words. A set is a list of its `words`, in order, with the
`bits` of each.
"""

from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from railcliques.transforms.cliques.kernels import entry, inlined, routine
from railcliques.transforms.cliques.members import Sets, holders_of
from railcliques.transforms.core.arrays import Array, offsets_of, split_evenly

_FEW = 40
"""Of fewer common neighbours than this, the best connected joins; of more, the cheapest."""
_MEMBERS_WORTH_THREADS = 2_000
_BYTES_PER_WORD = 12
_FULLY_COUNTED, _FURTHER_MEMBERS = 20_000, 1_000
"""A component earns steps for this many members, and then for one in so many. One core lifts it,
and a vast one would otherwise hold the run up for minutes."""
_USED, _EPOCH, _STEPS = range(3)


class Assignments(NamedTuple):
    """What lifting needs to know of each."""

    train: Array
    cost: Array
    is_usable: Array


class Lifted(NamedTuple):
    sets: Sets
    plain_count: int
    """How many of them are constraints as they were, since their component ran out of steps."""


class _Graph(NamedTuple):
    offsets: Array  # with `words` and `bits`: each constraint as a set
    words: Array  # these two are unsigned, which spares loops the test for a negative index
    bits: Array
    holder_offsets: Array  # with `holders`: for each assignment, the constraints that hold it
    holders: Array
    opener_offsets: Array  # with `openers`: likewise, those of which it is the first member
    openers: Array
    train: Array  # of each assignment
    train_offsets: Array  # each train's first assignment
    is_usable: Array
    cost: Array


class _Memory(NamedTuple):
    """One thread's, but for the last three, which are by assignment."""

    words: Array  # with `bits`: the neighbours that have been worked out
    bits: Array
    open_words: Array  # with `open_bits`: the common neighbours of the set that is being grown
    open_bits: Array
    dense: Array  # zero between uses; for each word, its bits while a set is being collected
    counters: Array  # at `_USED`, `_EPOCH` and `_STEPS`
    start: Array  # where its neighbours lie in `words` and `bits`
    length: Array
    epoch: Array  # when it was remembered; 0 is never


def lift(
    constraints: Sets,
    component_of: Array,
    assignments: Assignments,
    max_steps: int,
    memory_bytes: int,
) -> Lifted:
    """Lift whole components' constraints. The result depends on neither threads nor memory.

    `component_of` is by train. A component may take `max_steps` for each member that counts.
    """
    component = component_of[assignments.train[constraints.firsts]]
    if not len(component):
        return Lifted(constraints, 0)
    rows = np.lexsort((-constraints.sizes, component))
    constraints, component = constraints.take(rows), component[rows]
    first_rows = np.flatnonzero(np.diff(component, prepend=-1, append=-1))

    count, word_count = len(assignments.train), len(assignments.train) // 64 + 1
    graph = _Graph(
        *_as_bits(*constraints),
        *holders_of(*constraints, count),
        *holders_of(np.arange(len(rows) + 1), constraints.firsts, count),
        assignments.train.astype(np.int32),
        np.searchsorted(assignments.train, np.arange(assignments.train[-1] + 2)),
        assignments.is_usable.astype(np.bool_),
        assignments.cost.astype(np.float64),
    )
    by_assignment = np.zeros(count, np.int64), np.zeros(count, np.int32), np.zeros(count, np.int32)
    cores = pl.thread_pool_size()
    affordable = memory_bytes // cores // _BYTES_PER_WORD
    room = min(max(affordable, 2 * word_count), (count + 2) * word_count)  # the most that is needed

    def lift_share(share: tuple[int, int]) -> tuple[Array, Array, int]:
        sets = (np.empty(n, kind) for n in (room, word_count) for kind in (np.int32, np.int64))
        dense, counters = np.zeros(word_count, np.int64), np.zeros(3, np.int64)
        memory = _Memory._make((*sets, dense, counters, *by_assignment))
        return _lift(first_rows[share[0] : share[1] + 1], constraints, graph, memory, max_steps)

    if len(constraints.members) < _MEMBERS_WORTH_THREADS:
        shares = [lift_share((0, len(first_rows) - 1))]
    else:
        ranges = split_evenly(constraints.offsets[first_rows], 4 * cores)
        with ThreadPoolExecutor(cores) as pool:
            shares = list(pool.map(lift_share, ranges))
    sizes, members, plain_counts = zip(*shares, strict=True)
    lifted = Sets(offsets_of(np.concatenate(sizes)), np.concatenate(members))
    return Lifted(lifted, sum(plain_counts))


@entry
def _lift(
    first_rows: Array, constraints: Sets, graph: _Graph, memory: _Memory, max_steps: int
) -> tuple[Array, Array, int]:
    """The lifted sets' sizes and members, and how many stayed plain.

    `first_rows`: where each component's constraints begin, largest first, and where the last end.
    `is_held`: by row from the first, whether a lifted set holds that constraint.
    """
    (offsets, members), base, counters = constraints, first_rows[0], memory.counters
    is_held = np.zeros(first_rows[-1] - base, np.bool_)
    sizes, clique = np.empty(len(is_held), np.int64), np.empty(len(graph.train), np.int32)
    lifted = np.empty(offsets[first_rows[-1]] - offsets[base], np.int32)
    lifted_count, written, plain_count = 0, 0, 0
    for component in range(len(first_rows) - 1):
        first, stop = first_rows[component], first_rows[component + 1]
        member_count = offsets[stop] - offsets[first]
        allowance = min(member_count, _FULLY_COUNTED + member_count // _FURTHER_MEMBERS)
        counters[_USED], counters[_STEPS] = 0, 0
        counters[_EPOCH] += 1
        for row in range(first, stop):
            if is_held[row - base]:
                continue
            size = offsets[row + 1] - offsets[row]
            _copy(members[offsets[row] : offsets[row + 1]], clique)
            if counters[_STEPS] // allowance < max_steps:
                size = _grow(clique, size, graph, memory)
                _sort(clique[:size])
                _mark_held(clique[:size], graph, memory.dense, is_held, base)
            else:
                plain_count += 1

            if written + size > len(lifted):
                longer = np.empty(2 * len(lifted) + size, np.int32)
                _copy(lifted[:written], longer)
                lifted = longer
            _copy(clique[:size], lifted[written:])
            sizes[lifted_count], lifted_count, written = size, lifted_count + 1, written + size
    return sizes[:lifted_count], lifted[:written], plain_count


@routine
def _grow(clique: Array, size: int, graph: _Graph, memory: _Memory) -> int:
    """Add common neighbours to the first `size` of `clique`, two or more, until none is left."""
    _recall(clique[0], graph, memory)
    start, word_count = memory.start[clique[0]], memory.length[clique[0]]
    _copy(memory.words[start : start + word_count], memory.open_words)
    _copy(memory.bits[start : start + word_count], memory.open_bits)
    checked, open_count = 1, 0
    while word_count:
        if checked == size:
            clique[size] = _best_joiner(word_count, open_count, graph, memory)
            size += 1
        word_count, open_count = _in_common(clique[checked], word_count, True, graph, memory)
        checked += 1
    return size


@inlined
def _best_joiner(word_count: int, open_count: int, graph: _Graph, memory: _Memory) -> int:
    """The one with most neighbours among the others, if they are few; then the cheapest."""
    memory.counters[_STEPS] += open_count
    best, most_neighbours = -1, -1
    for slot in range(word_count):
        bits = memory.open_bits[slot]
        while bits:
            candidate = 64 * int(memory.open_words[slot]) + bit_count((bits & -bits) - 1)
            bits, neighbours = bits & (bits - 1), 0
            if open_count < _FEW:
                member: Any = np.int32(candidate)  # as in a clique, so that it is compiled once
                _, neighbours = _in_common(member, word_count, False, graph, memory)
                if neighbours == open_count - 1:
                    return candidate  # it rules nobody out
            wins_a_tie = neighbours == most_neighbours and graph.cost[candidate] < graph.cost[best]
            if neighbours > most_neighbours or wins_a_tie:
                best, most_neighbours = candidate, neighbours
    return best


@inlined
def _in_common(
    assignment: int, word_count: int, narrows: bool, graph: _Graph, memory: _Memory
) -> tuple[int, int]:
    """How many words and members of the open set are its neighbours. It `narrows` to those."""
    if memory.epoch[assignment] != memory.counters[_EPOCH]:
        _recall(assignment, graph, memory)
    theirs, kept, count = memory.start[assignment], 0, 0
    their_stop = theirs + memory.length[assignment]
    memory.counters[_STEPS] += word_count + memory.length[assignment]
    for mine in range(word_count):
        word = memory.open_words[mine]
        while theirs < their_stop and memory.words[theirs] < word:
            theirs += 1
        if theirs < their_stop and memory.words[theirs] == word:
            shared = memory.open_bits[mine] & memory.bits[theirs]
            if narrows:
                memory.open_words[kept], memory.open_bits[kept] = word, shared
            kept, count = kept + (shared != 0), count + bit_count(shared)
    return kept, count


@routine
def _recall(assignment: int, graph: _Graph, memory: _Memory) -> None:
    """Have an assignment's neighbours in memory. When that is full, all others are forgotten."""
    counters, dense = memory.counters, memory.dense
    if memory.epoch[assignment] == counters[_EPOCH]:
        return
    if counters[_USED] + len(dense) >= len(memory.words):  # a word is written ahead of its count
        counters[_USED] = 0
        counters[_EPOCH] += 1
    start, stop, steps, train = counters[_USED], counters[_USED], 0, graph.train[assignment]
    for own in range(graph.train_offsets[train], graph.train_offsets[train + 1]):
        if graph.is_usable[own]:
            memory.words[stop] = own >> 6
            stop += dense[own >> 6] == 0
            dense[own >> 6] |= _bit_of(own)
    for at in range(graph.holder_offsets[assignment], graph.holder_offsets[assignment + 1]):
        for slot in range(graph.offsets[graph.holders[at]], graph.offsets[graph.holders[at] + 1]):
            word = graph.words[slot]
            if dense[word] == 0:
                memory.words[stop], stop = word, stop + 1
            dense[word] |= graph.bits[slot]
            steps += 1

    dense[assignment >> 6] &= ~_bit_of(assignment)
    _sort(memory.words[start:stop])
    for slot in range(start, stop):
        memory.bits[slot], dense[memory.words[slot]] = dense[memory.words[slot]], 0
    if memory.epoch[assignment] == 0:  # counted once, so that the room changes no result
        counters[_STEPS] += steps
    memory.start[assignment], memory.length[assignment] = start, stop - start
    memory.epoch[assignment], counters[_USED] = counters[_EPOCH], stop


@routine
def _mark_held(clique: Array, graph: _Graph, dense: Array, is_held: Array, base: int) -> None:
    """Mark the constraints inside a clique."""
    for member in clique:
        dense[member >> 6] |= _bit_of(member)
    for member in clique:
        for position in range(graph.opener_offsets[member], graph.opener_offsets[member + 1]):
            holder, is_inside = graph.openers[position], True
            if not is_held[holder - base]:
                for slot in range(graph.offsets[holder], graph.offsets[holder + 1]):
                    is_inside &= graph.bits[slot] & ~dense[graph.words[slot]] == 0
                is_held[holder - base] = is_inside
    for member in clique:
        dense[member >> 6] = 0


@entry
def _as_bits(offsets: Array, members: Array) -> tuple[Array, Array, Array]:
    """Far fewer words are needed than members, but memory that is never written costs nothing."""
    word_offsets, count = np.zeros(len(offsets), np.uint64), 0
    words, bits = np.empty(len(members), np.uint32), np.empty(len(members), np.int64)
    for this in range(len(offsets) - 1):
        for member in members[offsets[this] : offsets[this + 1]]:
            if count == word_offsets[this] or member >> 6 != words[count - 1]:
                words[count], bits[count], count = member >> 6, 0, count + 1
            bits[count - 1] |= _bit_of(member)
        word_offsets[this + 1] = count
    return word_offsets, words[:count], bits[:count]


@inlined
def _copy(source: Array, target: Array) -> None:
    """Assigning to a slice would add seconds to the first run's compiling."""
    for position in range(len(source)):
        target[position] = source[position]


@routine
def _sort(values: Array) -> None:
    """Shell's, for short lists. Numba's own sort would add seconds to the first compiling."""
    gap = 1
    while gap < len(values) // 3:
        gap = 3 * gap + 1
    while gap:
        for position in range(gap, len(values)):
            value, at = values[position], position
            while at >= gap and values[at - gap] > value:
                values[at] = values[at - gap]
                at -= gap
            values[at] = value
        gap //= 3


@inlined
def _bit_of(assignment: int) -> int:
    return 1 << (np.int64(assignment) & 63)  # type: ignore[return-value]


@inlined
def bit_count(bits: int) -> int:
    """The compiler knows this loop, and puts the processor's own instruction in its place."""
    left, count = np.int64(bits), 0
    while left:
        left &= left - 1
        count += 1
    return count
