"""The cells of an xlsx workbook, as the text that a person sees in them."""

import re
import warnings
from collections.abc import Iterator
from datetime import datetime, time, timedelta
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import ParseError
from zipfile import BadZipFile

import openpyxl
import polars as pl

from railcliques.transforms.clock import Clock
from railcliques.transforms.durations import DAY_MS
from railcliques.transforms.errors import InputError
from railcliques.transforms.readers.archives import Member
from railcliques.transforms.readers.table.cells import Cells
from railcliques.transforms.readers.table.header import (
    TITLE_ROWS,
    Layout,
    best_header,
    match_header,
)
from railcliques.transforms.readers.text import as_seen
from railcliques.transforms.settings import Settings

_LAST_YEAR_OF_BARE_TIMES = 1904


def workbook_cells(path: Path, layout: Layout, settings: Settings) -> Cells:
    Member(path, "xl/workbook.xml").read(settings.max_unpacked)  # checks the unpacked size
    sheets = dict(_sheets(path))
    titles = ", ".join(map(repr, sheets))
    if settings.sheet in sheets:
        sheets = {settings.sheet: sheets[settings.sheet]}
    elif settings.sheet and len(sheets) > 1:
        raise InputError(f"{path}: no sheet {settings.sheet!r}. Choose one of {titles}.")
    headers = {t: best_header(rows[:TITLE_ROWS], layout, settings) for t, rows in sheets.items()}
    if sum(lacking == 0 for _, lacking in headers.values()) > 1:
        raise InputError(
            f"{path}: several of the sheets {titles} hold a table. Choose with --sheet."
        )
    title = min(headers, key=lambda title: headers[title][1])
    source, rows, at = f"{path}, sheet {title!r}", sheets[title] or [[]], headers[title][0]

    header = match_header(rows[at], layout, settings, source)
    body = [(number, row) for number, row in enumerate(rows[at + 1 :], at + 2) if any(row)]
    columns = {
        column: [row[position] if position < len(row) else "" for _, row in body]
        for column, position in header.positions.items()
    }
    frame = pl.DataFrame(columns, schema=dict.fromkeys(columns, pl.String)).with_columns(
        as_seen(pl.all()), row=pl.Series([number for number, _ in body], dtype=pl.Int64)
    )
    return Cells(source, frame, header, title_rows=sum(map(any, rows[:at])))


def _sheets(path: Path) -> Iterator[tuple[str, list[list[str]]]]:
    try:
        with path.open("rb") as stream, warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # of styles and extensions
            book = openpyxl.load_workbook(stream, read_only=True, data_only=True)
            for sheet in book.worksheets:
                sheet.reset_dimensions()  # writers misstate them
                yield (
                    sheet.title,
                    [[_text(c, book.epoch) for c in row] for row in sheet.iter_rows()],
                )
    except (BadZipFile, KeyError, ParseError, SyntaxError, TypeError, ValueError) as error:
        raise InputError(f"{path}: the workbook is damaged ({error}). Save it again.") from None


def _text(cell: Any, epoch: datetime) -> str:
    value = cell.value
    if isinstance(value, datetime) and value.year <= _LAST_YEAR_OF_BARE_TIMES:
        # A time past 24:00 in a clock format. The 1900 calendar counts a 29 February too many.
        value -= epoch + timedelta(days=epoch.year < 1900)
    if isinstance(value, timedelta):
        return Clock().format(round(value / timedelta(days=1) * DAY_MS))
    if isinstance(value, datetime | time):
        return value.isoformat()
    if isinstance(value, int | float) and not isinstance(value, bool) and value == int(value):
        is_padded = re.fullmatch("0+", cell.number_format or "")
        return str(int(value)).zfill(len(cell.number_format) if is_padded else 0)
    return "" if value is None else str(value).strip()
