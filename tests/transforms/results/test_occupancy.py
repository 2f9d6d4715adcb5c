"""Occupancy by compression, worked out by hand."""

import random
from itertools import count

import polars as pl
import pytest
from railcliques.transforms.results.compression import compressed

from tests.timetables import DAY, section, write_feed


@pytest.fixture
def minutes(publish, write, tmp_path):
    """{section: (minutes of the busiest hour, minutes of the day, whether it is assumed)}"""
    numbers = count()

    def call(trips, declared=None, transfers=(), **settings):
        feed = write_feed(tmp_path / f"feed{next(numbers)}", trips, transfers=transfers)
        settings = {"headway": "2m", "setup": "1m", "release": "30s"} | settings
        if declared:
            settings["infrastructure"] = write("i.toml", declared)
        call.table = publish(feed, date=DAY, **settings)["occupancy"]
        return {
            f"{row['place']} {'<>' if row['is_two_way'] else '>'} {row['other_place']}": (
                round(row["hour_share"] * 60, 1),
                round(row["day_share"] * 1440 * 2) / 2,
                row["is_assumed"],
            )
            for row in call.table.to_dicts()
        }

    return call


def runs(*texts):
    return {f"t{n}": text for n, text in enumerate(texts)}


DOUBLE = section("AB", single_track=False)
SHUTTLES = runs("A 8:00, B 8:10", "B 8:15, A 8:25", "A 8:30, B 8:40", "B 8:45, A 8:55")


def test_like_trains_take_a_headway_each(minutes):
    trips = runs("A 6:00, B 6:08", *(f"A 8:{n}0, B 8:{n}8" for n in range(6)))
    assert minutes(trips, DOUBLE) == {"A > B": (12, 14, False)}
    [row] = minutes.table.to_dicts()
    assert (row["resource"], row["train_count"], row["peak_train_count"]) == ("A > B entry", 7, 6)
    assert row["peak_start_ms"] % 86_400_000 == 8 * 3_600_000


def test_the_order_of_fast_and_slow_trains_counts(minutes):
    # A fast train needs 2 + 4 minutes behind a slow one. Any other needs the headway.
    mixed = runs("A 8:00, B 8:10", "A 8:15, B 8:21", "A 8:30, B 8:40", "A 8:45, B 8:51")
    bundled = runs("A 8:00, B 8:10", "A 8:15, B 8:25", "A 8:30, B 8:36", "A 8:45, B 8:51")
    assert minutes(mixed, DOUBLE)["A > B"][:2] == (6 + 2 + 6 + 2, 16)
    assert minutes(bundled, DOUBLE)["A > B"][:2] == (2 + 6 + 2 + 2, 12)


def test_unknown_track_is_taken_as_single_and_marked(minutes):
    assert minutes(SHUTTLES) == {"A <> B": (4 * 10, 40, True)}
    assert minutes(SHUTTLES, section("AB", single_track=True)) == {"A <> B": (4 * 11.5, 46, False)}
    assert minutes(SHUTTLES, DOUBLE) == {"A > B": (4, 4, False), "B > A": (4, 4, False)}
    assert minutes(runs("A 8:00, B 8:10")) == {"A > B": (2, 2, True)}


def test_trains_that_follow_through_a_halt_on_single_track_keep_their_headway(minutes):
    up = ["A 8:00, H 8:05, B 8:10", "A 8:10, H 8:15, B 8:20"]
    down = ["B 8:30, H 8:35, A 8:40", "B 8:40, H 8:45, A 8:50"]
    line = section("AHB", single_track=True, following=True)
    assert minutes(runs(*up, *down), line) == {"A <> B": (2 + 11.5 + 2 + 11.5, 27, False)}


def test_blocks_let_trains_follow_sooner(minutes):
    trips = runs("A 8:00, B 8:10", "A 8:20, B 8:30", "A 8:40, B 8:50")
    assert minutes(trips, section("AB", blocks=2)) == {"A > B": (3 * 6.5, 19.5, False)}


def test_a_plan_that_can_run_takes_no_more_than_the_hour(minutes):
    trips = runs("A 8:00, B 8:40", "B 8:45, A 9:25")
    found = minutes(trips, section("AB", single_track=True))
    assert found == {"A <> B": (41.5 + 15, 2 * 41.5, False)}


def test_a_train_that_comes_back_passes_twice(minutes):
    trips = runs("A 8:00, B 8:10, C 8:20, B 8:30, A 8:40")
    assert minutes(trips, section("AB", single_track=True))["A <> B"] == (23, 23, False)


@pytest.mark.parametrize("shifts", ["0s:0s:1m", "-1m:2m:1m"])
def test_only_the_plan_counts_and_two_trains_that_run_as_one_count_once(minutes, shifts):
    trips = {"a": "A1 8:00, B1 8:10", "b": "A1 8:00, B1 8:10", "c": "A1 8:30, B1 8:40"}
    trips |= {"on": "B1 8:12, C1 8:20"}
    found = minutes(trips, DOUBLE, ["4,a,on,,,", "4,b,on,,,"], shifts=shifts)
    assert found["A > B"] == (4, 4, False)


def test_a_period_repeats_across_its_seam(minutes):
    trips = runs("A 8:10, B 8:16", "A 8:25, B 8:35")
    found = minutes(trips, DOUBLE, period="30m", window="8:00-8:30")
    assert found == {"A > B": (2 * (2 + 6), 48 * 8, False)}


def pushed(trains):
    """The time from the first to its repetition, by trying each start in turn."""
    placed, at = [], 0
    for holds in [*trains, trains[0]]:
        while any(
            resource == other and at + start < end and (state is None or state != other_state)
            for resource, state, start, _ in holds
            for other, other_state, end in placed
        ):
            at += 1
        placed += [(resource, state, at + end) for resource, state, _, end in holds]
    return at


def test_random_trains_agree_with_trying_every_start():
    for seed in range(40):
        dice, trains = random.Random(seed), []
        for _ in range(dice.randint(1, 7)):
            starts = [0, *sorted(dice.sample(range(1, 20), dice.randint(0, 3)))]
            own = zip(dice.sample(range(4), 4), starts, strict=False)
            states = [None, "up", "down"]
            trains.append([(r, dice.choice(states), s, s + dice.randint(1, 9)) for r, s in own])
        rows = [
            (0, n, resource, state, (99 * n + start) * 10_000, (99 * n + end) * 10_000, start == 0)
            for n, holds in enumerate(trains)
            for resource, state, start, end in holds
        ]
        columns = ["section", "assignment_id", "resource", "state", "start_ms", "end_ms", "opens"]
        held = pl.DataFrame(rows, columns, orient="row", schema_overrides={"state": pl.String})
        share = compressed(held.sample(fraction=1, shuffle=True, seed=seed), None)["day_share"]
        assert round(share.item() * 8640) == pushed(trains)
