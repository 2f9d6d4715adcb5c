"""Messages name the command's flags. In Prefect, people give settings."""

import re

from railcliques.flows.settings import RunSettings

_NAMES = {*RunSettings.model_fields, "out", "config"}
# A quoted value is matched first, so that the user's own text stays as it is.
_QUOTED_OR_FLAG = re.compile(
    r"""(?<!\w)(?:'[^'\n]*'|"[^"\n]*")"""
    r"""|(?<![^\s(])(?P<verb>[Pp]ass )?--(?P<flag>[a-z][a-z-]*[a-z])"""
)


def in_settings(text: str) -> str:
    """`raise max_drop` for `raise --max-drop`, and `set force` for `pass --force`."""
    return _QUOTED_OR_FLAG.sub(_as_setting, text)


def _as_setting(match: re.Match[str]) -> str:
    name = (match["flag"] or "").replace("-", "_")
    verb = {"Pass ": "Set ", "pass ": "set "}.get(match["verb"], "")
    if name in _NAMES:
        return verb + name
    if name.startswith("no_") and name[3:] in _NAMES:
        return f"{verb}{name[3:]} = false"
    return match[0]
