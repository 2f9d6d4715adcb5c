"""Both sides of a survey: days that ran come out possible, and true conflicts are still found."""

import random

import polars as pl
import pytest
from railcliques.transforms.results.conflicts import conflicts_in, held_by, planned

import railcliques
from tests.effort import IS_LONG, only_long
from tests.transforms.survey import railways


def reported(run, moves):
    held = held_by(run, planned(run)).with_columns(pl.col("train").str.split("@").list.first())
    move_ms = 1000 * pl.col("train").replace_strict(moves, default=0, return_dtype=pl.Int64)
    met = conflicts_in(run, held.with_columns(pl.col("start_ms", "end_ms") + move_ms))
    return set(map(frozenset, met["train", "other_train"].rows()))


def share(pairs, trains):
    return len(set().union(*pairs)) / len(trains)


@pytest.mark.parametrize("seed", range(12) if IS_LONG else [6])
def test_on_a_railway_whose_tracks_are_known(seed, survey, railway):
    """On that of seed 6, many trains follow closer than `--headway` on both of two tracks."""
    line, rng = railways.railway(seed), random.Random(seed)
    today, next_week = (railways.timetable(line, 2 * seed + week) for week in range(2))
    text, _ = survey(railways.as_trips(line, today), "--headway", "2m")
    assert share(reported(railway(railways.as_trips(line, today), headway="2m"), {}), today) > 0.3
    assert share(reported(railway(railways.as_trips(line, today), text), {}), today) <= 0.03
    run = railway(railways.as_trips(line, next_week), text)
    assert share(reported(run, {}), next_week) <= 0.06

    moves = {name: rng.randint(-180, 180) for name in next_week}
    moved = {name: t._replace(start=t.start + moves[name]) for name, t in next_week.items()}
    true, found = railways.true_conflicts(line, moved), reported(run, moves)
    assert len(true) > 50
    assert len(true & found) >= 0.98 * len(true)
    assert len(found - true) <= 0.1 * len(found)


@only_long
def test_norways_day_comes_out_possible_and_drops_no_train(real_data, cli, publish, tmp_path):
    inputs = [real_data / f"netex/no-{name}.zip" for name in ("nsb-2024", "gjb-2024", "stations")]
    day, file = {"date": "2024-12-10", "headway": "2m"}, tmp_path / "railway.toml"
    cli("survey", *inputs, "--date", day["date"], "--headway", "2m", "--out", file)
    summary = publish(*inputs, infrastructure=file, **day).manifest.summary
    assert summary.trains_in_encounters <= 0.03 * summary.trains
    trusted = publish(*inputs, shifts="-2m:5m:1m", trust_plan=True, **day)
    solution = railcliques.solve(trusted, allow_drops=True)
    assert (solution.status, solution.cost, len(solution.dropped)) == ("optimal", 0, 0)
