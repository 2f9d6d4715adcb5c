"""Places that hold several trains, against a brute force over all selections."""

import random
from itertools import product
from typing import get_args

import highspy
import numpy as np
import pytest
from railcliques.transforms.core.settings.solving import Formulation
from railcliques.transforms.solving.problem import NONE, Lists, Problem, first_choice

import railcliques
from tests.effort import some
from tests.timetables import DAY, write_feed


def best_of(stays, tracks, options):
    """(drops, minutes of delay), where an option of None drops the train."""
    found = []
    for shifts in product(options, repeat=len(stays)):
        spans = [(a + s, b + s) for (a, b), s in zip(stays, shifts, strict=True) if s is not None]
        if all(sum(a <= at < b for a, b in spans) <= tracks for at, _ in spans):
            found.append((shifts.count(None), sum(filter(None, shifts))))
    return min(found, default=None)


def optimum_of(path):
    highs = highspy.Highs()
    highs.silent()
    highs.readModel(str(path))
    highs.run()
    is_solved = highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return (0, round(highs.getObjectiveValue())) if is_solved else None


@pytest.mark.parametrize("seed", some(range(6)))
def test_models_and_solutions_have_the_brute_force_optimum(seed, publish, write, tmp_path):
    rng, tracks = random.Random(seed), 2 + seed % 2
    stays = [(at := rng.randint(10, 15), at + rng.randint(2, 5)) for _ in range(6)]
    trips = {
        own: f"A{own} 8:00, B 8:{a}-8:{b}, C{own} 8:40"
        for own, (a, b) in zip("PQRSTU", stays, strict=True)
    }
    run = publish(
        write_feed(tmp_path / "feed", trips),
        infrastructure=write("i.toml", f"[places.B]\ntracks = {tracks}"),
        date=DAY,
        shifts="0s:4m:2m",
    )
    best, with_drops = (best_of(stays, tracks, o) for o in ([0, 2, 4], [0, 2, 4, None]))
    assert best != (0, 0)
    for formulation, suffix in zip(get_args(Formulation), ["lp", "mps"] * 3, strict=True):
        file = railcliques.export(run, tmp_path / f"m.{suffix}", formulation=formulation)
        assert optimum_of(file.path) == best
        found = railcliques.solve(run, formulation=formulation, allow_drops=True)
        assert (found.status, len(found.dropped), found.cost) == ("optimal", *with_drops)
    assert optimum_of(railcliques.export(run, tmp_path / "c.lp", component=0).path) == best
    matrix, capacity = run.capacity_csr()
    assert capacity.tolist() == [tracks] * matrix.shape[0] != []
    found = railcliques.solve(run)
    assert (found.status, bool(found.knots)) == (
        ("optimal", False) if best else ("infeasible", True)
    )
    for knot in found.knots:
        assert (
            best_of([stays["PQRSTU".index(t[0])] for t in knot.trains], tracks, [0, 2, 4]) is None
        )
        assert (knot.where[0].endswith(f"which holds {tracks}"), knot.assumed) == (True, [])


def test_the_first_choice_fills_a_row_and_no_more():
    yes, one_row = np.ones(5, np.bool_), Lists(np.arange(6), np.zeros(5, np.int64))
    problem = Problem(yes, ~yes, np.arange(5), np.zeros(5), yes, one_row, np.array([3]))
    assert (first_choice(problem, np.array([4])) != NONE).sum() == 3
