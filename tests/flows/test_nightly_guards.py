import errno
import os
import shutil
import threading
import time

import pytest
from railcliques.flows.orchestration import steps
from railcliques.flows.store.workspace import FolderWorkspace
from railcliques.transforms.stages.tally import HeldWorkspace

import railcliques
from railcliques import InputError

HEADER = "resource,train,start,end\n"


def plan(trains):
    return HEADER + "".join(f"R,t{n},{n},{n + 1}\n" for n in range(trains))


@pytest.fixture
def night(write, cli, tmp_path):
    def run(trains, *options):
        write("inbox/plan.csv", plan(trains))
        return cli("run", tmp_path / "inbox", "--out", tmp_path / "out", "--no-prefect", *options)

    return run


def test_the_gate_holds_a_shrunken_run_until_it_is_released(night, cli, tmp_path):
    out = tmp_path / "out"
    assert [night(trains).status for trains in (100, 60)] == [0, 0]
    night(20)
    held = night(20)
    assert (held.status, "Trains fell from 60 to 20" in held.out) == (1, True)
    [folder] = (out / "held").iterdir()
    assert [railcliques.open_run(run).manifest.summary.trains for run in (out, folder)] == [60, 20]
    assert f"railcliques release {out} {folder.name}" in held.out
    assert cli("release", out, folder.name).status == 0
    assert railcliques.open_run(out).manifest.summary.trains == 20
    assert night(1, "--max-drop", "1").status == 0


def test_a_held_run_is_not_released_over_a_newer_one(night, cli, tmp_path):
    assert [night(trains).status for trains in (100, 20, 90)] == [0, 1, 0]
    assert "newer run" in cli("release", tmp_path / "out").err


def test_retention_is_opt_in_and_removes_only_old_runs_of_its_own(night, write, tmp_path):
    for trains in (10, 11, 12):
        night(trains)
    oldest, _, newest = sorted((tmp_path / "out/runs").iterdir())
    theirs = [
        write("out/runs/mine/a.txt", "a"),
        write("out/notes.txt", "b"),
        write(oldest / "c.txt", "c"),
    ]
    result = night(12, "--keep", "1")
    assert sorted((tmp_path / "out/runs").iterdir()) == [oldest, newest, theirs[0].parent]
    assert all(path.exists() for path in theirs)
    assert f"Kept {oldest}" in result.out


def test_a_stale_inbox_warns_also_when_nothing_changed(night, cli, tmp_path):
    assert "STALE" not in night(5, "--stale-after", "36h").out
    os.utime(tmp_path / "inbox/plan.csv", (0, time.time() - 40 * 3600))
    result = cli(
        "run", tmp_path / "inbox", "--out", tmp_path / "out", "--no-prefect", "--stale-after", "36h"
    )
    assert "unchanged" in result.out
    assert "STALE INPUT: the newest export is 40h old" in result.out


def test_a_copy_under_way_is_waited_for(write, tmp_path):
    path, rows = write("inbox/plan.csv", HEADER), plan(20).splitlines(keepends=True)[1:]

    def copy_slowly():
        for row in rows:
            with path.open("a") as file:
                file.write(row)
            time.sleep(0.05)

    (copier := threading.Thread(target=copy_slowly)).start()
    outcome = railcliques.run(path.parent, tmp_path / "out", use_prefect=False, settle="2s")
    copier.join()
    assert outcome.manifest.summary.trains == 20


def test_an_unfinished_download_stops_the_run(night, write):
    write("inbox/more.csv.part", plan(3))
    assert "more.csv.part is a copy that has not finished" in night(5).err


@pytest.mark.parametrize("is_restored", [False, True])
def test_an_export_that_changes_while_it_is_read_is_not_published(
    is_restored, write, tmp_path, monkeypatch
):
    path, original = write("plan.csv", plan(5)), HeldWorkspace.write

    def meddling(self, name, frame):
        path.write_text(plan(6))
        path.write_text(plan(5 if is_restored else 6))
        original(self, name, frame)

    monkeypatch.setattr(HeldWorkspace, "write", meddling)
    with pytest.raises(InputError, match="changed while it was being read"):
        railcliques.run(path, tmp_path / "out", use_prefect=False)
    assert not (tmp_path / "out/runs").exists()


@pytest.mark.parametrize(
    ("fault", "failures", "status", "attempts"),
    [
        (OSError(errno.EIO, "Input/output error"), 2, 0, 3),
        (OSError(errno.ESTALE, "Stale file handle"), 9, 3, 4),
        (OSError(errno.ENOSPC, "No space left on device"), 9, 3, 1),
        (InputError("bad"), 9, 2, 1),
    ],
)
def test_only_passing_faults_are_retried(fault, failures, status, attempts, night, monkeypatch):
    calls, original = [], FolderWorkspace.write

    def flaky(self, name, frame):
        if name.startswith("tables/assignments"):
            calls.append(name)
            if len(calls) <= failures:
                raise fault
        original(self, name, frame)

    monkeypatch.setattr(FolderWorkspace, "write", flaky)
    monkeypatch.setattr(steps, "RETRY_DELAYS_S", (0, 0, 0))
    assert (night(5).status, len(calls)) == (status, attempts)


def test_an_output_inside_the_inbox_is_not_read(write, tmp_path):
    write("plan.csv", plan(5))
    runs = [railcliques.run(tmp_path, tmp_path / "out", use_prefect=False).status for _ in "ab"]
    assert runs == ["published", "unchanged"]


def test_the_guards_see_the_files_that_are_read_and_no_others(write, cli, tmp_path):
    old = write("elsewhere/plan.csv", plan(5))
    os.utime(old, (0, time.time() - 40 * 3600))
    write("inbox/delivery.log", "fresh")
    write("inbox/.hidden/plan.csv.part", "fresh")
    (tmp_path / "inbox/linked").symlink_to(old.parent)
    run = ("run", tmp_path / "inbox", "--out", tmp_path / "out", "--no-prefect")
    assert "the newest export is 40h old" in cli(*run, "--stale-after", "36h").out
    write("elsewhere/more.csv.part", plan(3))
    assert "more.csv.part is a copy that has not finished" in cli(*run).err


def test_a_feed_that_gains_a_file_while_it_is_read_is_not_published(samples, tmp_path, monkeypatch):
    feed, original = shutil.copytree(samples / "gtfs", tmp_path / "gtfs"), FolderWorkspace.write

    def meddling(self, name, frame):
        (feed / "transfers.txt").write_text("transfer_type\n")
        original(self, name, frame)

    monkeypatch.setattr(FolderWorkspace, "write", meddling)
    with pytest.raises(InputError, match=r"transfers\.txt changed while it was being read"):
        railcliques.run(feed, tmp_path / "out", use_prefect=False, date="2026-01-05")
