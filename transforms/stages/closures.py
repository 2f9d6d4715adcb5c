"""Closures, on the run's clock."""

import polars as pl

from railcliques.transforms.batch import Remarks
from railcliques.transforms.candidates.closures import on_run_clock
from railcliques.transforms.clock import Clock
from railcliques.transforms.errors import counted, first_few, suggest
from railcliques.transforms.readers.table import read_closures
from railcliques.transforms.stages.job import Job, Scratch
from railcliques.transforms.stages.partitions import RESOURCE_NAMES

CLOSURES = Scratch(
    "closures", pl.Schema({"resource": pl.Int32, "start_ms": pl.Int64, "end_ms": pl.Int64})
)


def store_closures(job: Job, clock: Clock) -> Remarks:
    """Store the closures with resource codes, and warn of those that name no resource."""
    path, resources = job.settings.closures, RESOURCE_NAMES.read(job)["resource"]
    assert path
    zone = job.settings.time_zone or clock.time_zone
    closures, own = read_closures(path, job.settings.model_copy(update={"time_zone": zone}))
    if not closures.is_empty():
        closures = on_run_clock(closures, own, clock, str(path))
    is_known = closures["resource"].is_in(resources.implode())
    known = closures.filter(is_known)
    CLOSURES.write(job, known.with_columns(resource=resources.search_sorted(known["resource"])))
    unknown = closures.filter(~is_known)["resource"].unique().sort().to_list()
    if not unknown:
        return Remarks()
    warning = (
        f"{path} closes {counted(len(unknown), 'resource')} that no train uses: "
        f"{first_few(map(repr, unknown))}.{suggest(unknown[0], resources)}"
    )
    return Remarks(warnings=[warning])
