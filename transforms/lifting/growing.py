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
from railcliques.transforms.cliques.kernels import entry, inlined, routine
from railcliques.transforms.cliques.members import Sets, holders_of
from railcliques.transforms.core.arrays import Array, offsets_of, split_evenly
from railcliques.transforms.lifting.neighbourhoods import (
    EPOCH,
    STEPS,
    USED,
    Graph,
    Memory,
    as_bits,
    bit_count,
    bit_of,
    count_neighbours,
    keep_neighbours,
    lowest_member,
    recall,
    shell_sort,
)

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
    graph = Graph(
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
    affordable = memory_bytes // cores // _BYTES_PER_WORD
    room = min(max(affordable, 2 * word_count), (count + 2) * word_count)  # the most that is needed

    def lift_share(share: tuple[int, int]) -> tuple[Array, Array, int]:
        arena = (np.empty(room, np.int32), np.empty(room, np.int64))
        memory = Memory(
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


@entry
def _lift(
    first_rows: Array,
    offsets: Array,
    members: Array,
    graph: Graph,
    memory: Memory,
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
        counters[USED], counters[STEPS] = 0, 0
        counters[EPOCH] += 1
        for row in range(first, stop):
            if is_held[row - base]:
                continue
            size = offsets[row + 1] - offsets[row]
            _copy(members[offsets[row] : offsets[row + 1]], clique)
            if counters[STEPS] // allowance < max_steps:
                size = _grow(clique, size, open_words, open_bits, graph, memory)
                shell_sort(clique[:size])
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


@inlined
def _copy(source: Array, target: Array) -> None:
    """Assigning to a slice would add seconds to the first run's compiling."""
    for position in range(len(source)):
        target[position] = source[position]


@routine
def _grow(
    clique: Array, size: int, open_words: Array, open_bits: Array, graph: Graph, memory: Memory
) -> int:
    """Add common neighbours to the first `size` of `clique` until none is left; its new size."""
    recall(clique[0], graph, memory)
    start, open_count = memory.start[clique[0]], memory.length[clique[0]]
    for slot in range(open_count):
        open_words[slot], open_bits[slot] = memory.words[start + slot], memory.bits[start + slot]
    checked = 1
    while open_count:
        if checked == size:
            clique[size] = _best_joiner(open_words, open_bits, open_count, graph, memory)
            size += 1
        if memory.epoch[clique[checked]] != memory.counters[EPOCH]:
            recall(clique[checked], graph, memory)
        open_count = keep_neighbours(clique[checked], open_words, open_bits, open_count, memory)
        checked += 1
    return size


@inlined
def _best_joiner(
    open_words: Array, open_bits: Array, open_count: int, graph: Graph, memory: Memory
) -> int:
    """The one with most neighbours among the others, if they are few; then the cheapest."""
    candidate_count = 0
    for slot in range(open_count):
        candidate_count += bit_count(open_bits[slot])
    memory.counters[STEPS] += candidate_count
    best, most_neighbours = -1, -1
    for slot in range(open_count):
        bits = open_bits[slot]
        while bits:
            candidate, neighbours = lowest_member(open_words[slot], bits), 0
            bits &= bits - 1
            if candidate_count < _FEW:
                if memory.epoch[candidate] != memory.counters[EPOCH]:
                    # In the type of its other callers, so that it is compiled once.
                    recall(np.int32(candidate), graph, memory)  # type: ignore[arg-type]
                neighbours = count_neighbours(candidate, open_words, open_bits, open_count, memory)
                if neighbours == candidate_count - 1:
                    return candidate  # it rules nobody out
            if neighbours > most_neighbours or (
                neighbours == most_neighbours and graph.cost[candidate] < graph.cost[best]
            ):
                best, most_neighbours = candidate, neighbours
    return best


@routine
def _mark_held(clique: Array, graph: Graph, dense: Array, is_held: Array, base: int) -> None:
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
