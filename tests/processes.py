"""Real processes for tests: the command, and servers on loopback."""

import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import httpx
from polars.testing import assert_frame_equal

import railcliques

BIN = Path(sys.executable).parent

# The command, with an action before each call of one function that meets a condition.
_HOOKED = """
import importlib, itertools, os, signal, sys, time
from pathlib import Path
from railcliques.flows.cli.main import main
owner, name, condition, action = sys.argv[1:5]
module, _, cls = owner.partition(":")
holder = getattr(importlib.import_module(module), cls) if cls else importlib.import_module(module)
original = getattr(holder, name)
def hooked(*args, **kwargs):
    if eval(condition):
        exec(action)
    return original(*args, **kwargs)
setattr(holder, name, hooked)
sys.exit(main(sys.argv[5:]))
"""
SIGKILL = "os.kill(os.getpid(), signal.SIGKILL)"


def command(*arguments):
    return [str(BIN / "railcliques"), *map(str, arguments)]


def hooked(owner, name, condition, action, *arguments):
    return [sys.executable, "-c", _HOOKED, owner, name, condition, action, *map(str, arguments)]


def call(arguments, **options):
    return subprocess.run(arguments, capture_output=True, text=True, timeout=300, **options)


def wait_until(condition, what, timeout_s=180, pause_s=0.05):
    deadline = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(pause_s)
    return value


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def answers(url):
    with suppress(httpx.TransportError):
        return httpx.get(url).status_code < 500
    return False


@contextmanager
def running(arguments, log, **options):
    """A background process; it and its children end with the block."""
    with log.open("w") as output:
        process = subprocess.Popen(
            list(map(str, arguments)),
            stdout=output,
            stderr=output,
            start_new_session=True,
            **options,
        )
        try:
            yield process
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            process.wait()


def assert_same_tables(one, other):
    one, other = (railcliques.open_run(r) if isinstance(r, str | Path) else r for r in (one, other))
    assert one.scans.keys() == other.scans.keys()
    for table in one.scans:
        assert_frame_equal(one[table], other[table])
