"""The whole pipeline on one frame."""

from datetime import timedelta
from typing import Any

import polars as pl
from railcliques.transforms.core.errors import InputError
from railcliques.transforms.core.settings import Settings, Touching
from railcliques.transforms.core.settings.parsing import validated
from railcliques.transforms.core.tables import Tables
from railcliques.transforms.pipeline import build_tables
from railcliques.transforms.readers.table.reader import read_frame
from railcliques.transforms.stages.chunks import Allocated, store_batches
from railcliques.transforms.stages.job import Job, MemoryWorkspace, run_here


def conflict_cliques(
    frame: Any,
    *,
    touching: Touching = "conflict",
    period: str | float | timedelta | None = None,
    **settings: Any,
) -> Tables:
    """Find the maximal conflict cliques of an allocation table, and the constraints among them.

    `frame` is a Polars frame (eager or lazy) or an Arrow table with the columns `resource`,
    `train`, `start` and `end`, and optionally `assignment`, `cost` and `every`.

    Under `touching="conflict"` two allocations that share only an instant conflict; under
    `"allow"` they do not. `period` is a duration such as `"60m"`, or seconds. Other keywords are
    the settings of `railcliques run`, such as `shifts="0s:5m:1m"` or `time_unit="ms"`.

    The result equals a published run of the same rows, in any order. The sweep takes
    O(n log n) time, and the members their own number. Raises `InputError` for bad input, with
    rows counted from 0.
    """
    chosen = validated(Settings, {"touching": touching, "period": period, **settings}, str)
    work = MemoryWorkspace()
    job = Job(work, chosen, chosen.touching or "conflict")
    built = build_tables(job, _ingest, [_to_polars(frame)], run_here)
    scans = {table: work.table(table).lazy() for table in built.row_counts}
    return Tables(scans, job.touching, chosen.period_ms, built.clock)


def _ingest(job: Job, frame: pl.DataFrame) -> Allocated:
    return store_batches(job, 0, read_frame(frame, job.settings))


def _to_polars(frame: Any) -> pl.DataFrame:
    if isinstance(frame, pl.DataFrame):
        return frame
    if isinstance(frame, pl.LazyFrame):
        return frame.collect()
    if hasattr(frame, "__arrow_c_stream__") or hasattr(frame, "__arrow_c_array__"):
        return pl.DataFrame(frame)
    raise InputError(f"Expected a Polars frame or an Arrow table, not {type(frame).__name__}.")
