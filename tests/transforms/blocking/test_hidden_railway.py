"""With nothing declared, what is solved or fitted can run on the railway that is really there."""

import os
import random
from datetime import date, datetime

import polars as pl
import pytest

from tests.effort import IS_LONG
from tests.hidden_railway import DAY_S, PLACES, random_railway
from tests.timetables import DAY, write_feed

SEEDS = int(os.environ.get("RAILCLIQUES_SEEDS", "48" if IS_LONG else "8"))
SWAP_ON_ONE_TRACK, BESIDE_A_PLANNED_OVERLOAD = 98, 200
"""Seeds that show something rare."""
MIDNIGHT = datetime.fromisoformat(f"{DAY}T00:00Z")


def clock(seconds):
    return f"{seconds // 3600}:{seconds // 60 % 60:02}:{seconds % 60:02}"


def feed_of(railway, folder):
    trips = {
        name: ", ".join(f"{place} {clock(comes)}-{clock(goes)}" for place, comes, goes in calls)
        for name, calls in railway.trains.items()
    }
    return write_feed(folder, trips, routes={name: name for name in trips})


def read_trains(file):
    def seconds(text):
        return (
            datetime.fromisoformat(text).replace(tzinfo=MIDNIGHT.tzinfo) - MIDNIGHT
        ).total_seconds()

    calls = pl.read_csv(file, infer_schema=False)["train", "place", "arrival", "departure"]
    return {
        train: [(place, seconds(comes), seconds(goes)) for _, place, comes, goes in own.rows()]
        for (train,), own in calls.group_by("train")
    }


def every_train(railway):
    """By the names that a run gives them."""
    first = date.fromisoformat(DAY).toordinal()
    return {
        f"{name}@{date.fromordinal(first + day)}": calls
        for (name, day), calls in railway.on_days(range(-2, 3)).items()
    }


def closure_in_the_way(railway, rng):
    calls = rng.choice(list(railway.trains.values()))
    way = railway.way(calls)
    at = rng.randrange(len(way) - 1)
    (place, _, leaves), (next_place, *_) = way[at : at + 2]
    times = (clock(int(leaves) + 60 * rng.randint(*minutes)) for minutes in ((0, 1), (3, 9)))
    return f"resource,start,end\n{PLACES[place]} > {PLACES[next_place]} entry,{','.join(times)}"


def solved_faults(seed, publish, write, cli, tmp_path, **settings):
    railway, rng = random_railway(seed), random.Random(seed)
    choices = rng.choice([{"shifts": "-4m:12m:1m"}, {"waits": "20m", "effort": 0.1}])
    closures = write("c.csv", closure_in_the_way(railway, rng))
    feed = feed_of(railway, tmp_path / "feed")
    run = publish(feed, date=DAY, closures=closures, **choices, **settings)
    chosen = ("--selection", tmp_path / "s.csv")
    solved = cli("solve", run.folder, *chosen, "--allow-drops", "--json").json
    assert solved["moved"] or solved["dropped"]
    cli("timetable", run.folder, tmp_path / "t.csv", *chosen)
    in_run = set(run.assignments["train"])
    others = {name: calls for name, calls in every_train(railway).items() if name not in in_run}
    return railway.faults(others | read_trains(tmp_path / "t.csv"))


def fitted_faults(seed, publish, cli, tmp_path, **settings):
    railway, rng = random_railway(seed), random.Random(seed)
    feed = feed_of(railway, tmp_path / "feed")
    run = publish(feed, date=DAY, waits="15m", **settings)
    first_s = rng.choice([0, DAY_S - 3600]) if seed % 2 else DAY_S // 2 - 1800
    between = f"{clock(first_s)[:-3]}-{clock(first_s + 3540)[:-3]}"
    for like in rng.sample(list(railway.trains), 3):
        asked = ("fit", run.folder, "--like", f"{like}@{DAY}", "--between", between)
        for number, _ in enumerate(cli(*asked, "--json").json["paths"][:2], 1):
            cli(*asked, "--path", number, "--calls", tmp_path / "new.csv")
            [path] = read_trains(tmp_path / "new.csv").values()
            yield railway.faults(every_train(railway) | {"new": path})


@pytest.mark.parametrize("seed", [*range(SEEDS), SWAP_ON_ONE_TRACK])
def test_a_solved_timetable_can_run(seed, publish, write, cli, tmp_path):
    assert solved_faults(seed, publish, write, cli, tmp_path) == []


@pytest.mark.parametrize("seed", [*range(SEEDS // 2), BESIDE_A_PLANNED_OVERLOAD])
def test_a_fitted_path_can_run(seed, publish, cli, tmp_path):
    assert [faults for faults in fitted_faults(seed, publish, cli, tmp_path) if faults] == []


def test_without_caution_the_judge_objects(publish, write, cli, tmp_path):
    lax = {"caution": False, "headway": "2m"}
    assert any(solved_faults(seed, publish, write, cli, tmp_path, **lax) for seed in range(8))
    assert any(any(fitted_faults(seed, publish, cli, tmp_path, **lax)) for seed in range(8))
