"""More effort goes the same way further."""

import random
from itertools import combinations

import polars as pl
import pytest

import railcliques
from tests.effort import some
from tests.timetables import DAY, section, write_feed

pytestmark = pytest.mark.xdist_group("search")


def single_track(folder, seed):
    """Too many trains, of several speeds."""
    rng, trips = random.Random(seed), {}
    for number in range(14):
        start, leg = 480 + rng.randrange(150), rng.randint(4, 9)
        trips[f"t{number}"] = ", ".join(
            f"{place}{1 + number % 2} {(start + leg * at) // 60}:{(start + leg * at) % 60:02}"
            for at, place in enumerate("ABCDEF"[:: (-1) ** number])
        )
    feed, rules = write_feed(folder / "feed", trips), folder / "i.toml"
    rules.write_text(section("ABCDEF", single_track=True, crossings=list("BCDE")))
    return feed, rules


def candidates(run):
    """Each with its name, its cost, and all that it holds."""
    held = run.allocations.join(run.assignments, on="assignment_id")
    return set(held.select("train", "assignment", "cost", "resource", "start_ms", "end_ms").rows())


def rank(chosen):
    return -len(chosen), round(chosen["cost"].sum(), 6)


@pytest.mark.parametrize("seed", some(range(3)))
def test_more_effort_keeps_every_candidate_and_is_never_worse(seed, publish, tmp_path):
    feed, rules = single_track(tmp_path, seed)
    settings = {"infrastructure": rules, "date": DAY, "waits": ("2h", "40m")[seed % 2]}
    found = []
    for effort in (0, 0.005, 0.02, 0.1):
        run = publish(feed, effort=effort, **settings)
        solution = railcliques.solve(run, allow_drops=True)
        assert solution.status == "optimal"
        start = run.assignments.filter(
            pl.col("assignment_id").is_in([*run["start"]["assignment_id"]])
        )
        solved = run.assignments.join(solution.selection, on=["train", "assignment"])
        found.append((candidates(run), rank(start), rank(solved)))
    for less, more in combinations(found, 2):
        assert less[0] <= more[0]
        assert (more[1] <= less[1], more[2] <= less[2]) == (True, True)
    assert len({start for _, start, _ in found}) > 2, "later stages gain too"
