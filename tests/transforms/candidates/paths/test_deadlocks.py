"""The limits by which the first plan ends a deadlock, in cases that are worked by hand."""

import numpy as np
import polars as pl
import pytest
from railcliques.transforms.candidates.paths import knock_on
from railcliques.transforms.candidates.paths.network import Situation, as_arrays
from railcliques.transforms.candidates.paths.runs import stays_of
from railcliques.transforms.candidates.paths.steps import Rows, Steps

pytestmark = pytest.mark.xdist_group("search")
STAY_MS = 100


@pytest.fixture(autouse=True)
def nobody_steps_aside(monkeypatch):
    """So that each conflict is settled by waiting."""
    monkeypatch.setattr(knock_on, "_PATIENCES_MS", [0])


def add(rows, train, ways, planned_ms=0, ready_ms=0, most_late_ms=10**5, margin_ms=0):
    """From an origin without a track, over one step for each group of resources in `ways`."""
    exit_ms = planned_ms
    for step, resources in enumerate([[], *ways]):
        key, least_ms = {"train": train, "step": step}, STAY_MS * (step > 0)
        entry_ms, exit_ms = exit_ms, exit_ms + least_ms
        rows["steps"].append(
            key
            | {"next_steps": [step + 1] * (step < len(ways)), "is_first": step == 0, "call": step}
            | {"least_ms": least_ms, "earliest_entry_ms": ready_ms, "most_late_ms": most_late_ms}
            | {"planned_entry_ms": entry_ms, "planned_exit_ms": exit_ms}
            | {"tick_ms": 1, "may_shift": False}
        )
        hold = {"from_exit": False, "start_ms": 0, "until_exit": True, "end_ms": margin_ms}
        rows["step_holds"] += [key | hold | {"resource": resource} for resource in resources]
    rows["step_prices"].append(key | {"at_exit": True, "after_ms": exit_ms, "per_minute": 1.0})


def first_plan(rows):
    """When each train that runs leaves its origin, and the work that this took."""
    coded = as_arrays(Situation(Steps.from_rows(rows)))
    board = knock_on.knocked_on(coded.board, np.arange(len(coded.trains)))
    stays = stays_of(coded, board, "").filter(pl.col("step") == 1)
    return dict(stays["train", "entry_ms"].rows()), board.status["work"][0]


def in_a_circle(count, most_late_ms):
    """Each needs next the track of the next, which by the plan has that one first."""
    rows = Rows(list)
    for at in range(count):
        ways = [[str(at)], [str((at + 1) % count)]]
        add(rows, str(at), ways, most_late_ms=most_late_ms, margin_ms=1)
    return first_plan(rows)


@pytest.mark.parametrize("count", [2, 3])
def test_a_deadlock_ends_however_long_its_trains_could_wait(count):
    (leaves, work), more_patient = (in_a_circle(count, ms) for ms in (10**4, 10**5))
    assert (leaves, work) == more_patient
    # One stays at its origin until the train behind it has been over its track.
    assert sorted(leaves.values()) == [0] * (count - 1) + [2 * STAY_MS + 1]


def test_two_that_wait_for_each_other_are_found_out_far_sooner_than_three():
    (_, of_two), (_, of_three) = (in_a_circle(count, 10**5) for count in (2, 3))
    assert 20 * of_two < of_three


@pytest.mark.parametrize("ahead", [200, 201])
def test_a_train_waits_200_times_for_those_that_were_planned_before_it(ahead):
    rows = Rows(list)
    add(rows, "last", [["line"]])
    for at in range(ahead):
        add(rows, f"late {at}", [["line"]], planned_ms=-STAY_MS, ready_ms=at * STAY_MS)
    leaves, _ = first_plan(rows)
    assert (len(leaves), leaves["last"]) == (ahead + 1, 200 * STAY_MS)


@pytest.mark.parametrize(("crossing", "left_out"), [(32, 0), (34, 2)])
def test_a_train_that_cannot_wait_overrules_32_others(crossing, left_out):
    rows, tracks = Rows(list), [f"track {at}" for at in range(crossing)]
    add(rows, "under way", [tracks], most_late_ms=0)
    for track in tracks:
        add(rows, f"late on {track}", [[track]], planned_ms=-STAY_MS)
    leaves, _ = first_plan(rows)
    assert leaves.pop("under way") == 0
    assert [*leaves.values()] == [STAY_MS] * (crossing - left_out)
