"""Lines whose quotes do not pair up: a cell of several lines, or a stray quote.

Two stray quotes look like one long cell to any parser, which then swallows the rows between them.
RFC 4180's reading stands unless it is implausible and the lines are rows by themselves.
"""

import re
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Literal

MAX_RECORD_LINES = 10_000
Reading = Literal["one row", "several rows", "either"]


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
        return _cell(self.separator)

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

    def reading(self, lines: Sequence[str]) -> Reading:
        """Of lines that quotes join into one record."""
        cells = [text for text, _ in self.loose_cells("\n".join(lines))]
        if any(cells[self.width :]) or self._are_ditto_marks(lines[0], lines[-1]):
            return "several rows"
        quoted_separators = sum(line.count(self.separator) for line in lines) - len(cells) + 1
        has_room_for_a_row = quoted_separators >= max([1, *self.marks])
        if not has_room_for_a_row or sum(map(self.is_row, lines)) < 2:
            return "one row"
        needed = {*self.wanted.values()} - {*self.free_text}
        is_plausible = not any("\n" in cell for at, cell in enumerate(cells) if at in needed)
        return "either" if is_plausible else "several rows"

    def _are_ditto_marks(self, first: str, last: str) -> bool:
        """Whether each line has a cell that is nothing but a quote, and the same one."""

        def lone_quotes(line: str) -> set[int]:
            return {at for at, (text, _) in enumerate(self.loose_cells(line)) if text == '"'}

        is_wide = last.count(self.separator) >= max([1, *self.marks])
        return is_wide and bool(lone_quotes(first) & lone_quotes(last) - {0})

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


def record_length(lines: Iterable[str], separator: str) -> int | None:
    """How many lines the first record takes by RFC 4180; 0 if it is broken, None if still open."""
    whole, left_open = _record_patterns(separator)
    for count, line in enumerate(lines, 1):
        text = line if count == 1 else '"' + line  # it goes on inside a quoted cell
        if whole.fullmatch(text):
            return count
        if not left_open.fullmatch(text):
            return 0
    return None


@cache
def _record_patterns(separator: str) -> tuple[re.Pattern[str], re.Pattern[str]]:
    cell, between = _cell(separator), re.escape(separator)
    before = f"(?:{cell}{between})*"
    return re.compile(before + cell), re.compile(before + ' *"(?:[^"]|"")*+')


def _cell(separator: str) -> str:
    escaped = re.escape(separator)
    return f'(?: *"(?:[^"]|"")*" *| *[^" {escaped}][^{escaped}]*| *)'
