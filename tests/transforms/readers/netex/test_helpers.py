"""Each script here lacks a main guard, as a user's may."""

import subprocess
import sys

import pytest

from tests.processes import call, wait_until

ACTIONS = """
import os, pathlib, time
def noted(item):
    pathlib.Path("helper").write_text(str(os.getpid()))
    pathlib.Path(f"begun {item}").touch()
    if item == "raise":
        raise ValueError(item)
    if item == "die":
        os.kill(os.getpid(), 9)
    if item == "hang":
        time.sleep(600)
    return item.upper()
"""
SCRIPT = """
import os, pathlib, sys, time, actions
from railcliques.transforms.readers.netex.apart import done_ahead
awaited, taken, *items = sys.argv[1:]
with done_ahead(actions.noted, items) as results:
    found = [next(results)]
    while not pathlib.Path(f"begun {awaited}").exists():
        time.sleep(0.02)
    found += [next(results) for _ in range(int(taken) - 1)]
try:
    os.kill(int(pathlib.Path("helper").read_text()), 0)
except ProcessLookupError:
    print(*found)
"""


@pytest.mark.parametrize(
    ("awaited", "items", "expected"),
    [
        ("b", "a b c", "None B C"),
        ("raise", "a b raise d", "None None None D"),
        ("die", "a die c", "None None C"),
        ("hang", "a hang", "None"),
    ],
)
def test_helpers_work_from_the_end_and_leave_the_rest_to_the_caller(
    awaited, items, expected, write, tmp_path, monkeypatch
):
    monkeypatch.setenv("POLARS_MAX_THREADS", "2")
    write("actions.py", ACTIONS)
    arguments = [awaited, str(len(expected.split())), *items.split()]
    result = call([sys.executable, write("script.py", SCRIPT), *arguments], cwd=tmp_path)
    assert (result.stdout.strip(), result.stderr) == (expected, "")


def test_a_helper_ends_with_a_caller_that_is_killed(write, tmp_path, monkeypatch):
    monkeypatch.setenv("POLARS_MAX_THREADS", "2")
    write("actions.py", ACTIONS)
    arguments = [sys.executable, write("script.py", SCRIPT), "hang", "2", "a", "hang"]
    with subprocess.Popen(arguments, cwd=tmp_path) as caller:
        wait_until((tmp_path / "begun hang").exists, "the helper's work")
        caller.kill()
    helper = ["ps", "-o", "stat=", "-p", (tmp_path / "helper").read_text()]
    wait_until(lambda: call(helper).stdout.strip()[:1] in "Z", "the helper's end", timeout_s=30)
