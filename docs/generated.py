"""Fills each `<!-- generated: NAME -->` of a page from what the code declares."""

import argparse
import re
from collections.abc import Iterable, Iterator
from typing import Any, get_type_hints

from railcliques.flows.api.checking import Verdict
from railcliques.flows.api.solving import ModelFile, Solution
from railcliques.flows.backfill import Backfill
from railcliques.flows.cli.parser import COMMANDS, build_parser
from railcliques.flows.orchestration.outcome import Outcome
from railcliques.flows.settings import RunSettings
from railcliques.flows.store.published import Run
from railcliques.transforms.core.tables import Tables
from sphinx.pycode import ModuleAnalyzer

import railcliques

_RESULTS = {
    Tables: "assignments allocations cliques clique_members constraints lifted resources "
    "capacity_constraints warnings scan constraints_csr lifted_csr capacity_csr",
    Run: "folder manifest",
    Solution: " ".join(Solution.__dataclass_fields__),
    Verdict: " ".join(["is_clean", *Verdict.__dataclass_fields__]),
    ModelFile: " ".join(ModelFile._fields),
    Outcome: "status folder manifest warnings",
    Backfill: "outcomes errors",
    railcliques.InputError: "settings",
    railcliques.InputWarning: "",
}
"""What the public functions return and raise, each with its public members."""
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
        elif getattr(railcliques, name) not in _RESULTS:
            yield _rst(f".. autofunction:: railcliques.{name}")
    yield "## Results and errors"
    for kind, members in _RESULTS.items():
        is_own = kind.__doc__ and not kind.__doc__.startswith(f"{kind.__name__}(")
        about = kind.__doc__ if is_own else ""
        yield _rst(f".. py:class:: {kind.__name__}\n   :module: {kind.__module__}\n\n   {about}")
        described = {name: _described(kind, name) for name in members.split()}
        if plain := [f"`{name}`" for name, about in described.items() if not about]:
            yield f"It has {', '.join(plain)}{', and:' if len(plain) < len(described) else '.'}"
        if any(described.values()):
            yield _table("member", (row for row in described.items() if row[1]))


def _described(kind: type, name: str) -> str:
    """By its docstring, and a frame by its columns too."""
    member = getattr(kind, name, None)
    about = [member.__doc__ or ""] if isinstance(member, property) or callable(member) else []
    for base in (base for base in kind.__mro__ if base.__module__.startswith("railcliques")):
        about += (
            ModuleAnalyzer.for_module(base.__module__)
            .find_attr_docs()
            .get((base.__name__, name), [])
        )
    for shape in getattr(get_type_hints(kind, include_extras=True).get(name), "__metadata__", ()):
        about.append(f"A frame with {', '.join(f'`{column}`' for column, _ in shape)}.")
    return " ".join(" ".join(about).split())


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
