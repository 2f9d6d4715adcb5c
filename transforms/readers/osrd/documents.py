"""OSRD's JSON: requirements in each of their wrappings, and the infrastructure (RailJSON)."""

from datetime import datetime
from typing import Annotated, Literal, Self
from unicodedata import normalize

from pydantic import AfterValidator, AwareDatetime, Field, StrictInt, model_validator
from railcliques.transforms.core.clock import EPOCH
from railcliques.transforms.core.durations import MAX_TIME_MS, to_ms
from railcliques.transforms.readers.documents import Part

Name = Annotated[str, Field(min_length=1)]
Time = Annotated[float, Field(ge=-MAX_TIME_MS // 10, le=MAX_TIME_MS // 2)]
Start = Annotated[StrictInt, Field(ge=0, le=MAX_TIME_MS // 2)] | AwareDatetime | None
"""What the times beside it count from. Without one, they count from the timetable's own zero."""
# A pasted name may bring odd spaces or loose accents, and must not become a zone of its own.
_PLAIN = AfterValidator(lambda name: " ".join(normalize("NFC", name).split()))
_ZoneName = Annotated[str, _PLAIN, Field(min_length=1)]


class _Span(Part):
    begin_time: Time
    end_time: Time

    @model_validator(mode="after")
    def _runs_forward(self) -> Self:
        if self.end_time < self.begin_time:
            raise ValueError("its end_time is before its beginning")
        return self


class Spacing(_Span):
    zone: _ZoneName


class RoutedZone(Part):
    zone: _ZoneName
    entry_detector: str
    exit_detector: str
    switches: dict[str, str]
    end_time: Time


class Routing(Part):
    begin_time: Time
    zones: list[RoutedZone]

    @model_validator(mode="after")
    def _runs_forward(self) -> Self:
        if any(zone.end_time < self.begin_time for zone in self.zones):
            raise ValueError("a zone's end_time is before its begin_time")
        return self


class Started(Part):
    start_time: Start = None

    @property
    def zero_ms(self) -> int:
        start = self.start_time
        return to_ms(start - EPOCH) if isinstance(start, datetime) else start or 0


class Requirements(Started):
    spacing_requirements: list[Spacing]
    routing_requirements: list[Routing]


class ListedTrain(Requirements):
    train_id: Name


class TrackRange(Part):
    """In millimetres."""

    track_section: Name
    begin: float
    end: float


class WorkSchedule(_Span):
    begin_time: Time = Field(alias="start_time")
    track_ranges: list[TrackRange]


class WorkSchedules(Started):
    work_schedule_requirements: dict[str, WorkSchedule]


class Request(Part):
    """What OSRD's editoast sends to its core to have conflicts detected."""

    trains_requirements: dict[str, Requirements]
    work_schedules: WorkSchedules | None = None


class RequestInSeconds(Part):
    """The same in OSRD's first interface."""

    trains_requirements: list[ListedTrain]


class Page(Part):
    """One answer to `GET timetable/{id}/requirements`."""

    count: int | None = None
    page_count: int = Field(le=1_000_000)
    current: int
    results: list[ListedTrain]


class Simulation(Part):
    final_output: Requirements | None = None


class TrackPoint(Part):
    """A detector or a buffer stop. Its position is in metres."""

    id: _ZoneName  # zones are named after it
    track: Name
    position: float


class Port(Part):
    track: Name
    endpoint: Literal["BEGIN", "END"]


class Switch(Part):
    ports: dict[str, Port]


class Track(Part):
    id: Name


class RailJson(Part):
    track_sections: list[Track]
    detectors: list[TrackPoint]
    buffer_stops: list[TrackPoint]
    switches: list[Switch]
