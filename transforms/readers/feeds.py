"""Which exports are deliveries of one feed, and which of those is the newest."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import polars as pl

from railcliques.transforms.errors import InputError
from railcliques.transforms.readers.cif.extracts import extracts_in
from railcliques.transforms.readers.format import Export
from railcliques.transforms.readers.gtfs.feed import Feed, feeds_in
from railcliques.transforms.settings import Settings

# After `=`, a date names a part of one table: `day=2026-01-05/`.
_STAMP = re.compile(
    r"(?<![=\d])(?:19|20)\d\d[-_.]?(?:0[1-9]|1[0-2])[-_.]?(?:0[1-9]|[12]\d|3[01])"
    r"(?:[-_T ]?\d\d[-_.:]?\d\d(?:[-_.:]?\d\d)?Z?)?(?!\d)"
)
_STAMP_OR_COPY = re.compile(rf"[-_. ]?{_STAMP.pattern}[-_ ]?| ?\(\d+\)")

Marks = frozenset[object]
"""What an export's content says about the feed that it belongs to; empty if nothing."""


@dataclass(frozen=True)
class Origins:
    """What only the caller knows of a file."""

    name: Callable[[Path], str] = str
    delivered_at: Callable[[Path], float] = lambda path: path.stat().st_mtime


def without_stamp(name: str) -> str:
    """`plan` for `plan-2026-01-05` and for `plan (1)`."""
    return _STAMP_OR_COPY.sub("", name)


def repeated_feeds(
    format_name: str, exports: Sequence[Export], settings: Settings, origins: Origins
) -> list[list[Export]]:
    """Each feed that has several of these exports of one format, with its newest last.

    The content decides where it tells; otherwise names that differ only in a date do.
    """
    if len(exports) < 2:
        return []
    by_marks: dict[Marks, list[Export]] = {}
    by_name: dict[str, list[Export]] = {}
    for export in exports:
        marks: Marks | None = frozenset()
        with suppress(InputError):  # the reader will complain
            marks = _MARKS.get(format_name, _no_marks)(export, settings)
        if marks:
            alike = (known for known in by_marks if _mostly_same(known, marks))
            by_marks.setdefault(next(alike, marks), []).append(export)
        elif marks is not None:
            by_name.setdefault(without_stamp(origins.name(export[0])), []).append(export)
    feeds = [*by_marks.values(), *by_name.values()]
    return [_oldest_first(feed, origins) for feed in feeds if len(feed) > 1]


def _mostly_same(one: Marks, other: Marks) -> bool:
    return 2 * len(one & other) > max(len(one), len(other))


def _oldest_first(exports: list[Export], origins: Origins) -> list[Export]:
    """By the dates in their names if all have as many, since a copy loses the file's time."""
    stamps = {
        export: [re.sub(r"\D", "", stamp) for stamp in _STAMP.findall(origins.name(export[0]))]
        for export in exports
    }
    all_are_stamped = len({len(found) for found in stamps.values()}) == 1

    def age(export: Export) -> tuple[list[str], float]:
        delivered_at = max(map(origins.delivered_at, filter(Path.is_file, export)))
        return stamps[export] if all_are_stamped else [], delivered_at

    return sorted(exports, key=age)


def _no_marks(export: Export, settings: Settings) -> Marks:
    return frozenset()


def _gtfs_lines(export: Export, settings: Settings) -> Marks:
    """Each route by its operator's name and its own, since ids change between deliveries."""
    folders = feeds_in(export[0])
    parts = [(export[0], folder) for folder in folders] if len(folders) > 1 else [export]
    lines = set[object]()
    for feed in (Feed(part, settings) for part in parts):
        agencies = dict(feed.read("agency.txt", [], _AGENCY).select(_AGENCY).rows())
        name = pl.coalesce("route_short_name", "route_long_name", "route_id")
        routes = feed.read("routes.txt", [], _ROUTE).select("agency_id", "route_type", name)
        only_agency = next(iter(agencies.values()), None)
        lines |= {(agencies.get(agency, only_agency), *line) for agency, *line in routes.rows()}
    return frozenset(lines)


def _cif_user(export: Export, settings: Settings) -> Marks | None:
    """None for an update, which adds to its full extract and repeats nothing."""
    full = [extract for extract in extracts_in(export[0]) if not extract.is_update]
    return frozenset(extract.user for extract in full) or None


_AGENCY = ("agency_id", "agency_name")
_ROUTE = ("agency_id", "route_id", "route_type", "route_short_name", "route_long_name")
_MARKS: dict[str, Callable[[Export, Settings], Marks | None]] = {
    "gtfs": _gtfs_lines,
    "cif": _cif_user,
}
