"""No command overwrites what it reads, or what a person wrote."""

import shutil
from pathlib import Path

import pytest

from tests.timetables import DAY, section

SELECTION = ("--selection", "s.csv")
FIT = ("fit", "out", "--like", "S1", "--between", "10:00-11:00", *SELECTION, "--calls")
SURVEY = ("survey", "feed.zip", "--date", DAY, "--headway", "2m", "--out")


@pytest.fixture
def desk(cli, samples, write, tmp_path, monkeypatch):
    """The working folder, with a feed. Gives a check that a command is refused and does no harm."""
    monkeypatch.chdir(tmp_path)
    shutil.make_archive("feed", "zip", samples / "gtfs")

    def refused(*arguments, saying):
        before = {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}
        result = cli(*arguments)
        assert (result.status, saying in result.err) == (2, True), (arguments, result.err)
        assert {path: path.read_bytes() for path in before} == before

    return refused


@pytest.fixture
def solved(desk, cli, write):
    write("closed.csv", "resource,start,end\nALD track 1,3:00,3:10\n")
    options = ("--date", DAY, "--closures", "closed.csv", "--report", "--no-prefect")
    assert cli("run", "feed.zip", "--out", "out", *options).status == 0
    assert cli("solve", "out", *SELECTION, "--allow-drops").status == 0


def test_no_input_is_overwritten_by_any_spelling(desk, solved, tmp_path, monkeypatch):
    Path("here").symlink_to(".")
    Path("link.csv").symlink_to("s.csv")
    Path("same.zip").hardlink_to("feed.zip")
    shutil.copy("feed.zip", "moved.zip")
    shutil.copytree("out/latest", "copy")
    for arguments, what in {
        ("timetable", "out", "here/feed.zip", *SELECTION): "an input of the run",
        ("timetable", "out", "same.zip", *SELECTION): "an input of the run",
        ("timetable", "out", "moved.zip", *SELECTION, "--source", "./moved.zip"): "the source",
        ("timetable", "out", "s.csv", "--selection", "link.csv"): "the selection",
        ("timetable", "out", "out/latest.json", *SELECTION): "a file of the run",
        ("report", "copy", "copy/report.html"): "a file of the run",
        ("solve", "out", "--selection", "out/../closed.csv"): "an input of the run",
        ("solve", "out", *SELECTION, "--start", "link.csv"): "the start",
        (*FIT, "closed.csv"): "an input of the run",
    }.items():
        desk(*arguments, saying=f"is {what}")
    monkeypatch.chdir("out")
    desk("solve", ".", "--selection", tmp_path / "closed.csv", saying="is an input of the run")


def test_a_run_keeps_an_input_that_is_named_like_its_pointer(desk, write):
    write("latest.json", "{}")
    desk("run", "latest.json", "--out", ".", "--no-prefect", saying="is an input")


def test_a_table_is_written_again_unless_it_has_columns_of_a_persons(desk, solved, cli, write):
    solve = ("solve", "out", "--allow-drops", "--selection")
    for _ in range(2):
        assert cli(*solve, "again.csv").status == 0
        assert cli("timetable", "out", "calls.csv", *SELECTION).status == 0
        assert cli(*FIT, "path.csv").status == 0
    write("own.csv", "train;assignment;why\nS1;planned;asked for\n")
    desk(*solve, "own.csv", saying="'why'")
    desk("timetable", "out", "own.csv", *SELECTION, saying="would be lost")
    desk(*FIT, "own.csv", saying="would be lost")


def test_a_survey_keeps_its_settings_file(desk, write):
    write("night.toml", "")
    desk(*SURVEY, "night.toml", "--config", "./night.toml", saying="is an input")


@pytest.mark.parametrize(
    "edit",
    [lambda text: text.replace('"2m"', '"4m"'), lambda text: text + "# Ask the signaller.\n"],
    ids=["a value", "a comment"],
)
def test_a_survey_replaces_only_what_nobody_changed(edit, desk, cli):
    file = Path("r.toml")
    assert cli(*SURVEY, file).status == 0
    file.write_bytes(file.read_bytes().replace(b"\n", b"\r\n"))  # as Git may check it out
    assert cli(*SURVEY, file).status == 0
    file.write_text(edited := edit(file.read_text()))
    desk(*SURVEY, file, saying="would be lost")

    assert cli(*SURVEY, file, "--infrastructure", file).status == 0
    kept = [line for line in edited.splitlines() if not line.startswith("learned = ")]
    assert {*kept} <= {*file.read_text().splitlines()}
    desk(*SURVEY, file, saying="would be lost")


def test_a_survey_adds_to_a_file_only_if_its_comments_stay(desk, cli, write):
    write("r.toml", section(["ALD", "CED"]) + "# From the signal plan.\n")
    assert cli(*SURVEY, "r.toml", "--infrastructure", "r.toml").status == 0
    write("r.toml", 'sections = [\n  { between = ["ALD", "CED"] }, # From the signal plan.\n]\n')
    desk(*SURVEY, "r.toml", "--infrastructure", "r.toml", saying="From the signal plan")
