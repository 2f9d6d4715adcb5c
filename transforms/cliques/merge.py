"""Merge first, then fold: rows of one owner that overlap or touch are one *stay* and allocation."""

import numpy as np
import polars as pl
from railcliques.transforms.cliques.kernels import entry
from railcliques.transforms.cliques.order import in_sweep_order
from railcliques.transforms.cliques.overlaps import into_period
from railcliques.transforms.cliques.rule import meets
from railcliques.transforms.core import shapes
from railcliques.transforms.core.arrays import Array, column, is_among, order_by
from railcliques.transforms.core.frames import frame_of, ranks_of, rows_at, rows_where, with_values
from railcliques.transforms.core.settings import Touching

_START, _END = pl.col("start_ms"), pl.col("end_ms")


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
    is_new_owner = np.logical_or.reduce([np.diff(key[order], prepend=0) != 0 for key in keys])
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


def fold(
    allocations: shapes.CodedAllocations, repeats: shapes.Repeats, period_ms: int
) -> shapes.CodedAllocations:
    """Starts in `[0, period)`, in sweep order. `repeats` has `assignment` and `every_ms`."""
    if not repeats.is_empty():
        step = pl.col("every_ms").fill_null(period_ms)
        allocations = (
            allocations.join(repeats, on="assignment", how="left")
            .with_columns(later=pl.int_ranges(0, period_ms, step))
            .explode("later")
            .with_columns(_START + pl.col("later"), _END + pl.col("later"))
            .select(allocations.columns)
        )
    return in_sweep_order(allocations.with_columns(into_period(period_ms)))


def meeting_themselves(
    folded: shapes.CodedAllocations, revisits: pl.Series, touching: Touching, period_ms: int
) -> shapes.Culprits:
    """The `assignment` and `resource` of each folded allocation that meets a repetition.

    `revisits` marks the resources that some assignment holds twice.
    """
    too_long = folded.filter(meets(_START + period_ms, _END + period_ms, touching))
    visits = folded.filter(revisits.gather(folded["resource"]))
    # In order of start, an allocation that meets any later one meets the next one, with zero
    # lengths first. The last visit is followed by the first, a period later.
    visit = ["resource", "assignment"]
    next_start, next_end = (
        time.shift(-1).fill_null(time.first() + period_ms).over(visit) for time in (_START, _END)
    )
    meeting = visits.filter(meets(next_start, next_end, touching))
    return pl.concat([too_long, meeting]).select(visit)
