"""The JSON documents of SBB's Train Schedule Optimisation Challenge."""

import re
from pathlib import Path
from typing import Annotated, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from railcliques.transforms.errors import EXAMPLES_SHOWN, InputError, counted
from railcliques.transforms.readers.archives import members
from railcliques.transforms.readers.text import TextFile
from railcliques.transforms.settings import Settings

_CLOCK = re.compile(r"(\d{1,3}):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?")
_DURATION = re.compile(
    r"P(?=.)(?:(\d{1,4})D)?(?:T(?=.)(?:(\d{1,6})H)?(?:(\d{1,8})M)?(?:(\d{1,9}(?:\.\d+)?)S)?)?"
)


def _milliseconds(pattern: re.Pattern[str], units_s: tuple[int, ...], like: str) -> BeforeValidator:
    def parse(text: object) -> int:
        if not (match := pattern.fullmatch(str(text).strip())):
            raise ValueError(f"write it like {like}")
        seconds = sum(float(n or 0) * unit for n, unit in zip(match.groups(), units_s, strict=True))
        return int(seconds * 1000 + 0.5)

    return BeforeValidator(parse)


Time = Annotated[int, _milliseconds(_CLOCK, (3600, 60, 1), "08:20:30")]
Duration = Annotated[int, _milliseconds(_DURATION, (86_400, 3600, 60, 1), "PT1M30S")]
Name = Annotated[str, Field(min_length=1)]
Weight = Annotated[float, Field(ge=0)]


class _Part(BaseModel):
    # Ids are numbers in one file and text in the next.
    model_config = ConfigDict(coerce_numbers_to_str=True, allow_inf_nan=False, defer_build=True)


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
    raise InputError("\n".join(lines))
