"""What the command line, Python and Prefect each make of the same run."""

import re
import shutil
from dataclasses import replace

import pytest
from railcliques.flows.orchestration.history import failed, final_state
from railcliques.flows.settings import RunSettings
from railcliques.transforms.core.remarks import RunWarning

import railcliques


@pytest.fixture(autouse=True)
def narrow_terminal(monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")


def test_the_help_of_run_fits_a_screen_and_ends_with_an_example(cli):
    lines = cli("run", "--help").out.splitlines()
    assert len(lines) <= 50
    assert (lines[-2], lines[-1].split()[:2]) == ("example:", ["railcliques", "run"])


def test_the_whole_help_has_every_option(cli):
    listed = re.findall(r"^  --([\w-]+)", cli("run", "--help-all").out, re.MULTILINE)
    settings = {name.replace("_", "-") for name in RunSettings.model_fields}
    assert set(listed) == settings | {"out", "config", "no-prefect", "json", "help-all"}


def test_commands_are_grouped_by_what_they_are_for(cli):
    found = re.findall(r"^([A-Z].*):\n((?:  .*\n)+)", cli("--help").out, re.MULTILINE)
    groups = {purpose: [line.split()[0] for line in lines.splitlines()] for purpose, lines in found}
    assert groups["Find the conflicts"] == ["survey", "run", "check"]
    assert "backfill" in groups["Run every night"]


def test_a_flow_ends_degraded_by_a_warnings_code_and_not_by_its_words(samples, tmp_path):
    outcome = railcliques.run(samples / "station.csv", tmp_path, use_prefect=False)

    def ends_with(warning):
        stored = outcome.manifest.model_copy(update={"warnings": [warning]})
        nights = replace(outcome, tonight=[warning]), replace(outcome, manifest=stored)
        return {final_state(night).name for night in nights}

    for code in (
        "stale_input",
        "calendar_ends",
        "repeated_feed",
        "partial_run",
        "outside_validity",
    ):
        assert ends_with(RunWarning(code, "In other words.")) == {"Degraded"}
    assert ends_with(RunWarning("idle_day", "STALE INPUT is a train's name.")) == {"Completed"}


def test_every_front_end_spells_a_setting_alike_and_the_users_text_stays(samples, cli, tmp_path):
    feed = shutil.copytree(samples / "gtfs", tmp_path / "--date {date} {0} --ignore-validity")
    with pytest.raises(railcliques.InputError) as caught:
        railcliques.run(feed, tmp_path / "out", use_prefect=False, date="2025-01-05")
    command = cli("run", feed, "--out", tmp_path / "out", "--no-prefect", "--date", "2025-01-05")
    assert caught.value.settings == ["date"]
    for said in (command.err, str(caught.value), failed(caught.value).message):
        assert f"{feed}: no train runs" in said
        assert "Choose other days with --date, or" in said
    (feed / "feed_info.txt").write_text("feed_start_date,feed_end_date\n20260107,20261231")
    night = railcliques.run(feed, tmp_path / "out", use_prefect=False, date="2026-01-05")
    command = cli("run", feed, "--out", tmp_path / "out", "--no-prefect", "--date", "2026-01-05")
    assert "or pass --ignore-validity if" in command.out
    assert "or pass --ignore-validity if" in final_state(night).message


def test_an_error_from_reading_keeps_its_settings_too(samples, tmp_path):
    with pytest.raises(railcliques.InputError, match=r"^--format '--date \{date\}' is") as caught:
        railcliques.run(samples / "gtfs", tmp_path, use_prefect=False, format="--date {date}")
    assert caught.value.settings == ["format"]
