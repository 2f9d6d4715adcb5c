"""How long the smallest run takes through Prefect, and what it waits for."""

import os
import shutil
import subprocess
import sys
from pathlib import Path
from statistics import median

from benchmarks.measuring import print_table, timed

_SAMPLE = Path(__file__).parents[1] / "data/station.csv"
_SERVER_ALONE = """
from railcliques.flows.orchestration.server import prefect_server
with prefect_server():
    pass
"""


def starting(_rows: int, scratch: Path) -> None:
    """A first run finds no compiled kernels."""
    caches, out = scratch / "caches", scratch / "out"
    environment = {name: value for name, value in os.environ.items() if name != "PREFECT_API_URL"}
    for name in ("XDG_CACHE_HOME", "NUMBA_CACHE_DIR", "PREFECT_HOME"):
        environment[name] = str(caches / name)

    def seconds(arguments: list[str]) -> float:
        shutil.rmtree(out, ignore_errors=True)
        command = [sys.executable, *arguments]
        return timed(
            lambda: subprocess.run(command, env=environment, check=True, capture_output=True)
        )[0]

    def first_and_second(arguments: list[str]) -> list[float]:
        pairs = []
        for _ in range(3):
            shutil.rmtree(caches, ignore_errors=True)
            pairs.append((seconds(arguments), seconds(arguments)))
        return [median(times) for times in zip(*pairs, strict=True)]

    run = ["-m", "railcliques", "run", str(_SAMPLE), "--out", str(out)]
    cases = {
        "run, with a temporary server": run,
        "run --no-prefect": [*run, "--no-prefect"],
        "the temporary server alone": ["-c", _SERVER_ALONE],
    }
    rows = ([name, *first_and_second(arguments)] for name, arguments in cases.items())
    print_table("Starting", ["process", "first, s", "second, s"], rows)
