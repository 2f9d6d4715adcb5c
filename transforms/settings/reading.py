"""Settings that every reader shares."""

from pydantic import ByteSize, Field

from transforms.settings.fields import Section, TimeZone


class ReadingSettings(Section):
    """Reading inputs"""

    format: str | None = Field(
        None, description="table, sbb, gtfs, cif or railml (default: detected from the content)"
    )
    time_zone: TimeZone | None = Field(
        None, description="zone of local times where the input names none, such as Europe/Zurich"
    )
    max_unpacked: ByteSize = Field(
        ByteSize(4 << 30), gt=0, description="refuse an archive that unpacks to more than this"
    )
    shared_resources: bool = Field(
        False, description="the same resource name in two timetable exports is the same track"
    )
    routes: int | None = Field(
        None, ge=1, description="keep this many route candidates for each train"
    )
