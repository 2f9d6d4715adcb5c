"""The search for waits against the published best of DISPLIB and of SBB's challenge."""

from pathlib import Path
from statistics import median
from typing import NamedTuple

import railcliques
from benchmarks.measuring import print_table, require_equal, run_process, timed

_DISPLIB_BEST = {
    "smi_close_4": 24_225,
    "smi_close_6": 21_034,
    "smi_headway_10": 9_007,
    "nor1_critical_0": 4_133,
    "nor1_full_2": 6_046,
    "nor2_1": 4_937,
    "nor3_1": 3_667,
    "nor4_small_4": 8_189,
    "swi_1": 0,
    "swi_2": 0,
    "wab_small_1": 17_055,
    "wab_large_5": 143_886,
}
_SBB_BEST = {
    "01_dummy": "0",
    "02_a_little_less_dummy": "0",
    "04_V1.02_FWA_without_obstruction_eng": "0.1 or less",
}
_MORE_EFFORT = 3
"""About a minute on two cores."""


class _Solved(NamedTuple):
    trains: int
    cost: float
    seconds: float
    """Of `run` and `solve` together."""


def benchmarks(data: Path, scratch: Path) -> None:
    rows, ratios = [], []
    for name, best in _DISPLIB_BEST.items():
        problem: list[object] = [data / "displib" / f"{name}.json"]
        usual = _solved(problem, 1, scratch)
        ratios.append(usual.cost / best if best else 1.0 if usual.cost == 0 else float("inf"))
        row = [name, usual.trains, best, *_cells(usual, best)]
        # More effort is never worse, so it is spared where the published best is matched.
        more = None if round(usual.cost) == best else _solved(problem, _MORE_EFFORT, scratch)
        rows.append(row + (_cells(more, best) if more else [""] * 3))
    rows.append(["median", "", "", "", f"{median(ratios):.3f}", *[""] * 4])
    for name, published in _SBB_BEST.items():
        usual = _solved([data / "sbb" / f"{name}.json", "--waits", "1h"], 1, scratch)
        cells = f"{usual.cost:.2g}", "", round(usual.seconds)
        rows.append([f"SBB {name[:2]}", usual.trains, published, *cells, *[""] * 3])
    header = ["instance", "trains", "published best", "default effort", "ratio", "s"]
    print_table("The search for waits", [*header, f"`--effort {_MORE_EFFORT}`", "ratio", "s"], rows)


def _cells(solved: _Solved, best: int) -> list[object]:
    return [round(solved.cost), f"{solved.cost / best:.3f}" if best else "", round(solved.seconds)]


def _solved(arguments: list[object], effort: float, scratch: Path) -> _Solved:
    run = run_process([*arguments, "--effort", effort, "--no-prefect"], scratch / "out")
    tables = railcliques.open_run(scratch / "out")
    seconds, solution = timed(lambda: railcliques.solve(tables, time_limit="10s"))
    require_equal(railcliques.check(tables, solution.selection).is_clean, True, "the verdicts")
    return _Solved(len(solution.selection), solution.cost or 0.0, run.seconds + seconds)
