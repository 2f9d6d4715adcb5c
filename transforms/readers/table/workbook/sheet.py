"""A sheet of any kind of workbook, as the text that a person sees in it."""

import re
from dataclasses import dataclass, field
from datetime import date, datetime, time, timedelta

from railcliques.transforms.core.clock import Clock
from railcliques.transforms.core.durations import DAY_MS

MAX_CELLS = 30_000_000
_MAX_ROWS = 1 << 21
ERROR = "the cell holds a spreadsheet error; mend its formula"
UNSAVED = "the formula has no saved value; open the workbook, recalculate it and save it"

SHAPING_FORMAT = re.compile(r"""0+|00\.00|0?0(?:\\?:|":")00""")
"""Number formats without which a name or a time reads differently: `007`, `08.05`, `07:55`."""


@dataclass
class Sheet:
    """Rows and columns count from 0."""

    title: str
    rows: dict[int, list[str]] = field(default_factory=dict)
    """Those with content."""
    merged: list[tuple[range, range]] = field(default_factory=list)
    spoilt: dict[tuple[int, int], str] = field(default_factory=dict)
    """Why a cell has no value."""
    maybe_unsaved: list[tuple[int, int]] = field(default_factory=list)
    """Formulas whose 0 or blank may be a result, or stand for none."""

    def cell(self, row: int, column: int) -> str:
        cells = self.rows.get(row, [])
        return cells[column] if column < len(cells) else ""

    def put(self, row: int, column: int, text: str, why_spoilt: str | None = None) -> None:
        cells = self.rows.setdefault(row, [])
        cells += [""] * (column + 1 - len(cells))
        cells[column] = text
        if why_spoilt:
            self.spoilt[row, column] = why_spoilt

    def refuse_if_vast(self, cell_count: int, row_count: int = 0) -> None:
        if cell_count > MAX_CELLS or row_count > _MAX_ROWS:
            raise TooLargeError(self.title)


class TooLargeError(Exception):
    """The sheet of this title reaches over more than `MAX_CELLS`."""


def as_shown(value: object, number_format: str = "") -> str:
    if isinstance(value, str):
        return value.strip()
    if isinstance(value, float) or type(value) is int:
        return _number(value, number_format)
    if isinstance(value, date) and value.year <= 1904:
        # A time past 24:00 in a clock format, in a calendar that begins in 1900 or in 1904.
        moment = value if isinstance(value, datetime) else datetime.combine(value, time())
        zero = date(1904, 1, 1) if value.year == 1904 else date(1899, 12, 31)
        value = moment - datetime.combine(zero, time())
    if isinstance(value, timedelta):
        return Clock().format(round(value / timedelta(days=1) * DAY_MS))
    return value.isoformat() if isinstance(value, date | time) else str(value)


def _number(value: float, number_format: str) -> str:
    if number_format == "00.00" and round(value, 2) == value:
        return f"{value:05.2f}"
    if value % 1:
        return str(value)
    whole = str(int(value))
    if not number_format or not SHAPING_FORMAT.fullmatch(number_format):
        return whole
    digits = whole.zfill(number_format.count("0"))
    return f"{digits[:-2]}:{digits[-2:]}" if ":" in number_format else digits
