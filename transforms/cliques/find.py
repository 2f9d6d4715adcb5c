"""The cliques of a range of resources, in linear space.

The sweep finds them, but for resources with states or a covered period, where they are listed.
"""

from typing import NamedTuple

import numpy as np
import polars as pl
from railcliques.transforms.cliques.circle import circle_cliques, is_covered, refuse_too_many
from railcliques.transforms.cliques.kernels import entry
from railcliques.transforms.cliques.members import Listed, members_of
from railcliques.transforms.cliques.overlaps import into_period
from railcliques.transforms.cliques.states import state_cliques
from railcliques.transforms.cliques.sweep import sweep
from railcliques.transforms.core import shapes
from railcliques.transforms.core.arrays import Array, column, group_offsets, is_among, offsets_of
from railcliques.transforms.core.frames import frame_of, picked, rows_at, rows_where, with_values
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
    period_ms, resource = settings.period_ms, column(allocations, "resource")
    found, is_never_idle = _swept(allocations, len(names), touching, period_ms)
    has_states, covered = np.zeros((2, len(names)), np.bool_)
    if "state" in allocations:
        has_states = is_among(len(names), resource[column(allocations, "state") > 0])
    if period_ms:
        covered = is_covered(allocations, is_never_idle | has_states, period_ms)

    if (is_circle := covered & ~has_states).any():
        listed = _on_circles(allocations.filter(is_circle[resource]), names, touching, settings)
        found = _replaced(found, is_circle, listed)
    if has_states.any():
        listed = state_cliques(allocations.filter(has_states[resource]), names, touching, settings)
        listed.is_complete[covered] = False  # cliques without a common instant are not looked for
        found = _replaced(found, has_states, listed)
    return found


def is_revisited(allocations: shapes.CodedAllocations, resource_count: int) -> Array:
    """For each resource, whether some assignment holds it more than once."""
    revisited = np.zeros(resource_count, np.bool_)
    if not allocations.is_empty():
        _mark_revisited(
            column(allocations, "resource"), column(allocations, "assignment"), revisited
        )
    return revisited


def _swept(
    allocations: pl.DataFrame, resource_count: int, touching: Touching, period_ms: int | None
) -> tuple[Found, Array]:
    """The sweep's cliques; and for each resource, whether it is never idle."""
    offsets = group_offsets(column(allocations, "resource"), resource_count)
    seen = sweep(allocations, offsets, touching, period_ms)
    cliques = frame_of(start_ms=seen.start_ms, end_ms=seen.end_ms, size=seen.size)
    cliques = rows_where(cliques, cliques["size"] > 0)
    resources = frame_of(
        clique_count=seen.clique_count,
        largest_clique=seen.largest_clique,
        is_complete=np.ones(resource_count, np.bool_),
        is_exact=~seen.is_never_idle & ~is_revisited(allocations, resource_count),
    )
    first_ids = offsets_of(seen.clique_count).astype(np.int32)
    first, count = seen.before_start, seen.up_to_end - seen.before_start
    first += np.repeat(first_ids[:-1], np.diff(offsets))
    if period_ms is None:
        placed = with_values(allocations, first=first, count=count)
        spans = picked(placed, ["assignment", "first", "count"])
        return Found(placed, spans, cliques, resources), seen.is_never_idle

    # An allocation across the seam has two spans: its resource's last cliques, and its first.
    resource, assignment = column(allocations, "resource"), column(allocations, "assignment")
    across = np.flatnonzero(column(allocations, "end_ms") >= period_ms)
    count[across] = first_ids[resource[across] + 1] - first[across]
    own = frame_of(assignment=assignment, first=first.copy(), count=count.copy())
    across = across[seen.up_to_end[across] > 0]
    first[across], further_count = first_ids[resource[across]], seen.up_to_end[across]
    further = frame_of(assignment=assignment[across], first=first[across], count=further_count)
    count[across] += further_count
    placed = with_values(allocations, first=first, count=count)
    cliques = cliques.with_columns(into_period(period_ms))
    return Found(placed, pl.concat([own, further]), cliques, resources), seen.is_never_idle


def _on_circles(
    allocations: pl.DataFrame, names: pl.Series, touching: Touching, settings: Settings
) -> Listed:
    """Swept again with each row as its own assignment, so that the members are rows."""
    numbered = allocations.with_columns(assignment=pl.int_range(pl.len(), dtype=pl.Int32))
    found, _ = _swept(numbered, len(names), touching, settings.period_ms)
    cliques = with_resources(found)
    refuse_too_many(cliques, names, settings.max_members)
    swept = Listed(members_of(found.spans, 0, len(cliques)), cliques, np.ones(len(names), np.bool_))
    return circle_cliques(allocations, swept, touching, settings)


def _replaced(found: Found, is_listed: Array, listed: Listed) -> Found:
    """With other cliques on the resources that `is_listed` marks, and all numbered anew.

    Each listed member is a span of its own, since an allocation's cliques need not be consecutive.
    """
    old, resource = found.cliques, column(found.allocations, "resource")
    old_counts = column(found.resources, "clique_count")
    listed_counts = np.bincount(column(listed.cliques, "resource"), minlength=len(is_listed))
    counts = np.where(is_listed, listed_counts, old_counts)
    is_kept, is_fresh = np.repeat(~is_listed, old_counts), np.repeat(is_listed, counts)
    source = np.empty(len(is_fresh), np.int64)
    source[~is_fresh] = np.flatnonzero(is_kept)
    source[is_fresh] = len(old) + np.arange(len(listed.cliques))
    cliques = rows_at(pl.concat([old, listed.cliques[old.columns]]), source)
    new_id = np.full(len(old) + 1, -1, np.int32)
    new_id[:-1][is_kept] = np.flatnonzero(~is_fresh)
    spans = found.spans.with_columns(first=new_id[column(found.spans, "first")])

    first_ids = offsets_of(counts)
    first = column(found.allocations, "first") + (first_ids - offsets_of(old_counts))[resource]
    count = column(found.allocations, "count").copy()
    rows = np.flatnonzero(is_listed[resource])
    member, clique = listed.rows.members, np.flatnonzero(is_fresh)[listed.rows.owners]
    count[rows] = np.bincount(member, minlength=len(rows))
    first[rows] = np.where(count[rows], len(cliques), first_ids[resource[rows]])
    np.minimum.at(first, rows[member], clique)
    members = frame_of(
        assignment=column(found.allocations, "assignment")[rows[member]], first=clique
    )

    largest = np.where(is_listed, 0, column(found.resources, "largest_clique"))
    sizes = column(listed.cliques, "size").astype(np.int64)
    np.maximum.at(largest, column(listed.cliques, "resource"), sizes)
    return Found(
        with_values(found.allocations, first=first.astype(np.int32), count=count),
        pl.concat(
            [
                spans.filter(pl.col("count") > 0, pl.col("first") >= 0),
                members.with_columns(count=1).cast(pl.Int32),
            ]
        ),
        cliques,
        frame_of(
            clique_count=counts,
            largest_clique=largest,
            is_complete=np.where(is_listed, listed.is_complete, found.resources["is_complete"]),
            is_exact=column(found.resources, "is_exact") & ~is_listed,
        ),
    )


def with_resources(found: Found) -> shapes.CliqueSizes:
    counts = column(found.resources, "clique_count")
    resource = np.repeat(np.arange(len(counts), dtype=np.int32), counts)
    return with_values(found.cliques, resource=resource)


@entry
def _mark_revisited(resource: Array, assignment: Array, revisited: Array) -> None:
    seen_on = np.full(assignment.max() + 1, -1, np.int32)
    for row in range(len(resource)):
        if seen_on[assignment[row]] == resource[row]:
            revisited[resource[row]] = True
        seen_on[assignment[row]] = resource[row]
