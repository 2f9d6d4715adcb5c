"""xlsx workbooks.

calamine reads the values. It gives errors and unsaved formulas as empty cells and knows no number
formats, so where a sheet has any of these, its XML is read too.
"""

import io
import posixpath
import re
import zipfile
from collections.abc import Iterator

from lxml import etree
from python_calamine import CalamineSheet, CalamineWorkbook, SheetTypeEnum
from railcliques.transforms.readers.table.workbook.sheet import (
    ERROR,
    SHAPING_FORMAT,
    UNSAVED,
    Sheet,
    as_shown,
)
from railcliques.transforms.readers.xml import Element, parsed

_ERROR_OR_FORMULA = re.compile(rb"""t=["']e["']|[<:]f[ >/]""")
_FAR_CELL = re.compile(rb"""r=["']([A-Z]{2,3})\d+["'][^>/]*>""")
_FILLED_CELL = re.compile(rb"""r=["'][A-Z]+(\d+)["'][^>/]*>""")


def sheets(content: bytes, archive: zipfile.ZipFile) -> Iterator[Sheet]:
    workbook = parsed(archive.read("xl/workbook.xml"))
    parts, formats = _parts(workbook, archive), _shaping_formats(archive)
    recalculates = any(e.get("fullCalcOnLoad") in ("1", "true") for e in workbook.iter("{*}calcPr"))
    with CalamineWorkbook.from_filelike(io.BytesIO(content)) as book:
        for about in book.sheets_metadata:
            if about.typ == SheetTypeEnum.WorkSheet:
                sheet, xml = Sheet(about.name), archive.read(parts[about.name])
                _refuse_vast(sheet, xml)
                _put_values(sheet, book.get_sheet_by_name(about.name))
                if formats or _ERROR_OR_FORMULA.search(xml):
                    _look_closer(sheet, xml, formats, recalculates)
                yield sheet


def _put_values(sheet: Sheet, source: CalamineSheet) -> None:
    if source.start is None:
        return
    margin = [""] * source.start[1]
    for number, values in enumerate(source.iter_rows()):
        if values.count("") < len(values) and any(cells := [*map(as_shown, values)]):
            sheet.rows[number] = margin + cells
    for (top, left), (bottom, right) in source.merged_cell_ranges or []:
        sheet.merged.append((range(top, bottom + 1), range(left, right + 1)))


def _look_closer(sheet: Sheet, xml: bytes, formats: dict[str, str], recalculates: bool) -> None:
    zeros, has_results = [], False
    for row, column, cell in _cells(xml):
        kind, formula, value = cell.get("t", "n"), cell.findtext("{*}f"), cell.findtext("{*}v")
        if kind == "e":
            sheet.put(row, column, value or "#N/A", ERROR)
        elif formula is not None and not value and (value is None or kind != "str"):
            sheet.put(row, column, f"={formula}", UNSAVED)
        elif value and kind == "n" and (style := cell.get("s", "0")) in formats:
            sheet.put(row, column, as_shown(float(value), formats[style]))
        if formula is not None and value == "0":
            zeros.append((row, column, f"={formula}"))
        has_results |= formula is not None and value not in ("0", "", None)
    # Some writers save 0 for every formula, and ask to have them worked out on opening.
    for row, column, text in zeros if recalculates else []:
        if has_results:
            sheet.maybe_unsaved.append((row, column))
        else:
            sheet.put(row, column, text, UNSAVED)


def _cells(xml: bytes) -> Iterator[tuple[int, int, Element]]:
    """A row or cell without a reference follows the one before."""
    row = -1
    for _, element in etree.iterparse(io.BytesIO(xml), tag="{*}row", resolve_entities=False):
        row, column = int(element.get("r", row + 2)) - 1, -1
        for cell in element:
            letters = cell.get("r", "").rstrip("0123456789")
            column = _column_number(letters) - 1 if letters else column + 1
            yield row, column, cell
        element.clear()


def _column_number(letters: str) -> int:
    return sum(26**place * (ord(letter) - 64) for place, letter in enumerate(letters[::-1]))


def _refuse_vast(sheet: Sheet, xml: bytes) -> None:
    """calamine holds the whole rectangle in memory, so one far cell could end the process."""
    if far := set(_FAR_CELL.findall(xml)):
        width = max(_column_number(letters.decode()) for letters in far)
        sheet.refuse_if_vast(width * max(map(int, _FILLED_CELL.findall(xml))))


def _parts(workbook: Element, archive: zipfile.ZipFile) -> dict[str, str]:
    """The file of each sheet, by its title."""
    relations = parsed(archive.read("xl/_rels/workbook.xml.rels"))
    targets = {r.get("Id"): posixpath.join("xl", r.get("Target", "")) for r in relations}
    names = {name.lower(): name for name in archive.namelist()}
    return {
        sheet.attrib["name"]: names.get(posixpath.normpath(targets[value]).lstrip("/").lower(), "")
        for sheet in workbook.iter("{*}sheet")
        for key, value in sheet.items()
        if key.endswith("}id") and value in targets
    }


def _shaping_formats(archive: zipfile.ZipFile) -> dict[str, str]:
    """By the number of the style that has them."""
    if "xl/styles.xml" not in archive.namelist():
        return {}
    styles = parsed(archive.read("xl/styles.xml"))
    codes = {e.get("numFmtId"): e.get("formatCode", "") for e in styles.iter("{*}numFmt")}
    used = (codes.get(style.get("numFmtId"), "") for style in styles.iterfind("{*}cellXfs/{*}xf"))
    return {str(at): code for at, code in enumerate(used) if SHAPING_FORMAT.fullmatch(code)}
