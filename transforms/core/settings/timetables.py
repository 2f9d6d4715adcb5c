"""Settings for timetable exports."""

import datetime
from pathlib import Path

from pydantic import Field
from railcliques.transforms.core.settings.fields import Day, Duration, PositiveDuration, Section


class TimetableSettings(Section):
    """Timetable exports (GTFS, CIF, railML, NeTEx)"""

    date: Day | None = Field(
        None, description="first service day (default: tomorrow in the timetable's zone)"
    )
    days: int = Field(1, ge=1, le=400, description="number of service days")
    ignore_validity: bool = Field(
        False, description="a day outside the export's stated validity does not degrade the night"
    )
    headway: PositiveDuration | None = Field(
        None, description="least distance of trains that follow each other, such as 2m"
    )
    setup: Duration = Field(
        datetime.timedelta(seconds=30), description="a track is held this long before arrival"
    )
    release: Duration = Field(
        datetime.timedelta(seconds=30), description="a track is held this long after departure"
    )
    min_turn: Duration = Field(
        datetime.timedelta(minutes=2),
        description="a vehicle needs this long before its next working, or what the plan gives",
    )
    min_dwell: Duration = Field(
        datetime.timedelta(minutes=1),
        description="a late train that may wait stops this long, or what the plan gives",
    )
    max_turn: Duration = Field(
        datetime.timedelta(hours=1),
        description="a vehicle waits on the platform for its next working at most this long",
    )
    infer_links: Duration | None = Field(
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
