"""Assignments, each usable or not. One that fails on any resource stands in no clique at all."""

from collections.abc import Iterator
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
from railcliques.transforms.stages.job import Job, Scratch, ScratchInParts
from railcliques.transforms.stages.overlap import shares_memory
from railcliques.transforms.stages.partitions import Partition, load, resources_of
from railcliques.transforms.stages.tally import Done
from railcliques.transforms.stages.trusting import auxiliary_candidates

ASSIGNMENTS = ScratchInParts(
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
    reasons, unusable_counts = None, []
    if done.screened_partitions:
        reasons = _first_reason(_UNUSABLE.read_all(job, range(done.screened_partitions)))

    def parts() -> Iterator[pl.DataFrame]:
        last = CANDIDATES.part_count(job) - 1
        for index, candidates in enumerate(CANDIDATES.parts(job)):
            if done.has_auxiliaries and index == last:
                candidates = pl.concat([candidates, auxiliary_candidates(job)])
            assignments = _with_reasons(candidates, reasons)
            is_usable = assignments["unusable_cause"].is_null()
            unusable_counts.append(int((~is_usable).sum()))
            yield with_values(assignments, is_usable=is_usable)

    ASSIGNMENTS.write(job, parts())
    return Done(figures={"unusable": sum(unusable_counts)})


def _with_reasons(candidates: pl.DataFrame, reasons: pl.DataFrame | None) -> pl.DataFrame:
    if reasons is None:
        return with_values(candidates, unusable_resource=constant(None, pl.String, len(candidates)))
    joined = candidates.join(reasons, on="assignment_id", how="left", maintain_order="left")
    return joined.with_columns(
        unusable_cause=pl.coalesce("unusable_cause", "cause"),
        unusable_resource=pl.when(pl.col("unusable_cause").is_null()).then("resource"),
    )


def of_assignments(job: Job, name: str) -> Array:
    return column(ASSIGNMENTS.read(job, columns=[name]), name)


def _first_reason(reasons: pl.DataFrame) -> pl.DataFrame:
    return reasons.sort("cause", "resource").unique("assignment_id", keep="first")
