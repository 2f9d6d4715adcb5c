"""Open a published run."""

import json
import logging
import re
from dataclasses import dataclass
from pathlib import Path

import polars as pl
from railcliques.flows.store.locations import expanded, files_under, is_remote, locate
from railcliques.flows.store.manifest import FORMAT_VERSION, MANIFEST, Manifest, read_manifest
from railcliques.transforms.core import schemas
from railcliques.transforms.core.errors import InputError
from railcliques.transforms.core.tables import Tables

log = logging.getLogger("railcliques")

POINTER = "latest.json"
RUN_ID = re.compile(r"\d{8}T\d{9}Z-[0-9a-f]{8}")
_LATER_COLUMNS: dict[str, dict[str, object]] = {
    "assignments": {"is_auxiliary": False, "component_id": None},
    "allocations": {"state": None},
    "resources": {"is_auxiliary": False},
    "rejected": {"train": None},
}
"""What format 1 lacks, with the value that its runs would have had."""


@dataclass(frozen=True)
class Run(Tables):
    """The tables of a published run, with its folder and manifest."""

    folder: Path
    manifest: Manifest


def open_run(place: str | Path) -> Run:
    """Open the latest run of an output folder, or one run's own folder.

    Raises `InputError` if there is none, if a file is missing or cut short, or if a later release
    wrote it.
    """
    folder = locate(expanded(place))
    if not (folder / MANIFEST).exists():
        if (run_id := latest_id(folder)) is None:
            raise InputError(
                f"{place} holds no published run. Give the --out folder of `railcliques run`, "
                "or one run's folder."
            )
        folder = folder / "runs" / run_id
    elif not is_remote(folder):
        folder = folder.resolve()  # `latest` may move on while this run is being read
    manifest = read_manifest(folder)
    found = files_under(folder)
    if broken := [name for name, size in manifest.files.items() if found.get(name) != size]:
        raise InputError(
            f"{folder / broken[0]} is missing or has changed. Restore it, or publish a new run."
        )
    scans = scan_tables(folder, list(manifest.files))
    if manifest.format_version < FORMAT_VERSION:
        scans = _with_later_columns(scans)
    return Run(scans, manifest.touching, manifest.period_ms, manifest.clock, folder, manifest)


def scan_tables(folder: Path, files: list[str]) -> dict[str, pl.LazyFrame]:
    parts: dict[str, list[str]] = {}
    for name in sorted(name for name in files if name.endswith(".parquet")):
        parts.setdefault(name.split("/")[0], []).append(str(folder / name))
    return {
        table: pl.scan_parquet(paths, glob=False, hive_partitioning=False)
        for table, paths in parts.items()
    }


def _with_later_columns(scans: dict[str, pl.LazyFrame]) -> dict[str, pl.LazyFrame]:
    """A run of an earlier format, as if it had today's columns."""
    for table, defaults in _LATER_COLUMNS.items():
        if table not in scans:
            continue
        stored, schema = scans[table].collect_schema(), schemas.PUBLISHED[table]
        scans[table] = scans[table].with_columns(
            pl.lit(value, schema[name]).alias(name)
            for name, value in defaults.items()
            if name not in stored
        )
    return scans


def latest_id(out: Path) -> str | None:
    try:
        run_id = json.loads((out / POINTER).read_bytes())["run_id"]
        if RUN_ID.fullmatch(run_id):
            return str(run_id)
    except (FileNotFoundError, NotADirectoryError):
        return None
    except (ValueError, KeyError, TypeError):
        pass
    raise InputError(f"{out / POINTER} is damaged. The next `railcliques run` will mend it.")


def warn_if_partial(run: Run) -> None:
    if run.manifest.is_partial:
        log.warning("WARNING: this run is partial. The rows in its table `rejected` are missing.")
