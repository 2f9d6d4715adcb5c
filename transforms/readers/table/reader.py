"""Tables in text, JSON Lines, Parquet or a workbook, as allocations, closures or a selection."""

import io
import json
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain
from pathlib import Path
from urllib.parse import unquote

import polars as pl
from railcliques.transforms.core import bad_rows, schemas, shapes
from railcliques.transforms.core.batch import Batch
from railcliques.transforms.core.clock import Clock
from railcliques.transforms.core.errors import EXAMPLES_SHOWN, InputError
from railcliques.transforms.core.remarks import Remarks
from railcliques.transforms.core.settings import Settings
from railcliques.transforms.core.settings.inputs import TableSettings
from railcliques.transforms.readers.archives import ZIP_MAGIC, Member, members
from railcliques.transforms.readers.format import Export, Format
from railcliques.transforms.readers.table.cells import (
    AMOUNTS,
    DATES,
    Cells,
    Header,
    Layout,
    frame_cells,
    unused_sample,
)
from railcliques.transforms.readers.table.rows import RowReader
from railcliques.transforms.readers.table.separated import separated_cells
from railcliques.transforms.readers.table.strangers import refuse_stranger
from railcliques.transforms.readers.text import TextFile, as_seen, garbled, glimpse

ALLOCATIONS = Layout(
    ("resource", "train", "start", "end"),
    ("assignment", "cost", "every", "state", "capacity", *DATES),
)
_CLOSURES = Layout(("resource", "start", "end"), DATES)
_SELECTION = Layout(("train", "assignment"))
_EXPORT_BYTES = 128 << 20
_ALL_ROWS = 1 << 31
_SET_ASIDE = "To run without such rows, allow a share of them with --max-rejected 0.01."
_WORKBOOKS = (ZIP_MAGIC, b"\xd0\xcf\x11\xe0")


def read(export: Export, settings: Settings, batch_rows: int) -> Iterator[Batch]:
    remarks = Remarks()
    files = (_read_cells(path, ALLOCATIONS, settings, batch_rows, remarks) for path in export)
    yield from _checked(chain.from_iterable(files), settings)
    # Only its end shows what there is to say about a file as a whole.
    yield Batch(str(export[0]), schemas.READ_ALLOCATIONS.to_frame(), remarks=remarks)


def read_frame(frame: pl.DataFrame, settings: Settings) -> Iterator[Batch]:
    header = ALLOCATIONS.match(frame.columns, settings, "the frame")
    return _checked([frame_cells(frame, header, "the frame", first_row=0)], settings)


def read_closures(
    path: Path, settings: Settings, remarks: Remarks
) -> tuple[shapes.Closures, Clock]:
    """No closure is ever set aside."""
    strict = settings.model_copy(update={"max_rejected": 0, "sheet": None})
    cells = _read_cells(path, _CLOSURES, strict, _ALL_ROWS, remarks)
    batches = list(_checked(cells, strict, remedy="Correct the closures."))
    for batch in batches:
        remarks.add(Remarks(warnings=batch.remarks.warnings))
    if len({batch.clock.origin for batch in batches}) > 1:
        raise InputError(f"{path}: some closures have dates and some do not. Write all alike.")
    closures = pl.concat(batch.allocations for batch in batches)
    return closures.select("resource", "start_ms", "end_ms", "row"), batches[0].clock


def read_selection(given: Path | shapes.Choices) -> shapes.ChoiceRows:
    if isinstance(given, pl.DataFrame):
        header = _SELECTION.match(given.columns, Settings(), "the selection")
        all_cells = [frame_cells(given, header, "the selection", first_row=0)]
    elif given.exists() and not given.is_dir():
        all_cells = list(_read_cells(given, _SELECTION, Settings(), _ALL_ROWS, Remarks()))
    else:
        raise InputError(f"{given}: no such file. Check the path.")
    for cells in all_cells:
        if "fault" in cells.frame:
            bad_rows.refuse_bad(cells.frame, [bad_rows.UNREADABLE_LINE], cells.source)
    names = pl.col("train", "assignment").cast(pl.String)
    return pl.concat(cells.frame.select("row", names) for cells in all_cells)


def _checked(
    all_cells: Iterable[Cells], settings: Settings, remedy: str = _SET_ASIDE
) -> Iterator[Batch]:
    """Reads on past a bad row, so that the error can count them all."""
    readers: dict[str, RowReader] = {}
    examples, bad_count = bad_rows.NONE_REJECTED, 0
    for cells in all_cells:
        reader = readers.setdefault(cells.source, RowReader(settings, cells.separator))
        batch = reader.read(cells)
        rejected = batch.side_tables["rejected"]
        if len(rejected) and not settings.max_rejected:
            bad_count += len(rejected)
            examples = pl.concat([examples, rejected]).head(EXAMPLES_SHOWN)
        if not bad_count:
            yield batch
    if bad_count:
        raise InputError(bad_rows.describe(examples, bad_count) + "\n" + remedy)
    _refuse_two_styles(readers)


def _refuse_two_styles(readers: dict[str, RowReader]) -> None:
    """`1005` must not be seconds in one file where `0755` is a clock time in the next."""
    styles = {source: r.intervals.bare for source, r in readers.items() if r.intervals}
    clocks = [source for source, style in styles.items() if style.form]
    if clocks and (doubtful := [source for source, style in styles.items() if style.is_doubtful]):
        raise InputError(
            f"{clocks[0]} has clock times like {styles[clocks[0]].example}, but those like "
            f"{styles[doubtful[0]].example} in {doubtful[0]} may be seconds. "
            "Say which with --time-style number|clock.",
            settings=["time_style"],
        )


def _group(paths: Sequence[Path]) -> list[Export]:
    """Small files share a task."""
    exports: list[list[Path]] = []
    size = _EXPORT_BYTES
    for path in paths:
        if size >= _EXPORT_BYTES:
            exports.append([])
            size = 0
        exports[-1].append(path)
        size += path.stat().st_size
    return [tuple(export) for export in exports]


FORMAT = Format(
    "table",
    Path.is_file,
    read,
    (*TableSettings.model_fields, "max_rejected"),
    touching="conflict",
    shares_names=True,
    group=_group,
    telling_names=slice(0),
)


def _read_cells(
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
