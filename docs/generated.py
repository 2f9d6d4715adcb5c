"""Fills each `<!-- generated: NAME -->` of a page from what the code declares."""

import argparse
import re
from collections.abc import Iterable, Iterator
from typing import Any

from railcliques.flows.cli.parser import COMMANDS, build_parser
from railcliques.flows.settings import RunSettings

import railcliques

_RESULTS = {
    "railcliques.flows.store.published.Run": "folder, manifest",
    "railcliques.flows.api.solving.Solution": "",
    "railcliques.flows.api.checking.Verdict": "",
    "railcliques.flows.api.exporting.ModelFile": "",
    "railcliques.flows.orchestration.outcome.Outcome": "status, folder, manifest, warnings",
    "railcliques.flows.backfill.Backfill": "outcomes, errors",
}
"""What the public functions return, each with its public members if not all are."""
_MEMBERS = {
    "Tables": "assignments, allocations, cliques, clique_members, constraints, lifted, resources, "
    "warnings, scan, constraints_csr, lifted_csr",
    "InputError": "settings",
    "InputWarning": None,
}
_FLOWS = ("nightly", "publish_cliques")


def settings() -> Iterator[str]:
    for group in _parser_of("run")._action_groups:
        if actions := [a for a in group._group_actions if a.dest in RunSettings.model_fields]:
            yield f"## {group.title}"
            yield _table("setting", ((_with_choices(a.dest, a), a.help) for a in actions))


def commands() -> Iterator[str]:
    for purpose, group in COMMANDS.items():
        yield f"## {purpose}"
        for name, (_, about) in group.items():
            actions = _parser_of(name)._actions
            has_settings = {a.dest for a in actions} >= RunSettings.model_fields.keys()
            elsewhere = {
                "help",
                "help_all",
                "json",
                *(RunSettings.model_fields if has_settings else ()),
            }
            own = [action for action in actions if action.dest not in elsewhere]
            more = " It takes all [settings](settings.md) too." * has_settings
            yield f"### `{name}`"
            yield f"{about[0].upper()}{about[1:]}.{more}"
            yield _table("argument", ((_written(action), action.help) for action in own))


def api() -> Iterator[str]:
    yield "## Functions and flows"
    for name in railcliques.__all__:
        if name in _FLOWS:  # Prefect's wrapper hides the signature
            flow = getattr(railcliques, name).fn
            parameters = ", ".join(flow.__code__.co_varnames[: flow.__code__.co_argcount])
            yield _rst(f".. py:function:: railcliques.{name}({parameters})\n\n   {flow.__doc__}")
        elif name not in _MEMBERS:
            yield _rst(f".. autofunction:: railcliques.{name}")
    yield "## Results and errors"
    public = {f"railcliques.{name}": members for name, members in _MEMBERS.items()}
    for name, members in (public | _RESULTS).items():
        options = [] if members is None else [f"members: {members}", "undoc-members:"]
        options += ["inherited-members: tuple"] * (members == "")
        options += ["exclude-members: __init__, __new__"]
        yield _rst("\n   :".join([f".. autoclass:: {name}", *options]))


def setup(site: Any) -> None:
    parts = {part.__name__: part for part in (settings, commands, api)}

    def fill(_site: Any, _page: str, source: list[str]) -> None:
        pattern = r"(?:^The site .*\n\n)?<!-- generated: (\w+) -->"
        source[0] = re.sub(pattern, lambda m: "\n\n".join(parts[m[1]]()), source[0], flags=re.M)

    site.connect("source-read", fill)


def _parser_of(command: str) -> argparse.ArgumentParser:
    [commands] = (action for action in build_parser()._actions if action.dest == "command")
    return commands.choices[command]


def _with_choices(name: str, action: argparse.Action) -> str:
    return f"{name} = {action.metavar}" if "|" in str(action.metavar) else name


def _written(action: argparse.Action) -> str:
    value = "" if action.nargs == 0 else action.metavar or action.dest.upper()
    return " ".join([*action.option_strings[:1], str(value)]).strip()


def _table(heading: str, rows: Iterable[tuple[str, str | None]]) -> str:
    lines = [f"| {heading} | meaning |", "| --- | --- |"]
    for name, meaning in rows:
        cells = (f"`{name}`", (meaning or "").replace("%%", "%"))
        lines.append("| " + " | ".join(cell.replace("|", r"\|") for cell in cells) + " |")
    return "\n".join(lines)


def _rst(text: str) -> str:
    return f"```{{eval-rst}}\n{text}\n```"
