"""The sheet of a workbook that holds the table, as cells."""

import io
import zipfile
from bisect import bisect_left

import polars as pl
from railcliques.transforms.core.errors import InputError, first_few
from railcliques.transforms.core.messages import naming
from railcliques.transforms.core.remarks import Remarks
from railcliques.transforms.core.settings import Settings
from railcliques.transforms.readers import zips
from railcliques.transforms.readers.archives import Member
from railcliques.transforms.readers.table.cells import (
    SAMPLE_ROWS,
    TITLE_ROWS,
    Cells,
    Header,
    Layout,
)
from railcliques.transforms.readers.table.workbook import ods, xls, xlsx
from railcliques.transforms.readers.table.workbook.sheet import MAX_CELLS, Sheet, TooLargeError
from railcliques.transforms.readers.text import MAX_DOCUMENT_BYTES, as_seen


def workbook_cells(member: Member, layout: Layout, settings: Settings, remarks: Remarks) -> Cells:
    sheet, header_row = _choose(_sheets(member, settings), layout, settings, str(member))
    source = f"{member}, sheet {sheet.title!r}"
    header = layout.match(sheet.rows.get(header_row, []), settings, source)
    body = sorted(row for row in sheet.rows if row > header_row)
    remarks.leave_out(sum(row < header_row for row in sheet.rows), "title rows above a header")
    _fill_merged(sheet, body, header)

    def column(at: int, rows: list[int]) -> pl.Series:
        return pl.Series([sheet.cell(row, at) for row in rows], dtype=pl.String)

    frame = pl.DataFrame({name: column(at, body) for name, at in header.positions.items()})
    frame = frame.with_columns(as_seen(pl.all()), row=pl.Series(body, dtype=pl.Int64) + 1)
    for name, at in header.positions.items():
        if sheet.spoilt:
            why = [sheet.spoilt.get((row, at)) for row in body]
            frame = frame.with_columns(pl.Series(f"{name}_spoilt", why, pl.String))
        rows = [row + 1 for row, other in sheet.maybe_unsaved if other == at and row in sheet.rows]
        if rows:
            remarks.warn(
                "doubtful_cells",
                f"{source}: the {name} in row {first_few(map(str, rows))} is a formula that gives "
                "0 or nothing, or was never worked out. If so, recalculate and save the workbook.",
            )
    unused = {name: column(header.names.index(name), body[:SAMPLE_ROWS]) for name in header.unused}
    return Cells(source, frame, header, unused=unused)


def _sheets(member: Member, settings: Settings) -> list[Sheet]:
    content = member.read(min(settings.max_unpacked, MAX_DOCUMENT_BYTES))
    try:
        if not content.startswith(zips.MAGIC):
            return list(xls.sheets(content))
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            size = sum(info.file_size for info in archive.infolist())
            member.refuse_past(settings.max_unpacked, size)
            if size > 2 * MAX_DOCUMENT_BYTES:
                raise TooLargeError(member.name)
            if "xl/workbook.xml" in archive.namelist():
                return list(xlsx.sheets(content, archive))
            if "content.xml" in archive.namelist():
                return list(ods.sheets(archive))
        raise InputError(f"{member}: this kind of file cannot be read. Save it as .xlsx.")
    except TooLargeError as error:
        raise InputError(
            f"{member}: {error.args[0]!r} reaches over more than {MAX_CELLS:,} cells. "
            "Delete what lies beyond the table, or save it as CSV."
        ) from None
    except (InputError, KeyboardInterrupt, MemoryError):
        raise
    except BaseException as error:  # each library has its own, and a panic is no Exception
        raise InputError(
            f"{member}: the workbook is damaged or has a password ({error}). Save it again."
        ) from None


def _choose(
    sheets: list[Sheet], layout: Layout, settings: Settings, source: str
) -> tuple[Sheet, int]:
    """The sheet that holds the table, and the row of its header."""
    titles = ", ".join(repr(sheet.title) for sheet in sheets)
    if named := [sheet for sheet in sheets if sheet.title == settings.sheet]:
        sheets = named
    elif settings.sheet and len(sheets) > 1:
        raise InputError(f"{source}: no sheet {settings.sheet!r}. Choose one of {titles}.")
    if not any(sheet.rows for sheet in sheets):
        raise InputError(f"{source}: the workbook is empty. Supply a header and at least one row.")
    headers = [
        layout.best_header((sheet.rows.get(row, []) for row in range(TITLE_ROWS)), settings)
        for sheet in sheets
    ]
    if sum(lacking == 0 for _, lacking in headers) > 1:
        remedy = naming("Choose with {sheet}.")
        raise InputError(f"{source}: several of the sheets {titles} hold a table. " + remedy)
    best = min(range(len(sheets)), key=lambda at: (headers[at][1], not sheets[at].rows))
    return sheets[best], headers[best][0]


def _fill_merged(sheet: Sheet, body: list[int], header: Header) -> None:
    """A merged cell stands in every row of the `body` that it spans."""
    for rows, columns in sheet.merged:
        if not body or rows.start < body[0]:
            continue
        corner = (rows.start, columns.start)
        text, why_spoilt = sheet.cell(*corner), sheet.spoilt.get(corner)
        for row in body[bisect_left(body, rows.start) : bisect_left(body, rows.stop)]:
            for column in range(columns.start, min(columns.stop, len(header.names))):
                sheet.put(row, column, text, why_spoilt)
