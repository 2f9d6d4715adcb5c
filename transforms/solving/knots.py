"""Knots: a few trains whose candidates do not all fit, even without the other trains.

Every selection drops a train of each knot. So the fewest trains that touch all known knots are a
bound. If the others fit without them, it is reached; if not, they hold a new knot.

The LP hardly sees that a few trains do not fit, since fractions of them do. A SAT solver, which
learns from dead ends, does in milliseconds.
"""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from threading import Event, Thread
from typing import NamedTuple

import numpy as np
from pysat.solvers import Solver
from railcliques.transforms.core.arrays import Array, is_among
from railcliques.transforms.core.components import leaders
from railcliques.transforms.solving.highs import WHOLE, Deadline, Program, fewest_touching
from railcliques.transforms.solving.problem import NONE, Lists, Problem, first_choice
from railcliques.transforms.solving.standing import Standing

_DEAD_ENDS = 1000
"""The solver meets so many between two looks at the clock, and in a try that is only for polish."""
_WATCH_S, _BEFORE_THE_LP_S = 0.02, 0.3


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

    def knot_among(
        self, trains: Array, deadline: Deadline, patience: Deadline | None = None
    ) -> Array | None:
        """Some of the real `trains` that cannot all run, as few as it can show; None if all fit."""
        wanted = (trains + self._first_train).tolist()
        while (fits := self._ask(wanted)) is None:
            if not (patience or deadline).left_s:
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
        dearest_first = np.argsort(-self._problem.cost[chosen], kind="stable")
        return self._problem.choice_of(chosen[dearest_first])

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


def some_knots(standing: Standing, most: int, deadline: Deadline) -> list[Array]:
    """That share no train: the known ones from the smallest, then new ones while time allows."""
    problem, missing = standing.problem, standing.score.missing
    # While trains are missing, those that may be dropped are not the trouble.
    is_left = ~problem.is_auxiliary & ~(problem.may_drop & (missing > 0))
    known = sorted(filter(len, standing.knots), key=len)
    knots = list[Array]()
    while len(knots) < min(most, missing or (standing.choice == NONE).sum()):
        knot = next((knot for knot in known if is_left[knot].all()), None)
        if knot is None and deadline.left_s:
            knot = _new_knot(problem, np.flatnonzero(is_left), deadline)
        if knot is None or not len(knot):
            break
        knots.append(knot)
        is_left[knot] = False
    return knots


def _new_knot(problem: Problem, trains: Array, deadline: Deadline) -> Array | None:
    """That 15 trains do not fit on 14 tracks, the SAT solver cannot see, but the LP can."""
    fitter = Fitter(problem)
    with suppress(OutOfTimeError), fitter.interrupted_at(deadline):
        with suppress(OutOfTimeError):
            return fitter.knot_among(trains, deadline, patience=deadline.within(_BEFORE_THE_LP_S))
        knot = _overloaded(problem, trains, deadline)
        return fitter.knot_among(trains, deadline) if knot is None else knot
    return None


def _overloaded(problem: Problem, trains: Array, deadline: Deadline) -> Array | None:
    """Few of the `trains` of which not even fractions all fit; None if those of all do."""
    program = Program(problem)

    def culprits(among: Array) -> Array | None:
        is_wanted = is_among(problem.train_count, among)
        program.minimise(0, np.where(problem.is_auxiliary, np.inf, is_wanted))
        is_overloaded = WHOLE < (program.relax(deadline) or 0) < np.inf
        return among[program.pressure()[among] > WHOLE**2] if is_overloaded else None

    if (knot := culprits(trains)) is not None:
        for train in knot:
            if train in knot and (fewer := culprits(knot[knot != train])) is not None:
                knot = fewer
    return knot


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
