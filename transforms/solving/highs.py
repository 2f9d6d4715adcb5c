"""A problem in HiGHS, where each train has one more column, for not running."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from threading import Event

import highspy
import numpy as np
from railcliques.transforms.core.arrays import Array
from railcliques.transforms.solving.problem import NONE, Problem

_STATUS = highspy.HighsModelStatus
_INFEASIBLE = (_STATUS.kInfeasible, _STATUS.kUnboundedOrInfeasible)  # every variable is bounded
_STOPPED = (_STATUS.kTimeLimit, _STATUS.kInterrupt)
WHOLE = 1e-6
"""A value this near to a whole number counts as one."""


@dataclass(frozen=True)
class Deadline:
    at: float
    is_called_off: Event = field(default_factory=Event)

    @property
    def left_s(self) -> float:
        return 0.0 if self.is_called_off.is_set() else max(0.0, self.at - time.monotonic())

    def within(self, seconds: float) -> "Deadline":
        return Deadline(min(self.at, time.monotonic() + seconds), self.is_called_off)


class Program:
    """`highs` must begin with the problem's columns, and with one equation for each train."""

    def __init__(self, problem: Problem, highs: highspy.Highs | None = None) -> None:
        self.problem, self.highs = problem, highs or _to_highs(problem)
        self.highs.setOptionValue("mip_rel_gap", 0.0)
        count, first = problem.train_count, self.highs.getNumCol()
        zeros, ones, trains = np.zeros(count), np.ones(count), np.arange(count)
        self.highs.addCols(count, zeros, zeros, ones, count, trains, trains, ones)
        self.drops = first + trains
        self._columns = np.arange(len(problem.cost))

    def minimise(self, cost_weight: float, drop_prices: Array) -> None:
        """A train whose price is infinite must run."""
        is_allowed, count = np.isfinite(drop_prices), len(self.drops)
        costs = cost_weight * self.problem.cost
        self.highs.changeColsCost(len(costs), self._columns, costs)
        self.highs.changeColsCost(count, self.drops, np.where(is_allowed, drop_prices, 0.0))
        self.highs.changeColsBounds(count, self.drops, np.zeros(count), is_allowed.astype(float))

    def limit_drops(self, most: int) -> None:
        self.highs.addRow(0, most, len(self.drops), self.drops, np.ones(len(self.drops)))

    def fix(self, columns: Array) -> None:
        ones = np.ones(len(columns))
        self.highs.changeColsBounds(len(columns), columns, ones, ones)

    def relax(self, deadline: Deadline) -> float | None:
        """The LP's optimum: infinite if it has no solution, and None if the time ran out."""
        status = self._run(deadline)
        if status in _STOPPED:
            return None
        return np.inf if status in _INFEASIBLE else self.highs.getObjectiveValue()

    def values(self) -> Array:
        return np.array(self.highs.getSolution().col_value[: len(self._columns)])

    def choice_of(self, values: Array) -> Array:
        """No row can hold two values above a half, so this has no conflict."""
        columns = np.flatnonzero(values[: len(self._columns)] > 0.5 + 100 * WHOLE)
        choice = np.full(self.problem.train_count, NONE)
        choice[self.problem.train[columns]] = columns
        return choice

    def branch(
        self, deadline: Deadline, start: Array | None, on_choice: Callable[[Array], object]
    ) -> float:
        """Solve the MIP, telling each better choice. Its bound; infinite if it has no solution."""
        highs, count = self.highs, len(self._columns)
        highs.changeColsIntegrality(count, self._columns, np.ones(count, np.uint8))
        if start is not None:
            columns = np.concatenate([self._columns, self.drops])
            taken = np.where(start == NONE, self.drops, start)
            highs.setSolution(len(columns), columns, np.isin(columns, taken).astype(np.float64))

        def tell(event: highspy.highs.HighsCallbackEvent) -> None:
            on_choice(self.choice_of(np.array(event.data_out.mip_solution)))

        highs.cbMipImprovingSolution.subscribe(tell)
        highs.cbMipInterrupt.subscribe(lambda event: event.interrupt(not deadline.left_s))
        status = self._run(deadline)
        highs.clearCallbacks()
        if status in _INFEASIBLE:
            return np.inf
        if highs.getInfo().primal_solution_status == highspy.kSolutionStatusFeasible:
            on_choice(self.choice_of(self.values()))
        if status == _STATUS.kOptimal:  # rounded, since a value may be a hair off a whole number
            return float(np.round(highs.getSolution().col_value) @ highs.getLp().col_cost_)
        bound = highs.getInfo().mip_dual_bound
        return bound if np.isfinite(bound) and highs.getInfo().valid else -np.inf

    def _run(self, deadline: Deadline) -> highspy.HighsModelStatus:
        # An LP's limit counts all runs of the model; a MIP is stopped by its callback as well.
        self.highs.setOptionValue("time_limit", self.highs.getRunTime() + deadline.left_s)
        self.highs.run()
        status = self.highs.getModelStatus()
        if status not in (_STATUS.kOptimal, *_INFEASIBLE, *_STOPPED):
            raise RuntimeError(f"HiGHS stopped: {self.highs.modelStatusToString(status)}")
        return status


def keep_to_one_core() -> None:
    """HiGHS gives each thread a pool of helpers, of the size that its first run asks for."""
    highs = highspy.Highs()
    highs.silent()
    highs.setOptionValue("threads", 1)
    highs.run()


def _to_highs(problem: Problem) -> highspy.Highs:
    trains, columns = problem.train_count, len(problem.cost)
    offsets, rows = problem.rows
    indices = np.insert(rows + trains, offsets[:-1], problem.train)
    highs = highspy.Highs()
    highs.silent()
    highs.setOptionValue("presolve", "off")  # on these rows it takes longer than it saves
    upper = np.ones(trains + problem.row_count)
    lower = np.where(np.arange(len(upper)) < trains, 1, -np.inf)
    nothing = np.zeros(0, np.int32)
    highs.addRows(len(upper), lower, upper, 0, np.zeros(len(upper), np.int32), nothing, np.zeros(0))
    highs.addCols(
        columns,
        problem.cost,
        np.zeros(columns),
        problem.is_usable.astype(np.float64),
        len(indices),
        offsets[:-1] + np.arange(columns),
        indices,
        np.ones(len(indices)),
    )
    return highs
