"""The search for waits against the published best of DISPLIB and of SBB's challenge."""

from pathlib import Path
from statistics import median

import railcliques
from benchmarks.measuring import print_table, require_equal, run_process, timed, watched
from benchmarks.surveys import DAYS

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
_SBB = ("01_dummy", "02_a_little_less_dummy", "04_V1.02_FWA_without_obstruction_eng")


def benchmarks(data: Path, scratch: Path, effort: float = 1) -> None:
    rows, ratios = [], []
    for name, best in _DISPLIB_BEST.items():
        cost, *seconds = _solved([data / "displib" / f"{name}.json"], effort, scratch)
        ratios.append(cost / best if best else 1.0 if cost == 0 else float("inf"))
        rows.append([name, best, round(cost), f"{ratios[-1]:.3f}", *seconds])
    rows.append(["median", "", "", f"{median(ratios):.3f}", "", ""])
    for name in _SBB:
        cost, *seconds = _solved([data / "sbb" / f"{name}.json", "--waits", "1h"], effort, scratch)
        rows.append([f"SBB {name[:2]}", "", f"{cost:.3f}", "", *seconds])
    header = ["instance", "published best", "ours", "ratio", "run, s", "solve, s"]
    print_table(f"Benchmarks at --effort {effort:g}", header, rows)


def benchmarks_with_more_effort(data: Path, scratch: Path) -> None:
    benchmarks(data, scratch, 10)


def closed_tunnel(data: Path, scratch: Path) -> None:
    files, day, _ = DAYS["Norway"]
    inputs, survey = [*(data / file for file in files), "--date", day], scratch / "railway.toml"
    watched("survey", *inputs, "--headway", "2m", "--out", survey)
    rows = []
    for tracks, end in (("2", "12:10"), ("12", "12:20")):
        closed = (f"NSR:StopPlace:288 track {track},12:00,{end}" for track in tracks)
        (closures := scratch / "closures.csv").write_text(
            "\n".join(["resource,start,end", *closed])
        )
        options = ["--infrastructure", survey, "--trust-plan", "--closures", closures]
        out = scratch / "out"
        run = run_process([*inputs, *options, "--waits", "30m", "--no-prefect"], out)
        solve_s, _ = watched("solve", out, "--selection", scratch / "s.csv", "--time-limit", "20s")
        fit_s, _ = watched("fit", out, "--like", "1130", "--between", "06:00-22:00")
        found = railcliques.solve(railcliques.open_run(out), time_limit="20s", allow_drops=True)
        case = f"track {' and '.join(tracks)} until {end}"
        rows.append([case, len(found.dropped), len(found.moved), run.seconds, solve_s, fit_s])
    header = ["closed from 12:00", "dropped", "moved", "run, s", "solve, s", "fit, s"]
    print_table("Norway, with platforms closed in the Oslo tunnel", header, rows)


def _solved(arguments: list[object], effort: float, scratch: Path) -> tuple[float, float, float]:
    """The cost, and the seconds of `run` and of `solve`."""
    run = run_process([*arguments, "--effort", effort, "--no-prefect"], scratch / "out")
    tables = railcliques.open_run(scratch / "out")
    seconds, solution = timed(lambda: railcliques.solve(tables, time_limit="20s"))
    require_equal(railcliques.check(tables, solution.selection).is_clean, True, "the verdicts")
    return solution.cost or 0.0, run.seconds, seconds
