"""`solve` and `check` in a planner's words."""

import pytest

import railcliques
from tests.timetables import DAY, section, write_feed

FIRST = "A1 8:00, B1 8:10"


@pytest.mark.parametrize(
    ("second", "route", "closed", "minutes"),
    [
        ("B1 8:10, C1 8:20", "r", [], {"first": 5}),
        ("B1 8:10, C1 8:20", "r", ["C track 1,7:00,8:26:30"], {"first": 5, "second": 2}),
        ("B1 8:10, C1 8:20", "other", [], {"first": 5, "second": 5}),
        ("B1 8:10, A1 8:20", "r", [], {"first": 5, "second": 5}),
    ],
    ids=["goes on", "waits again", "becomes another train", "goes back"],
)
def test_a_wait_counts_once_for_a_train_of_several_trips(
    second, route, closed, minutes, publish, write, cli, tmp_path
):
    trips = {"first": FIRST, "second": second}
    feed = write_feed(
        tmp_path / "feed", trips, blocks=dict.fromkeys(trips, "v"), routes={"second": route}
    )
    (feed / "routes.txt").write_text("route_id,route_short_name,route_type\nr,R,2\nother,IC,2")
    rows = ["resource,start,end", "A track 1,7:00,8:04:30", *closed]
    run = publish(feed, date=DAY, closures=write("c.csv", "\n".join(rows)), waits="10m")
    waits = railcliques.solve(run).waits
    assert {
        train.partition("@")[0]: ms / 60_000 for train, ms in waits["train", "wait_ms"].rows()
    } == minutes
    said = cli("solve", run.folder, "--selection", tmp_path / "s.csv").out
    assert f"Waits: {len(minutes)}, {sum(minutes.values())}m in all" in said
    assert ("goes on as late as it came" in said) == (len(minutes) == 1)


@pytest.mark.parametrize(("cost", "unit"), [(0, "weighted minutes"), (3, None)])
def test_a_cost_has_a_unit_unless_the_input_has_its_own(cost, unit, publish, write, cli, tmp_path):
    rows = f"resource,train,start,end,cost\nP,a,8:00,8:01,0\nP,b,8:00:40,8:02,{cost}"
    run = publish(write("a.csv", rows), shifts="0s:20s:20s", touching="allow")
    solve = ("solve", run.folder, "--selection", tmp_path / "s.csv")
    assert f"Cost: {cost}.33 {unit or ''}".rstrip() + "\n" in cli(*solve).out
    assert cli(*solve, "--json").json["cost_unit"] == unit


def test_a_passing_time_is_shown_to_the_second(publish, write, cli, tmp_path):
    """The express passes B after a third of its 1,000 s, and leaves the single track there."""
    trips = {
        "express": "A1 8:00, C1 8:16:40",
        "local": "C2 7:41, B2 8:01, A2 8:11",
    }
    rules = write("i.toml", section("ABC", single_track=True, crossings=["B"]))
    run = publish(write_feed(tmp_path / "feed", trips), date=DAY, infrastructure=rules)
    assert " to 08:06:03: " in cli("check", run.folder).out


def test_a_late_train_waits_for_nothing_but_itself(publish, write, cli, tmp_path):
    late = write("d.toml", '[[late]]\ntrain = "first"\nby = "5m"')
    run = publish(write_feed(tmp_path / "feed", {"first": FIRST}), date=DAY, disruptions=late)
    said = cli("solve", run.folder, "--selection", tmp_path / "s.csv").out
    assert "waits 5m at A from 08:00, as it is late\n" in said
