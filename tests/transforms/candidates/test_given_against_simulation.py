"""A team's own candidates on random railways: against the simulation, and against --shifts."""

import os
import random
from collections import Counter
from itertools import pairwise, product

import polars as pl
import pytest
from railcliques.transforms.results.conflicts import check

import railcliques
from tests import simulation, worlds
from tests.effort import IS_LONG
from tests.simulation import Call

SEEDS = range(int(os.environ.get("RAILCLIQUES_SEEDS", "12" if IS_LONG else "4")))
WORLDS = [worlds.linked_world, worlds.network_world]


def another_run(world, name, rng):
    """Other running times, dwells and tracks. Only an unlinked train changes its stops."""
    is_linked = any(name in (link.train, link.other) for link in world.links)
    planned = world.trains[name]
    points = simulation._points(world, name)
    first = planned[0]
    late = rng.choice([-60, 0, 0, 60, 150])
    calls = [first._replace(arrival=first.arrival + late, departure=first.departure + late)]
    time, pace = calls[0].departure, rng.choice([0.5, 1, 1, 3])
    for (before, _), (here, at) in pairwise(points):
        time += int(pace * (here.arrival - before.departure))
        is_call, is_last = at == int(at), at == len(planned) - 1
        if not (is_last or is_linked) and not here.track and rng.random() < 0.4:
            is_call = not is_call
        if is_call:
            dwell = here.departure - here.arrival if is_last else rng.choice([0, 30, 200])
            may_move = here.place in world.alternatives and here.track and not is_linked
            track = rng.choice("12") if may_move else here.track
            calls.append(Call(here.place, track, time, time + dwell))
            time += dwell
            pace = rng.choice([0.5, 1, 1, 3])
    return calls


def write_candidates(runs, path):
    """`runs` is {(train, assignment): calls}."""
    rows = [
        f"{name},{assignment},{call.place},{call.track},"
        + ",".join(str(1767571200 + time) for time in (call.arrival, call.departure))
        for (name, assignment), calls in runs.items()
        for call in calls
    ]
    path.write_text("\n".join(["train,assignment,place,track,arrival,departure", *rows]))
    return path


def ids_by_name(run):
    real = run.assignments.filter(~pl.col("is_auxiliary"))
    rows = real.select("train", "assignment", "assignment_id").rows()
    return {(train.partition("@")[0], assignment): number for train, assignment, number in rows}


def is_clean(run, ids):
    return check(run.without_auxiliaries(), run.assignments[list(ids)]).is_clean


def selections(names, rng):
    trains = sorted({train for train, _ in names})
    every = list(product(*([name for name in names if name[0] == train] for train in trains)))
    return rng.sample(every, min(len(every), 150))


@pytest.mark.parametrize("make", WORLDS)
def test_the_model_allows_exactly_the_own_runs_that_can_run(make, publish, tmp_path):
    seen = Counter()
    for seed in SEEDS:
        world, rng, folder = make(seed), random.Random(seed), tmp_path / str(seed)
        feed, settings = worlds.write_world(world, folder, as_lines=len(world.railway) > 3)
        runs = {
            (name, f"own {number}"): another_run(world, name, rng)
            for name in world.trains
            for number in range(2)
        }
        run = publish(feed, candidates=write_candidates(runs, folder / "own.csv"), **settings)
        runs |= {(name, "planned"): calls for name, calls in world.trains.items()}
        allows, ids = worlds.judge_by(run), ids_by_name(run)
        for count, names in enumerate(selections(runs, rng)):
            chosen = [ids[name] for name in names]
            can_run = simulation.can_run(world, {name[0]: runs[name] for name in names})
            assert allows(chosen) == can_run, (seed, world, [runs[name] for name in names])
            assert count > 2 or is_clean(run, chosen) == can_run, (seed, names)
            seen[can_run] += 1
    assert min(seen[True], seen[False]) > 0


@pytest.mark.parametrize("make", WORLDS)
def test_shifts_give_the_same_as_own_runs_at_their_times_and_when_read_back(
    make, publish, tmp_path
):
    seen = Counter()
    for seed in SEEDS:
        world, rng, folder = make(100 + seed), random.Random(seed), tmp_path / str(seed)
        world.alternatives = set()
        feed, settings = worlds.write_world(world, folder, as_lines=len(world.railway) > 3)
        settings |= {"caution": seed % 2 == 0, "trust_plan": seed % 3 == 0}
        shifted = publish(feed, shifts="-2m:4m:2m", **settings)
        runs = {
            (name, f"planned {minutes:+}m"): [
                Call(*call[:2], call.arrival + 60 * minutes, call.departure + 60 * minutes)
                for call in calls
            ]
            for name, calls in world.trains.items()
            for minutes in (-2, 2, 4)
        }
        given = publish(feed, candidates=write_candidates(runs, folder / "own.csv"), **settings)
        ids = ids_by_name(shifted)
        own_ids = {
            (train, name.replace("planned", "planned +0s") if name == "planned" else name): number
            for (train, name), number in ids_by_name(given).items()
        }
        read_back = railcliques.conflict_cliques(shifted)
        assert own_ids.keys() == ids.keys() == ids_by_name(read_back).keys()
        models = [(shifted, ids), (given, own_ids), (read_back, ids_by_name(read_back))]
        judges = [worlds.judge_by(run) for run, _ in models]
        for count, names in enumerate(selections(ids, rng)):
            chosen = [[numbers[name] for name in names] for _, numbers in models]
            verdicts = [allows(own) for allows, own in zip(judges, chosen, strict=True)]
            assert len(set(verdicts)) == 1, (seed, names, verdicts)
            seen[verdicts[0]] += 1
            if count < 2:
                found = [is_clean(run, own) for (run, _), own in zip(models, chosen, strict=True)]
                assert len(set(found)) == 1, (seed, names, found)
    assert min(seen[True], seen[False]) > 0
