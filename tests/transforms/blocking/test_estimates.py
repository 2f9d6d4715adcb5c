"""Times that the export does not give are moved until trains cross at a loop, within reason."""

import pytest

import railcliques
from tests.timetables import DAY, held, planned_conflicts, section

LOOP = section("ALB", single_track=True, crossings=["L"], margin="0s", metres=[4000, 12000])
QUICK = {"quick": "A 6:00, B 6:16"}


def on(run, train, resource):
    return [(a[3:], b[3:]) for name, a, b in held(run, f"{train}@{DAY}") if name == resource]


def test_distances_share_out_the_time_between_two_calls(railway):
    assert on(railway(QUICK, LOOP), "quick", "A <> L") == [("06:00:00", "06:04:00")]


def test_two_trains_that_cross_between_their_calls_do_so_at_the_loop(railway):
    # At an even speed, up would be at L at 8:05, and down at 8:08.
    run = railway(QUICK | {"up": "A 8:00, B 8:20", "down": "B 7:53, A 8:13"}, LOOP)
    assert planned_conflicts(run) == []
    [(_, down_arrives)], [(up_leaves, _)] = on(run, "down", "L <> B"), on(run, "up", "L <> B")
    assert "08:05:00" <= down_arrives == up_leaves <= "08:08:00"
    assert run["calls"].filter(train=f"down@{DAY}")["arrival_ms"].diff()[1] == 20 * 60_000


@pytest.mark.parametrize(
    ("least_times", "leaves", "is_possible"),
    [
        ([], "7:56", True),
        ([], "7:56:01", False),
        (["3m", "9m"], "8:02", True),
        (["3m", "9m"], "8:02:01", False),
    ],
)
def test_no_train_is_quicker_than_the_quickest_or_than_its_line_allows(
    least_times, leaves, is_possible, railway
):
    # From L to B takes 12 minutes, or 9: up must leave L so long before 8:20, and down be there.
    trips = QUICK | {"up": "A 8:00, B 8:20", "down": f"B {leaves}, A 8:22"}
    run = railway(trips, f"{LOOP}\nleast_times = {least_times}")
    assert (planned_conflicts(run) == []) == is_possible


def test_a_local_does_not_borrow_the_speed_of_an_express(railway):
    line = section("ALBC", single_track=True, crossings=["L"], margin="0s", metres=[9000] * 3)
    trips = {"express": "A 6:00, C 6:15", "up": "A 8:00, B 8:20", "down": "B 8:02, A 8:22"}
    assert planned_conflicts(railway(trips, line)) == ["L <> C: down, up at 08:10:00 for 2m"]


def test_a_conflict_that_stays_moves_nothing(railway):
    run = railway(QUICK | {"up": "A 8:00, B 8:20", "down": "B 8:10, A 8:30"}, LOOP)
    assert planned_conflicts(run) == ["L <> B: down, up at 08:10:00 for 10m"]
    assert on(run, "up", "A <> L") == [("08:00:00", "08:05:00")]


@pytest.mark.parametrize(("at_b", "conflicts"), [("8:13", 0), ("8:12:59-8:13", 1)])
def test_only_an_arrival_that_repeats_the_departure_is_an_estimate(at_b, conflicts, railway):
    trips = {"quick": "A 6:00, B 6:08, C 6:16", "up": f"A 8:00, B {at_b}, C 8:21"}
    trips["down"] = "C 8:02, B 8:10, A 8:18"
    line = section("ABC", single_track=True, crossings=["B"], margin="0s")
    assert len(planned_conflicts(railway(trips, line))) == conflicts


def test_the_margins_of_a_crossing_are_kept_if_there_is_time(railway):
    trips = QUICK | {"up": "A 8:00, B 8:20", "down": "B 7:53, A 8:13"}
    run = railway(trips, LOOP.replace("margin = '0s'", "margin = '1m'"))
    assert planned_conflicts(run) == []


def test_a_junction_on_single_track_is_no_loop(railway):
    lines = [section(ends, single_track=True, margin="0s") for ends in ("AJ", "JB")]
    trips = {"quick": "A 6:00, B 6:10", "up": "A 8:00, B 8:20", "down": "B 8:00, A 8:20"}
    run = railway(trips, "".join(lines) + "[places.J]\ntracks = 1")
    assert planned_conflicts(run) == ["J tracks: down, up at 08:10:00 for 0.001s"]


def test_on_double_track_an_express_follows_until_it_can_overtake(railway):
    # At an even speed it would pass B at 8:07, while the local stands there.
    trips = {"local": "A 8:00, B 8:06-8:08, C 8:12-8:18, D 8:24", "fast": "A 8:02, D 8:22"}
    trips["quick"] = "A 6:00, D 6:14"
    rules = {"crossings": ["C"], "metres": [5000, 5000, 10000]}
    assert planned_conflicts(
        railway(trips, section("ABCD", single_track=False, **rules), headway="2m")
    )
    assert not planned_conflicts(railway(trips, section("ABCD", tracks=2, **rules), headway="2m"))


def test_a_shift_that_leaves_the_loop_is_a_conflict(railway):
    trips = QUICK | {"up": "A 8:00, B 8:20", "down": "B 7:53, A 8:13"}
    run = railway(trips, LOOP, shifts="0s:5m:5m")
    late = run.assignments.filter(train=f"down@{DAY}", shift_ms=300_000)
    rest = run.assignments.filter(is_planned=True).join(late, "train", "anti")
    chosen = rest.vstack(late).select("train", "assignment")
    assert railcliques.check(run, chosen).conflicts["resource"].to_list() == ["L <> B"]


@pytest.mark.parametrize(
    ("rules", "message"),
    [
        ({"single_track": True, "tracks": 2}, "either `single_track = true` or `tracks`"),
        ({"tracks": 2, "margin": "1m"}, "`margin` goes with"),
        ({"least_times": ["1m"]}, "one least time from each place to the next"),
        ({"metres": [5]}, "one distance from each place to the next"),
    ],
)
def test_rules_that_disagree_are_refused(rules, message, railway):
    with pytest.raises(railcliques.InputError, match=message):
        railway(QUICK, section("ALB", **rules))
