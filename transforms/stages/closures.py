"""Closures, on the run's clock."""

from dataclasses import dataclass

import polars as pl

from railcliques.transforms import schemas
from railcliques.transforms.batch import Remarks
from railcliques.transforms.candidates.closures import on_run_clock
from railcliques.transforms.clock import Clock
from railcliques.transforms.errors import counted, first_few, suggest
from railcliques.transforms.readers.table import read_closures
from railcliques.transforms.stages.catalogue import gather_resources
from railcliques.transforms.stages.chunks import Chunk
from railcliques.transforms.stages.job import Job, Published, Scratch

CLOSURES = Scratch("closures", schemas.CLOSURES)
"""Written only with the setting `closures`."""


@dataclass(frozen=True)
class Network:
    chunks: list[Chunk]
    clock: Clock


def publish_closures(job: Job, network: Network) -> Published:
    """Also warns of closures that name no resource."""
    path, resources = job.settings.closures, gather_resources(job, network.chunks)["resource"]
    assert path
    zone = job.settings.time_zone or network.clock.time_zone
    settings, remarks = job.settings.model_copy(update={"time_zone": zone}), Remarks()
    closures, own = read_closures(path, settings, remarks)
    if not closures.is_empty():
        closures = on_run_clock(closures, own, network.clock, str(path))
    is_known = closures["resource"].is_in(resources.implode())
    known = closures.filter(is_known).unique().sort(pl.all())
    CLOSURES.write(job, known)
    if unknown := closures.filter(~is_known)["resource"].unique().sort().to_list():
        remarks.warnings.append(
            f"{path} closes {counted(len(unknown), 'resource')} that no train uses: "
            f"{first_few(map(repr, unknown))}.{suggest(unknown[0], resources)}"
        )
    return Published(job.publish_if_any({"closures": known}), remarks)
