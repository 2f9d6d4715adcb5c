"""Command-line options, made from the settings' declarations."""

import argparse
from datetime import timedelta
from functools import partial
from typing import Any, Literal, get_args, get_origin

from pydantic import ByteSize
from pydantic.fields import FieldInfo
from railcliques.flows.settings import RunSettings
from railcliques.transforms.core.durations import format_ms, to_ms
from railcliques.transforms.core.messages import setting
from railcliques.transforms.core.settings.fields import Section


def add_settings(parser: argparse.ArgumentParser, model: type[Section]) -> None:
    sections = [cls for cls in model.__mro__ if cls.__bases__ == (Section,)]
    for section in [*sections[2:], *sections[1::-1]]:  # operation and downloads come last
        group = parser.add_argument_group(section.__doc__)
        for name, field in section.model_fields.items():  # type: ignore[attr-defined]
            group.add_argument(setting(name), default=argparse.SUPPRESS, **_option(name, field))


def given_settings(
    arguments: argparse.Namespace, model: type[Section] = RunSettings
) -> dict[str, Any]:
    fields = model.model_fields
    given = {name: value for name, value in vars(arguments).items() if name in fields}
    return {k: dict(v) if get_origin(fields[k].annotation) is dict else v for k, v in given.items()}


def describe(field: FieldInfo) -> str:
    default = field.default
    if isinstance(default, ByteSize):
        default = default.human_readable().replace(".0", "")
    if isinstance(default, timedelta):
        default = format_ms(to_ms(default))
    has_default = default not in (None, (), {}) and not isinstance(default, bool)
    return f"{field.description} (default: {default})" if has_default else str(field.description)


def _option(name: str, field: FieldInfo) -> dict[str, Any]:
    option: dict[str, Any] = {"help": describe(field).replace("%", "%%")}
    kind = field.annotation
    if kind is bool:
        return option | {"action": argparse.BooleanOptionalAction}
    if get_origin(kind) is dict:
        metavar = "OURS=YOURS" if name == "columns" else "HOST=PLACE"
        return option | {"action": "append", "type": partial(_pair, metavar), "metavar": metavar}
    if get_origin(kind) is tuple:
        return {"action": "append", "metavar": "VALUE", "help": f"{option['help']}; repeatable"}
    choices = [c for t in (kind, *get_args(kind)) if get_origin(t) is Literal for c in get_args(t)]
    return option | {"metavar": "|".join(choices) or name.split("_")[-1].upper()}


def _pair(shape: str, text: str) -> tuple[str, str]:
    ours, equals, yours = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"write it like {shape}")  # it may be a secret
    return ours, yours
