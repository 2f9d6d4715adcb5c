"""Group allocations by resource, and merge those of one assignment that overlap or touch.

Allocations here are coded: `resource` and `assignment` are Int32, beside `start_ms` and `end_ms`.
"""

from typing import cast

import numpy as np
import polars as pl

from transforms.arrays import Array, column
from transforms.cliques.kernels import kernel


def in_sweep_order(allocations: pl.DataFrame) -> pl.DataFrame:
    """Sort by resource, start, zero lengths first, assignment. After merging, nothing ties."""
    if allocations.is_empty():
        return allocations
    has_length = pl.col("end_ms") > pl.col("start_ms")
    low, high = (
        cast(int, t) for t in (allocations["start_ms"].min(), allocations["start_ms"].max())
    )
    assignments, resources = (
        cast(int, allocations[c].max()) + 1 for c in ("assignment", "resource")
    )
    keys = [
        (pl.col("resource"), resources),
        (pl.col("start_ms") - low, high - low + 1),
        (has_length, 2),
        (pl.col("assignment"), assignments),
    ]
    # One packed key sorts several times faster than four.
    dtype = pl.UInt64 if resources * (high - low + 1) * 2 * assignments < 2**64 else pl.Int128
    packed = keys[0][0].cast(dtype)
    for key, span in keys[1:]:
        packed = packed * pl.lit(span, dtype) + key.cast(dtype)
    return allocations.sort(packed)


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
    latest = np.full(assignment.max() + 1, -1, np.int64)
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
