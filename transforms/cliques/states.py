"""The cliques of resources with states, on which two allocations of one state do not conflict.

Every clique has one member that starts last. With it come all the stateless allocations that are
open at its start, and one of each other state that is open. Such a set is maximal unless a later
allocation could join it.
"""

from typing import NamedTuple

import numpy as np
import polars as pl
from railcliques.transforms.cliques.kernels import entry, inlined, routine
from railcliques.transforms.cliques.members import Listed, Sets
from railcliques.transforms.cliques.overlaps import into_period
from railcliques.transforms.cliques.reduction import is_contained
from railcliques.transforms.cliques.rule import gap_ms, state_codes_clash
from railcliques.transforms.core.arrays import Array, column, group_offsets, offsets_of
from railcliques.transforms.core.errors import InputError
from railcliques.transforms.core.settings import Settings, Touching

MAX_COMBINATIONS = 1_000
"""Of three or more states that are open at once. Past it, fewer cliques cover the same pairs."""


class _Rows(NamedTuple):
    """The allocations in sweep order. In a period, with copies from the laps before and after."""

    gap_ms: int
    start: Array
    end: Array
    state: Array
    origin: Array  # the input's row
    is_original: Array


class _Counts(NamedTuple):
    cliques: int
    members: Array  # for each resource
    is_complete: Array  # for each resource


class _Output(NamedTuple):
    """Empty on the pass that only counts."""

    members: Array
    size: Array
    newest: Array  # each clique's member that starts last
    end: Array  # the earliest end among its members


def state_cliques(
    allocations: pl.DataFrame, names: pl.Series, touching: Touching, settings: Settings
) -> Listed:
    """`allocations` are coded, merged, folded and in sweep order."""
    period_ms, limit = settings.period_ms, settings.max_members
    laid = allocations.with_columns(origin=pl.int_range(pl.len(), dtype=pl.Int32), is_original=True)
    if period_ms:
        times, copies = pl.col("start_ms", "end_ms"), laid.with_columns(is_original=False)
        before = copies.filter(pl.col("end_ms") >= period_ms).with_columns(times - period_ms)
        laid = pl.concat([before, laid, copies.with_columns(times + period_ms)])
        laid = laid.sort("resource", "start_ms", "end_ms", "origin")
    columns = ("start_ms", "end_ms", "state", "origin", "is_original")
    rows = _Rows(gap_ms(touching), *(column(laid, name) for name in columns))
    offsets = group_offsets(column(laid, "resource"), len(names))

    clique_count, member_counts, is_complete = _walk(offsets, rows, limit, _room(0, 0))
    if member_counts.sum() > limit:
        raise InputError(
            f"The cliques of resources with states have more members than the limit of {limit:,}, "
            f"and must be built. The worst is {names[int(member_counts.argmax())]!r}. "
            "Raise --max-members, or use fewer candidates.",
            settings=["max_members"],
        )
    found = _room(clique_count, member_counts.sum())
    _walk(offsets, rows, limit, found)
    sets = Sets(offsets_of(found.size), found.members)
    cliques = laid.select("resource", "start_ms")[found.newest].with_columns(
        end_ms=found.end, size=found.size.astype(np.int32)
    )
    if period_ms:
        cliques = cliques.with_columns(into_period(period_ms))
    if period_ms or not is_complete.all():  # only then can a set be found twice
        is_new = ~is_contained(sets)
        sets, cliques = sets.where(is_new), cliques.filter(is_new)
    return Listed(sets, cliques, is_complete)


def _room(clique_count: int, member_count: int) -> _Output:
    return _Output(np.empty(member_count, np.int32), *np.empty((3, clique_count), np.int64))


@entry
def _walk(offsets: Array, rows: _Rows, limit: int, output: _Output) -> _Counts:
    """Count the cliques, until their members pass the `limit`; fill `output` if it has room.

    `open_rows`: the earlier rows that have not ended. `choices`: those that conflict with the
    newest, in order of state, where `group_starts` says where each state begins.
    `clique`: the rows of the set being built.
    """
    most = np.diff(offsets).max() + 1
    open_rows, choices = np.empty(most, np.int64), np.empty(most, np.int64)
    clique, group_starts = np.empty(most, np.int64), np.empty(most + 1, np.int64)
    clique_count, written = 0, 0
    member_counts = np.zeros(len(offsets) - 1, np.int64)
    is_complete = np.ones(len(offsets) - 1, np.bool_)
    for resource in range(len(offsets) - 1):
        open_count = 0
        for newest in range(offsets[resource], offsets[resource + 1]):
            open_count = _close_ended(open_rows, open_count, rows, newest)
            if rows.is_original[newest] and written <= limit:
                group_count = _group_choices(
                    open_rows[:open_count], rows, newest, choices, group_starts
                )
                count, is_all = _combination_count(group_starts, group_count)
                is_complete[resource] &= is_all
                for number in range(count):
                    _pick(number, is_all, choices, group_starts, group_count, clique)
                    clique[group_count] = newest
                    size = _grown(clique, group_count + 1, rows, offsets[resource + 1], is_all)
                    if size > 1:
                        if len(output.size):
                            _write(clique[:size], rows, output, clique_count, written)
                        clique_count, written = clique_count + 1, written + size
                        member_counts[resource] += size
            open_rows[open_count] = newest
            open_count += 1
    return _Counts(clique_count, member_counts, is_complete)


@inlined
def _close_ended(open_rows: Array, open_count: int, rows: _Rows, newest: int) -> int:
    kept = 0
    for position in range(open_count):
        if rows.start[newest] < rows.end[open_rows[position]] + rows.gap_ms:
            open_rows[kept] = open_rows[position]
            kept += 1
    return kept


@routine
def _group_choices(
    open_rows: Array, rows: _Rows, newest: int, choices: Array, group_starts: Array
) -> int:
    """Each stateless row is a group of its own, so that it is in every set."""
    count = 0
    for row in open_rows:
        if state_codes_clash(rows.state[row], rows.state[newest]):
            at = count  # insert by state: there are few states, and rows stay in their order
            while at > 0 and rows.state[choices[at - 1]] > rows.state[row]:
                choices[at] = choices[at - 1]
                at -= 1
            choices[at] = row
            count += 1
    group_count = 0
    for at in range(count):
        if at == 0 or state_codes_clash(rows.state[choices[at]], rows.state[choices[at - 1]]):
            group_starts[group_count] = at
            group_count += 1
    group_starts[group_count] = count
    return group_count


@inlined
def _combination_count(group_starts: Array, group_count: int) -> tuple[int, bool]:
    """How many sets to build, and whether those are all. Else each row is in at least one."""
    product, largest = 1.0, 1
    for group in range(group_count):
        size = group_starts[group + 1] - group_starts[group]
        product, largest = product * size, max(largest, size)
    is_all = product <= max(largest, MAX_COMBINATIONS)
    return int(product) if is_all else largest, is_all


@inlined
def _pick(
    number: int, is_all: bool, choices: Array, group_starts: Array, group_count: int, clique: Array
) -> None:
    """One row of each group: by the digits of `number`, or the `number`th of each."""
    rest = number
    for group in range(group_count):
        size = group_starts[group + 1] - group_starts[group]
        clique[group] = choices[group_starts[group] + rest % size]
        if is_all:
            rest //= size


@routine
def _grown(clique: Array, size: int, rows: _Rows, stop: int, is_all: bool) -> int:
    """The set's size once no row could join that is later than its last.

    Where all sets are built, one that a later row could join is that row's to find, and gets 0.
    """
    newest = clique[size - 1]
    earliest_end = rows.end[newest]
    for row in clique[:size]:
        earliest_end = min(earliest_end, rows.end[row])
    for later in range(newest + 1, stop):
        if rows.start[later] >= earliest_end + rows.gap_ms:
            break
        can_join = True
        for row in clique[:size]:
            can_join &= state_codes_clash(rows.state[later], rows.state[row])
            can_join &= rows.origin[later] != rows.origin[row]
        if can_join and is_all:
            return 0
        if can_join:
            clique[size], earliest_end = later, min(earliest_end, rows.end[later])
            size += 1
    return size


@routine
def _write(clique: Array, rows: _Rows, output: _Output, number: int, written: int) -> None:
    output.size[number], output.newest[number] = len(clique), clique[-1]
    output.end[number] = rows.end[clique[0]]
    for count, row in enumerate(clique):
        output.end[number] = min(output.end[number], rows.end[row])
        at = written + count  # insert in order
        while at > written and output.members[at - 1] > rows.origin[row]:
            output.members[at] = output.members[at - 1]
            at -= 1
        output.members[at] = rows.origin[row]
