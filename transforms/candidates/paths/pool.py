"""The pool: the distinct runs of some plans, named as candidates."""

from collections.abc import Sequence

import polars as pl
from railcliques.transforms.candidates.paths.runs import RUN
from railcliques.transforms.candidates.paths.steps import SEARCHED, Steps
from railcliques.transforms.core import shapes

_SAME_RUN = ["train", "shift_ms", "steps", "times", "first_ms"]


def pool_of(steps: Steps, plans: Sequence[shapes.Stays]) -> tuple[shapes.Stays, shapes.Start]:
    """The new runs of these plans, of which the first is the best; and each train's run in that.

    There, a run that is the input's own plan has a null `assignment`. A train's runs are numbered
    from the last plan on, so they keep their names when more effort puts better plans in front.
    """
    as_planned = steps.steps.select("train", "step", "planned_entry_ms", "planned_exit_ms")
    keeps_times = (pl.col("entry_ms") == pl.col("planned_entry_ms")).fill_null(False)
    keeps_times &= pl.col("exit_ms") == pl.col("planned_exit_ms")
    stays = pl.concat(plan.with_columns(rank=pl.lit(rank)) for rank, plan in enumerate(plans)).join(
        as_planned, on=["train", "step"], maintain_order="left"
    )
    runs = stays.group_by("train", "rank", maintain_order=True).agg(
        pl.col("shift_ms").first(),
        steps="step",
        times="exit_ms",
        first_ms=pl.col("entry_ms").first(),
        is_plan=keeps_times.all(),
    )
    number = pl.int_range(1, pl.len() + 1).over("train")
    new = (
        runs.filter(~pl.col("is_plan"))
        .sort("rank", descending=True, maintain_order=True)
        .unique(_SAME_RUN, keep="first", maintain_order=True)
        .select(*_SAME_RUN, "rank", assignment=pl.format(f"{SEARCHED} {{}}", number))
    )
    names = new.select(*RUN, "rank")
    pool = stays.drop("assignment").join(names, on=["train", "rank"], maintain_order="left")
    start = runs.filter(rank=0).join(new, on=_SAME_RUN, how="left")
    return pool.select(plans[0].columns), start.select(*RUN, "shift_ms")
