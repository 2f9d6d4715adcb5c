"""Settings for allocation tables."""

from typing import Literal

from pydantic import Field
from railcliques.transforms.core.settings.fields import Section

Column = Literal[
    "resource",
    "train",
    "assignment",
    "start",
    "end",
    "start_ms",
    "end_ms",
    "date",
    "end_date",
    "duration",
    "duration_ms",
    "cost",
    "every",
    "state",
    "capacity",
]


class TableSettings(Section):
    """Allocation tables"""

    time_unit: Literal["ms", "s", "m", "h", "d"] = Field("s", description="unit of plain numbers")
    time_style: Literal["number", "clock"] | None = Field(
        None, description="what times like 0755 and 8.05 are (default: as the file shows)"
    )
    columns: dict[Column, str] = Field(
        {}, description="the file's own name for a column: resource=Gleis"
    )
    sheet: str | None = Field(None, description="the sheet to read in a workbook")
    decimal: Literal["point", "comma"] | None = Field(
        None, description="the decimal mark (default: as the file shows)"
    )
    date_order: Literal["dmy", "mdy"] | None = Field(
        None, description="day or month first in 01/02/2026 (default: as the file shows)"
    )
    repeated_hour: Literal["first", "second"] | None = Field(
        None, description="which hour a local time means on the night when clocks go back"
    )
    day_starts: str | None = Field(
        None,
        pattern=r"^([01]?\d|2[0-3]):[0-5]\d$",
        description="clock times before this one, such as 03:00, lie after midnight",
    )
