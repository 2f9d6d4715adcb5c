"""The constraints allow exactly the selections that can run, and `check` agrees."""

import os
import random
from collections import Counter

import pytest
from railcliques.transforms.results.conflicts import check

from tests import simulation, worlds
from tests.effort import IS_LONG

SEEDS = int(os.environ.get("RAILCLIQUES_SEEDS", "48" if IS_LONG else "16"))
PARTS = 2


def compare(world, seed, publish, folder):
    """Counts the verdicts, so that a test can tell that it saw both."""
    rng, verdicts = random.Random(seed), Counter()
    feed, settings = worlds.write_world(world, folder, as_lines=len(world.railway) > 3 and seed % 2)
    shifts = rng.choice([None, "-2m:2m:1m", "-2m:2m:1m", "0s:6m:90s", "-1m:1m:30s"])
    pins = [name for name in world.trains if rng.random() < 0.1]
    run = publish(feed, shifts=shifts, pin=pins, **settings)
    allows, examples = worlds.judge_by(run), {}
    for ids, selection in worlds.choices(world, run):
        can_run = simulation.can_run(world, selection)
        assert allows(ids) == can_run, (seed, world, selection)
        verdicts[can_run] += 1
        is_ordered = not simulation.broken_links(world, simulation.moved(world, selection))
        examples.setdefault((can_run, is_ordered), []).append(ids)
    for (can_run, is_ordered), found in examples.items():
        for ids in rng.sample(found, min(2, len(found))):
            findings = check(run.without_auxiliaries(), run.assignments[list(ids)])
            verdict = (findings.is_clean, findings.broken_links.is_empty())
            assert verdict == (can_run, is_ordered), (seed, world, ids)
    has_auxiliaries = run.assignments["is_auxiliary"].any()
    assert verdicts.total() > 1 or not has_auxiliaries or pins, seed
    verdicts["with auxiliaries"] += has_auxiliaries
    return verdicts


@pytest.mark.parametrize("part", range(PARTS))
def test_linked_trains(part, publish, tmp_path):
    seen = Counter()
    for seed in range(part, SEEDS, PARTS):
        seen += compare(worlds.linked_world(seed), seed, publish, tmp_path / str(seed))
    assert min(seen[True], seen[False], seen["with auxiliaries"]) > 0


@pytest.mark.parametrize("part", range(PARTS))
def test_networks(part, publish, tmp_path):
    """Branches, loops, skipped stops, short workings, junctions and states."""
    seen = Counter()
    for seed in range(part * SEEDS // PARTS, (part + 1) * SEEDS // PARTS):
        seen += compare(worlds.network_world(seed), seed, publish, tmp_path / str(seed))
    assert min(seen[True], seen[False]) > 0
