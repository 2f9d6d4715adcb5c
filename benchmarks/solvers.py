"""What the rows give each solver, and what `solve` reaches in two minutes."""

import json
import subprocess
import sys
from functools import partial
from pathlib import Path
from typing import Any

import highspy
from railcliques.transforms.solving.formulations import build_model
from railcliques.transforms.solving.highs import load
from railcliques.transforms.solving.model import ROWS

from benchmarks.measuring import print_table, require_equal, run_process, timed
from railcliques import open_run

_LIMIT_S = 120
_OPTIONS = {"gb-saturday": ["--shifts=-2m:5m:30s"]}
_SOLVES = (
    "sbb02-delayed",
    "sbb02-fine",
    "sbb04-routes --allow-drops",
    "sbb04-routes --accept-drops 6",
    "gb-saturday --allow-drops",
    "gb-saturday --accept-drops 33",
)
# Each solver has a process of its own, since OR-Tools brings another copy of HiGHS.
_HIGHS = """
import highspy, sys, time
highs = highspy.Highs()
highs.silent()
highs.readModel(sys.argv[1])
for option in dict(time_limit=float(sys.argv[2]), mip_rel_gap=0.0, presolve=sys.argv[3]).items():
    highs.setOptionValue(*option)
began = time.perf_counter()
highs.run()
is_optimal = highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
print(int(is_optimal), highs.getObjectiveValue(), time.perf_counter() - began)
"""
_CP_SAT = """
import polars as pl, sys
from ortools.sat.python import cp_model
assignments, rows = map(pl.read_parquet, sys.argv[1:3])
model, solver = cp_model.CpModel(), cp_model.CpSolver()
x = [model.new_bool_var("") for _ in assignments["cost"]]
for ids in assignments.group_by("train", maintain_order=True).agg("assignment_id")["assignment_id"]:
    model.add_exactly_one(x[i] for i in ids)
for ids in rows.group_by("row", maintain_order=True).agg("assignment_id")["assignment_id"]:
    model.add_at_most_one(x[i] for i in ids)
model.minimize(cp_model.LinearExpr.weighted_sum(x, assignments["cost"].to_list()))
solver.parameters.max_time_in_seconds = float(sys.argv[3])
solver.parameters.cp_model_presolve = sys.argv[4] != "off"
print(int(solver.solve(model) == cp_model.OPTIMAL), solver.objective_value, solver.wall_time)
"""


def formulations(data: Path, scratch: Path) -> None:
    """Down a column only the rows change, and along a line only the method."""
    out = _published("sbb02-fine", data, scratch)
    run, optimum = open_run(out), _solved(out)["cost"]
    files = [scratch / name for name in ("model.mps", "assignments.parquet", "rows.parquet")]
    run.assignments.write_parquet(files[1])
    table = []
    for formulation in ("pairwise", "cliques", "lifted"):
        _railcliques("export", out, files[0], "--formulation", formulation)
        (rows := ROWS[formulation](run)).write_parquet(files[2])
        times = [
            _seconds(optimum, script, *inputs, _LIMIT_S, presolve)
            for script, inputs in ((_HIGHS, files[:1]), (_CP_SAT, files[1:]))
            for presolve in ("choose", "off")
        ]
        own_s, own = timed(partial(_solved, out, "--formulation", formulation))
        times.append(_checked(own["status"] == "optimal", own["cost"], optimum, own_s))
        bound = _lp_bound(load(build_model(run, formulation).matrix(is_integer=False)))
        table.append([formulation, rows["row"].n_unique(), len(rows), bound, *times])
    solvers = [f"{name}{how}" for name in ("HiGHS", "CP-SAT") for how in ("", ", no presolve")]
    header = ["rows", "count", "members", "LP bound", *solvers, "solve, whole process"]
    print_table(f"sbb02-fine, optimum {optimum}: seconds to prove it", header, table)


def solving(data: Path, scratch: Path) -> None:
    table = []
    for case, *options in map(str.split, _SOLVES):
        out = _published(case, data, scratch)
        seconds, found = timed(partial(_solved, out, *options), 1 if options else 5)
        reached = [len(found["dropped"]), *(found[k] for k in ("drop_bound", "cost", "bound"))]
        table.append([case, " ".join(options), found["status"], *reached, seconds])
    header = ["case", "options", "status", "dropped", "bound", "cost", "bound", "s"]
    print_table("Whole solve processes", header, table)


def _published(case: str, data: Path, scratch: Path) -> Path:
    options = ["--touching", "allow", "--no-prefect", *_OPTIONS.get(case, [])]
    run_process([data / f"tables/{case}.parquet", *options], scratch / "out")
    return scratch / "out"


def _python(*arguments: object) -> str:
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout


def _railcliques(*arguments: object) -> Any:
    return json.loads(_python("-m", "railcliques", *arguments, "--json"))


def _solved(out: Path, *options: str) -> Any:
    selection = out.with_name("selection.csv")
    return _railcliques("solve", out, "--selection", selection, "--time-limit", "60s", *options)


def _seconds(optimum: float, script: str, *arguments: object) -> float | str:
    is_optimal, cost, seconds = map(float, _python("-c", script, *arguments).split())
    return _checked(bool(is_optimal), cost, optimum, seconds)


def _checked(is_optimal: bool, cost: float, optimum: float, seconds: float) -> float | str:
    if not is_optimal:
        return f"over {_LIMIT_S}"
    require_equal(round(cost, 3), round(optimum, 3), "The optima")
    return seconds


def _lp_bound(highs: highspy.Highs) -> str:
    highs.setOptionValue("presolve", "off")
    highs.run()
    return f"{highs.getObjectiveValue():.3f}"
