"""Where runs are laid, what is said when that is unsure, and what is left unchecked."""

import pytest

from railcliques import InputError
from tests.timetables import DAY, held, planned_conflicts, section, warnings, way, write_feed

LOCAL = "A 9:00, B 9:05, C 9:10"


@pytest.mark.parametrize(
    ("others", "expected"),
    [
        ([LOCAL], "ABC"),
        (["C 9:00, B 9:05, A 9:10"], "ABC"),
        (["A 9:00, B 9:05", "B 9:20, C 9:25"], "ABC"),
        (["A 9:00, B 9:02, D 9:07", "B 9:20, D 9:25, C 9:28"], "ABDC"),
        (["A 9:00, B 9:40, C 10:20"], "AC"),  # far too long to be the same line
        (["A 9:00, B 9:08", "B 9:20, C 9:28"], "AC"),  # a triangle
        (["D 9:00, B 9:05, A 9:10", "D 9:20, B 9:25, C 9:30"], "AC"),  # it would reverse at B
    ],
)
def test_an_express_runs_past_the_places_that_others_show(others, expected, railway):
    trips = {"express": "A 8:00, C 8:08"} | {f"other{n}": calls for n, calls in enumerate(others)}
    run = railway(trips, headway="1m")
    assert (way(run, "express"), warnings(run)) == (expected, "")


def test_times_are_shared_out_by_the_usual_running_times(railway):
    trips = {"express": "A 8:00, C 8:10", "local": "A 9:00, B 9:01-9:04, C 9:13"}
    assert ("B > C entry", "05 08:01:00", "05 08:02:00") in held(
        railway(trips, headway="1m"), f"express@{DAY}"
    )
    line = section("AJC", running_times=["3m", "1m"], crossings=["J"])
    run = railway({"express": "A 8:00, C 8:08"}, line, headway="1m")
    assert ("J > C entry", "05 08:06:00", "05 08:07:00") in held(run, f"express@{DAY}")


def test_an_express_cannot_overtake_between_two_places(railway):
    trips = {"slow": "A 8:00, B 8:20", "fast": "A 8:05, B 8:10"}
    [conflict] = planned_conflicts(railway(trips, headway="2m"))
    assert conflict.startswith("A > B point 1: fast, slow")


@pytest.mark.parametrize(("halt", "can_pass"), [("B", False), ("B1", True)])
def test_a_standing_train_is_passed_only_where_there_is_a_second_track(halt, can_pass, railway):
    trips = {"slow": f"A 8:00, {halt} 8:05-8:15, C 8:20", "fast": "A 8:05, B2 8:10, C 8:15"}
    assert railway(trips, section("AC", headway="2m")).constraints.is_empty() == can_pass
    run = railway(trips | {"fast": "A 8:05, C 8:15"}, headway="2m", caution=False)
    left_out = run.manifest.summary.left_out
    assert left_out["long stops at which a train without a known track may overtake"] == 1


@pytest.mark.parametrize("declared", ["learn_ways = false", section("AC", direct=True)])
def test_an_express_can_have_track_of_its_own(declared, railway):
    run = railway({"express": "A 9:00:30, C 9:07", "local": LOCAL}, declared, headway="2m")
    assert (way(run, "express"), planned_conflicts(run), warnings(run)) == ("AC", [], "")


def test_an_ambiguous_way_is_named_and_only_its_certain_parts_are_held(railway):
    trips = {
        "express": "A 8:00, E 8:12",
        "north": "A 9:00, B 9:04, N 9:08, D 9:12, E 9:16",
        "south": "A 10:00, B 10:04, S 10:08, D 10:12, E 10:16",
    }
    run = railway(trips, headway="1m")
    assert (way(run, "express"), "A to E (by N or S)" in warnings(run)) == ("ABDE", True)
    declared = railway(trips, section("ABSDE", crossings=[*"BSD"]), headway="1m")
    assert "in the order B > N > S > D" in warnings(declared)
    both = section("ABSDE", crossings=[*"BSD"]) + section("BND", crossings=["N"])
    declared = railway(trips, both, headway="1m")
    assert [way(declared, "express"), way(declared, "north"), warnings(declared)] == [
        "ABSDE",
        "ABNDE",
        "",
    ]


def test_a_ring_is_never_run_backwards(railway):
    run = railway({"ring": "A 8:00, B 8:05, C 8:10, A 8:18"}, headway="1m")
    assert (way(run, "ring"), "closes a ring: A to C" in warnings(run)) == ("ABCA", True)
    declared = railway(
        {"ring": "A 8:00, B 8:05, C 8:10, A 8:18"}, section("ABC", crossings=["B"]), headway="1m"
    )
    assert way(declared, "ring") == "ABCBA"


def test_a_short_working_holds_the_single_track_and_so_does_its_wait(railway):
    trips = {
        "in": "A 8:00, B 8:05",
        "out": "B 8:30, A 8:35",
        "early": "C 8:03, A 8:12",
        "late": "C 8:15, A 8:24",
    }
    line = section("ABC", single_track=True)
    assert planned_conflicts(railway(trips, line)) == ["A <> C: early, in at 08:02:30 for 3m"]
    waiting = planned_conflicts(railway(trips, line, blocks={"in": "u", "out": "u"}))
    assert waiting == [
        "A <> C: early, in at 08:02:30 for 10m",
        "A <> C: in, late at 08:14:30 for 10m",
    ]


def test_a_halt_that_may_lie_on_single_track_is_named(railway):
    trips = {"short": "A 8:00, B 8:05", "express": "C 8:03, A 8:12"}
    assert "whether B lies on the single track A to C" in warnings(
        railway(trips, section("AC", single_track=True))
    )


def test_a_section_that_no_one_train_runs_is_pieced_together(railway):
    trips = {"one": "A 8:00, B 8:05", "other": "C 8:01, B 8:06"}
    assert planned_conflicts(railway(trips, section("AC", single_track=True))) == [
        "A <> C: one, other at 08:00:30 for 5m"
    ]


def test_a_train_takes_declared_track_between_declared_places(railway):
    """Nobody calls at the loop B, and the halt H lies before it."""
    run = railway(
        {"local": "A 8:00, H 8:02, C 8:10"},
        section("AB", single_track=True) + section("BC", single_track=True),
    )
    assert held(run, f"local@{DAY}") == [
        ("A <> B", "05 07:59:30", "05 08:06:30"),
        ("B <> C", "05 08:05:30", "05 08:10:30"),
    ]


def test_a_train_holds_only_the_blocks_that_it_runs_over(railway):
    run = railway(
        {"short": "C 8:00, B 8:06", "all": "A 9:00, B 9:03, C 9:09"}, section("AC", blocks=3)
    )
    assert [r for r, _, _ in held(run, f"short@{DAY}")] == ["C > A block 3", "C > A block 2"]


def test_one_entry_declares_a_line_with_its_crossings_and_following(railway):
    trips = {"up": LOCAL, "down": "C 8:58, B 9:03-9:06, A 9:11", "behind": "A 8:57, B 9:01, C 9:07"}
    line = {"single_track": True, "crossings": ["B"], "headway": "2m"}
    found = [c.split(" at ")[0] for c in planned_conflicts(railway(trips, section("ABC", **line)))]
    assert found == ["A <> B: behind, up", "B <> C: behind, down", "B <> C: behind, up"]
    following = railway(trips, section("ABC", following=True, **line))
    assert planned_conflicts(following) == ["B <> C: behind, down at 09:00:30 for 3m"]


@pytest.mark.parametrize(
    ("declared", "said"),
    [
        (
            section("AC", single_track=True) + section("BC", single_track=False),
            "one is single track and the other is not",
        ),
        (
            section("AC", headway="1m") + section("AB", headway="2m"),
            "A to C and A to B overlap, and their headways differ",
        ),
        (
            section("AC", single_track=True) + section("AB", single_track=True),
            "cross at the end of one, inside the other",
        ),
        (
            section("AC", headway="1m") + section("AB") + section("BC"),
            "A to C is read as a line of its own",
        ),
    ],
)
def test_declarations_that_disagree_are_named(declared, said, railway):
    assert said in warnings(railway({"express": "A 8:00, C 8:08", "local": LOCAL}, declared))


@pytest.mark.parametrize(
    ("declared", "message"),
    [
        (section("ABC") + section("ACB"), "put the places A, B, C in different orders"),
        (section("ABA"), "name different places"),
        (section("ABC", crossings=["X"]), "the crossing 'X' is not among its places"),
        (section("ABC", running_times=["1m"]), "one running time from each place"),
        (section("AB", following=True), "goes with `single_track = true`"),
        (section("AB", following=True, single_track=True), "at what distance"),
        ("[[places.B.margins]]\nfirst = {}\nsecond = {}\nmargin = 0", "longer than zero"),
    ],
)
def test_a_bad_declaration_is_refused(declared, message, railway):
    with pytest.raises(InputError, match=message):
        railway({"local": LOCAL}, declared)


def test_junction_movements_that_match_nothing_or_cannot_be_told_are_reported(railway):
    moves = (
        '[places.B]\nmovements = [{from = "Z", holds = "x"}, {from = "A", track = 1, holds = "x"}]'
    )
    run = railway({"local": "A 9:00, B1 9:05, C 9:10", "express": "A 8:00, C 8:08"}, moves)
    assert warnings(run).startswith("No train moves through B from Z. Its neighbours are A, C.")
    assert (
        run.manifest.summary.left_out[
            "movements through a junction by trains without a known track"
        ]
        == 1
    )


def test_new_meets_are_said_or_forbidden(railway, cli, write, tmp_path):
    """The two cross at B. A closure makes `up` leave late, and then they meet on the line."""
    trips = {"up": "A1 8:00, B1 8:05-8:06, C1 8:11", "down": "C2 8:00, B2 8:05-8:06, A2 8:11"}
    settings = {
        "shifts": "0s:3m:1m",
        "closures": write("c.csv", "resource,start,end\nA track 1,7:00,8:02"),
    }
    solve = ("--selection", tmp_path / "s.csv")
    run = railway(trips, forbid_new_meets=False, **settings)
    assert (
        run.manifest.summary.left_out["two-way sections on which opposing trains are unchecked"]
        == 2
    )
    assert (
        "A <> B: up (08:00 A to C) and down (08:00 C to A) at 08:06"
        in cli("solve", run.folder, *solve).out
    )
    checked = cli("check", run.folder, *solve, "--json")
    assert (checked.status, [meet["section"] for meet in checked.json["new_meets"]]) == (
        0,
        ["A <> B"],
    )

    strict = railway(trips, **settings)
    solved = cli("solve", strict.folder, *solve, "--json").json
    assert (solved["cost"], solved["new_meets"], strict.manifest.summary.left_out) == (
        3 + 2,
        [],
        {},
    )
    double = railway(trips, section("AC", single_track=False), **settings)
    assert cli("solve", double.folder, *solve, "--json").json["cost"] == 3


def test_exports_that_share_track_share_one_network(publish, tmp_path):
    feeds = [
        write_feed(tmp_path / name, {"t": calls})
        for name, calls in (("a", LOCAL), ("b", "A 9:03, C 9:11"))
    ]
    run = publish(*feeds, date=DAY, headway="2m", shared_resources=True)
    assert planned_conflicts(run) == ["B > C exit: a:t, b:t at 09:11:00 for 1m"]


@pytest.mark.parametrize(
    ("stops", "places", "is_warned"),
    [
        (["Ashby Platform 1,50,8,1", "Ashby Platform 2,50,8,2"], ["Ashby"], False),
        (["Ashby,50,8,1", "Ashby,51,8,2"], ["A:1", "A:2"], True),
        (["Ashby,50,8,", "Ashby,50,8,"], ["A:1", "A:2"], True),
        (["North,50,8,1", "South,50,8,2"], ["A:1", "A:2"], True),
        (["Ashby,50,8,", "Ashby,51,8,"], ["A:1", "A:2"], False),
    ],
)
def test_platforms_without_a_parent_are_one_place_or_the_run_warns(
    stops, places, is_warned, publish, tmp_path
):
    feed = write_feed(tmp_path / "feed", {"one": "A1 8:00, Z 8:10", "two": "A2 9:00, Z 9:10"})
    rows = [f"A:{number},{stop}" for number, stop in enumerate(stops, 1)]
    (feed / "stops.txt").write_text(
        "\n".join(["stop_id,stop_name,stop_lat,stop_lon,platform_code", *rows, "Z:,Z,0,0,"])
    )
    run = publish(feed, date=DAY, headway="1m")
    assert (sorted(set(run["calls"]["place"]) - {"Z:"}), "parent_station" in warnings(run)) == (
        places,
        is_warned,
    )


def test_the_sample_station_trades_platform_against_throat(samples, publish, cli, tmp_path):
    maple = samples / "maple"
    run = publish(
        maple / "gtfs", date=DAY, infrastructure=maple / "infrastructure.toml", shifts="0s:4m:30s"
    )
    assert planned_conflicts(run) == [
        "MAP crossing: hill1, west1 at 08:09:00 for 1m30s",
        "MAP crossing: hill3, west2 at 08:39:00 for 1m30s",
    ]
    moved = cli("solve", run.folder, "--selection", tmp_path / "s.csv", "--json").json["moved"]
    assert [(m["train"], m["assignment"]) for m in moved] == [
        (f"hill1@{DAY}", "MAP track 3 +0s"),
        (f"west2@{DAY}", "planned +1m30s"),
    ]
