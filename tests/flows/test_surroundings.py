"""The odd places in which a night runs: containers, cron, and careless paths."""

import json
import os
import shlex
import shutil
import subprocess
import sys

import pytest
from railcliques.transforms.core.caches import cache_folder

import railcliques
from tests.effort import only_long
from tests.processes import call, command

PLAN = "resource,train,start,end\nR,a,0,10\nR,b,5,15\n"
ONE_KERNEL = """
import numpy as np
from railcliques.transforms.cliques.members import holders_of
offsets, _ = holders_of.compiled(np.array([0, 6]), np.arange(6), 6)
print(offsets[-1], len(holders_of.compiled.stats.cache_hits))
"""


def test_kernels_are_kept_without_a_home_and_with_read_only_packages(samples, tmp_path):
    for name in ("railcliques", "flows", "transforms"):
        ignore = shutil.ignore_patterns("__pycache__")
        shutil.copytree(samples.parent / name, tmp_path / name, symlinks=True, ignore=ignore)
    # A file in a folder's way stops root too, as permissions would not.
    (tmp_path / "transforms/cliques/__pycache__").touch()
    (tmp_path / "tmp").mkdir()
    homeless = {"HOME": os.devnull, "TMPDIR": str(tmp_path / "tmp")}
    runs = [call([sys.executable, "-c", ONE_KERNEL], env=homeless, cwd=tmp_path) for _ in "ab"]
    assert [run.stdout for run in runs] == ["6 0\n", "6 1\n"], runs[0].stderr

    [cache] = (tmp_path / "tmp").iterdir()
    cache.chmod(0o777)  # then anyone could have put code there
    assert call([sys.executable, "-c", ONE_KERNEL], env=homeless, cwd=tmp_path).stdout == "6 0\n"


def test_a_cache_that_is_a_link_is_not_used(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    (tmp_path / "railcliques").symlink_to(tmp_path)
    assert cache_folder() == tmp_path / f"railcliques-cache-{os.getuid()}"


def test_the_output_may_be_the_inbox_itself(write, tmp_path):
    write("runs/plan.csv", PLAN)  # the user's own, in a folder with one of our names
    runs = [railcliques.run(tmp_path, tmp_path, use_prefect=False, report=True) for _ in "ab"]
    assert [run.status for run in runs] == ["published", "unchanged"]


def test_an_output_that_is_the_input_file_is_refused(write, cli):
    plan = write("plan.csv", PLAN)
    result = cli("run", plan, "--out", plan, "--no-prefect")
    assert (result.status, "is not a folder" in result.err, plan.read_text()) == (2, True, PLAN)


def test_a_quoted_tilde_is_the_home_folder(write, cli, tmp_path, monkeypatch):
    write("home/plan.csv", PLAN)
    write("home/closed.csv", "resource,start,end\nR,0,1\n")
    write("home/night.toml", 'closures = "~/closed.csv"')
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    monkeypatch.chdir(tmp_path)
    run = cli("run", "~/plan.csv", "--out=~/out", "--config=~/night.toml", "--no-prefect")
    assert (run.status, cli("export", "~/out", "~/model.lp").status) == (0, 0)
    again = railcliques.run("~/plan.csv", "~/out", config="~/night.toml", use_prefect=False)
    assert again.manifest == railcliques.open_run("~/out").manifest
    assert [path.name for path in tmp_path.iterdir()] == ["home"]


@pytest.mark.parametrize("redirection", [">&-", "<&- >&- 2>&-", "| true"])
@only_long
def test_a_closed_standard_output_loses_nothing(redirection, write, tmp_path):
    run = shlex.join(command("run", write("p.csv", PLAN), "--out", tmp_path / "o", "--no-prefect"))
    shell = ["bash", "-o", "pipefail", "-c", f"{run} {redirection}"]
    result = subprocess.run(shell, stderr=subprocess.PIPE, text=True)
    assert (result.returncode, "rror" in result.stderr) == (0, False)
    assert json.loads((tmp_path / "o/latest/manifest.json").read_text())["summary"]["cliques"] == 1
