"""TOML files, with errors in the user's terms."""

import codecs
import re
import tomllib
from pathlib import Path
from typing import Any

from railcliques.transforms.core.errors import InputError

MAX_DEPTH = 20
MAX_BYTES = 32 << 20
# The parser's memory grows with the square of a dotted key's length.
_ENDLESS_KEY = re.compile(
    r"""(?:\.[ \t]*+(?:[\w-]++|"[^"\n]{0,99}+"|'[^'\n]{0,99}+')[ \t]*+){100}"""
)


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
