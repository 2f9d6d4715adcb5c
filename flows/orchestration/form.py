"""The flows' `settings`, as Prefect's forms show and post them. What nobody touched inherits."""

import json
from collections.abc import Mapping
from contextlib import suppress
from typing import Annotated, Any

from prefect import get_client
from prefect.context import FlowRunContext
from prefect.exceptions import ObjectNotFound
from pydantic import WithJsonSchema
from railcliques.flows.cli.options import describe
from railcliques.flows.settings import RunSettings

_FIELDS = RunSettings.model_fields


def _schema() -> dict[str, Any]:
    """Without defaults, since a form posts each default as if the user had typed it."""
    properties = {}
    for name, declared in RunSettings.model_json_schema()["properties"].items():
        kinds = declared.get("anyOf") or [
            {k: v for k, v in declared.items() if k not in ("default", "title", "description")}
        ]
        kinds = [flat for kind in kinds for flat in kind.get("anyOf", [kind])]
        if kinds == [{"type": "boolean"}]:  # a switch alone would always post its position
            kinds = [{"type": "null", "title": "inherit"}, {"type": "boolean", "title": "set"}]
        head = {"title": name, "description": describe(_FIELDS[name])}
        properties[name] = head | (kinds[0] if len(kinds) == 1 else {"anyOf": kinds})
    return {
        "title": "Settings",
        "description": "What you leave empty comes from the config file, or has its default.",
        "type": "object",
        "properties": properties,
    }


GivenSettings = Annotated[dict[str, Any], WithJsonSchema(_schema())]
"""Checked by the flow and not by Prefect, which would answer a mistake with a traceback."""


def over_the_deployments(posted: Mapping[str, Any] | None) -> dict[str, Any]:
    """Prefect replaces a deployment's `settings` whole when a run brings one of its own."""
    context, deployed = FlowRunContext.get(), None
    if context and context.flow_run and (deployment_id := context.flow_run.deployment_id):
        with suppress(ObjectNotFound), get_client(sync_client=True) as client:
            deployed = client.read_deployment(deployment_id).parameters.get("settings")
    return touched(deployed) | touched(posted)


def touched(posted: Mapping[str, Any] | None) -> dict[str, Any]:
    """The settings that someone chose. A null turns off a setting that can be off."""
    values = {name: _unwrapped(value) for name, value in (posted or {}).items()}
    return {name: value for name, value in values.items() if not _is_blank(name, value)}


def _unwrapped(value: Any) -> Any:
    """A form's JSON field, where the server has not opened it."""
    if isinstance(value, dict) and value.get("__prefect_kind") == "json":
        with suppress(ValueError):
            return json.loads(value.get("value") or "null")
    return value


def _is_blank(name: str, value: object) -> bool:
    can_be_off = name not in _FIELDS or _FIELDS[name].default is None
    return value == "" or (value is None and not can_be_off)
