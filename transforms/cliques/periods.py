"""Fold merged allocations into one period, and find assignments that meet their repetition."""

import polars as pl
from railcliques.transforms.cliques.order import in_sweep_order
from railcliques.transforms.cliques.overlaps import into_period
from railcliques.transforms.cliques.rule import meets
from railcliques.transforms.core import shapes
from railcliques.transforms.core.settings import Touching

_START, _END = pl.col("start_ms"), pl.col("end_ms")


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
