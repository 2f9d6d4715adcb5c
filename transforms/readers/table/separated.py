"""The cells of a table in text with separators: CSV, TSV and their like."""

from collections.abc import Iterator
from itertools import chain

import polars as pl
from railcliques.transforms.core.errors import InputError, first_few
from railcliques.transforms.readers.delimited import Splitter, cell, header_cells
from railcliques.transforms.readers.table.cells import (
    AMOUNTS,
    SAMPLE_ROWS,
    TITLE_ROWS,
    Cells,
    Header,
    Layout,
)
from railcliques.transforms.readers.text import TextFile, garbled

_SEPARATORS = ",;\t|"
_LIKE_A_TIME = r'(?:^|[\s"T])\d\d?[:h]\d\d|^[\s"]*-?\d[-\d.,/\s]*"?$'
_GTFS_FILES = ("agency", "calendar", "calendar_dates", "routes", "stop_times", "stops", "trips")


def separated_cells(file: TextFile, layout: Layout, batch_rows: int) -> Iterator[Cells]:
    source = str(file.member)
    # Half as many, since each row is held as its line and as its cells too.
    batches = file.lines(max(batch_rows // 2, SAMPLE_ROWS + TITLE_ROWS))
    first = next(batches)
    header, separator, at = _header(file, first["text"].head(TITLE_ROWS).to_list(), layout)
    is_row = _is_row(header, separator, layout)
    titles = first[:at]
    titles = titles.filter(pl.col("text").str.strip_chars(f"{separator} ") != "")
    file.remarks.leave_out(len(titles), "title rows above a header")
    if rows_above := titles.filter(is_row)["row"].cast(pl.String).to_list():
        file.remarks.warn(
            "unread_data",
            f"{source}: row {first_few(rows_above)} stands above the header and was not read, but "
            "looks like data. If it is, move the header to the top.",
        )
    wanted = {column: cell(position) for column, position in header.positions.items()}
    others = [
        cell(header.names.index(name)).alias(name) for name in dict.fromkeys(header.unused[:50])
    ]
    fault = pl.coalesce("fault", garbled(*wanted))
    splitter = Splitter(file, separator, len(header.names), is_row)
    for rows in splitter.rows(chain([first[at:]], batches)):
        frame = rows.select("row", "record", "fault", **wanted).with_columns(fault)
        yield Cells(
            source, frame, header, separator, rows.head(SAMPLE_ROWS).select(others).to_dict()
        )


def _header(file: TextFile, lines: list[str], layout: Layout) -> tuple[Header, str, int]:
    """The header, its separator, and the position of its first line."""
    source = str(file.member)
    if not lines:
        raise InputError(f"{source}: the file is empty. Supply a header and at least one row.")
    readings = [(separator, at) for at in range(len(lines)) for separator in _SEPARATORS]
    headers = [header_cells(lines[at:], separator) for separator, at in readings]
    best, lacking = layout.best_header(headers, file.settings)
    if lacking and file.member.name in [f"{name}.txt" for name in _GTFS_FILES]:
        raise InputError(f"{source}: one file of a GTFS feed. Pass the whole feed's folder or zip.")
    if lacking == len(layout.required) and all(len(names) < lacking for names in headers):
        raise InputError(
            f"{source}: not a table, as none of its first lines has {lacking} cells; it begins "
            f"{lines[0][:40]!r}. Separate cells by commas, or remove the file from the inputs."
        )
    return layout.match(headers[best], file.settings, source), *readings[best]


def _is_row(header: Header, separator: str, layout: Layout) -> pl.Expr:
    """Unlike a line of prose, a row has the needed cells, with a time or before a ditto mark."""
    cells = pl.col("text").str.split(separator)
    needed = {
        column: at for column, at in header.positions.items() if column not in layout.optional
    }
    has_all = cells.list.len() > max(needed.values())
    if not (times := [at for column, at in needed.items() if column in AMOUNTS]):
        return has_all
    has_ditto = cells.list.slice(max(needed.values()) + 1).list.contains('"')
    has_time = (cells.list.get(at, null_on_oob=True).str.contains(_LIKE_A_TIME) for at in times)
    return has_all & pl.any_horizontal(has_ditto, *has_time)
