"""Rows of one owner on one resource that overlap or touch are one *stay*, and one allocation."""

import numpy as np
import polars as pl
from railcliques.transforms.cliques.kernels import entry
from railcliques.transforms.cliques.order import in_sweep_order
from railcliques.transforms.core import shapes
from railcliques.transforms.core.arrays import Array, column, is_among, order_by
from railcliques.transforms.core.frames import frame_of, ranks_of, rows_at, rows_where, with_values


def merge(allocations: shapes.CodedAllocations) -> shapes.CodedAllocations:
    """The merged allocations in sweep order. O(n log n)."""
    if allocations.is_empty():
        return allocations
    ordered = in_sweep_order(allocations)
    columns = (column(ordered, name) for name in ("resource", "assignment", "start_ms", "end_ms"))
    return _one_row_each(ordered, *_find_stays(*columns))


def merged_by(rows: shapes.Spans, *owner: str) -> shapes.Spans:
    """The same for any rows, where those that agree in the `owner` columns may merge."""
    return _one_row_each(rows, *stays_by(rows, *owner))


def stays_by(rows: shapes.Spans, *owner: str) -> tuple[Array, Array]:
    """For each row, the end of its stay, and the row that stands for that stay."""
    stay, end_ms = np.zeros(len(rows), np.int32), np.zeros(len(rows), np.int64)
    if rows.is_empty():
        return end_ms, stay
    keys = [ranks_of(rows[name]) for name in owner]
    order = order_by(*keys, column(rows, "start_ms"))
    is_new_owner = np.logical_or.reduce([np.diff(key[order], prepend=-1) != 0 for key in keys])
    ordered = frame_of(
        resource=np.cumsum(is_new_owner, dtype=np.int32),
        assignment=np.zeros(len(rows), np.int32),
    ).hstack(rows_at(rows["start_ms", "end_ms"], order))
    ends, stays = _find_stays(*(column(ordered, name) for name in ordered.columns))
    stay[order], end_ms[order] = order[stays], ends[stays]
    return end_ms, stay


def common_states(state: pl.Series, stay: Array) -> pl.Series:
    """Each row's state as its stay has it: none, unless all of its parts have the same."""
    differs = state.ne_missing(state.gather(stay)).to_numpy()
    is_mixed = is_among(len(stay), stay[differs])[stay]
    return state.clone().scatter(np.flatnonzero(is_mixed), 0 if state.dtype.is_integer() else None)


def _one_row_each(rows: pl.DataFrame, end_ms: Array, stay: Array) -> pl.DataFrame:
    is_kept = stay == np.arange(len(rows), dtype=np.int32)
    if is_kept.all():
        return rows
    if "state" in rows:
        rows = with_values(rows, state=common_states(rows["state"], stay))
    return rows_where(with_values(rows, end_ms=end_ms), is_kept)


@entry
def _find_stays(
    resource: Array, assignment: Array, start: Array, end: Array
) -> tuple[Array, Array]:
    """For rows in order of resource and start: their ends once merged, and the row of their stay.

    `latest`: the row of each assignment's last stay so far.
    """
    merged_end, stay = end.copy(), np.empty(len(start), np.int32)
    latest = np.full(assignment.max() + 1, -1, np.int32)
    for row in range(len(start)):
        before = latest[assignment[row]]
        if before >= 0 and resource[before] == resource[row] and start[row] <= merged_end[before]:
            if merged_end[before] > start[before]:
                merged_end[before] = max(merged_end[before], end[row])
                stay[row] = before
                continue
            # The earlier one is an instant inside this one, which keeps its place in the order.
            stay[before] = row
        latest[assignment[row]] = stay[row] = row
    for row in range(len(start) - 1, -1, -1):  # instants can absorb each other in turn
        stay[row] = stay[stay[row]]
    return merged_end, stay
