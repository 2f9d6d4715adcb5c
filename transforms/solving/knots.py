"""Knots: a few trains that cannot all run, whatever the others do.

Every selection drops a train of each knot. So the fewest trains that touch all known knots are a
bound. If the others fit without them, it is reached; if not, they hold a new knot.

The LP hardly sees that a few trains do not fit, since fractions of them do. A SAT solver, which
learns from dead ends, does in milliseconds.
"""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from itertools import chain
from threading import Event, Thread
from typing import NamedTuple

import numpy as np
from pysat.solvers import Solver
from railcliques.transforms.core.arrays import Array
from railcliques.transforms.core.components import leaders
from railcliques.transforms.solving.highs import Deadline, Program, fewest_touching
from railcliques.transforms.solving.problem import NONE, Lists, Part, Problem, first_choice
from railcliques.transforms.solving.standing import Standing

_DEAD_ENDS = 1000
"""The solver meets so many between two looks at the clock, and in a try that is only for polish."""
_WATCH_S = 0.02


class OutOfTimeError(Exception):
    pass


class Fitter:
    """All talk with the SAT solver: can these trains all run, and if not, which few cannot?

    Variable `j + 1` says that column `j` is chosen; those after the columns, that a train runs.
    Auxiliary trains always run. It keeps what it has learnt from one question to the next.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem, self._solver = problem, Solver(name="gluecard4")
        self._first_train = len(problem.cost) + 1
        usable = np.flatnonzero(problem.is_usable)
        owners, rows = problem.rows.entries(usable)
        members = Lists.of_pairs(rows, usable[owners] + 1, problem.row_count)
        for variables, capacity in zip(members.each(), problem.capacity.tolist(), strict=True):
            self._solver.add_atmost(variables, capacity)
        columns = Lists.of_pairs(problem.train[usable], usable + 1, problem.train_count)
        for train, variables in enumerate(columns.each()):
            self._solver.add_clause([*variables, -(self._first_train + train)])
        for train in np.flatnonzero(problem.is_auxiliary).tolist():
            self._solver.add_clause([self._first_train + train])
        self._model: list[int] = []

    @contextmanager
    def interrupted_at(self, deadline: Deadline) -> Iterator[None]:
        """A budget of dead ends is no bound on time. The solver stops when it next restarts."""
        is_done = Event()

        def watch() -> None:
            while not is_done.wait(_WATCH_S):
                if not deadline.left_s:
                    self._solver.interrupt()

        watcher = Thread(target=watch, name="solver")
        watcher.start()
        try:
            yield
        finally:
            is_done.set()
            watcher.join()
            self._solver.clear_interrupt()

    def knot_among(self, trains: Array, deadline: Deadline) -> Array | None:
        """Some of the real `trains` that cannot all run, as few as it can show; None if all fit."""
        wanted = (trains + self._first_train).tolist()
        while (fits := self._ask(wanted)) is None:
            if not deadline.left_s:
                raise OutOfTimeError
        if fits:
            return None
        knot, needed = self._culprits(), set[int]()
        while deadline.left_s and (untried := [each for each in knot if each not in needed]):
            if self._ask([each for each in knot if each != untried[0]]) is False:
                knot = self._culprits()
            else:
                needed.add(untried[0])
        return np.sort(np.array(knot, np.int64)) - self._first_train

    def choice_near(self, trains: Array, old: Array, deadline: Deadline) -> Array:
        """For `trains` that were just found to fit. As many as it can keep their `old` columns."""
        wanted, columns = (trains + self._first_train).tolist(), old[trains]
        kept = dict.fromkeys((columns[columns != NONE] + 1).tolist())
        while deadline.left_s and self._ask([*wanted, *kept]) is False:
            for variable in self._culprits():
                kept.pop(variable, None)
        is_true = np.zeros(self._first_train + self._problem.train_count, np.bool_)
        is_true[[variable for variable in self._model if variable > 0]] = True
        chosen = np.flatnonzero(is_true[1 : self._first_train] & self._problem.is_usable)
        chosen = chosen[np.argsort(-self._problem.cost[chosen], kind="stable")]
        choice = np.full(self._problem.train_count, NONE)
        choice[self._problem.train[chosen]] = chosen  # of a train's several, the cheapest stays
        return choice

    def _ask(self, assumed: list[int]) -> bool | None:
        """None if it does not know yet. Other threads run meanwhile."""
        self._solver.conf_budget(_DEAD_ENDS)
        answer: bool | None = self._solver.solve_limited(assumed, expect_interrupt=True)
        if answer:
            self._model = self._solver.get_model() or []
        return answer

    def _culprits(self) -> list[int]:
        """Of the assumptions that were just refuted."""
        return self._solver.get_core() or []


class Untangler:
    """Seeks the fewest drops. It goes on where it was stopped, so that it can share its time."""

    def __init__(self, standing: Standing) -> None:
        self._standing, problem = standing, standing.problem
        self._fitter = Fitter(problem)
        self._can_run = np.isfinite(problem.cheapest) & ~problem.is_auxiliary
        self._is_left_out = np.zeros(problem.train_count, np.bool_)
        self._knot_counts = np.zeros(problem.train_count, np.int64)  # by train

    def work(self, deadline: Deadline) -> None:
        standing = self._standing
        with suppress(OutOfTimeError), self._fitter.interrupted_at(deadline):
            while deadline.left_s and standing.has_drops_to_settle:
                trains = np.flatnonzero(self._can_run & ~self._is_left_out)
                if (knot := self._fitter.knot_among(trains, deadline)) is not None:
                    self._take(knot)
                else:
                    self._offer(trains, deadline)
                    self._leave_out_fewest(deadline)

    def _take(self, knot: Array) -> None:
        """Leaving out the train in most knots soon shows the next, and ends in few drops."""
        self._standing.note_knot(knot)
        if len(yielding := knot[self._standing.problem.may_drop[knot]]):
            self._knot_counts[yielding] += 1
            self._is_left_out[yielding[self._knot_counts[yielding].argmax()]] = True

    def _offer(self, trains: Array, deadline: Deadline) -> None:
        standing = self._standing
        drops = standing.stuck_count + int(self._is_left_out.sum())
        if standing.score.missing or drops < standing.score.dropped:
            choice = self._fitter.choice_near(trains, standing.choice, deadline)
            standing.offer(first_choice(standing.problem, choice[choice >= 0]))

    def _leave_out_fewest(self, deadline: Deadline) -> None:
        standing = self._standing
        if not standing.has_drops_to_settle:
            return
        trains, bound = fewest_touching(standing.yielding_knots(), deadline)
        standing.note_drop_bound(standing.stuck_count + bound)
        if trains is not None:
            self._is_left_out[:] = False
            self._is_left_out[trains] = True


def some_knots(
    problem: Problem, choice: Array, known: list[Array], deadline: Deadline
) -> Iterator[Array]:
    """The `known` ones from the smallest, then new ones, trimmed for as long as time allows.

    The search leaves too few when the LP alone showed an overload, and then HiGHS finds more.
    """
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


def _knot_around(problem: Problem, choice: Array, seed: int, deadline: Deadline) -> Array | None:
    """A knot around a train that does not run. Only trains that run in `choice` join it.

    It places a group with the least harm to the others, and adds those it harms, until that fails.
    None if the time runs out, or if the train fits after all; `choice` then takes it in.
    """
    trains = np.array([seed])
    while True:
        others = choice.copy()
        others[trains] = NONE
        group, room = problem.part(trains), problem.room(others)
        owners, rows = problem.rows.entries(group.columns)
        harm = np.bincount(owners, room[rows] < 1, len(group.columns)) > 0
        try:
            if (placed := _placed(group, harm, deadline)) is None:
                return trains
        except OutOfTimeError:
            return None
        is_overloaded = problem.room(np.concatenate([others, placed])) < 0
        running = np.flatnonzero(others != NONE)
        owners, rows = problem.rows.entries(others[running])
        if not len(harmed := running[owners[is_overloaded[rows]]]):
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


class Gap(NamedTuple):
    dropped: Array
    """Trains."""
    bound: int


def gaps_of(standing: Standing, deadline: Deadline) -> list[Gap]:
    """Where the selection drops more trains than are proved to be needed.

    Knots that share trains form a tangle, and each tangle's bound holds by itself.
    """
    choice, score = standing.best
    if score.missing or standing.drops_few_enough(score):
        return []
    is_open = (choice == NONE) & np.isfinite(standing.problem.cheapest)
    whole = Gap(np.flatnonzero(is_open), standing.drop_bound - standing.stuck_count)
    knots, gaps = standing.yielding_knots(), []
    tangle_of = leaders(len(choice), [(knot[0], train) for knot in knots for train in knot])
    for tangle in sorted({tangle_of[knot[0]] for knot in knots}):
        own = [knot for knot in knots if tangle_of[knot[0]] == tangle]
        bound = max(1, int(np.ceil(fewest_touching(own, deadline)[1] - 1e-4)))
        gaps.append(Gap(np.flatnonzero(is_open & (tangle_of == tangle)), bound))
        is_open[tangle_of == tangle] = False
    if sum(gap.bound for gap in gaps) < whole.bound:  # the MIP knows better, but only of the whole
        return [whole]
    return [gap for gap in (*gaps, Gap(np.flatnonzero(is_open), 0)) if len(gap.dropped) > gap.bound]
