"""The sheet of a workbook that holds the table, as cells."""

import io
import warnings
import zipfile
from bisect import bisect_left

import polars as pl
from railcliques.transforms.core.errors import InputError
from railcliques.transforms.core.remarks import Remarks
from railcliques.transforms.core.settings import Settings
from railcliques.transforms.readers.archives import ZIP_MAGIC, Member
from railcliques.transforms.readers.table import sheets
from railcliques.transforms.readers.table.cells import (
    AMOUNTS,
    SAMPLE_ROWS,
    TITLE_ROWS,
    Cells,
    Layout,
)
from railcliques.transforms.readers.table.ods import ods_sheets
from railcliques.transforms.readers.table.sheets import Sheet
from railcliques.transforms.readers.text import MAX_DOCUMENT_BYTES, as_seen


def workbook_cells(member: Member, layout: Layout, settings: Settings, remarks: Remarks) -> Cells:
    sheet, header_row = _choose(_sheets(member, settings), layout, settings, str(member))
    source = f"{member}, sheet {sheet.title!r}"
    header = layout.match(sheet.cells(header_row), settings, source)
    body = sorted(row for row in sheet.rows if row > header_row)
    remarks.leave_out(sum(row < header_row for row in sheet.rows), "title rows above a header")
    _fill_merged(sheet, body, len(header.names))

    def column(at: int, rows: list[int], is_amount: bool = False) -> pl.Series:
        texts = [sheet.rows[row].get(at, "") for row in rows]
        return pl.Series([*map(_unmistakable, texts)] if is_amount else texts, dtype=pl.String)

    frame = pl.DataFrame({c: column(at, body, c in AMOUNTS) for c, at in header.positions.items()})
    frame = frame.with_columns(as_seen(pl.all()), row=pl.Series(body, dtype=pl.Int64) + 1)
    for at in header.positions.values():
        why = pl.Series([sheet.spoilt.get((row, at)) for row in body], dtype=pl.String)
        frame = frame.with_columns(why.alias(f"spoilt {at}"))
    unused = {name: column(header.names.index(name), body[:SAMPLE_ROWS]) for name in header.unused}
    return Cells(source, frame, header, unused=unused)


def _unmistakable(text: str) -> str:
    """Beside decimal commas, the number 1.125 would be taken for 1125."""
    is_doubtful = isinstance(text, sheets.Fraction) and text[-4:-3] == "."
    return text.replace(".", "") + "e-3" if is_doubtful else text


def _sheets(member: Member, settings: Settings) -> list[Sheet]:
    content = member.read(min(settings.max_unpacked, MAX_DOCUMENT_BYTES))
    try:
        if not content.startswith(ZIP_MAGIC):
            return list(sheets.xls_sheets(content))
        parts = {i.filename: i.file_size for i in zipfile.ZipFile(io.BytesIO(content)).infolist()}
        if sum(parts.values()) > (limit := min(settings.max_unpacked, 2 * MAX_DOCUMENT_BYTES)):
            raise InputError(f"{member}: unpacks to more than {limit:,} bytes. Save it as CSV.")
        if "xl/workbook.xml" in parts:
            with warnings.catch_warnings(action="ignore"):  # of all that openpyxl could not save
                return list(sheets.xlsx_sheets(content))
        if "content.xml" in parts:
            return ods_sheets(content)
        raise InputError(f"{member}: this kind of file cannot be read. Save it as .xlsx.")
    except sheets.TooLargeError as error:
        raise InputError(
            f"{member}: {error.args[0]!r} reaches over more than {sheets.MAX_CELLS:,} cells. "
            "Delete what lies beyond the table, or save it as CSV."
        ) from None
    except (InputError, KeyboardInterrupt, MemoryError):
        raise
    except BaseException as error:  # each library has its own, and a panic is no Exception
        raise InputError(
            f"{member}: the workbook is damaged or has a password ({error}). Save it again."
        ) from None


def _choose(
    found: list[Sheet], layout: Layout, settings: Settings, source: str
) -> tuple[Sheet, int]:
    """The sheet that holds the table, and the row of its header."""
    titles = ", ".join(repr(sheet.title) for sheet in found)
    if named := [sheet for sheet in found if sheet.title == settings.sheet]:
        found = named
    elif settings.sheet and len(found) > 1:
        raise InputError(f"{source}: no sheet {settings.sheet!r}. Choose one of {titles}.")
    if not any(sheet.rows for sheet in found):
        raise InputError(f"{source}: empty, or cannot be read. Fill it in, or save it as .xlsx.")
    headers = [layout.best_header(map(sheet.cells, range(TITLE_ROWS)), settings) for sheet in found]
    if sum(lacking == 0 for _, lacking in headers) > 1:
        remedy = "Choose with --sheet."
        raise InputError(
            f"{source}: several of the sheets {titles} hold a table. " + remedy, settings=["sheet"]
        )
    best = min(range(len(found)), key=lambda at: (headers[at][1], not found[at].rows))
    return found[best], headers[best][0]


def _fill_merged(sheet: Sheet, body: list[int], width: int) -> None:
    """A merged cell stands in every row of the `body` that it spans."""
    for rows, columns in sheet.merged:
        if not body or rows.start < body[0]:
            continue
        text = sheet.rows.get(rows.start, {}).get(columns.start, "")
        why_spoilt = sheet.spoilt.get((rows.start, columns.start))
        for row in body[bisect_left(body, rows.start) : bisect_left(body, rows.stop)]:
            for column in range(columns.start, min(columns.stop, width)):
                sheet.put(row, column, text, why_spoilt)
