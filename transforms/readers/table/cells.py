"""A table's rows under our column names, whatever its own are and whatever its kind of file."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import polars as pl
from railcliques.transforms.core.errors import InputError
from railcliques.transforms.core.frames import frame_of
from railcliques.transforms.core.settings import Settings

SAMPLE_ROWS = 10_000
"""A file's first rows show how it writes its times."""
TITLE_ROWS = 50
"""How far down a header is looked for."""
DATES = ("date", "end_date")
_IF_NAMED = ("state", "capacity")
"""A column that happens to be called so must not switch conflicts off."""
PASS_THE_RUN = "Pass the run itself to conflict_cliques, or its folder `allocations` to `run`."
TIMES = ("start", "end", "arrival", "departure", "every", "duration")
AMOUNTS = (*TIMES, "cost")
_OTHER_NAMES = {"date": ("start_date", "service_date")}
_READ_AS = {"place": "resource", "arrival": "start", "departure": "end"}
"""A call is read like an allocation. Messages keep the file's own names."""


class NoColumnError(InputError):
    names: Sequence[str] = ()
    """Those that the header does have."""


class Header(NamedTuple):
    names: list[str]
    own: dict[str, str]
    """The table's name for each column of ours that it has."""
    in_ms: set[str]

    @property
    def unused(self) -> list[str]:
        return [name for name in self.names if name and name not in self.own.values()]


class Layout(NamedTuple):
    """The columns of one kind of table."""

    required: tuple[str, ...]
    optional: tuple[str, ...] = ()

    def match(self, names: Sequence[str], settings: Settings, source: str) -> Header:
        required = self._required_among(names, settings)
        found = {column: _find(names, column, settings) for column in (*required, *self.optional)}
        header = Header(list(names), {}, set())
        for column, matches in found.items():
            if len(matches) > 1:
                raise InputError(
                    f"{source}: the columns {' and '.join(repr(own) for own, _ in matches)} "
                    f"both stand for {column}. Remove one, or choose with --columns {column}=NAME.",
                    ["columns"],
                )
            for own, ours in matches:
                header.own[_READ_AS.get(column, column)] = own
                if ours.endswith("_ms"):
                    header.in_ms.add(_READ_AS.get(column, column))
        # One setting serves all files of a run, and not each of them need have dates.
        named = (c for c in self.optional if c in settings.columns and c not in DATES)
        if not (missing := [column for column in (*required, *named) if not found[column]]):
            return header
        if is_of_a_run(names):
            raise InputError(f"{source}: a run's allocations name no train. {PASS_THE_RUN}")
        shown = ", ".join(repr(name[:40]) for name in names[:12]) or "nothing"
        sought = (f"{c} ({settings.columns[c]!r})" if c in settings.columns else c for c in missing)
        error = NoColumnError(
            f"{source}: no column {', '.join(sought)}; the header has {shown}. "
            f"Add it, or give your name for it with --columns {missing[0]}=NAME.",
            ["columns"],
        )
        error.names = names
        raise error

    def best_header(self, rows: Iterable[Sequence[str]], settings: Settings) -> tuple[int, int]:
        """The position of the row most like a header, and how many columns it lacks."""
        ranks = ((self.lacking(row, settings), len(row) < 2, at) for at, row in enumerate(rows))
        lacking, _, position = min(ranks, default=(len(self.required), False, 0))
        return position, lacking

    def lacking(self, names: Sequence[str], settings: Settings) -> int:
        return sum(not _find(names, c, settings) for c in self._required_among(names, settings))

    def _required_among(self, names: Sequence[str], settings: Settings) -> list[str]:
        """A duration stands in for an end that the table lacks, or where the user names it."""
        is_named = bool({"duration", "duration_ms"} & settings.columns.keys())
        if _find(names, "duration", settings) and (is_named or not _find(names, "end", settings)):
            return ["duration" if column == "end" else column for column in self.required]
        return list(self.required)


def is_of_a_run(names: Sequence[str]) -> bool:
    """Whether these are the columns of a run's own `allocations`, perhaps among others."""
    return "first_clique_id" in names and "clique_count" in names


def _find(names: Sequence[str], column: str, settings: Settings) -> list[tuple[str, str]]:
    """The names that stand for the column, each with ours: `start` or `start_ms`."""
    if (column, "") in settings.columns.items():
        return []
    ours = [column, f"{column}_ms"] if column in TIMES else [column]
    barred = {*map(_plain, settings.columns.values()), *(() if is_of_a_run(names) else _IF_NAMED)}
    # Files of one run may differ, so the usual name serves where the user's is absent.
    choices: list[dict[str, str]] = [
        {_plain(own): name for name, own in settings.columns.items() if name in ours},
        {name: name for name in ours if name not in barred},
        *({name: column} for name in _OTHER_NAMES.get(column, ()) if name not in barred),
    ]
    for spellings in choices:
        if found := [(own, spellings[_plain(own)]) for own in names if _plain(own) in spellings]:
            return found
    return []


@lru_cache(maxsize=1024)  # each of our columns is looked for among all the names
def _plain(name: str) -> str:
    return re.sub(r"[\s_-]+", "_", name.strip().casefold())


@dataclass(frozen=True)
class Cells:
    """Rows under our column names, with `row`; from text also `fault` and `record`.

    From a workbook or JSON, `spoilt cost` and its like say why that cell has no value.
    """

    source: str
    frame: pl.DataFrame
    header: Header
    separator: str | None = None
    unused: dict[str, pl.Series] = field(default_factory=dict)
    """The first cells of the other columns, by name."""


def frame_cells(frame: pl.DataFrame, header: Header, source: str, first_row: int = 0) -> Cells:
    # In one chunk, like each column that is added later; Polars would copy all to align them.
    columns = {column: frame[own].rechunk() for column, own in header.own.items()}
    row = np.arange(first_row, first_row + len(frame))
    return Cells(source, frame_of(row=row, **columns), header)
