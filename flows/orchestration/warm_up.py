"""Compile or load the kernels of a run ahead of it, by running them on a few rows."""

import polars as pl
from railcliques.flows.api.cliques import conflict_cliques
from railcliques.transforms.core.settings import Settings


def warm_up(settings: Settings) -> None:
    # Three trains that meet in pairs, so that there is something to reduce and to lift.
    holds = pl.DataFrame({"resource": [*"aabbccdd"], "train": [*"xyyzxzxy"]})
    conflict_cliques(
        holds.with_columns(start=0, end=10),
        period="1m" if settings.period else None,
        linear_only=settings.linear_only,
        lift=settings.lift,
    )
