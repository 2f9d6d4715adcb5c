"""The search keeps the capacity of a resource that holds several trains."""

import os
import random
from collections import Counter, defaultdict

import polars as pl
import pytest
from railcliques.transforms.candidates.paths.network import Situation
from railcliques.transforms.candidates.paths.search import search
from railcliques.transforms.candidates.paths.steps import Rows, Steps
from railcliques.transforms.core import schemas

import railcliques
from tests.effort import IS_LONG
from tests.timetables import DAY, write_feed
from tests.worlds import clock

pytestmark = pytest.mark.xdist_group("search")
SEEDS = int(os.environ.get("RAILCLIQUES_SEEDS", "40" if IS_LONG else "6"))
ROOM = {"a": 2, "b": 3, "c": 1}


def random_steps(rng, trains):
    rows = Rows(list)
    for train in trains:
        time, way = rng.randint(0, 12), rng.choice(["abc", "cba", "aab", "ab", "bab"])
        for step, resource in enumerate(way):
            key, least = {"train": train, "step": step}, rng.randint(1, 6)
            facts = {"next_steps": [step + 1][: len(way) - step - 1], "is_first": step == 0}
            facts |= {"least_ms": least, "earliest_entry_ms": time, "most_late_ms": 200}
            rows["steps"].append(key | facts | {"tick_ms": 1, "may_shift": False})
            hold = {"resource": resource, "from_exit": False, "start_ms": 0, "until_exit": True}
            hold |= {"end_ms": rng.randint(0, 3), "least_ms": rng.choice([None, 6])}
            rows["step_holds"].append(key | hold)
            price = {"at_exit": False, "after_ms": time, "per_minute": 60_000}
            rows["step_prices"].append(key | price)
            time += least
    return rows


def best_plan(rows, spans, room):
    obstacles = [{"resource": r, "start_ms": start, "end_ms": end} for r, start, end in spans]
    several = [(resource, k) for resource, k in room.items() if k > 1]
    situation = Situation(
        Steps.from_rows(rows),
        obstacles=pl.DataFrame(obstacles, schemas.READ_ALLOCATIONS),
        capacities=pl.DataFrame(several, {"resource": str, "capacity": int}, orient="row"),
    )
    return search(situation, 0.02)[0]


def test_a_train_finds_all_the_room_that_is_left():
    """As if the resource held one, and were closed whenever it is full."""
    waited = 0
    for seed in range(3 * SEEDS):
        rng = random.Random(seed)
        rows = random_steps(rng, "t")
        spans = [(r, t := rng.randint(0, 40), t + rng.randint(1, 15)) for r in "aaaaaabbbbbbbbbc"]
        load = Counter((r, time) for r, start, end in spans for time in range(start, end))
        full = [(r, time, time + 1) for (r, time), count in load.items() if count >= ROOM[r]]
        cost = best_plan(rows, spans, ROOM)["cost"][0]
        assert cost == best_plan(rows, full, {})["cost"][0], seed
        waited += cost > 0
    assert waited > SEEDS


def test_many_trains_fill_a_resource_and_no_more():
    most = Counter()
    for seed in range(SEEDS):
        rows = random_steps(random.Random(seed), "pqrstuvwx")
        plan = best_plan(rows, [], ROOM).select("train", "step", "entry_ms", "exit_ms")
        stays, present = {row[:2]: row[2:] for row in plan.rows()}, defaultdict(set)
        for hold in rows["step_holds"]:
            entry, leaves = stays[hold["train"], hold["step"]]
            for time in range(entry, max(leaves + hold["end_ms"], entry + (hold["least_ms"] or 0))):
                present[hold["resource"], time].add(hold["train"])
        for (resource, _), trains in present.items():
            most[resource] = max(most[resource], len(trains))
    assert most == ROOM


def model_allows(run, ids):
    """Each auxiliary takes an assignment that nothing excludes, and if it can, no room."""
    assignments, chosen = run.assignments, set(ids)
    pairs = run.constraints.group_by("constraint_id").agg("assignment_id")["assignment_id"]
    limits = run.capacity_constraints.group_by("constraint_id", "capacity").agg("assignment_id")
    excluded = set(assignments.filter(~pl.col("is_usable"))["assignment_id"])
    for members in map(set, pairs.to_list()):
        for member in members & chosen:
            excluded |= members - {member}
    counted = set(run.capacity_constraints["assignment_id"])
    for own in assignments.filter("is_auxiliary").partition_by("train"):
        chosen.add(min(own["assignment_id"], key=lambda i: (i in excluded, i in counted)))
    has_room = all(len(chosen & set(members)) <= k for _, k, members in limits.rows())
    return has_room and chosen.isdisjoint(excluded)


def with_tracks(tracks):
    return "\n".join(f"[places.{place}]\ntracks = {count}" for place, count in tracks.items())


def line_without_platforms(rng):
    """Trains on A - B - C - D. Some vehicles turn back."""
    trips, blocks = {}, {}

    def calls(places, time):
        found = []
        for place in places:
            leaves = time + rng.choice([0, 60, 300])
            found.append(f"{place} {clock(time)}-{clock(leaves)}")
            time = leaves + rng.choice([120, 240])
        return ", ".join(found), time

    for number in range(7):
        way = rng.choice(["ABCD", "ABCD", "DCBA", "ABC", "AB", "DCB"])
        trips[f"t{number}"], time = calls(way, 8 * 3600 + rng.randrange(0, 1500, 60))
        if rng.random() < 0.5:
            trips[f"back{number}"], _ = calls(way[::-1], time + rng.choice([60, 400]))
            blocks |= dict.fromkeys([f"t{number}", f"back{number}"], f"v{number}")
    return trips, blocks


@pytest.mark.parametrize("is_closed", [False, True])
def test_the_best_plan_passes_the_check_and_the_model(is_closed, publish, write, tmp_path):
    seen = Counter()
    for seed in range(SEEDS):
        rng = random.Random(seed)
        trips, blocks = line_without_platforms(rng)
        feed = write_feed(tmp_path / str(seed), trips, blocks=blocks)
        settings = {"date": DAY, "waits": "40m", "effort": 0.02}
        settings["touching"] = rng.choice(["allow", "conflict"])
        tracks = {"A": 9, "D": 9}
        if seed % 2:  # which the plan itself may overload
            tracks |= {"B": 2, "C": 2}
            settings["trust_plan"] = not is_closed or seed % 4 == 1
        settings["infrastructure"] = write(f"{seed}.toml", with_tracks(tracks))
        if is_closed:
            closed = f"resource,start,end\n{rng.choice('AD')} tracks,8:{rng.randint(10, 25)},8:35"
            settings["closures"] = write(f"{seed}.csv", closed)
        run = publish(feed, **settings)
        start = run["start"]
        verdict = railcliques.check(run, start)
        assert verdict.fault_count == 0, seed
        is_plan = run.assignments[start["assignment_id"]]["is_planned"].all()
        assert is_closed or (is_plan and verdict.is_clean), seed
        if verdict.is_clean:
            assert model_allows(run, start["assignment_id"]), seed
            seen["whole"] += 1
        seen["capacities"] += len(run.capacity_constraints)
        seen["overloads"] += "excused_overloads" in run
    assert seen["whole"] > SEEDS // 2 and seen["overloads"]
    assert seen["capacities"] or not is_closed


@pytest.mark.parametrize("tracks", [2, 3])
def test_trains_queue_up_before_a_place_that_is_full(tracks, publish, write, tmp_path):
    trips = {f"t{n}": f"A 8:{4 * n:02}, B 8:{4 * n + 10}, C 8:{4 * n + 20}" for n in range(5)}
    # These four overload B as planned, which gives no room at any other time.
    trips |= {f"early{n}": f"A 6:0{n}, B 6:1{n}-6:2{n}, C 6:3{n}" for n in range(4)}
    rules = write("i.toml", with_tracks({"A": 5, "B": tracks, "C": 5}))
    closures = write("c.csv", "resource,start,end\nA tracks,8:17,9:00\nC tracks,8:00,8:50")
    settings = {"infrastructure": rules, "closures": closures, "caution": False, "effort": 0.02}
    feed = write_feed(tmp_path / "f", trips)
    run = publish(feed, date=DAY, waits="40m", trust_plan=True, **settings)
    # All five would have to wait at B at once.
    assert run["start"]["train"].str.starts_with("t").sum() == tracks
    assert railcliques.check(run, run["start"]).fault_count == 0


@pytest.mark.parametrize(("standing", "cause"), [(1, None), (2, f"s0@{DAY}")])
def test_a_wait_is_for_a_train_that_leaves_only_if_its_place_was_full(
    standing, cause, publish, write, tmp_path
):
    trips = {
        f"s{n}": f"C 7:4{4 * n}, B 7:5{4 * n}-8:{15 + 20 * n}, C 9:0{4 * n}"
        for n in range(standing)
    }
    feed = write_feed(tmp_path / "f", trips | {"t": "A 8:00, B 8:10"})
    closures = write("c.csv", "resource,start,end\nA > B entry,7:00,8:04:59.5")
    rules = write("i.toml", with_tracks({"A": 5, "B": 2, "C": 5}))
    settings = {"infrastructure": rules, "closures": closures, "pin": [*trips]}
    waits = railcliques.solve(publish(feed, date=DAY, waits="10m", **settings)).waits
    assert waits["other_train"].to_list() == [cause]
