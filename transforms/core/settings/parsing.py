"""Settings from a user's values, with errors in the user's terms."""

from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError
from railcliques.transforms.core.errors import InputError, flag, suggest

_Model = TypeVar("_Model", bound=BaseModel)


def validated(
    model: type[_Model], values: Mapping[str, Any], place: Callable[[str], str] = flag
) -> _Model:
    """`place` says where the user wrote a setting of that name."""
    try:
        return model.model_validate(values)
    except ValidationError as error:
        lines = []
        for fault in error.errors():
            name = ".".join(str(part) for part in fault["loc"] if part != "[key]")
            if fault["type"] == "extra_forbidden":
                lines.append(f"{place(name)}: no such setting.{suggest(name, model.model_fields)}")
            else:
                value = "" if fault["type"] == "missing" else f", value {fault['input']!r}"
                lines.append(f"{place(name)}{value}: {fault['msg'].removeprefix('Value error, ')}.")
        names = (str(fault["loc"][0]) for fault in error.errors() if fault["loc"])
        raise InputError("\n".join(lines), dict.fromkeys(names)) from None
