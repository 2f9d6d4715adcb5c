"""The order of the stages, from exports to the tables of a run."""

from collections.abc import Callable, Sequence

from railcliques.transforms.core.clock import Clock
from railcliques.transforms.stages import cliques, constraints, lifted
from railcliques.transforms.stages.allocations import allocate, by_railway, chunks_of
from railcliques.transforms.stages.assignments import Prepared, find_unusable, list_assignments
from railcliques.transforms.stages.candidates import make_candidates
from railcliques.transforms.stages.closures import has_closures, publish_closures
from railcliques.transforms.stages.components import find_components, publish_assignments
from railcliques.transforms.stages.excuses import excuse_plan
from railcliques.transforms.stages.exports import Ingested
from railcliques.transforms.stages.job import Job
from railcliques.transforms.stages.linking import has_links, link
from railcliques.transforms.stages.partitions import plan_partitions, scatter
from railcliques.transforms.stages.searching import has_search, search_runs
from railcliques.transforms.stages.tally import Piece, Tally
from railcliques.transforms.stages.trusting import bound_overlaps, has_auxiliaries


def build_tables(
    run: Tally, ingest: Callable[[Job, Piece], Ingested], exports: Sequence[Piece]
) -> Clock:
    """`run(stage, pieces)` runs a stage on each piece. `ingest` reads and stores one export."""
    settings = run.job.settings

    # Exports → trains and their calls
    ingested = run(ingest, exports)

    # → assignments and allocations
    chunks = chunks_of([*ingested, *run(allocate, by_railway(ingested))])
    chunks += chunks_of(run(search_runs, [chunks] if has_search(run.job, chunks) else []))
    run.go_on_in_memory(sum(chunk.row_count for chunk in chunks) * len(settings.shifts_ms))
    [candidates] = run(make_candidates, [chunks])
    clock = candidates.clock
    closed = run(publish_closures, [(chunks, clock)] if has_closures(run.job, chunks) else [])
    trusted = [chunks] if settings.trust_plan else []
    run(excuse_plan, trusted)
    run(link, [chunks] if has_links(chunks) else [])
    run(bound_overlaps, trusted)

    # → the same by resource, each assignment usable or not
    [split] = run(plan_partitions, [chunks])
    run(scatter, split.to_scatter(chunks))
    partitions = split.partitions(chunks)
    screened = run(find_unusable, partitions if settings.period or closed else [])
    run(list_assignments, [Prepared(has_auxiliaries(run.job, chunks), len(screened))])

    # → cliques
    swept = cliques.number_cliques(run(cliques.sweep, partitions), settings)
    run(cliques.tabulate_cliques, swept)

    # → constraints → lifted constraints
    if not settings.linear_only:
        slices = constraints.slices_of(swept)
        survivors = run(constraints.build_members, slices)
        losses = run(constraints.find_contained, slices if len(slices) > 1 else [])
        run(constraints.publish_constraints, constraints.numbered(slices, survivors, losses))
        [components] = run(find_components, [len(slices)])
        grown = run(lifted.lift, components if settings.lift else [])
        run(lifted.publish_lifted, lifted.numbered(grown))

    run(publish_assignments, [not settings.linear_only])
    return clock
