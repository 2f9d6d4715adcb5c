"""What `timetable` writes after random disruptions, judged by the railway that is really there."""

import os
import random
from collections import Counter
from itertools import pairwise

import pytest

from tests.effort import IS_LONG
from tests.hidden_railway import PLACES, random_railway
from tests.timetables import DAY
from tests.transforms.blocking.test_hidden_railway import clock, every_train, feed_of, read_trains

pytestmark = pytest.mark.xdist_group("search")
SEEDS = int(os.environ.get("RAILCLIQUES_SEEDS", "48" if IS_LONG else "8"))


def with_passing_times(railway, folder):
    """A feed that times each place on the way, so that the written timetable does too."""
    stops = {(name, call[0]) for name, calls in railway.trains.items() for call in calls}
    railway.trains = {
        name: [(PLACES[at], int(comes), int(goes)) for at, comes, goes in railway.way(calls)]
        for name, calls in railway.trains.items()
    }
    file = feed_of(railway, folder) / "stop_times.txt"
    heading, *rows = file.read_text().splitlines()
    kinds = (int((row.split(",")[0], row.split(",")[2][0]) not in stops) for row in rows)
    rows = (f"{row},{kind},{kind}" for row, kind in zip(rows, kinds, strict=True))
    file.write_text("\n".join([f"{heading},pickup_type,drop_off_type", *rows]))
    return folder


def random_disruptions(railway, rng):
    """In seconds, around a time at which some train leaves a place."""
    plan = railway.trains
    around = rng.choice(rng.choice(list(plan.values()))[:-1])[2]
    stated = {"closed": [], "late": [], "slow": []}
    if rng.random() < 0.7:
        stated["now"] = max(around + 30 * rng.randint(-20, 10), 0)

    def span():
        start = max(around + 60 * rng.randint(-5, 15), 0)
        return {"start": start, "end": start + 60 * rng.randint(3, 25)}

    def line():
        first = rng.randrange(5)
        ends = [PLACES[first], PLACES[min(first + rng.choice([1, 1, 2, 3]), 5)]]
        return {"between": ends[:: rng.choice([1, -1])], "one_way": rng.random() < 0.3} | span()

    for kind in rng.sample(["line", "place", "late", "late", "slow"], rng.randint(1, 3)):
        if kind == "line":
            stated["closed"].append(line())
        elif kind == "place":
            stated["closed"].append({"place": rng.choice(PLACES)} | span())
        elif kind == "slow":
            stated["slow"].append(line() | {"extra": 60 * rng.randint(1, 6)})
        else:
            calls = [(abs(c[2] - around), name, c[0]) for name in plan for c in plan[name]]
            _, name, place = rng.choice(sorted(calls)[:20])
            late = {"train": f"{name}@{DAY}", "at": place, "by": 60 * rng.randint(1, 20)}
            stated["late"].append(late)
    return stated


def as_written(value, key=None):
    if isinstance(value, dict):
        return {key: as_written(each, key) for key, each in value.items()}
    if isinstance(value, list):
        return [as_written(each) for each in value]
    if key in ("now", "start", "end"):
        return clock(value)
    return f"{value}s" if key in ("by", "extra") else value


def events(calls):
    return [time for _, *times in calls for time in times]


def expected(name, calls, stated):
    """The plan's events, each as late as the train was last said to be."""
    times, places = events(calls), [place for place, *_ in calls]
    late = [0] * len(times)
    for entry in (entry for entry in stated["late"] if entry["train"] == name):
        at = places.index(entry["at"])
        first = 2 * at + (at < len(calls) - 1)
        if at == 0 and times[1] < stated.get("now", 0):  # it has not come to its platform
            first = 0
        late[first:] = [max(by, entry["by"]) for by in late[first:]]
    return [time + by for time, by in zip(times, late, strict=True)]


def legs_on(entry, calls):
    """The position of each call that the train leaves for a segment of the entry's line."""
    first, last = map(PLACES.index, entry["between"])
    for at, (here, there) in enumerate(pairwise(PLACES.index(call[0]) for call in calls)):
        is_its_way = (there > here) == (last > first) or not entry["one_way"]
        if min(first, last) <= min(here, there) < max(first, last) and is_its_way:
            yield at


def faults_of_train(name, plan, calls, stated, seen):
    now, times, planned = stated.get("now", -1e9), events(calls), events(plan)
    due = expected(name, plan, stated)
    for time, was in zip(times, due, strict=True):
        if time != was if was < now else time < now:
            yield f"{name} changes the past"
    for at in range(len(times) - 1):
        is_running = at % 2
        if times[at + 1] - times[at] < is_running * (planned[at + 1] - planned[at]):
            yield f"{name} is too quick"
        seen["waits on the line"] += is_running and times[at] < now and times[at + 1] > due[at + 1]
    if any(time < was for time, was in zip(times, planned, strict=True)):
        yield f"{name} is early"
    for entry in (entry for entry in stated["late"] if entry["train"] == name):
        at = [place for place, *_ in plan].index(entry["at"])
        seen["late in the past"] += plan[at][2] < now
        if calls[at][2] < plan[at][2] + entry["by"]:
            yield f"{name} is not late"

    def is_during(entry, since, until):
        return (
            times[since] < entry["end"] and max(times[until], times[since] + 0.001) > entry["start"]
        )

    for entry in stated["closed"]:
        if "place" in entry:
            passages = [(2 * at, 2 * at + 1) for at, c in enumerate(plan) if c[0] == entry["place"]]
        elif legs := list(legs_on(entry, plan)):
            passages = [(2 * legs[0] + 1, 2 * legs[-1] + 2)]
        else:
            continue
        for since, until in passages:
            if due[since] >= now or due[until] < entry["start"]:
                seen["held by a closure"] += times[since] == entry["end"] > planned[since]
                if is_during(entry, since, until):
                    yield f"{name} ignores {entry}"
                continue
            # It is caught, and may stay where it is, but enter no further segment.
            seen["caught"] += due[since] < entry["end"]
            further = range(since + 2, until, 2)
            if any(due[at] >= now and is_during(entry, at, at + 1) for at in further):
                yield f"{name} goes on through {entry}"
    for entry in stated["slow"]:
        legs = [2 * at + 1 for at in legs_on(entry, plan)]
        is_whole = len(legs) == abs(
            PLACES.index(entry["between"][0]) - PLACES.index(entry["between"][1])
        )
        lost = [times[at + 1] - times[at] - planned[at + 1] + planned[at] for at in legs]
        are_slow = [is_during(entry, at, at + 1) and due[at + 1] >= now for at in legs]
        seen["slowed"] += any(are_slow)
        if any(is_slow and not more for is_slow, more in zip(are_slow, lost, strict=True)):
            yield f"{name} is not slowed"
        if is_whole and all(are_slow) and sum(lost) < entry["extra"]:
            yield f"{name} is not slow enough"


def judged(seed, publish, cli, folder):
    railway, rng, seen = random_railway(seed), random.Random(seed), Counter()
    feed = with_passing_times(railway, folder / "feed")
    stated = random_disruptions(railway, rng)
    run = publish(feed, date=DAY, disruptions=as_written(stated))
    selection, written = folder / "selection.csv", folder / "timetable.csv"
    solved = cli("solve", run.folder, "--selection", selection, "--json")
    assert solved.status == 0, (seed, as_written(stated), solved.out)
    assert cli("timetable", run.folder, written, "--selection", selection).status == 0
    plan, now = every_train(railway), stated.get("now", -1e9)
    # Trains that the run lacks go on as planned.
    trains = plan | read_trains(written)
    faults = [
        f for name in trains for f in faults_of_train(name, plan[name], trains[name], stated, seen)
    ]
    for name, calls in trains.items():
        # Where a late train has been is not for the answer to say.
        if any(
            a < min(b, now)
            for a, b in zip(events(plan[name]), expected(name, plan[name], stated), strict=True)
        ):
            trains[name] = [call for call in calls if call[1] >= now]
    faults += railway.faults({name: calls for name, calls in trains.items() if len(calls) > 1})
    assert faults == [], (seed, faults, as_written(stated))
    assert cli("check", run.folder, "--selection", selection).status == 0
    return seen


def test_what_is_written_heeds_the_disruptions_and_can_run(publish, cli, tmp_path):
    seen = Counter()
    for seed in range(SEEDS):
        seen += judged(seed, publish, cli, tmp_path / str(seed))
    assert min(seen["held by a closure"], seen["slowed"], seen["caught"]) > 0
