"""Tables of allocations, of closures, and of a selection."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from pathlib import Path

import polars as pl
from railcliques.transforms.core import bad_rows, schemas, shapes
from railcliques.transforms.core.batch import Batch
from railcliques.transforms.core.clock import Clock
from railcliques.transforms.core.durations import format_ms
from railcliques.transforms.core.errors import EXAMPLES_SHOWN, InputError
from railcliques.transforms.core.frames import constant
from railcliques.transforms.core.remarks import Remarks
from railcliques.transforms.core.settings import Settings
from railcliques.transforms.core.settings.inputs import TableSettings
from railcliques.transforms.readers.format import Export, Format
from railcliques.transforms.readers.table.cells import (
    DATES,
    PASS_THE_RUN,
    Cells,
    Layout,
    frame_cells,
    is_of_a_run,
)
from railcliques.transforms.readers.table.files import ALL_ROWS, read_cells
from railcliques.transforms.readers.table.rows import Rows, read_rows
from railcliques.transforms.readers.table.spellings import CLOCK, NUMBER

ALLOCATIONS = Layout(
    ("resource", "train", "start", "end"),
    ("assignment", "cost", "every", "state", "capacity", *DATES),
)
_CLOSURES = Layout(("resource", "start", "end"), DATES)
_SELECTION = Layout(("train", "assignment"))
_EXPORT_BYTES = 128 << 20
_MAX_REPEATS = 3600
_SET_ASIDE = "To run without such rows, allow a share of them with --max-rejected 0.01."


def read(export: Export, settings: Settings, batch_rows: int) -> Iterator[Batch]:
    remarks = Remarks()
    files = (read_cells(path, ALLOCATIONS, settings, batch_rows, remarks) for path in export)
    yield from _checked(chain.from_iterable(files), settings)
    # Only its end shows what there is to say about a file as a whole.
    yield Batch(str(export[0]), schemas.READ_ALLOCATIONS.to_frame(), remarks=remarks)


def read_frame(frame: pl.DataFrame, settings: Settings) -> Iterator[Batch]:
    header = ALLOCATIONS.match(frame.columns, settings, "the frame")
    return _checked([frame_cells(frame, header, "the frame")], settings)


def read_closures(
    path: Path, settings: Settings, remarks: Remarks
) -> tuple[shapes.Closures, Clock]:
    """No closure is ever set aside."""
    strict = settings.model_copy(update={"max_rejected": 0, "sheet": None})
    cells = read_cells(path, _CLOSURES, strict, ALL_ROWS, remarks)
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
        all_cells = [frame_cells(given, header, "the selection")]
    elif given.exists() and not given.is_dir():
        all_cells = list(read_cells(given, _SELECTION, Settings(), ALL_ROWS, Remarks()))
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
    examples, bad_count = bad_rows.NONE_REJECTED, 0
    for batch in map(_as_batch, read_rows(all_cells, settings)):
        rejected = batch.side_tables["rejected"]
        if len(rejected) and not settings.max_rejected:
            bad_count += len(rejected)
            examples = pl.concat([examples, rejected]).head(EXAMPLES_SHOWN)
        if not bad_count:
            yield batch
    if bad_count:
        raise InputError(bad_rows.describe(examples, bad_count) + "\n" + remedy)


def _as_batch(rows: Rows) -> Batch:
    rows.put(state=constant(None, pl.String, len(rows.frame)))
    rows.put(every_ms=constant(None, pl.Int64, len(rows.frame)))
    if "state" in rows.cells:
        rows.add(state=rows.optional_name("state"))
    if "every" in rows.cells:
        _read_every(rows)
    if "capacity" in rows.cells:
        _read_capacity(rows)
    rows.frame, rejected = bad_rows.split_bad(rows.frame, rows.rules, rows.source, rows.record)
    side_tables = {"rejected": rejected}
    if "capacity" in rows.cells:
        stated = rows.frame.select("resource", "capacity").unique()
        side_tables["resources"] = schemas.padded(stated, schemas.NAMED_RESOURCES)
    if "train" in rows.cells:  # which closures lack
        _warn_of_units(rows)
    if is_of_a_run(rows.header.names):
        rows.remarks.warn(
            "unread_data",
            f"{rows.source} has a run's allocations, but their touching rule, capacities, "
            f"links and unusable assignments are in its other tables. {PASS_THE_RUN}",
        )
    allocations = schemas.conform(rows.frame, schemas.READ_ALLOCATIONS)
    return Batch(rows.source, allocations, rows.clock(), side_tables, rows.remarks)


def _read_every(rows: Rows) -> None:
    rows.put(every_ms=rows.spelling.lengths(rows.cells["every"], rows.unit("every"))["ms"])
    every, is_given = pl.col("every_ms"), ~rows.is_blank("every")
    is_length = (every > 0).fill_null(False)
    rows.forbid(is_given & ~is_length, "every", "not a frequency; write it like 30m")
    if (period := rows.spelling.settings.period_ms) is None:
        rows.forbid(is_given, "every", "a frequency needs a period; pass --period")
        return
    uneven = f"it does not divide the period of {format_ms(period)}; use a common multiple"
    rows.forbid(period % every != 0, "every", uneven)
    too_often = f"that is over {_MAX_REPEATS} times a period; write its unit, like 30m"
    rows.forbid(every * _MAX_REPEATS < period, "every", too_often)


def _read_capacity(rows: Rows) -> None:
    text = rows.cells["capacity"].cast(pl.String).fill_null("").replace("", "1")
    rows.put(capacity=text.str.extract(r"^(\d{1,9})(?:[.,]0{1,2})?$").cast(pl.Int64).fill_null(0))
    capacity, has_state = pl.col("capacity"), pl.col("state").is_not_null()
    rows.forbid(capacity < 1, "capacity", "not a capacity; write a whole number from 1")
    both = "a resource with states holds one train at a time; clear the state, or write 1"
    rows.forbid(has_state & (capacity > 1), "capacity", both)


def _warn_of_units(rows: Rows) -> None:
    if (kinds := rows.kinds()) == {NUMBER, CLOCK}:
        rows.doubt("it mixes clock times and plain numbers. Check that this is meant.")
    lengths_ms = rows.frame["end_ms"] - rows.frame["start_ms"]
    if kinds == {NUMBER} and rows.unit("start") == "s" and 0 < lengths_ms.to_numpy().max() < 1000:
        rows.doubt(
            "no allocation lasts a second. "
            "If its numbers are a spreadsheet's days, pass --time-unit d."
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
