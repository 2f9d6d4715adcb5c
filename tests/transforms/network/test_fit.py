"""No way is chosen that the running time rules out."""

import pytest

from tests.timetables import planned_conflicts, warnings, way


def ruled_out(run):
    return sum(n for what, n in run.manifest.summary.left_out.items() if "rules out" in what)


@pytest.mark.parametrize(
    ("local", "expected"),
    [
        ("A 9:00, B 9:02, C 9:12", "ABC"),
        ("A 9:00, B 9:02, C 9:12:01", "AC"),  # one piece takes longer than the whole leg
        ("A 9:00, B 9:08, D 9:16, C 9:23:59", "ABDC"),
        ("A 9:00, B 9:08, D 9:16, C 9:24", "AC"),  # twice as long, and 2 minutes for each stop
        ("A 9:00, B 9:01, C 9:02", "ABC"),
        ("A 9:00, B 9:01, C 9:01:59", "AC"),  # the leg takes four times as long, and 2 minutes
    ],
)
def test_the_limits_of_a_leg_of_ten_minutes(local, expected, railway):
    run = railway({"express": "A 8:00, C 8:10", "local": local}, headway="1m")
    assert (way(run, "express"), ruled_out(run)) == (expected, expected == "AC")


@pytest.mark.parametrize(("arrival", "expected"), [("10:17", "AE"), ("10:18", "ANE")])
def test_a_way_that_takes_twice_as_long_is_no_rival_of_one_that_fits(arrival, expected, railway):
    trips = {
        "express": "A 8:00, E 8:09",
        "north": "A 9:00, N 9:05, E 9:10",
        "south": f"A 10:00, S 10:06, T 10:12, E {arrival}",
    }
    run = railway(trips, headway="1m")
    assert way(run, "express") == expected
    assert ("A to E (by N or S/T)" in warnings(run)) == (expected == "AE")


def test_no_train_is_led_through_a_terminus_at_which_one_other_reverses(railway):
    trips = {
        "direct": "A 8:00, C 8:08",
        "shuttle": "B 8:02, C 8:11",
        "round": "A 10:00, B 10:04-10:08, C 10:17",
    }
    assert planned_conflicts(railway(trips, headway="2m")) == []
