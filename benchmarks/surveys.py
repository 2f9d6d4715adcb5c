"""A survey's false conflicts on days that ran, and its missed ones against a hidden truth."""

import shutil
import zipfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import polars as pl
from railcliques.transforms.results.conflicts import conflicts_in, held_by, planned

import railcliques
from benchmarks.measuring import print_table, watched

_NORWAY = ("netex/no-nsb-2024.zip", "netex/no-gjb-2024.zip", "netex/no-stations.zip")
DAYS = {
    "Norway": (_NORWAY, "2024-12-10", "2024-12-14"),
    "New York": (("gtfs/nyc-subway.zip",), "2018-06-25", "2018-06-30"),
    "Metro-North": (("gtfs/metro-north.zip",), "2026-08-25", "2026-08-29"),
    "Renfe": (("gtfs/renfe.zip",), "2022-07-08", "2022-07-09"),
    "Belgium": (("gtfs/sncb-2019-03.zip",), "2019-03-19", "2019-03-23"),
    "Britain": (("cif/atoc-2020.zip",), "2020-03-21", "2020-03-20"),
}
_TUNNEL = "^(Oslo S|Nationaltheatret stasjon|Skøyen stasjon)$"
_TRUE_GAPS_S = (60, 120)
_MOST_S, _DRAWS = 180, 5
_PAIR = ("train", "other_train")


def days_that_ran(data: Path, scratch: Path) -> None:
    rows = []
    for name, (files, day, other_day) in DAYS.items():
        inputs, file = [data / file for file in files], scratch / "railway.toml"
        cost = watched("survey", *inputs, "--date", day, "--headway", "2m", "--out", file)
        runs = [(day, None), (day, file), (other_day, file)]
        shares = (_share(_run(inputs, d, scratch, infrastructure=i)) for d, i in runs)
        rows.append([name, *shares, *cost])
    header = ["feed", "no survey, %", "its day, %", "other day, %", "s", "peak GiB"]
    print_table("Trains in an encounter", header, rows)


def hidden_truths(data: Path, scratch: Path) -> None:
    (tracks := scratch / "tracks.toml").write_text('tracks = {column = "track", ignore = ["BUS"]}')
    blind = scratch / "blind.cif"
    _hide_lines(data / DAYS["Britain"][0][0], blind)
    is_in_tunnel = pl.col("place_name").str.contains(_TUNNEL)
    tunnel = pl.when(is_in_tunnel & is_in_tunnel.shift(-1)).then(pl.lit("its one track"))
    rows = []
    for name, track, telling, hiding in (
        ("Norway", tunnel, None, None),
        ("Britain", pl.col("line"), None, [blind]),
        ("Metro-North", pl.col("track").replace("BUS", None), tracks, None),
    ):
        files, day, _ = DAYS[name]
        inputs, file = [data / file for file in files], scratch / "railway.toml"
        calls = _run(inputs, day, scratch, infrastructure=telling)["calls"]
        inputs = hiding or inputs
        watched("survey", *inputs, "--date", day, "--headway", "2m", "--out", file)
        runs = (_run(inputs, day, scratch, infrastructure=own) for own in (None, file))
        rows.append([name, *(cell for run in runs for cell in _found(run, calls, track))])
    header = [f"{kind}, {gap} s" for kind in ("no survey", "survey") for gap in _TRUE_GAPS_S]
    print_table("True conflicts that are found", ["truth", *header], rows)


def _run(
    inputs: Sequence[Path],
    day: str,
    scratch: Path,
    infrastructure: Path | None,
) -> railcliques.Tables:
    shutil.rmtree(out := scratch / "out", ignore_errors=True)
    settings = {"date": day, "headway": "2m", "infrastructure": infrastructure, "linear_only": True}
    # What is only assumed would hide what the survey knows.
    railcliques.run(inputs, out, use_prefect=False, config=None, caution=False, **settings)
    return railcliques.open_run(out).without_auxiliaries()


def _share(run: railcliques.Tables) -> float:
    met = conflicts_in(run, held_by(run, planned(run)))
    own = run.assignments.filter(service_date=run.clock.first_date)["train"]
    return 100 * int(own.is_in(pl.concat(met[side] for side in _PAIR).implode()).sum()) / len(own)


def _found(run: railcliques.Tables, calls: pl.DataFrame, track: pl.Expr) -> list[str]:
    """Of the pairs of trains that random moves bring too close on a true track, those reported."""
    calls = calls.with_columns(track=track, to=pl.col("place").shift(-1).over("train"))
    calls = calls.join(run.assignments, on="train", how="semi").drop_nulls(["track", "to"])
    held, trains = held_by(run, planned(run)), run.assignments["train"]
    counts = np.zeros((len(_TRUE_GAPS_S), 2), np.int64)
    for draw in range(_DRAWS):
        seconds = np.random.default_rng(draw).integers(-_MOST_S, _MOST_S + 1, len(trains))
        move_ms = pl.col("train").replace_strict(trains, 1000 * seconds)
        met = conflicts_in(run, held.with_columns(pl.col("start_ms", "end_ms") + move_ms))
        reported = _pairs(met)
        moved = calls.with_columns(pl.col("departure_ms") + move_ms)
        for row, gap_s in enumerate(_TRUE_GAPS_S):
            true = _too_close(moved, gap_s) - _too_close(calls, gap_s)
            counts[row] += len(true & reported), len(true)
    return [f"{100 * found / true:.1f}% of {true:,}" for found, true in counts]


def _too_close(calls: pl.DataFrame, gap_s: int) -> set[frozenset[str]]:
    leaving = calls.select("place", "to", "track", "train", "departure_ms")
    both = leaving.lazy().join(
        leaving.lazy().rename({"train": "other_train"}), on=leaving.columns[:3]
    )
    is_close = (pl.col("departure_ms") - pl.col("departure_ms_right")).abs() < 1000 * gap_s
    return _pairs(both.filter(is_close, pl.col("train") < pl.col("other_train")).collect())


def _pairs(met: pl.DataFrame) -> set[frozenset[str]]:
    return set(map(frozenset, met.select(_PAIR).rows()))


def _hide_lines(archive: Path, target: Path) -> None:
    """Blank the fields `line` and `path`."""
    fields = {b"LO": (22, 25), b"LI": (36, 42), b"LT": (22, 25)}
    with zipfile.ZipFile(archive) as files, target.open("wb") as written:
        [name] = [name for name in files.namelist() if name.lower().endswith(".mca")]
        for record in files.open(name):
            first, stop = fields.get(record[:2], (0, 0))
            written.write(record[:first] + b" " * (stop - first) + record[stop:])
