"""The table in an xlsx, xls or ods workbook, as the text that a person sees in it."""

import io
import re
import warnings
import zipfile
from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import date, datetime, time, timedelta
from itertools import product
from typing import Any, NamedTuple

import openpyxl
import polars as pl
import xlrd
from lxml import etree
from openpyxl.cell.read_only import EMPTY_CELL
from python_calamine import CalamineWorkbook
from railcliques.transforms.core.clock import Clock
from railcliques.transforms.core.durations import parse_iso_duration
from railcliques.transforms.core.errors import InputError
from railcliques.transforms.core.remarks import Remarks
from railcliques.transforms.core.settings import Settings
from railcliques.transforms.readers.archives import ZIP_MAGIC, Member
from railcliques.transforms.readers.table.cells import (
    AMOUNTS,
    SAMPLE_ROWS,
    TITLE_ROWS,
    Cells,
    Layout,
)
from railcliques.transforms.readers.text import MAX_DOCUMENT_BYTES, as_seen
from railcliques.transforms.readers.xml import LOCAL_NAMES, Element, local_name

MAX_CELLS = 30_000_000
_ERROR = "the cell holds a spreadsheet error; mend its formula"
_UNSAVED = "the formula has no saved value; recalculate it and save as .xlsx, or write the value"
_SHAPING_FORMAT = re.compile(r"0+|[#0]+(?::[#0]{2})+")
"""Number formats without which a name or a time reads differently: `007`, `07:55`."""
_LONGEST_CLOCK_DAYS = 1461
_ERROR_TEXT = re.compile(r"#[A-Z/0]+[!?]?|Err:\d+")
_SHAPED = re.compile(r"0\d+|\d\d\.\d\d|\d+(?::\d\d)+")
"""Numbers that are a name or a time only as they are shown: `007`, `08.10`, `07:55`."""
_FIRST_DAY = datetime.fromisoformat("1899-12-30")


class _Cell(NamedTuple):
    text: str = ""
    why_spoilt: str | None = None
    is_fraction: bool = False
    """A number cell's point is a decimal point, whatever mark the typed cells have."""

    def as_amount(self) -> str:
        """Beside decimal commas, the number 1.125 would be taken for 1125."""
        is_doubtful = self.is_fraction and self.text[-4:-3] == "."
        return self.text.replace(".", "") + "e-3" if is_doubtful else self.text


_BLANK = _Cell()


@dataclass
class _Sheet:
    """Rows and columns count from 0."""

    title: str
    rows: dict[int, dict[int, _Cell]] = field(default_factory=dict)
    """The cells with content."""
    merged: list[tuple[range, range]] = field(default_factory=list)

    def put(self, row: int, column: int, cell: _Cell) -> None:
        if cell != _BLANK:
            self.rows.setdefault(row, {})[column] = cell

    def texts(self, row: int) -> list[str]:
        filled = self.rows.get(row, {})
        return [filled.get(column, _BLANK).text for column in range(max(filled, default=-1) + 1)]

    def refuse_size(self, cell_count: int) -> None:
        if cell_count > MAX_CELLS:
            raise InputError(
                f"{self.title!r} reaches over more than {MAX_CELLS:,} cells. "
                "Delete what lies beyond the table, or save it as CSV."
            )


def workbook_cells(member: Member, layout: Layout, settings: Settings, remarks: Remarks) -> Cells:
    content = member.read(min(settings.max_unpacked, MAX_DOCUMENT_BYTES))
    try:
        with warnings.catch_warnings(action="ignore"):  # of all that openpyxl could not save
            sheet, header_row = _choose(list(_sheets(content, settings)), layout, settings)
    except InputError as error:
        raise InputError(f"{member}: {error}", error.settings) from None
    except (KeyboardInterrupt, MemoryError):
        raise
    except BaseException as error:  # each library has its own, and a panic is no Exception
        raise InputError(
            f"{member}: the workbook is damaged or has a password ({error}). Save it again."
        ) from None
    source = f"{member}, sheet {sheet.title!r}"
    header = layout.match(sheet.texts(header_row), settings, source)
    body = sorted(row for row in sheet.rows if row > header_row)
    remarks.leave_out(len(sheet.rows) - len(body) - 1, "title rows above a header")
    for rows, columns in sheet.merged:  # a merged cell stands in every row that it spans
        if rows.start > header_row and columns.start in sheet.rows.get(rows.start, {}):
            spanned = body[bisect_left(body, rows.start) : bisect_left(body, rows.stop)]
            for at in product(spanned, columns[: len(header.names)]):
                sheet.put(*at, sheet.rows[rows.start][columns.start])

    def cells(name: str) -> list[_Cell]:
        at = header.names.index(name)
        return [sheet.rows[row].get(at, _BLANK) for row in body]

    texts: dict[str, list[str | None]] = {}
    for column, own in header.own.items():
        found = cells(own)
        texts[column] = [cell.as_amount() if column in AMOUNTS else cell.text for cell in found]
        texts[f"spoilt {column}"] = [cell.why_spoilt for cell in found]
    frame = pl.DataFrame(texts, dict.fromkeys(texts, pl.String))
    frame = frame.with_columns(as_seen(pl.all()), row=pl.Series(body, dtype=pl.Int64) + 1)
    unused = {n: pl.Series([c.text for c in cells(n)[:SAMPLE_ROWS]]) for n in header.unused}
    return Cells(source, frame, header, unused=unused)


def _sheets(content: bytes, settings: Settings) -> Iterator[_Sheet]:
    if not content.startswith(ZIP_MAGIC):
        return _xls_sheets(content)
    archive = zipfile.ZipFile(io.BytesIO(content))
    parts = {info.filename: info.file_size for info in archive.infolist()}
    if sum(parts.values()) > (limit := min(settings.max_unpacked, 2 * MAX_DOCUMENT_BYTES)):
        raise InputError(f"unpacks to more than {limit:,} bytes. Save it as CSV.")
    if "xl/workbook.xml" in parts:
        return _xlsx_sheets(content)
    if "content.xml" in parts:
        return _ods_sheets(archive.read("content.xml"))
    raise InputError("this kind of file cannot be read. Save it as .xlsx.")


def _choose(found: list[_Sheet], layout: Layout, settings: Settings) -> tuple[_Sheet, int]:
    """The sheet that holds the table, and the row of its header."""
    titles = ", ".join(repr(sheet.title) for sheet in found)
    if named := [sheet for sheet in found if sheet.title == settings.sheet]:
        found = named
    elif settings.sheet and len(found) > 1:
        raise InputError(f"no sheet {settings.sheet!r}. Choose one of {titles}.")
    if not (found := [sheet for sheet in found if sheet.rows]):
        raise InputError("empty, or cannot be read. Fill it in, or save it as .xlsx.")
    headers = [layout.best_header(map(sheet.texts, range(TITLE_ROWS)), settings) for sheet in found]
    lacking = [count for _, count in headers]
    if lacking.count(0) > 1:
        several = f"several of the sheets {titles} hold a table. Choose with --sheet."
        raise InputError(several, settings=["sheet"])
    best = lacking.index(min(lacking))
    return found[best], headers[best][0]


def _xlsx_sheets(content: bytes) -> Iterator[_Sheet]:
    """Not by calamine, which gives errors as empty cells, and a hair before 24:00 as 0:00."""
    written, saved = (
        openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=data_only)
        for data_only in (False, True)
    )
    for source in written.worksheets:
        sheet, formulas = _Sheet(source.title), {}
        for at, cell in _xlsx_cells(source):
            if cell.data_type == "f":
                formulas[at] = _Cell(str(getattr(cell.value, "text", cell.value)), _UNSAVED)
            else:
                sheet.put(*at, _xlsx_cell(cell))
        again = _xlsx_cells(saved[source.title]) if formulas else ()
        results = {at: cell for at, cell in again if at in formulas}
        # Programs that cannot calculate save 0 or nothing for every formula.
        is_calculated = any(cell.value or cell.data_type == "str" for cell in results.values())
        for at, cell in results.items():
            is_saved = is_calculated and (cell.value is not None or cell.data_type == "str")
            sheet.put(*at, _xlsx_cell(cell) if is_saved else formulas[at])
        # openpyxl does not stream merged cells, and calamine holds the whole rectangle.
        last_column = max(map(max, sheet.rows.values()), default=0)
        sheet.refuse_size(max(sheet.rows, default=0) * last_column)
        whole = CalamineWorkbook.from_filelike(io.BytesIO(content)).get_sheet_by_name(source.title)
        for (top, left), (bottom, right) in whole.merged_cell_ranges or []:
            sheet.merged.append((range(top, bottom + 1), range(left, right + 1)))
        yield sheet


def _xlsx_cells(source: Any) -> Iterator[tuple[tuple[int, int], Any]]:
    source.reset_dimensions()  # some programs state them wrongly
    for row, cells in enumerate(source.rows):
        yield from (((row, at), cell) for at, cell in enumerate(cells) if cell is not EMPTY_CELL)


def _xlsx_cell(cell: Any) -> _Cell:
    if cell.data_type == "e":
        return _Cell(cell.value, _ERROR)
    return _shown(cell.value, cell.number_format)


def _xls_sheets(content: bytes) -> Iterator[_Sheet]:
    book = xlrd.open_workbook(
        file_contents=content, formatting_info=True, ragged_rows=True, logfile=io.StringIO()
    )
    for source in book.sheets():
        sheet = _Sheet(source.name)
        for row, cells in enumerate(source.get_rows()):
            for column, cell in enumerate(cells):
                sheet.put(row, column, _xls_cell(book, cell))
        for top, bottom, left, right in source.merged_cells:
            sheet.merged.append((range(top, bottom), range(left, right)))
        yield sheet


def _xls_cell(book: Any, cell: Any) -> _Cell:
    match cell.ctype:
        case xlrd.XL_CELL_ERROR:
            return _Cell(xlrd.error_text_from_code[cell.value], _ERROR)
        case xlrd.XL_CELL_TEXT if not cell.value:
            return _Cell("", _UNSAVED)
        case xlrd.XL_CELL_DATE if cell.value < _LONGEST_CLOCK_DAYS:
            return _shown(timedelta(days=cell.value))
        case xlrd.XL_CELL_DATE:
            return _shown(xlrd.xldate_as_datetime(cell.value, book.datemode))
        case xlrd.XL_CELL_BOOLEAN:
            return _shown(bool(cell.value))
    number_format = book.format_map.get(book.xf_list[cell.xf_index].format_key)
    return _shown(cell.value, (number_format and number_format.format_str) or "")


def _ods_sheets(content: bytes) -> Iterator[_Sheet]:
    """Not by calamine, which sees no merged cells, errors or leading zeros in them."""
    sheet, rows, tags = _Sheet(""), range(0), ("{*}table", "{*}table-row")
    for event, element in etree.iterparse(
        io.BytesIO(content), ("start", "end"), tag=tags, resolve_entities=False
    ):
        if event == "start" and local_name(element) == "table":
            sheet, rows = _Sheet(_stated(element).get("name", "")), range(0)
            yield sheet  # and its rows are filled in next
        if event == "start" or local_name(element) == "table":
            continue
        rows, columns = _span(rows.stop, element, "rows-repeated"), range(0)
        for written in element:
            columns = _span(columns.stop, written, "columns-repeated")
            # A cell that a merged one covers may keep a value which nobody sees.
            if (cell := _ods_cell(written)).text and local_name(written) == "table-cell":
                sheet.refuse_size(rows.stop * columns.stop)
                for at in product(rows, columns):
                    sheet.put(*at, cell)
                down = _span(rows.start, written, "rows-spanned")
                across = _span(columns.start, written, "columns-spanned")
                if len(down) * len(across) > 1:
                    sheet.merged.append((down, across))
        element.clear()


def _ods_cell(cell: Element) -> _Cell:
    stated = _stated(cell)
    shown = "\n".join(map(_text_of, cell.iterchildren("{*}p"))).strip()
    if stated.get("value-type") == "error" or _ERROR_TEXT.fullmatch(shown):
        return _Cell(shown or "#N/A", _ERROR)
    if "value" in stated and stated.get("value-type") != "string":
        number, shown = float(stated["value"]), shown.replace(",", ".")
        is_shaped = _SHAPED.fullmatch(shown) and float(shown.replace(":", "")) == number
        return _shown(shown if is_shaped else number)
    if value := stated.get("time-value"):
        length = timedelta(milliseconds=parse_iso_duration(value.removeprefix("-")))
        return _shown(-length if value.startswith("-") else length)
    if value := stated.get("date-value"):  # a bare time lies on the calendar's first days
        return _shown(datetime.fromisoformat(value) - _FIRST_DAY if value < "1905" else value)
    if "formula" in stated and "value-type" not in stated and cell.find("{*}p") is None:
        return _Cell(stated["formula"].removeprefix("of:"), _UNSAVED)
    return _shown(shown or stated.get("string-value"))


def _text_of(element: Element) -> str:
    if local_name(element) == "s":
        return " " * min(int(_stated(element).get("c", 1)), 1000)
    own = {"tab": "\t", "line-break": "\n"}.get(local_name(element), element.text or "")
    return own + "".join(_text_of(child) + (child.tail or "") for child in element)


def _span(first: int, element: Element, what: str) -> range:
    return range(first, first + int(_stated(element).get(f"number-{what}", 1)))


def _stated(element: Element) -> dict[str, str]:
    return {LOCAL_NAMES[name]: value for name, value in element.items()}


def _shown(value: object, number_format: str = "") -> _Cell:
    if value is None or isinstance(value, str):
        return _Cell((value or "").strip())
    if isinstance(value, float) or type(value) is int:
        return _number(value, number_format)
    if isinstance(value, date) and value.year <= 1904:
        # A time past 24:00 in a clock format, in a calendar that begins in 1900 or in 1904.
        moment = value if isinstance(value, datetime) else datetime.combine(value, time())
        zero = date(1904, 1, 1) if value.year == 1904 else date(1899, 12, 31)
        value = moment - datetime.combine(zero, time())
    if isinstance(value, timedelta):
        return _Cell(Clock().format(round(value / timedelta(milliseconds=1))))
    return _Cell(value.isoformat() if isinstance(value, date | time) else str(value))


def _number(value: float, number_format: str) -> _Cell:
    if number_format == "00.00" and round(value, 2) == value:
        return _Cell(f"{value:05.2f}")
    if value % 1:
        return _Cell(str(value), is_fraction=True)
    shape = re.sub(r'[\\"]', "", number_format)
    if not _SHAPING_FORMAT.fullmatch(shape):
        return _Cell(str(int(value)))
    if not (colons := shape.count(":")):
        return _Cell(str(int(value)).zfill(len(shape)))
    hours, rest = divmod(int(value), 100**colons)
    return _Cell(":".join([f"{hours:02}", *re.findall("..", str(rest).zfill(2 * colons))]))
