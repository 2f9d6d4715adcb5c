"""Algorithm 1 of the paper, on a line or on the circle of a period."""

from typing import NamedTuple

import numpy as np
import polars as pl

from railcliques.transforms.arrays import Array, column, group_offsets
from railcliques.transforms.cliques.kernels import kernel, on_all_cores
from railcliques.transforms.settings.cliques import Touching


class Sweep(NamedTuple):
    """What the sweep saw. Cliques are numbered from 0 on each resource."""

    # For each allocation: the cliques emitted before its start, and up to its end.
    before_start: Array
    up_to_end: Array
    # For each clique, in the first rows of its resource; the other rows have size 0.
    start_ms: Array
    end_ms: Array
    size: Array
    # For each resource.
    clique_count: Array
    largest_clique: Array
    least_load: Array


def sweep(
    allocations: pl.DataFrame, resource_count: int, touching: Touching, period_ms: int | None
) -> tuple[Array, Sweep]:
    """Sweep coded allocations in sweep order. Returns each resource's row offsets too.

    O(n log n) time and O(n) space: members are implied by each allocation's range of cliques.
    """
    offsets = group_offsets(column(allocations, "resource"), resource_count)
    seen = Sweep(
        *(
            np.zeros(len(allocations), t)
            for t in (np.int32, np.int32, np.int64, np.int64, np.int32)
        ),
        *(np.zeros(resource_count, np.int64) for _ in range(3)),
    )
    start, end = column(allocations, "start_ms"), column(allocations, "end_ms")
    if resource_count:
        on_all_cores(_sweep, offsets, start, end, touching == "conflict", period_ms or 0, seen)
    return offsets, seen


@kernel
def _sweep(
    first_resource: int,
    stop_resource: int,
    offsets: Array,
    start: Array,
    end: Array,
    touching_conflicts: bool,
    period: int,
    seen: Sweep,
) -> None:
    most = np.diff(offsets[first_resource : stop_resource + 1]).max()
    end_keys, by_end = np.empty(most, np.int64), np.empty(most, np.int64)
    for resource in range(first_resource, stop_resource):
        first, stop = offsets[resource], offsets[resource + 1]
        if first == stop:
            continue
        # Lines 1-2. The starts are in order already; the ends are sorted and merged with them.
        open_count = _sort_ends(start, end, first, stop, period, end_keys, by_end)

        # Lines 3-4. On a circle, the sweep begins in the state in which it will finish.
        newest_start, last = start[stop - 1], stop - first - 1
        has_new_start = not _start_is_first(
            newest_start, stop - 1, end_keys[last], by_end[last], touching_conflicts
        )
        starting, cliques, largest, least_load = first, 0, 0, stop - first

        for position in range(stop - first):
            ending, end_key = by_end[position], end_keys[position]
            while starting < stop and _start_is_first(
                start[starting], starting, end_key, ending, touching_conflicts
            ):  # lines 6-8
                open_count += 1
                has_new_start, newest_start = True, start[starting]
                seen.before_start[starting] = cliques
                starting += 1
            if has_new_start and open_count > 1:  # lines 10-11
                crosses_seam = starting == first
                seen.start_ms[first + cliques] = newest_start
                seen.end_ms[first + cliques] = (end_key >> 1) + crosses_seam * period
                seen.size[first + cliques] = open_count
                cliques, largest = cliques + 1, max(largest, open_count)
            has_new_start = False  # lines 12-13
            open_count -= 1
            seen.up_to_end[ending] = cliques
            least_load = min(least_load, open_count)

        for row in range(starting, stop):
            seen.before_start[row] = cliques
        seen.clique_count[resource], seen.largest_clique[resource] = cliques, largest
        seen.least_load[resource] = least_load


@kernel
def _sort_ends(
    start: Array, end: Array, first: int, stop: int, period: int, keys: Array, rows: Array
) -> int:
    """Fill `keys` and `rows` in order of end, and count the allocations that cross the seam.

    A key is twice the folded end, plus 1 for a zero length. Ends mostly come in the order of
    their starts, so they are inserted; if that takes too many moves, a merge sort finishes.
    """
    count, crossing, moves_left = stop - first, 0, 16 * (stop - first)
    for position in range(count):
        row = first + position
        crosses = period > 0 and end[row] >= period
        crossing += crosses
        key, at = 2 * (end[row] - crosses * period) + (end[row] == start[row]), position
        while moves_left > 0 and at > 0 and keys[at - 1] > key:
            keys[at], rows[at] = keys[at - 1], rows[at - 1]
            at, moves_left = at - 1, moves_left - 1
        keys[at], rows[at] = key, row
    if moves_left == 0:
        order = np.argsort(keys[:count], kind="mergesort")
        sorted_keys, sorted_rows = keys[order], rows[order]
        for position in range(count):
            keys[position], rows[position] = sorted_keys[position], sorted_rows[position]
    return crossing


@kernel
def _start_is_first(
    start: int, starting: int, end_key: int, ending: int, touching_conflicts: bool
) -> bool:
    """The touching rule, as the order of a start and an end at the same time.

    Under `allow`, ends come first, then each zero length opens and closes alone, then starts.
    """
    if start != end_key >> 1:
        return start < end_key >> 1
    return touching_conflicts or (end_key & 1 == 1 and starting <= ending)
