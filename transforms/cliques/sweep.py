"""Algorithm 1 of the paper: `_sort_times` has its lines 1 and 2, and `_walk` the rest.

The circle of a period is cut at 0, the *seam*. An allocation across the seam ends before it starts,
and the walk begins in the state in which it will end.
"""

from typing import NamedTuple

import numpy as np
import polars as pl
from railcliques.transforms.cliques.kernels import entry, inlined, on_all_cores, routine
from railcliques.transforms.cliques.rule import gap_ms
from railcliques.transforms.core.arrays import Array, column
from railcliques.transforms.core.settings import Touching


class Sweep(NamedTuple):
    """What the sweep saw. Cliques are numbered from 0 on each resource."""

    # For each allocation: the cliques found before its start, and up to its end.
    before_start: Array
    up_to_end: Array
    # For each clique, in the first rows of its resource; the other rows have size 0.
    # One across the seam starts below 0.
    start_ms: Array
    end_ms: Array
    size: Array
    # For each resource.
    clique_count: Array
    largest_clique: Array
    is_never_idle: Array


class _Allocations(NamedTuple):
    start_ms: Array
    end_ms: Array
    gap_ms: int
    period_ms: int  # 0 without a period


class _Times(NamedTuple):
    """The paper's list L: the starts and ends on one resource, in its first `length` places."""

    time_ms: Array
    allocation: Array
    is_end: Array
    length: int


class _Beginning(NamedTuple):
    """The state of the walk before the first time."""

    open_count: int
    has_new_start: bool
    newest_start_ms: int


def sweep(
    allocations: pl.DataFrame, offsets: Array, touching: Touching, period_ms: int | None
) -> Sweep:
    """Sweep coded allocations in sweep order. `offsets` has each resource's first row.

    O(n log n) time and O(n) space: members are implied by each allocation's range of cliques.
    """
    by_row = (np.int32, np.int32, np.int64, np.int64, np.int32)
    seen = Sweep(
        *(np.zeros(len(allocations), dtype) for dtype in by_row),
        *(np.zeros(len(offsets) - 1, dtype) for dtype in (np.int64, np.int64, np.bool_)),
    )
    start, end = column(allocations, "start_ms"), column(allocations, "end_ms")
    on_all_cores(_sweep, offsets, _Allocations(start, end, gap_ms(touching), period_ms or 0), seen)
    return seen


@routine
def _walk(times: _Times, beginning: _Beginning, seen: Sweep, first_row: int) -> int:
    """Lines 3 to 14. Returns the number of cliques.

    Of the open allocations, the paper's O, it keeps only the count. Each is a member of all the
    cliques that are found between its start and its end.
    """
    clique_count = 0
    open_count, has_new_start, newest_start_ms = beginning  # lines 3 and 4
    for i in range(times.length):  # line 5
        if not times.is_end[i]:  # line 6
            open_count += 1  # line 7
            seen.before_start[times.allocation[i]] = clique_count
            has_new_start, newest_start_ms = True, times.time_ms[i]  # line 8
        else:  # line 9
            if has_new_start and open_count > 1:  # line 10
                clique = first_row + clique_count  # line 11
                seen.start_ms[clique], seen.end_ms[clique] = newest_start_ms, times.time_ms[i]
                seen.size[clique] = open_count
                clique_count += 1
            has_new_start = False  # line 12
            open_count -= 1  # line 13
            seen.up_to_end[times.allocation[i]] = clique_count
    return clique_count  # line 14


@routine
def _sort_times(
    allocations: _Allocations, first_row: int, stop_row: int, times: _Times, ends: Array
) -> None:
    """Lines 1 and 2. The starts are in order already, and the ends wait in the heap `ends`.

    The touching rule is this order: an end comes before each start that is the gap or more later.
    Of equal starts, those of zero length come first, so under `allow` each opens and closes alone.
    """
    start_ms, end_ms, gap, period_ms = allocations
    waiting, listed = 0, 0
    for row in range(first_row, stop_row):
        if _crosses_seam(allocations, row):
            waiting = _push(ends, waiting, end_ms[row] - period_ms, row)
    for row in range(first_row, stop_row):
        while waiting and ends[0, 0] + gap <= start_ms[row]:
            listed = _append(times, listed, ends[0, 0], ends[0, 1], True)
            waiting = _pop(ends, waiting)
        listed = _append(times, listed, start_ms[row], row, False)
        if not _crosses_seam(allocations, row):
            waiting = _push(ends, waiting, end_ms[row], row)
    while waiting:
        listed = _append(times, listed, ends[0, 0], ends[0, 1], True)
        waiting = _pop(ends, waiting)


@entry
def _sweep(
    first_resource: int, stop_resource: int, offsets: Array, allocations: _Allocations, seen: Sweep
) -> None:
    """Fill `seen` for a range of resources."""
    most = 0
    for resource in range(first_resource, stop_resource):
        most = max(most, offsets[resource + 1] - offsets[resource])
    room = np.empty(2 * most, np.int64), np.empty(2 * most, np.int32), np.empty(2 * most, np.bool_)
    ends = np.empty((most, 2), np.int64)
    for resource in range(first_resource, stop_resource):
        first_row, stop_row = offsets[resource], offsets[resource + 1]
        if first_row == stop_row:
            continue
        times = _Times(*room, 2 * (stop_row - first_row))
        _sort_times(allocations, first_row, stop_row, times, ends)
        beginning = _Beginning(0, False, 0)
        if allocations.period_ms:
            beginning = _at_seam(allocations, first_row, stop_row, times)
            seen.is_never_idle[resource] = _is_never_idle(times, beginning.open_count)
        seen.clique_count[resource] = _walk(times, beginning, seen, first_row)
        for clique in range(first_row, first_row + seen.clique_count[resource]):
            seen.largest_clique[resource] = max(seen.largest_clique[resource], seen.size[clique])


@inlined
def _at_seam(allocations: _Allocations, first_row: int, stop_row: int, times: _Times) -> _Beginning:
    """As the period before leaves it."""
    open_count = 0
    for row in range(first_row, stop_row):
        open_count += _crosses_seam(allocations, row)
    newest_start_ms = allocations.start_ms[stop_row - 1] - allocations.period_ms
    return _Beginning(open_count, not times.is_end[times.length - 1], newest_start_ms)


@inlined
def _crosses_seam(allocations: _Allocations, row: int) -> bool:
    return bool(0 < allocations.period_ms <= allocations.end_ms[row])


@inlined
def _is_never_idle(times: _Times, open_count: int) -> bool:
    for i in range(times.length):
        open_count += -1 if times.is_end[i] else 1
        if open_count == 0:
            return False
    return True


@inlined
def _append(times: _Times, listed: int, time_ms: int, row: int, is_end: bool) -> int:
    times.time_ms[listed], times.allocation[listed], times.is_end[listed] = time_ms, row, is_end
    return listed + 1


@inlined
def _push(heap: Array, size: int, end_ms: int, row: int) -> int:
    """The heap has an end and its row in each place, and the earliest on top. Returns its size."""
    at, above = size, (size - 1) >> 1
    while at > 0 and heap[above, 0] > end_ms:
        heap[at, 0], heap[at, 1] = heap[above, 0], heap[above, 1]
        at, above = above, (above - 1) >> 1
    heap[at, 0], heap[at, 1] = end_ms, row
    return size + 1


@inlined
def _pop(heap: Array, size: int) -> int:
    """Remove the top: the last takes its place and sinks. Returns the new size."""
    last, at, below = size - 1, 0, 1
    while below < last:
        below += heap[below + 1, 0] < heap[below, 0]
        if heap[last, 0] <= heap[below, 0]:
            break
        heap[at, 0], heap[at, 1] = heap[below, 0], heap[below, 1]
        at, below = below, 2 * below + 1
    heap[at, 0], heap[at, 1] = heap[last, 0], heap[last, 1]
    return last
