"""The JSON documents of SBB's Train Schedule Optimisation Challenge."""

from pathlib import Path
from typing import Annotated, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from railcliques.transforms.errors import EXAMPLES_SHOWN, InputError, counted
from railcliques.transforms.readers.archives import members
from railcliques.transforms.readers.text import TextFile
from railcliques.transforms.settings import Settings
from railcliques.transforms.time_grammar import parse_clock, parse_iso_duration

Time = Annotated[int, BeforeValidator(lambda text: parse_clock(str(text)))]
Duration = Annotated[int, BeforeValidator(lambda text: parse_iso_duration(str(text)))]
Name = Annotated[str, Field(min_length=1)]
Weight = Annotated[float, Field(ge=0)]


class _Part(BaseModel):
    # Ids are numbers in one file and text in the next.
    model_config = ConfigDict(coerce_numbers_to_str=True, allow_inf_nan=False, defer_build=True)


class Connection(_Part):
    onto_service_intention: Name
    onto_section_marker: Name
    min_connection_time: Duration


class Requirement(_Part):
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


class Intention(_Part):
    id: Name
    route: Name
    section_requirements: list[Requirement] = Field(min_length=1)


class Occupation(_Part):
    resource: Name


class Section(_Part):
    sequence_number: int
    minimum_running_time: Duration
    resource_occupations: list[Occupation] | None
    penalty: Weight | None = None
    section_marker: list[str] | None = None
    route_alternative_marker_at_entry: list[str] | None = None
    route_alternative_marker_at_exit: list[str] | None = None


class RoutePath(_Part):
    route_sections: list[Section]


class Route(_Part):
    id: Name
    route_paths: list[RoutePath]


class Resource(_Part):
    id: Name
    release_time: Duration
    following_allowed: bool | None = None


class Instance(_Part):
    hash: str | None = None
    service_intentions: list[Intention] = Field(min_length=1)
    routes: list[Route]
    resources: list[Resource]


class RunSection(_Part):
    sequence_number: int
    route_section_id: Name
    entry_time: Time
    exit_time: Time
    section_requirement: str | None = None


class Run(_Part):
    service_intention_id: Name
    train_run_sections: list[RunSection] = Field(min_length=1)


class Solution(_Part):
    problem_instance_hash: str | None = None
    train_runs: list[Run]


_Document = TypeVar("_Document", bound=BaseModel)


def load(path: Path, model: type[_Document], settings: Settings) -> _Document:
    try:
        return model.model_validate_json(TextFile(members(path)[0], settings).read())
    except ValidationError as error:
        faults = error.errors()
    if faults[0]["type"] == "json_invalid":
        raise InputError(f"{path}: {faults[0]['msg']}. If it is truncated, copy it again.")
    lines = [f"{path}: {counted(len(faults), 'bad value')}:"]
    for fault in faults[:EXAMPLES_SHOWN]:
        place = "".join(f"[{p}]" if isinstance(p, int) else f".{p}" for p in fault["loc"])[1:]
        value = "" if fault["type"] == "missing" else f", value {str(fault['input'])[:60]!r}"
        lines.append(f"  {place}{value}: {fault['msg'].removeprefix('Value error, ')}.")
    raise InputError("\n".join([*lines, "Correct the file."]))
