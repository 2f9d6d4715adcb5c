"""A file that surveys and people both write: what a survey may replace, and what must stay.

`[survey]` lists a *seal* for all that a survey wrote: a checksum of the places that it is about,
and one of its words. An entry whose seal no longer fits, or that is gone, was *corrected*.
"""

import re
import tomllib
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from hashlib import sha256
from typing import Any, Self

import igraph
import tomlkit
from railcliques.transforms.survey.entries import LISTS, Entry, comment, plain
from railcliques.transforms.timetable.segment_rules import Survey
from tomlkit.items import AoT, InlineTable

_TABLE = re.compile(r"(?m)^((?:#.*\n)*[ \t]*\[\[?[ \t]*[A-Za-z].*\n)")
"""Its heading, with the comment just above."""


@dataclass
class _Table:
    opening: str
    """Empty for what stands before the first heading."""
    lines: list[str]
    remarks: list[str] = field(default_factory=list)
    """The comments that follow it."""

    @property
    def heading(self) -> str:
        return self.opening.strip().rpartition("\n")[2]

    @property
    def text(self) -> str:
        return self.opening + "\n".join(self.lines)

    @property
    def values(self) -> dict[str, Any]:
        return _values(self.text)


class SurveyFile:
    def __init__(self, text: str) -> None:
        text = text.replace("\r\n", "\n") + "\n"
        self.earlier = Survey.model_validate(_values(text).get("survey", {"places": []}))
        self._tables = _tables(as_tables(text))
        self._drop_own_remarks()
        written = {*self.earlier.learned, *self.earlier.mapped}
        found = {seal for table in self._tables for seal in _seals_in(table, written)}
        self.corrected = {*self.earlier.corrected, *(_subject(seal) for seal in written - found)}
        self.seals = {
            kind: [seal for seal in seals if _subject(seal) not in self.corrected]
            for kind, seals in (("learned", self.earlier.learned), ("mapped", self.earlier.mapped))
        }

    @property
    def text(self) -> str:
        parts = (part for t in self._tables for part in (t.text, "\n".join(t.remarks)))
        return "".join(f"{part.strip()}\n\n" for part in parts if part.strip())

    def forget(self, kinds: Iterable[str], places: Collection[str] | None = None) -> Self:
        """Take out what is sealed as `learned` or `mapped`, on the railways with these places."""
        sealed = {seal for kind in kinds for seal in self.seals[kind]}
        elsewhere = set() if places is None else self._apart_from(places)
        gone: set[str] = set()
        for table in self._tables:
            if not table.opening or elsewhere.isdisjoint(_places_in(table.values)):
                gone |= (seals := _seals_in(table, sealed))
                table.lines = [own for own in table.lines if not _is_added(table, own, seals)]
                if _seal(table.text) in seals:
                    table.opening, table.lines = "", []
        self.seals = {kind: [s for s in own if s not in gone] for kind, own in self.seals.items()}
        return self

    def corrections(self) -> str:
        """All that no survey could write again, as a text to compare."""
        return self.forget(self.seals).text + " ".join(sorted(self.corrected))

    def add(self, kind: str, entries: Iterable[Entry]) -> int:
        """Returns how many were left out, since somebody has corrected them."""
        homes = {p: t for t in self._tables if _takes_keys(t) for p in t.values.get("places", ())}
        left_out = 0
        for entry in entries:
            text = entry.as_toml()
            if _subject(_seal(text)) in self.corrected:
                left_out += 1
            elif not entry.table or entry.place in homes:
                self._add_keys(kind, homes.get(entry.place, self._tables[0]), entry)
            else:
                self._tables += _tables(text)[1:]
                self.seals[kind].append(_seal(text))
        return left_out

    def close(self, heading: list[str], seen: Entry) -> str:
        """The whole file, with a new `[survey]` at its end."""
        head, foot = comment(heading), comment(seen.evidence)
        lines = [_digest(line, 5) for line in f"{head}\n{foot}".split("\n")]
        seals = self.seals | {"corrected": sorted(self.corrected), "remarks": lines}
        values = seen.values | {kind: own for kind, own in seals.items() if own}
        return f"{head}\n\n{self.text}{seen._replace(values=values).as_toml()}\n"

    def _drop_own_remarks(self) -> None:
        """The heading and `[survey]` are written anew, but for what somebody added in comments."""
        for table in self._tables:
            if "survey" in _values(table.heading):
                table.remarks[:0] = re.findall(r'(?m)(?:^|\s)(#[^"\n]*$|^#.*)', table.text)
                table.opening, table.lines = "", []
            for lines in (table.lines, table.remarks) if not table.opening else ():
                lines[:] = [own for own in lines if _digest(own, 5) not in self.earlier.remarks]

    def _add_keys(self, kind: str, table: _Table, entry: Entry) -> None:
        """To a table that is there already, each on a line of its own."""
        document = tomlkit.parse(table.text.rstrip() + "\n")
        target: Any = document["places"][entry.place] if entry.place else document
        for key, value in entry.values.items():
            target[key] = tomlkit.item(value).comment(plain(" ".join(entry.evidence)))
        lines = document.as_string().removeprefix(table.opening).strip().split("\n")
        self.seals[kind] += [_line_seal(table, own) for own in lines if own not in table.lines]
        table.lines = lines

    def _apart_from(self, places: Collection[str]) -> set[str]:
        """Those of other railways: no chain of entries leads from them to these places."""
        groups = [_places_in(t.values) for t in self._tables if "survey" not in t.values]
        graph = igraph.Graph.TupleList((own[0], place) for own in groups for place in own)
        railways = (graph.vs[members]["name"] for members in graph.connected_components())
        return {place for own in railways if set(own).isdisjoint(places) for place in own}


def _tables(text: str) -> list[_Table]:
    parts, tables = ["", *_TABLE.split(text)], []
    for opening, body in zip(parts[::2], parts[1::2], strict=True):
        table = _Table(opening, body.rstrip().split("\n"))
        while table.lines and table.lines[-1].strip()[:1] in ("", "#"):
            table.remarks.insert(0, table.lines.pop())
        tables.append(table)
    return tables


def _values(text: str) -> dict[str, Any]:
    """None of a piece that cannot be read alone, which no survey wrote."""
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError:
        return {}


def _places_in(values: dict[str, Any]) -> list[str]:
    entries = (e for name in LISTS if isinstance(values.get(name), list) for e in values[name])
    listed = (place for e in entries for place in e.get("places") or e.get("between") or ())
    return [*values.get("places", ()), *map(str, listed)]


def _takes_keys(table: _Table) -> bool:
    """Whether its heading is no deeper than a place."""
    return not any(_values(table.heading).get("places", {}).values())


def _seal(text: str) -> str:
    """Blanks and commas do not count, so that an editor may lay the file out anew."""
    values = _values(text)
    entries = [e for name in LISTS for e in values.get(name, ()) if isinstance(e, dict)]
    subject = [*values, *_places_in(values), *(entry.get("line") for entry in entries)]
    words = re.sub(r"[\s,]", "", text)
    return f"{_digest(repr(subject), 7)}-{_digest(words, 5)}"


def _line_seal(table: _Table, line: str) -> str:
    return _seal(f"{table.heading}\n{line}")


def _is_added(table: _Table, line: str, sealed: set[str]) -> bool:
    return "#" in line and _line_seal(table, line) in sealed


def _seals_in(table: _Table, sealed: set[str]) -> set[str]:
    """Those that fit a line that was added to the table, or all the rest of it."""
    added = {own for own in table.lines if _is_added(table, own, sealed)}
    rest = table.opening + "\n".join(own for own in table.lines if own not in added)
    return {_seal(rest), *(_line_seal(table, own) for own in added)} & sealed


def _subject(seal: str) -> str:
    return seal.partition("-")[0]


def _digest(text: str, length: int) -> str:
    return sha256(text.encode()).hexdigest()[:length]


def as_tables(text: str) -> str:
    """What is written inline can take no further entry."""
    document = tomlkit.parse(text)
    for key in LISTS:
        is_inline = key in document and not isinstance(document[key], AoT)
        if is_inline and (listed := document.pop(key).unwrap()):
            document[key] = listed
    for key in ("places", "survey"):
        if isinstance(document.get(key), InlineTable):
            document[key] = document.pop(key).unwrap()
    for name, place in list(document.get("places", {}).items()):
        if isinstance(place, InlineTable):
            document["places"][name] = document["places"].pop(name).unwrap()
    return document.as_string()
