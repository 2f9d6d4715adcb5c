"""What is said of trains that do not run."""

import polars as pl

import railcliques
from tests import oracle
from tests.timetables import DAY, section, write_feed


def test_each_drop_names_the_trains_that_run_in_its_way_and_no_others():
    rows = {"resource": [*"PPPQQ"], "train": [*"abcde"], "start": 0, "end": 9}
    found = railcliques.solve(
        railcliques.conflict_cliques(pl.DataFrame(rows), pin=["b", "d"]), allow_drops=True
    )
    said = {
        drop.train: [(each.kind, sorted(each.trains), each.resource) for each in drop.in_the_way]
        for drop in found.drops
    }
    assert said == {
        "a": [("conflict", ["a", "b"], "P")],
        "c": [("conflict", ["b", "c"], "P")],
        "e": [("conflict", ["d", "e"], "Q")],
    }


def test_a_closure_is_named_and_nothing_is_claimed_beyond_the_candidates(
    publish, write, cli, tmp_path
):
    feed = write_feed(tmp_path / "feed", {"t": "A1 8:00, B1 8:10"})
    closures = write("c.csv", "resource,start,end\nA track 1,7:00,9:00")
    run = publish(feed, date=DAY, closures=closures, shifts="0s:2m:1m")
    solve = ("solve", run.folder, "--selection", tmp_path / "s.csv", "--allow-drops")
    said = cli(*solve).out
    assert "Dropped: 1; with these candidates, at least 1" in said
    assert "with 0 of 3 candidates usable:" in said and "meets a closure on A track 1" in said
    [drop] = cli(*solve, "--json").json["drops"]
    assert [(each["kind"], each["resource"]) for each in drop["in_the_way"]] == [
        ("unusable", "A track 1")
    ]


def test_a_train_that_could_wait_out_a_closure_names_who_leaves_it_no_room(
    publish, write, tmp_path
):
    """Each could run alone 10 minutes late, and the second would have to be 20 minutes late."""
    feed = write_feed(tmp_path / "feed", {"up": "A1 8:00, B1 8:10", "down": "B2 8:01, A2 8:11"})
    closed = (f"{place} track {track},7:00,8:09" for place in "AB" for track in "12")
    closures = write("c.csv", "\n".join(["resource,start,end", *closed]))
    rules = write("i.toml", section("AB", single_track=True))
    run = publish(feed, date=DAY, closures=closures, infrastructure=rules, waits="12m")
    [drop] = railcliques.solve(run, allow_drops=True).drops
    assert [(each.kind, len(each.trains)) for each in drop.in_the_way] == [
        ("unusable", 1),
        ("conflict", 2),
    ]
    assert drop.in_the_way[1].resource == "A <> B"


def test_a_knot_that_only_counting_shows_is_named_without_its_bystanders():
    rows = [(f"R{r}", f"t{t:02}", f"{r}", 0, 9) for t in range(15) for r in range(14)]
    rows += [("R0", "z", "near", 5, 14), ("S", "z", "away", 0, 9)]
    found = railcliques.solve(railcliques.conflict_cliques(oracle.frame_of(rows)))
    [knot] = found.knots
    assert (knot.trains, knot.usable_count) == ([f"t{t:02}" for t in range(15)], 15 * 14)
