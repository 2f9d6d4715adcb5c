"""The feed that a run was made from: its trips, and its files as they can be amended."""

import codecs
import csv
import io
from collections import defaultdict
from collections.abc import Collection, Iterator
from datetime import date, timedelta
from functools import cached_property

import polars as pl
from railcliques.transforms.core.train_names import train_name
from railcliques.transforms.readers.gtfs.calendar import Calendar
from railcliques.transforms.readers.gtfs.calls import read_calls
from railcliques.transforms.readers.gtfs.feed import Feed
from railcliques.transforms.readers.gtfs.trips import (
    STAND_IN_COLUMNS,
    STAND_INS_FILE,
    check_frequencies,
    read_frequencies,
    read_routes,
    read_trips,
    with_starts,
)
from railcliques.transforms.timetable.infrastructure import Infrastructure, Tracks

_NEW_FILES = {
    "calendar_dates.txt": ("service_id", "date", "exception_type"),
    STAND_INS_FILE: STAND_IN_COLUMNS,
}
_LINES_AT_ONCE = 50_000


class Row(dict[str, str]):
    """Cells by their column's name in lower case. One that is absent is blank."""

    line = 0
    """Where it stands in the file."""

    def __missing__(self, _: str) -> str:
        return ""

    def as_read(self, column: str) -> str:
        """The reader evens out how a name is spelt, and all look-ups go by that spelling."""
        return self[f"{column} as read"] or self[column]

    def with_cells(self, **cells: str) -> "Row":
        return Row(self | cells)


class Sheet:
    """A text file of the feed. All lines that are not replaced stay as they are written."""

    def __init__(self, feed: Feed, name: str, header_if_absent: Collection[str] = ()) -> None:
        self._feed, self.name = feed, name
        stated = [column.lower() for column in feed.header(name)]
        self._is_new = not stated
        self.header = stated or [*header_if_absent]
        self._replaced: dict[int, Row] = {}
        self.added: list[Row] = []
        self._before_lines: dict[int, str] = {}

    @property
    def is_changed(self) -> bool:
        return bool(self._replaced or self.added)

    def values(self, column: str) -> set[str]:
        return {*self._feed.read(self.name, [], [column], may_lack=True)[column].drop_nulls()}

    def rows_with(self, values: Collection[str], *columns: str) -> list[Row]:
        """Those that have one of the values in one of the columns."""
        if self._is_new or not values or not (present := [c for c in columns if c in self.header]):
            return []
        rows = self._feed.read(self.name, [], present, may_lack=True)
        rows = rows.filter(pl.any_horizontal(pl.col(present).is_in(list(values))))
        numbers, found = {*rows["row"]}, []
        lines = [(number, line) for number, line in self._lines() if number in numbers]
        for (number, line), keys in zip(lines, rows.select(present).rows(), strict=True):
            cells = map(str.strip, next(csv.reader([line], skipinitialspace=True)))
            found.append(row := Row(zip(self.header, cells, strict=False)))
            row.line = number
            for name, key in zip(present, keys, strict=True):
                row[f"{name} as read"] = key or ""
        return found

    def rows_by(self, column: str, values: Collection[str]) -> dict[str, list[Row]]:
        found = defaultdict(list)
        for row in self.rows_with(values, column):
            found[row.as_read(column)].append(row)
        return found

    def replace(self, row: Row, **cells: str) -> None:
        self._replaced[row.line] = row.with_cells(**cells)

    def add(self, *rows: Row) -> None:
        self.added += rows

    def add_column(self, name: str, cells: dict[int, str]) -> None:
        """With its cells by row. It comes first, since rows may end early."""
        header_row = next(number for number, line in self._lines() if line.strip(", \t\r\n"))
        for row, cell in (cells | {header_row: name}).items():
            self._before_lines[row] = f"{cell},{self._before_lines.get(row, '')}"
        self.header.insert(0, name)

    def blocks(self) -> Iterator[bytes]:
        """In the file's own encoding, so that its ids stay equal to those of the others."""
        encode = codecs.getincrementalencoder(self._feed.encoding(self.name))("replace").encode
        held = []
        if self._is_new:
            held.append(self._as_line(Row(zip(self.header, self.header, strict=True))))
        for number, line in () if self._is_new else self._lines():
            if number in self._replaced:
                line = self._as_line(self._replaced[number])
            held.append(self._before_lines.get(number, "") + line)
            if len(held) >= _LINES_AT_ONCE:
                yield encode("".join(held))
                held = []
        yield encode("".join([*held, *map(self._as_line, self.added)]), True)

    def _lines(self) -> Iterator[tuple[int, str]]:
        return enumerate(self._feed.written_lines(self.name), 1)

    def _as_line(self, row: Row) -> str:
        line = io.StringIO()
        csv.writer(line).writerow(row[column] for column in self.header)
        return line.getvalue().removesuffix("\r\n") + self._line_end

    @cached_property
    def _line_end(self) -> str:
        has_returns = not self._is_new and b"\r" in self._feed.members[self.name].head()
        return "\r\n" if has_returns else "\n"


class Source:
    def __init__(self, feed: Feed, tracks: Tracks, train_prefix: str, days: list[date]) -> None:
        """`days` are those of the run's trains."""
        self.feed, self.tracks, self._prefix = feed, tracks, train_prefix
        first, last = min(days) - timedelta(1), max(days) + timedelta(1)
        self._days = pl.date_range(first, last, eager=True).to_list()
        self.calendar = Calendar(feed)
        self.trips = read_trips(feed, read_routes(feed)).unique("trip_id", keep="first")
        self._rail = self.trips.filter("is_wanted")
        ids = self.trips["trip_id"]
        self.calls, self.stops = read_calls(feed, ids, self._rail, Infrastructure(tracks=tracks))
        self.frequencies = read_frequencies(feed, self._rail, ids)
        first_ms = pl.coalesce("departure_ms", "arrival_ms").first()
        self.starts = self.calls.group_by(trip_id="trip").agg(first_ms=first_ms)
        self.sheets: dict[str, Sheet] = {}
        self._taken: dict[str, set[str]] = {}

    def sheet(self, name: str) -> Sheet:
        if name not in self.sheets:
            self.sheets[name] = Sheet(self.feed, name, _NEW_FILES.get(name, ()))
        return self.sheets[name]

    def new_id(self, wish: str, column: str, *files: str) -> str:
        """One that no row of these files has in that column."""
        if column not in self._taken:
            self._taken[column] = set().union(*(self.sheet(name).values(column) for name in files))
        while wish in self._taken[column]:
            wish += "+"
        self._taken[column].add(wish)
        return wish

    @cached_property
    def running(self) -> pl.DataFrame:
        """Each trip of any mode with each `service_date` around the run's."""
        trips = self.trips.select("trip_id", "service_id", "block_id", "is_wanted")
        return self.calendar.on(self._days).join(trips, on="service_id")

    @cached_property
    def journeys(self) -> pl.DataFrame:
        """The rail journeys, each with the `train` that it is in the run, if it is there."""
        rail = self.running.filter("is_wanted")
        check_frequencies(self.feed, self.frequencies, rail, self.calls)
        return with_starts(rail, self.frequencies, self.calls).with_columns(
            train=train_name(self._prefix + pl.col("name"), pl.col("service_date")),
            is_repeated=pl.col("name") != pl.col("trip_id"),
        )
