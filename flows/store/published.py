"""Open a published run."""

import json
import re
from dataclasses import dataclass
from pathlib import Path

import polars as pl
from railcliques.flows.store.earlier_formats import as_format_4, upgraded_manifest, upgraded_tables
from railcliques.flows.store.locations import expanded, files_under, is_remote, locate
from railcliques.flows.store.manifest import MANIFEST, Manifest, read_manifest
from railcliques.transforms.core.errors import InputError
from railcliques.transforms.core.tables import Tables

POINTER = "latest.json"
RUN_ID = re.compile(r"\d{8}T\d{9}Z-[0-9a-f]{8}")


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
    if manifest.format_version < 3:
        scans, manifest = upgraded_tables(scans, manifest.period_ms), upgraded_manifest(manifest)
    if manifest.format_version < 4:
        scans = as_format_4(Tables(scans, manifest.touching, manifest.period_ms, manifest.clock))
    rules = (manifest.touching, manifest.period_ms, manifest.clock)
    return Run(scans, *rules, folder, manifest, warnings=manifest.warnings)


def scan_tables(folder: Path, files: list[str]) -> dict[str, pl.LazyFrame]:
    parts: dict[str, list[str]] = {}
    for name in sorted(name for name in files if name.endswith(".parquet")):
        parts.setdefault(name.split("/")[0], []).append(str(folder / name))
    return {
        table: pl.scan_parquet(paths, glob=False, hive_partitioning=False)
        for table, paths in parts.items()
    }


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
