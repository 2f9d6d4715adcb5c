"""Sets of assignments as sparse bits.

Assignment `a` is bit `a % 64` of word `a // 64`. A train's assignments have ids in a row, so a set
with hundreds of members has only a few words. A set is a list of its `words`, in order, with the
`bits` of each.
"""

from typing import NamedTuple

import numpy as np
from railcliques.transforms.cliques.entries import entry
from railcliques.transforms.cliques.kernels import counting_bits, step
from railcliques.transforms.core.arrays import Array


class BitSets(NamedTuple):
    """Set `i` is `words[offsets[i]:offsets[i + 1]]`, with `bits` beside them."""

    offsets: Array
    words: Array
    bits: Array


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


@step
def bit_of(assignment: int) -> int:
    return 1 << (np.int64(assignment) & 63)  # type: ignore[return-value]


@step
def lowest_member(word: int, bits: int) -> int:
    zeros_below: int = bit_count((bits & -bits) - 1)
    return 64 * word + zeros_below


@counting_bits
def bit_count(bits: int) -> int:
    return f"{int(bits) % 2**64:b}".count("1")
