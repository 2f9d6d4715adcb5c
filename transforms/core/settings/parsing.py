"""Settings from a user's values and TOML files, with errors in the user's terms."""

import codecs
import re
import tomllib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError
from railcliques.transforms.core.errors import InputError, flag, suggest

_Model = TypeVar("_Model", bound=BaseModel)
MAX_DEPTH = 20
MAX_BYTES = 32 << 20
# The parser's memory grows with the square of a dotted key's length.
_ENDLESS_KEY = re.compile(
    r"""(?:\.[ \t]*+(?:[\w-]++|"[^"\n]{0,99}+"|'[^'\n]{0,99}+')[ \t]*+){100}"""
)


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


def read_toml(path: Path) -> dict[str, Any]:
    too_deep = InputError(f"{path}: its values nest more than {MAX_DEPTH} deep. Write them flat.")
    text = read_text(path)
    if _ENDLESS_KEY.search(text):
        raise too_deep
    try:
        content = tomllib.loads(text)
    except RecursionError:
        raise too_deep from None
    except ValueError as error:
        raise InputError(f'{path}: {error}. Write TOML, such as period = "60m".') from None
    if _is_deeper(content, MAX_DEPTH):
        raise too_deep
    return content


def read_text(path: Path) -> str:
    try:
        with path.open("rb") as stream:
            content = stream.read(MAX_BYTES + 1)
        if len(content) > MAX_BYTES:
            raise InputError(f"{path}: is larger than {MAX_BYTES:,} bytes. Check the path.")
        is_wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        return content.decode("utf-16" if is_wide else "utf-8-sig")
    except (FileNotFoundError, IsADirectoryError, NotADirectoryError, PermissionError) as error:
        raise InputError(f"{path}: {error.strerror}. Check the path.") from None
    except UnicodeDecodeError as error:
        raise InputError(f"{path}: byte {error.start} is not UTF-8. Save it as UTF-8.") from None


def _is_deeper(value: object, levels: int) -> bool:
    if not isinstance(value, dict | list):
        return False
    children = value.values() if isinstance(value, dict) else value
    return levels == 0 or any(_is_deeper(child, levels - 1) for child in children)
