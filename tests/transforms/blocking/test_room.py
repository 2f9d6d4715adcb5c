"""The room at places without named tracks, in a period and in what a run says of it."""

import polars as pl
import pytest

import railcliques
from tests.timetables import DAY, section, write_feed

HOUR = {"date": DAY, "period": "60m", "window": "08:00-09:00"}
THREE_AT_B = {
    "one": "A 8:00, B 8:10-8:30, C 8:40",
    "two": "A 8:05, B 8:15-8:33, C 8:43",
    "back": "C 7:58, B 8:08-8:20, A 8:30",
}


@pytest.fixture
def tracks(write):
    return lambda count: write(f"{count}.toml", f"[places.B]\ntracks = {count}")


def room_at(run, place):
    return run.resources.filter(resource=f"{place} tracks")["capacity"].item()


def test_the_other_hours_of_a_pattern_show_no_further_tracks(publish, tmp_path):
    trips = {f"t{h}": f"A {h}:00, B {h}:10-{h}:12, C {h}:20" for h in range(6, 12)}
    run = publish(write_feed(tmp_path / "feed", trips), **HOUR)
    assert [room_at(run, place) for place in "ABC"] == [1, 1, 1]


def test_a_wait_across_the_edge_of_the_period_shows_a_track(publish, tmp_path):
    trips = {"other": "C 8:05, B 8:10, C 8:15"}
    for h in (7, 8):
        trips |= {f"in{h}": f"A {h}:40, B {h}:50", f"out{h}": f"B {h + 1}:20, A {h + 1}:30"}
    blocks = {f"{way}{h}": f"v{h}" for way in ("in", "out") for h in (7, 8)}
    run = publish(write_feed(tmp_path / "feed", trips, blocks=blocks), **HOUR)
    assert [room_at(run, place) for place in "AB"] == [1, 2]
    assert railcliques.check(run).unjudged.is_empty()


def test_a_vehicle_whose_next_working_is_outside_the_period_takes_room(publish, tracks, tmp_path):
    trips = {"in": "A 8:30, B 8:50", "out": "B 9:20, A 9:25", "other": "C 8:05, B 8:10, C 8:15"}
    feed = write_feed(tmp_path / "feed", trips, blocks={"in": "v", "out": "v"})
    run = publish(feed, infrastructure=tracks(1), **HOUR)
    assert railcliques.check(run).conflicts["resource"].to_list() == ["B tracks"]


@pytest.mark.parametrize(("count", "loads"), [(2, [3]), (3, [])])
def test_a_wait_longer_than_the_period_counts_twice(count, loads, publish, tracks, tmp_path):
    """Every 30 minutes a vehicle comes for 45, so two stand at B from minute 10 to 25."""
    trips = {"in": "A 8:35, B 8:40", "out": "B 9:25, A 9:30", "other": "C 8:05, B 8:15, C 8:25"}
    feed = write_feed(tmp_path / "feed", trips, blocks={"in": "v", "out": "v"})
    run = publish(feed, date=DAY, period="30m", infrastructure=tracks(count))
    assert railcliques.check(run).overloads["load"].to_list() == loads
    assert railcliques.solve(run).status == ("infeasible" if loads else "optimal")
    assert len(railcliques.solve(run, allow_drops=True).dropped) == len(loads)


def test_a_place_can_be_closed_whose_directions_imply_its_room(publish, write, tmp_path):
    closures = write("c.csv", "resource,start,end\nB tracks,08:31,08:32")
    run = publish(write_feed(tmp_path / "feed", THREE_AT_B), date=DAY, closures=closures)
    assert railcliques.check(run).unusable["train"].to_list() == [f"two@{DAY}"]


def test_the_summary_and_diff_tell_of_too_few_tracks(publish, tracks, cli, tmp_path):
    feed = write_feed(tmp_path / "feed", THREE_AT_B)
    enough = publish(feed, date=DAY, infrastructure=tracks(3))
    out = tmp_path / "tight"
    options = ("--date", DAY, "--infrastructure", tracks(2), "--no-prefect")
    said = cli("run", feed, "--out", out, *options).out
    assert ("1 overload in the plan" in said, "No train meets" in said) == (True, False)
    assert enough.manifest.summary.overloads == 0
    changes = cli("diff", enough.folder, out, "--json")
    assert (changes.status, changes.json["rules"]) == (1, ["capacity of B tracks: 3, now 2"])


def test_portions_that_start_on_either_side_of_the_window_stay_one_train(publish, tmp_path):
    trips = {}
    for h in (8, 9):
        together = f"B {h}:05-{h}:08, C {h}:15-{h}:16, D {h}:25"
        trips |= {f"far{h}": f"A {h - 1}:55, {together}", f"near{h}": f"E {h}:00, {together}"}
    run = publish(write_feed(tmp_path / "feed", trips), headway="2m", shifts="0s:4m:2m", **HOUR)
    verdict, found = railcliques.check(run), railcliques.solve(run)
    assert (verdict.is_clean, len(verdict.unjudged), room_at(run, "C")) == (True, 0, 1)
    assert (found.status, found.cost) == ("optimal", 0)


@pytest.mark.parametrize(
    ("trips", "capacity"),
    [
        ({"in": "A 8:00, B 8:10-8:12", "on": "B 8:11, C 8:20"}, 1),  # maybe one vehicle
        ({"up": "A 8:00, B 8:10-8:12, C 8:20", "on": "B 8:11, C 8:23"}, 2),
        (
            {
                "stands": "A 7:50, B 8:00-8:30, C 8:40",
                "leaves": "A 7:58, B 8:08-8:10, C 8:20",
                "comes": "C 8:00, B 8:10-8:12, A 8:22",
            },
            2,
        ),
    ],
)
def test_only_what_needs_a_further_track_shows_one(trips, capacity, railway):
    room = railway(trips).resources.filter(kind="place", place="B")
    in_all = [most for way, most in room["at_place", "capacity"].rows() if not way]
    assert sum(in_all or room["capacity"]) == capacity  # its directions may stand for it


@pytest.mark.parametrize(("shift_ms", "met"), [(-600_000, ["B tracks towards C"]), (-300_000, [])])
def test_a_train_that_ends_takes_the_track_of_its_direction(shift_ms, met, publish, tmp_path):
    """B shows a track for each direction. The one towards C is taken until 8:20."""
    trips = {
        "through": "A 8:00, B 8:10-8:20, C 8:30",
        "back": "C 7:55, B 8:05-8:12, A 8:14",
        "ending": "A 8:25, B 8:28",
    }
    run = publish(write_feed(tmp_path / "feed", trips), date=DAY, shifts="-10m:0s:5m")
    is_ending = pl.col("train").str.starts_with("ending")
    chosen = run.assignments.filter(pl.col("shift_ms") == is_ending * shift_ms)
    verdict = railcliques.check(run, chosen["train", "assignment"])
    assert verdict.conflicts["resource"].to_list() == met


def test_a_shift_that_clears_a_meet_may_bring_both_trains_to_a_loop(railway):
    trips = {"up": "A 8:00, B 8:10-8:11, C 8:21", "down": "C 8:03, B 8:13-8:14, A 8:24"}
    run = railway(trips, section("ABC", single_track=True, crossings=["B"]))
    assert railcliques.check(run).encounters["least_shift_ms"].to_list() == [3 * 60_000]


def test_a_place_that_only_linked_trains_use_keeps_its_capacity(railway):
    """No more vehicles come than fit, so none of them needs an allocation there."""
    trips = {
        "a": "A 8:00, B 8:10",
        "b": "B 8:20, C 8:30",
        "c": "C 8:02, B 8:12",
        "d": "B 8:22, A 8:32",
    }
    blocks = {"a": "up", "b": "up", "c": "down", "d": "down"}
    run = railway(trips, "[places.B]\ntracks = 3", blocks=blocks, shifts="0s:1m:1m")
    assert run.resources.filter(resource="B tracks")["capacity", "allocation_count"].rows() == [
        (3, 0)
    ]
    assert (railcliques.check(run).is_clean, railcliques.solve(run).cost) == (True, 0)
