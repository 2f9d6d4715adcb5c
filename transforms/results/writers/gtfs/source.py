"""The feed that a run was made from: its trips, and its files and stops as they can be amended."""

import codecs
import csv
import io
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
from railcliques.transforms.readers.quotes import RowShape
from railcliques.transforms.timetable.infrastructure import Infrastructure, Tracks

_NEW_FILES = {
    "calendar_dates.txt": ("service_id", "date", "exception_type"),
    STAND_INS_FILE: STAND_IN_COLUMNS,
}
_LINES_AT_ONCE = 50_000


class Row(dict[str, str]):
    """Cells by their column's name in lower case. One that is absent is blank."""

    lines = range(0)
    """Where it stands in the file."""

    def __missing__(self, _: str) -> str:
        return ""

    def with_cells(self, **cells: str) -> "Row":
        return Row(self | cells)


class Sheet:
    """A text file of the feed. All lines that are not replaced stay as they are written."""

    def __init__(self, feed: Feed, name: str, header_if_absent: Collection[str] = ()) -> None:
        self._feed, self.name = feed, name
        stated = [column.lower() for column in feed.header(name)]
        self._is_new = not stated
        self.header = stated or [*header_if_absent]
        self._replaced: dict[int, tuple[range, Row]] = {}
        self._added: list[Row] = []

    @property
    def is_changed(self) -> bool:
        return bool(self._replaced or self._added)

    def values(self, column: str) -> set[str]:
        return {*self._feed.read(self.name, [], [column], may_lack=True)[column].drop_nulls()}

    def rows_with(self, values: Collection[str], *columns: str) -> list[Row]:
        """Those that have one of the values in one of the columns."""
        if self._is_new or not values or not (present := [c for c in columns if c in self.header]):
            return []
        rows = self._feed.read(self.name, [], present, may_lack=True)
        rows = rows.filter(pl.any_horizontal(pl.col(present).is_in(list(values))))
        counts = rows["record"].str.count_matches("\n", literal=True) + 1
        texts = self._texts(dict(zip(rows["row"], counts, strict=True)))
        shape, found = RowShape(",", len(self.header), {}, {}), []
        for (lines, text), keys in zip(texts, rows.select(present).rows(), strict=True):
            cells = (cell for cell, _ in shape.loose_cells(text.rstrip("\r\n")))
            found.append(row := Row(zip(self.header, cells, strict=False)))
            row.lines = lines
            # The reader evens out how a name is spelt, and all look-ups go by that spelling.
            row.update(
                {f"{name} as read": key or "" for name, key in zip(present, keys, strict=True)}
            )
        return found

    def replace(self, row: Row, **cells: str) -> None:
        self._replaced[row.lines.start] = row.lines, row.with_cells(**cells)

    def add(self, *rows: Row) -> None:
        self._added += rows

    def blocks(self) -> Iterator[bytes]:
        """In the file's own encoding, so that its ids stay equal to those of the others."""
        encode = codecs.getincrementalencoder(self._feed.encoding(self.name))("replace").encode
        held = []
        if self._is_new:
            held.append(self._as_line(Row(zip(self.header, self.header, strict=True))))
        replaced_until = 0
        for number, line in () if self._is_new else self._lines():
            if number in self._replaced:
                lines, row = self._replaced[number]
                line, replaced_until = self._as_line(row), lines.stop
            elif number < replaced_until:
                continue
            held.append(line)
            if len(held) >= _LINES_AT_ONCE:
                yield encode("".join(held))
                held = []
        yield encode("".join([*held, *map(self._as_line, self._added)]), True)

    def _texts(self, counts: dict[int, int]) -> Iterator[tuple[range, str]]:
        """Each record that begins in a line and has so many that are not blank."""
        first, text, left = 0, "", 0
        for number, line in self._lines():
            if number in counts:
                first, text, left = number, "", counts[number]
            if left:
                text, left = text + line, left - bool(line.strip())
                if not left:
                    yield range(first, number + 1), text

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
        ids = self.trips["trip_id"], self._rail["trip_id"]
        self.calls, self.stops = read_calls(feed, *ids, Infrastructure(tracks=tracks))
        self.frequencies = read_frequencies(feed, self._rail, ids[0])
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


class Platforms:
    """Puts a call on another track, in the way in which the feed names its tracks."""

    def __init__(self, source: Source) -> None:
        self._source, self._tracks = source, source.tracks
        self._place_of = dict(source.stops.select("stop_id", "place").rows())
        self.added: list[str] = []

    @cached_property
    def _stop_at(self) -> dict[tuple[str, str], str]:
        """Of several, one at which trains call; never one that only other modes use."""
        source = self._source
        of_trains = pl.col("stop_id").is_in(source.calls["stop_id"].implode())
        is_used = pl.col("stop_id").is_in([*source.sheet("stop_times.txt").values("stop_id")])
        stops = source.stops.filter(of_trains | ~is_used).sort(of_trains)
        return {(p, t): s for s, p, t in stops.select("stop_id", "place", "track").rows()}

    def moved(self, call: Row, place: str, track: str) -> Row:
        """The row of stop_times.txt, on that track."""
        column, stop = (self._tracks.column or "").lower(), call["stop_id"]
        own_place = self._place_of.get(stop, place)
        known = self._stop_at.get((place, track)) or self._stop_at.get((own_place, track))
        if column in self._source.sheet("stop_times.txt").header:
            cells = {column: self._with_track(call[column], track) or track}
            return call.with_cells(**cells, stop_id=known or stop)
        return call.with_cells(stop_id=known or self._new_stop(stop, own_place, track))

    def _new_stop(self, neighbour: str, place: str, track: str) -> str:
        sheet, column = self._source.sheet("stops.txt"), (self._tracks.column or "").lower()
        row = next(iter(sheet.rows_with([neighbour], "stop_id")), Row())
        by_pattern = None if column else self._with_track(neighbour, track)
        own_id = self._source.new_id(by_pattern or f"{place}:{track}", "stop_id", "stops.txt")
        cells = {"stop_id": own_id, "stop_code": "", "platform_code": track}
        if column:
            cells[column] = self._with_track(row[column], track) or track
        sheet.add(row.with_cells(**cells))
        self._copy_rows(neighbour, own_id)
        self._stop_at[place, track] = own_id
        self.added.append(own_id)
        return own_id

    def _copy_rows(self, neighbour: str, own_id: str) -> None:
        """The new stop lies in its neighbour's fare areas, and is reached by the same ways."""
        columns = ("stop_id", "from_stop_id", "to_stop_id")
        for sheet in map(self._source.sheet, ("stop_areas.txt", "pathways.txt")):
            for row in sheet.rows_with([neighbour], *columns):
                cells = {column: own_id for column in columns if row[column] == neighbour}
                sheet.add(row.with_cells(**cells, pathway_id=f"{row['pathway_id']}-{own_id}"))

    def _with_track(self, text: str, track: str) -> str | None:
        """The text with another track in it, if the pattern finds one there."""
        if not (pattern := self._tracks.pattern):
            return None
        old = pl.Series([text]).str.extract_groups(pattern).struct.field("track").item()
        starts = (at for at in reversed(range(len(text))) if old and text.startswith(old, at))
        options = pl.Series(
            [text[:at] + track + text[at + len(old) :] for at in starts], dtype=pl.String
        )
        fitting = options.filter(options.str.extract_groups(pattern).struct.field("track") == track)
        return next(iter(fitting), None)
