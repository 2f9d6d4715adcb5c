"""What links mean beyond the simulation's reach: days, periods, drops, and what people see."""

import zipfile

import polars as pl
import pytest

import railcliques
from tests.effort import only_long
from tests.pictures import all_text_of
from tests.processes import assert_same_tables
from tests.timetables import planned_conflicts, section, write_feed
from tests.worlds import judge_by

DAY = "2026-01-05"
TURN = {"in": "A1 8:00, B1 8:10", "out": "B1 8:13, A2 8:23"}
UNIT = {"in": "unit", "out": "unit"}


@pytest.fixture
def timetable(publish, tmp_path):
    def run(trips, blocks=None, transfers=(), date=DAY, **settings):
        feed = write_feed(tmp_path / "feed", trips, blocks=blocks, transfers=transfers)
        return publish(feed, date=date, **settings)

    return run


@pytest.fixture
def check(cli, write):
    def findings(run, **shifts):
        rows = "".join(f"{train}@{DAY},planned {shift}\n" for train, shift in shifts.items())
        selection = write("selection.csv", "train,assignment\n" + rows)
        return cli("check", run.folder, "--selection", selection, "--json").json

    return findings


@pytest.mark.parametrize(
    ("out", "infrastructure", "min_s"),
    [
        ("B1 8:13", "", 120),
        ("B1 8:11", "", 60),
        ("B2 8:13", "", 120),
        ("C1 9:30", "", 120),
        ("B1 8:30", '[places.B]\nmin_turn = "7m"', 420),
    ],
)
def test_the_least_turn_is_by_place_and_never_more_than_planned(
    out, infrastructure, min_s, timetable, write
):
    run = timetable(
        TURN | {"out": f"{out}, A2 10:00"}, UNIT, infrastructure=write("i.toml", infrastructure)
    )
    assert run["links"].select("kind", "place", "min_ms").rows() == [("turn", "B", 1000 * min_s)]


def test_people_never_see_auxiliaries(timetable, cli, tmp_path):
    trips = TURN | {"~third": "C1 8:02, B1 8:16, A3 8:30"}
    run = timetable(trips, UNIT, shifts="-3m:3m:1m", report=True, caution=False)
    hidden = [
        *run.assignments.filter("is_auxiliary")["train"],
        *run.resources.filter("is_auxiliary")["resource"],
    ]
    assert {name.split()[0] for name in hidden} == {"~~watch", "~watch", "~order"}
    summary = run.manifest.summary
    assert (summary.trains, summary.assignments, summary.resources, summary.allocations) == (
        3,
        21,
        5,
        49,
    )
    said = [
        cli("solve", run.folder, "--selection", selection := tmp_path / "s.csv").out,
        selection.read_text(),
        cli("check", run.folder, "--selection", selection).out,
        cli("diff", run.folder, timetable(trips).folder).out,
        all_text_of(run.folder / "report.html"),
    ]
    assert "No conflicts" in said[2]
    assert [text for text in said if "~watch" in text or "~order" in text] == []
    assert cli("plot", run.folder, hidden[-1], tmp_path / "p.svg").status == 2
    # A program that knows nothing of auxiliaries writes their rows too.
    run.assignments.filter("is_planned").write_csv(selection)
    assert cli("check", run.folder, "--selection", selection).status == 0


def test_every_formulation_and_split_gives_the_same(timetable, cli, tmp_path):
    trips = TURN | {"third": "C1 8:02, B1 8:11, A3 8:30"}
    settings = {"shifts": "-3m:3m:1m", "caution": False}
    run = timetable(trips, UNIT, **settings)
    assert_same_tables(
        run, timetable(dict(reversed(trips.items())), UNIT, partitions=3, **settings)
    )
    solve = ("solve", run.folder, "--selection", tmp_path / "s.csv", "--json", "--formulation")
    # The third train passes a minute before the arrival, which takes 2 minutes of shift in all.
    assert {cli(*solve, f).json["cost"] for f in ("cliques", "pairwise", "flow")} == {2}


def test_a_dropped_train_frees_its_link_and_its_next_working_is_named(
    timetable, cli, write, tmp_path
):
    closures = write("closures.csv", "resource,start,end\nA track 1,7:00,9:00\nA track 2,8:21,9:00")
    run = timetable(TURN, UNIT, shifts="-3m:0s:1m", closures=closures)
    solve = ("solve", run.folder, "--selection", tmp_path / "s.csv", "--allow-drops")
    result = cli(*solve, "--json").json
    assert (result["dropped"], result["cost"]) == ([f"in@{DAY}"], 3)
    assert result["without_vehicle"] == [
        {"train": f"out@{DAY}", "place": "B", "dropped": f"in@{DAY}"}
    ]
    assert "a vehicle: 1 working\n  out (08:13 B to A) at B, after in (" in cli(*solve).out


def test_a_through_train_keeps_its_platform_when_the_portion_that_joins_it_is_dropped(
    timetable, cli, tmp_path
):
    trips = {
        "main": "A1 8:00, B1 8:10-8:20, C1 8:30",
        "portion": "D1 8:00, B1 8:12",
        "third": "C2 8:00, B1 8:16, A2 8:30",
    }
    run = timetable(trips, transfers=["4,portion,main,B:1,B:1,"], pin=["third"])
    solved = cli("solve", run.folder, "--selection", tmp_path / "s.csv", "--allow-drops", "--json")
    assert f"main@{DAY}" in solved.json["dropped"]


def test_timed_transfers_bind_and_one_that_the_plan_breaks_is_reported(timetable, check, cli):
    trips = {"feeder": "A1 8:00, B1 8:10", "onward": "C1 8:00, B2 8:12-8:14, D1 8:30"}
    run = timetable(trips, transfers=["1,feeder,onward,B,B,180", "1,,,B,B,"], shifts="0s:2m:1m")
    assert check(run, feeder="+1m", onward="+0s")["is_clean"]
    [broken] = check(run, feeder="+2m", onward="+0s")["broken_links"]
    assert (broken["kind"], broken["short_ms"]) == ("connection", 60_000)
    assert run.manifest.summary.left_out["timed transfers that do not name both trips"] == 1

    tight = timetable(trips, transfers=["1,feeder,onward,B:1,B:2,300"])
    assert "The plan itself breaks 1 link" in tight.manifest.summary.warnings[0]
    assert (cli("check", tight.folder).status, len(tight.constraints)) == (1, 2)
    untimed = timetable(trips, transfers=["1,feeder,onward,B,B,3m"])
    assert "row 2, column min_transfer_time, value '3m'" in untimed.manifest.summary.warnings[0]
    assert untimed["links"]["min_ms"].to_list() == [0]


def test_last_nights_vehicle_holds_its_platform_this_morning(timetable):
    trips = {
        "in": "A1 23:30, B1 23:40",
        "out": "B1 0:20, A2 0:30",
        "third": "C1 0:00, B1 0:10, D1 0:30",
    }
    for days in (1, 2):
        found = planned_conflicts(timetable(trips, transfers=["4,in,out,,,"], days=days))
        assert found[0] == "B track 1: in, third at 00:09:30 for 1m"


def test_in_a_period_a_link_leads_to_the_partners_repetition(timetable, check):
    """Every hour, a vehicle arrives at minute 5 and leaves at minute 8."""
    trips, blocks = {}, {}
    for hour in (7, 8):
        trips |= {
            f"in{hour}": f"A1 {hour}:55, B1 {hour + 1}:05",
            f"out{hour}": f"B1 {hour + 1}:08, A2 {hour + 1}:18",
        }
        blocks |= {f"in{hour}": hour, f"out{hour}": hour}
    run = timetable(trips, blocks, period="60m", window="08:00-09:00", shifts="0s:3m:1m")
    assert run["links"].select("train", "other_train", "offset_ms").rows() == [
        (f"in8@{DAY}", f"out7@{DAY}", 3_600_000)
    ]
    assert check(run, in8="+3m", out7="+2m")["is_clean"]
    assert len(check(run, in8="+3m", out7="+1m")["broken_links"]) == 1


def test_a_daily_run_that_turns_into_itself_keeps_its_platform(timetable):
    trips = {"loop": "A1 0:10, B1 12:00, A1 23:50", "third": "C1 23:00, A1 23:58, D1 24:30"}
    run = timetable(trips, transfers=["4,loop,loop,,,"], period="24h", shifts="0s:1m:1m")
    assert planned_conflicts(run) == ["A track 1: loop, third at 23:57:30 for 1m"]
    assert run.assignments["is_usable"].all()


def test_a_link_that_leaves_the_window_binds_the_train_within_it(timetable, check):
    run = timetable(TURN, UNIT, window="08:00-08:05", shifts="0s:2m:1m")
    assert run.assignments.filter("is_pinned")["train"].to_list() == [f"out@{DAY}"]
    late = [check(run, **{"in": shift, "out": "+0s"})["broken_links"] for shift in ("+1m", "+2m")]
    assert [len(broken) for broken in late] == [0, 1]  # it arrives 3 minutes before, and needs 2


def test_inferred_links_bind_too(timetable, check):
    run = timetable(TURN, infer_links="5m", shifts="0s:2m:1m")
    assert check(run, **{"in": "+1m", "out": "+0s"})["is_clean"]
    assert not check(run, **{"in": "+2m", "out": "+0s"})["is_clean"]


def test_a_vehicle_does_not_keep_a_headway_from_itself(timetable):
    trips = {"one": "A1 8:00, B1 8:02", "two": "B1 8:03, A1 8:05", "three": "A1 8:06, B1 8:08"}
    assert len(timetable(trips, headway="10m").constraints) == 2
    run = timetable(trips, dict.fromkeys(trips, "unit"), headway="10m")
    assert (len(run.constraints), planned_conflicts(run)) == (0, [])


@only_long
def test_hyderabad_solves_with_no_early_departure(real_data, publish, cli, tmp_path):
    feed = real_data / "gtfs/hyderabad.zip"
    run = publish(feed, date=DAY, headway="90s", shifts="-2m:5m:30s")
    assert cli("solve", run.folder, "--selection", tmp_path / "s.csv").status == 0
    shifts = pl.read_csv(tmp_path / "s.csv").join(run.assignments, on=["train", "assignment"])
    with zipfile.ZipFile(feed) as archive:
        trips = pl.read_csv(archive.read("trips.txt"), infer_schema=False)
    ends = (
        run["calls"]
        .group_by("train")
        .agg(leaves=pl.col("departure_ms").first(), arrives=pl.col("arrival_ms").last())
        .join(shifts.select("train", "shift_ms"), on="train")
        .join(trips.select("block_id", train=pl.col("trip_id") + f"@{DAY}"), on="train")
        .sort("leaves")
    )
    planned_ms = (pl.col("leaves") - pl.col("arrives").shift()).over("block_id")
    turn_ms = planned_ms + pl.col("shift_ms").diff().over("block_id")
    is_kept = (
        ends.select(turn_ms >= pl.min_horizontal(planned_ms, 120_000)).to_series().drop_nulls()
    )
    assert (len(is_kept) > 900, is_kept.all()) == (True, True)


@pytest.mark.parametrize(
    ("hour", "expected"), [(8, ["B track 1: a:in, b:in at 08:13:30 for 3m30s"]), (9, [])]
)
def test_exports_that_share_track_keep_their_vehicles_apart(hour, expected, publish, tmp_path):
    one = write_feed(
        tmp_path / "a", {"in": "A1 8:00, B1 8:10", "out": "B1 8:20, A2 8:30"}, blocks=UNIT
    )
    trips = {"in": f"C1 {hour}:04, B1 {hour}:14", "out": f"B1 {hour}:17, C2 {hour}:27"}
    run = publish(
        one, write_feed(tmp_path / "b", trips, blocks=UNIT), date=DAY, shared_resources=True
    )
    assert (planned_conflicts(run)[:1], run.constraints.is_empty()) == (expected, not expected)


def test_a_wait_as_long_as_the_period_meets_the_next_vehicle(timetable):
    run = timetable(TURN | {"out": "B1 8:39:30, A2 8:50"}, UNIT, period="30m")
    assert planned_conflicts(run) == ["B track 1: in, out at 00:09:30 for 30s"]


def test_a_train_whose_vehicle_came_before_the_window_still_holds_the_wait(timetable):
    trips = {
        "in": "A1 7:50, B1 8:10",
        "out": "B1 8:20, A2 8:30",
        "third": "C1 8:05, B1 8:15, D1 8:30",
    }
    run = timetable(trips, UNIT, window="08:00-09:00")
    assert planned_conflicts(run) == ["B track 1: in, third at 08:14:30 for 1m"]


def test_a_link_of_a_train_with_itself_is_counted_and_binds_nothing(timetable, cli, tmp_path):
    run = timetable({"t": "A1 8:00, B1 8:10, C1 8:20, D1 8:30"}, transfers=["1,t,t,C,B,"])
    assert run.manifest.summary.left_out["links of a train with itself"] == 1
    assert cli("solve", run.folder, "--selection", tmp_path / "s.csv").status == 0


def test_check_and_the_model_agree_where_a_train_turns_among_followers(publish, write, tmp_path):
    """Its holds merge into one allocation that has no state, so a follower is in its way."""
    trips = {
        "ahead": "C1 7:55, B 7:58, A1 8:01",
        "in": "C2 8:00, B 8:03",
        "back": "B 8:10, C2 8:13",
    }
    feed = write_feed(tmp_path / "f", trips, blocks={"in": "v", "back": "v"})
    rules = write("i.toml", section("ABC", single_track=True, following=True))
    run = publish(feed, date=DAY, headway="2m", infrastructure=rules)
    assert railcliques.solve(run).status == "infeasible"
    assert not railcliques.check(run).is_clean


def test_no_vehicle_waits_through_a_closure_that_neither_train_meets(publish, write, tmp_path):
    feed = write_feed(tmp_path / "f", TURN, blocks=UNIT)
    closures = write("c.csv", "resource,start,end\nB track 1,8:14,8:15")
    run = publish(feed, date=DAY, shifts="0s:10m:10m", closures=closures)
    names = [f"in@{DAY}planned +0s", f"out@{DAY}planned +10m"]
    chosen = run.assignments.filter((pl.col("train") + pl.col("assignment")).is_in(names))
    assert chosen["is_usable"].to_list() == [True, True]
    assert not judge_by(run)(chosen["assignment_id"].to_list())
