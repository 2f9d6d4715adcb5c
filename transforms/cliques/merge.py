"""Merge the coded allocations of one assignment on one resource that overlap or touch."""

import numpy as np
from railcliques.transforms.cliques.entries import entry
from railcliques.transforms.cliques.order import in_sweep_order
from railcliques.transforms.core import shapes
from railcliques.transforms.core.arrays import Array, column
from railcliques.transforms.core.frames import rows_where, with_values


def merge(allocations: shapes.CodedAllocations) -> shapes.CodedAllocations:
    """The merged allocations in sweep order. O(n log n)."""
    if allocations.is_empty():
        return allocations
    ordered = in_sweep_order(allocations)
    end_ms, merged_into = _merge(
        *(column(ordered, name) for name in ("resource", "assignment", "start_ms", "end_ms"))
    )
    is_kept = merged_into < 0
    if is_kept.all():
        return ordered
    if "state" in ordered:
        ordered = ordered.with_columns(state=_common_states(column(ordered, "state"), merged_into))
    return rows_where(with_values(ordered, end_ms=end_ms), is_kept)


def _common_states(state: Array, merged_into: Array) -> Array:
    """A merged allocation keeps its state only if all its parts have it."""
    parts = np.flatnonzero(merged_into >= 0)
    whole = merged_into[parts]
    while (is_absorbed := merged_into[whole] >= 0).any():  # instants can absorb each other in turn
        whole[is_absorbed] = merged_into[whole[is_absorbed]]
    common = state.copy()
    common[whole[state[parts] != state[whole]]] = 0
    return common


@entry
def _merge(resource: Array, assignment: Array, start: Array, end: Array) -> tuple[Array, Array]:
    """Each row's end after merging, and the row that absorbs it, or -1.

    `latest`: each assignment's last row so far that was not absorbed.
    """
    merged_end = end.copy()
    merged_into = np.full(len(start), -1, np.int32)
    latest = np.full(assignment.max() + 1, -1, np.int32)
    for row in range(len(start)):
        before = latest[assignment[row]]
        if before >= 0 and resource[before] == resource[row] and start[row] <= merged_end[before]:
            if merged_end[before] > start[before]:
                merged_end[before] = max(merged_end[before], end[row])
                merged_into[row] = before
                continue
            # The earlier one is an instant inside this one, which keeps its place in the order.
            merged_into[before] = row
        latest[assignment[row]] = row
    return merged_end, merged_into
