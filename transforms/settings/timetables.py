"""Settings for timetable exports."""

import datetime

from pydantic import Field

from transforms.settings.fields import Section


class TimetableSettings(Section):
    """Timetable exports"""

    date: datetime.date | None = Field(
        None, description="first service day (default: tomorrow in the timetable's zone)"
    )
    days: int = Field(1, ge=1, le=400, description="number of service days")
