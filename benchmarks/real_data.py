"""Measurements on public data: the reduction, the formulations and the readers."""

import math
import zipfile
from functools import partial
from pathlib import Path

import highspy
import polars as pl

from benchmarks.measuring import print_table, require_equal, run_process, timed
from railcliques import open_run
from railcliques.transforms.arrays import Array, offsets_of
from railcliques.transforms.cliques.members import Sets
from railcliques.transforms.cliques.reduction import has_several_trains, is_contained
from railcliques.transforms.models.formulations import build_model
from railcliques.transforms.tables import Tables

_DIRECT = "--no-prefect"
_TIME_LIMIT_S = 120.0
_GTFS_DATES = {
    "hyderabad": "2026-01-05",
    "nyc-subway": "2018-06-25",
    "sbb-zug": "2021-10-01",
    "metro-north": "2026-08-25",
    "cdmx": "2018-01-01",
    "renfe": "2022-07-08",
}


def reduction(data: Path, scratch: Path) -> None:
    rows = []
    for shifts, count in (("0s:3m:30s", 7), ("0s:30m:30s", 61)):
        run_process([*data.glob("sbb/*04*"), "--shifts", shifts, _DIRECT], scratch / "out")
        run = open_run(scratch / "out")
        members = run.clique_members["assignment_id"].cast(pl.Int32).to_numpy(writable=True)
        sets = Sets(offsets_of(run.cliques["size"].to_numpy()), members)
        train_of = run.assignments["train"].rle_id().to_numpy()
        seconds, contained = timed(partial(_reduce, sets, train_of), 101)
        require_equal((~contained).sum(), run.manifest.summary.constraints, "The constraints")
        rows.append([count, len(members), 1000 * seconds, 1e9 * seconds / len(members)])
    print_table("The reduction on SBB 04", ["shifts", "members", "ms", "ns per member"], rows)


def formulations(data: Path, scratch: Path) -> None:
    delayed = [data / "tables/sbb02-delayed.parquet", "--touching", "allow"]
    instance = [*data.glob("sbb/02_*"), "--routes", "4"]
    cases = {
        "SBB 02, delayed": delayed,
        "SBB 02, routed, 21 shifts": [*instance, "--shifts", "0s:10m:30s"],
        "SBB 02, routed, 121 shifts": [*instance, "--shifts", "0s:10m:5s"],
    }
    rows = []
    for case, arguments in cases.items():
        run_process([*arguments, _DIRECT], scratch / "out")
        run = open_run(scratch / "out")
        rows += [[case, f, *_solve(run, f)] for f in ("pairwise", "unreduced", "cliques", "flow")]
    header = ["case", "formulation", "rows", "non-zeros", "LP bound", "best cost", "solve, s"]
    print_table("Formulations", header, rows)


def readers(data: Path, scratch: Path) -> None:
    cif, tenfold = data / "cif/atoc-2020.zip", scratch / "tenfold.cif"
    _repeat_cif(cif, tenfold, 10)
    headway = ["--headway", "2m"]
    cases: dict[str, list[object]] = {
        "SBB 02 with its solution": [*data.glob("sbb/*02_a_*")],
        **{n: [data / f"gtfs/{n}.zip", "--date", d, *headway] for n, d in _GTFS_DATES.items()},
        "opentrack-zurich": [*data.glob("railml/*"), *headway],
        "nr-update-2019": [*data.glob("cif/nr-*"), "--date", "2019-01-30", *headway],
        "atoc-2020": [cif, "--date", "2020-03-21", *headway],
        "atoc-2020, ten times": [tenfold, "--date", "2020-03-21", *headway],
    }
    runs = {n: run_process([*given, _DIRECT], scratch / "out", 3) for n, given in cases.items()}
    rows = ([n, r.manifest.summary.trains, r.seconds, r.peak_gib] for n, r in runs.items())
    print_table("Readers", ["input", "trains", "s", "peak GiB"], rows)


def _reduce(sets: Sets, train_of: Array) -> Array:
    return is_contained(sets.where(has_several_trains(sets, train_of)))


def _solve(run: Tables, formulation: str) -> list[object]:
    model = build_model(run, formulation)
    relaxed, exact = model.to_highs(is_integer=False), model.to_highs()
    size = [exact.getNumRow(), exact.getNumNz()]
    for highs in (relaxed, exact):
        highs.setOptionValue("time_limit", _TIME_LIMIT_S)
        highs.setOptionValue("mip_rel_gap", 0.0)
    relaxed.run()
    seconds, _ = timed(exact.run)
    optimal = highspy.HighsModelStatus.kOptimal
    return [
        *size,
        relaxed.getObjectiveValue() if relaxed.getModelStatus() == optimal else "time limit",
        cost if math.isfinite(cost := exact.getObjectiveValue()) else "none",
        seconds if exact.getModelStatus() == optimal else f"stopped at {seconds:.0f}",
    ]


def _repeat_cif(source: Path, target: Path, copies: int) -> None:
    """Copies with trains and places of their own, so that the network grows and not its load."""
    with zipfile.ZipFile(source) as archive:
        name = next(name for name in archive.namelist() if name.endswith(".mca"))
        header, *records, end = archive.read(name).decode().splitlines()
    fields = {"BS": [(3, 6)], "AA": [(3, 6), (9, 6), (37, 7)]} | {
        k: [(2, 7)] for k in ("LO", "LI", "LT", "TI")
    }
    codes: dict[tuple[int, str], int] = {}
    with target.open("w") as file:
        print(header, file=file)
        for copy in range(copies):
            for record in records:
                for at, width in fields.get(record[:2], []):
                    code = codes.setdefault((copy, record[at : at + width]), len(codes))
                    record = f"{record[:at]}{code:0{width}}{record[at + width :]}"
                print(record, file=file)
        print(end, file=file)
