import csv
from typing import get_args

import highspy
import pytest
from railcliques.flows.cli.parser import build_parser
from railcliques.flows.settings import load_settings
from railcliques.transforms.core.settings.solving import Formulation

import railcliques

HEADER = "resource,train,assignment,start,end,cost\n"
CROWDED = HEADER + "R,long,a,0,100,0\nR,x,a,0,40,1\nR,x,b,5,45,0.001\nR,y,a,50,90,0\n"


@pytest.fixture
def station(samples, publish):
    return publish(samples / "station.csv").folder


@pytest.mark.parametrize("formulation", get_args(Formulation))
@pytest.mark.parametrize("name", ["model.mps", "model.lp"])
def test_an_exported_model_solves_to_what_solve_finds(name, formulation, station, cli, tmp_path):
    assert cli("export", station, tmp_path / name, "--formulation", formulation).status == 0
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.readModel(str(tmp_path / name))
    highs.run()
    values = zip(highs.getLp().col_names_, highs.getSolution().col_value, strict=True)
    chosen = [int(column[1:]) for column, value in values if column[0] == "x" and value > 0.5]
    assignments = railcliques.open_run(station).assignments[chosen]
    assignments.write_csv(tmp_path / "s.csv")
    assert cli("check", station, "--selection", tmp_path / "s.csv").status == 0
    solved = cli("solve", station, "--selection", tmp_path / "own.csv", "--json").json
    assert assignments["cost"].sum() == solved["cost"] == solved["bound"]


def test_check_passes_a_solved_selection_and_fails_a_spoiled_one(station, cli, tmp_path):
    path = tmp_path / "s.csv"
    solved = cli("solve", station, "--selection", path)
    assert "RE 5: platform 2 +2m (cost 4)" in solved.out
    assert cli("check", station, "--selection", path).status == 0
    good = path.read_text()
    for spoiled, finding in {
        good.replace("RE 6,platform 3 +2m", "RE 6,platform 3").replace(
            "S 12,platform 1", "S 12,platform 3"
        ): ("Platform 3: S 12 (platform 3) and RE 6 (platform 3) at 08:11:30 for 2m\n"),
        good.replace("IC 1,platform 1\n", ""): "Train IC 1 has no assignment.",
        good + "IC 1,platform 1 +2m\n": "Train IC 1 has several assignments.",
    }.items():
        path.write_text(spoiled)
        result = cli("check", station, "--selection", path)
        assert (result.status, result.out.count(finding)) == (1, 1)
    path.write_text(good + "IC 1,platform 9\n")
    assert (
        "row 8, column assignment, value 'platform 9'"
        in cli("check", station, "--selection", path).err
    )


def test_check_needs_no_cliques_and_sees_the_seam_and_unusable_plans(write, publish, cli):
    rows = "R,a,a,58,62,0\nR,b,a,59,65,0\nQ,c,a,0,70,0\n"
    run = publish(write("a.csv", HEADER + rows), period=60, linear_only=True)
    assert cli("check", run.folder).out.splitlines()[-3:] == [
        "R: a and b at 00:00:59 for 3s",
        "c is unusable: meets its own repetition on Q.",
        "1 conflict and 1 other fault in the timetable as planned.",
    ]


def test_when_not_all_trains_fit_the_fewest_are_dropped_on_request(write, publish, cli, tmp_path):
    path, selection = write("a.csv", CROWDED), tmp_path / "s.csv"
    refused = cli("solve", publish(path).folder, "--selection", selection)
    assert (refused.status, "Not all trains fit" in refused.out, selection.exists()) == (
        1,
        True,
        False,
    )
    for pins, dropped, cost in (([], ["long"], 0.001), (["long"], ["x", "y"], 0)):
        folder = publish(path, pin=pins).folder
        solved = cli("solve", folder, "--selection", selection, "--allow-drops", "--json").json
        assert (solved["status"], solved["dropped"], solved["cost"]) == ("optimal", dropped, cost)


def test_a_linear_only_run_solves_by_flow_and_refuses_cliques(samples, publish, cli, tmp_path):
    folder = publish(samples / "station.csv", linear_only=True).folder
    assert cli("solve", folder, "--selection", tmp_path / "s.csv", "--json").json["cost"] == 14
    refused = cli("export", folder, tmp_path / "m.lp", "--formulation", "cliques")
    assert (refused.status, "--linear-only" in refused.err) == (2, True)


def test_users_text_stays_text_in_selections_models_and_the_terminal(write, publish, cli, tmp_path):
    names = ["=1+1", "'=1+1", "007", "7", 'a,"b"', "../x", "End\x1b[2J"]
    with (path := tmp_path / "a.csv").open("w") as file:
        csv.writer(file).writerows(
            [HEADER.strip().split(","), *([n, n, "-2m", 0, 1, 0] for n in names)]
        )
    folder = publish(path).folder
    cli("solve", folder, "--selection", tmp_path / "s.csv")
    with (tmp_path / "s.csv").open() as file:
        written = {row["train"]: row["assignment"] for row in csv.DictReader(file)}
    assert written == dict.fromkeys(["'=1+1", "''=1+1", *names[2:]], "-2m")
    assert cli("check", folder, "--selection", tmp_path / "s.csv").status == 0
    cli("export", folder, tmp_path / "m.lp")
    assert "1+1" not in (tmp_path / "m.lp").read_text()
    assert (
        "\x1b" not in cli("check", folder, "--selection", write("none.csv", "train,assignment")).out
    )


def test_diff_goes_by_names(write, publish, cli):
    rows = "R,b,a,0,10,0\nR,c,a,5,15,0\nS,d,a,0,1,0\n"
    old = publish(write("old.csv", HEADER + rows)).folder
    assert (
        cli("diff", old, publish(write("same.csv", HEADER + rows), partitions=2).folder).status == 0
    )
    changed = "R,b,a,0,10,0\nR,c,a,11,15,0\nR,a,a,14,15,0\n"
    result = cli("diff", old, publish(write("new.csv", HEADER + changed)).folder, "--json")
    assert (
        result.status,
        {k: v for k, v in result.json.items() if v and "encounters" not in k},
    ) == (
        1,
        {
            "differ": True,
            "trains_came": ["a"],
            "trains_went": ["d"],
            "trains_changed": ["c"],
            "resources_went": ["S"],
            "conflicts_came": [["R", "a", "c"]],
            "conflicts_went": [["R", "b", "c"]],
        },
    )


def test_diff_sees_through_service_dates(samples, publish, cli):
    monday, tuesday = (publish(samples / "gtfs", date=f"2026-01-0{day}").folder for day in (5, 6))
    assert cli("diff", monday, tuesday).out.splitlines()[1:] == [
        "Rules and dates that changed (1): first day: 2026-01-05, now 2026-01-06",
        "Trains that went (1): S3",
        "Conflicts as planned that went (1): S1 and S3 on CED track 1",
    ]


def test_options_win_over_the_file_whose_paths_count_from_itself(write):
    write("site/closed.csv", "")
    config = write(
        "site/night.toml",
        'period = "30m"\nlinear-only = true\nclosures = "closed.csv"\ndate = 2026-01-05',
    )
    settings = load_settings(config, {"period": "1h"})
    assert (settings.period_ms, settings.linear_only) == (3_600_000, True)
    assert settings.closures == config.parent / "closed.csv"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (
            "run {csv} --out {out} --no-prefect --period soon",
            "--period, value 'soon': 'soon' is not a duration",
        ),
        ("run {csv} --out {out} --no-prefect --date 5.1.26", "--date, value '5.1.26'"),
        (
            "run {csv} --out {out} --no-prefect --config {toml}",
            "perod: no such setting. Did you mean 'period'?",
        ),
        ("run {csv} --out {out} --no-prefect --config {csv}", "Write TOML"),
        ("run {csv} --out {out} --no-prefect --format gtfz", "gtfs, "),
        ("run {csv} --out {out} --no-prefect --format railml", "not whole XML"),
        ("run {csv} --out {out} --no-prefect --format sbb", "station.csv"),
        ("run {csv} --out {out} --no-prefect --format cif", "station.csv"),
        ("run {csv} --out {out} --no-prefect --format gtfs", "agency.txt"),
        ("run {csv} --out {out} --no-prefect --dask tcp://127.0.0.1:1", "Leave out --no-prefect"),
        ("run {csv} --out {csv} --no-prefect", "not a folder"),
        ("run {out}/none.csv --out {out} --no-prefect", "no such file"),
        ("run {csv}", "--out"),
        ("run {csv} --out {out} --min-trun=2m", "--min-trun. Did you mean '--min-turn'"),
        ("check {out}", "holds no published run"),
        ("check {run} --selection {out}/none.csv", "no such file"),
        ("export {run} {out}/model.txt", ".mps or .lp"),
        ("export {run} {run}/model.lp", "never changes"),
        ("solve {run} --selection {out}/s.csv --time-limit 0", "longer than zero"),
        ("serve {out}/none --out {out}", "Create the inbox"),
        ("release {out}", "holds no run back"),
    ],
)
def test_bad_usage_exits_2(arguments, message, samples, station, write, cli, tmp_path):
    places = {"csv": samples / "station.csv", "out": tmp_path / "o", "run": station}
    result = cli(
        *(part.format(toml=write("s.toml", "perod = 1"), **places) for part in arguments.split())
    )
    assert (result.status, message in result.err) == (2, True), result.err


def test_negative_shifts_need_no_equals_sign():
    assert (
        build_parser().parse_args(["run", "a", "--out", "b", "--shifts", "-2m:1m:1m"]).shifts
        == "-2m:1m:1m"
    )
