"""The cliques of a range of resources, in linear space."""

from typing import NamedTuple

import numpy as np
import polars as pl

from transforms.arrays import Array, column, offsets_of
from transforms.cliques.circle import circle_cliques, is_covered
from transforms.cliques.kernels import kernel
from transforms.cliques.members import members_of
from transforms.cliques.sweep import Sweep, sweep
from transforms.errors import InputError
from transforms.settings import Settings
from transforms.settings.cliques import Touching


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
    is_clique = seen.size > 0
    cliques = pl.DataFrame(
        {"start_ms": seen.start_ms, "end_ms": seen.end_ms, "size": seen.size}
    ).filter(is_clique)
    resources = pl.DataFrame(
        {
            "clique_count": seen.clique_count,
            "largest_clique": seen.largest_clique,
            "is_complete": np.ones(len(names), np.bool_),
            "is_exact": (seen.least_load == 0) & ~is_revisited(allocations, len(names)),
        }
    )
    if period_ms is None:
        first = seen.before_start + _for_each_row(offsets_of(seen.clique_count)[:-1], offsets)
        placed = allocations.with_columns(first=first, count=seen.up_to_end - seen.before_start)
        return Found(placed, placed.select("assignment", "first", "count"), cliques, resources)

    spans = _spans_on_circle(allocations, offsets, seen, period_ms)
    covered = np.flatnonzero((seen.least_load > 0) & is_covered(allocations, offsets, period_ms))
    if len(covered):
        spans, cliques, resources = _redo_covered(
            Found(allocations, spans, cliques, resources), covered, names, touching, settings
        )
    row, first, count = (column(spans, name) for name in ("row", "first", "count"))
    clique_base = _for_each_row(offsets_of(column(resources, "clique_count"))[:-1], offsets)
    lowest, total = _lowest_and_total(row, first, count, len(allocations))
    return Found(
        allocations.with_columns(first=lowest + clique_base, count=total),
        spans.select(
            assignment=column(allocations, "assignment")[row],
            first=first + clique_base[row],
            count="count",
        ),
        cliques,
        resources,
    )


def is_revisited(allocations: pl.DataFrame, resource_count: int) -> Array:
    """For each resource, whether some assignment holds it more than once."""
    revisited = np.zeros(resource_count, np.bool_)
    if not allocations.is_empty():
        _mark_revisited(
            column(allocations, "resource"), column(allocations, "assignment"), revisited
        )
    return revisited


def _for_each_row(of_resource: Array, offsets: Array) -> Array:
    return np.repeat(of_resource.astype(np.int32), np.diff(offsets))


def _spans_on_circle(
    allocations: pl.DataFrame, offsets: Array, seen: Sweep, period_ms: int
) -> pl.DataFrame:
    """An allocation across the seam is in its resource's last cliques and in its first."""
    crossing = np.flatnonzero(column(allocations, "end_ms") >= period_ms).astype(np.int32)
    stop = seen.up_to_end.copy()
    stop[crossing] = seen.clique_count[np.searchsorted(offsets, crossing, side="right") - 1]
    rows = np.arange(len(allocations), dtype=np.int32)
    return pl.concat(
        [
            _spans(rows, seen.before_start, stop - seen.before_start),
            _spans(crossing, np.zeros_like(crossing), seen.up_to_end[crossing]),
        ]
    )


def _spans(row: Array, first: Array, count: Array) -> pl.DataFrame:
    return pl.DataFrame({"row": row, "first": first, "count": count}).cast(pl.Int32)


def _redo_covered(
    swept: Found, covered: Array, names: pl.Series, touching: Touching, settings: Settings
) -> tuple[pl.DataFrame, pl.DataFrame, pl.DataFrame]:
    """Replace the cliques of the covered resources. Spans here are by `row`, within a resource."""
    resource = column(swept.allocations, "resource")
    clique_offsets = offsets_of(column(swept.resources, "clique_count"))
    stats = {name: swept.resources[name].to_numpy().copy() for name in swept.resources.columns}
    spans = swept.spans.with_columns(resource=resource[column(swept.spans, "row")])
    is_redone = pl.col("resource").is_in(covered.tolist())
    to_redo = spans.filter(is_redone).partition_by("resource", as_dict=True)
    new_spans, cliques, done = [spans.filter(~is_redone).drop("resource")], [], 0

    for code in covered.tolist():
        first_row, stop_row = np.searchsorted(resource, np.array([code, code + 1], resource.dtype))
        times = swept.cliques[clique_offsets[code] : clique_offsets[code + 1]]
        if (member_count := int(column(times, "size").sum())) > settings.max_members:
            raise InputError(
                f"Resource {names[code]!r} alone has {member_count:,} clique members, past the "
                f"limit of {settings.max_members:,}, and its allocations go right round the "
                "period, so they must be built. Raise --max-members, or use fewer candidates."
            )
        local = to_redo[(code,)].with_columns(assignment=pl.col("row") - int(first_row))
        rows = members_of(local, 0, len(times))
        redone = circle_cliques(
            swept.allocations[first_row:stop_row], times, rows, touching, settings
        )
        sizes = redone.rows.sizes
        clique = np.repeat(np.arange(len(sizes)), sizes)
        new_spans.append(_spans(redone.rows.members + first_row, clique, np.ones_like(clique)))
        cliques.append(swept.cliques[done : clique_offsets[code]])
        cliques.append(redone.times.with_columns(size=sizes.astype(np.int32)))
        done = clique_offsets[code + 1]
        stats["clique_count"][code], stats["is_complete"][code] = len(sizes), redone.is_complete
        stats["largest_clique"][code] = sizes.max(initial=0)
    return pl.concat(new_spans), pl.concat([*cliques, swept.cliques[done:]]), pl.DataFrame(stats)


@kernel
def _lowest_and_total(
    row: Array, first: Array, count: Array, row_count: int
) -> tuple[Array, Array]:
    lowest, total = np.zeros(row_count, np.int32), np.zeros(row_count, np.int32)
    for span in range(len(row)):
        if count[span] and (total[row[span]] == 0 or first[span] < lowest[row[span]]):
            lowest[row[span]] = first[span]
        total[row[span]] += count[span]
    return lowest, total


@kernel
def _mark_revisited(resource: Array, assignment: Array, revisited: Array) -> None:
    seen_on = np.full(assignment.max() + 1, -1, np.int32)
    for row in range(len(resource)):
        if seen_on[assignment[row]] == resource[row]:
            revisited[resource[row]] = True
        seen_on[assignment[row]] = resource[row]
