"""Trains, their assignments as columns, rows that each allow a few; and a first choice.

Choices are ranked by three things in turn: trains that are missing though they must run, trains
that are dropped, and cost.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from railcliques.transforms.core.arrays import Array, group_offsets, is_among, offsets_of, ranges

NONE = -1
"""In a *choice*, which holds each train's column: the train does not run."""


class Lists(NamedTuple):
    """List `i` is `values[offsets[i]:offsets[i + 1]]`."""

    offsets: Array
    values: Array

    @classmethod
    def of_pairs(cls, owners: Array, values: Array, list_count: int) -> "Lists":
        order = np.argsort(owners, kind="stable")
        return cls(group_offsets(owners[order], list_count), values[order])

    def each(self) -> list[list[int]]:
        values = self.values.tolist()
        return [values[start:end] for start, end in pairwise(self.offsets.tolist())]

    def entries(self, lists: Array) -> tuple[Array, Array]:
        """Some lists' values, and before them, for each, its list's position in `lists`."""
        sizes = self.offsets[lists + 1] - self.offsets[lists]
        owners = np.repeat(np.arange(len(lists)), sizes)
        return owners, self.values[ranges(self.offsets[lists], sizes)]


class Matrix(NamedTuple):
    """A linear program by columns, each of which lies between 0 and its `upper`."""

    cost: Array
    upper: Array
    row_lower: Array
    row_upper: Array
    offsets: Array  # where each column's `rows` and `values` start
    rows: Array
    values: Array
    integer_count: int = 0  # of the first columns


class Score(NamedTuple):
    """Lower is better."""

    missing: int
    dropped: int
    cost: float


@dataclass(frozen=True)
class Problem:
    may_drop: Array  # by train
    is_auxiliary: Array  # by train
    train: Array  # by column, ascending
    cost: Array  # by column
    is_usable: Array  # by column
    rows: Lists  # by column: the rows that hold it
    capacity: Array  # by row: how many of its columns may be chosen
    accepted_drops: int = 0
    """Up to so many, dropping fewer trains is no better, and a score counts them all."""
    matrix: Matrix | None = None
    """In place of `rows`: others that only a MIP understands. It begins with the same columns, and
    one equation for each train."""

    @property
    def row_count(self) -> int:
        return len(self.capacity)

    @property
    def train_count(self) -> int:
        return len(self.may_drop)

    @cached_property
    def train_offsets(self) -> Array:
        return group_offsets(self.train, self.train_count)

    @cached_property
    def cheapest(self) -> Array:
        """Each train's lowest cost; infinite without a usable column."""
        lowest = np.full(self.train_count, np.inf)
        np.minimum.at(lowest, self.train[self.is_usable], self.cost[self.is_usable])
        return lowest

    def choice_of(self, columns: Array) -> Array:
        """Of a train's several columns, the last stays."""
        choice = np.full(self.train_count, NONE)
        choice[self.train[columns]] = columns
        return choice

    def score(self, choice: Array) -> Score:
        is_out = choice == NONE
        return Score(
            int((is_out & ~self.may_drop).sum()),
            max(int((is_out & self.may_drop).sum()), self.accepted_drops),
            float(self.cost[choice[~is_out]].sum()),
        )

    def is_content(self, choice: Array) -> Array:
        """By train: whether it runs at its lowest cost."""
        content: Array = choice != NONE
        content[content] = self.cost[choice[content]] == self.cheapest[content]
        return content

    def room(self, choice: Array) -> Array:
        """By row: how many more columns it can take. Negative where it is overloaded."""
        rows = self.rows.entries(choice[choice != NONE])[1]
        room: Array = self.capacity - np.bincount(rows, minlength=self.row_count)
        return room

    def columns_of(self, trains: Array) -> Array:
        """The usable ones."""
        first = self.train_offsets[trains]
        columns = ranges(first, self.train_offsets[trains + 1] - first)
        usable: Array = columns[self.is_usable[columns]]
        return usable

    def fitting(self, columns: Array, room: Array) -> Array:
        """Those of the `columns` that have `room` in all their rows."""
        owners, rows = self.rows.entries(columns)
        return np.delete(columns, owners[room[rows] < 1])

    def part(self, trains: Array, room: Array | None = None) -> "Part":
        """Some `trains`, in order, with their usable columns: alone, or in the `room` left."""
        columns = self.columns_of(trains)
        if room is None:
            room = self.capacity
        else:
            columns = self.fitting(columns, room)
        train = np.searchsorted(trains, self.train[columns])
        owners, rows = self.rows.entries(columns)
        # A row that holds only one train's columns says nothing new.
        some_train = np.empty(self.row_count, np.int64)
        some_train[rows] = train[owners]
        shared = np.unique(rows[some_train[rows] != train[owners]])
        new_row = np.zeros(self.row_count, np.int32)  # counted from 1, so that 0 is "left out"
        new_row[shared] = np.arange(1, len(shared) + 1)
        is_kept = new_row[rows] > 0
        sizes = np.bincount(owners[is_kept], minlength=len(columns))
        problem = Problem(
            self.may_drop[trains],
            self.is_auxiliary[trains],
            train,
            self.cost[columns],
            self.is_usable[columns],
            Lists(offsets_of(sizes), new_row[rows[is_kept]] - 1),
            room[shared],
        )
        return Part(problem, trains, columns)


class Part(NamedTuple):
    """A smaller problem, with the numbers that its trains and columns have in the whole."""

    problem: Problem
    trains: Array
    columns: Array

    def inward(self, whole_choice: Array) -> Array:
        own = whole_choice[self.trains]
        return np.where(own == NONE, NONE, np.searchsorted(self.columns, own))

    def outward(self, choice: Array) -> Array:
        in_whole: Array = np.append(self.columns, NONE)[choice]
        return in_whole


def first_choice(problem: Problem, start: Array) -> Array:
    """As much of the columns `start` as fits together, and then each train at its cheapest."""
    choice = np.full(problem.train_count, NONE)
    must_run = ~problem.may_drop
    _place(problem, choice, start[problem.is_usable[start]])
    _place_trains(problem, choice, must_run & ~problem.is_auxiliary)
    _place_trains(problem, choice, problem.may_drop)
    # An auxiliary train follows from the real ones, so it chooses last.
    _place_trains(problem, choice, problem.is_auxiliary)
    if (is_missing := must_run & (choice == NONE)).any():
        _make_room(problem, choice, np.flatnonzero(is_missing))
        _place_trains(problem, choice, must_run)
        _place_trains(problem, choice, problem.may_drop)
    return choice


def _place_trains(problem: Problem, choice: Array, is_wanted: Array) -> None:
    _place(problem, choice, problem.columns_of(np.flatnonzero(is_wanted & (choice == NONE))))


def _place(problem: Problem, choice: Array, columns: Array) -> None:
    """In rounds: each train bids with its cheapest column that fits, and each row takes some."""
    room = problem.room(choice)
    columns = columns[np.lexsort((problem.cost[columns], problem.train[columns]))]
    # Ties go by lot, since in the order of names a line's trains would take a round each.
    lot = np.random.default_rng(0).permutation(problem.train_count)
    while len(columns := problem.fitting(columns, room)):
        trains, firsts, options = np.unique(
            problem.train[columns], return_index=True, return_counts=True
        )
        bids = columns[firsts]
        rank = options * problem.train_count + lot[trains]  # the train with fewest options wins
        bidders, rows = problem.rows.entries(bids)
        contested = np.flatnonzero(np.bincount(rows)[rows] > room[rows])
        queue = contested[np.lexsort((rank[bidders[contested]], rows[contested]))]
        ahead = np.arange(len(queue)) - np.searchsorted(rows[queue], rows[queue])
        has_won = ~is_among(len(bids), bidders[queue[ahead >= room[rows[queue]]]])
        choice[trains[has_won]] = bids[has_won]
        np.subtract.at(room, rows[has_won[bidders]], 1)
        columns = columns[choice[problem.train[columns]] == NONE]


def _make_room(problem: Problem, choice: Array, trains: Array) -> None:
    """Take out every train that may be dropped and stands in the way of the `trains`."""
    is_needed = is_among(problem.row_count, problem.rows.entries(problem.columns_of(trains))[1])
    running = np.flatnonzero(problem.may_drop & (choice != NONE))
    owners, rows = problem.rows.entries(choice[running])
    choice[running[owners[is_needed[rows]]]] = NONE
