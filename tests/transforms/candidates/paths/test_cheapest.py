"""One train's cheapest run, against trying every second."""

import random
from functools import cache
from math import inf

import numpy as np
import polars as pl
import pytest
from railcliques.transforms.candidates.paths.network import Situation, as_arrays
from railcliques.transforms.candidates.paths.runs import stays_of
from railcliques.transforms.candidates.paths.search import each_alone
from railcliques.transforms.candidates.paths.steps import Rows, Steps

from tests.effort import some

pytestmark = pytest.mark.xdist_group("search")
HORIZON, TRAINS = 60, 40


def random_train(rng, train, rows):
    count = rng.randint(2, 7)
    for step in range(count):
        later, key = range(step + 1, count), {"train": train, "step": step}
        facts = {
            "next_steps": sorted({*later[:1], *rng.sample(later, len(later) // 2)}),
            "is_first": step == 0,
            "least_ms": rng.choice([0, 1, 2, 4]),
            "earliest_entry_ms": rng.choice([0, 0, 0, 3 * step]),
            "latest_entry_ms": rng.choice([HORIZON, HORIZON, 5 + 5 * step]),
            "earliest_exit_ms": rng.choice([0, 0, 4 * step]),
            "cost": rng.choice([0, 0, 3]),
        }
        rows["steps"].append(key | facts | {"tick_ms": 1, "may_shift": False})
        for _ in range(rng.choice([1, 1, 2])):
            ends = rng.choice([(False, True), (False, True), (False, False), (bool(later),) * 2])
            start = rng.randint(-2, 0)
            rows["step_holds"].append(
                key
                | dict(zip(("from_exit", "until_exit"), ends, strict=True))
                | {"resource": rng.choice("abcd"), "state": rng.choice([None, None, "up"])}
                | {"start_ms": start, "end_ms": rng.randint(0, 2)}
                | {"least_ms": rng.choice([None, None, 3])}
            )
        if rng.random() < 0.5:
            price = {"per_minute": 60_000 * rng.choice([0, 1, 2]), "jump": rng.choice([0, 0, 7])}
            at = {"at_exit": rng.random() < 0.5, "after_ms": rng.randint(0, 20)}
            rows["step_prices"].append(key | price | at)


def cost_of_stay(rows, busy, touching, step, entry, exit):
    """Infinite if it is not allowed."""
    own = {name: [r for r in rows[name] if r["step"] == step] for name in rows}
    [facts] = own["steps"]
    is_allowed = facts["earliest_entry_ms"] <= entry <= facts["latest_entry_ms"]
    is_allowed &= exit >= max(entry + facts["least_ms"], facts["earliest_exit_ms"])
    for hold in own["step_holds"]:
        start = (exit if hold["from_exit"] else entry) + hold["start_ms"]
        end = (exit if hold["until_exit"] else entry) + hold["end_ms"]
        end, gap = max(end, start + (hold["least_ms"] or 0)), touching == "conflict"
        for resource, state, since, until in busy:
            if resource == hold["resource"] and not (state and state == hold["state"]):
                is_allowed &= not (start < until + gap and since < end + gap)
    late = [
        (p, (exit if p["at_exit"] else entry) - p["after_ms"]) for p in own.get("step_prices", [])
    ]
    cost = sum(p["jump"] + p["per_minute"] / 60_000 * ms for p, ms in late if ms >= 0)
    return facts["cost"] + cost if is_allowed else inf


def by_brute_force(rows, busy, touching):
    @cache
    def rest(step, entry):
        best, following = inf, rows["steps"][step]["next_steps"]
        for exit in range(entry, HORIZON + 25):
            if (cost := cost_of_stay(rows, busy, touching, step, entry, exit)) < best:
                later = [rest(other, exit) if exit <= HORIZON else inf for other in following]
                best = min(best, cost + min(later, default=0))
        return best

    return min(rest(0, entry) for entry in range(HORIZON + 1))


@pytest.mark.parametrize("seed", some(range(6)))
def test_no_run_is_cheaper(seed):
    rng, touching = random.Random(seed), ["allow", "conflict"][seed % 2]
    starts = [rng.randint(0, 30) for _ in range(10)]
    busy = [
        (rng.choice("abcd"), rng.choice([None, "up"]), s, s + rng.randint(1, 6)) for s in starts
    ]
    obstacles = pl.DataFrame(busy, ["resource", "state", "start_ms", "end_ms"], orient="row")
    obstacles = obstacles.with_columns(train=pl.lit(None, pl.String))
    waits = 0
    for _ in range(TRAINS // 4):
        random_train(rng, "t", rows := Rows(list))
        trains = as_arrays(Situation(Steps.from_rows(rows), touching, obstacles))
        stays = stays_of(trains, each_alone(trains.board, np.arange(1)), "")
        taken = stays.select("step", "entry_ms", "exit_ms").rows()
        cost = sum(cost_of_stay(rows, busy, touching, *stay) for stay in taken) if taken else inf
        assert cost == by_brute_force(rows, busy, touching)
        assert not taken or stays["cost"][0] == pytest.approx(cost)
        waits += any(exit - entry > 5 for _, entry, exit in taken)
    assert waits
