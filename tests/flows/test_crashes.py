"""Real processes are killed, starved of disk and raced, while a reader watches."""

import os
import shutil
import signal
import subprocess
import threading
from contextlib import contextmanager

import polars as pl
import pytest

import railcliques
from tests.effort import IS_LONG, only_long
from tests.processes import SIGKILL, assert_same_tables, call, command, hooked

IN_MEMORY = ("--no-prefect", "--partitions", "3", "--period", "24h", "--max-drop", "1")
OPTIONS = (*IN_MEMORY, "--memory", "1500KiB")  # too little to hand frames over in
WORKSPACE = ("railcliques.flows.store.workspace:FolderWorkspace", "write")

# Each stage is killed as it is about to write a late piece; publishing between its steps.
MOMENTS = {
    "ingest": (*WORKSPACE, "args[1].endswith('-assignments')"),
    "make_candidates": (*WORKSPACE, "args[1] == 'candidates/sizes'"),
    "plan_partitions": (*WORKSPACE, "args[1] == 'resource-names'"),
    "scatter": (*WORKSPACE, "args[1].startswith('scattered/2')"),
    "find_unusable": (*WORKSPACE, "args[1] == 'unusable/2'"),
    "publish_assignments": (*WORKSPACE, "args[1].startswith('tables/assignments')"),
    "sweep": (*WORKSPACE, "args[1] == 'swept/2-cliques'"),
    "tabulate_cliques": (*WORKSPACE, "args[1] == 'tables/cliques/part-000002'"),
    "build_members": (*WORKSPACE, "args[1].startswith('dealt/1/2')"),
    "find_contained": (*WORKSPACE, "args[1] == 'contained/2'"),
    "publish_constraints": (*WORKSPACE, "args[1] == 'tables/constraints/part-000002'"),
    "find_components": (*WORKSPACE, "args[1] == 'components'"),
    "lift": (*WORKSPACE, "args[1].startswith('lifted/')"),
    "half a file": ("os", "replace", "'clique_members' in str(args[1])"),
    "before the manifest": ("os", "replace", "str(args[1]).endswith('manifest.json')"),
    "before the move": ("os", "rename", "'/runs/' in str(args[1])"),
    "before the pointer": ("os", "replace", "str(args[1]).endswith('latest.json')"),
    "before the link": ("os", "replace", "str(args[1]).endswith('latest')"),
    "before clearing up": ("shutil", "rmtree", "'-work' in str(args[0])"),
}


@pytest.fixture(scope="module")
def undisturbed(network, tmp_path_factory):
    out = tmp_path_factory.mktemp("undisturbed")
    railcliques.run(network, out, use_prefect=False, period="24h")
    return railcliques.open_run(out)


@pytest.fixture
def out(samples, tmp_path):
    railcliques.run(samples / "station.csv", tmp_path / "out", use_prefect=False)
    return tmp_path / "out"


@contextmanager
def watching(out):
    """Read through both pointers in a loop; every read must find a whole run."""
    seen, faults, done = set(), [], threading.Event()

    def read():
        while not done.wait(0.02):
            for place in (out, out / "latest"):
                try:
                    run = railcliques.open_run(place)
                    assert {t: len(run[t]) for t in run.scans} == run.manifest.row_counts
                    seen.add(run.manifest.summary.trains)
                except Exception as fault:
                    faults.append(fault)

    (reader := threading.Thread(target=read)).start()
    try:
        yield
    finally:
        done.set()
        reader.join()
    assert faults == []
    assert seen


def leftovers(out):
    return sorted(path.name for path in out.iterdir() if path.name.startswith(".railcliques"))


@pytest.mark.parametrize("moment", list(MOMENTS)[:: 1 if IS_LONG else 5])
def test_a_killed_run_harms_nothing_and_the_next_finishes_it(
    moment, network, out, undisturbed, cli
):
    arguments = ("run", network, "--out", out, *OPTIONS)
    with watching(out):
        assert call(hooked(*MOMENTS[moment], SIGKILL, *arguments)).returncode == -signal.SIGKILL
        is_pointed = moment in ("before the link", "before clearing up")
        assert railcliques.open_run(out).manifest.summary.trains == (100 if is_pointed else 6)
        result = cli(*arguments)
    assert result.status == 0
    assert ("Resumed" in result.out) == (moment != "ingest" and not moment.startswith("before"))
    assert_same_tables(out, undisturbed)
    assert_same_tables(out / "latest", undisturbed)
    assert leftovers(out) == []


def stored_work(out):
    [work] = (out / ".railcliques-work").iterdir()
    return {path.name for path in work.iterdir() if path.is_dir()}


def test_a_run_that_fits_in_memory_stores_only_its_tables(network, out, undisturbed, cli):
    arguments = ("run", network, "--out", out, *IN_MEMORY)
    killed = call(hooked(*MOMENTS["publish_constraints"], SIGKILL, *arguments))
    assert (killed.returncode, stored_work(out)) == (-signal.SIGKILL, {"tables"})
    assert "Resumed" not in cli(*arguments).out
    assert_same_tables(out, undisturbed)


def test_a_timetable_is_not_read_again(samples, out, cli, publish):
    arguments = ("run", samples / "gtfs", "--out", out, "--date", "2026-01-05", *IN_MEMORY)
    call(hooked(*MOMENTS["publish_assignments"], SIGKILL, *arguments))
    assert stored_work(out) == {"done", "ingest", "tables"}
    assert "Resumed: 1 step" in cli(*arguments).out
    assert_same_tables(out, publish(samples / "gtfs", date="2026-01-05", period="24h"))


@pytest.mark.parametrize(
    ("moment", "done_count"),
    [(MOMENTS["plan_partitions"], 2), (("os", "replace", "'ingest-0' in str(args[1])"), 0)],
)
def test_rows_that_shifts_make_too_many_are_stored_and_their_steps_count_in_order(
    moment, done_count, samples, out, cli, publish
):
    plan, options = samples / "station.csv", ("--shifts", "0s:10m:10s", "--memory", "512KiB")
    arguments = ("run", plan, "--out", out, *options, "--no-prefect")
    assert call(hooked(*moment, SIGKILL, *arguments)).returncode == -signal.SIGKILL
    assert len([*out.glob(".railcliques-work/*/done/[!.]*.json")]) == done_count
    assert ("Resumed: 2 steps" in cli(*arguments).out) == bool(done_count)
    assert_same_tables(out, publish(plan, shifts="0s:10m:10s"))


def test_work_from_other_inputs_is_never_reused(network, out, cli, publish, tmp_path):
    source = shutil.copytree(network, tmp_path / "inbox")
    arguments = ("run", source, "--out", out, *OPTIONS)
    call(hooked(*MOMENTS["tabulate_cliques"], SIGKILL, *arguments))
    assert leftovers(out)
    [file] = source.iterdir()
    pl.read_parquet(file).with_columns(pl.col("end") + 7).write_parquet(file)
    assert "Resumed" not in cli(*arguments).out
    assert_same_tables(out, publish(source, period="24h"))
    assert leftovers(out) == []


def test_two_runs_at_once_both_publish_whole(network, out, undisturbed):
    start = command("run", network, "--out", out, *OPTIONS, "--force")
    with watching(out):
        racers = [subprocess.Popen(start, stdout=subprocess.DEVNULL) for _ in "ab"]
        assert [racer.wait(300) for racer in racers] == [0, 0]
    _, *new = sorted((out / "runs").iterdir())
    assert (len(new), railcliques.open_run(out).folder) == (2, new[-1])
    for run in new:
        assert_same_tables(run, undisturbed)


@pytest.fixture
def small_disk(tmp_path):
    (folder := tmp_path / "disk").mkdir()
    if (
        not shutil.which("mount")
        or call(["mount", "-t", "tmpfs", "-o", "size=8m", "tmpfs", folder]).returncode
    ):
        pytest.skip("a small file system cannot be mounted without root")
    yield folder
    call(["umount", "--lazy", folder])


@pytest.mark.parametrize("free_kib", [0, 100, 1000, 2300])
@only_long
def test_a_full_disk_fails_cleanly(free_kib, small_disk, samples, network, undisturbed, cli):
    out = small_disk / "out"
    railcliques.run(samples / "station.csv", out, use_prefect=False)
    (small_disk / "filler").write_bytes(bytes(shutil.disk_usage(out).free - 1024 * free_kib))
    with watching(out):
        failed = call(command("run", network, "--out", out, *OPTIONS))
    assert (failed.returncode, "No space left" in failed.stderr) == (3, True)
    assert "Traceback" not in failed.stderr
    assert railcliques.open_run(out).manifest.summary.trains == 6
    (small_disk / "filler").unlink()
    assert cli("run", network, "--out", out, *OPTIONS).status == 0
    assert_same_tables(out, undisturbed)


def test_a_file_size_limit_fails_cleanly(network, out):
    """What any user can test of a full disk."""
    limited = ["bash", "-c", 'trap "" XFSZ; ulimit -f 40; exec "$@"', "-"]
    failed = call(limited + command("run", network, "--out", out, *OPTIONS), env=os.environ)
    assert (failed.returncode, "too large" in failed.stderr, "Traceback" in failed.stderr) == (
        3,
        True,
        False,
    )
    assert railcliques.open_run(out).manifest.summary.trains == 6
