"""The whole pipeline on one frame."""

import warnings
from datetime import timedelta
from typing import Any

from railcliques.flows.api.given import as_frame
from railcliques.transforms.core.batch import Prefixes
from railcliques.transforms.core.remarks import InputWarning, RunWarning
from railcliques.transforms.core.settings import Settings, Touching
from railcliques.transforms.core.settings.parsing import validated
from railcliques.transforms.core.tables import Tables
from railcliques.transforms.pipeline import build_tables
from railcliques.transforms.readers.format import Format, Reading
from railcliques.transforms.readers.table import published, reader, timetable
from railcliques.transforms.readers.table.calls import are_calls
from railcliques.transforms.results.summary import warn_of_tables
from railcliques.transforms.stages.exports import Ingested, store_export
from railcliques.transforms.stages.job import Job, MemoryWorkspace
from railcliques.transforms.stages.tally import Tally, run_here


def conflict_cliques(
    frame: Any,
    *,
    touching: Touching | None = None,
    period: str | float | timedelta | None = None,
    **settings: Any,
) -> Tables:
    """Find the maximal conflict cliques of an allocation table, and the constraints among them.

    `frame` is a Polars frame (eager or lazy) or an Arrow table with the columns `resource`,
    `train`, `start` and `end`, and optionally `assignment`, `cost` and `every`. Or it is a table
    of calls, with `train`, `place`, `arrival` and `departure`, and optionally `assignment`, `cost`,
    `track`, `line` and `is_stop`; then `headway="2m"` and `infrastructure="railway.toml"` say how
    trains block the line. Or it is a whole run's tables, whose allocations are read back.

    Under `touching="conflict"`, the default for allocations, two that share only an instant
    conflict; under `"allow"`, the default for calls, they do not. `period` is a duration such as
    `"60m"`, or seconds. Other keywords are the settings of `railcliques run`, such as
    `shifts="0s:5m:1m"` or `time_unit="ms"`.

    The result equals a published run of the same rows, in any order. The sweep takes
    O(n log n) time, and the members their own number. Raises `InputError` for bad input, with
    rows counted from 0.

    The result's `warnings` each have a `code` and a `message`. Where rows were set aside or may
    have been misread, an `InputWarning` is raised as well.
    """
    chosen = validated(Settings, {"touching": touching, "period": period, **settings})
    kind, reading, chosen = _read(frame, chosen)
    work = MemoryWorkspace()
    tally = Tally(Job(work, chosen, chosen.touching or kind.touching), run_here)
    clock = build_tables(tally, _ingest, [reading])
    scans = {table: work.table(table).lazy() for table in tally.row_counts}
    tables = Tables(scans, tally.job.touching, chosen.period_ms, clock)

    warn_of_tables(tables, tally.figures, tally.remarks)
    if settings:
        from railcliques.transforms.readers.registry import unheeded  # it loads every reader

        tally.remarks.warn("unused_setting", *unheeded([kind.name], chosen))
    for code, message in tally.remarks.warnings:
        tables.warnings.append(warning := RunWarning(code, message))
        if warning.changes_the_answer:
            warnings.warn(warning.message, InputWarning, stacklevel=2)
    return tables


def _read(given: Any, settings: Settings) -> tuple[Format, Reading, Settings]:
    if isinstance(given, Tables):
        settings = published.with_rules(settings, given)
        return published.FORMAT, [published.as_batch(given, "the run")], settings
    frame = as_frame(given)
    kind = timetable if are_calls(frame.columns, settings) else reader
    return kind.FORMAT, kind.read_frame(frame, settings), settings


def _ingest(job: Job, reading: Reading) -> Ingested:
    return store_export(job, 0, reading, Prefixes())
