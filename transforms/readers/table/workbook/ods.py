"""OpenDocument spreadsheets. calamine sees neither their merged cells nor their errors."""

import re
import zipfile
from collections.abc import Iterator
from datetime import datetime, timedelta

from lxml import etree
from railcliques.transforms.core.time_grammar import parse_iso_duration
from railcliques.transforms.readers.table.workbook.sheet import ERROR, UNSAVED, Sheet, as_shown
from railcliques.transforms.readers.xml import Element, local_name

_TABLE, _OFFICE, _TEXT = (
    f"{{urn:oasis:names:tc:opendocument:xmlns:{space}:1.0}}"
    for space in ("table", "office", "text")
)
_LIBREOFFICE_TYPE = (
    "{urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0}value-type"
)
_ERROR_TEXT = re.compile(r"#[A-Z/0]+[!?]?|Err:\d+")
_PADDED = re.compile(r"0\d+|0\d[.,]\d\d|\d\d?:\d\d")
_ZERO = datetime.fromisoformat("1899-12-30")


def sheets(archive: zipfile.ZipFile) -> Iterator[Sheet]:
    with archive.open("content.xml") as stream:
        tags = (f"{_TABLE}table", f"{_TABLE}table-row")
        events = etree.iterparse(stream, ("start", "end"), tag=tags, resolve_entities=False)
        sheet, row, cell_count = Sheet(""), 0, 0
        for event, element in events:
            if element.tag == tags[0] and event == "start":
                sheet, row = Sheet(element.get(f"{_TABLE}name", "")), 0
            elif element.tag == tags[0]:
                yield sheet
            elif event == "end":
                rows = range(row, row + _count(element, "rows-repeated"))
                for columns, cell in _filled_cells(element):
                    cell_count += len(rows) * len(columns)
                    sheet.refuse_if_vast(max(cell_count, rows.stop * columns.stop), rows.stop)
                    _put(sheet, rows, columns, cell)
                row = rows.stop
                element.clear()


def _filled_cells(row: Element) -> Iterator[tuple[range, Element]]:
    column = 0
    for cell in row:
        columns = range(column, column + _count(cell, "columns-repeated"))
        column = columns.stop
        has_content = len(cell) or cell.get(f"{_OFFICE}value-type") or cell.get(f"{_TABLE}formula")
        # A cell that a merged one covers may keep a value which nobody sees.
        if has_content and cell.tag == f"{_TABLE}table-cell":
            yield columns, cell


def _put(sheet: Sheet, rows: range, columns: range, cell: Element) -> None:
    text, why_spoilt = _content(cell)
    for row in rows if text else ():
        for column in columns:
            sheet.put(row, column, text, why_spoilt)
    height, width = _count(cell, "rows-spanned"), _count(cell, "columns-spanned")
    if height * width > 1:
        top, left = rows.start, columns.start
        sheet.merged.append((range(top, top + height), range(left, left + width)))


def _content(cell: Element) -> tuple[str, str | None]:
    """The cell's text, and why it has no value if so."""
    shown = "\n".join(map(_text_of, cell.iterchildren(f"{_TEXT}p"))).strip()
    kind, formula = cell.get(f"{_OFFICE}value-type"), cell.get(f"{_TABLE}formula")
    if cell.get(_LIBREOFFICE_TYPE) == "error" or (formula and _ERROR_TEXT.fullmatch(shown)):
        return shown or "#N/A", ERROR
    if (value := cell.get(f"{_OFFICE}value")) and kind != "string":
        return shown if _PADDED.fullmatch(shown) else as_shown(float(value)), None
    if value := cell.get(f"{_OFFICE}time-value"):
        length = timedelta(milliseconds=parse_iso_duration(value.removeprefix("-")))
        return as_shown(-length if value.startswith("-") else length), None
    if value := cell.get(f"{_OFFICE}date-value"):
        is_clock = value < "1905"  # a bare time, on the calendar's first days
        return as_shown(datetime.fromisoformat(value) - _ZERO) if is_clock else value, None
    if formula and kind != "string" and cell.find(f"{_TEXT}p") is None:
        return formula.removeprefix("of:"), UNSAVED
    return shown or cell.get(f"{_OFFICE}string-value", "").strip(), None


def _text_of(element: Element) -> str:
    if local_name(element) == "s":
        return " " * min(int(element.get(f"{_TEXT}c", 1)), 1000)
    own = {"tab": "\t", "line-break": "\n"}.get(local_name(element), element.text or "")
    return own + "".join(_text_of(child) + (child.tail or "") for child in element)


def _count(element: Element, what: str) -> int:
    return int(element.get(f"{_TABLE}number-{what}", 1))
