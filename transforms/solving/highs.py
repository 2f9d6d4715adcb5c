"""All talk with HiGHS: loading a matrix, writing it to a file, and solving it."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from threading import Event

import highspy
import numpy as np
from railcliques.transforms.core.arrays import Array
from railcliques.transforms.solving.problem import NONE, Lists, Matrix, Problem
from railcliques.transforms.solving.scaling import SAME_COST

_STATUS, _ERROR = highspy.HighsModelStatus, highspy.HighsStatus.kError
_INFEASIBLE = (_STATUS.kInfeasible, _STATUS.kUnboundedOrInfeasible)  # every variable is bounded
_STOPPED = (_STATUS.kTimeLimit, _STATUS.kInterrupt)
_SOLVED = (_STATUS.kOptimal, _STATUS.kModelEmpty)
"""With any other status, HiGHS has failed, and nothing that it says counts."""
WHOLE = 1e-6
"""A value this near to a whole number counts as one."""


def load(matrix: Matrix) -> highspy.Highs:
    count, highs = len(matrix.cost), highspy.Highs()
    highs.silent()
    highs.setOptionValue("mip_rel_gap", 0.0)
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

    def halved(self) -> "Deadline":
        return self.within(self.left_s / 2)


class Program:
    """A problem in which each train has one more column, for not running."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.highs = problem, load(problem.matrix or _matrix_of(problem))
        if not problem.matrix:  # on these rows, presolve takes longer than it saves
            self.highs.setOptionValue("presolve", "off")
        self.highs.setOptionValue("mip_abs_gap", SAME_COST / 2)
        self.failure: str | None = None
        """Why a run ended before its time without an answer."""
        count, first = problem.train_count, self.highs.getNumCol()
        zeros, ones, trains = np.zeros(count), np.ones(count), np.arange(count)
        self.highs.addCols(count, zeros, zeros, ones, count, trains, trains, ones)
        self.drops = first + trains
        self._columns = np.arange(len(problem.cost))
        barred = np.flatnonzero(~problem.is_usable)
        self.highs.changeColsBounds(len(barred), barred, *np.zeros((2, len(barred))))

    def minimise(self, cost_weight: float, drop_prices: Array) -> None:
        """A train whose price is infinite must run."""
        is_allowed, count = np.isfinite(drop_prices), len(self.drops)
        costs = cost_weight * self.problem.cost
        self.highs.changeColsCost(len(costs), self._columns, costs)
        self.highs.changeColsCost(count, self.drops, np.where(is_allowed, drop_prices, 0.0))
        self.highs.changeColsBounds(count, self.drops, np.zeros(count), is_allowed.astype(float))

    def minimise_cost(self, most_drops: int) -> None:
        self.minimise(1, np.where(self.problem.may_drop & (most_drops > 0), 0, np.inf))
        self.highs.addRow(0, most_drops, len(self.drops), self.drops, np.ones(len(self.drops)))

    def require_drops(self, knots: Sequence[Array]) -> None:
        """One of each knot's trains. This is implied, but the LP does not see it."""
        for knot in knots:
            self.highs.addRow(1, np.inf, len(knot), self.drops[knot], np.ones(len(knot)))

    def fix(self, columns: Array) -> None:
        ones = np.ones(len(columns))
        self.highs.changeColsBounds(len(columns), columns, ones, ones)

    def relax(self, deadline: Deadline) -> float | None:
        """The LP's optimum: infinite if it has no solution, and None without an answer."""
        status = self._run(deadline)
        if status in _SOLVED:
            return self.highs.getObjectiveValue()
        return np.inf if status in _INFEASIBLE else None

    def values(self) -> Array:
        return np.array(self.highs.getSolution().col_value[: len(self._columns)])

    def pressure(self) -> Array:
        """By train: what the LP would save without it."""
        return np.array(self.highs.getSolution().row_dual[: self.problem.train_count])

    def choice_of(self, values: Array) -> Array:
        """Rounded. From fractions, that may overload a row whose capacity is above 1."""
        is_chosen = values[: len(self._columns)] > 0.5 + 100 * WHOLE
        return self.problem.choice_of(np.flatnonzero(is_chosen))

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
        if status in _SOLVED and self._is_blurred():
            highs.setOptionValue("mip_feasibility_tolerance", WHOLE / 1000)
            status = self._run(deadline)
        highs.clearCallbacks()
        if status in _INFEASIBLE:
            return np.inf
        if self.failure:
            return -np.inf
        if highs.getInfo().primal_solution_status == highspy.kSolutionStatusFeasible:
            on_choice(self.choice_of(self.values()))
        if status in _SOLVED and self._is_blurred():
            self.failure = "HiGHS's optimum is not quite whole"
            return highs.getObjectiveValue() - SAME_COST
        return self._rounded_cost() if status in _SOLVED else _dual_bound(highs)

    def _rounded_cost(self) -> float:
        return float(np.round(self.highs.getSolution().col_value) @ self.highs.getLp().col_cost_)

    def _is_blurred(self) -> bool:
        """A value a hair off a whole number, times a large cost, can hide a better solution."""
        return self._rounded_cost() - self.highs.getObjectiveValue() > SAME_COST / 2

    def _run(self, deadline: Deadline) -> highspy.HighsModelStatus:
        """After a failure it tries once more: afresh, and with presolve the other way."""
        known = (*_SOLVED, *_INFEASIBLE, *_STOPPED)
        if (status := _run_once(self.highs, deadline)) not in known:
            has_presolve = self.highs.getOptions().presolve != "off"
            self.highs.clearSolver()
            self.highs.setOptionValue("presolve", "off" if has_presolve else "on")
            status = _run_once(self.highs, deadline)
        name = self.highs.modelStatusToString(status)
        self.failure = None if status in known else f"HiGHS stopped with the status {name!r}"
        return status


def fewest_touching(groups: Sequence[Array], deadline: Deadline) -> tuple[Array | None, float]:
    """As few trains as it finds of which each group has one; and a bound on their number."""
    if not groups:
        return np.zeros(0, np.int64), 0
    trains, columns = np.unique(np.concatenate(groups), return_inverse=True)
    rows = np.repeat(np.arange(len(groups)), [*map(len, groups)])
    ones, entries = np.ones(len(trains)), Lists.of_pairs(columns, rows, len(trains))
    sides = np.ones(len(groups)), np.full(len(groups), np.inf)
    highs = load(Matrix(ones, ones, *sides, *entries, np.ones(len(rows)), len(trains)))
    status = _run_once(highs, deadline)
    if status in _SOLVED:
        chosen = trains[np.array(highs.getSolution().col_value) > 0.5]
        return chosen, len(chosen)
    return None, max(0, _dual_bound(highs)) if status in _STOPPED else 0


def _run_once(highs: highspy.Highs, deadline: Deadline) -> highspy.HighsModelStatus:
    # An LP's limit counts all runs of the model; a MIP is stopped by its callback as well.
    highs.setOptionValue("time_limit", highs.getRunTime() + deadline.left_s)
    highs.run()
    return highs.getModelStatus()


def _dual_bound(highs: highspy.Highs) -> float:
    bound: float = highs.getInfo().mip_dual_bound
    return bound if np.isfinite(bound) and highs.getInfo().valid else -np.inf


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
    upper = np.concatenate([np.ones(problem.train_count), problem.capacity])
    lower = np.where(np.arange(len(upper)) < problem.train_count, 1, -np.inf)
    entries = (offsets + np.arange(len(offsets)), rows, np.ones(len(rows)))
    return Matrix(problem.cost, problem.is_usable.astype(np.float64), lower, upper, *entries)
