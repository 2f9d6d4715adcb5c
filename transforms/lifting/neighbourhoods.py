"""Each assignment's neighbours in the conflict graph, as sparse bits, worked out on demand.

Assignment `a` is bit `a % 64` of word `a // 64`. A train's assignments have ids in a row, so a set
with hundreds of members has only a few words. A set is a list of its `words`, in order, with the
`bits` of each.
"""

from typing import NamedTuple

import numpy as np
from railcliques.transforms.cliques.kernels import entry, inlined, routine
from railcliques.transforms.core.arrays import Array


class BitSets(NamedTuple):
    """Set `i` is `words[offsets[i]:offsets[i + 1]]`, with `bits` beside them."""

    offsets: Array
    words: Array
    bits: Array


class Graph(NamedTuple):
    constraints: BitSets
    holder_offsets: Array  # with `holders`: for each assignment, the constraints that hold it
    holders: Array
    opener_offsets: Array  # with `openers`: likewise, those of which it is the first member
    openers: Array
    train: Array  # of each assignment
    train_offsets: Array  # each train's first assignment
    usable_bits: Array  # for each word
    cost: Array


class Memory(NamedTuple):
    """Neighbours that have been worked out. One thread's, but for the arrays by assignment."""

    words: Array
    bits: Array
    dense: Array  # zero between uses; for each word, its bits while a set is being collected
    counters: Array  # at `USED`, `EPOCH` and `STEPS`
    start: Array  # by assignment: where its neighbours lie in `words` and `bits`
    length: Array
    epoch: Array  # by assignment: when it was remembered; 0 is never


USED, EPOCH, STEPS = range(3)


@routine
def recall(assignment: int, graph: Graph, memory: Memory) -> None:
    """Have an assignment's neighbours in memory. When that is full, all others are forgotten."""
    counters, dense, constraints = memory.counters, memory.dense, graph.constraints
    if memory.epoch[assignment] == counters[EPOCH]:
        return
    if counters[USED] + len(dense) >= len(memory.words):  # a word is written ahead of its count
        counters[USED] = 0
        counters[EPOCH] += 1
    start, length, steps = counters[USED], 0, 0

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

    shell_sort(memory.words[start : start + length])
    for slot in range(start, start + length):
        word = memory.words[slot]
        is_own_word = word == assignment >> 6
        memory.bits[slot], dense[word] = dense[word] & ~(bit_of(assignment) * is_own_word), 0
    if memory.epoch[assignment] == 0:  # counted once, so that the room changes no result
        counters[STEPS] += steps
    memory.start[assignment], memory.length[assignment] = start, length
    memory.epoch[assignment] = counters[EPOCH]
    counters[USED] += length


@inlined
def keep_neighbours(
    assignment: int, open_words: Array, open_bits: Array, open_count: int, memory: Memory
) -> int:
    """Walk both lists of words in order, and keep what they share."""
    theirs, kept = memory.start[assignment], 0
    their_stop = theirs + memory.length[assignment]
    memory.counters[STEPS] += open_count + memory.length[assignment]
    for mine in range(open_count):
        while theirs < their_stop and memory.words[theirs] < open_words[mine]:
            theirs += 1
        if theirs < their_stop and memory.words[theirs] == open_words[mine]:
            shared = open_bits[mine] & memory.bits[theirs]
            open_words[kept], open_bits[kept] = open_words[mine], shared
            kept += shared != 0
    return kept


@inlined
def count_neighbours(
    assignment: int, open_words: Array, open_bits: Array, open_count: int, memory: Memory
) -> int:
    theirs, count = memory.start[assignment], 0
    their_stop = theirs + memory.length[assignment]
    memory.counters[STEPS] += open_count + memory.length[assignment]
    for mine in range(open_count):
        while theirs < their_stop and memory.words[theirs] < open_words[mine]:
            theirs += 1
        if theirs < their_stop and memory.words[theirs] == open_words[mine]:
            count += bit_count(open_bits[mine] & memory.bits[theirs])
    return count


@routine
def shell_sort(values: Array) -> None:
    """In place, for short lists. Numba's own sort would add seconds to the first compiling."""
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


@entry
def as_bits(offsets: Array, members: Array) -> BitSets:
    word_offsets = np.zeros(len(offsets), np.int64)
    for this in range(len(offsets) - 1):
        count = 1
        for position in range(offsets[this] + 1, offsets[this + 1]):
            count += members[position] >> 6 != members[position - 1] >> 6
        word_offsets[this + 1] = word_offsets[this] + count
    words, bits = np.empty(word_offsets[-1], np.int32), np.zeros(word_offsets[-1], np.int64)
    for this in range(len(offsets) - 1):
        slot = word_offsets[this]
        for position in range(offsets[this], offsets[this + 1]):
            member = members[position]
            if position > offsets[this] and member >> 6 != members[position - 1] >> 6:
                slot += 1
            words[slot] = member >> 6
            bits[slot] |= bit_of(member)
    return BitSets(word_offsets, words, bits)


@inlined
def bit_of(assignment: int) -> int:
    return 1 << (np.int64(assignment) & 63)  # type: ignore[return-value]


@inlined
def lowest_member(word: int, bits: int) -> int:
    zeros_below: int = bit_count((bits & -bits) - 1)
    return 64 * word + zeros_below


@inlined
def bit_count(bits: int) -> int:
    """The compiler knows this loop, and puts the processor's own instruction in its place."""
    left, count = np.int64(bits), 0
    while left:
        left &= left - 1
        count += 1
    return count
