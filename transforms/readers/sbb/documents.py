"""The JSON documents of SBB's Train Schedule Optimisation Challenge."""

from typing import Annotated

from pydantic import BeforeValidator, Field
from railcliques.transforms.core.durations import parse_clock, parse_iso_duration
from railcliques.transforms.readers.documents import Part

Time = Annotated[int, BeforeValidator(lambda text: parse_clock(str(text)))]
Duration = Annotated[int, BeforeValidator(lambda text: parse_iso_duration(str(text)))]
Name = Annotated[str, Field(min_length=1)]
Weight = Annotated[float, Field(ge=0)]


class Connection(Part):
    onto_service_intention: Name
    onto_section_marker: Name
    min_connection_time: Duration


class Requirement(Part):
    sequence_number: int
    section_marker: Name
    min_stopping_time: Duration | None = None
    entry_earliest: Time | None = None
    entry_latest: Time | None = None
    exit_earliest: Time | None = None
    exit_latest: Time | None = None
    entry_delay_weight: Weight | None = None
    exit_delay_weight: Weight | None = None
    connections: list[Connection | None] | None = None  # instance 04 has null entries

    def limits(self, at_exit: bool) -> tuple[int | None, int | None, float]:
        """The earliest and the latest time, and the weight of each minute past that."""
        if at_exit:
            return self.exit_earliest, self.exit_latest, self.exit_delay_weight or 0.0
        return self.entry_earliest, self.entry_latest, self.entry_delay_weight or 0.0


class Intention(Part):
    id: Name
    route: Name
    section_requirements: list[Requirement] = Field(min_length=1)


class Occupation(Part):
    resource: Name


class Section(Part):
    sequence_number: int
    minimum_running_time: Duration
    resource_occupations: list[Occupation] | None
    penalty: Weight | None = None
    section_marker: list[str] | None = None
    route_alternative_marker_at_entry: list[str] | None = None
    route_alternative_marker_at_exit: list[str] | None = None

    @property
    def resources(self) -> list[str]:
        return [held.resource for held in self.resource_occupations or []]


class RoutePath(Part):
    id: str | None = None
    route_sections: list[Section]


class Route(Part):
    id: Name
    route_paths: list[RoutePath]

    @property
    def sections(self) -> list[Section]:
        return [section for path in self.route_paths for section in path.route_sections]


class Resource(Part):
    id: Name
    release_time: Duration
    following_allowed: bool | None = None


class Instance(Part):
    label: str | None = None
    hash: str | None = None
    service_intentions: list[Intention] = Field(min_length=1)
    routes: list[Route]
    resources: list[Resource]

    def requirements(self) -> list[tuple[str, Requirement]]:
        return [(t.id, need) for t in self.service_intentions for need in t.section_requirements]

    def trains_with_routes(self) -> list[tuple[Intention, Route]]:
        routes = {route.id: route for route in self.routes}
        return [(train, routes[train.route]) for train in self.service_intentions]


class RunSection(Part):
    sequence_number: int
    route_section_id: Name
    entry_time: Time
    exit_time: Time
    section_requirement: str | None = None


class Run(Part):
    service_intention_id: Name
    train_run_sections: list[RunSection] = Field(min_length=1)


class Solution(Part):
    problem_instance_hash: str | None = None
    train_runs: list[Run]
