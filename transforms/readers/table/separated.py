"""The cells of a table in text with separators: CSV, TSV and their like."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain

import polars as pl
from railcliques.transforms.core.errors import InputError, first_few
from railcliques.transforms.core.remarks import Remarks
from railcliques.transforms.readers.delimited import doubt_header, header_cells, split_rows
from railcliques.transforms.readers.quotes import RowShape
from railcliques.transforms.readers.strangers import refuse_lone_gtfs_file
from railcliques.transforms.readers.table.cells import (
    DATES,
    SAMPLE_ROWS,
    TITLE_ROWS,
    Cells,
    Header,
    Layout,
)
from railcliques.transforms.readers.text import TextFile

_SEPARATORS = ",;\t|"
_MONTH_BEFORE_A_CLOCK = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*+(?=.*:)"
_LOOKS_LIKE_A_TIME = re.compile(
    rf"(?i)(?=.*\d)(?:{_MONTH_BEFORE_A_CLOCK}|am|utc|uhr|min|[-+\d.,:/' tzhpdms])++"
).fullmatch


def separated_cells(
    file: TextFile, layout: Layout, batch_rows: int, remarks: Remarks
) -> Iterator[Cells]:
    source = str(file.member)
    batches = file.lines(max(batch_rows, SAMPLE_ROWS + TITLE_ROWS))
    first = next(batches)
    header, separator, header_lines = _header(file, first["text"].head(TITLE_ROWS), layout)
    shape = _shape(header, separator, layout)
    _account_for_titles(first[: header_lines.start], shape, source, remarks)
    doubt_header(first[header_lines.start : header_lines.stop], shape, source, remarks)
    body = first[header_lines.stop :]
    unused = _unused_sample(body, header, shape)
    needed = max(at for column, at in header.positions.items() if column not in DATES) + 1
    too_short = f"it needs {needed} cells; fill them in, or copy it again if cut short"
    fault = pl.coalesce("fault", pl.when(pl.col("cell_count") < needed).then(pl.lit(too_short)))
    for rows in split_rows(chain([body], batches), shape, source, remarks):
        yield Cells(source, rows.with_columns(fault), header, separator, unused)


def _header(file: TextFile, top: pl.Series, layout: Layout) -> tuple[Header, str, range]:
    """The header, its separator, and which of the `top` lines it takes."""
    source, lines = str(file.member), top.to_list()
    if not lines:
        raise InputError(f"{source}: the file is empty. Supply a header and at least one row.")
    readings = [(separator, at) for at in range(len(lines)) for separator in _SEPARATORS]
    headers = [header_cells(lines[at:], separator) for separator, at in readings]
    best, lacking = layout.best_header((names for names, _ in headers), file.settings)
    (separator, at), (names, length) = readings[best], headers[best]
    if lacking:
        refuse_lone_gtfs_file(file.member)
    if lacking == len(layout.required) and all(len(names) < lacking for names, _ in headers):
        raise InputError(
            f"{source}: not a table, as none of its first lines has {lacking} cells; it begins "
            f"{lines[0][:40]!r}. Separate cells by commas, or remove the file from the inputs."
        )
    return layout.match(names, file.settings, source), separator, range(at, at + length)


def _shape(header: Header, separator: str, layout: Layout) -> RowShape:
    marks = {
        at: _LOOKS_LIKE_A_TIME if column in ("start", "end", "duration") else bool
        for column, at in header.positions.items()
        if column not in layout.optional
    }
    return RowShape(separator, len(header.names), header.positions, marks)


def _account_for_titles(
    lines: pl.DataFrame, shape: RowShape, source: str, remarks: Remarks
) -> None:
    titles = [(row, text) for text, row in lines.rows() if text.strip(f"{shape.separator} ")]
    remarks.leave_out(len(titles), "title rows above a header")
    if rows := [str(row) for row, text in titles if shape.is_row(text)]:
        remarks.warn(
            "unread_data",
            f"{source}: row {first_few(rows)} stands above the header and was not read, but looks "
            "like data. If it is, move the header to the top.",
        )


def _unused_sample(body: pl.DataFrame, header: Header, shape: RowShape) -> dict[str, pl.Series]:
    positions = {f"unused {name}": header.names.index(name) for name in header.unused[:50]}
    if not positions:
        return {}
    lines = body.head(SAMPLE_ROWS)
    sample = pl.concat(split_rows([lines], replace(shape, wanted=positions), "", Remarks()))
    return {key.removeprefix("unused "): sample[key] for key in positions}
