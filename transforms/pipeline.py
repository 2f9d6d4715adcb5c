"""The order of the stages, from exports to the tables of a run."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np
from railcliques.transforms.cliques.kernels import accumulate
from railcliques.transforms.core.batch import Remarks
from railcliques.transforms.core.clock import Clock
from railcliques.transforms.stages import cliques, constraints, lifted
from railcliques.transforms.stages.allocations import allocate, by_railway
from railcliques.transforms.stages.assignments import Prepared, find_unusable, list_assignments
from railcliques.transforms.stages.candidates import make_candidates
from railcliques.transforms.stages.chunks import Allocated
from railcliques.transforms.stages.closures import Network, has_closures, publish_closures
from railcliques.transforms.stages.components import find_components, publish_assignments
from railcliques.transforms.stages.exports import Ingested, Timetable
from railcliques.transforms.stages.job import Job, Piece, Runner
from railcliques.transforms.stages.linking import has_links, link
from railcliques.transforms.stages.overlap import meanwhile
from railcliques.transforms.stages.partitions import plan_partitions, scatter


@dataclass(frozen=True)
class Built:
    clock: Clock
    row_counts: dict[str, int]
    member_count: int
    constraint_count: int | None
    lifted_count: int | None
    partition_count: int
    remarks: Remarks
    calendar_ends: dict[str, date]
    """The last day that each timetable covers, by its source, if it names one."""


def build_tables(
    job: Job, ingest: Callable[[Job, Piece], Ingested], exports: Sequence[Piece], run: Runner
) -> Built:
    """`run(stage, job, pieces)` runs a stage on each piece. `ingest` reads and stores an export."""
    settings = job.settings

    # Exports → allocations; a timetable gets there through its runs, calls and links.
    ingested = run(ingest, job, exports)
    allocated = [export for export in ingested if isinstance(export, Allocated)]
    allocated += run(allocate, job, by_railway(ingested))
    chunks = [chunk for export in allocated for chunk in export.chunks]

    # → candidates, and the links between them.
    with meanwhile(_load_numba, sum(chunk.row_count for chunk in chunks)):
        [candidates] = run(make_candidates, job, [chunks])
    network = Network(chunks, candidates.clock)
    closed = run(publish_closures, job, [network] if has_closures(job, chunks) else [])
    linked = run(link, job, [chunks] if has_links(chunks) else [])

    # → their allocations by resource → assignments, usable or not.
    [split] = run(plan_partitions, job, [chunks])
    run(scatter, job, split.to_scatter(chunks))
    partitions = split.partitions(chunks)
    screened = run(find_unusable, job, partitions if settings.period or closed else [])
    run(list_assignments, job, [Prepared(bool(linked), len(screened))])
    row_counts, remarks = Counter(candidates.row_counts), Remarks()
    for step in (*allocated, candidates, *closed, *linked, split):
        remarks.add(step.remarks)  # type: ignore[attr-defined]
    for published in (*closed, *linked):
        row_counts.update(published.row_counts)

    # → cliques.
    swept = run(cliques.sweep, job, partitions)
    if not settings.linear_only:
        cliques.refuse_too_many_members(swept, settings.max_members)
    numbered = cliques.number_cliques(swept)
    for counts in run(cliques.tabulate_cliques, job, numbered):
        row_counts.update(counts)

    # → members → constraints → components → lifted constraints.
    member_count = sum(part.member_count for part in swept)
    constraint_count = lifted_count = None
    if not settings.linear_only:
        slices = constraints.slices_of(numbered)
        survivors = run(constraints.build_members, job, slices)
        losses = run(constraints.find_contained, job, constraints.buckets_for(slices))
        kept = constraints.number_constraints(slices, survivors, losses)
        row_counts["constraints"] = sum(run(constraints.publish_constraints, job, kept))
        row_counts["clique_members"] = member_count
        constraint_count = sum(part.constraint_count for part in kept)
        [components] = run(find_components, job, [len(slices)])
        if settings.lift:
            grown = run(lifted.lift, job, components)
            row_counts["lifted"] = sum(run(lifted.publish_lifted, job, lifted.number_lifted(grown)))
            lifted_count = sum(part.constraint_count for part in grown)
            remarks.add(lifted.lifting_remarks(grown))
    [row_counts["assignments"]] = run(publish_assignments, job, [not settings.linear_only])

    sizes = (member_count, constraint_count, lifted_count, len(swept))
    return Built(candidates.clock, dict(row_counts), *sizes, remarks, _calendar_ends(ingested))


def _calendar_ends(ingested: Sequence[Ingested]) -> dict[str, date]:
    ends = {}
    for export in ingested:
        if isinstance(export, Timetable):
            spans = [span for span in (export.service_range, export.validity) if span]
            if spans:
                ends[export.source] = min(last for _, last in spans)
    return ends


def _load_numba() -> None:
    """Numba takes half a second over its first call, for which the sweep would have to wait."""
    accumulate(np.zeros(1, np.int64))
