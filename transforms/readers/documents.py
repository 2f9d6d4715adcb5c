"""JSON documents, read whole into declared models."""

from typing import TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError
from railcliques.transforms.core.errors import EXAMPLES_SHOWN, InputError, counted
from railcliques.transforms.core.settings import Settings
from railcliques.transforms.readers.archives import Member
from railcliques.transforms.readers.text import TextFile


class Part(BaseModel):
    # Ids are numbers in one file and text in the next.
    model_config = ConfigDict(coerce_numbers_to_str=True, allow_inf_nan=False, defer_build=True)


_Document = TypeVar("_Document", bound=BaseModel)


def load(member: Member, model: type[_Document], settings: Settings) -> _Document:
    try:
        return model.model_validate_json(TextFile(member, settings).read())
    except ValidationError as error:
        faults = error.errors()
    if faults[0]["type"] == "json_invalid":
        raise InputError(f"{member}: {faults[0]['msg']}. If it is truncated, copy it again.")
    lines = [f"{member}: {counted(len(faults), 'bad value')}:"]
    for fault in faults[:EXAMPLES_SHOWN]:
        place = "".join(f"[{p}]" if isinstance(p, int) else f".{p}" for p in fault["loc"])[1:]
        value = "" if fault["type"] == "missing" else f", value {str(fault['input'])[:60]!r}"
        lines.append(f"  {place}{value}: {fault['msg'].removeprefix('Value error, ')}.")
    raise InputError("\n".join([*lines, "Correct the file."]))
