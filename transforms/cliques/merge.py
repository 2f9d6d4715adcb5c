"""Merge the coded allocations of one assignment on one resource that overlap or touch."""

import numpy as np
import polars as pl

from railcliques.transforms.arrays import Array, column
from railcliques.transforms.cliques.kernels import kernel
from railcliques.transforms.cliques.order import in_sweep_order


def merge(allocations: pl.DataFrame) -> pl.DataFrame:
    """The merged allocations in sweep order. O(n log n)."""
    if allocations.is_empty():
        return allocations
    ordered = in_sweep_order(allocations)
    end_ms, is_kept = _merge(
        *(column(ordered, name) for name in ("resource", "assignment", "start_ms", "end_ms"))
    )
    return ordered if is_kept.all() else ordered.with_columns(end_ms=end_ms).filter(is_kept)


@kernel
def _merge(resource: Array, assignment: Array, start: Array, end: Array) -> tuple[Array, Array]:
    merged_end = end.copy()
    is_kept = np.ones(len(start), np.bool_)
    latest = np.full(assignment.max() + 1, -1, np.int32)
    for row in range(len(start)):
        before = latest[assignment[row]]
        if before >= 0 and resource[before] == resource[row] and start[row] <= merged_end[before]:
            if merged_end[before] > start[before]:
                merged_end[before] = max(merged_end[before], end[row])
                is_kept[row] = False
                continue
            # The earlier one is an instant inside this one, which keeps its place in the order.
            is_kept[before] = False
        latest[assignment[row]] = row
    return merged_end, is_kept
