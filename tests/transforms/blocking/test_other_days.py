"""Trains of other days stand in a run only if they can meet one of the days asked for."""

import pytest

import railcliques
from tests.timetables import section, trains

LONG = {"long": "A 8:00, B 32:00, C 56:00"}


def guests(run):
    return [train for train in trains(run) if not train.endswith("05")]


@pytest.mark.parametrize(
    ("other", "declared", "is_brought"),
    [
        ("X 9:00, Y 10:00", "", False),
        ("B 7:59, C 30:00", "", True),
        ("C 12:00, B 13:00", "", True),
        ("C 12:00, B 13:00", section("BC", single_track=True), True),
    ],
)
def test_one_long_run_does_not_bring_in_whole_days(other, declared, is_brought, railway):
    run = railway(LONG | {"other": other}, declared, headway="2m")
    assert ("other@2026-01-06" in guests(run)) == is_brought


@pytest.mark.parametrize(("shifts", "may_move"), [("0s:1m:1m", False), ("0s:5m:5m", True)])
def test_shifts_widen_the_reach(shifts, may_move, railway):
    trips = {"night": "A1 23:50, B1 24:10", "early": "B1 0:15, C1 0:30"}
    night = railway(trips, shifts=shifts).assignments.filter(train="night@2026-01-04")
    assert night["is_pinned"].unique().to_list() == [not may_move]


def test_conflicts_among_other_days_are_counted_apart(railway, cli):
    trips = {
        "a": "X1 23:00, B1 24:10",
        "b": "X1 23:00:30, B1 24:20",
        "early": "B1 0:10-0:20, C1 0:30",
    }
    run = railway(trips)
    found = railcliques.check(run)
    assert found.of_other_days.select("resource", "train").rows() == [("X track 1", "a@2026-01-04")]
    assert (
        run.manifest.summary.encounters == len(found.encounters) == 5
    )  # two this morning, three tonight
    assert "between two trains of other days: 1 conflict" in cli("check", run.folder).out
