"""A table's rows under our column names, whatever its own are and whatever its kind of file."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from itertools import islice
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
_ONLY_IF_NAMED = ("state", "capacity")
"""A column that happens to be called so must not switch conflicts off."""
PASS_THE_RUN = "Pass the run itself to conflict_cliques, or its folder `allocations` to `run`."
_TIMES = ("start", "end", "arrival", "departure", "every", "duration")
AMOUNTS = (*_TIMES, "cost")
_OTHER_NAMES = {"date": ("start_date", "service_date")}


class NoColumnError(InputError):
    names: Sequence[str] = ()
    """Those that the header does have."""


class Header(NamedTuple):
    names: list[str]
    positions: dict[str, int]
    """By our name for the column."""
    in_ms: frozenset[str]

    def own_name(self, column: str) -> str:
        return self.names[self.positions[column]]

    def without(self, columns: Sequence[str]) -> "Header":
        kept = {column: at for column, at in self.positions.items() if column not in columns}
        return self._replace(positions=kept)

    @property
    def unused(self) -> list[str]:
        used = self.positions.values()
        return [name for at, name in enumerate(self.names) if name and at not in used]


class Layout(NamedTuple):
    """The columns of one kind of table."""

    required: tuple[str, ...]
    optional: tuple[str, ...] = ()

    def match(self, names: Sequence[str], settings: Settings, source: str) -> Header:
        positions, in_ms = {}, set()
        required = self._required_among(names, settings)
        for column in (*required, *self.optional):
            if len(found := _find(names, column, settings)) > 1:
                raise InputError(
                    f"{source}: the columns {' and '.join(repr(names[at]) for at, _ in found)} "
                    f"both stand for {column}. Remove one, or choose with --columns {column}=NAME.",
                    ["columns"],
                )
            for at, is_ms in found:
                positions[column] = at
                if is_ms:
                    in_ms.add(column)
        # One setting serves all files of a run, and not each of them need have dates.
        named = (c for c in self.optional if c in settings.columns and c not in DATES)
        if missing := [column for column in (*required, *named) if column not in positions]:
            if is_of_a_run(names):
                raise InputError(f"{source}: a run's allocations name no train. {PASS_THE_RUN}")
            shown = ", ".join(repr(name[:40]) for name in names[:12]) or "nothing"
            sought = (
                f"{c} ({settings.columns[c]!r})" if c in settings.columns else c for c in missing
            )
            error = NoColumnError(
                f"{source}: no column {', '.join(sought)}; the header has {shown}. "
                f"Add it, or give your name for it with --columns {missing[0]}=NAME.",
                ["columns"],
            )
            error.names = names
            raise error
        return Header(list(names), positions, frozenset(in_ms))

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


def _find(names: Sequence[str], column: str, settings: Settings) -> list[tuple[int, bool]]:
    """The positions of the column, each with whether it holds milliseconds."""
    if (column, "") in settings.columns.items():
        return []
    ours = {column: False} | ({f"{column}_ms": True} if column in _TIMES else {})
    mapped = {_plain(own): ours[name] for name, own in settings.columns.items() if name in ours}
    taken = {_plain(own) for own in settings.columns.values()}
    barred = () if is_of_a_run(names) else _ONLY_IF_NAMED
    usual = {name: is_ms for name, is_ms in ours.items() if name not in {*taken, *barred}}
    plain = [_plain(name) for name in names]
    # Files of one run may differ, so the usual name serves where the own is absent.
    spellings = mapped if any(name in mapped for name in plain) else usual
    if not any(name in spellings for name in plain):
        others = (name for name in _OTHER_NAMES.get(column, ()) if name in {*plain} - taken)
        spellings = dict.fromkeys(islice(others, 1), False)
    return [(at, spellings[name]) for at, name in enumerate(plain) if name in spellings]


@lru_cache(maxsize=1024)  # each of our columns is looked for among all the names
def _plain(name: str) -> str:
    return re.sub(r"[\s_-]+", "_", name.strip().casefold())


@dataclass(frozen=True)
class Cells:
    """Rows under our column names, with `row`; from text also `fault` and `record`.

    From a workbook, `spoilt 3` and its like say why the cell at that position has no value.
    """

    source: str
    frame: pl.DataFrame
    header: Header
    separator: str | None = None
    unused: dict[str, pl.Series] = field(default_factory=dict)
    """The first cells of the other columns, by name."""

    def renamed(self, names: dict[str, str]) -> "Cells":
        """With other names of ours. Messages keep the file's own."""
        header = self.header._replace(
            positions={names.get(c, c): at for c, at in self.header.positions.items()},
            in_ms=frozenset(names.get(column, column) for column in self.header.in_ms),
        )
        return replace(self, frame=self.frame.rename(names), header=header)


def frame_cells(frame: pl.DataFrame, header: Header, source: str, first_row: int = 1) -> Cells:
    # In one chunk, like each column that is added later; Polars would copy all to align them.
    columns = {column: frame[header.own_name(column)].rechunk() for column in header.positions}
    row = np.arange(first_row, first_row + len(frame))
    return Cells(source, frame_of(row=row, **columns), header)


def unused_sample(frame: pl.DataFrame | pl.LazyFrame, header: Header) -> dict[str, pl.Series]:
    """Of those that could hold dates."""
    schema = frame.collect_schema()
    names = [n for n in header.unused if schema.get(n) in (pl.String, pl.Date, pl.Datetime)]
    columns = [pl.nth(schema.names().index(name)) for name in names]
    return frame.lazy().select(columns).head(SAMPLE_ROWS).collect().to_dict()
