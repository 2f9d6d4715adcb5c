"""Settings from a user's values, with errors in the user's terms."""

from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError
from railcliques.transforms.core.errors import InputError, suggest
from railcliques.transforms.core.messages import joined

_Model = TypeVar("_Model", bound=BaseModel)


def validated(
    model: type[_Model], values: Mapping[str, Any], place: Callable[[str], str]
) -> _Model:
    """`place` says where the user wrote a setting of that name."""
    try:
        return model.model_validate(values)
    except ValidationError as error:
        lines = []
        for fault in error.errors():
            name = ".".join(str(part) for part in fault["loc"] if part != "[key]")
            if fault["type"] == "extra_forbidden":
                lines.append(place(name) + f": no such setting.{suggest(name, model.model_fields)}")
            else:
                value = "" if fault["type"] == "missing" else f", value {fault['input']!r}"
                lines.append(
                    place(name) + f"{value}: {fault['msg'].removeprefix('Value error, ')}."
                )
        raise InputError(joined("\n", lines)) from None
