"""Grow constraints into maximal cliques of the whole conflict graph.

Two assignments are *neighbours* if a constraint holds both, or if they are one train's. Within a
component, the largest constraint that no lifted one holds yet is grown by common neighbours until
none is left. The graph is never built: an assignment's neighbours are worked out when they are
needed, and remembered only while there is room.
"""

from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np
import polars as pl

from railcliques.transforms.arrays import Array, offsets_of, split_evenly
from railcliques.transforms.cliques.bitsets import (
    BitSets,
    as_bits,
    bit_count,
    bit_of,
    lowest_member,
)
from railcliques.transforms.cliques.kernels import kernel, step
from railcliques.transforms.cliques.members import Sets, holders_of

_FEW = 40
"""Of fewer common neighbours than this, the best connected joins; of more, the cheapest."""
_MEMBERS_WORTH_THREADS = 2_000
_BYTES_PER_WORD = 12
_FULLY_COUNTED, _FURTHER_MEMBERS = 20_000, 1_000
"""A component earns steps for this many members, and then for one in so many. One core lifts it,
and a vast one would otherwise hold the run up for minutes."""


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
    constraints: BitSets
    holder_offsets: Array  # with `holders`: for each assignment, the constraints that hold it
    holders: Array
    opener_offsets: Array  # with `openers`: likewise, those of which it is the first member
    openers: Array
    train: Array  # of each assignment
    train_offsets: Array  # each train's first assignment
    usable_bits: Array  # for each word
    cost: Array


class _Memory(NamedTuple):
    """Neighbours that have been worked out. One thread's, but for the arrays by assignment."""

    words: Array
    bits: Array
    dense: Array  # zero between uses; for each word, its bits while a set is being collected
    counters: Array  # at `_USED`, `_EPOCH` and `_STEPS`
    start: Array  # by assignment: where its neighbours lie in `words` and `bits`
    length: Array
    epoch: Array  # by assignment: when it was remembered; 0 is never


_USED, _EPOCH, _STEPS = range(3)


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
        as_bits(*constraints),
        *holders_of(*constraints, count),
        *holders_of(np.arange(len(rows) + 1), constraints.firsts, count),
        assignments.train.astype(np.int32),
        np.searchsorted(assignments.train, np.arange(assignments.train[-1] + 2)),
        np.packbits(
            np.pad(assignments.is_usable, (0, 64 * word_count - count)), bitorder="little"
        ).view("<i8"),
        assignments.cost.astype(np.float64),
    )
    by_assignment = (
        np.zeros(count, np.int64),
        np.zeros(count, np.int32),
        np.zeros(count, np.int32),
    )
    cores = pl.thread_pool_size()
    room = max(memory_bytes // cores // _BYTES_PER_WORD, 2 * word_count)

    def lift_share(share: tuple[int, int]) -> tuple[Array, Array, int]:
        arena = (np.empty(room, np.int32), np.empty(room, np.int64))
        memory = _Memory(
            *arena, np.zeros(word_count, np.int64), np.zeros(3, np.int64), *by_assignment
        )
        return _lift(first_rows[share[0] : share[1] + 1], *constraints, graph, memory, max_steps)

    if len(constraints.members) < _MEMBERS_WORTH_THREADS:
        shares = [lift_share((0, len(first_rows) - 1))]
    else:
        ranges = split_evenly(constraints.offsets[first_rows], 4 * cores)
        with ThreadPoolExecutor(cores) as pool:
            shares = list(pool.map(lift_share, ranges))
    sizes, members, plain_counts = zip(*shares, strict=True)
    return Lifted(
        Sets(offsets_of(np.concatenate(sizes)), np.concatenate(members)), sum(plain_counts)
    )


@kernel
def _lift(
    first_rows: Array,
    offsets: Array,
    members: Array,
    graph: _Graph,
    memory: _Memory,
    max_steps: int,
) -> tuple[Array, Array, int]:
    """The lifted sets' sizes and members, and how many stayed plain.

    `first_rows`: where each component's constraints begin, largest first, and where the last end.
    `is_held`: by row from the first, whether a lifted set holds that constraint.
    `clique`: the set being grown. `open_words`, `open_bits`: its common neighbours.
    """
    base, counters = first_rows[0], memory.counters
    is_held = np.zeros(first_rows[-1] - base, np.bool_)
    sizes, lifted = (
        np.empty(len(is_held), np.int64),
        np.empty(offsets[first_rows[-1]] - offsets[base], np.int32),
    )
    clique = np.empty(len(graph.train), np.int32)
    open_words, open_bits = (
        np.empty(len(memory.dense), np.int32),
        np.empty(len(memory.dense), np.int64),
    )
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
            for position in range(size):
                clique[position] = members[offsets[row] + position]
            if counters[_STEPS] // allowance < max_steps:
                size = _grow(clique, size, open_words, open_bits, graph, memory)
                _sort(clique[:size])
                _mark_held(clique[:size], graph, memory.dense, is_held, base)
            else:
                plain_count += 1

            if written + size > len(lifted):
                lifted = np.concatenate((lifted, np.empty(len(lifted) + size, np.int32)))
            for position in range(size):
                lifted[written + position] = clique[position]
            sizes[lifted_count], lifted_count, written = size, lifted_count + 1, written + size
    return sizes[:lifted_count], lifted[:written], plain_count


@kernel
def _grow(
    clique: Array, size: int, open_words: Array, open_bits: Array, graph: _Graph, memory: _Memory
) -> int:
    """Add common neighbours to the first `size` of `clique` until none is left; its new size."""
    _recall(clique[0], graph, memory)
    start, open_count = memory.start[clique[0]], memory.length[clique[0]]
    for slot in range(open_count):
        open_words[slot], open_bits[slot] = memory.words[start + slot], memory.bits[start + slot]
    checked = 1
    while open_count:
        if checked == size:
            clique[size] = _best_joiner(open_words, open_bits, open_count, graph, memory)
            size += 1
        if memory.epoch[clique[checked]] != memory.counters[_EPOCH]:
            _recall(clique[checked], graph, memory)
        open_count = _keep_neighbours(clique[checked], open_words, open_bits, open_count, memory)
        checked += 1
    return size


@step
def _keep_neighbours(
    assignment: int, open_words: Array, open_bits: Array, open_count: int, memory: _Memory
) -> int:
    """Walk both lists of words in order, and keep what they share."""
    theirs, kept = memory.start[assignment], 0
    their_stop = theirs + memory.length[assignment]
    memory.counters[_STEPS] += open_count + memory.length[assignment]
    for mine in range(open_count):
        while theirs < their_stop and memory.words[theirs] < open_words[mine]:
            theirs += 1
        if theirs < their_stop and memory.words[theirs] == open_words[mine]:
            shared = open_bits[mine] & memory.bits[theirs]
            open_words[kept], open_bits[kept] = open_words[mine], shared
            kept += shared != 0
    return kept


@step
def _best_joiner(
    open_words: Array, open_bits: Array, open_count: int, graph: _Graph, memory: _Memory
) -> int:
    """The one with most neighbours among the others, if they are few; then the cheapest."""
    candidate_count = 0
    for slot in range(open_count):
        candidate_count += bit_count(open_bits[slot])
    memory.counters[_STEPS] += candidate_count
    best, most_neighbours = -1, -1
    for slot in range(open_count):
        bits = open_bits[slot]
        while bits:
            candidate, neighbours = lowest_member(open_words[slot], bits), 0
            bits &= bits - 1
            if candidate_count < _FEW:
                if memory.epoch[candidate] != memory.counters[_EPOCH]:
                    _recall(candidate, graph, memory)
                neighbours = _count_neighbours(candidate, open_words, open_bits, open_count, memory)
                if neighbours == candidate_count - 1:
                    return candidate  # it rules nobody out
            if neighbours > most_neighbours or (
                neighbours == most_neighbours and graph.cost[candidate] < graph.cost[best]
            ):
                best, most_neighbours = candidate, neighbours
    return best


@step
def _count_neighbours(
    assignment: int, open_words: Array, open_bits: Array, open_count: int, memory: _Memory
) -> int:
    theirs, count = memory.start[assignment], 0
    their_stop = theirs + memory.length[assignment]
    memory.counters[_STEPS] += open_count + memory.length[assignment]
    for mine in range(open_count):
        while theirs < their_stop and memory.words[theirs] < open_words[mine]:
            theirs += 1
        if theirs < their_stop and memory.words[theirs] == open_words[mine]:
            count += bit_count(open_bits[mine] & memory.bits[theirs])
    return count


@kernel
def _recall(assignment: int, graph: _Graph, memory: _Memory) -> None:
    """Have an assignment's neighbours in memory. When that is full, all others are forgotten."""
    counters, dense, constraints = memory.counters, memory.dense, graph.constraints
    if memory.epoch[assignment] == counters[_EPOCH]:
        return
    if counters[_USED] + len(dense) > len(memory.words):
        counters[_USED] = 0
        counters[_EPOCH] += 1
    start, length, steps = counters[_USED], 0, 0

    train = graph.train[assignment]
    for own in range(graph.train_offsets[train], graph.train_offsets[train + 1]):
        if graph.usable_bits[own >> 6] & bit_of(own):
            memory.words[start + length] = own >> 6
            length += dense[own >> 6] == 0
            dense[own >> 6] |= bit_of(own)
    for holder in graph.holders[
        graph.holder_offsets[assignment] : graph.holder_offsets[assignment + 1]
    ]:
        for slot in range(constraints.offsets[holder], constraints.offsets[holder + 1]):
            word = constraints.words[slot]
            if dense[word] == 0:
                memory.words[start + length] = word
                length += 1
            dense[word] |= constraints.bits[slot]
            steps += 1

    _sort(memory.words[start : start + length])
    for slot in range(start, start + length):
        word = memory.words[slot]
        is_own_word = word == assignment >> 6
        memory.bits[slot], dense[word] = dense[word] & ~(bit_of(assignment) * is_own_word), 0
    if memory.epoch[assignment] == 0:  # counted once, so that the room changes no result
        counters[_STEPS] += steps
    memory.start[assignment], memory.length[assignment] = start, length
    memory.epoch[assignment] = counters[_EPOCH]
    counters[_USED] += length


@kernel
def _mark_held(clique: Array, graph: _Graph, dense: Array, is_held: Array, base: int) -> None:
    """Mark the constraints inside a clique."""
    constraints = graph.constraints
    for member in clique:
        dense[member >> 6] |= bit_of(member)
    for member in clique:
        for position in range(graph.opener_offsets[member], graph.opener_offsets[member + 1]):
            holder = graph.openers[position]
            if is_held[holder - base]:
                continue
            is_inside = True
            for slot in range(constraints.offsets[holder], constraints.offsets[holder + 1]):
                is_inside &= constraints.bits[slot] & ~dense[constraints.words[slot]] == 0
            is_held[holder - base] = is_inside
    for member in clique:
        dense[member >> 6] = 0


@kernel
def _sort(values: Array) -> None:
    """Shell sort: quick on the short lists here, and far quicker to compile than Numba's own."""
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
