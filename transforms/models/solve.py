"""Choose one assignment for each train with HiGHS."""

from dataclasses import dataclass
from typing import Literal

import highspy
import numpy as np
import polars as pl

from railcliques.transforms.arrays import Array
from railcliques.transforms.audit.conflicts import check, conflicts
from railcliques.transforms.models.formulations import build_model
from railcliques.transforms.models.model import Model
from railcliques.transforms.stages.job import require
from railcliques.transforms.tables import Tables

Status = Literal["optimal", "time limit", "infeasible"]
_STATUSES: dict[highspy.HighsModelStatus, Status] = {
    highspy.HighsModelStatus.kOptimal: "optimal",
    highspy.HighsModelStatus.kTimeLimit: "time limit",
    highspy.HighsModelStatus.kInfeasible: "infeasible",
    highspy.HighsModelStatus.kUnboundedOrInfeasible: "infeasible",  # every variable is bounded
}


@dataclass(frozen=True)
class Solution:
    status: Status
    chosen: pl.DataFrame | None = None
    """Rows of `assignments`, without auxiliaries; None if nothing feasible was found."""
    bound: float | None = None


def solve(tables: Tables, formulation: str, time_limit_s: float, *, may_drop: bool) -> Solution:
    """The cheapest selection. With `may_drop`, the cheapest of those that drop fewest trains."""
    model, assignments = build_model(tables, formulation), tables.assignments
    if may_drop:
        _keep_stands_whole(model, tables)
        trains = assignments.unique("train", maintain_order=True)
        is_free = ~(trains["is_pinned"] | trains["is_auxiliary"]).to_numpy()
        status, values, bound = _solve_with_drops(model, model.train_rows[is_free], time_limit_s)
    else:
        status, values, bound = _run(model.to_highs(), time_limit_s)
    if values is None:
        return Solution(status)
    chosen = assignments.filter(values[: len(assignments)] > 0.5, ~pl.col("is_auxiliary"))
    found = check(tables.without_auxiliaries(), chosen)
    require(
        not any(map(len, (found.conflicts, found.broken_links, found.unusable))),
        "the solver's selection has no conflict and breaks no link",
    )
    return Solution(status, chosen, bound)


def _keep_stands_whole(model: Model, tables: Tables) -> None:
    """Without choices, a stand's trains take turns, and a dropped one would leave a gap."""
    real = tables.without_auxiliaries()
    if "linked_holds" not in tables or not real.assignments["is_planned"].all():
        return
    ids = real.assignments.select("train", "assignment_id")
    pairs = (
        conflicts(real, real.assignments, in_turns=False).select("train", "other_train").unique()
    )
    rows = model.add_rows("stand", np.arange(len(pairs)), upper=1)
    for side in pairs.sort(pl.all()):
        model.add_entries(rows, side.replace_strict(*ids, return_dtype=pl.Int64).to_numpy())


_Result = tuple[Status, Array | None, float | None]


def _solve_with_drops(model: Model, droppable_rows: Array, time_limit_s: float) -> _Result:
    """Two solves in turn, since a large cost for a drop would blur small costs."""
    drops = model.add_columns("drop", droppable_rows)
    model.add_entries(droppable_rows, drops)
    highs = model.to_highs()
    columns, costs = np.arange(highs.getNumCol()), np.array(highs.getLp().col_cost_)
    highs.changeColsCost(len(columns), columns, np.isin(columns, drops).astype(np.float64))
    status, fewest, _ = _run(highs, time_limit_s / 2)
    if fewest is None:
        return status, None, None

    highs.addRow(0, round(fewest[drops].sum()), len(drops), drops, np.ones(len(drops)))
    highs.changeColsCost(len(columns), columns, costs)
    highs.setSolution(len(columns), columns, fewest)
    second, cheapest, bound = _run(highs, max(time_limit_s - highs.getRunTime(), time_limit_s / 2))
    return (
        (second if status == "optimal" else status),
        (fewest if cheapest is None else cheapest),
        bound,
    )


def _run(highs: highspy.Highs, time_limit_s: float) -> _Result:
    highs.setOptionValue("time_limit", float(time_limit_s))
    highs.setOptionValue("mip_rel_gap", 0.0)
    highs.HandleKeyboardInterrupt = True
    highs.solve()
    if (status := _STATUSES.get(highs.getModelStatus())) is None:
        raise RuntimeError(f"HiGHS stopped: {highs.modelStatusToString(highs.getModelStatus())}")
    info = highs.getInfo()
    if info.primal_solution_status != highspy.SolutionStatus.kSolutionStatusFeasible:
        return status, None, None
    bound = info.mip_dual_bound if np.isfinite(info.mip_dual_bound) else None
    return status, np.array(highs.getSolution().col_value), bound
