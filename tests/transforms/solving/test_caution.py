"""`solve` blames an assumption only where lifting it is shown to help."""

from itertools import product

import polars as pl
import pytest
from railcliques.transforms.results.conflicts import check

import railcliques
from tests.timetables import DAY, section, write_feed

OPPOSING = {"up": "A1 8:00, B1 8:20", "down": "B2 8:22, A2 8:42"}


@pytest.fixture
def delayed(publish, write, tmp_path):
    """`up` leaves 10 minutes late, and `down` would meet it unless it does too."""
    closures = write("c.csv", "resource,start,end\nA track 1,07:00,08:05")
    feed = write_feed(tmp_path / "feed", OPPOSING)
    return lambda **more: publish(feed, date=DAY, closures=closures, shifts="0s:10m:10m", **more)


def test_the_cost_of_an_assumed_single_track_is_named(delayed, cli, tmp_path):
    solve = ("solve", delayed().folder, "--selection", tmp_path / "s.csv")
    said, caution = cli(*solve).out, cli(*solve, "--json").json["caution"]
    assert "could cost 10 instead of 20" in said
    assert "  A to B: opposing trains cannot meet" in said
    assert [(a["kind"], a["places"]) for a in caution["assumed"]] == [("no_meet", ["A", "B"])]


def test_what_is_declared_is_not_blamed_on_caution(delayed, write):
    rules = section("AB", single_track=True, headway="1m")
    found = railcliques.solve(delayed(infrastructure=write("i.toml", rules)))
    assert (found.cost, found.caution) == (20, None)


def test_an_infeasibility_and_a_drop_are_traced_to_the_assumption(delayed, cli, tmp_path):
    run = delayed(pin=["down"])
    refused = cli("solve", run.folder, "--selection", tmp_path / "s.csv")
    assert (refused.status, "could all run but for what is only" in refused.out) == (1, True)
    assert "A <> B no meet (assumed) at 08:22" in refused.out
    found = railcliques.solve(run, allow_drops=True)
    assert (len(found.dropped), found.caution.dropped, found.caution.cost) == (1, [], 10)


@pytest.mark.parametrize("shifts", [None, "0s:1m:1m"])
def test_formulations_agree_with_check_beside_unjudged_pairs(shifts, publish, tmp_path):
    trips = {
        "in": "A1 8:00, B 8:05, C1 8:10",
        "close": "A2 8:01, B 8:06, C1 8:11",
        "out": "C1 8:14, B 8:19, A1 8:24",
        "other": "C2 8:15, B 8:20, A2 8:25",
    }
    feed = write_feed(tmp_path / "feed", trips, blocks={"in": "v", "out": "v"})
    run = publish(feed, date=DAY, shifts=shifts)
    assert len(run["unjudged"])
    offers = run.assignments.filter(~pl.col("is_auxiliary")).partition_by("train")
    selections = (
        pl.concat(rows) for rows in product(*([own.clear(), *own.iter_slices(1)] for own in offers))
    )
    ranked = sorted(selections, key=lambda rows: (-len(rows), rows["cost"].sum()))
    best = next(rows for rows in ranked if not check(run.without_auxiliaries(), rows).fault_count)
    for formulation in ("lifted", "pairwise", "flow"):
        found = railcliques.solve(run, formulation=formulation, allow_drops=True)
        assert (len(found.selection), found.cost) == (len(best), best["cost"].sum())


def test_a_wait_names_the_assumption_that_holds_it(publish, write, cli, tmp_path):
    closures = write("c.csv", "resource,start,end\nA track 1,07:00,08:05")
    run = publish(write_feed(tmp_path / "f", OPPOSING), date=DAY, closures=closures, waits="30m")
    [assumed] = railcliques.solve(run).waited_for
    assert (assumed.kind, assumed.trains) == ("no_meet", [f"down@{DAY}", f"up@{DAY}"])
    said = cli("solve", run.folder, "--selection", tmp_path / "s.csv").out
    assert "  A to B: opposing trains cannot meet" in said


@pytest.mark.parametrize(("tracks", "cost"), [(None, 20), (2, 20), (3, 10)])
def test_platforms_with_one_number_are_apart_where_each_name_has_a_track(
    tracks, cost, publish, write, tmp_path
):
    trips = {"a": "A1 8:00, B7 8:10", "b": "C1 8:10, B8 8:20", "c": "D1 12:00, B1 12:10"}
    stops = write_feed(tmp_path / "feed", trips) / "stops.txt"
    stops.write_text(stops.read_text().replace("B,8", "B,7A"))
    run = publish(
        stops.parent,
        date=DAY,
        shifts="0s:10m:10m",
        closures=write("c.csv", "resource,start,end\nA track 1,07:00,08:05"),
        infrastructure=tracks and write("i.toml", f"places.B.tracks = {tracks}"),
    )
    assert railcliques.solve(run).cost == cost
