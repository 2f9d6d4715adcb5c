"""The text files of a GTFS feed."""

from collections.abc import Collection, Sequence
from pathlib import Path

import polars as pl

from railcliques.transforms.errors import InputError
from railcliques.transforms.readers.archives import Member, is_zip, members
from railcliques.transforms.readers.bad_rows import UNREADABLE_LINE, Rule, refuse_bad
from railcliques.transforms.readers.delimited import header_cells, split_cells
from railcliques.transforms.readers.format import Export
from railcliques.transforms.readers.text import TextFile
from railcliques.transforms.settings import Settings

_CORE_FILES = {"agency.txt", "stops.txt", "routes.txt", "trips.txt", "stop_times.txt"}
_BATCH_ROWS = 500_000


def has_core_files(file_names: Collection[str]) -> bool:
    return len({name.lower() for name in file_names} & _CORE_FILES) >= 2


def is_feed(path: Path) -> bool:
    return is_zip(path) and has_core_files([member.name for member in members(path)])


class Feed:
    def __init__(self, export: Export, settings: Settings) -> None:
        path, *files = export
        self.path, self.settings = path, settings
        self.warnings: list[str] = []
        self._members: dict[str, Member] = {}
        for member in [*map(Member, files)] or members(path):
            if member.name in _CORE_FILES and member.name in self._members:
                raise InputError(f"{path} holds several feeds. Unpack it, and pass each of them.")
            self._members.setdefault(member.name, member)

    def __contains__(self, name: str) -> bool:
        return name in self._members

    def header(self, name: str) -> list[str]:
        first_line = self._members[name].head().decode("utf-8-sig", "replace").splitlines()[:1]
        return header_cells("".join(first_line), ",")

    def read(
        self,
        name: str,
        required: Sequence[str],
        optional: Sequence[str] = (),
        *,
        may_lack: bool = False,
    ) -> pl.DataFrame:
        """The columns as text, null where blank or absent, with `row`."""
        columns = [*required, *optional]
        frames = [pl.DataFrame(schema={"row": pl.Int64} | dict.fromkeys(columns, pl.String))]
        if name not in self:
            if may_lack:
                return frames[0]
            raise InputError(f"{self.path}: the feed has no {name}. Export it again.")
        file = TextFile(self._members[name], self.settings)
        header: list[str] = []
        for lines in file.lines(_BATCH_ROWS):
            if not header:
                lines = lines.filter(pl.col("text").str.contains(r"[^\s,]").cum_max())
                if lines.is_empty():
                    continue
                header, lines = [c.lower() for c in header_cells(lines["text"][0], ",")], lines[1:]
                self._require(name, header, required)
            wanted = {c: header.index(c.lower()) for c in columns if c.lower() in header}
            cells = split_cells(lines, ",", wanted, len(header))
            self.refuse(name, cells, UNREADABLE_LINE)
            frames.append(cells.select("row", pl.col(wanted).replace("", None)))
        self.warnings += file.warnings
        rows = pl.concat(frames, how="diagonal")
        self.refuse(
            name, rows, *(rule(pl.col(c).is_null(), c, "it is empty; fill it in") for c in required)
        )
        return rows

    def refuse(self, name: str, rows: pl.DataFrame, *rules: Rule) -> None:
        if rules and not rows.is_empty():
            refuse_bad(rows, rules, str(self._members[name]))

    def _require(self, name: str, header: list[str], required: Sequence[str]) -> None:
        if missing := [column for column in required if column not in header]:
            raise InputError(
                f"{self._members[name]}: no column {', '.join(missing)}; the header has "
                f"{', '.join(map(repr, header[:12]))}. GTFS needs it, with commas between cells."
            )


def rule(is_broken: pl.Expr, column: str, reason: str) -> Rule:
    return Rule(is_broken, column, pl.col(column), reason)


def unique(column: str) -> Rule:
    return rule(~pl.col(column).is_first_distinct(), column, "this id stands twice; remove one")


def known(column: str, ids: pl.Series, file: str) -> Rule:
    return rule(~pl.col(column).is_in(ids.implode()), column, f"{file} lacks it; add it there")


def is_time(column: str, parsed: str) -> Rule:
    is_broken = pl.col(column).is_not_null() & pl.col(parsed).is_null()
    return rule(is_broken, column, "not a time; write it like 08:05:00")
