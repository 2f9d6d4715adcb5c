"""The text files of a GTFS feed."""

from collections.abc import Collection, Iterator, Sequence
from itertools import chain
from pathlib import Path

import polars as pl
from railcliques.transforms.core.bad_rows import UNREADABLE_LINE, Rule
from railcliques.transforms.core.errors import InputError
from railcliques.transforms.core.remarks import Remarks
from railcliques.transforms.core.settings import Settings
from railcliques.transforms.readers.archives import Member, is_zip, members, outermost
from railcliques.transforms.readers.delimited import Splitter, cell, header_cells
from railcliques.transforms.readers.format import Export
from railcliques.transforms.readers.text import TextFile, garbled, glimpse
from railcliques.transforms.timetable.faults import find_faults, passed_on
from railcliques.transforms.timetable.schedule import FAULTS

_CORE_FILES = {"agency.txt", "stops.txt", "routes.txt", "trips.txt", "stop_times.txt"}
_BATCH_ROWS = 500_000
_LABELS = ("route_short_name", "route_long_name", "agency_id")
_FREE_TEXT = ("stop_name", "trip_short_name", "agency_name", *_LABELS)
_TWICE = "this id stands twice; remove one"


def has_core_files(file_names: Collection[str]) -> bool:
    return len({name.lower() for name in file_names} & _CORE_FILES) >= 2


def is_feed(path: Path) -> bool:
    return is_zip(path) and has_core_files([member.name for member in members(path)])


def feeds_in(path: Path) -> list[Path]:
    """The folders and inner zip files of an archive that each hold a feed."""
    return [Path(str(member)).parent for member in outermost(_trip_files(path))]


def _trip_files(path: Path) -> list[Member]:
    found = members(path) if is_zip(path) else []
    return [member for member in found if member.name == "trips.txt"]


class Feed:
    """Reads the files, and gathers their faults and what else there is to say."""

    def __init__(self, export: Export, settings: Settings) -> None:
        path, *files = export
        self.settings, self.remarks, self.faults = settings, Remarks(), [FAULTS.to_frame()]
        if path.is_dir():
            self.path, found = path, [*map(Member, files)]
        else:
            self.path = export[-1]
            found = [m for m in members(path) if not files or Path(str(m)).parent == self.path]
            trip_files = _trip_files(path)
            for packed in [m for m in trip_files if m not in outermost(trip_files)]:
                found = outermost(found)
                self.remarks.warn(
                    "unread_data",
                    f"{Path(str(packed)).parent} was not read, since a feed lies open beside it. "
                    "If it should be, unpack it.",
                )
        self.members: dict[str, Member] = {}
        """By their names in lower case."""
        for member in found:
            if member.name in _CORE_FILES and member.name in self.members:
                raise InputError(
                    f"{path} holds {self.members[member.name]} and {member}. "
                    "Give each feed a folder of its own, side by side."
                )
            self.members.setdefault(member.name, member)

    def __contains__(self, name: str) -> bool:
        return name in self.members

    def source(self, name: str) -> str:
        return str(self.members.get(name, self.path))

    def header(self, name: str) -> list[str]:
        text = glimpse(self.members[name]) if name in self else ""
        return header_cells(text.strip().splitlines()[:1])

    def written_lines(self, name: str) -> Iterator[str]:
        return self._text(name).written_lines()

    def encoding(self, name: str) -> str:
        return self._text(name).encoding() if name in self else "utf-8"

    def _text(self, name: str) -> TextFile:
        return TextFile(self.members[name], self.settings, self.remarks)

    def read(
        self,
        name: str,
        required: Sequence[str],
        optional: Sequence[str] = (),
        *,
        may_lack: bool = False,
    ) -> pl.DataFrame:
        """The columns as text, null where blank or absent; with `row`, `record` and `fault`."""
        columns = [*required, *optional]
        texts = dict.fromkeys([*columns, "record", "fault"], pl.String)
        frames = [pl.DataFrame(schema={"row": pl.Int64} | texts)]
        if name not in self:
            if may_lack:
                return frames[0]
            raise InputError(f"{self.path}: the feed has no {name}. Export it again.")
        batches = self._text(name).lines(_BATCH_ROWS)
        first = next(batches).filter(pl.col("text").str.contains(r"[^\s,]").cum_max())
        if first.is_empty():
            return frames[0]
        header = [column.lower() for column in header_cells(first["text"][:1])]
        if missing := [column for column in required if column not in header]:
            raise InputError(
                f"{self.source(name)}, row {first['row'][0]}: no column {', '.join(missing)}; the "
                f"header has {', '.join(repr(column[:60]) for column in header[:12])}. "
                "Add it, and separate the cells with commas, as GTFS requires."
            )
        if twice := [column for column in columns if header.count(column.lower()) > 1]:
            raise InputError(
                f"{self.source(name)}, row {first['row'][0]}: the column {twice[0]} stands twice. "
                "Remove one."
            )
        wanted = {c: cell(header.index(c.lower())) for c in columns if c.lower() in header}
        fault = pl.coalesce("fault", garbled(*(c for c in wanted if c not in _FREE_TEXT)))
        # No value may hold a line end, so each line is a row.
        splitter = Splitter(self._text(name), ",", len(header), pl.col("text").is_not_null())
        for rows in splitter.rows(chain([first], batches)):
            rows = rows.select("row", "record", "fault", **wanted)
            frames.append(rows.with_columns(fault, pl.col(wanted).replace("", None)))
        return pl.concat(frames, how="diagonal")

    def find(self, name: str, rows: pl.DataFrame, key: str | None, *rules: Rule) -> pl.DataFrame:
        """The faults of these rows, lines that cannot be split among them, by their `key`."""
        checks = [UNREADABLE_LINE, *rules]
        return find_faults(rows, checks, self.source(name), pl.col("record"), key)

    def check(self, name: str, rows: pl.DataFrame, key: str | None, *rules: Rule) -> pl.DataFrame:
        """As `find`, and keeps the faults. The `key` is the column with the trip they spoil."""
        self.blame(faults := self.find(name, rows, key, *rules))
        return faults

    def blame(self, faults: pl.DataFrame, users: pl.DataFrame | None = None) -> None:
        """Keep faults that are found by trip, or by what the `users` map to trips."""
        self.faults.append(faults if users is None else passed_on(faults, users))

    def without_repeats(self, name: str, rows: pl.DataFrame, *key: str) -> pl.DataFrame:
        """A row that says the same as an earlier one is a fault that spoils nothing."""
        suspects = rows.filter(pl.struct(key).hash().is_duplicated(), pl.col("fault").is_null())
        content = pl.struct(pl.exclude("row", "record", *_LABELS))
        repeats = suspects.filter(~content.is_first_distinct())
        if repeats.is_empty():
            return rows
        why = _TWICE if len(key) == 1 else "this row stands twice; remove one"
        self.check(name, repeats, None, rule(pl.col("row") > 0, key[0], why))
        return rows.join(repeats, on="row", how="anti", maintain_order="left")


def rule(is_broken: pl.Expr, column: str, reason: str | pl.Expr) -> Rule:
    return Rule(is_broken, column, pl.col(column), reason)


def filled(column: str) -> Rule:
    return rule(pl.col(column).is_null(), column, "it is empty; fill it in")


def unique(column: str) -> Rule:
    return rule(~pl.col(column).is_first_distinct(), column, _TWICE)


def known(column: str, ids: pl.Series, file: str) -> Rule:
    return rule(~pl.col(column).is_in(ids.implode()), column, f"{file} lacks it; add it there")


def is_time(column: str, parsed: str) -> Rule:
    is_broken = pl.col(column).is_not_null() & pl.col(parsed).is_null()
    return rule(is_broken, column, "not a time; write it like 08:05:00")
