"""Branches, rings, trains that turn back, and stays at a halt. Each answer is worked by hand."""

import pytest

from tests.timetables import planned_conflicts, section, warnings, way

MAIN = section("AJB", crossings=["J"], single_track=True)
FOLLOWING = section("ABC", single_track=True, following=True, headway="2m")
RING = {
    "u": "A 8:00, B 8:05, C 8:10, D 8:15, A 8:20",
    "v": "A 8:07, B 8:12, C 8:17, D 8:22, A 8:27",
}


def single(*pairs):
    return "".join(section(pair, single_track=True) for pair in pairs)


def places(run):
    return [conflict.partition(":")[0] for conflict in planned_conflicts(run)]


def test_a_branch_train_runs_through_the_junction_at_which_it_does_not_call(railway):
    trips = {"main": "B 8:06, A 8:16", "branch": "C 8:00, B 8:10"}
    run = railway(trips, MAIN + single("CJ"))
    assert (places(run), warnings(run)) == (["J <> B"], "")


@pytest.mark.parametrize(
    ("other", "expected"), [("A 8:07, B 8:12", []), ("C 8:01, B 8:06, A 8:11", ["B <> C"])]
)
def test_a_train_that_turns_back_leads_no_section_the_long_way_round(other, expected, railway):
    run = railway({"u": "A 8:00, C 8:10, B 8:15, A 8:20", "d": other}, single("AB", "BC"))
    assert (places(run), warnings(run)) == (expected, "")


@pytest.mark.parametrize(
    "declared",
    [
        section("ABCD", crossings=["B", "C"], single_track=True)
        + section("DA", single_track=True).replace("sections]]\nbetween", "lines]]\nplaces"),
        single("AB", "BC", "CD", "DA"),
    ],
)
def test_trains_follow_each_other_round_a_declared_ring(declared, railway):
    run = railway(RING, declared)
    assert (places(run), warnings(run)) == ([], "")


def test_one_section_of_a_ring_is_not_the_whole_ring(railway):
    assert places(railway(RING, single("AB"))) == []


def test_trains_on_one_leg_take_one_way_even_if_one_then_turns_back(railway):
    trips = {"a": "A 8:00, C 8:10", "b": "A 8:01, C 8:11, B 8:16", "c": "A 9:00, B 9:05, C 9:10"}
    run = railway(trips, headway="2m")
    assert (way(run, "b"), places(run)[0]) == ("ABCB", "A > B entry")
    assert "taken to turn back, by the way that others run: A to C" in warnings(run)


def test_legs_that_could_each_be_made_of_the_other_are_laid_once(railway):
    calls = [
        "G 8:12, A 8:21",
        "G 8:00, E 8:03",
        "G 8:28, B 8:33",
        "B 8:12, E 8:14",
        "D 8:17, B 8:20",
    ]
    run = railway({f"t{n}": text for n, text in enumerate(calls)}, single("AD"), headway="2m")
    assert all(len(set(laid)) == len(laid) for laid in (way(run, f"t{n}") for n in range(5)))


@pytest.mark.parametrize(
    ("trips", "declared", "said"),
    [
        (
            ["A 8:10, C 8:30", "C 8:00, X 8:11, A 8:22", "A 9:00, B 9:06, C 9:12"],
            single("AX", "XC"),
            "ambiguous on 1 leg: A to C (by B or X)",
        ),
        (
            ["A 8:00, D 8:30", "D 8:10, C 8:12, B 8:14, A 8:16"],
            single("BC"),
            "too unlike that of the way over declared track: A to D",
        ),
        (
            ["A 8:02, G 8:04, H 8:06", "B 8:00, A 8:10"],
            single("AB"),
            "whether G lies on the single",
        ),
        (
            ["A 8:00, B 8:08, D 8:20", "A 8:04, C 8:11, D 8:15"],
            "",
            "skips other stops than the rest",
        ),
    ],
)
def test_a_conflict_that_cannot_be_told_is_warned_of(trips, declared, said, railway):
    named = {f"t{n}": calls for n, calls in enumerate(trips)}
    assert said in warnings(railway(named, declared, headway="2m"))


def test_single_track_stays_held_between_two_calls_at_one_place(railway):
    trips = {"u": "A 8:00, B1 8:05, B2 8:25, C 8:30", "d": "C 8:10, A 8:18"}
    assert planned_conflicts(railway(trips, single("AC"))) == ["A <> C: d, u at 08:09:30 for 9m"]


@pytest.mark.parametrize("headway", [None, "2m"])
@pytest.mark.parametrize(
    "standing",
    [
        {"a": "A 8:00, B1 8:05-8:25, C 8:30"},
        {"a": "B 8:05-8:25, C 8:30"},
        {"a": "A 8:00, B 8:05", "a2": "B 8:25, C 8:30"},
    ],
)
def test_nothing_passes_a_train_or_its_vehicle_at_a_halt_on_single_track(
    standing, headway, railway
):
    trips = standing | {"b": "A 8:10, B2 8:14, C 8:18"}
    line = FOLLOWING.replace("headway", "# headway") if headway else FOLLOWING
    run = railway(trips, line, blocks={"a": "unit", "a2": "unit"}, headway=headway)
    resource = "A > B exit" if headway else "A > C reaching B"
    assert planned_conflicts(run) == [f"{resource}: a, b at 08:14:00 for 2m"]


@pytest.mark.parametrize("shifts", [None, "0s:4m:2m"])
@pytest.mark.parametrize(
    ("onward", "other", "meets"),
    [
        ("C", "A 8:04, B 8:09-8:10, C 8:15", False),
        ("A", "A 8:04, B 8:09-8:10, C 8:15", True),
        ("C", "C 8:04, A 8:14", True),
    ],
)
def test_a_vehicle_that_goes_on_from_a_halt_may_be_followed(onward, other, meets, shifts, railway):
    trips = {"a": "A 8:00, B 8:05", "a2": f"B 8:06, {onward} 8:11", "b": other}
    run = railway(trips, FOLLOWING, blocks={"a": "unit", "a2": "unit"}, shifts=shifts)
    in_plan = run.constraints.join(run.assignments.filter("is_planned"), on="assignment_id")
    is_forbidden = in_plan["constraint_id"].is_duplicated().any()
    assert ("A <> C" in places(run), is_forbidden) == (meets, meets)


def test_a_movement_outlasts_a_new_halt_and_a_mistyped_name_is_said(railway):
    trips = {"a": "A 8:00, J 8:10", "b": "C 8:05, J 8:10", "c": "A 9:00, H 9:05, J 9:10"}
    run = railway(trips, '[[places.J.movements]]\nfrom = ["A", "C", "Cc"]\nholds = "x"')
    assert (places(run), "No track leads from J to 'Cc'" in warnings(run)) == (["J x"], True)


@pytest.mark.parametrize(("arrival", "expected"), [("8:05:00", ["J margin 1"]), ("8:04:59", [])])
def test_a_movement_without_a_margin_must_still_come_first(arrival, expected, railway):
    margin = 'first = {from = "A"}\nsecond = {from = "C"}\nmargin = "3m"\nreverse_margin = "0s"'
    trips = {"a": "A 8:00, J 8:05", "b": f"C 8:00, J {arrival}"}
    assert places(railway(trips, "[[places.J.margins]]\n" + margin)) == expected


@pytest.mark.parametrize(("back", "is_layover"), [("8:20", True), ("8:25", False)])
def test_a_layover_in_the_last_leg_is_no_slow_running(back, is_layover, railway):
    trips = {"in": "A 8:00, B1 8:20", "out": f"B1 {back}, A 8:30", "fast": "A 8:05, B2 8:10"}
    run = railway(trips, headway="2m", blocks={"in": "unit", "out": "unit"})
    is_counted = any("layover" in what for what in run.manifest.summary.left_out)
    assert (places(run) == [], is_counted) == (is_layover, is_layover)
