"""Room for one more train, against the simulation and a brute force."""

import json
import random
from collections import Counter
from dataclasses import replace
from itertools import accumulate, product

import polars as pl
import pytest
from railcliques.transforms.results.conflicts import conflicts, overloads, planned
from railcliques.transforms.results.fitting.paths import Room, with_path
from railcliques.transforms.results.fitting.template import Template

import railcliques
from tests import simulation, worlds
from tests.effort import IS_LONG
from tests.simulation import Call, Stretch, World
from tests.timetables import DAY, write_feed
from tests.worlds import clock, network_world

pytestmark = pytest.mark.xdist_group("search")
NOON, SPAN, WAITS, GRID = 12 * 3600, 3600, 240, 60


def single_line(seed):
    """Trains on A - B - C - D that do not meet each other. All times lie on the grid."""
    rng = random.Random(seed)
    stretches = [Stretch(ends, single_track=rng.random() < 0.8) for ends in ("AB", "BC", "CD")]
    world = World(railway=network_world(0).railway, stretches=stretches, headway=120)
    for _ in range(12):
        way, time = (
            rng.choice(["ABCD", "DCBA", "DCB", "BA"]),
            NOON + rng.randrange(-600, 4200, GRID),
        )
        calls = []
        for place in way if world.trains else "ABCD":
            dwell = rng.choice([0, 60, 120]) * (place in "BC")
            calls.append(Call(place, rng.choice("12"), time, time + dwell))
            time += dwell + rng.choice([180, 240])
        trains = world.trains | {f"t{len(world.trains)}": calls}
        if simulation.can_run(replace(world, trains=trains), trains):
            world.trains = trains
    return world


def every_run(world, most_wait):
    """{(departure, arrival)} of all that are like t0 and can run."""
    model, found = world.trains["t0"], set()
    for departure, *waits in product(
        range(NOON, NOON + SPAN + 1, GRID), *[range(0, most_wait + 1, GRID)] * 2
    ):
        late = list(accumulate([departure - model[0].departure, 0, *waits, 0]))[1:]
        calls = [
            Call(c.place, c.track, c.arrival + before, c.departure + after)
            for c, before, after in zip(model, [late[0], *late], late, strict=False)
        ]
        trains = world.trains | {"new": calls}
        if sum(waits) <= most_wait and simulation.can_run(replace(world, trains=trains), trains):
            found.add((departure, calls[-1].arrival))
    return found


@pytest.mark.parametrize("most_wait", [WAITS, 0])
def test_every_path_passes_check_and_none_is_missed(most_wait, publish, tmp_path):
    seen = Counter()
    for seed in range(24 if IS_LONG else 3):
        world = single_line(seed)
        feed, settings = worlds.write_world(world, tmp_path / str(seed))
        with settings["infrastructure"].open("a") as file:  # the brute force keeps its platforms
            file.writelines(f"\n[places.{at}]\nalternatives = [['1']]" for at in "ABCD")
        run = publish(feed, waits=most_wait or None, **settings).without_auxiliaries()
        zero_ms, template = run.clock.on_first_day(0), Template.like(run, f"t0@{DAY}")
        span = zero_ms + 1000 * NOON, zero_ms + 1000 * (NOON + SPAN)
        paths, possible = (
            Room(run, planned(run), template, span).paths(),
            every_run(world, most_wait),
        )
        found = [
            ((p.departure_ms - zero_ms) / 1000, (p.arrival_ms - zero_ms) / 1000, p.slack_ms)
            for p in paths
        ]
        assert [a - d for d, a, _ in found] == sorted(a - d for d, a, _ in found)
        for path, (departure, arrival, slack_ms) in zip(paths, found, strict=True):
            assert (departure, arrival) in possible, seed
            if slack_ms is not None and departure + slack_ms / 1000 + GRID <= NOON + SPAN:
                assert (departure + slack_ms / 1000, arrival + slack_ms / 1000) in possible, seed
            tables, new = with_path(run, template, path)
            assert conflicts(tables, pl.concat([planned(run), new])).is_empty(), seed
            seen[path.wait_ms > 0] += 1
        for departure, arrival in possible:
            assert any(
                a + (later := max(0, departure - d)) <= arrival and (s is None or 1000 * later <= s)
                for d, a, s in found
            ), (seed, departure, arrival)
    assert seen[False] and bool(seen[True]) == bool(most_wait)


@pytest.fixture
def moor(samples, publish):
    rules = samples / "moor" / "infrastructure.toml"
    return lambda **more: publish(samples / "moor" / "gtfs", infrastructure=rules, date=DAY, **more)


def test_a_path_is_listed_written_and_drawn(moor, cli, tmp_path):
    run, files = moor(waits="10m"), [tmp_path / name for name in ("s.csv", "c.csv", "d.svg")]
    cli("solve", run.folder, "--selection", files[0])
    asked = ["fit", run.folder, "--like", "1", "--between", "08:30-09:00", "--selection", files[0]]
    result = cli(*asked, "--calls", files[1], "--diagram", files[2])
    assert "1. 08:38 to 09:16: takes 38m; waits 1m at Cold Fell; slack 0s" in result.out
    calls = pl.read_csv(files[1])
    assert calls["departure"].str.slice(11, 8).to_list()[2] == "09:04:00"
    assert "new (08:38 Ashby to Dunmoor)" in files[2].read_text()
    assert "choose from 1 to" in cli(*asked, "--calls", files[1], "--path", 9).err
    assert "is the selection" in cli(*asked, "--calls", files[0]).err


def test_without_room_it_names_the_place_and_the_trains(moor, cli, write):
    asked = ["--like", "R 1", "--between", "09:16-09:25"]
    result = cli("fit", moor().folder, *asked)
    assert result.status == 1 and "make the run with --waits 15m" in result.out
    assert "In the way at Ashby <> Bridge End: R 4 (08:51 Dunmoor to Ashby)." in result.out
    closed = moor(closures=write("c.csv", "resource,start,end\nASH track 1,9:00,10:00"))
    found = cli("fit", closed.folder, "--like", "1", "--between", "09:40-09:50", "--json").json
    assert (found["paths"], found["in_the_way"]) == ([], {"resource": "ASH track 1", "trains": []})


def test_a_path_neither_waits_too_long_nor_leaves_after_the_span(moor, cli):
    def status(waits, between):
        return cli("fit", moor(waits=waits).folder, "--like", "1", "--between", between).status

    assert (status("1m", "08:35-08:40"), status("59s", "08:35-08:40")) == (0, 1)
    assert (status("10m", "09:16-09:29"), status("10m", "09:16-09:25")) == (0, 1)


def test_a_table_and_a_period(publish, write, cli):
    table = write("t.csv", "resource,train,start,end\na,x,0:05,0:10\nb,x,0:10,0:20\nb,y,0:40,1:05")
    for period, expected in ((None, [("00:15", 600), ("01:00", None)]), ("1h", [("00:15", 600)])):
        run = publish(table, touching="allow", period=period)
        paths = cli("fit", run.folder, "--like", "x", "--between", "0:00-1:10", "--json").json[
            "paths"
        ]
        found = [(p["departure"], p["slack_ms"] and p["slack_ms"] / 1000) for p in paths]
        assert found == expected


@pytest.mark.parametrize("version", ["format_1", "format_2"])
def test_runs_of_earlier_releases(version, samples, cli):
    folder = samples.parent / "tests" / "flows" / version
    train = railcliques.open_run(folder).assignments["train"][0]
    result = cli("fit", folder, "--like", train, "--between", "0:00-23:00", "--json")
    assert result.status == 0 and result.json["paths"]


def test_it_keeps_to_the_trains_day_and_to_the_times_that_the_run_knows(moor, cli):
    def fit(run, like, between):
        return cli("fit", run.folder, "--like", like, "--between", between, "--json")

    two_days = fit(moor(days=2), "1@2026-01-06", "10:00-11:00").json
    assert (two_days["paths"][0]["departure"], two_days["warnings"]) == ("2026-01-06 10:00", [])
    day, window = moor(), moor(window="7:00-9:00")
    late = fit(day, "1", "23:00-25:00").json
    assert [(p["departure"], p["slack_ms"]) for p in late["paths"]] == [("23:00", 3600_000)]
    assert "--between was cut" in late["warnings"][0]
    early = fit(window, "1", "6:00-7:05").json
    assert early["paths"][0]["departure"] == "07:00" and "07:00 to 09:00" in early["warnings"][0]
    for refused in (fit(day, "1", "31:30-32:30"), fit(window, "1", "5:00-6:00")):
        assert refused.status == 2 and "more --days or a wider --window" in refused.err


def test_a_path_meets_the_next_days_trains_and_is_like_none_of_them(publish, cli, tmp_path):
    trips = {"up": "A 12:00, B 12:20", "down": "B 0:05, A 0:25"}
    run = publish(write_feed(tmp_path / "f", trips), date=DAY)
    found = cli("fit", run.folder, "--like", "up", "--between", "23:50-23:59", "--json").json
    assert (found["paths"], found["in_the_way"]["trains"]) == ([], ["down@2026-01-06"])
    refused = cli("fit", run.folder, "--like", "down@2026-01-06", "--between", "9:00-10:00")
    assert refused.status == 2 and "only because others can meet it" in refused.err


def test_a_run_that_may_lack_trains_says_so(samples, publish, write, cli):
    def warnings(folder, like):
        asked = ["--like", like, "--between", "0:00-23:00", "--json"]
        return " ".join(cli("fit", folder, *asked).json["warnings"])

    older = railcliques.open_run(samples.parent / "tests" / "flows" / "format_3_searched")
    assert "this older run lacks" in warnings(older.folder, older.assignments["train"][0])
    table = write("t.csv", "resource,train,start,end\na,x,0:05,0:10\na,y,0:40,1:05")
    assert "only the trains that start" in warnings(publish(table, window="0:00-0:30").folder, "x")


def busy_halt(rng):
    """{train: (arrival, departure)} at B, in minutes from noon."""
    return {f"t{n}": (t := rng.randrange(10, 60), t + rng.randint(1, 12)) for n in range(9)}


@pytest.mark.parametrize("waits", [None, "3m"])
def test_paths_and_their_slack_keep_a_capacity(waits, publish, write, tmp_path):
    barred = 0
    for seed in range(12 if IS_LONG else 3):
        rng = random.Random(seed)
        stays, room = busy_halt(rng), rng.choice([2, 3])
        trips, blocks = {}, {}
        for train, stay in stays.items():
            comes, leaves = (NOON + 60 * minute for minute in stay)
            running_s = 300 + int(train[1:])  # so that no two are taken for one train
            way_in, way_out = f"A {clock(comes - running_s)}", f"C {clock(leaves + running_s)}"
            if train == "t0" or rng.random() < 0.5:
                trips[train] = f"{way_in}, B {clock(comes)}-{clock(leaves)}, {way_out}"
                continue
            # One vehicle, which waits there from one train to the next.
            trips[train] = f"{way_in}, B {clock(comes)}-{clock(comes + 30)}"
            trips[f"{train}b"] = f"B {clock(comes + 20)}-{clock(leaves)}, {way_out}"
            blocks |= dict.fromkeys([train, f"{train}b"], train)
        rules = write(f"{seed}.toml", f"[places.B]\ntracks = {room}")
        settings = {"infrastructure": rules, "caution": False, "trust_plan": True, "min_turn": 0}
        feed = write_feed(tmp_path / str(seed), trips, blocks=blocks)
        run = publish(feed, date=DAY, waits=waits, **settings).without_auxiliaries()

        load = Counter(minute for stay in stays.values() for minute in range(*stay))
        dwell = stays["t0"][1] - stays["t0"][0]
        free = {m for m in range(61) if all(load[m + 5 + on] < room for on in range(dwell))}
        noon_ms, template = run.clock.on_first_day(1000 * NOON), Template.like(run, f"t0@{DAY}")
        found = set()
        for path in Room(run, planned(run), template, (noon_ms, noon_ms + 3600_000)).paths():
            first = (path.departure_ms - noon_ms) // 60_000
            last = 60 if path.slack_ms is None else first + path.slack_ms // 60_000
            found |= {*range(first, min(last, 60) + 1)}
            tables, new = with_path(run, template, path)
            assert overloads(tables, pl.concat([planned(run), new])).is_empty(), seed
        assert found == free, seed
        barred += 61 - len(free)
    assert barred


def test_it_names_the_trains_that_fill_a_place(publish, write, cli, tmp_path):
    trips = {t: f"A 8:0{n}, B 8:1{n}-8:4{n}, C 8:5{n}" for n, t in enumerate("xy")}
    rules = write("i.toml", "[places.B]\ntracks = 2")
    run = publish(write_feed(tmp_path / "f", trips), date=DAY, infrastructure=rules, caution=False)
    found = cli("fit", run.folder, "--like", "x", "--between", "8:10-8:20", "--json").json
    assert found["in_the_way"] == {"resource": "B tracks", "trains": [f"x@{DAY}", f"y@{DAY}"]}


@pytest.mark.parametrize("waits", [None, "1m"])
@pytest.mark.parametrize("like", ["in", "y"])
def test_a_path_holds_all_that_its_model_would(like, waits, publish, write, cli, tmp_path):
    """The one is at B as a part of its vehicle, and the other has an excused conflict at D."""
    trips = {"in": "A 8:00, B 8:10", "out": "B 8:20, A 8:30"}
    trips |= {"x": "C 8:00, D1 8:10-8:12", "y": "C 8:01, D1 8:11-8:13"}
    rules = write("i.toml", "[places.B]\ntracks = 2")
    closures = write("c.csv", "resource,start,end\nB tracks,9:00,10:00\nD track 1,9:00,10:00")
    settings = {"infrastructure": rules, "closures": closures, "caution": False, "waits": waits}
    feed = write_feed(tmp_path / "f", trips, blocks={"in": "v", "out": "v"})
    run = publish(feed, date=DAY, trust_plan=True, **settings)
    found = cli("fit", run.folder, "--like", like, "--between", "9:10-9:20", "--json").json
    assert found["in_the_way"]["resource"] == {"in": "B tracks", "y": "D track 1"}[like]


def test_a_benchmarks_train_takes_its_whole_seconds(publish, write, cli):
    def train(earliest, duration):
        first = {"start_lb": earliest, "min_duration": duration, "resources": [{"resource": "a"}]}
        return [first | {"successors": [1]}, {"successors": []}]

    given = {"trains": [train(0, 10), train(30, 5)], "objective": []}
    run = publish(write("p.json", json.dumps(given)))
    paths = cli("fit", run.folder, "--like", "0", "--between", "0:00-0:01", "--json").json["paths"]
    seconds = [(p["departure_ms"] // 1000, p["arrival_ms"] // 1000) for p in paths]
    assert sorted(seconds) == [(10, 20), (35, 45)]


def test_it_says_whom_a_path_meets_on_undeclared_track(publish, cli, tmp_path):
    """Leaving A at 9:00, it is between B and C from 9:11 to 9:20, and so is `back` from 9:15."""
    trips = {"t": "A1 8:00, B1 8:10-8:11, C1 8:20", "back": "C2 9:15, B2 9:24-9:25, A2 9:35"}
    feed = write_feed(tmp_path / "f", trips)
    run = publish(feed, date=DAY, shifts="0s:1m:1m", forbid_new_meets=False)

    def fitted(between, *more):
        return cli("fit", run.folder, "--like", "t", "--between", between, *more)

    [path] = (found := fitted("09:00-09:01", "--json").json)["paths"]
    assert [(m["train"], m["place"], m["other_place"]) for m in path["new_meets"]] == [
        (f"back@{DAY}", "B", "C")
    ]
    assert "1 path would meet an opposing train" in found["warnings"][0]
    assert "; meets back (09:15 C to A) on B <> C" in fitted("09:00-09:01").out
    earlier = fitted("08:50-08:51")
    assert "meet" not in earlier.out + earlier.err
    run = publish(feed, date=DAY)
    assert "In the way at B <> C no meet: back" in fitted("09:00-09:01").out
