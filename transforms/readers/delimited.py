"""Split delimited lines into cells.

CSV parsers report no line numbers and let a stray quote swallow the rows after it. Splitting
line by line keeps every row's place, and confines a fault to its own row.
"""

import csv
import re
from collections.abc import Mapping

import polars as pl

_MAX_CELL_LINES = 50
STRAY_QUOTE = 'a quote is not closed; remove it, or write a quote inside quotes as ""'


def header_cells(line: str, separator: str) -> list[str]:
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return []
    return [cell.strip() for cell in cells]


def split_cells(
    lines: pl.DataFrame, separator: str, wanted: Mapping[str, int], width: int
) -> pl.DataFrame:
    """The wanted cells, trimmed, by position; with `row`, `record`, `cell_count` and `fault`.

    Rows without content are dropped. `fault` is null for a row that split cleanly.
    """
    blank = re.escape(separator) + r'\s"'
    lines = lines.with_columns(fault=pl.lit(None, pl.String))
    has_quotes = lines["text"].str.contains('"', literal=True).any()
    if has_quotes:
        lines = _join_multiline_cells(lines, separator, width)
    lines = lines.filter(pl.col("text").str.contains(f"[^{blank}]") | pl.col("fault").is_not_null())
    if has_quotes:
        cells = (pl.col("text") + separator).str.extract_all(
            _cell(separator) + re.escape(separator)
        )
    else:
        cells = pl.col("text").str.split(separator)

    def cell(position: int) -> pl.Expr:
        text = pl.col("cells").list.get(position, null_on_oob=True)
        if not has_quotes:
            return text.str.strip_chars()
        text = text.str.strip_suffix(separator).str.strip_chars()
        inside = text.str.slice(1).str.strip_suffix('"').str.replace_all('""', '"', literal=True)
        return pl.when(text.str.starts_with('"')).then(inside.str.strip_chars()).otherwise(text)

    split = lines.with_columns(cells=cells).with_columns(cell_count=pl.col("cells").list.len())
    fault = pl.col("fault")
    if (split["cell_count"] > width).any():
        has_more = pl.col("cells").list.slice(width).list.join("").str.contains(f"[^{blank}]")
        reason = f"it has more cells than the header's {width}; quote any cell with {separator!r}"
        fault = pl.coalesce(fault, pl.when(has_more).then(pl.lit(reason)))
    return split.select(
        "row",
        "cell_count",
        fault,
        record="text",
        **{name: cell(position) for name, position in wanted.items()},
    )


def _cell(separator: str) -> str:
    other = f"[^{re.escape(separator)}]"
    return f'(?: *"(?:[^"]|"")*" *| *[^" {re.escape(separator)}]{other}*| *)'


def _join_multiline_cells(lines: pl.DataFrame, separator: str, width: int) -> pl.DataFrame:
    """Join the lines of a quoted cell, unless that would swallow something shaped like a row."""
    cell = _cell(separator)
    whole = f"^{cell}(?:{re.escape(separator)}{cell})*$"
    is_whole = lines["text"].str.contains(whole)
    if is_whole.all():
        return lines
    texts, joined, stray, absorbed = lines["text"], {}, [], set[int]()
    for first in (~is_whole).arg_true():
        if first in absorbed:
            continue
        text = texts[first]
        for last in range(first + 1, min(first + _MAX_CELL_LINES, len(texts))):
            text += "\n" + texts[last]
            is_closed = re.fullmatch(whole, text) is not None
            if is_closed or texts[last].count(separator) >= width - 1:
                break
        else:
            is_closed = False
        if is_closed and text.count(separator) < 2 * (width - 1):
            joined[first] = text
            absorbed.update(range(first + 1, last + 1))
        else:
            stray.append(first)
    position = pl.int_range(pl.len())
    return lines.with_columns(
        text=texts.clone().scatter(list(joined), list(joined.values())) if joined else texts,
        fault=pl.when(position.is_in(stray)).then(pl.lit(STRAY_QUOTE)),
    ).filter(~position.is_in(list(absorbed)))
