"""The flows' `settings`, as Prefect's forms show and post them. What nobody touched inherits."""

import json
from collections.abc import Mapping
from contextlib import suppress
from typing import Annotated, Any

from pydantic import BeforeValidator, ValidationError, WithJsonSchema

from railcliques.flows.commands.options import describe
from railcliques.flows.orchestration.wording import in_settings
from railcliques.flows.settings import RunSettings

_FIELDS = RunSettings.model_fields
_IN_EVERY_WHOLE_FORM = {
    *("time_unit", "columns", "max_rejected", "days", "setup", "release", "max_turn"),
    *("time_scope", "max_circle_cliques", "max_members", "max_unpacked", "force", "report"),
    *("max_drop", "partitions", "memory"),
}


def _schema() -> dict[str, Any]:
    """Without defaults, since a form posts each default as if the user had typed it."""
    properties = {}
    for name, declared in RunSettings.model_json_schema()["properties"].items():
        kinds = declared.get("anyOf") or [
            {k: v for k, v in declared.items() if k not in ("default", "title", "description")}
        ]
        if kinds == [{"type": "boolean"}]:  # a switch always has a position, and a list need not
            kinds = [{"type": "boolean", "enum": [True, False], "title": "choose"}]
            kinds.insert(0, {"type": "null", "title": "inherit"})
        elif {"type": "null"} not in kinds:
            kinds.append({"type": "null"})
        description = in_settings(describe(_FIELDS[name]))
        properties[name] = {"title": name, "description": description, "anyOf": kinds}
    return {
        "title": "Settings",
        "description": "What you leave empty comes from the config file, or has its default.",
        "type": "object",
        "properties": properties,
    }


def _as_dict(settings: object) -> object:
    is_model = isinstance(settings, RunSettings)
    return settings.model_dump(exclude_unset=True) if is_model else settings  # type: ignore[attr-defined]


GivenSettings = Annotated[dict[str, Any], BeforeValidator(_as_dict), WithJsonSchema(_schema())]
"""Checked by the flow and not by Prefect, which would answer a mistake with a traceback."""


def touched(posted: Mapping[str, Any] | RunSettings | None) -> dict[str, Any]:
    """The settings that someone chose. A null turns off a setting that can be off."""
    if isinstance(posted, RunSettings):
        return posted.model_dump(exclude_unset=True)
    values = {name: _unwrapped(value) for name, value in (posted or {}).items()}
    # A deployment that release 0.1 registered still shows the form with all defaults.
    is_whole_form = values.keys() >= _IN_EVERY_WHOLE_FORM
    return {
        name: value
        for name, value in values.items()
        if not (_is_blank(name, value) or (is_whole_form and _is_default(name, value)))
    }


def _unwrapped(value: Any) -> Any:
    """A form's JSON field, where the server has not opened it."""
    if isinstance(value, dict) and value.get("__prefect_kind") == "json":
        with suppress(ValueError):
            return json.loads(value.get("value") or "null")
    return value


def _is_blank(name: str, value: object) -> bool:
    can_be_off = name not in _FIELDS or _FIELDS[name].default is None
    return value == "" or (value is None and not can_be_off)


def _is_default(name: str, value: object) -> bool:
    try:
        return bool(
            getattr(RunSettings.model_validate({name: value}), name) == _FIELDS[name].default
        )
    except ValidationError:
        return False
