"""Measurements on public data: the reduction, the readers and whole national days."""

import re
import zipfile
from functools import partial
from itertools import product
from pathlib import Path

import polars as pl
from railcliques.transforms.cliques.members import Sets
from railcliques.transforms.cliques.reduction import has_several_trains, is_contained
from railcliques.transforms.core.arrays import Array, offsets_of

from benchmarks.measuring import print_table, require_equal, run_process, timed
from railcliques import open_run

_DIRECT = "--no-prefect"
_GTFS_DATES = {
    "hyderabad": "2026-01-05",
    "nyc-subway": "2018-06-25",
    "sbb-zug": "2021-10-01",
    "metro-north": "2026-08-25",
    "cdmx": "2018-01-01",
    "renfe": "2022-07-08",
    "sncb-2019-03": "2019-03-19",
}
_NATIONAL_DAYS = {
    "Britain": ("cif/atoc-2020.zip", "2020-03-21", 1),
    "Belgium": ("gtfs/sncb-2019-03.zip", "2019-03-19", 1),
    "Belgium's week": ("gtfs/sncb-2019-03.zip", "2019-03-18", 7),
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


def readers(data: Path, scratch: Path) -> None:
    cif, tenfold = data / "cif/atoc-2020.zip", scratch / "tenfold.cif"
    _repeat_cif(cif, tenfold, 10)
    nsb, stations = data / "netex/no-nsb-2024.zip", data / "netex/no-stations.zip"
    apart, coupled = scratch / "apart.zip", scratch / "coupled.zip"
    _repeat_netex([nsb, stations], [b"NSB", b"NSR"], apart, 10)
    _repeat_netex([nsb], [b"NSB"], coupled, 10)
    headway = ["--headway", "2m"]
    in_norway = ["--date", "2024-12-10", *headway]
    cases: dict[str, list[object]] = {
        "SBB 02 with its solution": [*data.glob("sbb/*02_a_*")],
        **{n: [data / f"gtfs/{n}.zip", "--date", d, *headway] for n, d in _GTFS_DATES.items()},
        "opentrack-zurich": [*data.glob("railml/*"), *headway],
        "no-nsb-2024": [nsb, stations, *in_norway],
        "no-nsb-2024, ten times": [apart, *in_norway],
        "no-nsb-2024, ten times on the same stations": [coupled, stations, *in_norway],
        "nr-update-2019": [*data.glob("cif/nr-*"), "--date", "2019-01-30", *headway],
        "atoc-2020": [cif, "--date", "2020-03-21", *headway],
        "atoc-2020, ten times": [tenfold, "--date", "2020-03-21", *headway],
    }
    runs = {n: run_process([*given, _DIRECT], scratch / "out") for n, given in cases.items()}
    rows = ([n, r.manifest.summary.trains, r.seconds, r.peak_gib] for n, r in runs.items())
    print_table("Readers", ["input", "trains", "s", "peak GiB"], rows)


def national_days(data: Path, scratch: Path) -> None:
    """What users bring: days of a country's trains, each with six timings to choose from."""
    options = ["--headway", "2m", "--shifts=0s:5m:1m", _DIRECT]
    rows = []
    for country, (export, day, count) in _NATIONAL_DAYS.items():
        days = ["--date", day, "--days", count]
        run = run_process([data / export, *days, *options], scratch / "out", 3)
        summary = run.manifest.summary
        sizes = [summary.trains, summary.assignments, summary.allocations, summary.constraints]
        rows.append([f"{country}, {day}", *sizes, run.seconds, run.peak_gib])
    header = ["day", "trains", "assignments", "allocations", "constraints", "s", "peak GiB"]
    print_table("National days", header, rows)


def _reduce(sets: Sets, train_of: Array) -> Array:
    return is_contained(sets.where(has_several_trains(sets, train_of)))


def _repeat_netex(sources: list[Path], codespaces: list[bytes], target: Path, copies: int) -> None:
    """Copies that have ids of their own in these codespaces."""
    in_codespace = re.compile(b'"(%s):' % b"|".join(codespaces))
    with zipfile.ZipFile(target, "w", zipfile.ZIP_DEFLATED) as out:
        for source in sources:
            with zipfile.ZipFile(source) as archive:
                for name, copy in product(archive.namelist(), range(copies)):
                    own = in_codespace.sub(rb'"\g<1>%d:' % copy, archive.read(name))
                    out.writestr(f"{copy}/{name}", own)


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
