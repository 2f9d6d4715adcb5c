"""Resources are records. No fact is cut out of a name, and no two share one."""

import zipfile

import polars as pl
import pytest

import railcliques
from tests.timetables import DAY, known, planned_conflicts, section, write_feed

TWO_LINES = {"up": "A 8:00, X 8:05, B 8:10", "down": "B 8:00, Y 8:05, A 8:10"}


def facts(run, *columns):
    return {name: tuple(rest) for name, *rest in known(run)["resource", *columns].rows()}


def test_a_team_can_filter_by_kind_and_place(railway):
    rules = section("AB", single_track=True) + '[[places.B.movements]]\nholds = "throat"\n'
    run = railway({"t": "A1 8:00, B2 8:10, C 8:20"}, rules, headway="2m")
    assert facts(run, "kind", "place", "other_place", "track") == {
        "A <> B": ("single_track", "A", "B", None),
        "A > B entry": ("entry", "A", "B", None),
        "A > B exit": ("exit", "A", "B", None),
        "A track 1": ("platform", "A", None, "1"),
        "B > C entry": ("entry", "B", "C", None),
        "B > C exit": ("exit", "B", "C", None),
        "B throat": ("junction", "B", None, None),
        "B track 2": ("platform", "B", None, "2"),
    }


def test_a_table_says_nothing_of_a_resource_whatever_its_name():
    frame = pl.DataFrame({"resource": ["B track 2"], "train": "t", "start": 0, "end": 1})
    tables = railcliques.conflict_cliques(frame)
    assert facts(tables, "kind", "place", "track") == {"B track 2": (None, None, None)}


@pytest.mark.parametrize("second", ["AYB", "BYA"])
def test_two_single_lines_between_the_same_ends_are_two_resources(second, railway):
    run = railway(TWO_LINES, section("AXB", single_track=True) + section(second, single_track=True))
    assert (len(known(run)), planned_conflicts(run)) == (2, [])


@pytest.mark.parametrize("rules", [{"blocks": 2}, {"headway": "3m"}])
def test_trains_on_parallel_lines_do_not_follow_each_other(rules, railway):
    trips = {"x": "A 8:00, X 8:05, B 8:10", "y": "A 8:00, Y 8:05, B 8:10"}
    assert (
        planned_conflicts(railway(trips, section("AXB", **rules) + section("AYB", **rules))) == []
    )
    same = trips | {"y": "A 8:01, X 8:06, B 8:11", "z": "A 9:00, Y 9:05, B 9:10"}
    assert planned_conflicts(railway(same, section("AXB", **rules) + section("AYB", **rules)))


def test_a_declared_line_shares_no_headway_with_a_direct_one_between_its_ends(railway):
    trips = {"x": "A 8:00, X 8:30, B 9:00", "direct": "A 8:00, B 8:05"}
    run = railway(trips, section("AXB", headway="3m") + section("AB", direct=True), headway="2m")
    assert {"A > B entry", "A > B via X entry"} <= set(run.resources["resource"])
    assert planned_conflicts(run) == []


def test_one_line_that_is_declared_twice_stays_one_resource(railway):
    trips = {"up": "A 8:00, X 8:05, B 8:10", "down": "B 8:00, A 8:10"}
    run = railway(trips, section("AXB", single_track=True) + section("AB", single_track=True))
    assert planned_conflicts(run) == ["A <> B: down, up at 07:59:30 for 11m"]


def test_a_junction_that_is_spelt_like_a_section_is_another_resource(railway):
    rules = section("AB", single_track=True) + '[[places.A.movements]]\nto = "C"\nholds = "<> B"\n'
    run = railway({"b": "A 8:00, B 8:10", "c": "A 8:05, C 8:10"}, rules)
    assert sorted(facts(run, "kind").values()) == [("junction",), ("single_track",)]
    assert planned_conflicts(run) == []


def test_a_new_track_is_never_taken_from_a_junctions_name(railway, cli, tmp_path):
    rules = """
[places.B]
alternatives = [["3", "2"]]
movements = [{ from = "A", track = ["1", "2"], holds = "track 1-2 points" }]
"""
    run = railway({"a": "A1 8:00, B3 8:10", "b": "C1 8:00, B3 8:10"}, rules, pin=["b"])
    solve = cli("solve", run.folder, "--selection", tmp_path / "s.csv")
    assert "a (08:00 A to B): B track 2 (cost 1)" in solve.out
    cli("timetable", run.folder, tmp_path / "t.csv", "--selection", tmp_path / "s.csv")
    assert pl.read_csv(tmp_path / "t.csv").filter(place="B")["track"].to_list() == [2, 3]


def test_a_feed_is_written_from_the_run_alone(publish, write, cli, tmp_path):
    feed = write_feed(tmp_path / "feed", {"a": "A1 8:00, B1 8:10", "b": "A2 8:01, B2 8:11"})
    rules = write("i.toml", section("AB", single_track=True, following=True))
    run = publish(feed, date=DAY, infrastructure=rules, headway="2m", shifts="0s:1m:1m")
    rules.unlink()
    cli("solve", run.folder, "--selection", tmp_path / "s.csv")
    written = cli("timetable", run.folder, tmp_path / "t.zip", "--selection", tmp_path / "s.csv")
    assert written.status == 0, written.err
    assert b"08:02:00" in zipfile.ZipFile(tmp_path / "t.zip").read("stop_times.txt")


def test_warnings_name_places_as_people_know_them(samples, publish, write):
    rules = write("i.toml", '[[places.BIR.movements]]\nfrom = "ALD"\nto = "ALD"\nholds = "loop"')
    [warning] = publish(samples / "gtfs", date=DAY, infrastructure=rules).warnings
    assert warning.code == "unmatched_infrastructure"
    assert "through Birch (BIR)" in warning.message
    assert "neighbours are Alder (ALD), Cedar (CED)" in warning.message


def test_two_divisions_of_one_track_into_blocks_share_no_block(railway):
    trips = {"a": "A 8:00, B 8:30", "b": "A 8:19, B 8:49"}
    run = railway(trips, section("AB", blocks=2) + section("AB", blocks=3))
    assert (len(known(run)), planned_conflicts(run)) == (5, [])


def test_two_candidates_that_are_spelt_alike_stay_two(publish, write, tmp_path):
    feed = write_feed(tmp_path / "feed", {"t": "B9 8:00, C9 8:10"})
    (feed / "stops.txt").write_text((feed / "stops.txt").read_text().replace(",C,", ",B track 1,"))
    rules = 'places.B.alternatives = [[9, "1 track 2"]]\nplaces."B track 1".alternatives = [[9, 2]]'
    run = publish(feed, date=DAY, infrastructure=write("i.toml", rules))
    assert run.assignments["cost"].sort().to_list() == [0, 1, 1, 2]
