"""What a caller hands in: tables, frames, selections, files to write and spans of the day."""

import logging
import re
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import Any

import polars as pl
from railcliques.flows.store.locations import expanded, is_remote
from railcliques.flows.store.manifest import MANIFEST
from railcliques.flows.store.published import POINTER, RUN_ID, Run
from railcliques.transforms.core.errors import InputError
from railcliques.transforms.core.settings.model import parse_window
from railcliques.transforms.core.tables import Tables

Inputs = Mapping[str, Sequence[str | Path | None]]
"""The files that a command reads, by what they are to it."""


def as_frame(frame: Any) -> pl.DataFrame:
    if isinstance(frame, pl.DataFrame):
        return frame
    if isinstance(frame, pl.LazyFrame):
        return frame.collect()
    if hasattr(frame, "__arrow_c_stream__") or hasattr(frame, "__arrow_c_array__"):
        return pl.DataFrame(frame)
    raise InputError(f"Expected a Polars frame or an Arrow table, not {type(frame).__name__}.")


def as_selection(selection: Any) -> Path | pl.DataFrame:
    return Path(expanded(selection)) if isinstance(selection, str | Path) else as_frame(selection)


def check_tables(tables: object) -> None:
    """Refuse what are none, and warn of those that lack rows of their input."""
    if not isinstance(tables, Tables):
        raise InputError(
            f"Expected the tables of conflict_cliques or open_run, not {type(tables).__name__}."
        )
    if "rejected" in tables:
        logging.getLogger("railcliques").warning(
            "WARNING: this run is partial. The rows in its table `rejected` are missing."
        )


def checked_target(name: str | Path, *suffixes: str, inputs: Inputs) -> Path:
    """Refuse a bad target before the work, not after it."""
    path = Path(name := expanded(name))
    if is_remote(name) or path.is_dir() or path.suffix.lower() not in suffixes:
        raise InputError(f"{name}: name a local file that ends in {' or '.join(suffixes)}.")
    if any(RUN_ID.fullmatch(f.name) and (f / MANIFEST).exists() for f in path.resolve().parents):
        raise InputError(f"{name} lies in a published run, which never changes. Write elsewhere.")
    refuse_overwriting(path, inputs)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
    except (FileExistsError, NotADirectoryError):
        raise InputError(f"{path.parent} is not a folder. Write elsewhere.") from None
    return path


def inputs_of(tables: Tables, options: Mapping[str, Any] | None = None) -> Inputs:
    """A run's own files, those that it was made from, and those that a command's options read."""
    inputs = {
        f"the {name}": [(options or {}).get(name)] for name in ("selection", "start", "source")
    }
    if not isinstance(tables, Run):
        return inputs
    own = [tables.folder / name for name in tables.manifest.own_files]
    return inputs | {
        "an input of the run": [file.path for file in tables.manifest.inputs],
        "a file of the run": [*own, tables.folder.parent.parent / POINTER],
    }


def refuse_overwriting(target: Path, inputs: Inputs) -> None:
    for what, files in inputs.items():
        if any(is_same_file(target, file) for file in files):
            raise InputError(f"{target} is {what}, and would be lost. Write elsewhere.")


def is_same_file(one: str | Path, other: str | Path | None) -> bool:
    """However they are spelt or linked."""
    if other and not (is_remote(one) or is_remote(other)):
        with suppress(OSError):
            return Path(expanded(one)).samefile(expanded(other))
    return False


def refuse_other_table(target: Path, columns: Collection[str]) -> None:
    """A CSV file with columns that the command never writes is somebody's own."""
    if not target.is_file():
        return
    with target.open(encoding="utf-8-sig", errors="replace") as stream:
        header = re.split(r"[,;\t]", stream.readline(1 << 16).strip())
    if len(header) > 1 and (others := [name for name in header if name not in columns]):
        raise InputError(
            f"{target} has the column {others[0]!r}, which would be lost. Write elsewhere, or "
            "delete that file."
        )


def span_of(text: str, run: Tables, option: str, day: date | None = None) -> tuple[int, int]:
    """On this day, or else on the run's first."""
    try:
        first_ms, last_ms = parse_window(text)
    except ValueError as error:
        raise InputError(f"{option}, value {text!r}: {error}.") from None
    clock = run.shown_clock
    clock = replace(clock, first_date=day) if day and clock.first_date else clock
    return clock.on_first_day(first_ms), clock.on_first_day(last_ms)
