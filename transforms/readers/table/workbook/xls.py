"""xls workbooks, through xlrd, which tells errors from empty cells and knows number formats."""

import io
from collections.abc import Iterator
from datetime import timedelta
from typing import Any

import xlrd
from railcliques.transforms.readers.table.workbook.sheet import ERROR, Sheet, as_shown

_LONGEST_CLOCK_DAYS = 1461


def sheets(content: bytes) -> Iterator[Sheet]:
    book = xlrd.open_workbook(
        file_contents=content, formatting_info=True, ragged_rows=True, logfile=io.StringIO()
    )
    for source in book.sheets():
        sheet = Sheet(source.name)
        for row in range(source.nrows):
            for column, cell in enumerate(source.row(row)):
                if cell.ctype == xlrd.XL_CELL_ERROR:
                    sheet.put(row, column, xlrd.error_text_from_code[cell.value], ERROR)
                elif text := _text(book, cell):
                    sheet.put(row, column, text)
                elif cell.ctype == xlrd.XL_CELL_TEXT and not cell.value:
                    sheet.maybe_unsaved.append((row, column))
        for top, bottom, left, right in source.merged_cells:
            sheet.merged.append((range(top, bottom), range(left, right)))
        yield sheet


def _text(book: Any, cell: Any) -> str:
    if cell.ctype == xlrd.XL_CELL_DATE and cell.value < _LONGEST_CLOCK_DAYS:
        return as_shown(timedelta(days=cell.value))
    if cell.ctype == xlrd.XL_CELL_DATE:
        return as_shown(xlrd.xldate_as_datetime(cell.value, book.datemode))
    if cell.ctype == xlrd.XL_CELL_BOOLEAN:
        return as_shown(bool(cell.value))
    number_format = book.format_map.get(book.xf_list[cell.xf_index].format_key)
    return as_shown(cell.value, (number_format and number_format.format_str) or "")
