"""A table's cells, from a file of any kind: text, JSON Lines, Parquet or a workbook."""

import io
import json
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from urllib.parse import unquote

import polars as pl
from railcliques.transforms.core.errors import InputError
from railcliques.transforms.core.remarks import Remarks
from railcliques.transforms.core.settings import Settings
from railcliques.transforms.readers.archives import ZIP_MAGIC, Member, members
from railcliques.transforms.readers.table.cells import (
    AMOUNTS,
    Cells,
    Header,
    Layout,
    frame_cells,
    unused_sample,
)
from railcliques.transforms.readers.table.separated import separated_cells
from railcliques.transforms.readers.table.strangers import refuse_stranger
from railcliques.transforms.readers.text import TextFile, as_seen, garbled, glimpse

ALL_ROWS = 1 << 31
_WORKBOOKS = (ZIP_MAGIC, b"\xd0\xcf\x11\xe0")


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
            refuse_stranger(member)
            file = TextFile(member, settings, remarks)
            if re.match(r"\s*\{", glimpse(member)):
                yield from _json_cells(file, layout, batch_rows)
            else:
                yield from separated_cells(file, layout, batch_rows)


def _json_cells(file: TextFile, layout: Layout, batch_rows: int) -> Iterator[Cells]:
    source, text = str(file.member), pl.col("text")
    reason = "it is not one whole JSON object; write one object on each line"
    for batch in file.lines(batch_rows):
        is_object = text.str.json_path_match("$").str.starts_with("{").fill_null(False)
        lines = batch.with_columns(is_object=is_object)
        if lines.is_empty():
            continue
        if not lines["is_object"].any():
            raise InputError(f"{source}, row {lines['row'][0]}: {reason}.")
        objects = lines.select(pl.when("is_object").then(text).otherwise(pl.lit("{}"))).to_series()
        try:
            scan = pl.scan_ndjson(objects.str.join("\n").item().encode(), infer_schema_length=None)
            schema = scan.collect_schema()
            header = layout.match(schema.names(), file.settings, source)
            # As text, 1.125 would be taken for 1125 where other files have decimal commas.
            names = {header.own_name(column): column for column in header.positions}
            types = {
                name: pl.Float64 if column in AMOUNTS and schema[name].is_float() else pl.String
                for name, column in names.items()
            }
            decoded = objects.str.json_decode(pl.Struct(types)).struct.unnest()
            unused = unused_sample(scan, header)
        except pl.exceptions.PolarsError as error:
            raise InputError(
                f"{source}, from row {lines['row'][0]}: not a table ({str(error).splitlines()[0]})."
                " Write one flat object on each line."
            ) from None
        texts = [column for name, column in names.items() if types[name] == pl.String]
        cells = frame_cells(decoded, header, source).frame.with_columns(
            as_seen(pl.col(pl.String)).str.strip_chars(),
            row=lines["row"],
            record=lines["text"],
            fault=pl.when(lines["is_object"])
            .then(pl.coalesce(_repeated_keys(objects, header), garbled(*texts)))
            .otherwise(pl.lit(reason)),
        )
        yield Cells(source, cells, header, unused=unused)


def _repeated_keys(objects: pl.Series, header: Header) -> pl.Series:
    """The fault of each line in which a key that is read stands twice. Polars keeps one value."""
    faults = objects.clear(len(objects))
    for key in map(header.own_name, header.positions):
        for at in (objects.str.count_matches(f'"{key}"', literal=True) > 1).arg_true():
            if [name for name, _ in json.loads(objects[at], object_pairs_hook=list)].count(key) > 1:
                faults[at] = f"the key {key!r} stands twice; remove one"
    return faults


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
        header = layout.match([*stored, *in_path], settings, source)
        unused = unused_sample(scan, header)
        scan = scan.with_columns(**in_path).select(map(header.own_name, header.positions))
        row_count = scan.select(pl.len()).collect().item()
        for first in range(0, max(row_count, 1), batch_rows):
            batch = scan.slice(first, batch_rows).collect(engine="in-memory")  # copies far less
            cells = frame_cells(batch, header, source, first + 1)
            yield replace(cells, unused=unused)
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException) as error:
        raise InputError(
            f"{source}: not a whole Parquet file ({str(error).splitlines()[0]}). "
            "It is truncated or damaged: copy or export it again."
        ) from None
