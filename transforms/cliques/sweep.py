"""Algorithm 1 of the paper, on a line or on the circle of a period."""

from typing import NamedTuple

import numpy as np
import polars as pl
from railcliques.transforms.cliques.entries import entry
from railcliques.transforms.cliques.kernels import kernel, on_all_cores, step
from railcliques.transforms.cliques.sorting import merge_sort
from railcliques.transforms.core.arrays import Array, column, group_offsets
from railcliques.transforms.core.settings import Touching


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


@entry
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
    """Fill `seen` for a range of resources.

    `offsets`: each resource's first row. `start`, `end`: each row's times, in order of start.
    `by_end`: one resource's rows in order of end. `end_keys`: their ends, as `_end_key` packs them.
    """
    most_rows = 0
    for resource in range(first_resource, stop_resource):
        most_rows = max(most_rows, offsets[resource + 1] - offsets[resource])
    end_keys, by_end = np.empty(most_rows, np.int64), np.empty(most_rows, np.int64)
    for resource in range(first_resource, stop_resource):
        first, stop = offsets[resource], offsets[resource + 1]
        row_count = stop - first
        if row_count == 0:
            continue

        # Lines 1-2: sort. The starts are in order already, so the two lists are walked together.
        across_seam = _sort_ends(start, end, first, stop, period, end_keys, by_end)

        # Lines 3-4: nothing is open. On a circle, begin in the state in which the sweep will end.
        open_count, newest_start = across_seam, start[stop - 1]
        last_key, last_ending = end_keys[row_count - 1], by_end[row_count - 1]
        has_new_start = not _start_is_first(
            newest_start, stop - 1, last_key, last_ending, touching_conflicts
        )
        starting = first  # the next row to open
        clique_count, largest, least_load = 0, 0, row_count

        for position in range(row_count):
            ending, end_key = by_end[position], end_keys[position]

            # Lines 6-8: open every allocation that starts before this end.
            while starting < stop and _start_is_first(
                start[starting], starting, end_key, ending, touching_conflicts
            ):
                open_count += 1
                has_new_start, newest_start = True, start[starting]
                seen.before_start[starting] = clique_count
                starting += 1

            # Lines 10-11: at the first end after a start, those that are open form a clique.
            if has_new_start and open_count > 1:
                began_last_period = starting == first
                seen.start_ms[first + clique_count] = newest_start
                seen.end_ms[first + clique_count] = _time_of(end_key) + began_last_period * period
                seen.size[first + clique_count] = open_count
                clique_count += 1
                largest = max(largest, open_count)

            # Lines 12-13: close the allocation that ends.
            has_new_start = False
            open_count -= 1
            seen.up_to_end[ending] = clique_count
            least_load = min(least_load, open_count)

        for row in range(starting, stop):  # on a circle, these start after the last end
            seen.before_start[row] = clique_count
        seen.clique_count[resource] = clique_count
        seen.largest_clique[resource] = largest
        seen.least_load[resource] = least_load


@step
def _end_key(time: int, is_instant: bool) -> int:
    """Sorts by time, and at one time puts the ends of zero-length allocations last."""
    return 2 * time + is_instant


@step
def _time_of(end_key: int) -> int:
    return end_key >> 1


@step
def _is_instant(end_key: int) -> bool:
    return end_key & 1 == 1


@kernel
def _sort_ends(
    start: Array, end: Array, first: int, stop: int, period: int, keys: Array, rows: Array
) -> int:
    """Fill `keys` and `rows` in order of end, and count the allocations that cross the seam.

    Ends mostly come in the order of their starts, so they are inserted; if that takes too many
    moves, a merge sort finishes.
    """
    count, crossing, moves_left = stop - first, 0, 16 * (stop - first)
    for position in range(count):
        row = first + position
        crosses = period > 0 and end[row] >= period
        crossing += crosses
        key, at = _end_key(end[row] - crosses * period, end[row] == start[row]), position
        while moves_left > 0 and at > 0 and keys[at - 1] > key:
            keys[at], rows[at] = keys[at - 1], rows[at - 1]
            at, moves_left = at - 1, moves_left - 1
        keys[at], rows[at] = key, row
    if moves_left == 0:
        merge_sort(keys[:count], rows[:count])
    return crossing


@kernel
def _start_is_first(
    start: int, starting: int, end_key: int, ending: int, touching_conflicts: bool
) -> bool:
    """The touching rule, as the order of a start and an end at the same time.

    Under `allow`, ends come first, then each zero length opens and closes alone, then starts.
    """
    if start != _time_of(end_key):
        return start < _time_of(end_key)
    return touching_conflicts or (_is_instant(end_key) and starting <= ending)
