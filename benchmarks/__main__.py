"""Print the tables of figures in docs/performance.md."""

import argparse
import tempfile
from pathlib import Path

from benchmarks.commands import commands
from benchmarks.dispatching import benchmarks
from benchmarks.disruptions import disruptions
from benchmarks.mapped_days import mapped_days
from benchmarks.maps import maps
from benchmarks.real_data import national_days, readers, reduction
from benchmarks.scale import whole_runs
from benchmarks.solvers import formulations, solving
from benchmarks.starting import starting
from benchmarks.surveys import days_that_ran, hidden_truths
from benchmarks.sweeps import sweeps

MADE_UP = {"runs": whole_runs, "starting": starting, "sweeps": sweeps}
REAL = {
    "reduction": reduction,
    "readers": readers,
    "days": national_days,
    "commands": commands,
    "surveys": days_that_ran,
    "maps": maps,
    "mapped": mapped_days,
    "truths": hidden_truths,
    "formulations": formulations,
    "solving": solving,
    "waits": benchmarks,
    "disruptions": disruptions,
}

parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
parser.add_argument("--only", action="append", choices=[*MADE_UP, *REAL], help="repeatable")
parser.add_argument("--rows", type=int, default=10_000_000, help="the yardstick's size")
parser.add_argument("--data", type=Path, default=Path("../shared/data"), help="the public data")
arguments = parser.parse_args()

with tempfile.TemporaryDirectory(prefix="railcliques-bench-") as scratch:
    for name in arguments.only or [*MADE_UP, *REAL]:
        if name in MADE_UP:
            MADE_UP[name](arguments.rows, Path(scratch))
        elif arguments.data.is_dir():
            REAL[name](arguments.data, Path(scratch))
        else:
            print(f"\nSkipped {name}: {arguments.data} is absent.")
