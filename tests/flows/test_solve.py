"""`solve` and `export` as commands: starts, signals, knots and components."""

import json
import signal
import subprocess

import highspy
import polars as pl
import pytest
from railcliques.flows.cli import terminal

from tests import oracle
from tests.effort import only_long
from tests.processes import command
from tests.timetables import DAY, write_feed

HEADER = "resource,train,assignment,start,end,cost\n"
# Any two of a, b and c fit, and all three do not. d has two places of its own.
THREE = HEADER + "".join(
    f"{'Q' if t == 'd' else 'P'},{t},{name},{start},{start + 9},{cost * (t != 'd')}\n"
    for t in "abcd"
    for cost, (name, start) in enumerate((("early", 0), ("late", 10)))
)


@pytest.fixture
def solve(cli, tmp_path):
    return lambda run, *options: cli(
        "solve", run.folder, "--selection", tmp_path / "s.csv", *options
    )


def test_trains_that_cannot_all_fit_are_named_with_their_place(write, publish, solve):
    run = publish(write("a.csv", THREE))
    refused = solve(run)
    assert refused.status == 1
    said = "a, b, c cannot all run with their 6 usable candidates:\n  a and b meet on P at 00:00"
    assert said in refused.out
    result = solve(run, "--allow-drops", "--json").json
    assert (result["status"], result["drop_bound"], result["bound"]) == ("optimal", 1, 1)
    assert [knot["trains"] for knot in result["knots"]] == [["a", "b", "c"]]
    assert solve(run, "--accept-drops", 2, "--json").json["cost"] == 0


def test_a_start_decides_among_equals_and_may_be_out_of_date(write, publish, solve, tmp_path):
    start = write("old.csv", "train,assignment\na,late\nc,early\nd,late\ngone,early\nb,never\n")
    result = solve(publish(write("a.csv", THREE)), "--allow-drops", "--start", start)
    assert "Starting from 3 assignments" in result.err
    assert "does not offer the others: 'gone', 'b'" in result.err
    assert ("d", "late") in pl.read_csv(tmp_path / "s.csv").rows()


def test_last_nights_selection_serves_the_next_day(publish, solve, write, tmp_path):
    feed = write_feed(tmp_path / "feed", {"one": "A1 8:00, B1 8:10"})
    run = publish(feed, date=DAY, shifts="0s:2m:1m", late_weight=0)
    solve(run, "--start", write("old.csv", "train,assignment\none@2026-01-04,planned +2m\n"))
    assert pl.read_csv(tmp_path / "s.csv").rows() == [(f"one@{DAY}", "planned +2m")]


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
@only_long
def test_a_signal_leaves_the_best_selection_and_pure_json(number, publish, cli, tmp_path):
    rows = oracle.crowded_rows(0, 3000, options=12, resources=40, horizon=250)
    oracle.frame_of(rows).write_parquet(tmp_path / "hard.parquet")
    folder, selection = publish(tmp_path / "hard.parquet").folder, tmp_path / "s.csv"
    arguments = command("solve", folder, "--selection", selection, "--allow-drops", "--json")
    with subprocess.Popen(arguments, stdout=-1, stderr=-1, text=True) as process:
        assert any(line.startswith("After") for line in process.stderr)
        process.send_signal(number)
        out, err = process.communicate()
    result = json.loads(out)
    assert (process.returncode, result["status"], "Traceback" in err) == (0, "interrupted", False)
    assert result["drop_bound"] < len(result["dropped"]) == 3000 - len(pl.read_csv(selection))
    assert cli("check", folder, "--selection", selection, "--json").json["conflicts"] == []


def test_a_second_signal_ends_the_process_unless_it_is_an_echo(monkeypatch):
    monkeypatch.setattr(terminal, "_ECHO_S", 60)
    before = signal.signal(signal.SIGTERM, lambda *_: ended.append(True))
    ended = []
    try:
        with terminal.stopped_by_signals() as stop:
            for _ in range(2):
                signal.raise_signal(signal.SIGTERM)
            assert (stop.is_set(), ended) == (True, [])
            monkeypatch.setattr(terminal, "_ECHO_S", 0)
            signal.raise_signal(signal.SIGTERM)
        assert ended == [True]
    finally:
        signal.signal(signal.SIGTERM, before)


@pytest.mark.parametrize("formulation", ["cliques", "lifted", "pairwise"])
def test_the_components_models_add_up_to_the_whole(formulation, publish, cli, solve, tmp_path):
    frame = oracle.frame_of(oracle.crowded_rows(1, 12, options=9, horizon=90))
    frame.with_columns(cost=pl.col("assignment").cast(pl.Int64) + 1).write_parquet(
        tmp_path / "a.parquet"
    )
    run, path, total = publish(tmp_path / "a.parquet"), tmp_path / "m.mps", 0
    export = ("export", run.folder, path, "--formulation", formulation, "--component")
    for (component,), own in run.assignments.group_by("component_id"):
        assert cli(*export, component).status == 0
        highs = highspy.Highs()
        highs.silent()
        highs.readModel(str(path))
        highs.run()
        assert highs.getLp().col_names_ == [f"x{id}" for id in own["assignment_id"]]
        total += highs.getObjectiveValue()
    assert 12 < total == solve(run, "--json").json["cost"]
    assert "this run has the components 0 to" in cli(*export, 99).err


def test_a_run_without_lifted_constraints_gives_the_same_lifted_model(
    samples, publish, cli, tmp_path
):
    for name, lift in (("a.lp", True), ("b.lp", False)):
        folder = publish(samples / "station.csv", lift=lift).folder
        cli("export", folder, tmp_path / name, "--formulation", "lifted")
    assert (tmp_path / "a.lp").read_text() == (tmp_path / "b.lp").read_text()


def test_a_usual_solve_loads_no_compiler(samples, publish, tmp_path):
    folder = publish(samples / "station.csv").folder
    solved = subprocess.run(
        command("solve", folder, "--selection", tmp_path / "s.csv"),
        env={"PYTHONPROFILEIMPORTTIME": "1"},
        capture_output=True,
        text=True,
    )
    assert (solved.returncode, "highspy" in solved.stderr, "numba" in solved.stderr) == (
        0,
        True,
        False,
    )
