"""Knots to name: a few trains that cannot all run, whatever the others do.

Where the search has left too few, as when the LP alone showed an overload, HiGHS finds more.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain

import numpy as np
from railcliques.transforms.core.arrays import Array
from railcliques.transforms.solving.highs import Deadline, Program
from railcliques.transforms.solving.problem import NONE, Part, Problem
from railcliques.transforms.solving.sat import OutOfTimeError


def _knot_around(problem: Problem, choice: Array, seed: int, deadline: Deadline) -> Array | None:
    """A knot around a train that does not run. Only trains that run in `choice` join it.

    None if the time runs out, or if the train fits after all; `choice` then takes it in.
    """
    try:
        return _grown(problem, choice, seed, deadline)
    except OutOfTimeError:
        return None


def some_knots(
    problem: Problem, choice: Array, known: list[Array], deadline: Deadline
) -> Iterator[Array]:
    """The `known` ones from the smallest, then new ones, trimmed for as long as time allows."""
    choice, seeds = choice.copy(), np.flatnonzero(choice == NONE)
    if problem.score(choice).missing:  # then the trains that may be dropped are not the trouble
        choice[problem.may_drop], seeds = NONE, seeds[~problem.may_drop[seeds]]
    is_named = np.zeros(problem.train_count, np.bool_)
    new = (
        _knot_around(problem, choice, int(seed), deadline)
        for seed in seeds
        if deadline.left_s and not is_named[seed]
    )
    apart = (knot for knot in sorted(known, key=len) if not is_named[knot].any())
    shortened = (_trimmed_by_lp(problem, deadline, each) for each in new if each is not None)
    for knot in chain(apart, (_trimmed(problem, trains, deadline) for trains in shortened)):
        if not is_named[knot].all():
            is_named[knot] = True
            yield knot


def _grown(problem: Problem, choice: Array, seed: int, deadline: Deadline) -> Array | None:
    """Place a group with the least harm to the others, and add those it harms, until it fails."""
    trains = np.array([seed])
    while True:
        others = choice.copy()
        others[trains] = NONE
        group, load = problem.part(trains), problem.load(others)
        owners, rows = problem.rows.entries(group.columns)
        harm = np.bincount(owners, load[rows], len(group.columns)) > 0
        if (placed := _placed(group, harm, deadline)) is None:
            return trains
        is_taken = problem.load(placed) > 0
        running = np.flatnonzero(others != NONE)
        owners, rows = problem.rows.entries(others[running])
        if not len(harmed := running[owners[is_taken[rows]]]):
            choice[trains] = placed
            return None
        trains = np.union1d(trains, harmed)


def _trimmed_by_lp(problem: Problem, deadline: Deadline, trains: Array) -> Array:
    """Most knots show in the LP already, which tests a train in a fraction of a MIP's time."""
    program, prices = Program(problem.part(trains).problem), np.full(len(trains), np.inf)
    program.minimise(0, prices)
    if len(trains) == 1 or not deadline.left_s or program.relax(deadline) != np.inf:
        return trains
    for train in range(len(trains)):
        prices[train] = 0
        program.minimise(0, prices)
        if program.relax(deadline) != np.inf:
            prices[train] = np.inf
    needed: Array = trains[prices == np.inf]
    return needed


def _trimmed(problem: Problem, trains: Array, deadline: Deadline) -> Array:
    """Leave out each train without which the rest still do not fit."""
    for train in trains if len(trains) > 1 else ():
        rest = problem.part(trains[trains != train])
        try:
            if _placed(rest, np.zeros(len(rest.columns)), deadline) is None:
                trains = rest.trains
        except OutOfTimeError:
            break
    return trains


def _placed(group: Part, cost: Array, deadline: Deadline) -> Array | None:
    """A cheap column for each train of the group; None if there is no such choice."""
    program = Program(replace(group.problem, cost=cost.astype(np.float64)))
    program.minimise(1, np.full(len(group.trains), np.inf))
    found: list[Array] = []
    if deadline.left_s and program.branch(deadline, None, found.append) == np.inf:
        return None
    if not found:
        raise OutOfTimeError
    return group.outward(found[-1])
