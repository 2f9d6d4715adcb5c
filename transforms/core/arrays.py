"""Between Polars columns and NumPy arrays."""

from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

Array = NDArray[Any]


def column(frame: pl.DataFrame, name: str) -> Array:
    """A column as an array; always read-only, so that each kernel compiles once."""
    array = frame.get_column(name).to_numpy()
    array.flags.writeable = False
    return array


def offsets_of(sizes: Array) -> Array:
    """Where each group starts, and after them where the last one ends."""
    offsets = np.zeros(len(sizes) + 1, np.int64)
    np.cumsum(sizes, out=offsets[1:])
    return offsets


def group_offsets(codes: Array, group_count: int) -> Array:
    """The offsets of the groups 0 to `group_count - 1` in sorted codes."""
    return np.searchsorted(codes, np.arange(group_count + 1, dtype=codes.dtype))


def ranges(first: Array, sizes: Array) -> Array:
    """`first[0], first[0] + 1, ...` for `sizes[0]` steps, then the same for each next pair."""
    offsets = offsets_of(sizes)
    steps: Array = np.arange(offsets[-1]) + np.repeat(first - offsets[:-1], sizes)
    return steps


def order_by(*keys: Array) -> Array:
    """The rows in order of these whole numbers, the first key first. Equal rows keep their order.

    As many keys as fit are packed into one word with the row's position, and sorted in one go.
    """
    order = np.arange(len(keys[0]))
    if len(order) < 2:
        return order
    packed, bits = order, (len(order) - 1).bit_length()
    positions, unsorted = (1 << bits) - 1, list(keys)
    while unsorted and bits + (width := _width(unsorted[-1])) <= 63:
        key = unsorted.pop()
        field = np.subtract(key, key.min(), dtype=np.int64)
        field <<= bits
        packed |= field
        bits += width
    if len(unsorted) == len(keys):  # too wide by itself
        order = np.argsort(unsorted.pop(), kind="stable")
    else:
        packed.sort()
        order = np.bitwise_and(packed, positions, out=packed)
    return order[order_by(*(key[order] for key in unsorted))] if unsorted else order


def is_among(count: int, *numbers: Array) -> Array:
    """For each number below `count`, whether one of these arrays has it."""
    found = np.zeros(count, np.bool_)
    for each in numbers:
        found[each] = True
    return found


def _width(key: Array) -> int:
    return (int(key.max()) - int(key.min())).bit_length()


def split_evenly(offsets: Array, parts: int) -> list[tuple[int, int]]:
    """At most `parts` ranges of whole groups with about the same weight; at least one."""
    group_count = len(offsets) - 1
    if parts == 1:
        return [(0, group_count)]
    cuts = np.searchsorted(offsets, np.linspace(0, offsets[-1], parts + 1)[1:-1])
    firsts = sorted({0, *(int(cut) for cut in cuts if cut < group_count)})
    return list(zip(firsts, [*firsts[1:], group_count], strict=True))
