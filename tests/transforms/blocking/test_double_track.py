"""What shows a second track, in a run and in a survey, and what is forbidden without one."""

import tomllib

import polars as pl
import pytest

import railcliques
from tests.timetables import DAY, section, warnings, write_feed


def at(hour, minute):
    return "{}:{:02}".format(*divmod(hour * 60 + minute, 60))


def meeting(*lags, running=20, first_hour=6):
    """Each hour a train leaves A, and one leaves B that many minutes later."""
    trips = {}
    for hour, lag in enumerate(lags, first_hour):
        trips[f"up{hour}"] = f"A {at(hour, 0)}, B {at(hour, running)}"
        trips[f"down{hour}"] = f"B {at(hour, lag)}, A {at(hour, lag + running)}"
    return trips


def every(minutes, count, lag):
    """Trains that take 3 minutes."""
    trips = {}
    for start in range(0, minutes * count, minutes):
        trips[f"up{start}"] = f"A {at(8, start)}, B {at(8, start + 3)}"
        trips[f"down{start}"] = f"B {at(8, start + lag)}, A {at(8, start + lag + 3)}"
    return trips


def closed_to_meets(run):
    rows = run.resources.filter(kind="no_meet").select("place", "other_place").rows()
    return {"".join(sorted(ends)) for ends in rows}


ALL_ALONG = meeting(*range(-18, 19, 3))
# The expresses cross at B, where neither calls. Interpolated times have them meet before it.
CROSSING_AT_B = {"local": "A 5:00, B 5:06, C 5:12", "back": "C 5:20, B 5:26, A 5:32"}
for h in (8, 9, 10):
    CROSSING_AT_B |= {f"up{h}": f"A {h}:06, C {h}:18", f"down{h}": f"C {h}:00, A {h}:12"}
TWICE = {"x": "A 8:00, B 8:06, C 8:12, D 8:20", "y": "D 7:40, C 7:50, B 8:00, A 8:06"}
TWICE |= {"x2": TWICE["x"] + ", E 8:30", "y2": "E 7:30, " + TWICE["y"]}

DOUBLE = {
    "meets all along a long section": ALL_ALONG,
    "two meets on a short section": meeting(0, 0, running=6),
    "eight trains an hour": every(8, 8, lag=2),
}
SINGLE = {
    "one odd meet": meeting(0, 30, 30, running=6),
    "one odd train": meeting(0, running=6) | {"second": "B 6:02, A 6:08"},
    "one odd pair, listed twice": TWICE,
    "a hidden loop": meeting(0, 1, -1, 0, 0, 2, running=12),
    "a hidden loop near the start": meeting(-4, -4, -4, running=8),
    "a hidden loop near the end": meeting(4, 4, 4, running=8),
    "a hidden loop and an odd meet": meeting(-4, -4, -4, 4, running=12),
    "an odd meet and a hidden loop": meeting(-4, 4, 4, 4, running=12),
    "two hidden loops": meeting(-6, 6, -6, 6),
    "rounded crossings at an end": meeting(2, 2, 2, running=3),
    "rounded crossings every ten minutes": every(10, 12, lag=2),
    "many trains that cross at an end": every(8, 8, lag=3),
    "many trains in one direction": {
        name: calls for name, calls in every(8, 8, lag=2).items() if name not in ("up0", "up8")
    },
    "interpolated times": CROSSING_AT_B,
}


@pytest.fixture
def surveyed(cli, tmp_path):
    def text(trips, *options):
        feed, file = write_feed(tmp_path / "surveyed", trips), tmp_path / "railway.toml"
        result = cli("survey", feed, "--date", DAY, "--out", file, *options)
        assert result.status == 0, result.err
        return file.read_text()

    return text


@pytest.mark.parametrize("case", DOUBLE)
def test_what_shows_double_track(case, railway, surveyed):
    assert closed_to_meets(railway(DOUBLE[case])) == set()
    assert tomllib.loads(surveyed(DOUBLE[case]))["double_track"] == [{"places": ["A", "B"]}]


@pytest.mark.parametrize("case", SINGLE)
def test_what_single_track_can_show_too_even_on_every_day(case, railway, surveyed):
    assert "AB" in closed_to_meets(railway(SINGLE[case]))
    assert "double_track" not in surveyed(SINGLE[case], "--days", "3")


def test_a_quiet_day_gains_from_a_survey(railway, surveyed):
    text = surveyed(ALL_ALONG)
    assert "# A > B\n# 13 pairs of trains met on the line." in text
    quiet = {"up": "A 8:00, B 8:20, C 8:30", "down": "C 9:00, B 9:10, A 9:30"}
    assert closed_to_meets(railway(quiet)) == {"AB", "BC"}
    assert closed_to_meets(railway(quiet, text)) == {"BC"}
    declared = railway(meeting(0), text + section("AB", single_track=True))
    assert not railcliques.check(declared).is_clean


@pytest.mark.parametrize(
    "declared",
    [
        section("AB", single_track=True),
        section("AB", single_track=False),
        'double_track = [{places = ["B", "A"]}]',
    ],
)
def test_declared_track_is_not_surveyed(declared, surveyed, write):
    assert "met on the line" not in surveyed(
        ALL_ALONG, "--infrastructure", write("i.toml", declared)
    )


@pytest.mark.parametrize("other", ["C", "Z"])
def test_double_track_between_places_that_are_no_neighbours_is_said(other, railway):
    run = railway(CROSSING_AT_B, f'[[double_track]]\nplaces = ["A", "{other}"]')
    assert f"A to {other} as neighbours" in warnings(run)
    assert closed_to_meets(run) == {"AB", "BC"}


def test_a_solve_makes_no_new_meet(railway, write):
    trips = {"up": "A1 8:00, B1 8:20", "down": "B2 8:22, A2 8:42"}
    closures = write("c.csv", "resource,start,end\nA > B entry,07:55,08:10")
    run = railway(trips, headway="2m", closures=closures, waits="30m", trust_plan=True)
    chosen = railcliques.solve(run).selection.join(run.assignments, on=["train", "assignment"])
    held = run.allocations.join(chosen, on="assignment_id").sort("start_ms")
    one, other = (
        held.join(run.resources.filter(kind="no_meet"), on="resource").sort("start_ms").to_dicts()
    )
    assert one["end_ms"] - one["start_ms"] >= 20 * 60_000
    assert one["end_ms"] <= other["start_ms"]


def test_a_fitted_path_does_not_run_head_on(cli, tmp_path):
    trips = {"up": "A1 8:00, B1 8:20", "early": "B2 8:19, A2 8:39", "down": "B2 9:00, A2 9:20"}
    feed, out = write_feed(tmp_path / "feed", trips), tmp_path / "out"
    options = ("--date", DAY, "--headway", "2m", "--trust-plan", "--waits", "10m", "--no-prefect")
    assert cli("run", feed, "--out", out, *options).status == 0

    def paths(between):
        return cli("fit", out, "--like", "up", "--between", between, "--json").json["paths"]

    assert paths("08:55-09:05") == []
    assert paths("09:25-09:35")


def test_trains_that_a_survey_left_unchecked_come_no_closer_than_planned(railway, surveyed):
    trips = {}
    for h in (8, 9):
        trips |= {f"a{h}": f"A {h}:00, B {h}:05", f"b{h}": f"A {h}:00:20, B {h}:05:20"}
    text = surveyed(trips, "--headway", "2m")
    assert "unchecked" in text
    trips |= {"x": "A 12:00, B 12:05", "y": "A 12:03, B 12:08"}
    run = railway(trips, text, shifts="0s:2m:1m")

    def is_clean(delay):
        moved = run.assignments.filter(train=f"x@{DAY}").sort("cost")[delay]
        others = run.assignments.filter("is_planned", pl.col("train") != f"x@{DAY}")
        return railcliques.check(run, pl.concat([moved, others])["train", "assignment"]).is_clean

    assert (is_clean(1), is_clean(2)) == (True, False)
