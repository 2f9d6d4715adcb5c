"""What dispatchers have trains do, in cases that are worked by hand."""

import zipfile
from io import BytesIO

import polars as pl
import pytest

import railcliques
from tests.timetables import DAY, write_feed

pytestmark = pytest.mark.xdist_group("search")
LINE = """headway = "2m"
[[lines]]
places = {places}
running_times = {times}
single_track = true
crossings = {crossings}
"""
EXPRESSES = {"up": "A 8:00, C 8:40", "down": "C 8:02, A 8:42"}


def single_track(write, places="ABC", crossings="B", more="", minutes=20):
    times = [f"{minutes}m"] * (len(places) - 1)
    text = LINE.format(places=[*places], times=times, crossings=[*crossings])
    return write("railway.toml", text + more)


def searched(publish, folder, trips, railway=None, routes=None, **settings):
    feed = write_feed(folder / "feed", trips, routes=routes)
    settings = {"waits": "30m", "effort": 0.1} | settings
    return publish(feed, date=DAY, infrastructure=railway, **settings)


def solved(run, cli, folder, file="t.csv"):
    chosen = ("--selection", folder / "s.csv")
    answer = cli("solve", run.folder, *chosen, "--allow-drops", "--json").json
    assert cli("check", run.folder, *chosen, "--json").json["conflicts"] == []
    cli("timetable", run.folder, folder / file, *chosen)
    return answer


def times_in(file):
    """{train: `A 08:00:00, B 08:20:30-08:23:00`}"""
    found = {}
    for row in pl.read_csv(file, infer_schema=False).rows(named=True):
        times = "-".join(dict.fromkeys(row[time][11:19] for time in ("arrival", "departure")))
        call = f"{row['place']}{row['track'] or ''} {times}"
        found.setdefault(row["train"].partition("@")[0], []).append(call)
    return {train: ", ".join(calls) for train, calls in found.items()}


def test_two_expresses_cross_at_a_loop(publish, write, cli, tmp_path):
    """`down` passes B at 8:22, and two margins later `up` may leave."""
    run = searched(publish, tmp_path, EXPRESSES, single_track(write))
    answer = solved(run, cli, tmp_path)
    assert times_in(tmp_path / "t.csv") == {
        "down": "C 08:02:00, A 08:42:00",
        "up": "A 08:00:00, B 08:20:30-08:23:00, C 08:44:00",
    }
    assert answer["cost"] == 1 + (0 + 4) / 2
    [wait] = answer["waits"]
    assert (wait["place"], wait["wait_ms"], wait["other_train"]) == ("B", 150_000, f"down@{DAY}")
    assert run["pass_times"].select("sequence", "nth", "place", "is_stop").row(0) == (
        1,
        1,
        "B",
        False,
    )
    assert pl.read_csv(tmp_path / "t.csv").filter(place="B")["is_stop"].to_list() == [False]


@pytest.mark.parametrize(
    ("crossings", "more"),
    [("", ""), ("", "[places.B]\ntracks = 2"), ("B", "[places.B]\ntracks = 1")],
)
def test_no_extra_stop_without_a_loop(crossings, more, publish, write, tmp_path):
    run = searched(publish, tmp_path, EXPRESSES, single_track(write, "ABC", crossings, more))
    assert run["steps"]["passed_ms"].count() == 0
    assert len(railcliques.solve(run, allow_drops=True).dropped) == 1


def test_an_extra_stop_takes_room(publish, write, cli, tmp_path):
    """While a third train stands in the loop, the two can cross there only on a third track."""
    trips = EXPRESSES | {"parked": "A 7:00, B 7:20-9:40, C 10:00"}
    dropped = {}
    for tracks in (2, 3):
        railway = single_track(write, more=f"[places.B]\ntracks = {tracks}")
        run = searched(publish, tmp_path, trips, railway, pin=["parked"])
        dropped[tracks] = len(solved(run, cli, tmp_path)["dropped"])
    assert dropped == {2: 1, 3: 0}


def test_two_extra_stops_in_one_leg(publish, write, cli, tmp_path):
    trips = {"up": "A 8:00, D 9:00", "first": "D 7:42, A 8:42", "second": "D 8:28, A 9:28"}
    railway = single_track(write, "ABCD", "BC")
    run = searched(publish, tmp_path, trips, railway, pin=["first", "second"])
    solved(run, cli, tmp_path)
    expected = "A 08:00:00, B 08:20:30-08:23:00, C 08:44:30-08:49:00, D 09:10:00"
    assert times_in(tmp_path / "t.csv")["up"] == expected


def test_an_extra_stop_at_a_passing_call_delays_the_next(publish, write, cli, tmp_path):
    trips = {"up": "A 8:00, B 8:20, C 8:40, D 9:00", "down": "D 7:42, A 8:42"}
    feed = write_feed(tmp_path / "feed", trips)
    calls = pl.read_csv(feed / "stop_times.txt", infer_schema=False)
    passes = pl.col("stop_id").is_in(["B:", "C:"]).cast(pl.Int8)
    calls.with_columns(pickup_type=passes, drop_off_type=passes).write_csv(feed / "stop_times.txt")
    railway = single_track(write, "ABCD", "BC")
    run = publish(feed, date=DAY, infrastructure=railway, waits="30m", pin=["down"])
    solved(run, cli, tmp_path)
    expected = "A 08:00:00, B 08:20:30-08:23:00, C 08:44:00, D 09:04:00"
    assert times_in(tmp_path / "t.csv")["up"] == expected


def test_a_train_that_brakes_is_not_overtaken_on_the_line(publish, write, cli, tmp_path):
    """`fast` leaves a headway after `slow`, and gains 3m40s to B. Braking would make it 4m10s."""
    railway = """headway = "2m"
    [[lines]]
    places = ["A", "B", "C"]
    running_times = ["10m", "10m"]
    crossings = ["B"]
    [places.B]
    tracks = 2"""
    trips = {"slow": "A 8:00, C 8:20", "fast": "A 8:02, B 8:08:20, C 8:14:40"}
    run = searched(publish, tmp_path, trips, write("r.toml", railway), pin=["fast"])
    solved(run, cli, tmp_path)
    assert times_in(tmp_path / "t.csv")["slow"].startswith("A 08:04:00")


@pytest.mark.parametrize("others", [{}, {"local": "A 12:00, B1 12:20, C 12:40"}])
def test_a_feed_has_an_extra_stop_without_passengers(others, publish, write, cli, tmp_path):
    railway = single_track(write)
    run = searched(publish, tmp_path, EXPRESSES | others, railway)
    solved(run, cli, tmp_path, "t.zip")
    with zipfile.ZipFile(tmp_path / "t.zip") as feed:
        calls = pl.read_csv(BytesIO(feed.read("stop_times.txt")), infer_schema=False)
    own = calls.filter(trip_id="up-20260105")
    assert own["stop_sequence", "departure_time", "pickup_type", "drop_off_type"].rows() == [
        ("1", "08:00:00", None, None),
        ("2", "08:23:00", "1", "1"),
        ("3", "08:44:00", None, None),
    ]
    again = publish(tmp_path / "t.zip", date=DAY, infrastructure=railway)
    assert again["calls"].filter(~pl.col("is_stop"))["place", "track"].rows() == [("B", None)]
    assert railcliques.check(again).is_clean


def test_a_fitted_path_makes_an_extra_stop(publish, write, cli, tmp_path):
    trips = {"model": "A 6:00, C 6:40", "down": EXPRESSES["down"]}
    run = searched(publish, tmp_path, trips, single_track(write))
    asked = ("--like", "model", "--between", "07:55-08:01", "--calls", tmp_path / "new.csv")
    [path] = cli("fit", run.folder, *asked, "--json").json["paths"]
    assert [wait["place"] for wait in path["waits"]] == ["B"]
    assert times_in(tmp_path / "new.csv") == {"new": "A 08:00:30, B 08:21:00-08:23:00, C 08:44:00"}


def closed(write, resource, start="8:00", end="12:00"):
    return write("closed.csv", f"resource,start,end\n{resource},{start},{end}")


@pytest.mark.parametrize(
    ("other", "railway", "may_change"),
    [
        ("A 14:00, B2 14:20, C 14:40", "", True),
        ("C 14:00, B2 14:20, A 14:40", "", False),  # perhaps on the other line of two
        ("C 14:00, B2 14:20, A 14:40", "single", True),
        ("A 14:00, B2 14:20", "", False),  # perhaps a bay
        ("A 14:00, B2 14:20, D 14:40", "", False),
        ("A 14:00, B2 14:20, C 14:40", '[places.B]\nalternatives = [["1"]]', False),
    ],
)
def test_a_track_stands_in_where_the_plan_shows_the_way(
    other, railway, may_change, publish, write, cli, tmp_path
):
    trips = {"own": "A 8:00, B1 8:20-8:21, C 8:40", "other": other}
    railway = (
        single_track(write) if railway == "single" else write("r.toml", railway or "headway=60")
    )
    run = searched(publish, tmp_path, trips, railway, closures=closed(write, "B track 1"))
    answer = solved(run, cli, tmp_path)
    assert answer["dropped"] == ([] if may_change else [f"own@{DAY}"])
    if may_change:
        assert times_in(tmp_path / "t.csv")["own"] == "A 08:00:00, B2 08:20:00-08:21:00, C 08:40:00"
        assert answer["cost"] == 1


def test_a_train_starts_and_ends_on_a_through_track(publish, write, cli, tmp_path):
    trips = {"in": "A 8:00, B1 8:20", "out": "B1 9:00, C 9:20", "by": "A 14:00, B2 14:20, C 14:40"}
    solved(searched(publish, tmp_path, trips, closures=closed(write, "B track 1")), cli, tmp_path)
    found = times_in(tmp_path / "t.csv")
    assert (found["in"], found["out"]) == ("A 08:00:00, B2 08:20:00", "B2 09:00:00, C 09:20:00")


def test_without_a_search_only_declared_tracks_are_offered(publish, tmp_path):
    trips = {"own": "A 8:00, B1 8:20, C 8:40", "other": "A 14:00, B2 14:20, C 14:40"}
    run = searched(publish, tmp_path, trips, waits=None)
    assert run.assignments["assignment"].to_list() == ["planned", "planned"]


CLOSE = {"r1": "A 8:00, B 8:20", "ic1": "A 8:01, B 8:21"}
ROUTES = {"r1": "R", "ic1": "IC"}


@pytest.mark.parametrize(
    "moves", [{}, {"waits": None, "shifts": "0m:5m:1m"}, {"shifts": "0m:5m:1m"}]
)
@pytest.mark.parametrize(
    ("weights", "late", "cost"),
    [
        ({}, "ic1", 1),
        ({"IC": 2.5}, "ic1", 2.5),
        ({"IC": 4}, "r1", 3),
        ({"ic1": 4, "R": 0.5}, "r1", 1.5),
        ({"IC": 9, f"ic1@{DAY}": 2}, "ic1", 2),
    ],
)
def test_the_lighter_train_gives_way(moves, weights, late, cost, publish, tmp_path):
    """The IC would lose a minute behind the R, and the R three behind the IC."""
    run = searched(publish, tmp_path, CLOSE, None, ROUTES, headway="2m", weights=weights, **moves)
    solution = railcliques.solve(run)
    chosen = run.assignments.join(solution.selection, ["train", "assignment"])
    assert chosen.filter(~pl.col("is_planned"))["train"].to_list() == [f"{late}@{DAY}"]
    assert solution.cost == pytest.approx(cost)
    if "start" in run:
        assert run.assignments[run["start"]["assignment_id"]]["cost"].sum() == pytest.approx(cost)


def test_a_weight_leaves_earliness_alone(publish, tmp_path):
    moves = {"waits": None, "shifts": "-1m:1m:1m"}
    run = searched(publish, tmp_path, CLOSE, None, ROUTES, weights={"IC": 3}, **moves)
    assert run.assignments.filter(train=f"ic1@{DAY}")["cost"].to_list() == [1, 0, 3]


def test_weights_from_the_command_line_and_a_file(write, cli, tmp_path):
    feed = write_feed(tmp_path / "feed", CLOSE, routes=ROUTES)
    asked = ("run", feed, "--out", tmp_path / "out", "--date", DAY, "--no-prefect")
    asked += ("--shifts", "0m:1m:1m")
    for given in (("--weights", "IC=3"), ("--config", write("c.toml", "weights = {IC = 3}"))):
        cli(*asked, *given)
        assert railcliques.open_run(tmp_path / "out").assignments["cost"].to_list() == [0, 3, 0, 1]
    for given, said in (("ICE=3", "Did you mean 'IC'"), ("IC=-1", "weights"), ("IC=x", "number")):
        refused = cli(*asked, "--weights", given)
        assert (refused.status, said in refused.err) == (2, True), refused.err


TURN = {"in": "A 8:00, B1 8:20", "out": "B1 8:50, A 9:10"}
ELSEWHERE = {"in 2": "A 14:00, B2 14:20", "out 2": "B2 14:30, A 14:50"}


@pytest.mark.parametrize("span", [("8:00", "12:00"), ("8:25", "12:00"), ("7:00", "8:45")])
def test_both_trains_of_a_turn_take_another_track(span, publish, write, cli, tmp_path):
    closures = closed(write, "B track 1", *span)
    run = searched(publish, tmp_path, TURN | ELSEWHERE, infer_links="30m", closures=closures)
    assert solved(run, cli, tmp_path)["cost"] == 2
    found = times_in(tmp_path / "t.csv")
    assert (found["in"], found["out"]) == ("A 08:00:00, B2 08:20:00", "B2 08:50:00, A 09:10:00")


@pytest.mark.parametrize("span", [("8:10", "8:40"), ("8:40", "10:00")])
def test_the_first_plan_moves_a_turn_as_a_whole(span, publish, tmp_path):
    closure = dict(zip(("start", "end"), span, strict=True), place="B", track="1")
    stated = {"now": "8:05", "closed": [closure]}
    settings = {"infer_links": "30m", "disruptions": stated, "effort": 0, "waits": "5m"}
    run = searched(publish, tmp_path, TURN | ELSEWHERE, **settings)
    assert len(run["start"]) == 4 and railcliques.check(run, run["start"]).is_clean
    assert (
        run["start"].join(run["platform_changes"], "assignment_id")["track"].to_list() == ["2"] * 2
    )


def test_a_turn_does_not_part(publish, write, cli, tmp_path):
    """Only the arrival meets the closure, so moving it alone would be cheaper."""
    closures = closed(write, "B track 1", "7:00", "8:30")
    run = searched(publish, tmp_path, TURN | ELSEWHERE, infer_links="30m", closures=closures)
    solution = railcliques.solve(run)
    assert solution.cost == 2
    is_out = pl.col("train") == f"out@{DAY}"
    parted = solution.selection.update(run.assignments.filter(is_out, "is_planned"), on="train")
    parted.write_csv(tmp_path / "s.csv")
    assert "on different tracks" in cli("check", run.folder, "--selection", tmp_path / "s.csv").out
    assert railcliques.solve(publish(run.folder / "allocations")).cost == 2


def test_a_moved_turn_is_written_and_in_the_way_of_a_fitted_path(publish, write, cli, tmp_path):
    trips = TURN | ELSEWHERE | {"by": "C 6:00, B2 6:10, D 6:20"}
    closures = closed(write, "B track 1")
    run = searched(publish, tmp_path, trips, infer_links="30m", closures=closures)
    solved(run, cli, tmp_path, "t.zip")
    again = publish(tmp_path / "t.zip", date=DAY, infer_links="30m")
    assert again["calls"].filter(place="B")["track"].to_list() == ["2"] * 5
    assert again["links"]["is_stand"].to_list() == [True, True]
    asked = ("--like", "by", "--between", "08:20-08:45", "--selection", tmp_path / "s.csv")
    cli("fit", run.folder, *asked, "--calls", tmp_path / "new.csv")
    assert times_in(tmp_path / "new.csv") == {"new": "C 08:41:00, B2 08:51:00, D 09:01:00"}


def test_a_vehicle_holds_its_new_track_while_it_waits(publish, write, cli, tmp_path):
    by = {"by": "C 8:25, B2 8:35, D 8:45"}
    settings = {"infer_links": "30m", "closures": closed(write, "B track 1"), "pin": ["by"]}
    solved(searched(publish, tmp_path, TURN | ELSEWHERE | by, **settings), cli, tmp_path)
    assert times_in(tmp_path / "t.csv")["in"] == "A 08:16:00, B2 08:36:00"
