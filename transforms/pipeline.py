"""The order of the stages, from exports to the tables of a run."""

from collections.abc import Callable, Sequence

from railcliques.transforms.core.clock import Clock
from railcliques.transforms.stages import assignments, cliques, constraints, partitions
from railcliques.transforms.stages.candidates import make_candidates
from railcliques.transforms.stages.chunks import Allocated, Chunk
from railcliques.transforms.stages.cliques import publish_capacity_constraints
from railcliques.transforms.stages.closures import has_closures, publish_closures
from railcliques.transforms.stages.exports import Ingested, allocate, by_railway
from railcliques.transforms.stages.job import Job
from railcliques.transforms.stages.linking import has_auxiliaries, link
from railcliques.transforms.stages.searching import has_search, refuse_disrupted_apart, search_runs
from railcliques.transforms.stages.tally import Piece, Tally


def build_tables(
    run: Tally, ingest: Callable[[Job, Piece], Ingested], exports: Sequence[Piece]
) -> Clock:
    """`run(stage, piece)` runs a stage, and `run.each` does so for each of several pieces."""
    settings = run.job.settings
    chunks = _allocations(run, run.each(ingest, exports))
    clock = _candidates(run, chunks)
    swept = _cliques(run, chunks)
    if not settings.linear_only:
        slice_count = _constraints(run, swept)
        components = run(constraints.find_components, slice_count)
        if settings.lift:
            grown = run.each(constraints.lift, components)
            run.each(constraints.publish_lifted, constraints.numbered_ranges(grown))
    run(assignments.publish_assignments, None)
    return clock


def _allocations(run: Tally, ingested: list[Ingested]) -> list[Chunk]:
    """What each journey holds, on its plan and on the runs that a search finds for it."""
    railways = by_railway(ingested)
    refuse_disrupted_apart(run.job, len(ingested), railways)
    allocated = run.each(allocate, railways)
    exports = [each for each in (*ingested, *allocated) if isinstance(each, Allocated)]
    chunks = [chunk for export in exports for chunk in export.chunks]
    if has_search(run.job, chunks):
        chunks += run(search_runs, chunks).chunks
    return chunks


def _candidates(run: Tally, chunks: list[Chunk]) -> Clock:
    """Each of those at each shift, with all that binds them beside their resources."""
    shift_count = len(run.job.settings.shifts_ms)
    run.go_on_in_memory(shift_count * sum(chunk.row_count for chunk in chunks))
    clock = run(make_candidates, chunks).clock
    if has_closures(run.job, chunks):
        run(publish_closures, (chunks, clock))
    if has_auxiliaries(run.job, chunks):
        run(link, chunks)
    return clock


def _cliques(run: Tally, chunks: list[Chunk]) -> list[cliques.NumberedPartition]:
    """Group the allocations by resource, set the unusable assignments aside, and sweep."""
    settings = run.job.settings
    split = run(partitions.plan_partitions, chunks)
    pieces = split.partitions(chunks)
    if len(pieces) > 1:
        to_scatter = [partitions.ChunkToScatter(chunk, split.first_resources) for chunk in chunks]
        run.each(partitions.scatter, to_scatter)
    if settings.period or has_closures(run.job, chunks):
        run.each(assignments.find_unusable, pieces)
    run(assignments.list_assignments, pieces)
    swept = cliques.number_cliques(run.each(cliques.sweep, pieces), settings)
    run.each(cliques.tabulate_cliques, swept)
    run(publish_capacity_constraints, len(pieces))
    return swept


def _constraints(run: Tally, swept: list[cliques.NumberedPartition]) -> int:
    """The cliques' members, and the sets among them that are needed. Returns the slices' count."""
    slices = constraints.slices_of(swept)
    survivors = run.each(constraints.build_members, slices)
    losses = []
    if len(slices) > 1:
        losses = run.each(constraints.find_contained, slices)
    run.each(constraints.publish_constraints, constraints.numbered(slices, survivors, losses))
    return len(slices)
