"""Tables of calls as an export, and a run's own tables read back."""

import polars as pl
import pytest

import railcliques
from railcliques import InputError, InputWarning, conflict_cliques
from tests.timetables import DAY, held, planned_conflicts, trains, write_feed

TWO_TRAINS = """train,assignment,cost,place,track,arrival,departure
local,early,2,A,1,,8:00
local,early,2,B,1,8:05,8:06
local,early,2,C,1,8:12,
local,waits,5,A,1,,8:00
local,waits,5,B,2,8:05,8:11
local,waits,5,C,1,8:17,
express,planned,1,A,2,,8:03
express,planned,1,B,1,8:07,8:07
express,planned,1,C,2,8:11,
"""
ONE_TRAIN = [("A track 1", "07:59:30", "08:00:30"), ("B track 2", "08:04:30", "08:06:30")]


def allocations(tables):
    rows = tables.allocations.join(tables.assignments, "assignment_id")
    return sorted(rows.select("resource", "train", "assignment", "start_ms", "end_ms").rows())


def platforms(run):
    return [
        (name, *(run.format_time(t)[-8:] for t in times))
        for name, _, _, *times in allocations(run)
        if " track " in name
    ]


def test_a_file_a_folder_and_a_frame_give_the_same(publish, write):
    path = write("calls.csv", TWO_TRAINS)
    run = publish(path, headway="2m")
    assert run.touching == "allow"
    assert run.assignments.select("assignment", "cost", "is_planned").rows() == [
        ("planned", 1, True),
        ("early", 2, True),
        ("waits", 5, False),
    ]
    solution = railcliques.solve(run)
    assert (solution.cost, solution.selection["assignment"].to_list()) == (6, ["planned", "waits"])

    frame = pl.read_csv(path)
    write("parts/express.csv", frame.filter(train="express").write_csv(separator=";"))
    frame.filter(train="local").write_parquet(path.parent / "parts" / "local.parquet")
    from_frame = conflict_cliques(frame.to_arrow(), headway="2m")
    assert allocations(run) == allocations(from_frame)
    assert allocations(run) == allocations(publish(path.parent / "parts", headway="2m"))
    assert railcliques.solve(from_frame).cost == 6


def test_every_command_serves_such_a_run(cli, write, tmp_path):
    out, chosen = tmp_path / "out", ("--selection", tmp_path / "selection.csv")
    calls = write("calls.csv", TWO_TRAINS)
    assert cli("run", calls, "--out", out, "--headway", "2m", "--no-prefect").status == 0
    assert cli("check", out).status == 1
    for command in (
        ("solve", out),
        ("check", out),
        ("timetable", out, tmp_path / "solved.csv"),
        ("diagram", out, tmp_path / "diagram.svg", "--train", "local"),
        ("report", out, tmp_path / "report.html"),
    ):
        assert cli(*command, *chosen).status == 0, command
    at_b = pl.read_csv(tmp_path / "solved.csv").filter(train="local", place="B")
    assert at_b.select("track", "departure").row(0) == (2, "08:11:00")
    fitted = cli("fit", out, "--like", "express", "--between", "08:04-08:30", *chosen)
    assert "08:11 to 08:19" in fitted.out  # it reaches C two minutes after the local train


@pytest.mark.parametrize(
    ("text", "settings"),
    [
        ("Plan\n\nTrain;Place;Track;Arrival;Departure\nx;A;1;;08.00\n\nx;B;2;08.05;08.06\n", {}),
        ("train,place,track,arrival_ms,departure_ms\nx,A,1,,28800000\nx,B,2,29100000,29160000", {}),
        ("train,sequence,place,track,arrival,departure\nx,7,B,2,8:05,8:06\nx,3,A,1,8:00,", {}),
        (
            "train,date,place,track,arrival,departure\nx,5.1.2026,A,1,,8:00\nx,5.1.2026,B,2,8:05,8:06",
            {},
        ),
        (
            "Zug,Ort,Gleis,an,ab\nx,A,1,,8h00\nx,B,2,8h05,8h06",
            {
                "columns": {
                    "train": "Zug",
                    "place": "Ort",
                    "track": "Gleis",
                    "arrival": "an",
                    "departure": "ab",
                }
            },
        ),
    ],
)
def test_untidy_files(publish, write, text, settings):
    run = publish(write("calls.csv", text), **settings)
    assert (trains(run), platforms(run)) == (["x"], ONE_TRAIN)


def test_a_clock_that_jumps_back_has_passed_midnight(publish, write):
    text = "train,place,track,arrival,departure\nx,A,1,,23:50\nx,B,1,23:59,0:02\nx,C,1,0:10,"
    assert platforms(publish(write("calls.csv", text)))[1:] == [
        ("B track 1", "23:58:30", "24:02:30"),
        ("C track 1", "24:09:30", "24:10:30"),
    ]


def test_with_a_date_clock_times_run_every_day(publish, write):
    run = publish(write("calls.csv", TWO_TRAINS), date=DAY, days=2, time_zone="Europe/Oslo")
    assert len(trains(run)) == 4
    assert ("B track 2", "06 08:04:30", "06 08:11:30") in held(run, "local@2026-01-06", "waits")


def test_lines_keep_trains_apart_only_on_the_same_one():
    calls = {"train": [*"aabb"], "place": [*"ABAB"], "arrival": [0, 600, 30, 630]}
    calls = pl.DataFrame(calls).with_columns(departure="arrival", track="train")
    for lines, count in (("FFFF", 2), ("FFSS", 0)):
        tables = conflict_cliques(calls.with_columns(line=pl.Series([*lines])), headway="2m")
        assert len(tables.constraints) == count


def test_an_assignment_shows_where_a_place_lies_that_no_plan_calls_at():
    rows = [("planned", "A", 0, 0), ("planned", "C", 600, 600)]
    rows += [("stops", "A", 0, 0), ("stops", "B", 300, 360), ("stops", "C", 660, 660)]
    calls = pl.DataFrame(rows, ["assignment", "place", "arrival", "departure"], orient="row")
    tables = conflict_cliques(calls.with_columns(train=pl.lit("x")), headway="2m")
    assert ("B > C entry", "x", "stops", 360_000, 480_000) in allocations(tables)


def test_a_searched_run_costs_what_its_plan_does_and_more(publish, write):
    run = publish(write("calls.csv", TWO_TRAINS), headway="2m", waits="10m")
    searched = run.assignments.join(run["searched"], "assignment_id")
    least = searched["train"].replace_strict({"local": 2, "express": 1})
    assert len(searched) > 0
    assert (searched["cost"] > least).all()


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("x,A,,8:00,; x,B,soon,,", r"row 3, column arrival, value 'soon': not a time"),
        ("x,A,,8:00,; x,B,8:06,8:05,", r"row 3, column departure.*before the arrival"),
        ("x,A,,8:00,; x,B,7:55,,", r"row 3, value 'B': .* rows in order of time"),
        ("x,A,,8:00,; x,B,32:00,,", r"row 3.*over 12 hours after"),
        ("x,A,,8:00,; x,,8:05,,", r"row 3, column place.*empty"),
        ("x,A,,8:00,maybe", r"row 2, column is_stop, value 'maybe'"),
        ("x,A,,,; x,B,,,", r"row 2.*none of this assignment's calls has a time"),
        ("", "no calls"),
    ],
)
def test_bad_rows(publish, write, rows, message):
    text = "train,place,arrival,departure,is_stop\n" + rows.replace("; ", "\n")
    with pytest.raises(InputError, match=message):
        publish(write("calls.csv", text))


def test_a_missing_column_is_named_as_one_of_calls(publish, write):
    with pytest.raises(InputError, match=r"no column departure \('ab'\); the header has"):
        publish(write("calls.csv", "train,place,arrival\nx,A,8:00"), columns={"departure": "ab"})


def test_a_bad_row_sets_its_whole_train_aside(publish, write):
    run = publish(write("calls.csv", TWO_TRAINS.replace("8:17", "late")), max_rejected=0.5)
    assert (trains(run), run["rejected"]["train"].to_list()) == (["express"], ["local"])


def test_a_runs_calls_and_its_timetable_read_back(publish, cli, tmp_path):
    trips = {"=in": "A1 8:00, B1 8:10", "out": "B1 8:10, A1 8:20", "c": "A1 8:01, B2 8:11"}
    feed = write_feed(tmp_path / "feed", trips, blocks={"=in": "v", "out": "v"})
    (feed / "agency.txt").write_text("agency_timezone\nEurope/Oslo")
    run = publish(feed, date=DAY, headway="2m")
    again = publish(run.folder / "calls", headway="2m")
    assert allocations(again) == allocations(run)
    assert planned_conflicts(again) == planned_conflicts(run) != []

    run.assignments.write_csv(selection := tmp_path / "selection.csv")
    cli("timetable", run.folder, tmp_path / "solved.csv", "--selection", selection)
    written = publish(tmp_path / "solved.csv", headway="2m", infer_links="5m")
    assert allocations(written) == allocations(run)
    assert planned_conflicts(written) == planned_conflicts(run)
    assert conflict_cliques(run["calls"], headway="2m")["calls"].equals(run["calls"])


def test_a_runs_allocations_read_back_with_all_that_binds_them(publish, write, samples):
    closures = write("closures.csv", "resource,start,end\nMAP track 3,0:00,23:00")
    railway = {"infrastructure": samples / "maple" / "infrastructure.toml", "closures": closures}
    run = publish(
        samples / "maple" / "gtfs", date=DAY, shifts="0s:6m:2m", trust_plan=True, **railway
    )
    assert (
        run.allocations["state"].count()
        and len(run.capacity_constraints) + run.resources["capacity"].max() > 1
    )
    assert not run.assignments["is_usable"].all()
    columns = ("train", "assignment", "cost", "is_usable", "is_planned", "is_auxiliary")
    for again in (publish(run.folder / "allocations"), conflict_cliques(run)):
        assert again.touching == "allow"
        assert sorted(again.assignments[columns].rows()) == sorted(run.assignments[columns].rows())
        assert again.resources.equals(run.resources)
        assert railcliques.solve(again).cost == railcliques.solve(run).cost


def test_allocations_apart_from_their_run_keep_their_states_and_say_what_they_lack():
    rows = {"resource": "switch", "train": [*"ab"], "start": 0, "end": 9, "position": "left"}
    tables = conflict_cliques(pl.DataFrame(rows), columns={"state": "position"})
    with pytest.raises(InputError, match="Pass the run itself"):
        conflict_cliques(tables.allocations)
    with pytest.warns(InputWarning, match="capacities"):
        again = conflict_cliques(tables.allocations.join(tables.assignments, "assignment_id"))
    assert again.constraints.is_empty()


def test_tracks_that_pandas_wrote_as_fractions_keep_their_names(publish, write):
    rows = "train,place,track,arrival,departure\nt,A,{},,8:00\nt,B,{},8:05,8:06\nt,C,,8:12,\n"
    assert platforms(publish(write("a.csv", rows.format("1.0", "2.0")))) == ONE_TRAIN
    parts = publish(write("b.csv", rows.format("1.0", "2.1")))
    assert parts["calls"]["track"].to_list() == ["1.0", "2.1", None]


def test_a_spreadsheets_days_are_not_taken_for_seconds(publish, write):
    calls = write("c.csv", "train,place,arrival,departure\nt,A,,0.25\nt,B,0.375,\n")
    with pytest.raises(InputError, match="--time-unit d"):
        publish(calls)
    assert publish(calls, time_unit="d")["calls"]["arrival_ms"][-1] == 9 * 3_600_000


@pytest.mark.parametrize("slip", ["EXPRESS", "express.", "ex press"])
def test_a_call_that_a_slip_takes_from_its_train_is_warned_of(slip, publish, write):
    text = TWO_TRAINS.replace("express", slip, 1) + "shunter,planned,0,A,3,9:00,9:05"
    [warning] = publish(write("calls.csv", text)).manifest.summary.warnings
    assert f"the train {slip!r} has only one call" in warning
