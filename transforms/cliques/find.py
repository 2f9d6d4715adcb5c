"""The cliques of a range of resources, in linear space."""

from typing import NamedTuple

import numpy as np
import polars as pl
from railcliques.transforms.cliques.circle import is_covered, redo_covered
from railcliques.transforms.cliques.entries import entry
from railcliques.transforms.cliques.states import state_cliques
from railcliques.transforms.cliques.sweep import sweep
from railcliques.transforms.core import shapes
from railcliques.transforms.core.arrays import Array, column, group_offsets, offsets_of
from railcliques.transforms.core.frames import frame_of, picked, rows_where, with_values
from railcliques.transforms.core.settings import Settings, Touching


class Found(NamedTuple):
    """Cliques are numbered from 0, resource by resource."""

    allocations: shapes.CodedAllocations  # the input's rows, with `first` and `count`
    spans: shapes.CliqueSpans  # `assignment` is in `count` consecutive cliques from `first`
    cliques: shapes.SweptCliques  # `start_ms`, `end_ms`, `size`
    resources: shapes.SweptResources  # `clique_count`, `largest_clique`, `is_complete`, `is_exact`


def find_cliques(
    allocations: shapes.CodedAllocations, names: pl.Series, touching: Touching, settings: Settings
) -> Found:
    """`allocations` are coded, usable, merged, folded and in sweep order; `names` decode them."""
    if "state" not in allocations:
        return _swept(allocations, names, touching, settings)
    has_states = allocations.select((pl.col("state") > 0).any().over("resource")).to_series()
    plain = _swept(allocations.filter(~has_states), names, touching, settings)
    if not has_states.any():
        return plain
    stated = _with_states(allocations.filter(has_states), names, touching, settings)
    return _combined(plain, stated)


def _with_states(
    allocations: pl.DataFrame, names: pl.Series, touching: Touching, settings: Settings
) -> Found:
    """Each member is a span of its own, since an allocation's cliques need not be consecutive."""
    period_ms = settings.period_ms
    rows, cliques, is_complete = state_cliques(
        allocations, names, touching, period_ms, settings.max_members
    )
    offsets = group_offsets(column(allocations, "resource"), len(names))
    if period_ms:  # cliques without a common instant are not looked for
        is_complete &= ~is_covered(allocations, offsets, np.diff(offsets) > 0, period_ms)
    resource, largest = column(cliques, "resource"), np.zeros(len(names), np.int64)
    np.maximum.at(largest, resource, column(cliques, "size"))
    resources = pl.DataFrame(
        {
            "clique_count": np.bincount(resource, minlength=len(names)),
            "largest_clique": largest,
            "is_complete": is_complete,
            "is_exact": np.diff(offsets) == 0,
        }
    )
    clique = rows.owners
    lowest, count = _first_ids(resources, offsets), np.zeros(len(allocations), np.int32)
    _add_spans(rows.members, clique, np.ones_like(clique), lowest, count)
    spans = {"assignment": column(allocations, "assignment")[rows.members], "first": clique}
    return Found(
        allocations.with_columns(first=lowest, count=count),
        pl.DataFrame(spans).with_columns(count=pl.lit(1, pl.Int32)),
        cliques.drop("resource"),
        resources,
    )


def _combined(one: Found, other: Found) -> Found:
    """Two results on different resources as one, with the cliques numbered by resource again."""
    counts = [column(found.resources, "clique_count") for found in (one, other)]
    first_ids = offsets_of(counts[0] + counts[1])
    allocations, spans, cliques = [], [], []
    for found, count in zip((one, other), counts, strict=True):
        moved_by = (first_ids - offsets_of(count)).astype(np.int32)[:-1]
        new_id = np.arange(count.sum(), dtype=np.int32) + np.repeat(moved_by, count)
        first = pl.col("first") + moved_by[column(found.allocations, "resource")]
        allocations.append(found.allocations.with_columns(first))
        used = found.spans.filter(pl.col("count") > 0)
        spans.append(used.with_columns(first=new_id[column(used, "first")]))
        cliques.append(found.cliques.with_columns(new_id=new_id))
    sums, flags = ["clique_count", "largest_clique"], ["is_complete", "is_exact"]
    resources = one.resources.with_columns(
        *(pl.col(name) + other.resources[name] for name in sums),
        *(pl.col(name) & other.resources[name] for name in flags),
    )
    return Found(
        pl.concat(allocations).sort("resource", maintain_order=True),
        pl.concat(spans),
        pl.concat(cliques).sort("new_id").drop("new_id"),
        resources,
    )


def _swept(
    allocations: pl.DataFrame, names: pl.Series, touching: Touching, settings: Settings
) -> Found:
    period_ms = settings.period_ms
    offsets, seen = sweep(allocations, len(names), touching, period_ms)
    cliques = frame_of(start_ms=seen.start_ms, end_ms=seen.end_ms, size=seen.size)
    cliques = rows_where(cliques, cliques["size"] > 0)
    resources = frame_of(
        clique_count=seen.clique_count,
        largest_clique=seen.largest_clique,
        is_complete=np.ones(len(names), np.bool_),
        is_exact=(seen.least_load == 0) & ~is_revisited(allocations, len(names)),
    )
    first, count = seen.before_start, seen.up_to_end - seen.before_start
    if period_ms is None:
        first += _first_ids(resources, offsets)
        placed = with_values(allocations, first=first, count=count)
        return Found(placed, picked(placed, ["assignment", "first", "count"]), cliques, resources)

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


def is_revisited(allocations: shapes.CodedAllocations, resource_count: int) -> Array:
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


@entry
def _add_spans(row: Array, first: Array, count: Array, lowest: Array, total: Array) -> None:
    for span in range(len(row)):
        if count[span] and (total[row[span]] == 0 or first[span] < lowest[row[span]]):
            lowest[row[span]] = first[span]
        total[row[span]] += count[span]


@entry
def _mark_revisited(resource: Array, assignment: Array, revisited: Array) -> None:
    seen_on = np.full(assignment.max() + 1, -1, np.int32)
    for row in range(len(resource)):
        if seen_on[assignment[row]] == resource[row]:
            revisited[resource[row]] = True
        seen_on[assignment[row]] = resource[row]
