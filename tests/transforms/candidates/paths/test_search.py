"""`--waits` as a user meets it."""

import random
import sys

import polars as pl
import pytest

import railcliques
from tests.effort import only_long
from tests.pictures import all_text_of
from tests.processes import call
from tests.timetables import DAY, held, section, warnings, write_feed
from tests.worlds import judge_by

pytestmark = pytest.mark.xdist_group("search")
MINUTE = 60_000


@pytest.fixture
def moor(samples):
    return samples / "moor" / "gtfs", samples / "moor" / "infrastructure.toml"


def times(run, train):
    """[`8:00-8:01 1`] of its run in the start, by call."""
    start = run["start"].filter(train=f"{train}@{DAY}")
    rows = run["call_times"].join(start, on="assignment_id").sort("sequence")
    return [
        "-".join(run.format_time(ms)[11:].removesuffix(":00") for ms in both) + f" {track}"
        for *both, track in rows.select("arrival_ms", "departure_ms", "track").rows()
    ]


def test_no_shift_helps_and_one_wait_does(moor, publish, cli, tmp_path):
    settings = {"infrastructure": moor[1], "date": DAY}
    shifted = publish(moor[0], shifts="-10m:10m:10s", **settings)
    assert railcliques.solve(shifted).status == "infeasible"

    run, selection = publish(moor[0], waits="4m", **settings), tmp_path / "s.csv"
    said = cli("solve", run.folder, "--selection", selection).out
    assert "hold for this run's candidates only" in said
    assert (
        "R 1 (08:00 Ashby to Dunmoor) waits 4m at Bridge End from 08:12:30, "
        "for R 2 (07:51 Dunmoor to Ashby) on Bridge End <> Cold Fell"
    ) in said
    assert "Cost: 2.67 weighted minutes" in said  # 4 of its 6 times are 4 minutes late
    assert ("BRI track 1", "05 08:11:30", "05 08:17:00") in held(run, f"1@{DAY}", "searched 1")

    cli("timetable", run.folder, tmp_path / "t.csv", "--selection", selection)
    written = pl.read_csv(tmp_path / "t.csv").filter(number="R 1")
    assert written["shift_s"].to_list() == [0, 240, 240, 240]
    assert written["arrival"].str.slice(11, 5).to_list() == ["08:00", "08:12", "08:28", "08:41"]
    cli("timetable", run.folder, tmp_path / "t.zip", "--selection", selection)
    assert railcliques.check(publish(tmp_path / "t.zip", **settings)).is_clean
    cli("report", run.folder, tmp_path / "r.html", "--selection", selection)
    page = all_text_of(tmp_path / "r.html")
    assert "waits 4m at Bridge End" in page and "with waits of 4m" in page

    too_short = publish(moor[0], waits="3m59s", **settings)
    assert "no room for 1 train" in warnings(too_short)
    assert len(railcliques.solve(too_short, allow_drops=True).dropped) == 1


LATE = {"t": "A1 8:00, B1 8:10-8:15, C1 8:25-8:25:20, D1 8:35"}


@pytest.mark.parametrize(
    ("rules", "at_b", "at_d"),
    [
        ("", "08:16-08:17 1", "08:37-08:37 1"),
        ('[places.B]\nmin_dwell = "4m"', "08:16-08:20 1", "08:40-08:40 1"),
    ],
)
def test_a_late_train_catches_up_where_its_stop_is_long(
    rules, at_b, at_d, publish, write, tmp_path
):
    closures = write("c.csv", "resource,start,end\nA track 1,7:00,8:05:30")
    settings = {
        "closures": closures,
        "infrastructure": write("i.toml", f"learn_ways = false\n{rules}"),
    }
    run = publish(write_feed(tmp_path / "f", LATE), date=DAY, waits="10m", **settings)
    assert times(run, "t")[1::2] == [at_b, at_d]
    [wait] = railcliques.solve(run).waits.to_dicts()
    assert (wait["place"], wait["wait_ms"]) == ("A", 6 * MINUTE)
    assert (wait["other_train"], wait["resource"]) == (None, "A track 1")


def test_it_takes_another_platform_and_waits_too(publish, write, tmp_path):
    closures = write("c.csv", "resource,start,end\nB track 1,7:00,9:00\nC track 1,8:00,8:26:30")
    rules = write("i.toml", '[places.B]\nalternatives = [["1", "2"]]')
    feed = write_feed(tmp_path / "f", LATE)
    run = publish(feed, date=DAY, waits="10m", closures=closures, infrastructure=rules, routes=1)
    assert times(run, "t")[1:3] == ["08:10-08:17 2", "08:27-08:27:20 1"]
    assert run["platform_changes"].select("place", "track").unique().rows() == [("B", "2")]


def test_lateness_is_handed_on_through_a_turn(publish, write, tmp_path):
    trips = {
        "in": "A1 8:00, B1 8:10",
        "out": "B1 8:15, A2 8:25",
        "next": "C1 8:05, B1 8:18, A3 8:30",
    }
    feed = write_feed(tmp_path / "f", trips, blocks={"in": "v", "out": "v"})
    closures = write("c.csv", "resource,start,end\nA track 1,7:00,8:05:30")
    run = publish(feed, date=DAY, waits="10m", closures=closures)
    assert [times(run, train)[0] for train in trips] == [
        "08:06-08:06 1",
        "08:18-08:18 1",
        "08:06-08:06 1",
    ]
    waits = railcliques.solve(run).waits.filter(train=f"out@{DAY}")
    assert waits.select("other_train", "resource").rows() == [(f"in@{DAY}", None)]


def test_a_wait_that_makes_a_new_meet_is_said(publish, write, tmp_path):
    trips = {"up": "A1 8:00, B1 8:10, C1 8:20", "down": "C2 8:24, B2 8:34, A2 8:44"}
    closures = write("c.csv", "resource,start,end\nC track 1,8:00,8:26:30")
    settings = {"date": DAY, "waits": "10m", "closures": closures}
    feed = write_feed(tmp_path / "f", trips)
    run = publish(feed, forbid_new_meets=False, **settings)
    [meet] = railcliques.solve(run).new_meets.to_dicts()
    assert (meet["section"], meet["end_ms"] - meet["start_ms"]) == ("B <> C", 3 * MINUTE)
    assert times(run, "up")[1] == "08:10-08:17 1"
    assert times(publish(feed, **settings), "down")[0] == "08:27-08:27 2"


def test_waits_that_hold_no_platform_are_counted(publish, write, tmp_path):
    feed = write_feed(tmp_path / "f", {"up": "A 8:00, B 8:10", "down": "B 8:05, A 8:15"})
    rules = write("i.toml", section("AB", single_track=True))
    run = publish(feed, date=DAY, waits="10m", infrastructure=rules, caution=False)
    assert run.manifest.summary.left_out["searched waits at calls without a known track"] == 1


def test_a_stop_of_two_calls_keeps_both(publish, write, tmp_path):
    feed = write_feed(tmp_path / "f", {"t": "A1 8:00, B1 8:05-8:06, B1 8:08-8:09, C1 8:15"})
    closures = write("c.csv", "resource,start,end\nA track 1,7:00,8:04:30\nC track 1,8:00,8:21:30")
    run = publish(feed, date=DAY, waits="15m", closures=closures)
    assert times(run, "t")[1:3] == ["08:10-08:11 1", "08:13-08:16 1"]
    closures = write("c.csv", "resource,start,end\nA track 1,7:00,8:04:30")
    run = publish(feed, date=DAY, waits="15m", closures=closures)
    assert times(run, "t")[1:3] == ["08:10-08:11 1", "08:13-08:14 1"]


def test_it_cannot_wait_between_two_tracks_of_one_place(publish, write, tmp_path):
    feed = write_feed(tmp_path / "f", {"t": "A1 8:00, B1 8:05-8:06, B2 8:08-8:09, C1 8:15"})
    closures = write("c.csv", "resource,start,end\nB track 2,8:00,8:09:30")
    run = publish(feed, date=DAY, waits="15m", closures=closures)
    assert times(run, "t")[:3] == ["08:02-08:02 1", "08:07-08:08 1", "08:10-08:11 2"]


def test_coupled_portions_stay_together(publish, write, tmp_path):
    shared = "A1 8:00, B1 8:10-8:11, C1 8:20-8:21, D1 8:30-8:31"
    feed = write_feed(tmp_path / "f", {"x": f"{shared}, E1 8:40", "y": f"{shared}, F1 8:40"})
    closures = write("c.csv", "resource,start,end\nC track 1,8:00,8:22:30")
    run = publish(feed, date=DAY, waits="10m", closures=closures)
    assert "coupling" in run["links"]["kind"]
    assert times(run, "x")[:4] == times(run, "y")[:4]
    assert times(run, "x")[0] == "08:03-08:03 1"


def test_a_headway_at_a_halt_outlasts_a_shortened_stop(publish, write, tmp_path):
    feed = write_feed(tmp_path / "f", {"t": "A1 8:00, B 8:05-8:15, C1 8:20"})
    closures = write("c.csv", "resource,start,end\nA track 1,7:00,8:08:30")
    rules = write("i.toml", section("ABC", headway="3m"))
    run = publish(feed, date=DAY, waits="10m", closures=closures, infrastructure=rules)
    assert ("A > C reaching B", "05 08:14:00", "05 08:17:00") in held(run, f"t@{DAY}", "searched 1")


def test_a_train_keeps_its_platform_where_its_vehicle_goes_on_from_another(
    publish, write, tmp_path
):
    """On its partner's, the vehicle would hold it in between, which the search does not see."""
    trips = {"in": "A1 8:00, B1 8:10", "out": "B2 8:30, A2 8:40", "third": "B2 8:20, C1 8:30"}
    feed = write_feed(tmp_path / "f", trips, blocks={"in": "v", "out": "v"})
    closures = write("c.csv", "resource,start,end\nB track 1,8:00,8:13:30")
    rules = write("i.toml", '[places.B]\nalternatives = [["1", "2"]]')
    run = publish(feed, date=DAY, waits="10m", closures=closures, infrastructure=rules)
    assert railcliques.check(run, run["start"]).is_clean


def test_a_closed_alternative_is_not_taken(publish, write, tmp_path):
    closed = "B track 1,8:00,8:12:30\nB track 2,7:00,9:00"
    settings = {"closures": write("c.csv", f"resource,start,end\n{closed}"), "routes": 1}
    rules = write("i.toml", '[places.B]\nalternatives = [["1", "2"]]')
    feed = write_feed(tmp_path / "f", {"t": "A1 8:00, B1 8:10"})
    run = publish(feed, date=DAY, waits="10m", infrastructure=rules, **settings)
    assert times(run, "t")[1] == "08:13-08:13 1"


def test_holds_that_merge_lose_their_state_in_the_search_too(publish, write, tmp_path):
    trips = {"ahead": "C1 7:55, B 7:58, A1 8:01", "back": "C2 8:00, B 8:03-8:05, C2 8:08"}
    rules = write("i.toml", section("ABC", single_track=True, following=True))
    feed = write_feed(tmp_path / "f", trips)
    run = publish(feed, date=DAY, headway="2m", waits="10m", infrastructure=rules)
    assert times(run, "back")[0] == "08:02-08:02 2"


def test_waits_are_whole_seconds(moor, publish):
    run = publish(moor[0], infrastructure=moor[1], date=DAY, waits="5m", touching="conflict")
    assert times(run, "1")[1] == "08:12-08:16:31 1"


def test_a_portion_waits_on_single_track_until_the_other_has_gone(publish, write, tmp_path):
    trips = {"t": "B2 8:00, C2 8:04-8:04:30, D2 8:07:30", "v": "C2 8:07:20, D1 8:10:20"}
    feed = write_feed(tmp_path / "f", trips, transfers=["4,t,v,C:2,C:2,"])
    rules = write("i.toml", section("BCD", single_track=True))
    run = publish(feed, date=DAY, waits="10m", infrastructure=rules)
    assert times(run, "v")[0] == "08:08:30-08:08:30 2"
    assert railcliques.solve(run).selection.equals(run["start"].drop("assignment_id"))
    shifted = publish(feed, date=DAY, shifts="0s:6m:2m", infrastructure=rules)
    assert_allowed(shifted, t="planned +2m", v="planned +6m")


def assert_allowed(run, **names):
    rows = pl.concat(
        run.assignments.filter(train=f"{t}@{DAY}", assignment=a) for t, a in names.items()
    )
    assert railcliques.check(run, rows).is_clean
    assert judge_by(run)(rows["assignment_id"].to_list())


def test_a_run_that_waits_goes_with_a_shifted_one_of_its_vehicle(publish, write, tmp_path):
    trips = {"first": "A1 8:00, B1 8:10", "second": "B1 8:11, C1 8:20"}
    feed = write_feed(tmp_path / "f", trips, blocks={"first": "v", "second": "v"})
    closures = write("c.csv", "resource,start,end\nC track 1,8:00,8:23:30")
    run = publish(
        feed, date=DAY, waits="5m", shifts="0s:4m30s:4m30s", min_turn=30, closures=closures
    )
    assert_allowed(run, first="planned +4m30s", second="searched 1 +0s")


def test_a_start_with_a_conflict_is_said(moor, publish):
    settings = {"infrastructure": moor[1], "date": DAY, "waits": "10m"}
    assert "still has 1 fault" in warnings(publish(moor[0], pin=["1", "2"], **settings))
    assert warnings(publish(moor[0], pin=["2"], **settings)) == ""


def test_a_table_has_no_steps_and_stays_in_the_way(moor, samples, publish, write):
    with pytest.raises(railcliques.InputError, match="allocation table says only what is held"):
        publish(samples / "station.csv", waits="5m")
    settings = {"infrastructure": moor[1], "date": DAY, "waits": "10m"}
    with pytest.raises(railcliques.InputError, match="does not go round a period"):
        publish(moor[0], period="2h", **settings)
    table = write("t.csv", f"resource,train,start,end\nASH track 2,x,{DAY}T09:00Z,{DAY}T09:29:30Z")
    run = publish(moor[0], table, touching="allow", **settings)
    assert times(run, "gtfs:4")[-1] == "09:30-09:30 2"
    assert railcliques.check(run, run["start"]).is_clean
    later = publish(moor[0], table, touching="allow", shifts="2m:4m:2m", **settings)
    assert times(later, "gtfs:4")[-1] == "09:32-09:32 2"
    assert railcliques.check(later, later["start"]).is_clean
    assert run.manifest.summary.left_out["trains without steps, which the search leaves as planned"]


def crowded(folder, seed):
    """Twelve trains on single track, in an order of rows that depends on the seed."""
    rng, trips = random.Random(0), []
    for number in range(12):
        start, way = 480 + 17 * number + rng.randrange(9), "ABCDE"[:: (-1) ** number]
        calls = (
            f"{place}{1 + number % 2} {(start + 8 * at) // 60}:{(start + 8 * at) % 60:02}"
            for at, place in enumerate(way)
        )
        trips.append((f"t{number}", ", ".join(calls)))
    random.Random(seed).shuffle(trips)
    rules = folder / "i.toml"
    feed = write_feed(folder / "feed", dict(trips))
    rules.write_text(section("ABCDE", single_track=True, crossings=list("BCD")))
    return feed, rules


def test_the_tables_depend_on_neither_rows_nor_cores(publish, tmp_path):
    feed, rules = crowded(tmp_path / "one", 1)
    run = publish(feed, infrastructure=rules, date=DAY, waits="30m", effort=0.1)
    assert len(run["searched"]) > 12, "there are alternatives"
    start_cost = run.assignments[run["start"]["assignment_id"]]["cost"].sum()
    assert railcliques.solve(run, time_limit="1ms").cost <= start_cost + 1e-6
    assert railcliques.solve(run, time_limit="1ms", formulation="flow").cost <= start_cost + 1e-6
    hasty = publish(feed, infrastructure=rules, date=DAY, waits="30m", effort=0)
    first = hasty.assignments[hasty["start"]["assignment_id"]]
    assert len(first) < 12 or first["cost"].sum() > start_cost

    feed, rules = crowded(tmp_path / "other", 2)
    options = f"--date {DAY} --waits 30m --effort 0.1 --partitions 3 --no-prefect".split()
    command = ["run", feed, "--infrastructure", rules, "--out", tmp_path / "again", *options]
    call(["taskset", "1", sys.executable, "-m", "railcliques", *command])
    again = railcliques.open_run(tmp_path / "again")
    assert again.scans.keys() == run.scans.keys()
    assert [table for table in run.scans if not run[table].equals(again[table])] == []


@only_long
def test_a_closure_in_oslos_tunnel(real_data, cli, publish, write, tmp_path):
    inputs = [real_data / "netex" / f"no-{n}.zip" for n in ("nsb-2024", "gjb-2024", "stations")]
    survey = tmp_path / "railway.toml"
    cli("survey", *inputs, "--date", "2024-12-10", "--headway", "2m", "--out", survey)
    closures = write("c.csv", "resource,start,end\nNSR:StopPlace:288 track 2,12:00,12:10")
    settings = {"infrastructure": survey, "trust_plan": True, "closures": closures}
    run = publish(*inputs, date="2024-12-10", waits="30m", **settings)
    solution = railcliques.solve(run, time_limit="20s")
    assert solution.dropped.is_empty() and 0 < len(solution.moved) <= 40
    assert solution.waits["start_ms"].min() > run.clock.on_first_day(11 * 60 * MINUTE)
    found = cli("fit", run.folder, "--like", "1130", "--between", "10:00-14:00", "--json")
    assert found.status == 0 and found.json["paths"]
