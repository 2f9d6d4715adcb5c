"""Split delimited lines into cells, accounting for every line.

Well-formed lines are split by Polars, and keep their row numbers. The few others go to `quotes`.
"""

import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain

import polars as pl
from railcliques.transforms.core.errors import first_few
from railcliques.transforms.core.remarks import Remarks
from railcliques.transforms.readers.quotes import MAX_RECORD_LINES, RowShape, record_length

STRAY_QUOTE = 'a quote is not closed; remove it, or write a quote inside quotes as ""'
_TEXT = pl.col("text")


def header_cells(lines: Sequence[str], separator: str) -> tuple[list[str], int]:
    """The names in a header that begins with the first line, and how many lines it takes."""
    length = record_length(lines, separator) or 1
    whole = " ".join(lines[:length])
    cells = RowShape(separator, 0, {}, {}).loose_cells(whole) if whole else []
    return [text.strip('"') if is_stray else text for text, is_stray in cells], length


def doubt_header(lines: pl.DataFrame, shape: RowShape, source: str, remarks: Remarks) -> None:
    """`lines` are those of the header, which a stray quote may have run on into the rows."""
    if rows := [str(row) for row, text in lines[1:]["row", "text"].rows() if shape.is_row(text)]:
        remarks.warn(
            "doubtful_cells",
            f"{source}: line {first_few(rows)} was read as a part of the header, as a quoted name "
            "spans it, but also looks like a row. If it is one, remove the quotes.",
        )


def split_rows(
    batches: Iterable[pl.DataFrame], shape: RowShape, source: str, remarks: Remarks
) -> Iterator[pl.DataFrame]:
    """The wanted cells, trimmed; with `row`, `record`, `cell_count` and `fault`.

    `fault` is null for a row that split cleanly. Rows without content are dropped, and those that
    were joined or mended are named in the `remarks`.
    """
    records, undecided = _Records(shape), pl.DataFrame()
    overlong: list[str] = []
    for batch in chain(batches, [None]):
        if batch is None and undecided.is_empty():
            break
        lines = undecided if batch is None else pl.concat([undecided, batch], how="diagonal")
        has_quotes = lines["text"].str.contains('"', literal=True).any()
        whole = lines.with_columns(record=_TEXT, fault=pl.lit(None, pl.String))
        if has_quotes:
            whole, undecided = records.of(whole, is_last=batch is None)
        rows = _cells(whole, shape, has_quotes)
        is_wide = rows["cell_count"] > shape.width
        if 0 < 2 * is_wide.sum() <= len(rows):  # where most rows have one, it is the file's way
            overlong.extend(map(str, rows.filter(is_wide, pl.col("fault").is_null())["row"]))
        yield rows
    if overlong:
        remarks.warn(
            "doubtful_cells",
            f"{source}: row {first_few(overlong)} has an empty cell too many. If a cell there "
            f"holds {shape.separator!r}, the cells after it were misread: quote it.",
        )
    if records.joined:
        remarks.notes.append(
            f"{source}: these lines are one row each, as a quoted cell spans them: "
            f"{first_few(records.joined)}."
        )
    if records.doubtful:
        remarks.warn(
            "doubtful_cells",
            f"{source}: lines {first_few(records.doubtful)} were read as one row each, as a quoted "
            "cell spans them, but also look like rows by themselves. If so, remove the quotes.",
        )
    if records.mended:
        remarks.warn(
            "doubtful_cells",
            f"{source}: a stray quote was read as plain text in row {first_few(records.mended)}. "
            'Remove it, or write a quote inside quotes as "".',
        )


class _Records:
    """Turns lines into well-formed records, and remembers where that took a decision."""

    def __init__(self, shape: RowShape) -> None:
        self._shape = shape
        self.joined: list[str] = []
        self.doubtful: list[str] = []
        self.mended: list[str] = []

    def of(self, lines: pl.DataFrame, is_last: bool) -> tuple[pl.DataFrame, pl.DataFrame]:
        """The records; and the lines at the end whose cell may go on in the next batch."""
        shape = self._shape
        pattern = f"^{shape.cell}(?:{re.escape(shape.separator)}{shape.cell})*$"
        odd = (~lines["text"].str.contains(pattern)).arg_true().to_list()
        if not odd:
            return lines, pl.DataFrame()
        texts, rows = lines["text"].to_list(), lines["row"].to_list()
        changed: list[tuple[int, str, str, str | None]] = []
        absorbed: list[int] = []
        end = len(lines)
        for first in odd:
            if absorbed and first <= absorbed[-1]:
                continue
            reach = range(first, min(first + MAX_RECORD_LINES, len(texts)))
            length = record_length(map(texts.__getitem__, reach), shape.separator)
            if length is None and len(reach) < MAX_RECORD_LINES and not is_last:
                end = first
                break
            ahead = texts[first : first + (length or 1)]
            if len(ahead) > 1 and (reading := shape.reading(ahead)) != "several rows":
                record, last = "\n".join(ahead), first + len(ahead) - 1
                changed.append((rows[first], record, record, None))
                absorbed += range(first + 1, last + 1)
                spans = self.joined if reading == "one row" else self.doubtful
                spans.append(f"{rows[first]} to {rows[last]}")
            else:
                mended, is_sure = shape.mended(ahead[0])
                changed.append((rows[first], mended, ahead[0], None if is_sure else STRAY_QUOTE))
                self.mended += [str(rows[first])] * is_sure
        kept = lines[:end].filter(~pl.int_range(pl.len()).is_in(absorbed))
        schema = lines.select("row", "text", "record", "fault").schema
        decided = kept.update(pl.DataFrame(changed, schema, orient="row"), on="row")
        return decided, lines[end:].select("text", "row")


def _cells(records: pl.DataFrame, shape: RowShape, has_quotes: bool) -> pl.DataFrame:
    separator, width = shape.separator, shape.width
    content = f'[^{re.escape(separator)}\\s"]'
    records = records.filter(_TEXT.str.contains(content))
    if has_quotes:
        cells = (_TEXT + separator).str.extract_all(shape.cell + re.escape(separator))
    else:
        cells = _TEXT.str.split(separator)

    def cell(position: int) -> pl.Expr:
        text = pl.col("cells").list.get(position, null_on_oob=True)
        if not has_quotes:
            return text.str.strip_chars()
        text = text.str.strip_suffix(separator).str.strip_chars()
        inside = text.str.slice(1).str.strip_suffix('"').str.replace_all('""', '"', literal=True)
        return pl.when(text.str.starts_with('"')).then(inside.str.strip_chars()).otherwise(text)

    split = records.with_columns(cells=cells).with_columns(cell_count=pl.col("cells").list.len())
    fault = pl.col("fault")
    if (split["cell_count"] > width).any():
        has_more = pl.col("cells").list.slice(width).list.join("").str.contains(content)
        reason = f"it has more cells than the header's {width}; quote any cell with {separator!r}"
        fault = pl.coalesce(fault, pl.when(has_more).then(pl.lit(reason)))
    wanted = {name: cell(position) for name, position in shape.wanted.items()}
    return split.select("row", "cell_count", fault, "record", **wanted)
