"""Closures, on the run's clock."""

from collections.abc import Sequence
from pathlib import Path

import polars as pl
from railcliques.transforms.candidates.closures import on_run_clock
from railcliques.transforms.core import schemas
from railcliques.transforms.core.clock import Clock
from railcliques.transforms.core.errors import counted, first_few, suggest
from railcliques.transforms.core.remarks import Remarks
from railcliques.transforms.core.settings import Settings
from railcliques.transforms.readers.table.reader import read_closures
from railcliques.transforms.stages.catalogue import gather_resources
from railcliques.transforms.stages.chunks import Chunk, read_side_table
from railcliques.transforms.stages.job import Job, Scratch
from railcliques.transforms.stages.tally import Done

CLOSURES = Scratch("closures", schemas.CLOSURES)
"""Written only in a run that `has_closures`."""


def has_closures(job: Job, chunks: Sequence[Chunk]) -> bool:
    return bool(job.settings.closures) or any("closures" in chunk.side_tables for chunk in chunks)


def publish_closures(job: Job, chunks_and_clock: tuple[list[Chunk], Clock]) -> Done:
    """Those of the exports and of the setting, on resources that some train uses or could use."""
    remarks = Remarks()
    closures = closures_of(job, *chunks_and_clock, remarks)
    CLOSURES.write(job, closures)
    return Done(row_counts=job.publish_if_any({"closures": closures}), remarks=remarks)


def closures_of(job: Job, chunks: Sequence[Chunk], clock: Clock, remarks: Remarks) -> pl.DataFrame:
    closures = read_side_table(job, chunks, "closures")
    on_steps = read_side_table(job, chunks, "step_holds")["resource"].unique()
    resources = pl.concat([gather_resources(job, chunks)["resource"], on_steps])
    if path := job.settings.closures:
        from_file = _read_file(path, job.settings, clock, remarks)
        _warn_of_unknown(path, from_file["resource"], resources, remarks)
        closures = pl.concat([closures, from_file])
    return closures.filter(pl.col("resource").is_in(resources.implode())).unique().sort(pl.all())


def _read_file(path: Path, settings: Settings, clock: Clock, remarks: Remarks) -> pl.DataFrame:
    zoned = settings.model_copy(update={"time_zone": settings.time_zone or clock.time_zone})
    closures, own = read_closures(path, zoned, remarks)
    return closures if closures.is_empty() else on_run_clock(closures, own, clock, str(path))


def _warn_of_unknown(path: Path, closed: pl.Series, resources: pl.Series, remarks: Remarks) -> None:
    if unknown := closed.filter(~closed.is_in(resources.implode())).unique().sort().to_list():
        remarks.warn(
            "unknown_name",
            f"{path} closes {counted(len(unknown), 'resource')} that no train uses: "
            f"{first_few(map(repr, unknown))}.{suggest(unknown[0], resources)}",
        )
