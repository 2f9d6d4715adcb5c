"""Limits and self-checks that ordinary inputs never reach."""

import numpy as np
import polars as pl
import pytest
from railcliques.transforms.links.auxiliary import as_ranks
from railcliques.transforms.solving import formulations
from railcliques.transforms.solving import solve as solver
from railcliques.transforms.stages import cliques, constraints

import railcliques
from railcliques import InputError
from tests.timetables import DAY, warnings, write_feed


@pytest.fixture
def station(samples):
    return pl.read_csv(samples / "station.csv")


def test_a_selection_with_a_conflict_never_leaves_the_solver(station, monkeypatch):
    monkeypatch.setitem(solver.ROWS, "lifted", lambda tables: solver._NO_ROWS)
    with pytest.raises(RuntimeError, match="has no conflict"):
        railcliques.solve(railcliques.conflict_cliques(station))


@pytest.mark.parametrize(
    ("change", "invariant"),
    [
        (pl.col("size") + 1, "sizes add up"),
        (pl.col("end_ms") - 10**9, "ends no earlier than it starts"),
    ],
)
def test_cliques_that_cannot_be_right_are_caught(change, invariant, station, monkeypatch):
    def spoiled(*arguments, find=cliques.find_cliques):
        found = find(*arguments)
        return found._replace(cliques=found.cliques.with_columns(change))

    monkeypatch.setattr(cliques, "find_cliques", spoiled)
    with pytest.raises(RuntimeError, match=invariant):
        railcliques.conflict_cliques(station)


def test_an_assignment_that_is_twice_in_a_clique_is_caught(station, monkeypatch):
    def spoiled(*arguments, build=constraints.members_of):
        sets = build(*arguments)
        return sets._replace(members=np.repeat(sets.firsts, sets.sizes))

    monkeypatch.setattr(constraints, "members_of", spoiled)
    with pytest.raises(RuntimeError, match="twice in a clique"):
        railcliques.conflict_cliques(station)


def test_a_hull_past_its_limit_is_refused(tmp_path, monkeypatch):
    starts = range(0, 50, 10)
    ring = {"resource": "r", "train": [*"abcde"], "start": starts, "end": [s + 15 for s in starts]}
    tables = railcliques.conflict_cliques(pl.DataFrame(ring), period=50)
    monkeypatch.setattr(formulations, "MAX_ENTRIES", 3)
    with pytest.raises(InputError, match="past the limit of 3"):
        railcliques.export(tables, tmp_path / "m.lp", formulation="hull")


def test_link_orders_that_would_wrap_round_the_period_are_refused():
    rows = pl.DataFrame({"resource": "r", "start_ms": [0, 20], "end_ms": [10, 30]})
    assert as_ranks(rows, 0, 5)["end_ms"].to_list() == [1, 3]
    with pytest.raises(InputError, match="more timings"):
        as_ranks(rows, 0, 4)


@pytest.mark.parametrize(("alike", "is_duplicate"), [(5, False), (6, True)])
def test_a_likely_duplicate_shares_three_fifths_of_its_allocations(alike, is_duplicate):
    rows = [
        (f"r{n}", train, 100 * n + (train == "b" and n >= alike), 100 * n + 50)
        for n in range(10)
        for train in "ab"
    ]
    frame = pl.DataFrame(rows, ["resource", "train", "start", "end"], orient="row")
    found = railcliques.check(railcliques.conflict_cliques(frame)).encounters
    assert found["is_likely_duplicate"].to_list() == [is_duplicate]


@pytest.mark.parametrize(("last_read", "is_needed"), [("23:30", True), ("22:30", False)])
def test_a_bad_time_may_be_the_one_that_reaches_into_the_day(
    last_read, is_needed, publish, tmp_path
):
    trips = {"day": "A1 8:00, B1 8:10", "eve": f"A1 22:00, B1 {last_read}, C1 24:77"}
    feed = write_feed(tmp_path / "feed", trips)
    run = publish(feed, date=DAY, max_rejected=0.9)
    assert "PARTIAL RUN" in warnings(run)
    assert ("eve@2026-01-04" in run["rejected"]["train"]) == is_needed
