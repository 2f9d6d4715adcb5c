"""Timing functions and whole runs, and printing Markdown tables."""

import shutil
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from statistics import median
from typing import TypeVar

from railcliques.flows.store.manifest import Manifest, read_manifest

_Value = TypeVar("_Value")
# A small process in between, since a direct child would inherit this one's peak memory.
_WATCHER = """
import resource, subprocess, sys, time
began = time.perf_counter()
status = subprocess.call(sys.argv[1:])
print(time.perf_counter() - began, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
sys.exit(status)
"""


@dataclass(frozen=True)
class Measured:
    seconds: float
    peak_gib: float
    manifest: Manifest

    @property
    def ns_per_row_and_member(self) -> float:
        summary = self.manifest.summary
        return 1e9 * self.seconds / (summary.allocations + summary.members)


def timed(action: Callable[[], _Value], repeats: int = 1) -> tuple[float, _Value]:
    """The median time, and the result."""
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        result = action()
        times.append(time.perf_counter() - began)
    return median(times), result


def watched(*arguments: object) -> tuple[float, float]:
    """The seconds and the peak GiB of one `railcliques` process."""
    command = [sys.executable, "-m", "railcliques", *map(str, arguments)]
    process = subprocess.run(
        [sys.executable, "-c", _WATCHER, *command], capture_output=True, text=True, check=False
    )
    if process.returncode > 1:  # 1 is an answer too: no
        raise SystemExit(process.stderr)
    seconds, peak_kib = map(float, process.stdout.split()[-2:])
    return seconds, peak_kib / 2**20


def run_process(arguments: Sequence[object], out: Path, repeats: int = 1) -> Measured:
    """The median of whole `railcliques run` processes, start-up and flushing included."""
    runs = []
    for _ in range(repeats):
        shutil.rmtree(out, ignore_errors=True)
        seconds, peak_gib = watched("run", *arguments, "--out", out)
        runs.append(Measured(seconds, peak_gib, read_manifest(out / "latest")))
    return sorted(runs, key=lambda run: run.seconds)[len(runs) // 2]


def require_equal(one: object, other: object, what: str) -> None:
    if one != other:
        raise SystemExit(f"{what} differ: {one} and {other}")


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    print(f"\n### {title}\n")
    for row in (header, ["---"] * len(header), *rows):
        cells = (
            f"{c:,.2f}" if isinstance(c, float) else f"{c:,}" if isinstance(c, int) else c
            for c in row
        )
        print("| " + " | ".join(map(str, cells)) + " |", flush=True)
