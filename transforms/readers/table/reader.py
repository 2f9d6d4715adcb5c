"""Tables of allocations, of closures, and of a selection."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from pathlib import Path

import polars as pl
from railcliques.transforms.core import bad_rows, schemas, shapes
from railcliques.transforms.core.batch import Batch
from railcliques.transforms.core.clock import Clock
from railcliques.transforms.core.errors import EXAMPLES_SHOWN, InputError
from railcliques.transforms.core.remarks import Remarks
from railcliques.transforms.core.settings import Settings
from railcliques.transforms.core.settings.inputs import TableSettings
from railcliques.transforms.readers.format import Export, Format
from railcliques.transforms.readers.table.cells import (
    DATES,
    Cells,
    Layout,
    frame_cells,
)
from railcliques.transforms.readers.table.files import ALL_ROWS, read_cells
from railcliques.transforms.readers.table.rows import RowReader

ALLOCATIONS = Layout(
    ("resource", "train", "start", "end"),
    ("assignment", "cost", "every", "state", "capacity", *DATES),
)
_CLOSURES = Layout(("resource", "start", "end"), DATES)
_SELECTION = Layout(("train", "assignment"))
_EXPORT_BYTES = 128 << 20
_SET_ASIDE = "To run without such rows, allow a share of them with --max-rejected 0.01."


def read(export: Export, settings: Settings, batch_rows: int) -> Iterator[Batch]:
    remarks = Remarks()
    files = (read_cells(path, ALLOCATIONS, settings, batch_rows, remarks) for path in export)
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
        all_cells = [frame_cells(given, header, "the selection", first_row=0)]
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
    refuse_two_styles(readers)


def refuse_two_styles(readers: dict[str, RowReader]) -> None:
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
