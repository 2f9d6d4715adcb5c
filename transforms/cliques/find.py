"""The cliques of a range of resources, in linear space."""

from typing import NamedTuple

import numpy as np
import polars as pl

from railcliques.transforms.arrays import Array, column, offsets_of
from railcliques.transforms.cliques.circle import is_covered, redo_covered
from railcliques.transforms.cliques.kernels import kernel
from railcliques.transforms.cliques.sweep import sweep
from railcliques.transforms.settings import Settings
from railcliques.transforms.settings.cliques import Touching


class Found(NamedTuple):
    """Cliques are numbered from 0, resource by resource."""

    allocations: pl.DataFrame  # the input's rows, with `first` and `count`
    spans: pl.DataFrame  # `assignment` is in `count` consecutive cliques from `first`
    cliques: pl.DataFrame  # `start_ms`, `end_ms`, `size`
    resources: pl.DataFrame  # `clique_count`, `largest_clique`, `is_complete`, `is_exact`


def find_cliques(
    allocations: pl.DataFrame, names: pl.Series, touching: Touching, settings: Settings
) -> Found:
    """`allocations` are coded, usable, merged, folded and in sweep order; `names` decode them."""
    period_ms = settings.period_ms
    offsets, seen = sweep(allocations, len(names), touching, period_ms)
    cliques = pl.DataFrame(
        {"start_ms": seen.start_ms, "end_ms": seen.end_ms, "size": seen.size}
    ).filter(seen.size > 0)
    resources = pl.DataFrame(
        {
            "clique_count": seen.clique_count,
            "largest_clique": seen.largest_clique,
            "is_complete": np.ones(len(names), np.bool_),
            "is_exact": (seen.least_load == 0) & ~is_revisited(allocations, len(names)),
        }
    )
    first, count = seen.before_start, seen.up_to_end - seen.before_start
    if period_ms is None:
        first += _first_ids(resources, offsets)
        placed = allocations.with_columns(first=first, count=count)
        return Found(placed, placed.select("assignment", "first", "count"), cliques, resources)

    # An allocation across the seam is in its resource's last cliques, and further in its first.
    resource, assignment = column(allocations, "resource"), column(allocations, "assignment")
    crossing = np.flatnonzero(column(allocations, "end_ms") >= period_ms)
    count[crossing] = seen.clique_count[resource[crossing]] - first[crossing]
    further = pl.DataFrame({"row": crossing, "first": 0, "count": seen.up_to_end[crossing]}).cast(
        pl.Int32
    )
    covered = np.flatnonzero(is_covered(allocations, offsets, seen.least_load > 0, period_ms))
    if len(covered):
        own = allocations.with_columns(first=first.copy(), count=count.copy())
        further, cliques, resources = redo_covered(
            own, further, cliques, resources.with_columns(name=names), covered, touching, settings
        )
        count[np.isin(resource, covered)] = 0

    first_ids, row = _first_ids(resources, offsets), column(further, "row")
    first += first_ids
    own = pl.DataFrame({"assignment": assignment, "first": first, "count": count})
    further = further.select(
        assignment=assignment[row], first=pl.col("first") + first_ids[row], count="count"
    )
    lowest, total = first.copy(), count.copy()
    _add_spans(row, column(further, "first"), column(further, "count"), lowest, total)
    placed = allocations.with_columns(first=lowest, count=total)
    return Found(placed, pl.concat([own, further]), cliques, resources)


def is_revisited(allocations: pl.DataFrame, resource_count: int) -> Array:
    """For each resource, whether some assignment holds it more than once."""
    revisited = np.zeros(resource_count, np.bool_)
    if not allocations.is_empty():
        _mark_revisited(
            column(allocations, "resource"), column(allocations, "assignment"), revisited
        )
    return revisited


def _first_ids(resources: pl.DataFrame, offsets: Array) -> Array:
    """For each row, the number of its resource's first clique."""
    firsts = offsets_of(column(resources, "clique_count"))[:-1]
    return np.repeat(firsts.astype(np.int32), np.diff(offsets))


@kernel
def _add_spans(row: Array, first: Array, count: Array, lowest: Array, total: Array) -> None:
    for span in range(len(row)):
        if count[span] and (total[row[span]] == 0 or first[span] < lowest[row[span]]):
            lowest[row[span]] = first[span]
        total[row[span]] += count[span]


@kernel
def _mark_revisited(resource: Array, assignment: Array, revisited: Array) -> None:
    seen_on = np.full(assignment.max() + 1, -1, np.int32)
    for row in range(len(resource)):
        if seen_on[assignment[row]] == resource[row]:
            revisited[resource[row]] = True
        seen_on[assignment[row]] = resource[row]
