"""Match a table's column names to ours."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import islice

from railcliques.transforms.core.errors import InputError
from railcliques.transforms.core.messages import setting
from railcliques.transforms.core.settings import Settings

TITLE_ROWS = 50
"""How far down a header is looked for."""


@dataclass(frozen=True)
class Layout:
    required: tuple[str, ...]
    optional: tuple[str, ...] = ()


DATES = ("date", "end_date")
ALLOCATION_LAYOUT = Layout(
    ("resource", "train", "start", "end"), ("assignment", "cost", "every", "state", *DATES)
)
CLOSURE_LAYOUT = Layout(("resource", "start", "end"), DATES)
SELECTION_LAYOUT = Layout(("train", "assignment"))
_ONLY_IF_NAMED = ("state",)
"""A column that happens to be called so must not switch conflicts off."""
_TIMES = ("start", "end", "every", "duration")
_OTHER_NAMES = {"date": ("start_date", "service_date")}


@dataclass(frozen=True)
class Header:
    names: list[str]
    positions: dict[str, int]
    """By our name for the column."""
    in_ms: frozenset[str]

    def own_name(self, column: str) -> str:
        return self.names[self.positions[column]]

    def without(self, columns: Sequence[str]) -> "Header":
        kept = {column: at for column, at in self.positions.items() if column not in columns}
        return replace(self, positions=kept)

    @property
    def unused(self) -> list[str]:
        used = self.positions.values()
        return [name for at, name in enumerate(self.names) if name and at not in used]


def match_header(names: Sequence[str], layout: Layout, settings: Settings, source: str) -> Header:
    positions, in_ms = {}, set()
    required = _required(names, layout, settings)
    for column in (*required, *layout.optional):
        found = _find(names, column, settings)
        if len(found) > 1:
            raise InputError(
                f"{source}: the columns {' and '.join(repr(names[at]) for at, _ in found)} both "
                f"stand for {column}. Remove one, or choose with "
                + setting("columns", f"{column}=NAME")
                + "."
            )
        if found:
            [(positions[column], is_ms)] = found
            if is_ms:
                in_ms.add(column)
    # One setting serves all files of a run, and not each of them need have dates.
    needed = [*required, *(c for c in layout.optional if c in settings.columns and c not in DATES)]
    if missing := [column for column in needed if column not in positions]:
        shown = ", ".join(repr(name[:40]) for name in names[:12]) or "nothing"
        raise InputError(
            f"{source}: no column {', '.join(missing)}; the header has {shown}. "
            f"Add it, or give your name for it with "
            + setting("columns", f"{missing[0]}=NAME")
            + "."
        )
    return Header(list(names), positions, frozenset(in_ms))


def best_header(
    rows: Iterable[Sequence[str]], layout: Layout, settings: Settings
) -> tuple[int, int]:
    """The position of the row that looks most like the header, and how many columns it lacks."""
    ranks = [
        (
            sum(not _find(row, c, settings) for c in _required(row, layout, settings)),
            len(row) < 2,
            at,
        )
        for at, row in enumerate(rows)
    ]
    lacking, _, position = min(ranks, default=(len(layout.required), False, 0))
    return position, lacking


def _required(names: Sequence[str], layout: Layout, settings: Settings) -> list[str]:
    """A duration stands in for an end that the table lacks, or where the user names it."""
    is_named = bool({"duration", "duration_ms"} & settings.columns.keys())
    if _find(names, "duration", settings) and (is_named or not _find(names, "end", settings)):
        return ["duration" if column == "end" else column for column in layout.required]
    return list(layout.required)


def _find(names: Sequence[str], column: str, settings: Settings) -> list[tuple[int, bool]]:
    """The positions of the column, each with whether it holds milliseconds."""
    if (column, "") in settings.columns.items():
        return []
    ours = {column: False} | ({f"{column}_ms": True} if column in _TIMES else {})
    mapped = {_plain(own): ours[name] for name, own in settings.columns.items() if name in ours}
    taken = {_plain(own) for own in settings.columns.values()}
    usual = {name: is_ms for name, is_ms in ours.items() if name not in {*taken, *_ONLY_IF_NAMED}}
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
