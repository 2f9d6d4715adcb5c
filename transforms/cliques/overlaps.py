"""Conflicting pairs, straight from the touching rule. Shares no code with the sweep."""

import numpy as np
import polars as pl
from railcliques.transforms.core import shapes
from railcliques.transforms.core.arrays import Array, column, order_by, ranges
from railcliques.transforms.core.errors import InputError
from railcliques.transforms.core.frames import ranks_of, rows_at
from railcliques.transforms.core.settings import Touching

MAX_PAIRS = 100_000_000
_START, _END = pl.col("start_ms"), pl.col("end_ms")


def meets(other_start: pl.Expr, other_end: pl.Expr, touching: Touching) -> pl.Expr:
    """Whether a row's `start_ms` and `end_ms` conflict with another span."""
    start, end = pl.col("start_ms"), pl.col("end_ms")
    if touching == "conflict":
        return (start <= other_end) & (other_start <= end)
    return (start < other_end) & (other_start < end)


def into_period(period_ms: int) -> list[pl.Expr]:
    return [_START % period_ms, _END - _START + _START % period_ms]


def within_period(rows: shapes.Spans, period_ms: int | None) -> shapes.Spans:
    """Folded and at most a period long, as `overlaps` needs them; without a period, as they are."""
    if period_ms is None:
        return rows
    folded = rows.with_columns(into_period(period_ms))
    return folded.with_columns(_END.clip(upper_bound=_START + period_ms))


def overlaps(
    allocations: shapes.Intervals,
    touching: Touching,
    period_ms: int | None = None,
    most: int | None = None,
) -> shapes.Meetings:
    """Each meeting of two rows on one resource: `row`, `other_row`, `start_ms`, `end_ms`.

    With a period the rows must be folded and at most a period long, and two long rows can meet
    twice. Rows with the same named `state` do not meet. O(n log n + meetings).
    """
    rows = allocations.select("resource", "start_ms", "end_ms").with_row_index("row")
    if period_ms:
        across_seam = rows.filter(pl.col("end_ms") >= period_ms)
        rows = pl.concat([rows, across_seam.with_columns(pl.col("start_ms", "end_ms") - period_ms)])
    resource = ranks_of(rows["resource"])
    order = order_by(resource, column(rows, "start_ms"), column(rows, "row"))
    rows = rows_at(rows.rechunk(), order)
    # Resources laid end to end on one axis, so that one binary search serves them all.
    on_axis = rows.select(
        pl.lit(pl.Series("resource", resource[order], pl.Int128)) * pl.lit(2**64, pl.Int128)
        + pl.col("start_ms").cast(pl.Int128),
        length=(pl.col("end_ms") - pl.col("start_ms")).cast(pl.Int128),
    )
    starts, ends = on_axis["resource"], on_axis["resource"] + on_axis["length"]
    position = np.arange(len(rows))
    later = starts.search_sorted(ends, side="right").to_numpy() - position - 1
    if later.sum() > (most := most or MAX_PAIRS):
        raise InputError(
            f"There are about {later.sum():,} conflicting pairs, more than the {most:,} that "
            f"can be listed; the worst is resource {rows['resource'][int(later.argmax())]!r}. "
            "Look for allocations with a mistaken start or end, or use the cliques."
        )
    one, other = np.repeat(position, later), ranges(position + 1, later)
    if "state" in allocations and allocations["state"].dtype == pl.String:
        state = _state_numbers(allocations["state"])[column(rows, "row")]
        differs = state[one] != state[other]
        one, other = one[differs], other[differs]
    times = rows.drop("resource")
    met = (
        times[one]
        .hstack(times[other].select(pl.all().name.prefix("other_")))
        .filter(
            meets(pl.col("other_start_ms"), pl.col("other_end_ms"), touching),
            pl.col("row") != pl.col("other_row"),
        )
        .select(
            "row",
            "other_row",
            start_ms="other_start_ms",
            end_ms=pl.min_horizontal("end_ms", "other_end_ms"),
        )
    )
    # Two rows that both cross the seam meet once more in their copies before it.
    return met.filter(column(met, "start_ms") >= 0) if period_ms else met


def _state_numbers(states: pl.Series) -> Array:
    """Equal for rows in one named state. A row without a state has a number of its own."""
    own = -1 - np.arange(len(states))
    return np.where(states.is_null(), own, ranks_of(states.fill_null(""))).astype(np.int32)
