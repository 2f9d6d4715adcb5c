"""Resources on which two or three allocations together cover the period.

Only there can a maximal clique lack a common instant (the paper's Figure 3), or can the sweep
emit a set twice or inside another.
"""

from typing import NamedTuple

import numpy as np
import polars as pl

from transforms.arrays import Array, column, offsets_of
from transforms.cliques.kernels import kernel, on_all_cores
from transforms.cliques.members import Sets
from transforms.cliques.overlaps import overlaps
from transforms.cliques.reduction import is_contained
from transforms.settings import Settings
from transforms.settings.cliques import Touching

MAX_GRAPH_ALLOCATIONS = 5_000
MAX_GRAPH_PAIRS = 1_000_000


class CircleCliques(NamedTuple):
    times: pl.DataFrame
    rows: Sets
    """Each clique's allocations, as rows of the resource."""
    is_complete: bool


def is_covered(allocations: pl.DataFrame, offsets: Array, period_ms: int) -> Array:
    """For each resource, whether three allocations or fewer go right round, touching included."""
    covered = np.zeros(len(offsets) - 1, np.bool_)
    start, end = column(allocations, "start_ms"), column(allocations, "end_ms")
    on_all_cores(_mark_covered, offsets, start, end, period_ms, covered)
    return covered


def circle_cliques(
    allocations: pl.DataFrame,
    swept_times: pl.DataFrame,
    swept_rows: Sets,
    touching: Touching,
    settings: Settings,
) -> CircleCliques:
    """One covered resource's maximal cliques, or past the limits its common-instant ones."""
    is_maximal = ~is_contained(swept_rows)
    times, rows = swept_times.filter(is_maximal), swept_rows.where(is_maximal)
    # With the paper's cliques alone, the search only has to tell whether any is missing.
    limit = len(times) if settings.common_instant_only else settings.max_circle_cliques
    found = _enumerate(allocations, touching, settings.period_ms, limit)
    if found is None:
        return CircleCliques(times, rows, is_complete=False)

    timed = [tuple(part.tolist()) for part in np.split(rows.members, rows.offsets[1:])[:-1]]
    untimed = sorted(found.difference(timed))
    if not untimed or settings.common_instant_only:
        return CircleCliques(times, rows, is_complete=not untimed)
    cliques = [clique for clique in timed if clique in found] + untimed
    times = times.filter([clique in found for clique in timed])
    return CircleCliques(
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


@kernel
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
