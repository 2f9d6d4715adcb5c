"""Conflicting pairs, straight from the touching rule. Shares no code with the sweep."""

import numpy as np
import polars as pl
from railcliques.transforms.cliques.rule import meets, states_clash
from railcliques.transforms.core import shapes
from railcliques.transforms.core.arrays import Array, column, order_by, ranges
from railcliques.transforms.core.errors import InputError
from railcliques.transforms.core.frames import frame_of, ranks_of, rows_at
from railcliques.transforms.core.settings import Touching

MAX_PAIRS = 100_000_000
_START, _END = pl.col("start_ms"), pl.col("end_ms")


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
    twice. Rows with the same `state` do not meet. O(n log n + meetings).
    """
    rows, later = _by_start(allocations, period_ms)
    _refuse_too_many(rows, later, most or MAX_PAIRS)
    position = np.arange(len(rows))
    one, other = np.repeat(position, later), ranges(position + 1, later)
    if "state" in allocations and allocations["state"].null_count() < len(allocations):
        state = allocations["state"].gather(rows["row"])
        both = frame_of(one=state.gather(one), other=state.gather(other))
        differs = both.select(states_clash("one", "other")).to_series().to_numpy()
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


def touching_pairs(
    ones: shapes.Spans, others: shapes.Spans, period_ms: int | None
) -> tuple[Array, Array]:
    """The positions of each of the `ones` and each of the `others` that overlap or touch."""
    both = pl.concat(side.select("resource", "start_ms", "end_ms") for side in (ones, others))
    rows, later = _by_start(within_period(both, period_ms), period_ms)
    row = column(rows, "row")

    def with_later(is_own: Array) -> tuple[Array, Array]:
        """Each row of one side, with those of the other side that start while it lasts."""
        own, others_before = np.flatnonzero(is_own), np.cumsum(~is_own)
        counts = others_before[own + later[own]] - others_before[own]
        _refuse_too_many(rows[own], counts, MAX_PAIRS)
        return np.repeat(row[own], counts), row[~is_own][ranges(others_before[own], counts)]

    is_one = row < len(ones)
    (early_one, late_other), (early_other, late_one) = with_later(is_one), with_later(~is_one)
    one, other = np.concatenate([early_one, late_one]), np.concatenate([late_other, early_other])
    if period_ms:  # two long ones can meet at both ends
        one, other = np.unique([one, other], axis=1)
    return one, other - len(ones)


def _by_start(spans: pl.DataFrame, period_ms: int | None) -> tuple[pl.DataFrame, Array]:
    """Each `row` in order of resource and start; and how many of the next start before it ends."""
    rows = spans.select("resource", "start_ms", "end_ms").with_row_index("row")
    if period_ms:
        across_seam = rows.filter(pl.col("end_ms") >= period_ms)
        rows = pl.concat([rows, across_seam.with_columns(pl.col("start_ms", "end_ms") - period_ms)])
    order, is_start = changes_in_order(rows["resource"], rows["start_ms"], rows["end_ms"])
    by_start, started = order[is_start], np.empty(len(rows), np.int64)
    started[order[~is_start] - len(rows)] = np.cumsum(is_start)[~is_start]
    return rows_at(rows.rechunk(), by_start), started[by_start] - np.arange(len(rows)) - 1


def changes_in_order(resource: pl.Series, first: pl.Series, then: pl.Series) -> tuple[Array, Array]:
    """Two times of each row in one list, in order of resource and time; and which are `first`.

    Those come first at one instant. The others count on from the number of rows.
    """
    times = np.concatenate([first.to_numpy(), then.to_numpy()])
    order = order_by(np.tile(ranks_of(resource), 2), times)
    return order, order < len(resource)


def _refuse_too_many(rows: pl.DataFrame, pair_counts: Array, most: int) -> None:
    if pair_counts.sum() > most:
        worst = rows["resource"][int(pair_counts.argmax())]
        raise InputError(
            f"There are about {pair_counts.sum():,} conflicting pairs, more than the {most:,} that "
            f"can be listed; the worst is resource {worst!r}. "
            "Look for allocations with a mistaken start or end, or use the cliques."
        )
