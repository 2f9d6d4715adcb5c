"""Each assignment's neighbours in the conflict graph, as sparse bits, worked out on demand."""

from typing import NamedTuple

from railcliques.transforms.cliques.kernels import kernel, step
from railcliques.transforms.cliques.sorting import shell_sort
from railcliques.transforms.core.arrays import Array
from railcliques.transforms.lifting.bitsets import BitSets, bit_count, bit_of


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


@kernel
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


@step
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


@step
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
