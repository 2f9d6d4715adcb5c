"""Settings for reading: those of every reader, of allocation tables and of timetable exports."""

from datetime import timedelta
from pathlib import Path
from typing import Annotated, Literal

from pydantic import AfterValidator, ByteSize, Field
from railcliques.transforms.core.settings import fields

MAX_ROUTES = 1000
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
    "place",
    "arrival",
    "departure",
    "arrival_ms",
    "departure_ms",
    "track",
    "line",
    "is_stop",
    "sequence",
    "number",
    "place_name",
]


def _known_encoding(name: str) -> str:
    try:
        "".encode(name)
    except LookupError:
        raise ValueError(f"{name!r} is not an encoding; write it like cp1250") from None
    return name


class ReadingSettings(fields.Section):
    """Reading inputs"""

    format: str | None = Field(
        None,
        description="table, calls, run, sbb, displib, osrd, gtfs, cif, railml or netex "
        "(default: by content)",
    )
    time_zone: fields.TimeZone | None = Field(
        None, description="zone of local times where the input names none, such as Europe/Zurich"
    )
    encoding: Annotated[str, AfterValidator(_known_encoding)] | None = Field(
        None,
        description="code page of text without a byte-order mark (default: UTF-8, or else cp1252)",
    )
    max_unpacked: ByteSize = Field(
        ByteSize(4 << 30), gt=0, description="refuse an archive that unpacks to more than this"
    )
    max_rejected: float = Field(
        0,
        ge=0,
        le=1,
        description="set aside up to this share of a table's rows or a timetable's trains if they "
        "have faults: 0.01",
    )
    deliveries: Literal["all", "newest"] | None = Field(
        None,
        description="which to read of several deliveries of one feed (default: all, and warn)",
    )
    shared_resources: bool = Field(
        False, description="the same resource name in two timetable exports is the same track"
    )
    routes: int | None = Field(
        None,
        ge=1,
        le=MAX_ROUTES,
        description="route candidates for each train (default: 1 for an SBB instance, "
        "8 for alternative platforms)",
    )


class TableSettings(fields.Section):
    """Tables of allocations or calls"""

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


class TimetableSettings(fields.Section):
    """Timetable exports (GTFS, CIF, railML, NeTEx, tables of calls)"""

    date: fields.Day | None = Field(
        None, description="first service day (default: tomorrow in the timetable's zone)"
    )
    days: int = Field(1, ge=1, le=400, description="number of service days")
    ignore_validity: bool = Field(
        False, description="a day outside the export's stated validity does not degrade the night"
    )
    headway: fields.PositiveDuration | None = Field(
        None, description="least distance of trains that follow each other, such as 2m"
    )
    setup: fields.Duration = Field(
        timedelta(seconds=30), description="a track is held this long before arrival"
    )
    release: fields.Duration = Field(
        timedelta(seconds=30), description="a track is held this long after departure"
    )
    min_turn: fields.Duration = Field(
        timedelta(minutes=2),
        description="a vehicle needs this long before its next working, or what the plan gives",
    )
    min_dwell: fields.Duration = Field(
        timedelta(minutes=1),
        description="a late train that may wait stops this long, or what the plan gives",
    )
    max_turn: fields.Duration = Field(
        timedelta(hours=1),
        description="a vehicle waits on the platform for its next working at most this long",
    )
    infer_links: fields.Duration | None = Field(
        None,
        description="infer the turns (up to this long), joins and divides that an export omits",
    )
    caution: bool = Field(
        True, description="where the railway is not known, allow nothing worse than the plan has"
    )
    forbid_new_meets: bool = Field(
        True, description="with caution, opposing trains meet only where the plan shows two tracks"
    )
    infrastructure: Path | None = Field(
        None, description="TOML file of tracks, margins and sections"
    )
    candidates: Path | None = Field(
        None, description="table of calls with further assignments for the export's trains"
    )
    route_types: tuple[int, ...] = Field(
        (), description="a GTFS route type to read (default: all rail types)"
    )
    modes: tuple[str, ...] = Field(
        (), description="a NeTEx transport mode to read (default: all rail modes, metro and tram)"
    )
    max_repeated_calls: int = Field(
        1_000_000, ge=1, description="refuse frequencies that make more calls than this in a day"
    )
    time_scope: str = Field("scheduled", description="which of a railML file's times to read")
