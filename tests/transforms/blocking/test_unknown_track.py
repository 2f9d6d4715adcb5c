"""Where nothing is declared, a selection may be as the plan is, and no worse."""

import polars as pl
import pytest

import railcliques
from tests.timetables import DAY, write_feed


def is_clean(run, **shifts):
    """With these trains of the day shifted, and all others as planned."""
    moved = {f"{train}@{DAY}": f"planned {shift}" for train, shift in shifts.items()}
    plan = run.assignments.filter("is_planned", ~pl.col("is_auxiliary"))
    chosen = pl.col("train").replace_strict(moved, default=pl.col("assignment"))
    return railcliques.check(run, plan.select("train", assignment=chosen)).is_clean


def test_a_close_pair_is_unjudged_and_may_not_come_closer(railway, cli):
    trips = {"first": "A 8:00, B 8:10", "second": "A 8:01, B 8:11"}
    run = railway(trips, shifts="0s:1m:30s")
    assert (run["unjudged"]["overlap_ms"].max(), is_clean(run)) == (60_000, True)
    assert "1 pair of trains could not be judged" in cli("check", run.folder).out
    assert is_clean(run, first="+1m", second="+1m")
    assert not is_clean(run, first="+30s")
    assert not railcliques.check(railway(trips, headway="2m")).is_clean


@pytest.mark.parametrize(("shift", "is_allowed"), [("+1m", True), ("+2m", False)])
def test_no_train_newly_follows_closer_than_two_minutes(shift, is_allowed, railway):
    run = railway({"first": "A 8:00, B 8:10", "second": "A 8:03, B 8:13"}, shifts="0s:2m:1m")
    assert is_clean(run, first=shift) == is_allowed


@pytest.mark.parametrize(("declared", "is_allowed"), [("", False), ("places.B.tracks = 2", True)])
def test_a_standing_train_is_passed_only_where_there_is_room(declared, is_allowed, railway):
    trips = {"slow": "A 8:00, B 8:10-8:20, C 8:30", "fast": "A 7:55, B 8:05, C 8:15"}
    assert is_clean(railway(trips, declared, shifts="0s:10m:10m"), fast="+10m") == is_allowed


def test_a_guest_that_may_move_brings_in_those_that_it_could_meet(railway):
    trips = {
        "night": "A1 23:00, B1 24:10",
        "early": "B1 0:12, C1 0:22",
        "far": "D1 1:00, E1 1:10",
        "after": "C1 0:26, D1 0:36",
    }
    run = railway(trips, shifts="0s:4m:4m")
    tomorrow = run.assignments.filter(pl.col("train").str.ends_with("01-06"))
    pinned = dict(tomorrow["train", "is_pinned"].rows())
    assert (pinned["early@2026-01-06"], pinned["after@2026-01-06"]) == (False, True)


def test_a_trusted_plan_lets_one_vehicles_portions_overlap_only_as_planned(publish, tmp_path):
    trips = {
        "trunk": "A1 8:00, B1 8:10",
        "front": "B1 8:14, C1 8:20, B1 8:30",
        "rear": "B1 8:17, D1 8:24, B1 8:30:50-8:45",
    }
    feed = write_feed(tmp_path / "feed", trips, transfers=["4,trunk,front,,,", "4,trunk,rear,,,"])
    run = publish(feed, date=DAY, trust_plan=True, shifts="0s:2m:1m")
    assert is_clean(run)
    assert not is_clean(run, front="+1m")


def test_passing_times_are_shared_out_by_running_times(railway):
    run = railway({"local": "A 8:00, B 8:04-8:05, C 8:17", "express": "A 9:00, C 9:12"})
    [(train, place, time_ms)] = (
        run["passes"]["train", "place", "time_ms"].filter(pl.col("train").str.ends_with(DAY)).rows()
    )
    assert (train, place, run.format_time(time_ms)) == (f"express@{DAY}", "B", f"{DAY} 09:03:00")
