"""Every command on one national day, and the run from Python and through Prefect."""

import shutil
from pathlib import Path

import polars as pl

import railcliques
from benchmarks.measuring import print_table, timed, watched

_DAY, _LATER_MS = "2019-03-19", 90_000


def commands(data: Path, scratch: Path) -> None:
    """Belgium, surveyed with its map and trusted, with six timings for each train."""
    feed, out = data / "gtfs/sncb-2019-03.zip", scratch / "day"
    railway, own = scratch / "belgium.toml", scratch / "own.parquet"
    chosen, rows = ("--selection", scratch / "selection.csv"), []

    def measure(name: str, *arguments: object) -> None:
        rows.append([name, *watched(*arguments)])

    drawing = ("--map", data / "osm/belgium-east.osm.pbf", "--out", railway)
    measure("survey --map", "survey", feed, "--date", _DAY, "--headway", "2m", *drawing)
    day = (feed, "--date", _DAY, "--infrastructure", railway, "--trust-plan")
    measure("run", "run", *day, "--shifts=0s:5m:1m", "--out", out, "--no-prefect")
    measure("run, through Prefect", "run", *day, "--shifts=0s:5m:1m", "--out", scratch / "flow")
    settings = {"date": _DAY, "infrastructure": railway, "trust_plan": True, "shifts": "0s:5m:1m"}

    def from_python() -> None:
        shutil.rmtree(scratch / "python", ignore_errors=True)
        railcliques.run(feed, scratch / "python", use_prefect=False, config=None, **settings)

    rows.append(["run, in a running Python program", timed(from_python, 3)[0], ""])
    run = railcliques.open_run(out)
    later = pl.col("arrival_ms", "departure_ms") + _LATER_MS
    calls = run["calls"].filter(pl.col("service_date").cast(pl.String) == _DAY)
    calls.with_columns(later, assignment=pl.lit("later"), cost=1).write_parquet(own)
    with_own = ("--candidates", own, "--out", scratch / "own", "--no-prefect")
    measure("run --candidates, one for each train", "run", *day, *with_own)

    train = calls.group_by("train").len().sort("len", "train")["train"][-1]
    platform = run.resources.filter(kind="platform").sort("allocation_count", "resource")[-1]
    measure("solve", "solve", out, *chosen)
    measure("check", "check", out, *chosen)
    measure("export", "export", out, scratch / "model.mps", "--formulation", "lifted")
    measure("timetable, as CSV", "timetable", out, scratch / "calls.csv", *chosen)
    measure("timetable, as GTFS", "timetable", out, scratch / "feed.zip", *chosen)
    measure("diagram", "diagram", out, scratch / "train.svg", "--train", train)
    measure("plot", "plot", out, platform["resource"].item(), scratch / "platform.svg")
    measure("fit, in 16 hours", "fit", out, "--like", train, "--between", "06:00-22:00")
    measure("report", "report", out, scratch / "report.html", *chosen)
    measure("diff", "diff", out, scratch / "own")
    print_table("Commands on Belgium's day", ["command", "s", "peak GiB"], rows)
