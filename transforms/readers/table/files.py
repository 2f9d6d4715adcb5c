"""The cells of a table file: delimited text, JSON Lines, Parquet or a workbook."""

import io
import re
from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from urllib.parse import unquote

import polars as pl

from railcliques.transforms.errors import InputError
from railcliques.transforms.readers.archives import Member, members
from railcliques.transforms.readers.delimited import header_cells, split_cells
from railcliques.transforms.readers.table.cells import Cells, frame_cells
from railcliques.transforms.readers.table.header import (
    TITLE_ROWS,
    Layout,
    best_header,
    match_header,
)
from railcliques.transforms.readers.text import TextFile, as_seen, glimpse
from railcliques.transforms.settings import Settings

_SEPARATORS = ",;\t|"
_OLD_WORKBOOK = b"\xd0\xcf\x11\xe0"


def read_cells(path: Path, layout: Layout, settings: Settings, batch_rows: int) -> Iterator[Cells]:
    found = members(path)
    if any(member.entry == "xl/workbook.xml" for member in found):
        from railcliques.transforms.readers.table.workbook import workbook_cells  # slow to import

        yield workbook_cells(path, layout, settings)
        return
    if not found:
        raise InputError(f"{path}: holds no files. Supply a table.")
    for member in found:
        head = member.head(8)
        if head.startswith(b"PAR1") or member.name.endswith(".parquet"):
            yield from _parquet_cells(member, layout, settings, batch_rows)
        elif head.startswith(_OLD_WORKBOOK) or member.entry == "content.xml":
            raise InputError(f"{path}: this kind of workbook cannot be read. Save it as .xlsx.")
        elif re.match(r"\s*\[\s*\{", glimpse(member)):
            raise InputError(f"{member}: a JSON array. Write JSON Lines: one object on each line.")
        elif glimpse(member).lstrip().startswith("{"):
            yield from _json_cells(TextFile(member, settings), layout, batch_rows)
        else:
            yield from _delimited_cells(TextFile(member, settings), layout, batch_rows)


def _delimited_cells(file: TextFile, layout: Layout, batch_rows: int) -> Iterator[Cells]:
    source, settings = str(file.member), file.settings
    batches = file.lines(max(batch_rows, TITLE_ROWS))
    first = next(batches)
    top = first["text"].head(TITLE_ROWS).to_list()
    if not any(line.strip() for line in top):
        raise InputError(f"{source}: the file is empty. Supply a header and at least one row.")
    readings = [(sep, at) for at in range(len(top)) for sep in _SEPARATORS]
    best, _ = best_header((header_cells(top[at], sep) for sep, at in readings), layout, settings)
    separator, at = readings[best]
    header = match_header(header_cells(top[at], separator), layout, settings, source)
    title_rows = sum(bool(line.strip(f"{separator} ")) for line in top[:at])
    needed = max(header.positions.values()) + 1
    too_short = f"it needs {needed} cells; fill them in, or copy it again if cut short"

    for lines in chain([first[at + 1 :]], batches):
        cells = split_cells(lines, separator, header.positions, len(header.names)).with_columns(
            fault=pl.coalesce(
                "fault", pl.when(pl.col("cell_count") < needed).then(pl.lit(too_short))
            )
        )
        yield Cells(source, cells, header, separator, title_rows, file.warnings)
        title_rows = 0


def _json_cells(file: TextFile, layout: Layout, batch_rows: int) -> Iterator[Cells]:
    source, text = str(file.member), pl.col("text")
    reason = "it is not one whole JSON object; write one object on each line"
    for batch in file.lines(batch_rows):
        is_object = text.str.json_path_match("$").str.starts_with("{").fill_null(False)
        lines = batch.filter(text.str.strip_chars() != "").with_columns(is_object=is_object)
        if lines.is_empty():
            continue
        if not lines["is_object"].any():
            raise InputError(f"{source}, row {lines['row'][0]}: {reason}.")
        objects = lines.select(pl.when("is_object").then(text).otherwise(pl.lit("{}"))).to_series()
        content = objects.str.join("\n").item().encode()
        keys = pl.scan_ndjson(content, infer_schema_length=None).collect_schema().names()
        header = match_header(keys, layout, file.settings, source)
        as_text = pl.Struct({header.own_name(column): pl.String for column in header.positions})
        cells = frame_cells(objects.str.json_decode(as_text).struct.unnest(), header, source).frame
        cells = cells.with_columns(
            as_seen(pl.col(pl.String)).str.strip_chars(),
            row=lines["row"],
            record=lines["text"],
            fault=pl.when(~lines["is_object"]).then(pl.lit(reason)),
        )
        yield Cells(source, cells, header, warnings=file.warnings)


def _parquet_cells(
    member: Member, layout: Layout, settings: Settings, batch_rows: int
) -> Iterator[Cells]:
    source = str(member)
    file = io.BytesIO(member.read(settings.max_unpacked)) if member.is_packed else member.path
    try:
        scan = pl.scan_parquet(file, glob=False, hive_partitioning=False)
        stored = scan.collect_schema().names()
        # A partitioned dataset keeps a column in its folder names: `resource=P1/part.parquet`.
        pairs = (part.split("=", 1) for part in Path(source).parent.parts if "=" in part)
        in_path = {key: pl.lit(unquote(value)) for key, value in pairs if key not in stored}
        header = match_header([*stored, *in_path], layout, settings, source)
        scan = scan.with_columns(**in_path).select(map(header.own_name, header.positions))
        row_count = scan.select(pl.len()).collect().item()
        for first in range(0, max(row_count, 1), batch_rows):
            yield frame_cells(scan.slice(first, batch_rows), header, source, first + 1)
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException) as error:
        raise InputError(
            f"{source}: not a whole Parquet file ({str(error).splitlines()[0]}). "
            "It is truncated or damaged: copy or export it again."
        ) from None
