"""Surveys with a map: their false conflicts on days that ran, and the meets that they find."""

import shutil
from collections import Counter
from collections.abc import Sequence
from itertools import accumulate, pairwise
from pathlib import Path

import numpy as np
import polars as pl
from railcliques.transforms.results.conflicts import conflicts_in, held_by, planned
from railcliques.transforms.survey.map.railway import MappedRailway, read_railway
from railcliques.transforms.survey.map.ways import Mode

import railcliques
from benchmarks.maps import day_of, fastest_legs
from benchmarks.measuring import print_table, watched
from benchmarks.surveys import DAYS

MAPPED = {
    "Norway": ("norway-south", *DAYS["Norway"]),
    "Sweden": ("sweden", ("gtfs/sj-2023.zip",), "2023-11-16", "2023-11-18"),
    "Belgium": ("belgium-east", *DAYS["Belgium"]),
    "New York": ("nyc-2016", *DAYS["New York"]),
}
_MODES: dict[str, Mode] = {"New York": "metro"}
_MOST_S, _DRAWS = 300, 5
_PAIR = ("train", "other_train")
_AGAINST_MEETS = ("single_track", "no_meet", "place")


def mapped_days(data: Path, scratch: Path, names: Sequence[str] = tuple(MAPPED)) -> None:
    rows = []
    for name in names:
        extract, files, day, other_day = MAPPED[name]
        inputs, drawing = [data / file for file in files], data / f"osm/{extract}.osm.pbf"
        calls, positions = day_of(inputs, day, scratch)
        legs = fastest_legs(calls)
        modes = dict.fromkeys(legs, _MODES.get(name, "rail"))
        passages = _passages(read_railway(drawing, positions, legs, modes), calls)
        for options in ((), ("--map", drawing)):
            (file := scratch / "railway.toml").unlink(missing_ok=True)
            survey = ("survey", *inputs, "--date", day, "--headway", "2m", "--out", file)
            cost = watched(*survey, *options)
            other_share = _in_conflict(_run(inputs, other_day, scratch, file))
            run = _run(inputs, day, scratch, file)
            shares = [_in_conflict(run), other_share, *_meets_barred(run, passages)]
            rows.append([name, "yes" if options else "no", *shares, *cost])
    header = ["feed", "map", "in conflict, %", "on another day", "on single", "on double"]
    print_table("Surveys, and the new meets that they bar", [*header, "s", "peak GiB"], rows)


def _run(inputs: Sequence[Path], day: str, scratch: Path, file: Path) -> railcliques.Tables:
    shutil.rmtree(out := scratch / "out", ignore_errors=True)
    railcliques.run(
        inputs, out, use_prefect=False, config=None, date=day, infrastructure=file, linear_only=True
    )
    return railcliques.open_run(out).without_auxiliaries()


def _in_conflict(run: railcliques.Tables) -> float:
    verdict = railcliques.check(run)
    crowding = verdict.overloads["trains"].explode().drop_nulls()
    at_fault = pl.concat([*(verdict.conflicts[side] for side in _PAIR), crowding])
    own = run.assignments.filter(service_date=run.clock.first_date)["train"]
    return 100 * int(own.is_in(at_fault.implode()).sum()) / len(own)


def _passages(railway: MappedRailway, calls: pl.DataFrame) -> pl.DataFrame:
    """Each train on each segment of the map, at an even speed from one stated time to the next."""
    rows = []
    legs = calls.select("train", "place", "next_place", "departure_ms", "next_arrival_ms")
    for train, first, last, start_ms, end_ms in legs.drop_nulls().rows():
        leg = min(first, last), max(first, last)
        if leg not in railway.ways or leg in railway.in_doubt:
            continue
        way = railway.ways[leg][:: 1 if first < last else -1]
        segments = [railway.segments[min(ends), max(ends)] for ends in pairwise(way)]
        reached = [*accumulate((max(segment.metres, 1) for segment in segments), initial=0)]
        times = [start_ms + (end_ms - start_ms) * metres // reached[-1] for metres in reached]
        for ends, segment, span in zip(pairwise(way), segments, pairwise(times), strict=True):
            rows.append((train, str(sorted(ends)), ends[0] < ends[1], segment.tracks == 1, *span))
    columns = ["train", "segment", "is_up", "is_single", "start_ms", "end_ms"]
    return pl.DataFrame(rows, columns, orient="row")


def _meets_barred(run: railcliques.Tables, passages: pl.DataFrame) -> list[str]:
    """Of the meets that random moves bring onto single and onto double track."""
    resources = run.resources.filter(pl.col("kind").is_in(_AGAINST_MEETS), capacity=1)
    held = held_by(run, planned(run)).join(resources.select("resource"), "resource")
    trains, counts = run.assignments["train"], Counter[tuple[bool, bool]]()
    passages = passages.filter(pl.col("train").is_in(trains.implode()))
    as_planned = _meets(passages)
    for draw in range(_DRAWS):
        seconds = np.random.default_rng(draw).integers(-_MOST_S, _MOST_S + 1, len(trains))
        moved = pl.col("start_ms", "end_ms") + pl.col("train").replace_strict(
            trains, 1000 * seconds
        )
        barred = {*map(frozenset, conflicts_in(run, held.with_columns(moved)).select(_PAIR).rows())}
        for pair, is_single in _meets(passages.with_columns(moved)).items():
            if not (is_single and as_planned.get(pair)):
                counts[is_single, pair in barred] += 1
    totals = {kind: counts[kind, True] + counts[kind, False] for kind in (True, False)}
    return [f"{100 * counts[kind, True] / max(n, 1):.1f}% of {n:,}" for kind, n in totals.items()]


def _meets(passages: pl.DataFrame) -> dict[frozenset[str], bool]:
    """Each pair of trains that meet on the line, and whether that is single."""
    up, down = (passages.filter(is_up=is_up).lazy() for is_up in (True, False))
    met = up.join(down, "segment").filter(
        pl.col("start_ms") < pl.col("end_ms_right"), pl.col("start_ms_right") < pl.col("end_ms")
    )
    rows = met.select("train", "train_right", "is_single").sort("is_single").collect().rows()
    return {frozenset(trains): is_single for *trains, is_single in rows}
