"""A table's cells, from a file of any kind: text, JSON Lines, Parquet or a workbook."""

import io
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import jiter
import polars as pl
from railcliques.transforms.core.errors import InputError, first_few
from railcliques.transforms.core.remarks import Remarks
from railcliques.transforms.core.settings import Settings
from railcliques.transforms.readers.archives import ZIP_MAGIC, Member, members
from railcliques.transforms.readers.delimited import Splitter, cell, header_cells
from railcliques.transforms.readers.table.cells import (
    AMOUNTS,
    SAMPLE_ROWS,
    TITLE_ROWS,
    Cells,
    Header,
    Layout,
    frame_cells,
)
from railcliques.transforms.readers.text import TextFile, as_seen, garbled, glimpse
from railcliques.transforms.readers.xml import root_name

ALL_ROWS = 1 << 31
_WORKBOOKS = (ZIP_MAGIC, b"\xd0\xcf\x11\xe0")
_NO_OBJECT = "it is not one whole JSON object; write one object on each line"
_NESTED = "it holds several values; write one text, number or time"
_SEPARATORS = ",;\t|"
_LIKE_A_TIME = r'(?:^|[\s"T])\d\d?[:h]\d\d|^[\s"]*-?\d[-\d.,/\s]*"?$'
_GTFS_FILES = ("agency", "calendar", "calendar_dates", "routes", "stop_times", "stops", "trips")
_REMOVE = "Remove it from the inputs."
_KNOWN_BYTES = {
    rb"7z\xbc\xaf|Rar!|\xfd7zXZ|BZh\d1AY|\x28\xb5\x2f\xfd|.{257}ustar": (
        "an archive that is not read. Unpack it first, or pack it as zip or gzip."
    ),
    rb"%PDF": f"a PDF document, not a table. {_REMOVE}",
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a": f"a picture, not a table. {_REMOVE}",
    rb"SQLite format|ARROW1": "a kind of table that is not read. Export it as Parquet or CSV.",
}
_KNOWN_TEXT = {
    r"(?i)\s*(<\?xml[^>]*>\s*)?<(!doctype html|html)": (
        "a web page, not a table. If a download failed, fetch the export again."
    ),
    r"\s*\[\s*\{": "a JSON array. Write JSON Lines: one object on each line.",
    r"\s*[\[{]\s*\n": (
        "a JSON document of no known format. For a table, write one object on each line."
    ),
    r"\s*(```|//|/\*).*\n\s*\{": "JSON below a comment or a code fence. Remove those lines.",
    r"(?ms).*^BS[NRD]\w{6}\d{6}": (
        "CIF records without their header record (HD). Copy the whole extract again."
    ),
}


def read_cells(
    path: Path, layout: Layout, settings: Settings, batch_rows: int, remarks: Remarks
) -> Iterator[Cells]:
    if not (found := members(path)):
        raise InputError(f"{path}: holds no files. Supply a table.")
    for member in found:
        head = member.head(8)
        if head.startswith(b"PAR1") or member.name.endswith(".parquet"):
            yield from _parquet_cells(member, layout, settings, batch_rows)
        elif head.startswith(_WORKBOOKS):
            from railcliques.transforms.readers.table.workbook import workbook_cells  # slow

            yield workbook_cells(member, layout, settings, remarks)
        else:
            _refuse_stranger(member)
            read = _json_cells if re.match(r"\s*\{", glimpse(member)) else _separated_cells
            yield from read(TextFile(member, settings, remarks), layout, batch_rows)


def _refuse_stranger(member: Member) -> None:
    """Say what a file is that no reader knows, since advice on columns would mislead."""
    head, text = member.head(), glimpse(member)
    kinds = [what for pattern, what in _KNOWN_BYTES.items() if re.match(pattern, head, re.DOTALL)]
    kinds += [what for pattern, what in _KNOWN_TEXT.items() if re.match(pattern, text)]
    if re.match(r"\s*<(\?xml|!|[\w:.-]+(\s+[\w:]+=|>\s*<))", text):
        kinds.append(
            f"XML with the root <{root}>, which no reader knows. "
            "Supply railML 2.x or NeTEx, or remove it from the inputs."
            if (root := root_name(member))
            else "not whole XML at its start. Copy or export it again."
        )
    if len(re.findall(r"[\x01-\x08\x0e-\x19]", text)) > 20:
        kinds.append(f"neither text nor any known format. {_REMOVE}")
    if kinds:
        raise InputError(f"{member}: {kinds[0]}")


def _separated_cells(file: TextFile, layout: Layout, batch_rows: int) -> Iterator[Cells]:
    source = str(file.member)
    # Half as many, since each row is held as its line and as its cells too.
    batches = file.lines(max(batch_rows // 2, SAMPLE_ROWS + TITLE_ROWS))
    first = next(batches)
    header, separator, at = _header(file, first["text"].head(TITLE_ROWS).to_list(), layout)
    is_row = _is_row(header, separator, layout)
    titles = first[:at].filter(pl.col("text").str.strip_chars(f"{separator} ") != "")
    file.remarks.leave_out(len(titles), "title rows above a header")
    if rows_above := titles.filter(is_row)["row"].cast(pl.String).to_list():
        file.remarks.warn(
            "unread_data",
            f"{source}: row {first_few(rows_above)} stands above the header and was not read, but "
            "looks like data. If it is, move the header to the top.",
        )
    wanted = {column: cell(header.names.index(own)) for column, own in header.own.items()}
    others = {name: cell(header.names.index(name)) for name in header.unused[:50]}
    for rows in Splitter(file, separator, len(header.names), is_row).rows(
        chain([first[at:]], batches)
    ):
        frame = rows.select("row", "record", "fault", **wanted)
        frame = frame.with_columns(pl.coalesce("fault", garbled(*wanted)))
        unused = rows.head(SAMPLE_ROWS).select(c.alias(name) for name, c in others.items())
        yield Cells(source, frame, header, separator, unused.to_dict())


def _header(file: TextFile, lines: list[str], layout: Layout) -> tuple[Header, str, int]:
    """The header, its separator, and the position of its first line."""
    source = str(file.member)
    if not lines:
        raise InputError(f"{source}: the file is empty. Supply a header and at least one row.")
    readings = [(separator, at) for at in range(len(lines)) for separator in _SEPARATORS]
    headers = [header_cells(lines[at:], separator) for separator, at in readings]
    best, lacking = layout.best_header(headers, file.settings)
    if lacking and file.member.name in [f"{name}.txt" for name in _GTFS_FILES]:
        raise InputError(f"{source}: one file of a GTFS feed. Pass the whole feed's folder or zip.")
    if lacking == len(layout.required) and all(len(names) < lacking for names in headers):
        raise InputError(
            f"{source}: not a table, as none of its first lines has {lacking} cells; it begins "
            f"{lines[0][:40]!r}. Separate cells by commas, or remove the file from the inputs."
        )
    return layout.match(headers[best], file.settings, source), *readings[best]


def _is_row(header: Header, separator: str, layout: Layout) -> pl.Expr:
    """Unlike a line of prose, a row has the needed cells, with a time or before a ditto mark."""
    cells = pl.col("text").str.split(separator)
    needed = {c: header.names.index(n) for c, n in header.own.items() if c not in layout.optional}
    has_all = cells.list.len() > max(needed.values())
    if not (times := [at for column, at in needed.items() if column in AMOUNTS]):
        return has_all
    has_ditto = cells.list.slice(max(needed.values()) + 1).list.contains('"')
    has_time = (cells.list.get(at, null_on_oob=True).str.contains(_LIKE_A_TIME) for at in times)
    return has_all & pl.any_horizontal(has_ditto, *has_time)


def _json_cells(file: TextFile, layout: Layout, batch_rows: int) -> Iterator[Cells]:
    source, names = str(file.member), dict[str, None]()
    # Fewer, since Python's objects take far more room than columns.
    for lines in filter(len, file.lines(max(batch_rows // 8, SAMPLE_ROWS))):
        objects, faults = zip(*map(_json_object, lines["text"]), strict=True)
        names |= dict.fromkeys(chain.from_iterable(objects))
        if not names and faults[0]:
            raise InputError(f"{source}, row {lines['row'][0]}: {faults[0]}.")
        header = layout.match([*names], file.settings, source)
        columns = {}
        for column, own in header.own.items():
            columns[column] = _json_column(objects, own)
            why = [_NESTED if type(each.get(own)) in (dict, list) else None for each in objects]
            columns[f"spoilt {column}"] = pl.Series(why, dtype=pl.String)
        frame = lines.select("row", record="text", **columns)
        frame = frame.with_columns(as_seen(pl.col(pl.String).exclude("record")).str.strip_chars())
        texts = (column for column, values in columns.items() if values.dtype == pl.String)
        fault = pl.coalesce(pl.Series(faults, dtype=pl.String), garbled(*texts))
        unused = {name: _json_column(objects[:SAMPLE_ROWS], name) for name in header.unused[:50]}
        yield Cells(source, frame.with_columns(fault=fault), header, unused=unused)


def _json_object(line: str) -> tuple[dict[str, Any], str | None]:
    """With the line's fault, if it has one."""
    try:
        content = jiter.from_json(line.encode(), catch_duplicate_keys=True)
    except ValueError as error:
        return {}, f"{_NO_OBJECT}, with each key once ({error})"
    return (content, None) if isinstance(content, dict) else ({}, _NO_OBJECT)


def _json_column(objects: tuple[dict[str, Any], ...], key: str) -> pl.Series:
    """Fractions stay numbers. As text, 1.125 would be taken for 1125 beside decimal commas."""
    values = [content.get(key) for content in objects]
    if {*map(type, values)} - {int, type(None)} == {float}:
        with suppress(OverflowError, TypeError):
            return pl.Series(values, dtype=pl.Float64)
    return pl.Series([None if value is None else str(value) for value in values], dtype=pl.String)


def _parquet_cells(
    member: Member, layout: Layout, settings: Settings, batch_rows: int
) -> Iterator[Cells]:
    source = str(member)
    file = io.BytesIO(member.read(settings.max_unpacked)) if member.is_packed else member.path
    try:
        scan = pl.scan_parquet(file, glob=False, hive_partitioning=False)
        stored = scan.collect_schema()
        # A partitioned dataset keeps a column in its folder names: `resource=P1/part.parquet`.
        pairs = (part.split("=", 1) for part in Path(source).parent.parts if "=" in part)
        in_path = {key: pl.lit(unquote(value)) for key, value in pairs if key not in stored}
        header = layout.match([*stored, *in_path], settings, source)
        others = (n for n in header.unused if stored.get(n) in (pl.String, pl.Date, pl.Datetime))
        unused = scan.select(pl.nth(stored.names().index(name)) for name in others)
        sample = unused.head(SAMPLE_ROWS).collect().to_dict()
        scan = scan.with_columns(**in_path).select(header.own.values())
        row_count = scan.select(pl.len()).collect().item()
        for first in range(0, max(row_count, 1), batch_rows):
            batch = scan.slice(first, batch_rows).collect(engine="in-memory")  # copies far less
            yield replace(frame_cells(batch, header, source, first + 1), unused=sample)
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException) as error:
        raise InputError(
            f"{source}: not a whole Parquet file ({str(error).splitlines()[0]}). "
            "It is truncated or damaged: copy or export it again."
        ) from None
