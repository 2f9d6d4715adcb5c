"""All talk with HiGHS: loading a matrix, writing it to a file, and solving it."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from threading import Event
from typing import NamedTuple

import highspy
import numpy as np
from railcliques.transforms.core.arrays import Array
from railcliques.transforms.solving.problem import NONE, Problem

_STATUS, _ERROR = highspy.HighsModelStatus, highspy.HighsStatus.kError
_INFEASIBLE = (_STATUS.kInfeasible, _STATUS.kUnboundedOrInfeasible)  # every variable is bounded
_STOPPED = (_STATUS.kTimeLimit, _STATUS.kInterrupt)
WHOLE = 1e-6
"""A value this near to a whole number counts as one."""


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


def load(matrix: Matrix) -> highspy.Highs:
    count, highs = len(matrix.cost), highspy.Highs()
    highs.silent()
    sizes = (count, len(matrix.row_lower), len(matrix.rows))
    kind = (int(highspy.MatrixFormat.kColwise), int(highspy.ObjSense.kMinimize), 0.0)
    bounds = (np.zeros(count), matrix.upper, matrix.row_lower, matrix.row_upper)
    entries = (matrix.offsets.astype(np.int32), matrix.rows.astype(np.int32), matrix.values)
    is_integer = (np.arange(count) < matrix.integer_count).astype(np.int32)
    if highs.passModel(*sizes, *kind, matrix.cost, *bounds, *entries, is_integer) == _ERROR:
        raise RuntimeError("HiGHS refused the model")
    return highs


def write_model(matrix: Matrix, column_names: list[str], row_names: list[str], path: Path) -> bool:
    """As MPS or LP, by the path's suffix. Returns whether the file is whole."""
    highs = load(matrix)
    named = highs.getLp()
    named.model_name_, named.col_names_, named.row_names_ = "railcliques", column_names, row_names
    highs.passModel(named)
    status = highs.writeModel(str(path))
    # HiGHS does not notice a full disk, so look for the format's last word.
    with path.open("rb") as written:
        written.seek(max(0, written.seek(0, 2) - 16))
        return status != _ERROR and written.read().strip().lower().endswith((b"endata", b"end"))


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
    """A problem in which each train has one more column, for not running.

    A `matrix` of its own must begin with the problem's columns, and one equation for each train.
    """

    def __init__(self, problem: Problem, matrix: Matrix | None = None) -> None:
        self.problem, self.highs = problem, load(matrix or _matrix_of(problem))
        if matrix is None:  # on these rows, presolve takes longer than it saves
            self.highs.setOptionValue("presolve", "off")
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


def _matrix_of(problem: Problem) -> Matrix:
    """One equation for each train, then the problem's rows."""
    offsets, rows = problem.rows
    rows = np.insert(rows + problem.train_count, offsets[:-1], problem.train)
    upper = np.ones(problem.train_count + problem.row_count)
    lower = np.where(np.arange(len(upper)) < problem.train_count, 1, -np.inf)
    entries = (offsets + np.arange(len(offsets)), rows, np.ones(len(rows)))
    return Matrix(problem.cost, problem.is_usable.astype(np.float64), lower, upper, *entries)
