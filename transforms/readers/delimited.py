"""Lines with separators as rows of cells, by RFC 4180 and accounting for every line."""

import csv
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import polars as pl
import pyarrow as pa
from pyarrow import csv as arrow_csv
from railcliques.transforms.core.errors import InputError, first_few
from railcliques.transforms.readers.text import TextFile

MAX_RECORD_LINES = 10_000
_TEXT, _ROW, _FIRST_ROW, _COUNT = map(pl.col, ("text", "row", "first_row", "cell_count"))
_IS_BAD = pl.col("fault").is_not_null()
_MEND = 'remove it, or write a quote inside quotes as ""'
_NOT_CLOSED = "a quote is not closed in row {}, and runs on into what follows; " + _MEND
_MISCOUNTED = (
    "it has {} cells and the header {}; give each row as many, quote any cell with '{}', or copy "
    "the file again if it is cut short"
)


def header_cells(lines: Iterable[str], separator: str = ",") -> list[str]:
    """The names in a header that begins with the first line."""
    reader = csv.reader((f"{line} " for line in lines), delimiter=separator, skipinitialspace=True)
    try:
        return [name.strip() for name in next(reader, [])]
    except csv.Error:  # a cell too long for any name
        return []


def cell(position: int) -> pl.Expr:
    """Of the rows of a `Splitter`."""
    return pl.col(str(position)).str.strip_chars()


@dataclass
class Splitter:
    """Two stray quotes look like one long cell to any parser, which swallows the rows between.

    So where two lines of a record pass for rows, each of its lines is a bad row.
    """

    file: TextFile
    separator: str
    width: int
    is_row: pl.Expr
    """Whether a line's `text` passes for a row."""

    def rows(self, batches: Iterable[pl.DataFrame]) -> Iterator[pl.DataFrame]:
        """The `row`, `record`, `fault` and cells of each row with content, below the first line."""
        # A record by itself, unless a quote is still open and the next batch must close it.
        end = pl.select(
            row=pl.lit(0, pl.Int64), text=pl.lit('""' + self.separator * (self.width - 1))
        )
        held, header_row = end.clear(), 0
        for batch in batches:
            lines = self._with_cells(pl.concat([held.select(end.columns), batch, end]))
            if not header_row:
                header_row = lines["row"][0]
                header = lines.filter(first_row=header_row)["text"][-1]
                tail = header.removeprefix(header.rstrip(f" {self.separator}"))
                named = self.width - tail.count(self.separator)
            if (mended := self._mended(lines, header_row, named)) is not None:
                lines = self._with_cells(pl.concat([mended, end]))
            held = lines[:-1].filter(first_row=lines["first_row"][-1])
            if len(held) > MAX_RECORD_LINES:
                raise InputError(f"{self.file.member}: {_NOT_CLOSED.format(held['row'][0])}.")
            yield self._as_rows(lines[: -1 - len(held)], header_row)
        if len(held):
            yield self._as_rows(held.with_columns(cell_count=None), header_row)

    def _with_cells(self, lines: pl.DataFrame) -> pl.DataFrame:
        """Each line with the `first_row`, `cell_count` and cells of the record that it is in."""
        refused = []

        def refuse(row: arrow_csv.InvalidRow) -> str:
            refused.append((row.number - 1, row.actual_columns, row.text.count("\n")))
            return "skip"

        names = [str(position) for position in range(self.width)]
        content = self._as_one_text(lines["text"]).cast(pl.Binary).item()
        table = arrow_csv.read_csv(
            pa.BufferReader(content),
            arrow_csv.ReadOptions(column_names=names, use_threads=False, block_size=len(content)),
            arrow_csv.ParseOptions(
                delimiter=self.separator, newlines_in_values=True, invalid_row_handler=refuse
            ),
            arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        )
        records = pl.DataFrame(table).with_columns(cell_count=self.width)
        if len(records) == len(lines):
            return lines.hstack(records).with_columns(first_row="row")
        others = pl.DataFrame(
            refused, dict.fromkeys(("at", "cell_count", "breaks"), pl.Int64), orient="row"
        )
        places = pl.int_range(len(records) + len(others), eager=True)
        records = records.with_columns(
            at=places.filter(~places.is_in(others["at"].implode())),
            breaks=pl.sum_horizontal(pl.col(names).str.count_matches("\n", literal=True)),
        )
        records = pl.concat([records, others], how="diagonal_relaxed").sort("at")
        of_lines = records[records["at"].to_numpy().repeat(records["breaks"].to_numpy() + 1)]
        return lines.hstack(of_lines).with_columns(first_row=_ROW.first().over("at"))

    def _mended(self, lines: pl.DataFrame, header_row: int, named: int) -> pl.DataFrame | None:
        """The `row` and `text` to split anew, or None if they are as they should be.

        A record gets back its blank lines, and ends with as many separators as the header needs.
        `named` counts the header's cells without its own trailing separators.
        """
        if not lines.select(((_ROW != _FIRST_ROW) | (self.width != _COUNT)).any()).item():
            return None
        skipped = pl.int_ranges(_ROW.shift() + 1, _ROW).filter(_ROW != _FIRST_ROW)
        blank = lines.select(row=skipped.explode(empty_as_null=False), text=pl.lit(""))
        tail = _TEXT.str.extract(f"([ {re.escape(self.separator)}]*)$")
        tail_cells = tail.str.count_matches(self.separator, literal=True).cast(pl.Int64)
        is_end = _FIRST_ROW.is_last_distinct() & (_ROW > 0) & (tail != _TEXT)
        ends_blank = tail_cells > 0
        # Where whole rows end with a blank cell, a separator too many or too few may be anywhere.
        whole_rows = is_end & (self.width == _COUNT) & (header_row != _FIRST_ROW)
        is_doubtful = ends_blank & (whole_rows & ends_blank).any()
        missing = self.width - (_COUNT - tail_cells)
        fits = is_end & (self.width != _COUNT) & (named <= _COUNT) & (missing >= 0) & ~is_doubtful
        padding = pl.lit(self.separator * self.width).str.head(missing)
        evened = pl.when(fits).then(_TEXT.str.strip_suffix(tail) + padding).otherwise(_TEXT)
        return pl.concat([lines.select("row", text=evened)[:-1], blank]).sort("row")

    def _as_one_text(self, lines: pl.Series) -> pl.Series:
        """Without spaces before a quote. RFC 4180 takes that for text, which no writer means."""
        text = lines.str.join("\n")
        if not lines.filter(lines.str.contains('"', literal=True)).str.contains('[ \t]"').any():
            return text
        between = re.escape(self.separator)
        return text.str.replace_all(f'(^|[\n{between}])[ \t--{between}]*("(?:[^"]|"")*")', "$1$2")

    def _as_rows(self, lines: pl.DataFrame, header_row: int) -> pl.DataFrame:
        rows = lines.with_columns(record=_TEXT, fault=pl.lit(None, pl.String))
        if rows.select(((_ROW != _FIRST_ROW) | _COUNT.ne_missing(self.width)).any()).item():
            rows = self._joined(rows.with_columns(fault=self._fault(header_row)))
        between, record = re.escape(self.separator), pl.col("record")
        rows = rows.filter(record.str.contains(f'[^{between}\\s"]'), header_row != _ROW)
        one = f'(?: *"(?:[^"]|"")*" *| *[^" {between}][^{between}]*| *)'
        quoted = rows.filter(~_IS_BAD, record.str.contains('"', literal=True))
        if strays := quoted.filter(~record.str.contains(f"^{one}(?:{between}{one})*$"))[
            "row"
        ].to_list():
            self.file.remarks.warn(
                "doubtful_cells",
                f"{self.file.member}: a stray quote may have misspelt a cell in row "
                f"{first_few(map(str, strays))}; {_MEND}.",
            )
        return rows

    def _fault(self, header_row: int) -> pl.Expr:
        has_two_rows = (self.is_row | (header_row == _ROW)).sum().over("first_row") > 1
        is_miscounted, is_long = self.width != _COUNT, pl.len().over("first_row") > 1
        return (
            pl.when(_COUNT.is_null() | has_two_rows | (is_long & is_miscounted))
            .then(pl.format(_NOT_CLOSED, _FIRST_ROW))
            .when(is_miscounted)
            .then(pl.format(_MISCOUNTED, _COUNT, pl.lit(self.width), pl.lit(self.separator)))
        )

    def _joined(self, lines: pl.DataFrame) -> pl.DataFrame:
        """One row for a good record. A bad line is split plainly, so its id tells whose it is."""
        good = lines.filter(~_IS_BAD).with_columns(record=_TEXT.str.join("\n").over("first_row"))
        plain = _TEXT.str.replace_all('"', "").str.split(self.separator)
        cells = {str(at): plain.list.get(at, null_on_oob=True) for at in range(self.width)}
        bad = lines.filter(_IS_BAD).with_columns(**cells)
        return pl.concat([good.filter(_ROW == _FIRST_ROW), bad]).sort("row")
