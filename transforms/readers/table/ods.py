"""The sheets of an ods workbook. calamine sees no merged cells, errors or leading zeros in it."""

import io
import re
import zipfile
from datetime import datetime, timedelta
from itertools import product

from lxml import etree
from railcliques.transforms.core.durations import parse_iso_duration
from railcliques.transforms.readers.table import sheets
from railcliques.transforms.readers.table.sheets import Sheet, as_shown
from railcliques.transforms.readers.xml import LOCAL_NAMES, Element, local_name

_ERROR_TEXT = re.compile(r"#[A-Z/0]+[!?]?|Err:\d+")
_SHAPED = re.compile(r"0\d+|\d\d\.\d\d|\d+(?::\d\d)+")
"""Numbers that are a name or a time only as they are shown: `007`, `08.10`, `07:55`."""
_FIRST_DAY = datetime.fromisoformat("1899-12-30")


def ods_sheets(content: bytes) -> list[Sheet]:
    stream = io.BytesIO(zipfile.ZipFile(io.BytesIO(content)).read("content.xml"))
    found = []
    tags = ("{*}table", "{*}table-row")
    for event, element in etree.iterparse(
        stream, ("start", "end"), tag=tags, resolve_entities=False
    ):
        if event == "start" and local_name(element) == "table":
            sheet, row = Sheet(_stated(element).get("name", "")), 0
            found.append(sheet)
        if event == "start" or local_name(element) == "table":
            continue
        rows, columns = _span(row, element, "rows-repeated"), range(0)
        for cell in element:
            columns = _span(columns.stop, cell, "columns-repeated")
            text, why_spoilt = _content(cell)
            # A cell that a merged one covers may keep a value which nobody sees.
            if not text or local_name(cell) != "table-cell":
                continue
            if rows.stop * columns.stop > sheets.MAX_CELLS:
                raise sheets.TooLargeError(sheet.title)
            for at in product(rows, columns):
                sheet.put(*at, text, why_spoilt)
            down = _span(row, cell, "rows-spanned")
            across = _span(columns.start, cell, "columns-spanned")
            if len(down) * len(across) > 1:
                sheet.merged.append((down, across))
        row = rows.stop
        element.clear()
    return found


def _content(cell: Element) -> tuple[str, str | None]:
    stated = _stated(cell)
    shown = "\n".join(map(_text_of, cell.iterchildren("{*}p"))).strip()
    if stated.get("value-type") == "error" or _ERROR_TEXT.fullmatch(shown):
        return shown or "#N/A", sheets.ERROR
    if "value" in stated and stated.get("value-type") != "string":
        number, shown = float(stated["value"]), shown.replace(",", ".")
        is_shaped = _SHAPED.fullmatch(shown) and float(shown.replace(":", "")) == number
        return shown if is_shaped else as_shown(number), None
    if value := stated.get("time-value"):
        length = timedelta(milliseconds=parse_iso_duration(value.removeprefix("-")))
        return as_shown(-length if value.startswith("-") else length), None
    if value := stated.get("date-value"):
        if value < "1905":  # a bare time, on the calendar's first days
            return as_shown(datetime.fromisoformat(value) - _FIRST_DAY), None
        return value, None
    if "formula" in stated and "value-type" not in stated and cell.find("{*}p") is None:
        return stated["formula"].removeprefix("of:"), sheets.UNSAVED
    return shown or stated.get("string-value", "").strip(), None


def _text_of(element: Element) -> str:
    if local_name(element) == "s":
        return " " * min(int(_stated(element).get("c", 1)), 1000)
    own = {"tab": "\t", "line-break": "\n"}.get(local_name(element), element.text or "")
    return own + "".join(_text_of(child) + (child.tail or "") for child in element)


def _span(first: int, element: Element, what: str) -> range:
    return range(first, first + int(_stated(element).get(f"number-{what}", 1)))


def _stated(element: Element) -> dict[str, str]:
    return {LOCAL_NAMES[name]: value for name, value in element.items()}
