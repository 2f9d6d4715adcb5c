"""The text of a surveyed infrastructure file. What its owner wrote stays, comments and all."""

import re
import textwrap
from collections.abc import Iterable
from functools import cache
from typing import Any

import polars as pl
import tomlkit
from railcliques.transforms.core.durations import format_ms
from railcliques.transforms.survey.entries import Entries, Entry
from railcliques.transforms.survey.survey import Findings
from tomlkit.items import AoT, InlineTable, Item

_WIDTH = 100
_HEADING = (
    "What follows was written by `railcliques survey`. Correct it as you see fit: given as "
    "--infrastructure to a later survey, all of this file counts as declared, and stays."
)


def as_toml(findings: Findings, declared_text: str) -> str:
    entries, own = Entries(findings), _as_tables(tomlkit.parse(declared_text))
    if findings.declared.headway is None:
        own["headway"] = _commented(format_ms(findings.headway_ms), "where no entry gives another")
    blocks = [] if findings.declared.survey else [_comment([_HEADING])]
    for place, entry in entries.places().items():
        if place in own.get("places", {}):
            for key, value in entry.values.items():
                own["places"][place][key] = _commented(value, " ".join(entry.evidence))
        else:
            blocks.append(_block(f"[places.{tomlkit.key(place).as_string()}]", entry))
    blocks += [_block("[[sections]]", entry) for entry in entries.sections()]
    blocks += [_block("[[segments]]", entry) for entry in entries.segments()]
    seen = _seen(findings)
    if "survey" not in own:
        blocks.append(_block("[survey]", seen))
    for key, names in seen.values.items() if "survey" in own else ():
        own["survey"][key] = tomlkit.parse(_assignment(key, names))[key]
    return "\n\n".join([own.as_string().strip(), *blocks]) + "\n"


def _seen(findings: Findings) -> Entry:
    earlier = findings.declared.survey
    places = pl.concat(
        traffic.calls["place"].unique().cast(pl.String) for traffic in findings.traffics
    )
    values = {"places": sorted({*places, *(earlier.places if earlier else ())})}
    if findings.routes is not None:
        values["routes"] = sorted({*findings.routes, *((earlier and earlier.routes) or ())})
    return Entry(["What the survey saw. A run with more says that it is out of date."], values)


def _commented(value: Any, comment: str) -> Item:
    item: Item = tomlkit.item(value)
    return item.comment(_plain(comment))


def _as_tables(document: tomlkit.TOMLDocument) -> tomlkit.TOMLDocument:
    """What is written inline can take no further entry."""
    for key in ("sections", "segments"):
        is_inline = key in document and not isinstance(document[key], AoT)
        if is_inline and (listed := document.pop(key).unwrap()):
            document[key] = listed
    if isinstance(document.get("places"), InlineTable):
        document["places"] = document.pop("places").unwrap()
    for name, place in list(document.get("places", {}).items()):
        if isinstance(place, InlineTable):
            document["places"][name] = document["places"].pop(name).unwrap()
    return document


def _block(heading: str, entry: Entry) -> str:
    lines = (_assignment(key, value) for key, value in entry.values.items())
    return "\n".join([_comment(entry.evidence), heading, *lines])


def _assignment(key: str, value: Any) -> str:
    """On one line if it fits, and a track on each."""
    line = f"{key} = {_inline(value)}"
    if not isinstance(value, list) or (len(line) <= _WIDTH and key != "tracks"):
        return line
    lines = [" "]
    for part in map(_inline, value):
        if lines[-1].strip() and (key == "tracks" or len(lines[-1] + part) > _WIDTH - 2):
            lines.append(" ")
        lines[-1] += f" {part},"
    return "\n".join([f"{key} = [", *lines, "]"])


def _inline(value: Any) -> str:
    if isinstance(value, dict):
        pairs = ", ".join(f"{key} = {_inline(own)}" for key, own in value.items())
        return f"{{ {pairs} }}" if pairs else "{}"
    if isinstance(value, list):
        return f"[{', '.join(map(_inline, value))}]"
    return _scalar(value)


@cache
def _scalar(value: str | bool) -> str:
    return str(tomlkit.item(value).as_string())


def _comment(sentences: Iterable[str]) -> str:
    lines = (line for text in sentences for line in textwrap.wrap(_plain(text), _WIDTH - 2))
    return "\n".join(f"# {line}" for line in lines)


def _plain(text: str) -> str:
    """A name must not end its comment."""
    return re.sub(r"[\x00-\x1f\x7f]", " ", text)
