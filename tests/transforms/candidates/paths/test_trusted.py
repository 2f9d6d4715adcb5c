"""In a trusted plan, the search lets two trains overlap as long as the model does."""

import os
import random
from collections import defaultdict
from itertools import combinations, product

import polars as pl
import pytest
from railcliques.transforms.candidates.paths.network import Situation
from railcliques.transforms.candidates.paths.search import search
from railcliques.transforms.candidates.paths.steps import Rows, Steps
from railcliques.transforms.core import schemas

import railcliques
from tests.effort import IS_LONG
from tests.timetables import DAY, section, write_feed
from tests.transforms.candidates.paths.test_search import times
from tests.worlds import clock, judge_by

pytestmark = pytest.mark.xdist_group("search")
SEEDS = int(os.environ.get("RAILCLIQUES_SEEDS", "36" if IS_LONG else "8"))


@pytest.fixture
def trusted(publish, write, tmp_path):
    """The run of some trips in spite of closures. Its best plan has no fault."""

    def run(trips, closed, blocks=None, name="f", **settings):
        feed = write_feed(tmp_path / name, trips, blocks=blocks or {})
        closures = write(f"{name}.csv", "\n".join(["resource,start,end", *closed]))
        run = publish(feed, date=DAY, waits="20m", closures=closures, trust_plan=True, **settings)
        verdict = railcliques.check(run, run["start"])
        assert verdict.fault_count == 0, name
        assert not verdict.is_clean or judge_by(run)(run["start"]["assignment_id"].to_list())
        return run

    return run


CLOSE = {"first": "A1 8:00, B1 8:10", "second": "A2 8:01, B2 8:11"}
TWICE = {
    "first": "A1 8:00, B1 8:10, C1 8:20, A3 8:30, B3 8:40",
    "second": "A2 8:01, B2 8:11, C2 8:21, A4 8:31, B4 8:41",
}


@pytest.mark.parametrize("touching", ["allow", "conflict"])
@pytest.mark.parametrize("trips", [CLOSE, TWICE])
@pytest.mark.parametrize(
    ("closed_until", "departures"),
    [
        (("8:05:29.5", "8:06:29.5"), ("08:06", "08:07")),
        (("8:05:29.5", "8:05:59.5"), ("08:06", "08:07")),  # no closer than planned
        (("8:06:29.5", "8:05:29.5"), ("08:07", "08:06")),  # in either order
    ],
)
def test_close_trains_stay_as_close_when_both_are_late(
    closed_until, departures, trips, touching, trusted
):
    closed = [f"A track {at + 1},7:00,{end}" for at, end in enumerate(closed_until)]
    if trips is TWICE:  # or they would start from the tracks of their second call
        closed += ["A track 3,7:00,8:20", "A track 4,7:00,8:20"]
    run = trusted(trips, closed, headway="2m", touching=touching)
    assert tuple(times(run, train)[0].split("-")[0] for train in trips) == departures


def test_a_vehicle_may_wait_beside_another_train_as_long_as_planned(trusted):
    trips = {"in": "A1 8:00, B1 8:10", "out": "B1 8:20, A2 8:30", "other": "C1 8:01, B1 8:11"}
    closed = ["A track 1,7:00,8:02:30", "C track 1,7:00,8:03:30"]
    run = trusted(trips, closed, blocks={"in": "v", "out": "v"})
    assert [times(run, train)[0][:5] for train in ("in", "other")] == ["08:03", "08:04"]


def crowded_line(rng):
    """Trains that are in each other's way as planned. Some turn back, as themselves or another."""
    trips, blocks = {}, {}

    def calls(places, time, track):
        found = []
        for place in places:
            leaves = time + rng.choice([0, 0, 60, 180])
            found.append(f"{place}{track} {clock(time)}-{clock(leaves)}")
            time, track = leaves + rng.choice([60, 180]), rng.choice("112")
        return found, time

    for number in range(6):
        way = rng.choice(["ABCD", "ABCD", "DCBA", "ABC", "ABCBA", "ABBCD"])
        there, time = calls(way, 8 * 3600 + rng.randrange(0, 600, 30), rng.choice("12"))
        trips[f"t{number}"] = ", ".join(there)
        if rng.random() < 0.3:
            back, _ = calls(way[::-1], time + 120, there[-1][1])
            trips[f"back{number}"] = ", ".join(back)
            blocks |= dict.fromkeys([f"t{number}", f"back{number}"], f"v{number}")
    return trips, blocks


def test_the_best_plan_passes_the_check(trusted, write):
    late_and_excused = 0
    for seed in {*range(SEEDS), 22}:  # in that one, a wait could end just as a third train comes
        rng = random.Random(seed)
        trips, blocks = crowded_line(rng)
        ends = [(rng.choice("ABCD"), track, rng.randint(5, 12)) for track in "12"]
        used = " ".join(trips.values()).split()
        closed = [f"{p} track {t},7:00,8:{end:02}" for p, t, end in ends if p + t in used]
        single = {"single_track": True, "following": rng.random() < 0.5}
        rules = write(f"{seed}.toml", section(rng.choice(["BC", "BCD"]), **single))
        settings = {
            "headway": "2m",
            "touching": rng.choice(["allow", "conflict"]),
            "shifts": rng.choice([None, None, "0s:2m:2m"]),
            "infrastructure": rng.choice([None, rules]),
        }
        run = trusted(trips, closed, blocks, str(seed), effort=0.02, **settings)
        chosen = run.assignments[run["start"]["assignment_id"]]
        late = chosen.filter(~pl.col("is_planned"))["train"].implode()
        both_late = pl.all_horizontal(pl.col("train", "other_train").is_in(late))
        late_and_excused += len(run["excused"].filter(both_late))
    assert late_and_excused > SEEDS


def allocations(rows, stays):
    """{(resource, train): its merged spans}"""
    spans = defaultdict(list)
    for hold in rows["step_holds"]:
        if stay := stays.get((hold["train"], hold["step"])):
            start, end = stay[0], max(stay[1] + hold["end_ms"], stay[0] + (hold["least_ms"] or 0))
            own = spans[hold["resource"], hold["train"]]
            if own and start <= own[-1][1]:
                start, end = own[-1][0], max(end, own.pop()[1])
            own.append((start, end))
    return spans


def meetings(spans):
    for (resource, train), (other_resource, other) in combinations(sorted(spans), 2):
        for one, two in product(spans[resource, train], spans[other_resource, other]):
            if resource == other_resource and one[0] < two[1] and two[0] < one[1]:
                yield (resource, train, other), max(one[0], two[0]), min(one[1], two[1])


@pytest.mark.parametrize("seed", range(SEEDS))
def test_the_limit_is_on_all_the_holds_of_an_allocation_together(seed):
    rng, rows, planned, limits = random.Random(seed), Rows(list), {}, defaultdict(int)
    for train in "pqrst":
        time, way = rng.randint(0, 25), rng.choice(["aabbc", "abbbc", "abcab", "cbbaa", "abc"])
        for step, resource in enumerate(way):
            key, least = {"train": train, "step": step}, rng.randint(1, 6)
            planned[train, step] = time, time + least + rng.choice([0, 0, 4])
            facts = {"next_steps": [step + 1][: len(way) - step - 1], "is_first": step == 0}
            facts |= {"least_ms": least, "earliest_entry_ms": time, "call": step}
            facts |= {"planned_entry_ms": time, "planned_exit_ms": planned[train, step][1]}
            rows["steps"].append(key | facts | {"tick_ms": 1, "may_shift": False})
            hold = {"resource": resource, "from_exit": False, "start_ms": 0, "until_exit": True}
            hold |= {"end_ms": rng.randint(0, 3), "least_ms": rng.choice([None, None, 6])}
            rows["step_holds"].append(key | hold)
            price = {"at_exit": False, "after_ms": time, "per_minute": 60_000}
            rows["step_prices"].append(key | price)
            time = planned[train, step][1]
    met = [*meetings(allocations(rows, planned))]
    for pair, start, end in met:
        limits[pair] = max(limits[pair], end - start)
    allowances = [(*pair, start, end, limits[pair]) for pair, start, end in met]
    allowances = pl.DataFrame(allowances, schemas.EXCUSED, orient="row")

    def best_plan(*closed):
        closures = [{"resource": resource, "start_ms": 5, "end_ms": 20} for resource in closed]
        closures = pl.DataFrame(closures, schemas.READ_ALLOCATIONS)
        situation = Situation(Steps.from_rows(rows), obstacles=closures, allowances=allowances)
        stays = search(situation, 0.02)[0].select("train", "step", "entry_ms", "exit_ms")
        return {(train, step): (entry, exit) for train, step, entry, exit in stays.rows()}

    assert best_plan() == planned
    found = best_plan(rng.choice("abc"))
    assert found.keys() == planned.keys()
    for pair, start, end in meetings(allocations(rows, found)):
        assert end - start <= limits[pair]


@pytest.mark.parametrize(("overlap_ms", "entry_ms"), [(5, 5), (None, 10)])
def test_an_allowance_without_a_length_gives_no_room(overlap_ms, entry_ms):
    rows = Rows(list)
    for train, time in (("p", 0), ("q", 5)):
        key = {"train": train, "step": 0}
        facts = {"next_steps": [], "is_first": True, "least_ms": 10, "earliest_entry_ms": time}
        facts |= {"planned_entry_ms": time, "planned_exit_ms": time + 10, "call": 0}
        rows["steps"].append(key | facts | {"tick_ms": 1, "may_shift": False})
        hold = {"resource": "a", "from_exit": False, "start_ms": 0, "until_exit": True, "end_ms": 0}
        rows["step_holds"].append(key | hold)
    allowances = pl.DataFrame([("a", "p", "q", 5, 10, overlap_ms)], schemas.EXCUSED, orient="row")
    plan = search(Situation(Steps.from_rows(rows), allowances=allowances), 0)[0]
    assert plan["entry_ms"].to_list() == [0, entry_ms]
