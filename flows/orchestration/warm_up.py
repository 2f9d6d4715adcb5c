"""Compile or load the kernels of a large run ahead of it, by running them on a few rows."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import polars as pl
from railcliques.flows.api.cliques import conflict_cliques
from railcliques.flows.settings import RunSettings
from railcliques.transforms.cliques.kernels import compile_from_now

_LARGE_BYTES = 100_000
"""Smaller inputs may get by with uncompiled kernels."""


@contextmanager
def warming_up(settings: RunSettings, input_bytes: int) -> Iterator[None]:
    """Beside the block, which begins by reading. Dask's workers have kernels of their own."""
    with ThreadPoolExecutor(1) as helper:
        if input_bytes >= _LARGE_BYTES and not settings.dask:
            helper.submit(warm_up, settings)  # any fault of it recurs in the run itself
        yield


def warm_up(settings: RunSettings) -> None:
    compile_from_now()
    # Three trains that meet in pairs, so that there is something to reduce and to lift.
    holds = pl.DataFrame({"resource": [*"aabbccdd"], "train": [*"xyyzxzxy"]})
    conflict_cliques(
        holds.with_columns(start=0, end=10),
        period="1m" if settings.period else None,
        linear_only=settings.linear_only,
        lift=settings.lift,
    )
