"""Lines whose quotes do not pair up: a cell of several lines, or a stray quote.

Two stray quotes look like one long cell to any parser, which then swallows the rows between them.
So a record of several lines stands only if it does not hold two lines that are rows by themselves.
"""

import csv
import re
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

MAX_RECORD_LINES = 200


@dataclass(frozen=True)
class RowShape:
    """What a file's rows look like. Cells go by their positions."""

    separator: str
    width: int
    wanted: Mapping[str, int]
    marks: Mapping[int, Callable[[str], object]]
    """Tests that the cells of a row pass, and a line of prose hardly does."""
    free_text: Collection[int] = ()
    """Wanted cells that only describe, so that a stray quote in one does no harm."""

    @cached_property
    def cell(self) -> str:
        """The pattern of one cell by RFC 4180, with any padding."""
        separator = re.escape(self.separator)
        return f'(?: *"(?:[^"]|"")*" *| *[^" {separator}][^{separator}]*| *)'

    def loose_cells(self, line: str) -> list[tuple[str, bool]]:
        """The cells of one line with stray quotes as plain text, and which of them have one."""
        separator = re.escape(self.separator)
        inner_quotes = f' *"(?:[^"]|"(?! *(?:{separator}|$)))*" *'
        pattern = f"(?:({self.cell})|({inner_quotes})|([^{separator}]*)){separator}"
        cells = []
        for good, quoted, plain in re.findall(pattern, line + self.separator):
            text = (good or quoted).strip()
            text = text[1:-1].replace('""', '"') if text.startswith('"') else text
            cells.append(((plain or text).strip(), bool(quoted or plain)))
        return cells

    def is_row(self, line: str) -> bool:
        """Also if one of its cells is wrong, as long as a telling one is right."""
        cells = [text.strip('"') for text, _ in self.loose_cells(line)]
        passed = [test for at, test in self.marks.items() if at < len(cells) and test(cells[at])]
        is_telling = len(passed) > 1 and any(test is not bool for test in passed)
        return len(passed) >= len(self.marks) - is_telling

    def is_one_row(self, lines: Sequence[str]) -> bool:
        """Whether these lines, which quotes join into a record, are meant as one row."""
        cells = [text for text, _ in self.loose_cells("\n".join(lines))]
        if any(cells[self.width :]):
            return False
        separator = re.escape(self.separator)
        is_ditto = re.compile(f'(^|{separator}) *" *($|{separator})').search
        is_wide = lines[-1].count(self.separator) >= max(1, *self.marks)
        if is_ditto(lines[0]) and is_ditto(lines[-1]) and is_wide and lines[-1].lstrip()[0] != '"':
            return False
        quoted_separators = sum(line.count(self.separator) for line in lines) - len(cells) + 1
        has_room_for_a_row = quoted_separators >= max(1, *self.marks)
        return not has_room_for_a_row or sum(map(self.is_row, lines)) < 2

    def mended(self, line: str) -> tuple[str, bool]:
        """A line with stray quotes as a well-formed one, and whether its wanted cells are sure."""
        cells = self.loose_cells(line)
        strays = {at for at, (_, is_stray) in enumerate(cells) if is_stray}
        needed = {*self.wanted.values()}
        is_sure = not strays & (needed - {*self.free_text}) and (
            len(cells) == self.width or min(strays, default=0) > max(needed, default=-1)
        )
        # Without its stray quote, an id still tells whose row this is.
        texts = (text.strip('"') if is_stray and not is_sure else text for text, is_stray in cells)
        quoted = ('"' + text.replace('"', '""') + '"' for text in texts)
        return self.separator.join(quoted), is_sure


def record_length(lines: Sequence[str], separator: str) -> int | None:
    """How many lines the first record takes by RFC 4180; 0 if it is broken, None if still open."""
    padding = re.compile(f'" +(?={re.escape(separator)}|$)')
    unpadded = (padding.sub('"', line) + "\n" for line in lines)
    reader = csv.reader(unpadded, delimiter=separator, skipinitialspace=True, strict=True)
    try:
        next(reader)
    except csv.Error as error:
        return None if "end of data" in str(error) else 0
    return reader.line_num
