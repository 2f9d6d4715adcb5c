"""The order of the stages, from ingested exports to the tables of a run."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate

from railcliques.transforms.clock import Clock
from railcliques.transforms.stages.coding import Chunk, Ingested, Remarks
from railcliques.transforms.stages.job import Job, Runner
from railcliques.transforms.stages.numbering import Plan, number
from railcliques.transforms.stages.partitions import Partition, scatter
from railcliques.transforms.stages.reducing import (
    Slice,
    build_members,
    publish_constraints,
    reduce_bucket,
)
from railcliques.transforms.stages.screening import publish_assignments, screen
from railcliques.transforms.stages.sweeping import Swept, refuse_too_many_members, sweep, tabulate


@dataclass(frozen=True)
class Built:
    clock: Clock
    row_counts: dict[str, int]
    member_count: int
    constraint_count: int | None
    partition_count: int
    remarks: Remarks


def build_tables(job: Job, ingested: Sequence[Ingested], run: Runner) -> Built:
    """Names → assignments → allocations by resource → cliques → constraints."""
    settings = job.settings
    chunks = [chunk for export in ingested for chunk in export.chunks]
    [plan] = run(number, job, [chunks])
    partitions = _split(job, chunks, plan, run)
    screened = run(screen, job, partitions) if settings.period or settings.closures else []
    [assignment_count] = run(publish_assignments, job, [len(screened)])

    swept = run(sweep, job, partitions)
    if not settings.linear_only:
        refuse_too_many_members(swept, settings.max_members)
    first_ids = list(accumulate((part.clique_count for part in swept), initial=0))[:-1]
    row_counts = Counter({**plan.row_counts, "assignments": assignment_count})
    for counts in run(tabulate, job, list(enumerate(first_ids))):
        row_counts.update(counts)

    member_count, constraint_count = sum(part.member_count for part in swept), None
    if not settings.linear_only:
        constraint_count, row_counts["constraints"] = _reduce(job, _slices(swept, first_ids), run)
        row_counts["clique_members"] = member_count

    remarks = Remarks()
    for step in (*(export.remarks for export in ingested), plan.remarks):
        remarks.add(step)
    return Built(plan.clock, dict(row_counts), member_count, constraint_count, len(swept), remarks)


def _split(job: Job, chunks: list[Chunk], plan: Plan, run: Runner) -> list[Partition]:
    is_whole = len(plan.resource_ranges) == 1
    if not is_whole:
        firsts = [first for first, _ in plan.resource_ranges]
        run(scatter, job, [(chunk, firsts) for chunk in chunks])
    return [Partition(i, *span, chunks, is_whole) for i, span in enumerate(plan.resource_ranges)]


def _slices(swept: Sequence[Swept], first_ids: Sequence[int]) -> list[Slice]:
    ranges = [
        (partition, first, stop, first_ids[partition] + first)
        for partition, part in enumerate(swept)
        for first, stop in part.clique_ranges
    ]
    return [Slice(index, len(ranges), *piece) for index, piece in enumerate(ranges)]


def _reduce(job: Job, slices: list[Slice], run: Runner) -> tuple[int, int]:
    """The number of constraints, and of their rows."""
    kept = run(build_members, job, slices)
    if len(slices) > 1:
        for losses in run(reduce_bucket, job, [(i, len(slices)) for i in range(len(slices))]):
            kept = [count - losses.get(index, 0) for index, count in enumerate(kept)]
    first_ids = accumulate(kept, initial=0)
    return sum(kept), sum(run(publish_constraints, job, list(zip(slices, first_ids, strict=False))))
