"""Assignments, each usable or not. One that fails on any resource stands in no clique at all."""

from collections import Counter
from collections.abc import Iterator, Sequence

import polars as pl
from railcliques.transforms.candidates.closures import meeting_closures
from railcliques.transforms.cliques.find import is_revisited
from railcliques.transforms.cliques.merge import meeting_themselves
from railcliques.transforms.core.arrays import Array, column
from railcliques.transforms.core.frames import constant, with_values
from railcliques.transforms.core.schemas import schema_of
from railcliques.transforms.stages.candidates import CANDIDATES
from railcliques.transforms.stages.chunks import read_side_table
from railcliques.transforms.stages.closures import CLOSURES, has_closures
from railcliques.transforms.stages.job import Job, Scratch, ScratchInParts, shares_memory
from railcliques.transforms.stages.linking import AUXILIARY_CANDIDATES, has_auxiliaries
from railcliques.transforms.stages.partitions import Partition, load, resources_of
from railcliques.transforms.stages.tally import Done

ASSIGNMENTS = ScratchInParts(
    "assignments", schema_of(CANDIDATES.schema, is_usable=pl.Boolean, unusable_resource=pl.String)
)
"""All candidates, auxiliary ones too."""
COMPONENTS = Scratch("components", schema_of(component_id=pl.Int32))
"""Of each train."""
_UNUSABLE = Scratch(
    "unusable/{}", schema_of(assignment_id=pl.Int32, cause=pl.String, resource=pl.String)
)


@shares_memory
def find_unusable(job: Job, partition: Partition) -> None:
    allocations = load(job, partition, as_claimed=True)
    names = resources_of(job, partition)["resource"]
    period_ms, faults = job.settings.period_ms, {}
    if has_closures(job, partition.chunks):
        closures = CLOSURES.read(job).filter(pl.col("resource").is_in(names.implode()))
        codes = names.search_sorted(closures["resource"]).cast(pl.Int32)
        disrupted = read_side_table(job, partition.chunks, "disruptions")["resource"]
        is_disruption = closures["resource"].is_in(disrupted.implode())
        for what, is_such in (("closure", ~is_disruption), ("disruption", is_disruption)):
            spans = closures.with_columns(resource=codes).filter(is_such)
            faults[f"meets a {what}"] = meeting_closures(
                allocations, spans, job.touching, period_ms
            )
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


def list_assignments(job: Job, partitions: Sequence[Partition]) -> Done:
    chunks, reasons, unusable_counts = partitions[0].chunks, None, []
    if job.settings.period or has_closures(job, chunks):
        reasons = _first_reason(_UNUSABLE.read_all(job, range(len(partitions))))

    def parts() -> Iterator[pl.DataFrame]:
        last = CANDIDATES.part_count(job) - 1
        for index, candidates in enumerate(CANDIDATES.parts(job)):
            if has_auxiliaries(job, chunks) and index == last:
                candidates = pl.concat([candidates, AUXILIARY_CANDIDATES.read(job)])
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


def publish_assignments(job: Job, _: None) -> Done:
    row_counts = Counter[str]()
    for index, assignments in enumerate(ASSIGNMENTS.parts(job)):
        if not job.settings.linear_only:
            component_id = COMPONENTS.read(job)["component_id"][assignments["train_id"]]
        else:
            component_id = constant(None, pl.Int64, len(assignments))
        rows = with_values(assignments, component_id=component_id)
        row_counts.update(job.publish("assignments", index, rows, unusable_reason=_reason))
    return Done(row_counts=dict(row_counts))


def _reason(assignments: pl.DataFrame) -> pl.Series:
    cause, resource = assignments["unusable_cause"], assignments["unusable_resource"]
    is_nowhere = resource.null_count() == len(resource)
    return cause if is_nowhere else cause + (" on " + resource).fill_null("")
