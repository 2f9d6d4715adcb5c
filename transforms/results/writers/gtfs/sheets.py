"""A text file of a feed, from which rows are copied, and in which a few are changed or added."""

import codecs
import csv
import io
from collections.abc import Collection, Iterator
from functools import cached_property

import polars as pl
from railcliques.transforms.readers.gtfs.feed import Feed
from railcliques.transforms.readers.quotes import RowShape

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
    """All lines that are not replaced stay as they are written."""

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
