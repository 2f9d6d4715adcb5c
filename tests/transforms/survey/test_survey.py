"""What a survey learns from a few trains, what it leaves alone, and the file that it writes."""

import shlex

import pytest

import railcliques
from tests.effort import some
from tests.timetables import DAY, planned_conflicts, section, warnings, way, write_feed
from tests.worlds import clock

TWO_MINUTES = ("--headway", "2m")
LATER = [*range(0, 7 * 3600, 120), *range(10 * 3600, 23 * 3600, 120)]


def hourly(hours, **trips):
    """Each trip in each of these hours, which stands for `h` in its calls."""
    return {f"{n}{h}": calls.replace("h", str(h)) for n, calls in trips.items() for h in hours}


LOCAL, FAST = "A h:00, B h:05, C h:10, D h:15", "A h:00, D h:12"
FOUR_TRACKS = hourly([8, 9, 10], local=LOCAL, fast=FAST)


def pairs_in(run):
    return sorted({conflict.split(": ")[1].split(" at")[0] for conflict in planned_conflicts(run)})


def test_services_that_run_side_by_side_get_a_track_each(survey, railway):
    text, values = survey(FOUR_TRACKS, *TWO_MINUTES)
    assert values["segments"][0]["tracks"] == [[{"stops_at_end": False}], [{"stops_at_end": True}]]
    assert "# A > B\n# 3 pairs of trains ran side by side. For example" in text
    assert DAY not in text
    assert not [trip for trip in FOUR_TRACKS if trip in text]
    more = {"late": "A 8:01, B 8:06, C 8:11, D 8:16", "quick": "A 9:01, D 9:13"}
    run = railway(FOUR_TRACKS | more, text)
    assert "late, local8" in pairs_in(run)
    assert "fast9, quick" in pairs_in(run)
    assert not [c for c in planned_conflicts(run) if c.startswith("A > B") and "fast8" in c]


@pytest.mark.parametrize("days", some(["3", "1"]))
@pytest.mark.parametrize(
    "odd",
    [
        {"x": "D 14:00, E 14:05", "y": "D 14:00:30, E 14:05:30"},
        {"x": "D 14:00, E 14:05", "y": "D 14:01:30, E 14:06:30"},
        {"x": "D 14:00, E 14:05", "y": "D 14:01, E 14:06", "z": "D 14:02, E 14:07"},
        {"x": LOCAL.replace("h", "14"), "y": "A 14:00:30, B 14:05:30, C 14:10:30, D 14:15:30"},
        {"x": "F1 14:00-14:05, G 14:10", "y": "F1 14:02-14:08, H 14:20"},
        {"x": "F1 14:00, G 14:10", "y": "F1 14:00:30, H 14:20"},
    ],
)
def test_one_odd_pair_or_train_is_no_evidence_even_on_every_day(odd, days, survey, railway):
    text, _ = survey(FOUR_TRACKS | odd, *TWO_MINUTES, "--days", days)
    assert "x, y" in pairs_in(railway(FOUR_TRACKS | odd, text))


def test_parallel_tracks_are_no_excuse_further_along_the_line(survey, railway):
    trips = hourly([8, 9, 10], a="A h:00, B h:05, C h:10", b="A h:00, B h:08, C h:14")
    odd = {"a": "A 14:00, B 14:05, C 14:15", "b": "A 14:03, B 14:08, C 14:15"}
    text, values = survey(trips | odd, *TWO_MINUTES)
    assert [entry["places"] for entry in values["segments"]] == [["A", "B"]]
    assert (
        planned_conflicts(railway(trips | odd, text))[-1] == "B > C exit: a, b at 14:15:00 for 2m"
    )


def test_the_headway_is_the_least_that_a_second_pair_confirms(survey, railway):
    trips = hourly([8, 9], a="A h:00, B h:05", b="A h:01:40, B h:06:40")
    trips |= {"x": "A 12:00, B 12:05", "y": "A 12:01, B 12:06", "back": "B 8:00, A 8:05"}
    text, values = survey(trips, *TWO_MINUTES)
    assert values["segments"] == [{"places": ["A", "B"], "both_ways": True, "headway": "1m40s"}]
    assert (values["headway"], pairs_in(railway(trips, text))) == ("2m", ["x, y"])


@pytest.mark.parametrize(("gap", "chosen"), [("02:40", "2m30s"), ("20:00", "3m")])
def test_without_a_headway_it_chooses_one_and_says_so(gap, chosen, cli, tmp_path):
    trips = hourly([8, 9], a="A h:00, B h:30", b=f"A h:{gap}, B h:59")
    feed = write_feed(tmp_path / "feed", trips)
    result = cli("survey", feed, "--date", DAY, "--out", tmp_path / "r.toml")
    assert f"The headway is {chosen} at most, chosen from" in result.out


def test_margins_shrink_and_a_platform_holds_two(survey, railway):
    trips = hourly(
        [8, 9],
        a="A h:00, B1 h:10, C1 h:20-h:30",
        b="D h:00, B1 h:10:40, E h:20",
        c="F h:10, C1 h:25",
    )
    text, values = survey(trips, *TWO_MINUTES)
    assert values["places"] == {"B": {"setup": "20s", "release": "20s"}, "C": {"holds_two": ["1"]}}
    run = railway(trips, text)
    assert planned_conflicts(run) == []
    assert run.resources.filter(resource="C track 1")["capacity"].to_list() == [2]
    third = railway(trips | {"d": "G 8:00, C1 8:25:10"}, text)
    assert railcliques.check(third).overloads["resource"].unique().to_list() == ["C track 1"]


def test_trains_that_nothing_tells_apart_stay_unchecked_and_are_counted(survey, railway):
    trips = hourly([8, 9], a="A h:00, B h:05", b="A h:00:20, B h:05:20")
    run = railway(trips, survey(trips, *TWO_MINUTES)[0])
    pairs = run["unjudged"].filter(train=f"a8@{DAY}")["other_train"].unique().to_list()
    assert (planned_conflicts(run), pairs) == ([], [f"b8@{DAY}"])


def test_more_tracks_than_it_can_give_out_leave_the_trains_unchecked(survey):
    for count, key in ((6, "tracks"), (7, "unchecked")):
        trips = hourly([8, 9], **{f"r{n}_": f"A h:00:0{n}, B h:05:0{n}" for n in range(count)})
        routes = {trip: trip[:2] for trip in trips}
        extra = {f"x{n}": f"A {clock(at)}, B {clock(at + 300)}" for n, at in enumerate(LATER)}
        [entry] = survey(trips | extra, *TWO_MINUTES, routes=routes)[1]["segments"]
        assert {"tracks", "unchecked"} & entry.keys() == {key}


def test_trains_that_overtake_but_never_leave_together_keep_a_departure_headway(survey, railway):
    starts = (6 * 60 + 3 * n for n in range(60))
    trips = {
        f"t{n}": f"A {at // 60}:{at % 60:02}, B {end // 60}:{end % 60:02}"
        for n, at in enumerate(starts)
        for end in [at + 10 + 3 * (n % 2)]
    }
    text, values = survey(trips, *TWO_MINUTES)
    [entry] = values["segments"]
    assert (entry["departure_headway"], "arrival_headway" in entry) == ("1m", False)
    assert pairs_in(railway(trips | {"new": "A 6:00:30, B 6:30"}, text)) == ["new, t0"]


def test_a_quick_leg_that_runs_through_other_trains_gets_a_line_of_its_own(survey, railway):
    trips = hourly([8, 9], local=LOCAL, fast="A h:03, D h:10")
    text, values = survey(trips, *TWO_MINUTES)
    assert values["sections"] == [{"between": ["A", "D"], "direct": True}]
    assert ("segments" in values, way(railway(trips, text), "fast8")) == (False, "AD")


def test_it_never_infers_single_track(survey):
    trips = hourly(range(6, 20), up="A h:00, B h:10", down="B h:30, A h:40")
    assert survey(trips, *TWO_MINUTES)[1].keys() == {"headway", "survey"}


@pytest.mark.parametrize(
    "declared",
    [
        '# mine\nheadway = "150s"\n[places.B]\nmin_turn = "4m" # measured\n'
        + section("AB", headway="3m"),
        'headway = "150s" # mine\nplaces = {B = {min_turn = "4m"}} # measured\n'
        'sections = [{between = ["A", "B"], headway = "3m"}]\nsegments = []',
        'headway = "150s" # mine\nplaces.B.min_turn = "4m" # measured\n'
        '[[sections]]\nbetween = ["A", "B"]\nheadway = "3m"',
    ],
)
def test_what_is_declared_wins_and_is_carried_over(declared, survey, railway, write):
    trips = FOUR_TRACKS | hourly([12, 13], a="E h:00, B1 h:10", b="F h:00, B1 h:10:40")
    trips |= hourly([12, 13], c="E h:20, G1 h:30", d="F h:20, G1 h:30:40")
    text, values = survey(trips, "--infrastructure", write("own.toml", declared))
    assert "# mine" in text
    assert (values["headway"], values["sections"][0]["headway"]) == ("150s", "3m")
    assert values["places"]["B"] == {"min_turn": "4m", "setup": "20s", "release": "20s"}
    assert values["places"]["G"] == {"setup": "20s", "release": "20s"}
    assert "A" not in [entry["places"][0] for entry in values["segments"]]
    assert "fast8, local8" in pairs_in(railway(trips, text))
    again = survey(trips, "--infrastructure", write("own.toml", text))
    assert (again[1], again[0].count("railcliques survey")) == (values, 1)


def test_what_the_survey_never_saw_is_checked_and_said(survey, publish, write, tmp_path):
    routes = {trip: trip[0] for trip in FOUR_TRACKS}
    file = write("r.toml", survey(FOUR_TRACKS, *TWO_MINUTES, routes=routes)[0])

    def run(calls, route):
        trips = FOUR_TRACKS | {"new": calls}
        feed = write_feed(tmp_path / "next", trips, routes=routes | {"new": route})
        return publish(feed, date="2026-01-12", infrastructure=file)

    assert warnings(run("A 15:00, D 15:12", "f")) == ""
    unseen = run("A 8:01, D 8:13", "x")
    assert pairs_in(unseen) == ["fast8, new", "local8, new"]
    assert "out of date. It never saw: routes 'x'" in warnings(unseen)
    assert "It never saw: places Z." in warnings(run("D 15:00, Z 15:12", "f"))


def test_other_days_trains_that_shifts_bring_in_do_not_outdate_it(survey, publish, write, tmp_path):
    trips = FOUR_TRACKS | {"first": "A 0:20, D 0:32", "eve": "Z 23:50, A 23:58, D 24:10"}
    file = write("r.toml", survey(FOUR_TRACKS, *TWO_MINUTES)[0])
    feed = write_feed(tmp_path / "next", trips)
    listed = (feed / "trips.txt").read_text()
    (feed / "trips.txt").write_text(listed.replace("daily,eve", "sunday,eve"))
    (feed / "calendar_dates.txt").write_text("service_id,date,exception_type\nsunday,20260104,1\n")
    run = publish(feed, date="2026-01-05", infrastructure=file, shifts="0s:20m:20m")
    assert "eve@2026-01-04" in run.assignments["train"]
    assert "out of date" not in warnings(run)


def test_names_stay_text_in_the_file(survey, cli, tmp_path):
    feed = write_feed(tmp_path / "feed", FOUR_TRACKS)
    rows = (f'{place}:,"{place}""]\\","two\u2028lines = 1\x07"' for place in "ABCD")
    (feed / "stops.txt").write_text("\n".join(["stop_id,parent_station,stop_name", *rows]))
    file = tmp_path / "r.toml"
    assert cli("survey", feed, "--date", DAY, "--out", file, *TWO_MINUTES).status == 0
    run = cli(
        "run",
        feed,
        "--date",
        DAY,
        "--out",
        tmp_path / "o",
        "--infrastructure",
        file,
        "--no-prefect",
    )
    assert ("No train meets" in run.out, "WARNING" in run.out) == (True, False)


def test_it_refuses_tables_and_overwrites_no_file_of_ones_own(samples, cli, write):
    own = write("own.toml", section("AB"))
    refused = cli("survey", samples / "gtfs", "--date", DAY, "--out", own)
    assert (refused.status, own.read_text()) == (2, section("AB"))
    table = cli("survey", samples / "station.csv", "--out", own.with_name("new.toml"))
    assert (table.status, "--trust-plan" in table.err) == (2, True)


def test_a_run_with_many_conflicts_gives_the_command_that_helps(
    railway, cli, monkeypatch, tmp_path
):
    assert "survey" not in " ".join(railway(FOUR_TRACKS, headway="2m").manifest.summary.notes)
    run = railway(hourly(range(8, 13), local=LOCAL, fast=FAST), headway="2m")
    [advice] = (note for note in run.manifest.summary.notes if "probably lacks tracks" in note)
    monkeypatch.chdir(tmp_path)
    assert cli(*shlex.split(advice.split("`")[1])[1:]).status == 0
    assert "[[segments]]" in (tmp_path / "railway.toml").read_text()


@pytest.mark.parametrize(("end", "advises_a_survey"), [("C", False), ("X", True)])
def test_a_survey_is_advised_again_only_if_it_is_out_of_date(
    end, advises_a_survey, survey, railway
):
    def opposing(end):
        return hourly(range(8, 13), up=f"A h:00, B h:10, {end} h:20", down="B h:01, A h:11")

    text, _ = survey(opposing("C"), "--headway", "2m")
    run = railway(opposing(end), text + section("AB", single_track=True))
    [advice] = (note for note in run.manifest.summary.notes if "probably lacks tracks" in note)
    assert ("railcliques survey" in advice) == advises_a_survey


def test_stray_pairs_do_not_make_a_line_go_unchecked(survey, publish, write, tmp_path):
    trips = hourly(range(6, 16), R="A h:00, B h:05", E="A h:00:20, B h:05:20")
    trips |= hourly([6, 7], R_="A h:30, B h:35")
    trips |= {"N": "A 6:30:20, B 6:35:20", "M": "A 7:30:20, B 7:35:20"}
    text, _ = survey(trips, *TWO_MINUTES, routes={trip: trip[0] for trip in trips})
    trips |= {"R_new": "A 6:30:10, B 6:35:10"}
    feed = write_feed(tmp_path / "next", trips, routes={trip: trip[0] for trip in trips})
    assert pairs_in(publish(feed, date=DAY, infrastructure=write("r.toml", text))) == ["R_6, R_new"]


def test_many_routes_on_two_tracks_get_no_shorter_headway(survey):
    trips = hourly([8, 9], a="A h:00, B h:05", b="A h:00:20, B h:05:20")
    trips |= hourly([8, 9], a_="A h:30, B h:35", c="A h:31:10, B h:36:10")
    [entry] = survey(trips, *TWO_MINUTES, routes={trip: trip[0] for trip in trips})[1]["segments"]
    assert entry == {"places": ["A", "B"], "tracks": [[{"route": "a"}], [{"route": ["b", "c"]}]]}


def test_an_odd_pair_stays_one_when_the_clocks_change_or_its_trains_divide(cli, tmp_path):
    one, other = "A 8:00, B 8:05, C 8:10", "A 8:00:20, B 8:05:20, C 8:10:20"
    trips = {f"x{end}": f"{one}, {end} 8:20" for end in "DE"}
    trips |= {f"y{end}": f"{other}, {end} 8:20" for end in "FG"}
    feed = write_feed(tmp_path / "feed", trips)
    (feed / "agency.txt").write_text("agency_timezone\nEurope/Zurich")
    days = ("--date", "2026-03-28", "--days", "2", "--out", tmp_path / "r.toml", "--json")
    found = cli("survey", feed, *days, *TWO_MINUTES).json
    assert (found["parallel_tracks"], found["unchecked"], found["odd_trains"]) == (0, 0, 8)


def test_a_second_survey_loses_nothing_that_was_declared(survey, cli, write, tmp_path):
    survey(FOUR_TRACKS)
    own = write("own.toml", section("CD", single_track=True))
    text, _ = survey(FOUR_TRACKS, "--infrastructure", own)
    assert survey(FOUR_TRACKS, "--infrastructure", own)[0] == text
    again = cli("survey", tmp_path / "surveyed", "--date", DAY, "--out", tmp_path / "railway.toml")
    assert (again.status, (tmp_path / "railway.toml").read_text()) == (2, text)


def test_each_export_of_a_joint_survey_runs_without_a_warning(cli, publish, tmp_path):
    other = hourly([8, 9], a="X h:00, Y1 h:05", b="X h:00:20, Y1 h:05:20")
    feeds = [write_feed(tmp_path / n, trips) for n, trips in (("a", FOUR_TRACKS), ("b", other))]
    options = ("--date", DAY, "--out", file := tmp_path / "r.toml", "--json")
    assert cli("survey", *feeds, *options).json["warnings"] == []
    run = publish(*feeds, date=DAY, infrastructure=file)
    assert (warnings(run), planned_conflicts(run)) == ("", [])
    twin = write_feed(tmp_path / "c", FOUR_TRACKS | {"more": "A 20:00, D 20:12"})
    codes = [w["code"] for w in cli("survey", feeds[0], twin, *options).json["warnings"]]
    assert "doubtful_stations" in codes


def test_calls_that_lose_all_their_margins_are_counted(survey, railway):
    trips = hourly([8, 9], a="A h:00, B1 h:05-h:10, C h:20", b="D h:00, B1 h:10, E h:20")
    left_out = railway(trips, survey(trips, *TWO_MINUTES)[0]).manifest.summary.left_out
    assert [count for what, count in left_out.items() if "without dwell" in what] == [2]
