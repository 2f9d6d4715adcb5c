"""Resources on which two or three allocations together cover the period.

Only there can a maximal clique lack a common instant (the paper's Figure 3), or can the sweep
emit a set twice or inside another.
"""

from typing import NamedTuple

import numpy as np
import polars as pl
from railcliques.transforms.cliques.entries import entry
from railcliques.transforms.cliques.kernels import on_all_cores
from railcliques.transforms.cliques.members import Sets, members_of
from railcliques.transforms.cliques.overlaps import overlaps
from railcliques.transforms.cliques.reduction import is_contained
from railcliques.transforms.core.arrays import Array, column, group_offsets, offsets_of
from railcliques.transforms.core.errors import InputError
from railcliques.transforms.core.messages import naming
from railcliques.transforms.core.settings import Settings, Touching

MAX_GRAPH_ALLOCATIONS = 5_000
MAX_GRAPH_PAIRS = 1_000_000


class _CircleCliques(NamedTuple):
    times: pl.DataFrame
    rows: Sets
    """Each clique's allocations, as rows of the resource."""
    is_complete: bool


def is_covered(
    allocations: pl.DataFrame, offsets: Array, is_never_idle: Array, period_ms: int
) -> Array:
    """For each resource, whether three allocations or fewer go right round, touching included."""
    covered = is_never_idle.copy()
    start, end = column(allocations, "start_ms"), column(allocations, "end_ms")
    on_all_cores(_mark_covered, offsets, start, end, period_ms, covered)
    return covered


def redo_covered(
    allocations: pl.DataFrame,
    further: pl.DataFrame,
    cliques: pl.DataFrame,
    resources: pl.DataFrame,
    covered: Array,
    touching: Touching,
    settings: Settings,
) -> tuple[pl.DataFrame, pl.DataFrame, pl.DataFrame]:
    """Replace the sweep's cliques on the covered resources: new `further`, `cliques`, `resources`.

    Each allocation has one span in its own `first` and `count`, and more in `further`, by `row`.
    On the covered resources, all the new spans are further ones.
    """
    offsets = group_offsets(column(allocations, "resource"), len(resources))
    clique_offsets = offsets_of(column(resources, "clique_count"))
    further_offsets = np.searchsorted(column(further, "row"), offsets)
    stats = {c: resources[c].to_numpy().copy() for c in resources.columns if c != "name"}
    new_further, new_cliques, done = [], [], 0
    for code in covered.tolist():
        own = allocations[offsets[code] : offsets[code + 1]]
        times = cliques[clique_offsets[code] : clique_offsets[code + 1]]
        _refuse_too_many_members(times, resources["name"][code], settings.max_members)
        spans = pl.concat(
            [
                own.select("first", "count", assignment=pl.int_range(pl.len(), dtype=pl.Int32)),
                further[further_offsets[code] : further_offsets[code + 1]].select(
                    "first", "count", assignment=pl.col("row") - int(offsets[code])
                ),
            ]
        )
        redone = _circle_cliques(own, times, members_of(spans, 0, len(times)), touching, settings)
        sizes = redone.rows.sizes
        members = {
            "row": redone.rows.members + offsets[code],
            "first": np.repeat(np.arange(len(sizes)), sizes),
        }
        new_further.append(further[further_offsets[done] : further_offsets[code]])
        new_further.append(pl.DataFrame(members).with_columns(count=1).cast(pl.Int32))
        new_cliques.append(cliques[clique_offsets[done] : clique_offsets[code]])
        new_cliques.append(redone.times.with_columns(size=sizes.astype(np.int32)))
        stats["clique_count"][code], stats["is_complete"][code] = len(sizes), redone.is_complete
        stats["largest_clique"][code], done = sizes.max(initial=0), code + 1
    return (
        pl.concat([*new_further, further[further_offsets[done] :]]),
        pl.concat([*new_cliques, cliques[clique_offsets[done] :]]),
        pl.DataFrame(stats),
    )


def _refuse_too_many_members(cliques: pl.DataFrame, resource: str, limit: int) -> None:
    if (count := int(column(cliques, "size").sum())) > limit:
        raise InputError(
            f"Resource {resource!r} alone has {count:,} clique members, past the limit of "
            f"{limit:,}, and its allocations go right round the period, so they must be built. "
            + naming("Raise {max_members}, or use fewer candidates.")
        )


def _circle_cliques(
    allocations: pl.DataFrame,
    swept_times: pl.DataFrame,
    swept_rows: Sets,
    touching: Touching,
    settings: Settings,
) -> _CircleCliques:
    """One covered resource's maximal cliques, or past the limits its common-instant ones."""
    is_maximal = ~is_contained(swept_rows)
    times, rows = swept_times.filter(is_maximal), swept_rows.where(is_maximal)
    # With the paper's cliques alone, the search only has to tell whether any is missing.
    limit = len(times) if settings.common_instant_only else settings.max_circle_cliques
    found = _enumerate(allocations, touching, settings.period_ms, limit)
    if found is None:
        return _CircleCliques(times, rows, is_complete=False)

    timed = [tuple(part.tolist()) for part in np.split(rows.members, rows.offsets[1:])[:-1]]
    untimed = sorted(found.difference(timed))
    if not untimed or settings.common_instant_only:
        return _CircleCliques(times, rows, is_complete=not untimed)
    cliques = [clique for clique in timed if clique in found] + untimed
    times = times.filter([clique in found for clique in timed])
    return _CircleCliques(
        pl.concat([times, times.clear(len(untimed))]),
        Sets(
            offsets_of(np.array(list(map(len, cliques)))), np.concatenate(cliques, dtype=np.int32)
        ),
        is_complete=True,
    )


def _enumerate(
    allocations: pl.DataFrame, touching: Touching, period_ms: int | None, limit: int
) -> set[tuple[int, ...]] | None:
    if len(allocations) > MAX_GRAPH_ALLOCATIONS:
        return None
    pairs = (
        overlaps(allocations, touching, period_ms)
        .select(a=pl.min_horizontal("row", "other_row"), b=pl.max_horizontal("row", "other_row"))
        .unique()
    )
    if len(pairs) > MAX_GRAPH_PAIRS:
        return None
    import igraph  # slow to import, and most runs never get here

    graph = igraph.Graph(n=len(allocations), edges=pairs.sort("a", "b").rows())
    cliques = graph.maximal_cliques(min=2, max_results=limit + 1)
    return {tuple(sorted(clique)) for clique in cliques} if len(cliques) <= limit else None


@entry
def _mark_covered(
    first_resource: int,
    stop_resource: int,
    offsets: Array,
    start: Array,
    end: Array,
    period: int,
    covered: Array,
) -> None:
    for resource in range(first_resource, stop_resource):
        if not covered[resource]:
            continue
        covered[resource] = False
        first, stop = offsets[resource], offsets[resource + 1]
        longest = 0
        for row in range(first, stop):
            longest = max(longest, end[row] - start[row])
        if 3 * longest < period or stop - first < 2:
            continue
        # farthest[k]: the latest end among the first k starts and the previous period's.
        farthest = np.full(stop - first + 1, end[first:stop].max() - period)
        for row in range(first, stop):
            farthest[row - first + 1] = max(farthest[row - first], end[row])
        for row in range(first, stop):
            reach = end[row]
            for _ in range(2):
                started = np.searchsorted(start[first:stop], reach % period, side="right")
                reach = max(reach, reach - reach % period + farthest[started])
            if reach >= start[row] + period:
                covered[resource] = True
                break
