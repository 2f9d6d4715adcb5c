"""One train that is listed as several trips."""

import pytest
from railcliques.transforms.links.couplings import WINGS

import railcliques
from tests.timetables import DAY, planned_conflicts, write_feed

FRONT = "A1 8:00, B1 8:10-8:11, C1 8:20-8:23, D1 8:40"
REAR = "A1 8:00, B1 8:10-8:11, C1 8:20-8:26, E1 8:45"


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


def test_diff_sees_a_portion_move_that_has_no_allocation_of_its_own(publish, cli, tmp_path):
    runs = []
    for hour in "89":
        calls = f"A {hour}:00, B {hour}:10, C {hour}:20"
        feed = write_feed(tmp_path / hour, {"front": calls, "rear": calls})
        runs.append(publish(feed, date=DAY, headway="2m").folder)
    assert cli("diff", *runs, "--json").json["trains_changed"] == ["front", "rear"]


def test_the_same_times_in_two_exports_are_two_trains(publish, tmp_path):
    calls = "A1 8:00, B1 8:10, C1 8:20"
    feeds = [write_feed(tmp_path / name, {name: calls}) for name in "ab"]
    assert len(planned_conflicts(publish(*feeds, date=DAY, shared_resources=True))) == 3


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
