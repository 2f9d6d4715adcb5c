"""Sorts for use inside kernels. Numba's own would add seconds to the first run's compiling."""

import numpy as np
from railcliques.transforms.cliques.kernels import kernel
from railcliques.transforms.core.arrays import Array


@kernel
def shell_sort(values: Array) -> None:
    """In place, for short lists."""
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


@kernel
def merge_sort(keys: Array, rows: Array) -> None:
    """Sort `keys` in place, equal ones in their order, and move `rows` with them.

    `left_keys`, `left_rows`: a copy of the first of the two sorted runs that are being merged.
    """
    count, width = len(keys), 1
    left_keys, left_rows = np.empty(count, np.int64), np.empty(count, np.int64)
    while width < count:
        for first in range(0, count - width, 2 * width):
            for position in range(width):
                left_keys[position] = keys[first + position]
                left_rows[position] = rows[first + position]
            left, right, stop = 0, first + width, min(first + 2 * width, count)
            target = first
            while left < width:  # what then remains of the second run is in its place
                if right < stop and keys[right] < left_keys[left]:
                    keys[target], rows[target] = keys[right], rows[right]
                    right += 1
                else:
                    keys[target], rows[target] = left_keys[left], left_rows[left]
                    left += 1
                target += 1
        width *= 2
