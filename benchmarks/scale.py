"""Whole runs: against the I/O floor, through Prefect, larger, and in other shapes."""

import subprocess
import sys
from collections.abc import Callable
from pathlib import Path
from statistics import median

import polars as pl

from benchmarks import networks
from benchmarks.measuring import Measured, print_table, require_equal, run_process, timed
from railcliques import open_run

_DIRECT = "--no-prefect"


def network(make: Callable[[int, Path], None], rows: int, scratch: Path) -> Path:
    folder = scratch / f"{make.__name__}-{rows}"
    if not folder.exists():
        folder.mkdir()
        make(rows, folder)
    return folder


def whole_runs(rows: int, scratch: Path) -> None:
    source, out = network(networks.corridors, rows, scratch), scratch / "out"
    run_process([network(networks.corridors, 100_000, scratch), _DIRECT], out)  # compiles
    base = run_process([source, _DIRECT], out, 3)
    digest = _digest(out)
    print_table("By stage", ["stage", "s"], base.manifest.timings_s.items())

    page = scratch / "report.html"
    command = [sys.executable, "-m", "railcliques", "report", str(out), str(page)]
    report_s, _ = timed(lambda: subprocess.run(command, check=True, capture_output=True), 3)
    print(f"\nReport: {report_s:.2f} s, {page.stat().st_size / 1e6:.1f} MB.")

    runs = {"yardstick": base, "with --no-lift": _against_the_floor(source, out, scratch, digest)}
    for name, options in {
        "through Prefect, temporary server": [],
        "with --memory 512MiB": [_DIRECT, "--memory", "512MiB"],
    }.items():
        runs[name] = run_process([source, *options], out)
        require_equal(_digest(out), digest, f"The tables of the yardstick and {name}")
    runs["with --period 24h"] = run_process([source, _DIRECT, "--period", "24h"], out, 3)
    for name, make, size, repeats in (
        ("ten times the rows", networks.corridors, 10 * rows, 1),
        ("tiny resources", networks.tiny_resources, rows // 2, 3),
        ("one row in each assignment", networks.tiny_assignments, rows, 1),
        ("one resource", networks.one_resource, rows // 2, 3),
    ):
        runs[name] = run_process([network(make, size, scratch), _DIRECT], out, repeats)
    in_little_memory = [network(networks.tiny_assignments, rows, scratch), _DIRECT, "--no-lift"]
    runs["one row in each assignment, --no-lift --memory 512MiB"] = run_process(
        [*in_little_memory, "--memory", "512MiB"], out
    )
    header = [
        "run",
        "rows",
        "resources",
        "members",
        "s",
        "in stages, s",
        "peak GiB",
        "ns per row and member",
    ]
    print_table("Whole runs", header, (_row(name, run) for name, run in runs.items()))


def _against_the_floor(source: Path, out: Path, scratch: Path, digest: dict[str, int]) -> Measured:
    """The median run with `--no-lift`. The floor writes just the tables that this run does."""
    arguments = [source, _DIRECT, "--no-lift"]
    run_process(arguments, out)
    expected = {table: value for table, value in digest.items() if table != "lifted"}
    require_equal(_digest(out), expected, "The tables of the yardstick and with --no-lift")
    floor = _floor(source, out, scratch)
    # In turns, so that a machine's changing speed bears on both alike.
    turns = [(timed(floor)[0], run_process(arguments, out)) for _ in range(7)]
    floor_s = median(seconds for seconds, _ in turns)
    fastest, _, _, run, _, _, slowest = sorted((run for _, run in turns), key=lambda r: r.seconds)
    print(f"\nFloor: {floor_s:.2f} s; --no-lift takes {run.seconds / floor_s:.2f} times that.")
    print(f"Its seven runs took {fastest.seconds:.2f} to {slowest.seconds:.2f} s.")
    return run


def _row(name: str, run: Measured) -> list[object]:
    summary, stages_s = run.manifest.summary, run.manifest.timings_s["total"]
    sizes = (summary.allocations, summary.resources, summary.members)
    return [name, *sizes, run.seconds, stages_s, run.peak_gib, round(run.ns_per_row_and_member)]


def _floor(source: Path, out: Path, scratch: Path) -> Callable[[], None]:
    """Read, sort once and write. The keys and the tables are ready beforehand, and not timed."""
    run = open_run(out)
    tables = {name: run[name] for name in run.scans}
    given = pl.read_parquet(source)
    resource = given["resource"].cast(pl.Enum(run.resources["resource"])).to_physical()
    key = resource.cast(pl.Int64) * 2**32 + given["start"]
    del given

    def floor() -> None:
        pl.read_parquet(source).select("start", "end", key=key).sort("key")
        for name, table in tables.items():
            table.write_parquet(scratch / f"{name}.parquet", compression_level=1)

    return floor


def _digest(out: Path) -> dict[str, int]:
    """Depends on every value and on the order of rows."""
    hashed = pl.struct(pl.all()).hash().sum()
    scans = open_run(out).scans.items()
    return {name: scan.with_row_index().select(hashed).collect().item() for name, scan in scans}
