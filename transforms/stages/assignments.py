"""Assignments, each usable or not. One that fails on any resource stands in no clique at all."""

from dataclasses import dataclass

import polars as pl
from railcliques.transforms.candidates.closures import meeting_closures
from railcliques.transforms.cliques.find import is_revisited
from railcliques.transforms.cliques.periods import meeting_themselves
from railcliques.transforms.core.arrays import Array, column
from railcliques.transforms.core.frames import constant, with_values
from railcliques.transforms.core.schemas import schema_of
from railcliques.transforms.stages.candidates import CANDIDATES
from railcliques.transforms.stages.closures import CLOSURES, has_closures
from railcliques.transforms.stages.job import Job, Scratch
from railcliques.transforms.stages.overlap import shares_memory
from railcliques.transforms.stages.partitions import Partition, load, resources_of
from railcliques.transforms.stages.tally import Done
from railcliques.transforms.stages.trusting import auxiliary_candidates

ASSIGNMENTS = Scratch(
    "assignments",
    schema_of(CANDIDATES.schema, is_usable=pl.Boolean, unusable_resource=pl.String),
)
"""All candidates, auxiliary ones too."""
_UNUSABLE = Scratch(
    "unusable/{}", schema_of(assignment_id=pl.Int32, cause=pl.String, resource=pl.String)
)


@dataclass(frozen=True)
class Prepared:
    """Which of the optional stages ran."""

    has_auxiliaries: bool
    screened_partitions: int


@shares_memory
def find_unusable(job: Job, partition: Partition) -> None:
    allocations = load(job, partition, as_claimed=True)
    names = resources_of(job, partition)["resource"]
    period_ms, faults = job.settings.period_ms, {}
    if has_closures(job, partition.chunks):
        closures = CLOSURES.read(job).filter(pl.col("resource").is_in(names.implode()))
        codes = names.search_sorted(closures["resource"]).cast(pl.Int32)
        closures = closures.with_columns(resource=codes)
        faults["meets a closure"] = meeting_closures(allocations, closures, job.touching, period_ms)
    if period_ms:
        revisits = pl.Series(is_revisited(allocations, len(names)))
        faults["meets its own repetition"] = meeting_themselves(
            allocations, revisits, job.touching, period_ms
        )
    reasons = pl.concat(
        frame.select(
            assignment_id="assignment", cause=pl.lit(why), resource=names.gather(frame["resource"])
        )
        for why, frame in faults.items()
    )
    _UNUSABLE.write(job, _first_reason(reasons), partition.index)


def list_assignments(job: Job, done: Prepared) -> Done:
    assignments = CANDIDATES.read(job)
    if done.has_auxiliaries:
        assignments = pl.concat([assignments, auxiliary_candidates(job)])
    if done.screened_partitions:
        found = _UNUSABLE.read_all(job, range(done.screened_partitions))
        assignments = assignments.join(
            _first_reason(found), on="assignment_id", how="left", maintain_order="left"
        ).with_columns(
            unusable_cause=pl.coalesce("unusable_cause", "cause"),
            unusable_resource=pl.when(pl.col("unusable_cause").is_null()).then("resource"),
        )
    else:
        nowhere = constant(None, pl.String, len(assignments))
        assignments = with_values(assignments, unusable_resource=nowhere)
    is_usable = assignments["unusable_cause"].is_null()
    ASSIGNMENTS.write(job, with_values(assignments, is_usable=is_usable))
    return Done(figures={"unusable": int((~is_usable).sum())})


def of_assignments(job: Job, name: str) -> Array:
    return column(ASSIGNMENTS.read(job, columns=[name]), name)


def _first_reason(reasons: pl.DataFrame) -> pl.DataFrame:
    return reasons.sort("cause", "resource").unique("assignment_id", keep="first")
