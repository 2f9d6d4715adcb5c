"""All talk with the SAT solver: can these trains all run, and if not, which few cannot?

The LP hardly sees that a few trains do not fit, since fractions of them do. Learning from dead ends
does, in milliseconds.
"""

from itertools import pairwise

import numpy as np
from pysat.solvers import Solver
from railcliques.transforms.core.arrays import Array
from railcliques.transforms.solving.highs import Deadline
from railcliques.transforms.solving.problem import NONE, Lists, Problem

_DEAD_ENDS = 1000
"""The solver meets so many between two looks at the clock, and in a try that is only for polish."""


class OutOfTimeError(Exception):
    pass


class Fitter:
    """Variable `j + 1` says that column `j` is chosen; those after the columns, that a train runs.

    Auxiliary trains always run. It keeps what it has learnt from one question to the next.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem, self._solver = problem, Solver(name="gluecard4")
        self._first_train = len(problem.cost) + 1
        usable = np.flatnonzero(problem.is_usable)
        owners, rows = problem.rows.entries(usable)
        members = Lists.of_pairs(rows, usable[owners] + 1, problem.row_count)
        for variables in _each(members):
            self._solver.add_atmost(variables, 1)
        columns = Lists.of_pairs(problem.train[usable], usable + 1, problem.train_count)
        for train, variables in enumerate(_each(columns)):
            self._solver.add_clause([*variables, -(self._first_train + train)])
        for train in np.flatnonzero(problem.is_auxiliary).tolist():
            self._solver.add_clause([self._first_train + train])
        self._model: list[int] = []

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


def _each(lists: Lists) -> list[list[int]]:
    values = lists.values.tolist()
    return [values[start:end] for start, end in pairwise(lists.offsets.tolist())]
