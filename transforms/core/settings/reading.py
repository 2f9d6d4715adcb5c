"""Settings that every reader shares."""

from typing import Annotated, Literal

from pydantic import AfterValidator, ByteSize, Field
from railcliques.transforms.core.settings.fields import Section, TimeZone

MAX_ROUTES = 1000


def _known_encoding(name: str) -> str:
    try:
        "".encode(name)
    except LookupError:
        raise ValueError(f"{name!r} is not an encoding; write it like cp1250") from None
    return name


class ReadingSettings(Section):
    """Reading inputs"""

    format: str | None = Field(
        None,
        description="table, sbb, osrd, gtfs, cif, railml or netex (default: as the content shows)",
    )
    time_zone: TimeZone | None = Field(
        None, description="zone of local times where the input names none, such as Europe/Zurich"
    )
    encoding: Annotated[str, AfterValidator(_known_encoding)] | None = Field(
        None, description="code page of text that is not Unicode (default: cp1252)"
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
