"""A first selection, in a moment."""

import numpy as np
from railcliques.transforms.core.arrays import Array
from railcliques.transforms.solving.problem import NONE, Problem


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
    """In rounds: each train bids with its cheapest column that fits, and in each row one wins."""
    load = problem.load(choice)
    columns = columns[np.lexsort((problem.cost[columns], problem.train[columns]))]
    # Ties go by lot, since in the order of names a line's trains would take a round each.
    lot = np.random.default_rng(0).permutation(problem.train_count)
    while len(columns := problem.fitting(columns, load)):
        trains, firsts, options = np.unique(
            problem.train[columns], return_index=True, return_counts=True
        )
        bids = columns[firsts]
        rank = options * problem.train_count + lot[trains]  # the train with fewest options wins
        bidders, rows = problem.rows.entries(bids)
        best_rank = np.full(problem.row_count, rank.max())
        np.minimum.at(best_rank, rows, rank[bidders])
        has_won = np.ones(len(bids), np.bool_)
        has_won[bidders[rank[bidders] > best_rank[rows]]] = False
        choice[trains[has_won]] = bids[has_won]
        load[rows[has_won[bidders]]] = 1
        columns = columns[choice[problem.train[columns]] == NONE]


def _make_room(problem: Problem, choice: Array, trains: Array) -> None:
    """Take out every train that may be dropped and stands in the way of the `trains`."""
    is_needed = np.zeros(problem.row_count, np.bool_)
    is_needed[problem.rows.entries(problem.columns_of(trains))[1]] = True
    running = np.flatnonzero(problem.may_drop & (choice != NONE))
    owners, rows = problem.rows.entries(choice[running])
    choice[running[owners[is_needed[rows]]]] = NONE
