"""The guards of a run at their limits, and against what seldom happens."""

import json
import os
import time
from datetime import timedelta
from pathlib import Path

import polars as pl
import pytest
from railcliques.flows.inputs.downloads import download_all
from railcliques.flows.inputs.listing import list_inputs, refuse_unfinished, settled_listing
from railcliques.flows.settings import RunSettings
from railcliques.flows.store.output import Output
from railcliques.flows.store.workspace import FolderWorkspace

import railcliques
from railcliques import InputError
from tests.flows.web import web_server


def plan(trains=4, resources=1):
    rows = (f"R{r},t{t},{t},{t + 1}\n" for t in range(trains) for r in range(resources))
    return "resource,train,start,end\n" + "".join(rows)


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


@pytest.fixture
def night(write, out):
    def run(content, **settings):
        return railcliques.run(write("plan.csv", content), out, use_prefect=False, **settings)

    return run


def test_the_gate_holds_a_run_that_kept_its_trains_and_lost_most_resources(night, cli, out):
    assert [night(plan(resources=count)).status for count in (10, 5)] == ["published"] * 2
    held = night(plan(resources=2))
    assert held.status == "held"
    assert held.messages[:-1] == ["Resources fell from 5 to 2, by more than --max-drop (50%)."]
    mistyped = cli("release", out, "yesterday")
    assert (mistyped.status, f"Held: {held.manifest.run_id}." in mistyped.err) == (2, True)


@pytest.mark.parametrize(
    ("damage", "invariant"),
    [
        (lambda rows: rows.head(-1), "the stored rows"),
        (lambda rows: rows.cast({"size": pl.Float64}), "cliques has its schema"),
    ],
)
def test_a_table_that_was_stored_wrong_is_not_published(damage, invariant, night, out, monkeypatch):
    def damaging(self, name, frame, write=FolderWorkspace.write):
        write(self, name, frame)
        if name.startswith("tables/cliques/"):
            write(self, name, damage(self.read(name)))

    before = night(plan())
    monkeypatch.setattr(FolderWorkspace, "write", damaging)
    with pytest.raises(RuntimeError, match=invariant):
        night(plan(trains=5))
    assert [str(run) for run in (out / "runs").iterdir()] == [before.folder]


def test_a_settings_file_that_changes_under_the_run_stops_it(night, write, monkeypatch):
    closures = write("closed.csv", "resource,start,end\nR0,8,9\n")

    def meddling(self, name, frame, write=FolderWorkspace.write):
        closures.write_text("resource,start,end\nR0,7,9\n")
        write(self, name, frame)

    monkeypatch.setattr(FolderWorkspace, "write", meddling)
    with pytest.raises(InputError, match=r"closed\.csv changed while it was being read"):
        night(plan(), closures=closures)


def test_a_copy_that_outlasts_our_patience_is_refused(write, monkeypatch):
    just_written = list_inputs([str(write("plan.csv", plan()))], [], {})
    monkeypatch.setattr("railcliques.flows.inputs.listing._PATIENCE", 0)
    monkeypatch.setattr(time, "sleep", lambda _: pytest.fail("it waits on"))
    with pytest.raises(InputError, match="still being written"):
        settled_listing(lambda: just_written, timedelta(minutes=1))


def test_a_file_that_is_named_is_read_even_if_it_looks_unfinished(write):
    refuse_unfinished(list_inputs([str(write("plan.tmp", plan()))], [], {}))


@pytest.mark.parametrize(
    ("name", "make", "message"),
    [
        ("README.md", Path.touch, "the folder holds no export"),
        ("plan.csv", os.mkfifo, "not a regular file"),
    ],
)
def test_an_inbox_that_cannot_be_read_is_refused(name, make, message, tmp_path):
    make(tmp_path / name)
    with pytest.raises(InputError, match=message):
        list_inputs([str(tmp_path)], [], {})


def test_a_link_back_to_the_inbox_is_not_followed(write, tmp_path):
    path = write("north/plan.csv", plan())
    (path.parent / "back").symlink_to(tmp_path)
    assert list_inputs([str(tmp_path)], [], {}).files == [str(path)]


def test_a_new_run_is_the_newest_even_if_the_clock_was_put_back(write, out):
    last = write("out/runs/29990101T000000000Z-ffffffff/manifest.json", "{}").parent
    assert Output(out).new_run_id() > last.name


def test_the_users_own_latest_and_a_run_that_they_linked_in_are_left_alone(night, out, tmp_path):
    (out / "latest").mkdir(parents=True)
    first = out / "runs" / night(plan()).manifest.run_id
    first.symlink_to(first.rename(tmp_path / "archived"))
    night(plan(trains=5), keep=1)
    assert railcliques.open_run(first).manifest.summary.trains == 4
    assert not (out / "latest").is_symlink()


def test_a_download_is_removed_after_a_week_without_use(out, monkeypatch):
    monkeypatch.setenv("no_proxy", "*")
    with web_server(lambda _: (200, {}, plan().encode())) as server:
        download_all([f"{server.url}/plan.csv"], out, RunSettings())
    [record] = out.glob(".downloads/*/.record.json")
    for days, is_kept in ((6.9, True), (7.1, False)):
        asked = {"asked_at": time.time() - days * 24 * 3600}
        record.write_text(json.dumps(json.loads(record.read_text()) | asked))
        download_all([], out, RunSettings())
        assert record.parent.exists() == is_kept


def test_not_modified_is_no_answer_to_a_first_download(out, monkeypatch):
    monkeypatch.setenv("no_proxy", "*")
    with web_server(lambda _: (304, {}, b"")) as server, pytest.raises(InputError, match="304"):
        download_all([f"{server.url}/plan.csv"], out, RunSettings())
