"""What a survey has found, as the entries of an infrastructure file; and that file."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from railcliques.transforms.blocking.traffic import Traffic
from railcliques.transforms.core import shapes
from railcliques.transforms.core.clock import Clock
from railcliques.transforms.core.durations import format_ms
from railcliques.transforms.core.errors import known_as
from railcliques.transforms.core.remarks import Remarks
from railcliques.transforms.survey.entries import Entry
from railcliques.transforms.survey.files import SurveyFile
from railcliques.transforms.survey.lines import CREDIT
from railcliques.transforms.survey.mapping import UNKNOWN, MapFindings
from railcliques.transforms.timetable.infrastructure import Infrastructure
from railcliques.transforms.timetable.segment_rules import Survey

_HEADING = (
    "`railcliques survey` wrote the entries that have its evidence. Correct them as you see fit. "
    "Given as --infrastructure to a later survey, what you changed, added or deleted stays so, and "
    "the rest is learned anew."
)
_SEEN = "What the survey saw and wrote. A run with more says that it is out of date."


@dataclass
class Findings:
    """Each step of a survey adds to the last three."""

    declared: Infrastructure
    mapped: MapFindings | None
    traffics: list[Traffic]
    segment_count: int
    headway_ms: int
    routes: list[str] | None
    """None where most routes are single trains, and so no services."""
    entries: list[Entry] = field(default_factory=list)
    counts: dict[str, int] = field(default_factory=dict)
    """Of what was learned, by its kind."""
    odd_trains: set[str] = field(default_factory=set)
    """Those that stay in conflict."""

    @property
    def trains(self) -> int:
        return sum(len(traffic.journeys) for traffic in self.traffics)

    @property
    def clock(self) -> Clock:
        return self.traffics[0].clock

    @cached_property
    def _names(self) -> dict[str, str | None]:
        networks = (traffic.network for traffic in self.traffics)
        return {at: name for own in networks for at, name in (own.labels | own.names).items()}

    def called(self, *places: str) -> str:
        return " > ".join(known_as(self._names.get(place), place) for place in places)

    def leave_unexplained(self, pairs: shapes.TwoTrains) -> None:
        self.odd_trains.update(pairs["train"], pairs["other_train"])


def as_toml(findings: Findings, file: SurveyFile, remarks: Remarks) -> str:
    """`file` has what stays from before."""
    if findings.declared.headway is None:
        headway = {"headway": format_ms(findings.headway_ms)}
        file.add("learned", [Entry(None, ["where no entry gives another"], headway)])
    left_out = file.add("mapped", findings.mapped.entries if findings.mapped else [])
    left_out += file.add("learned", findings.entries)
    remarks.leave_out(left_out, "entries that were corrected or deleted before")
    heading = [_HEADING, CREDIT] if file.seals["mapped"] else [_HEADING]
    return file.close(heading, _seen(findings, file.earlier))


def _seen(findings: Findings, earlier: Survey) -> Entry:
    places = {place for traffic in findings.traffics for place in traffic.calls["place"].unique()}
    places |= findings.mapped.places if findings.mapped else set()
    values: dict[str, Any] = {"places": sorted({*places, *earlier.places})}
    if findings.routes is not None:
        values["routes"] = sorted({*findings.routes, *(earlier.routes or ())})
    values["odd_share"] = round(len(findings.odd_trains) / findings.trains, 3)
    evidence = [_SEEN]
    for kind, listed in findings.mapped.unknown.items() if findings.mapped else ():
        evidence += [UNKNOWN[kind] + ":", *(f"- {each}" for each in listed)] if listed else []
    return Entry("survey", evidence, values)
