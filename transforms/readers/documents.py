"""JSON documents, read whole into declared models."""

from typing import TypeVar

import jiter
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
    text = TextFile(member, settings).read().encode()
    try:
        # Pydantic alone would keep the last value of a key that stands twice.
        jiter.from_json(text, catch_duplicate_keys=True)
    except ValueError as error:
        raise InputError(
            f"{member}: Invalid JSON: {error}. Correct it, or if it is truncated, copy it again."
        ) from None
    try:
        return model.model_validate_json(text)
    except ValidationError as error:
        faults = error.errors()
    lines = [f"{member}: {counted(len(faults), 'bad value')}:"]
    for fault in faults[:EXAMPLES_SHOWN]:
        place = "".join(f"[{p}]" if isinstance(p, int) else f".{p}" for p in fault["loc"])[1:]
        value = "" if fault["type"] == "missing" else f", value {str(fault['input'])[:60]!r}"
        lines.append(f"  {place}{value}: {fault['msg'].removeprefix('Value error, ')}.")
    raise InputError("\n".join([*lines, "Correct the file."]))
