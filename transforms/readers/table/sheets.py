"""The sheets of an xlsx or xls workbook, as the text that a person sees in them."""

import io
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import date, datetime, time, timedelta
from typing import Any

import openpyxl
import xlrd
from openpyxl.cell.read_only import EMPTY_CELL
from python_calamine import CalamineWorkbook
from railcliques.transforms.core.clock import Clock

MAX_CELLS = 30_000_000
ERROR = "the cell holds a spreadsheet error; mend its formula"
UNSAVED = "the formula has no saved value; recalculate it and save as .xlsx, or write the value"
_SHAPING_FORMAT = re.compile(r"0+|[#0]+(?::[#0]{2})+")
"""Number formats without which a name or a time reads differently: `007`, `07:55`."""
_LONGEST_CLOCK_DAYS = 1461


@dataclass
class Sheet:
    """Rows and columns count from 0."""

    title: str
    rows: dict[int, dict[int, str]] = field(default_factory=dict)
    """The cells with content."""
    merged: list[tuple[range, range]] = field(default_factory=list)
    spoilt: dict[tuple[int, int], str] = field(default_factory=dict)
    """Why a cell has no value."""

    def put(self, row: int, column: int, text: str, why_spoilt: str | None = None) -> None:
        if text:
            self.rows.setdefault(row, {})[column] = text
        if why_spoilt:
            self.spoilt[row, column] = why_spoilt

    def cells(self, row: int) -> list[str]:
        filled = self.rows.get(row, {})
        return [filled.get(column, "") for column in range(max(filled, default=-1) + 1)]


class Fraction(str):
    """A number cell's text. Its point is a decimal point, whatever mark the typed cells have."""


class TooLargeError(Exception):
    """The sheet of this title reaches over more than `MAX_CELLS`."""


def xlsx_sheets(content: bytes) -> Iterator[Sheet]:
    """Not by calamine, which gives errors as empty cells, and a hair before 24:00 as 0:00."""
    written, saved = (
        openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=data_only)
        for data_only in (False, True)
    )
    for source in written.worksheets:
        sheet, formulas = Sheet(source.title), {}
        for row, column, cell in _cells(source):
            if cell.data_type == "f":
                formulas[row, column] = getattr(cell.value, "text", cell.value)
            else:
                _put(sheet, row, column, cell)
        results = [c for c in _cells(saved[source.title]) if c[:2] in formulas] if formulas else []
        # Programs that cannot calculate save 0 or nothing for every formula.
        is_calculated = any(cell.value or cell.data_type == "str" for *_, cell in results)
        for row, column, cell in results:
            if is_calculated and (cell.value is not None or cell.data_type == "str"):
                _put(sheet, row, column, cell)
            else:
                sheet.put(row, column, str(formulas[row, column]), UNSAVED)
        # openpyxl does not stream merged cells, and calamine holds the whole rectangle.
        if (max(sheet.rows, default=0) * max(map(max, sheet.rows.values()), default=0)) > MAX_CELLS:
            raise TooLargeError(source.title)
        whole = CalamineWorkbook.from_filelike(io.BytesIO(content)).get_sheet_by_name(source.title)
        for (top, left), (bottom, right) in whole.merged_cell_ranges or []:
            sheet.merged.append((range(top, bottom + 1), range(left, right + 1)))
        yield sheet


def _cells(source: Any) -> Iterator[tuple[int, int, Any]]:
    source.reset_dimensions()  # some programs state them wrongly
    for row, cells in enumerate(source.rows):
        yield from ((row, at, cell) for at, cell in enumerate(cells) if cell is not EMPTY_CELL)


def _put(sheet: Sheet, row: int, column: int, cell: Any) -> None:
    why_spoilt = ERROR if cell.data_type == "e" else None
    sheet.put(row, column, as_shown(cell.value, cell.number_format), why_spoilt)


def xls_sheets(content: bytes) -> Iterator[Sheet]:
    book = xlrd.open_workbook(
        file_contents=content, formatting_info=True, ragged_rows=True, logfile=io.StringIO()
    )
    for source in book.sheets():
        sheet = Sheet(source.name)
        for row, cells in enumerate(source.get_rows()):
            for column, cell in enumerate(cells):
                sheet.put(row, column, *_xls_content(book, cell))
        for top, bottom, left, right in source.merged_cells:
            sheet.merged.append((range(top, bottom), range(left, right)))
        yield sheet


def _xls_content(book: Any, cell: Any) -> tuple[str, str | None]:
    value = cell.value
    if cell.ctype == xlrd.XL_CELL_ERROR:
        return xlrd.error_text_from_code[value], ERROR
    if cell.ctype == xlrd.XL_CELL_TEXT and not value:
        return "", UNSAVED
    if cell.ctype == xlrd.XL_CELL_DATE and value < _LONGEST_CLOCK_DAYS:
        value = timedelta(days=value)
    elif cell.ctype == xlrd.XL_CELL_DATE:
        value = xlrd.xldate_as_datetime(value, book.datemode)
    elif cell.ctype == xlrd.XL_CELL_BOOLEAN:
        value = bool(value)
    number_format = book.format_map.get(book.xf_list[cell.xf_index].format_key)
    return as_shown(value, (number_format and number_format.format_str) or ""), None


def as_shown(value: object, number_format: str = "") -> str:
    if value is None or isinstance(value, str):
        return (value or "").strip()
    if isinstance(value, float) or type(value) is int:
        return _number(value, number_format)
    if isinstance(value, date) and value.year <= 1904:
        # A time past 24:00 in a clock format, in a calendar that begins in 1900 or in 1904.
        moment = value if isinstance(value, datetime) else datetime.combine(value, time())
        zero = date(1904, 1, 1) if value.year == 1904 else date(1899, 12, 31)
        value = moment - datetime.combine(zero, time())
    if isinstance(value, timedelta):
        return Clock().format(round(value / timedelta(milliseconds=1)))
    return value.isoformat() if isinstance(value, date | time) else str(value)


def _number(value: float, number_format: str) -> str:
    if number_format == "00.00" and round(value, 2) == value:
        return f"{value:05.2f}"
    if value % 1:
        return Fraction(value)
    shape = re.sub(r'[\\"]', "", number_format)
    if not _SHAPING_FORMAT.fullmatch(shape):
        return str(int(value))
    if not (colons := shape.count(":")):
        return str(int(value)).zfill(len(shape))
    hours, rest = divmod(int(value), 100**colons)
    return ":".join([f"{hours:02}", *re.findall("..", str(rest).zfill(2 * colons))])
