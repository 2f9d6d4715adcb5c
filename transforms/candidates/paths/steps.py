"""Trains as graphs of steps: what a reader says so that the search can retime them."""

from collections import defaultdict
from collections.abc import Callable
from typing import NamedTuple

import polars as pl
from railcliques.transforms.core import schemas, shapes

SEARCHED = "searched"
"""With its number, a searched candidate's name."""
Rows = defaultdict[str, list[dict[str, object]]]
"""By table."""


class Steps(NamedTuple):
    """Each field is a table of the same name in `schemas`, which explains its columns."""

    steps: shapes.Steps
    step_holds: shapes.StepHolds
    step_prices: shapes.StepPrices
    step_calls: shapes.StepCalls

    @classmethod
    def of(cls, table: Callable[[str], shapes.Table]) -> "Steps":
        """In an order that depends on nothing but their content."""
        steps, *others = map(table, cls._fields)
        return cls(steps.sort("train", "step"), *(rows.sort(pl.all()) for rows in others))

    @classmethod
    def from_rows(cls, rows: Rows) -> "Steps":
        """Columns that a row lacks are null."""
        return cls.of(lambda name: pl.DataFrame(rows[name], schemas.PUBLISHED[name]))

    def with_plan(self, plan: shapes.Stays) -> "Steps":
        times = plan.select("train", "step", planned_entry_ms="entry_ms", planned_exit_ms="exit_ms")
        return self._replace(steps=self.steps.update(times, on=["train", "step"]))

    def weighted(self, trains: shapes.Trains) -> "Steps":
        """Each train's lateness counts `weight` times. Its steps say so too, for its shifts."""
        steps, prices = (
            rows.join(trains["train", "weight"], "train", "left", maintain_order="left")
            for rows in (self.steps, self.step_prices)
        )
        prices = prices.with_columns(pl.col("per_minute") * pl.col("weight")).drop("weight")
        return self._replace(steps=steps, step_prices=prices)

    def of_trains(self, trains: pl.Series) -> "Steps":
        return Steps(*(rows.filter(pl.col("train").is_in(trains.implode())) for rows in self))
