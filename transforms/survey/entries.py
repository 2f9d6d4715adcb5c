"""One entry of a surveyed file as TOML, with its evidence as a comment."""

import re
import textwrap
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import tomlkit
from railcliques.transforms.core import shapes
from railcliques.transforms.core.clock import Clock
from railcliques.transforms.core.durations import format_ms
from railcliques.transforms.core.errors import counted

Row = dict[str, Any]
LISTS = ("lines", "ways", "sections", "segments", "double_track")
_WIDTH = 100


class Entry(NamedTuple):
    table: str | None
    """The key in the file, such as `lines`; None for values at its top."""
    evidence: list[str]
    values: dict[str, Any]
    place: str | None = None
    """Which of the `places` it is."""

    def as_toml(self) -> str:
        heading = f"[[{self.table}]]" if self.table in LISTS else f"[{self.table}]"
        if self.place is not None:
            heading = f"[places.{tomlkit.key(self.place).as_string()}]"
        lines = (_assignment(key, value) for key, value in self.values.items())
        return "\n".join([comment(self.evidence), heading if self.table else "", *lines])


def closest_first(evidence: shapes.Evidence, *key: str) -> dict[Any, list[Row]]:
    ordered = evidence.sort("gap_ms", "leaves_ms", "train", "other_train")
    return ordered.rows_by_key(key, named=True, include_key=True)


def seen(rows: Sequence[Row], what: str, clock: Clock) -> str:
    """Rows of evidence in words."""
    count = len({frozenset((row["train"], row["other_train"])) for row in rows})
    closest = min(rows, key=lambda row: (max(row["gap_ms"], -1), row["leaves_ms"], row["train"]))
    one, other = (closest[side] or "a train" for side in ("number", "other_number"))
    # Many trains can have a line's name, and their ids would tie the file to one day.
    who = f"{one} and {other}" if one != other else f"{one} and another"
    gap = f", {format_ms(closest['gap_ms'] // 1000 * 1000)} apart" if closest["gap_ms"] >= 0 else ""
    backed = ", as others do on this stretch" if count == 1 else ""
    return (
        f"{counted(count, 'pair')} of trains {what}{backed}. For example {who} at "
        f"{clock.face(closest['leaves_ms'])[1]}{gap}."
    )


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


def comment(sentences: Iterable[str]) -> str:
    lines = (line for text in sentences for line in textwrap.wrap(plain(text), _WIDTH - 2))
    return "\n".join(f"# {line}" for line in lines)


def plain(text: str) -> str:
    """A name must not end its comment."""
    return re.sub(r"[\x00-\x1f\x7f]", " ", text)


def _inline(value: Any) -> str:
    if isinstance(value, dict):
        pairs = ", ".join(f"{key} = {_inline(own)}" for key, own in value.items())
        return f"{{ {pairs} }}" if pairs else "{}"
    if isinstance(value, list):
        return f"[{', '.join(map(_inline, value))}]"
    return str(tomlkit.item(value).as_string())
