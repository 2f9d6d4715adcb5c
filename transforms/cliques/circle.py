"""Resources on which two or three allocations together cover the period.

Only there can a maximal clique lack a common instant (the paper's Figure 3), or can the sweep
emit a set twice or inside another.
"""

from typing import NamedTuple

import numpy as np
import polars as pl
from railcliques.transforms.cliques.kernels import entry, on_all_cores
from railcliques.transforms.cliques.members import Listed, Sets
from railcliques.transforms.cliques.overlaps import overlaps
from railcliques.transforms.cliques.reduction import is_contained
from railcliques.transforms.core import shapes
from railcliques.transforms.core.arrays import Array, column, group_offsets, offsets_of
from railcliques.transforms.core.errors import InputError
from railcliques.transforms.core.frames import frame_of
from railcliques.transforms.core.settings import Settings, Touching

MAX_GRAPH_ALLOCATIONS = 5_000
MAX_GRAPH_PAIRS = 1_000_000


class _Arcs(NamedTuple):
    start_ms: Array
    end_ms: Array
    period_ms: int


def is_covered(allocations: pl.DataFrame, is_asked: Array, period_ms: int) -> Array:
    """For each resource, whether three allocations or fewer go right round, touching included."""
    covered = is_asked.copy()
    offsets = group_offsets(column(allocations, "resource"), len(covered))
    arcs = _Arcs(column(allocations, "start_ms"), column(allocations, "end_ms"), period_ms)
    on_all_cores(_mark_covered, offsets, arcs, covered)
    return covered


def refuse_too_many(cliques: shapes.CliqueSizes, names: pl.Series, limit: int) -> None:
    counts = np.bincount(column(cliques, "resource"), column(cliques, "size")).astype(np.int64)
    if (counts > limit).any():
        code = int((counts > limit).argmax())
        raise InputError(
            f"Resource {names[code]!r} alone has {counts[code]:,} clique members, past the limit "
            f"of {limit:,}, and they must be built, for its capacity or since its allocations "
            "go right round the period. "
            "Raise --max-members, or use fewer candidates.",
            settings=["max_members"],
        )


def circle_cliques(
    allocations: pl.DataFrame, swept: Listed, touching: Touching, settings: Settings
) -> Listed:
    """Covered resources' maximal cliques, or past the limits those with a common instant."""
    is_maximal = ~is_contained(swept.rows)
    timed, cliques = swept.rows.where(is_maximal), swept.cliques.filter(is_maximal)
    is_complete = swept.is_complete.copy()
    offsets = group_offsets(column(allocations, "resource"), len(is_complete))
    clique_offsets = group_offsets(column(cliques, "resource"), len(is_complete))
    is_kept = np.ones(len(cliques), np.bool_)
    untimed: list[tuple[int, ...]] = []
    for code in np.flatnonzero(np.diff(offsets)):
        own = range(clique_offsets[code], clique_offsets[code + 1])
        # With the paper's cliques alone, the search only has to tell whether any is missing.
        limit = len(own) if settings.common_instant_only else settings.max_circle_cliques
        rows = range(offsets[code], offsets[code + 1])
        found = _enumerate(allocations, rows, touching, settings.period_ms, limit)
        if found is None:
            is_complete[code] = False
            continue
        known = [tuple(timed.members[timed.offsets[n] : timed.offsets[n + 1]]) for n in own]
        if settings.common_instant_only:
            is_complete[code] = found.issubset(known)
        else:
            is_kept[own] = [clique in found for clique in known]
            untimed += sorted(found.difference(known))

    timed, sizes = timed.where(is_kept), np.array([*map(len, untimed)], np.int32)
    resource = column(allocations, "resource")[[clique[0] for clique in untimed]]
    cliques = pl.concat(
        [cliques.filter(is_kept), frame_of(resource=resource, size=sizes)], how="diagonal"
    )
    members = np.concatenate([timed.members, *untimed], dtype=np.int32)
    order = np.argsort(column(cliques, "resource"), kind="stable")
    sets = Sets(offsets_of(column(cliques, "size")), members)
    return Listed(sets.take(order), cliques[order], is_complete)


def _enumerate(
    allocations: pl.DataFrame, rows: range, touching: Touching, period_ms: int | None, limit: int
) -> set[tuple[int, ...]] | None:
    """All maximal cliques of one resource's `rows`; None past the limits."""
    if len(rows) > MAX_GRAPH_ALLOCATIONS:
        return None
    pairs = (
        overlaps(
            allocations[rows.start : rows.stop].drop("state", strict=False), touching, period_ms
        )
        .select(a=pl.min_horizontal("row", "other_row"), b=pl.max_horizontal("row", "other_row"))
        .unique()
    )
    if len(pairs) > MAX_GRAPH_PAIRS:
        return None
    import igraph  # slow to import, and most runs never get here

    graph = igraph.Graph(n=len(rows), edges=pairs.sort("a", "b").rows())
    cliques = graph.maximal_cliques(min=2, max_results=limit + 1)
    if len(cliques) > limit:
        return None
    return {tuple(sorted(rows[vertex] for vertex in clique)) for clique in cliques}


@entry
def _mark_covered(
    first_resource: int, stop_resource: int, offsets: Array, arcs: _Arcs, covered: Array
) -> None:
    start, end, period = arcs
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
