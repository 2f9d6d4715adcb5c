"""Searched runs of timetables, against the simulation."""

import math
import os
import random
from collections import Counter
from dataclasses import replace
from itertools import islice, pairwise

import networkx as nx
import pytest
from railcliques.transforms.blocking import traffic
from railcliques.transforms.cliques import kernels

import railcliques
from tests import simulation, worlds
from tests.effort import IS_LONG

pytestmark = pytest.mark.xdist_group("search")
SEEDS = int(os.environ.get("RAILCLIQUES_SEEDS", "48" if IS_LONG else "5"))
WAITS, MIN_DWELL, MOST_SELECTIONS = 600, 45, 400


def assert_within_the_rules(plan, calls, shift):
    for planned, call in zip(plan, calls, strict=True):
        assert 0 <= call.departure - planned.departure - shift <= WAITS
        assert call.departure - call.arrival >= min(MIN_DWELL, planned.departure - planned.arrival)
    for (a, b), (here, there) in zip(pairwise(plan), pairwise(calls), strict=True):
        running = there.arrival - here.departure - simulation.time_lost(here)
        assert running == b.arrival - a.departure
        assert all(stands >= 30 for _, stands in here.then)


def mean_lateness(plan, calls, shift):
    late = [c[at] - p[at] - shift for p, c in zip(plan, calls, strict=True) for at in (2, 3)]
    return sum(late[1:-1]) / len(late[1:-1]) / 60


def searched(world, seed, publish, folder, **more):
    rng, world = random.Random(seed), replace(world, period=None)
    feed, settings = worlds.write_world(world, folder, as_lines=len(world.railway) > 3 and seed % 2)
    settings |= {"waits": WAITS, "min_dwell": MIN_DWELL, "effort": 0.02}
    pins = [name for name in world.trains if rng.random() < 0.1]
    shifts = rng.choice([None, None, "-2m:2m:2m"])
    return world, publish(feed, shifts=shifts, pin=pins, **settings, **more)


def assert_tracks_are_within_reach(world, plan, calls):
    """Where none are declared, some train of the plan goes between the track and each side."""

    def sides(calls, at):
        beside = ((side, calls[at + side]) for side in (-1, 1) if 0 <= at + side < len(calls))
        for side, other in beside:
            ends = calls[at].place, nx.shortest_path(world.railway, calls[at].place, other.place)[1]
            is_single = any(s.single_track and {*ends} <= {*s.places} for s in world.stretches)
            yield (*ends, calls[at].track, is_single or side * 2)

    shown = {s for own in world.trains.values() for at in range(len(own)) for s in sides(own, at)}
    for at, call in enumerate(calls):
        if call.track != plan[at].track and call.place not in world.alternatives:
            assert {*sides(calls, at)} <= shown


def assert_stops_as_published(world, name, calls, run, at):
    stops = simulation.extra_stops(replace(world, trains={name: calls}), name)
    published = run.optional("pass_times").filter(assignment_id=at)
    assert [stop.place for stop in stops] == published["place"].to_list()
    assert {*published["place"]} <= world.loops
    arrivals = [(ms - run.clock.on_first_day(0)) / 1000 for ms in published["arrival_ms"]]
    assert arrivals == pytest.approx([float(stop.arrival) for stop in stops], abs=0.002)


@pytest.mark.parametrize(
    "make", [worlds.linked_world, worlds.network_world, worlds.loop_world, worlds.turning_world]
)
def test_the_model_allows_what_can_run_and_the_start_can(make, publish, tmp_path, monkeypatch):
    # The simulation's trains pass at an even speed, so the plan's passing times must stay so.
    monkeypatch.setattr(traffic, "with_fitting_times", lambda points, *_: points)
    seen = Counter()
    for seed in range(SEEDS):
        world, run = searched(make(seed), seed, publish, tmp_path / str(seed))
        options, allows = worlds.candidates(world, run), worlds.judge_by(run)
        for name, own in options.items():
            for at, calls in own:
                if at in run.optional("searched")["assignment_id"]:
                    row, plan = run.assignments.row(at, named=True), world.trains[name]
                    shift = row["shift_ms"] // 1000
                    assert_within_the_rules(plan, calls, shift)
                    moves = sum(a.track != b.track for a, b in zip(plan, calls, strict=True))
                    assert_stops_as_published(world, name, calls, run, at)
                    assert_tracks_are_within_reach(world, plan, calls)
                    stops = sum(len(call.then) for call in calls)
                    seen["extra stops"] += stops
                    cost = stops + abs(shift) / 60 + moves + mean_lateness(plan, calls, shift)
                    assert row["cost"] == pytest.approx(float(cost), abs=1e-6)
                    # A run that shows what a train would do alone ignores its vehicle's wait.
                    is_linked = any(name in (link.train, link.other) for link in world.links)
                    assert row["is_usable"] or (is_linked and world.closures)
                    assert not row["is_pinned"]
                    seen["searched"] += 1
        share = MOST_SELECTIONS / math.prod(map(len, options.values()))
        start, rng = set(run.optional("start")["assignment_id"]), random.Random(seed)
        for ids, selection in worlds.choices(world, run):
            if set(ids) == start or rng.random() < share:
                can_run = simulation.can_run(world, selection)
                assert allows(ids) == can_run, (seed, world, selection)
                assert can_run or set(ids) != start or run.assignments["is_pinned"].any(), seed
                seen[can_run] += 1
                seen["whole starts"] += set(ids) == start
    assert min(seen[True], seen[False], seen["searched"]) > 0
    assert seen["whole starts"] > SEEDS // 2
    assert bool(seen["extra stops"]) == (make is worlds.loop_world)


@pytest.mark.parametrize("make", [worlds.linked_world, worlds.network_world])
def test_a_trusted_plan_changes_only_around_a_closure(make, publish, tmp_path):
    moved = 0
    for seed in range(SEEDS):
        world = replace(make(seed), closures=[])
        calls = [call for own in world.trains.values() for call in own if call.track]
        if seed % 4 and calls:  # where some train calls
            call = random.Random(seed).choice(calls)
            closed = f"{call.place} track {call.track}", call.arrival, call.arrival + 90
            world.closures.append(closed)
        _, run = searched(world, seed, publish, tmp_path / str(seed), trust_plan=True)
        start = run.optional("start")
        verdict = railcliques.check(run, start)
        if not (world.closures and run.assignments["is_pinned"].any()):
            assert verdict.fault_count == 0, seed
        is_plan = run.assignments[start["assignment_id"]]["is_planned"].all()
        assert (is_plan and verdict.is_clean) or world.closures, seed
        if verdict.is_clean:
            assert worlds.judge_by(run)(start["assignment_id"].to_list()), seed
            moved += not is_plan
    assert moved


@pytest.mark.parametrize("effort", [0, 0.02])
def test_turns_get_round_a_closed_track_unless_they_have_arrived(effort, publish, tmp_path):
    seen = Counter()
    for seed in range(2 * SEEDS):
        world, rng = worlds.turning_world(seed), random.Random(seed)
        [(_, start, end)], open_world = world.closures, replace(world, closures=[])
        if not simulation.can_run(open_world, world.trains):
            continue
        now = start - rng.choice([15, 75, 3600])
        span = {"start": worlds.clock(start), "end": worlds.clock(end)}
        stated = {"now": worlds.clock(now), "closed": [{"place": "B", "track": "1"} | span]}
        feed, settings = worlds.write_world(open_world, tmp_path / str(seed))
        run = publish(feed, disruptions=stated, effort=effort, **settings)
        if any(warning.code == "caught_by_closure" for warning in run.warnings):
            world = open_world
        best, allows = set(run["start"]["assignment_id"]), worlds.judge_by(run)
        for ids, selection in worlds.choices(world, run):
            can_run = simulation.can_run(world, selection)
            assert can_run or not allows(ids), (seed, selection)
            if set(ids) != best:
                continue
            assert allows(ids) and railcliques.check(run, run["start"]).is_clean, seed
            seen["whole starts"] += 1
            for link in world.links:
                planned, call = (trains[link.train][1] for trains in (world.trains, selection))
                seen["arrived"] += planned.arrival < now
                seen["moved"] += call.track != planned.track
                assert call == planned or planned.arrival >= now, seed
        seen["runs"] += 1
    assert min(seen["arrived"], seen["moved"]) > 0
    assert seen["whole starts"] == seen["runs"]


@pytest.mark.parametrize("make", [worlds.linked_world, worlds.network_world])
def test_uncompiled_kernels_find_the_same_runs(make, publish, tmp_path, monkeypatch):
    def run_of(seed, patience_s):
        monkeypatch.setattr(kernels._Entry, "patience_s", patience_s)
        folder = tmp_path / f"{seed}-{patience_s}"
        return searched(make(seed), seed, publish, folder, trust_plan=seed % 3 == 0)[1]

    runs = ((seed, run_of(seed, 0)) for seed in range(10 * SEEDS))
    with_waits = [*islice(((seed, run) for seed, run in runs if "searched" in run), SEEDS // 4)]
    assert with_waits
    for seed, compiled in with_waits:
        uncompiled = run_of(seed, 1e6)
        assert kernels._Entry.patience_s < 1e6
        assert [t for t in compiled.scans if not compiled[t].equals(uncompiled[t])] == [], seed
