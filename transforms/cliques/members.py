"""Sets of assignments in compressed rows, and building them from ranges of cliques."""

from typing import NamedTuple

import numpy as np
import polars as pl
from railcliques.transforms.cliques.kernels import entry, on_all_cores, routine
from railcliques.transforms.core import shapes
from railcliques.transforms.core.arrays import Array, column, offsets_of


class Sets(NamedTuple):
    """Set `i` is `members[offsets[i]:offsets[i + 1]]`, in ascending order."""

    offsets: Array
    members: Array

    @property
    def sizes(self) -> Array:
        return np.diff(self.offsets)

    @property
    def firsts(self) -> Array:
        """Each set's lowest member."""
        lowest: Array = self.members[self.offsets[:-1]]
        return lowest

    @property
    def owners(self) -> Array:
        """For each member, the number of its set."""
        return np.repeat(np.arange(len(self.offsets) - 1, dtype=np.int32), self.sizes)

    def where(self, is_kept: Array) -> "Sets":
        return self.take(np.flatnonzero(is_kept))

    def take(self, kept: Array) -> "Sets":
        offsets = offsets_of(self.offsets[kept + 1] - self.offsets[kept])
        members = np.empty(offsets[-1], np.int32)
        on_all_cores(_copy_sets, offsets, members, self.offsets[kept], self.members)
        return Sets(offsets, members)


class Listed(NamedTuple):
    """Cliques that are given member by member, in order of resource."""

    rows: Sets
    """Each clique's allocations, by their rows."""
    cliques: pl.DataFrame
    """`resource`, `start_ms`, `end_ms`, `size`."""
    is_complete: Array
    """For each resource."""


def members_of(spans: shapes.CliqueSpans, first_clique: int, stop_clique: int) -> Sets:
    """The members of a range of cliques. O(spans + members).

    A span says that `assignment` is in `count` consecutive cliques from `first`.
    """
    assignment, first, count = (column(spans, name) for name in ("assignment", "first", "count"))
    sizes, by_assignment = _order_spans(assignment, first, count, first_clique, stop_clique)
    offsets = offsets_of(sizes)
    members = np.empty(offsets[-1], np.int32)
    _fill(offsets, by_assignment, members)
    return Sets(offsets, members)


@entry
def _order_spans(
    assignment: Array, first: Array, count: Array, first_clique: int, stop_clique: int
) -> tuple[Array, Array]:
    """Each clique's size, and the spans cut to the range, counting-sorted by assignment."""
    changes = np.zeros(stop_clique - first_clique + 1, np.int64)
    slot = np.zeros(assignment.max() + 2 if len(assignment) else 1, np.int32)
    for span in range(len(assignment)):
        low, high = max(first[span], first_clique), min(first[span] + count[span], stop_clique)
        if low < high:
            changes[low - first_clique] += 1
            changes[high - first_clique] -= 1
            slot[assignment[span] + 1] += 1
    _accumulate(slot)
    ordered = np.empty((slot[-1], 3), np.int32)
    for span in range(len(assignment)):
        low, high = max(first[span], first_clique), min(first[span] + count[span], stop_clique)
        if low < high:
            row = slot[assignment[span]]
            ordered[row, 0] = assignment[span]
            ordered[row, 1], ordered[row, 2] = low - first_clique, high - first_clique
            slot[assignment[span]] += 1
    _accumulate(changes)
    return changes[:-1], ordered


@entry
def _fill(offsets: Array, spans: Array, members: Array) -> None:
    free = offsets.copy()
    for span in range(len(spans)):
        for clique in range(spans[span, 1], spans[span, 2]):
            members[free[clique]] = spans[span, 0]
            free[clique] += 1


@entry
def _copy_sets(
    first: int, stop: int, offsets: Array, members: Array, origins: Array, source: Array
) -> None:
    for this in range(first, stop):
        for position in range(offsets[this + 1] - offsets[this]):
            members[offsets[this] + position] = source[origins[this] + position]


@entry
def holders_of(offsets: Array, members: Array, assignment_count: int) -> tuple[Array, Array]:
    """For each assignment, the sets that hold it, in order: offsets, and the sets' numbers."""
    holder_offsets = np.zeros(assignment_count + 2, np.int64)
    for member in members:
        holder_offsets[member + 2] += 1
    _accumulate(holder_offsets)
    free = holder_offsets[1:]  # filling moves each start to the next one, where it belongs
    holders = np.empty(len(members), np.int32)
    for this in range(len(offsets) - 1):
        for member in members[offsets[this] : offsets[this + 1]]:
            holders[free[member]] = this
            free[member] += 1
    return holder_offsets, holders


@routine
def _accumulate(counts: Array) -> None:
    """A running sum in place, since these arrays have an entry for every assignment."""
    for index in range(1, len(counts)):
        counts[index] += counts[index - 1]
