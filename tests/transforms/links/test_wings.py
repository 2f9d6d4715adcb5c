"""One train that is listed as several trips."""

import pytest
from railcliques.transforms.links.couplings import WINGS

import railcliques
from tests.timetables import DAY, planned_conflicts, write_feed

FRONT = "A1 8:00, B1 8:10-8:11, C1 8:20-8:23, D1 8:40"
REAR = "A1 8:00, B1 8:10-8:11, C1 8:20-8:26, E1 8:45"


def coupled(run):
    """{`a b`} for each pair of trips, without their dates."""
    if "links" not in run.manifest.row_counts:
        return set()
    pairs = run["links"].filter(kind="coupling").select("train", "other_train").rows()
    return {" ".join(sorted(train.partition("@")[0] for train in pair)) for pair in pairs}


def numbered(folder, trips, numbers, route="r"):
    write_feed(folder, trips)
    rows = (f"r,daily,{trip},{number}" for trip, number in zip(trips, numbers, strict=True))
    header = "route_id,service_id,trip_id,trip_short_name"
    (folder / "trips.txt").write_text("\n".join([header, *rows]))
    (folder / "routes.txt").write_text(f"route_id,route_type,route_short_name\nr,2,{route}")
    return folder


def test_portions_with_the_same_times_are_one_train_and_move_together(railway):
    trips = {"front": FRONT, "rear": REAR, "again": REAR, "other": "F1 8:00, E1 8:45"}
    run = railway(trips, shifts="0s:2m:1m", headway="2m", pin=["other"])
    assert {c.split(":")[0] for c in planned_conflicts(run)} == {"E track 1"}
    assert run.manifest.summary.left_out[WINGS] >= 2
    assert railcliques.solve(run).moved["shift_ms"].to_list() == [60_000] * 3


@pytest.mark.parametrize(
    "other",
    [
        "A1 8:00, B1 8:10-8:11, C1 8:21",  # two calls are not enough
        "A1 8:00, B1 8:10-8:12, C1 8:20",
        "A1 8:00, B2 8:10-8:11, C1 8:20",  # side by side
    ],
)
def test_trains_that_differ_stay_in_conflict(other, railway):
    run = railway({"front": FRONT, "other": other})
    assert planned_conflicts(run)[0].startswith("A track 1: front, other")
    assert WINGS not in run.manifest.summary.left_out


def test_trains_that_come_together_and_part_again_are_two(railway):
    trips = {
        name: f"{origin} 7:50, A 8:00, B 8:10, C 8:20, {terminus} 8:30"
        for name, origin, terminus in (("local", "P", "X"), ("express", "Q", "Y"))
    }
    run = railway(trips, headway="2m")
    assert coupled(run) == set()
    assert "A > B entry: express, local at 08:00:00 for 2m" in planned_conflicts(run)


def test_diff_sees_a_portion_move_that_has_no_allocation_of_its_own(publish, cli, tmp_path):
    runs = []
    for hour in "89":
        calls = f"A {hour}:00, B {hour}:10, C {hour}:20"
        feed = write_feed(tmp_path / hour, {"front": calls, "rear": calls})
        runs.append(publish(feed, date=DAY, headway="2m").folder)
    assert cli("diff", *runs, "--json").json["trains_changed"] == ["front", "rear"]


def test_the_same_times_in_two_exports_are_one_train(publish, tmp_path):
    calls = "A1 8:00, B1 8:10, C1 8:20"
    feeds = [write_feed(tmp_path / name, {name: calls}) for name in "ab"]
    run = publish(*feeds, date=DAY, shared_resources=True)
    assert (planned_conflicts(run), coupled(run)) == ([], {"a:a b:b"})


def test_check_says_to_move_both_portions(publish, cli, write, tmp_path):
    trips = {"a": "A1 8:00, B1 8:10, C1 8:20, D1 8:30", "b": "A1 8:00, B1 8:10, C1 8:20, E1 8:35"}
    run = publish(write_feed(tmp_path / "f", trips), date=DAY, shifts="0s:7m:7m")

    def checked(shift):
        rows = f"train,assignment\na@{DAY},planned {shift}\nb@{DAY},planned +0s\n"
        return cli("check", run.folder, "--selection", write("s.csv", rows))

    assert (
        "run as one train, but are 7m apart. Move both. That is a (08:00 A to D) and b (08:00 A"
    ) in checked("+7m").out
    assert "Moved from the plan: 0 trains." in checked("+0s").out
    assert "table: 'planned +0s', 'planned +7m'" in checked("+3m").err


STOPPING = "A 8:00, B 8:05, C 8:10-8:11, D 8:20-8:21, E 8:30-8:31, F 8:35, G 8:43-8:44, H 8:50"
STOPPING += ", I 8:55, J 9:00"


def without(calls, places):
    return ", ".join(call for call in calls.split(", ") if call[0] not in places)


@pytest.mark.parametrize("moves", [{"shifts": "0s:4m:2m"}, {"waits": "10m"}])
@pytest.mark.parametrize(
    "portions",
    [
        [STOPPING, without(STOPPING, "F") + ", K 9:10"],
        [STOPPING, without(STOPPING, "B")],  # on the first leg
        [STOPPING, without(STOPPING, "HI")],  # on the last
        [without(STOPPING, "F"), without(STOPPING, "G")],
        [without(STOPPING, "J"), without(STOPPING, "HI")],  # where the other ends
        [without(STOPPING, "A"), without(STOPPING, "B")],  # where the other starts
        [STOPPING, without(STOPPING, "HI").replace("J 9:00", "J 9:01")],
        [STOPPING, STOPPING.replace("F 8:35", "F 8:36")],
        [STOPPING, without(STOPPING, "BF"), without(STOPPING, "HI")],
    ],
)
def test_portions_never_conflict_whatever_stops_one_omits(portions, moves, railway):
    trips = {f"p{n}": calls for n, calls in enumerate(portions)}
    trips["shows the way"] = STOPPING.replace("8:", "10:").replace("9:", "11:")
    run = railway(trips, headway="2m", **moves)
    assert planned_conflicts(run) == []
    assert railcliques.solve(run).cost == 0


def test_portions_that_a_third_ties_together_do_not_conflict(railway):
    trips = {
        "a": "A 8:00, B 8:10, C 8:20, X 8:30, Y 8:40, Z 8:50",
        "b": "A 8:00, B 8:10, C 8:20, D 8:25, E 8:27, F 8:29",
        "c": "D 8:25, E 8:27, F 8:29, Y 8:38-8:40, Z 8:50, W 9:00",
    }
    run = railway(trips, headway="2m", shifts="0s:4m:2m")
    assert (planned_conflicts(run), coupled(run)) == ([], {"a b", "a c", "b c"})


@pytest.mark.parametrize("omitted", ["B", "F", "HI"])
def test_a_search_holds_both_portions_back_and_keeps_another_clear(omitted, railway):
    trips = {"x": STOPPING, "y": without(STOPPING, omitted), "ahead": "D 8:20, E 8:29, Z 8:40"}
    run = railway(trips, headway="2m", waits="10m", pin=["ahead"])
    solution = railcliques.solve(run)
    assert railcliques.check(run, solution.selection).is_clean
    assert (solution.cost, len(solution.moved)) == (2, 2)  # a minute each


def test_portions_that_leave_together_may_wait_once_they_have_parted(publish, write, tmp_path):
    shared = "A1 8:00, B1 8:10, C1 8:20"
    trips = {"x": f"{shared}, D1 8:30-8:31, E1 8:40", "y": f"{shared}, F1 8:30-8:31, G1 8:40"}
    closures = write("c.csv", "resource,start,end\nE track 1,8:00,8:45")
    run = publish(write_feed(tmp_path / "f", trips), date=DAY, waits="10m", closures=closures)
    assert railcliques.solve(run).moved["train"].to_list() == [f"x@{DAY}"]


@pytest.mark.parametrize(
    ("part", "is_coupled"),
    [
        ("A1 8:00, B1 8:10", True),
        ("B 8:11, C 8:20", True),
        ("A1 8:00, C1 8:20", True),
        ("A1 8:00, C1 8:20-8:23, D1 8:40", True),
        ("A2 8:00, B2 8:10", False),
        ("A1 8:00, B2 8:10", False),
        ("A1 8:00:20, B1 8:10:20", False),
        ("A1 8:00, B1 8:10, X 8:30", False),
        ("A1 8:00, C1 8:20-8:23, D1 8:40, X 8:50", False),  # an express beside a local
    ],
)
def test_a_trip_that_is_all_part_of_another_is_that_train(part, is_coupled, railway):
    assert bool(coupled(railway({"front": FRONT, "part": part}, headway="2m"))) == is_coupled


EXACT = "A 7:00, B 7:04:30, C 7:08:30, D 7:13:30"
ROUNDED = "A 7:00, B 7:04, C 7:09, D 7:13"


@pytest.mark.parametrize(
    ("copy", "numbers", "expected"),
    [
        (ROUNDED, "779", {"copy exact"}),
        ("X 6:50, B 7:04, C 7:08, Y 7:20", "779", {"copy exact"}),
        (ROUNDED, "789", set()),
        (ROUNDED, ["", "", ""], set()),  # only their route has a name
        (ROUNDED, "777", set()),  # a line's name, since a later train has it too
        ("A 7:01, B 7:05:30, C 7:09:30, D 7:14:30", "779", set()),
    ],
)
def test_rounded_times_need_one_train_number(copy, numbers, expected, publish, tmp_path):
    trips = {"exact": EXACT, "copy": copy, "later": EXACT.replace("7:", "9:")}
    run = publish(numbered(tmp_path / "f", trips, numbers), date=DAY, headway="2m")
    assert coupled(run) == expected
    assert bool(planned_conflicts(run)) != bool(expected)


def test_a_trip_without_platforms_does_not_tie_two_trains_side_by_side(railway):
    calls = "A{0} 8:00, B{0} 8:10, C{0} 8:20"
    run = railway({"a": calls.format(1), "b": calls.format(2), "c": calls.format("")}, headway="2m")
    assert coupled(run) == {"a c"}
    assert any(": a, b at" in conflict for conflict in planned_conflicts(run))


@pytest.mark.parametrize("moves", [{"shifts": "0s:5m:1m"}, {"waits": "10m"}])
def test_a_copy_in_another_export_moves_with_its_train(moves, publish, cli, tmp_path):
    west = numbered(tmp_path / "west", {"w": EXACT, "x": "A 6:59, B 7:03, Z 7:10"}, "71", "R")
    east = numbered(tmp_path / "east", {"e": ROUNDED}, "7", "Q")
    settings = {"date": DAY, "headway": "2m"}
    run = publish(west, east, shared_resources=True, pin=["west:x"], **settings, **moves)
    chosen, written = tmp_path / "s.csv", tmp_path / "solved.zip"
    assert cli("solve", run.folder, "--selection", chosen).status == 0
    assert cli("timetable", run.folder, written, "--selection", chosen).status == 0
    again = publish(written, **settings)
    assert (len(coupled(again)), planned_conflicts(again)) == (1, [])
    leaving = again["calls"].filter(place="A")["departure_ms"].sort()
    assert [again.format_time(ms)[-8:] for ms in leaving] == ["06:59:00", "07:01:00", "07:01:00"]


def test_a_survey_takes_no_copy_for_a_second_track(publish, cli, tmp_path):
    trips = {f"{kind}{hour}": calls.replace("7:", f"{hour}:") for hour in (7, 9, 11)
             for kind, calls in (("exact", EXACT), ("copy", ROUNDED))}  # fmt: skip
    surveyed, railway = numbered(tmp_path / "ran", trips, "112233"), tmp_path / "railway.toml"
    assert cli("survey", surveyed, "--out", railway, "--date", DAY, "--headway", "2m").status == 0
    changed = numbered(tmp_path / "new", {"a": EXACT, "x": "A 7:01, B 7:03, C 7:05, D 7:07"}, "19")
    found = planned_conflicts(publish(changed, date=DAY, infrastructure=railway))
    assert found[0].startswith("A > B entry: a, x")


@pytest.mark.parametrize(
    ("rest", "is_clear"),
    [
        ("C 8:20, D 8:31, E 8:41, F 8:51", True),
        ("C 8:20, D 8:31, E 8:41, X 8:51", False),  # another train, which turns off
        ("C 8:20-8:21, D 8:31, E 8:41, F 8:51", False),  # a portion that follows too soon
    ],
)
def test_a_copy_whose_times_drift_is_one_to_its_end(rest, is_clear, railway):
    whole = "A 8:00, B 8:10, C 8:20, D 8:30, E 8:40, F 8:50, G 9:00"
    run = railway({"whole": whole, "other": f"A 8:00, B 8:10, {rest}"}, headway="2m")
    assert (planned_conflicts(run) == []) == is_clear
