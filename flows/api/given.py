"""What a caller hands in: tables, frames and selections."""

import logging
from pathlib import Path
from typing import Any

import polars as pl
from railcliques.flows.store.locations import expanded
from railcliques.transforms.core.errors import InputError
from railcliques.transforms.core.tables import Tables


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
