"""How much longer a first run takes than a later one."""

import os
import shutil
import subprocess
import sys
from pathlib import Path
from statistics import median

from benchmarks import networks
from benchmarks.measuring import print_table, timed
from benchmarks.scale import network

_DATA = Path(__file__).parents[1] / "data"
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

    def run(*arguments: object) -> list[str]:
        return ["-m", "railcliques", "run", *map(str, arguments), "--out", str(out)]

    moor = [_DATA / "moor/gtfs", "--infrastructure", _DATA / "moor/infrastructure.toml"]
    search = [*moor, "--date", "2026-01-05", "--waits", "10m", "--no-prefect"]
    cases = {
        "the sample, with a temporary server": run(_DATA / "station.csv"),
        "the temporary server alone": ["-c", _SERVER_ALONE],
        "the sample": run(_DATA / "station.csv", "--no-prefect"),
        "100,000 rows": run(network(networks.corridors, 100_000, scratch), "--no-prefect"),
        "a search in which no train must wait": run(*search, "--trust-plan"),
        "a search in which one must": run(*search),
    }
    rows = ([name, *first_and_second(arguments)] for name, arguments in cases.items())
    print_table("Starting", ["process", "first, s", "second, s"], rows)
