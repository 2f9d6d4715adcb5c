"""Reading the values of a NeTEx element, with an account of those that nobody asked for."""

import re
import sys
import unicodedata
from collections.abc import Iterator
from datetime import date, datetime
from functools import lru_cache
from typing import NamedTuple

from railcliques.transforms.core.durations import DAY_MS
from railcliques.transforms.core.time_grammar import parse_iso_duration
from railcliques.transforms.readers.xml import (
    LOCAL_NAMES,
    Element,
    parse_date,
    parse_time,
    value_of,
)


class Time(NamedTuple):
    ms: int
    """Since the start of the operating day, on the clock as it is written."""
    utc_offset_ms: int | None = None

    def later(self, by_ms: int) -> "Time":
        return Time(self.ms + by_ms, self.utc_offset_ms) if by_ms else self


class Node:
    """An element with its direct children by name. Each reader raises ValueError for a bad value.

    Several names are alternatives, as NeTEx has many for one thing.
    """

    __slots__ = ("_children", "element", "family", "id", "name", "unused")

    def __init__(self, element: Element, family: "list[Node] | None" = None) -> None:
        self.element, self.name = element, LOCAL_NAMES[element.tag]
        self.id = sys.intern(element.get("id", ""))
        self._children = {LOCAL_NAMES[child.tag]: child for child in element}
        self.unused = set(self._children)
        """The names of the children whose values were not taken."""
        self.family = [] if family is None else family
        """The outermost node, and all that were opened inside it."""
        self.family.append(self)

    def __contains__(self, name: str) -> bool:
        return name in self._children

    def has_any(self, *names: str) -> bool:
        return not self._children.keys().isdisjoint(names)

    @property
    def is_withdrawn(self) -> bool:
        return is_withdrawn(self.element)

    def repeated(self) -> set[str]:
        """The names of the children that stand more than once. Of those, the last is read."""
        if len(self._children) == len(self.element):
            return set()
        named = ((LOCAL_NAMES[child.tag], child) for child in self.element)
        return {name for name, child in named if self._children[name] is not child}

    def all(self, name: str) -> list["Node"]:
        """For a child that may stand several times."""
        if name not in self._children:
            return []
        self.unused.discard(name)
        return [Node(e, self.family) for e in self.element if LOCAL_NAMES[e.tag] == name]

    def child(self, *names: str) -> "Node | None":
        for name in names:
            if name in self._children:
                self.unused.discard(name)
                return Node(self._children[name], self.family)
        return None

    def each(self, container: str) -> Iterator["Node"]:
        """What the container holds, by its `order` where all have one."""
        if container not in self._children:
            return
        self.unused.discard(container)
        children = [child for child in self._children[container] if not is_withdrawn(child)]
        if all(child.get("order", "").isdecimal() for child in children):
            children.sort(key=lambda child: int(child.attrib["order"]))
        yield from (Node(child, self.family) for child in children)

    def refs(self, container: str) -> tuple[str, ...]:
        """The ids of what the container holds or refers to."""
        if container not in self._children:
            return ()
        ids = [child.get("ref") or child.get("id") for child in self._children[container]]
        if all(ids):
            self.unused.discard(container)
        return tuple(map(sys.intern, filter(None, ids)))

    def ref(self, *names: str) -> str | None:
        """Also from within a view, such as `LineView` for `LineRef`, and of an element in place."""
        for name in names:
            if name in self._children:
                child = self._children[name]
                if reference := child.get("ref") or _inner_ref(child, names) or child.get("id"):
                    self.unused.difference_update(names)
                    return sys.intern(reference)
        return None

    def version_of(self, *names: str) -> str | None:
        """The version that a reference asks for."""
        children = (self._children[name] for name in names if name in self._children)
        return next((child.get("version") or child.get("versionRef") for child in children), None)

    def text(self, *names: str) -> str | None:
        for name in names:
            if name in self._children:
                self.unused.discard(name)
                if text := (self._children[name].text or "").strip():
                    self.unused.difference_update(names)
                    return text if text.isascii() else unicodedata.normalize("NFC", text)
        return None

    def flag(self, name: str, default: bool) -> bool:
        text = self.text(name)
        if text not in (None, "true", "1", "false", "0"):
            raise ValueError(f"{name} {text!r} is neither true nor false")
        return default if text is None else text in ("true", "1")

    def number(self, *names: str) -> int | None:
        if not self.has_any(*names) or (text := self.text(*names)) is None:
            return None
        if not re.fullmatch(r"[+-]?[0-9]{1,2}", text):
            raise ValueError(f"{names[0]} {text!r} is not a small whole number")
        return int(text)

    def day(self, name: str) -> date | None:
        text = self.text(name)
        return value_of(name, text, parse_date) if text else None

    def moment(self, name: str) -> date | None:
        """A `datetime` where the text has a time of day."""
        if (day := self.day(name)) is None:
            return None
        try:
            text = self.text(name) or ""
            return datetime.fromisoformat(text) if "T" in text else day
        except ValueError:  # such as 24:00:00
            return day

    def time(self, name: str, *day_offsets: str) -> Time | None:
        days = self.number(*day_offsets) if day_offsets else None
        if name not in self._children or (text := self.text(name)) is None:
            return None
        return _time_in(name, text).later(days * DAY_MS) if days else _time_in(name, text)

    def length_ms(self, *names: str) -> int | None:
        text = self.text(*names)
        length_ms = value_of(names[0], text, parse_iso_duration) if text else None
        if length_ms and length_ms > 30 * DAY_MS:
            raise ValueError(f"{names[0]} {text!r} is longer than a month")
        return length_ms


def _inner_ref(view: Element, names: tuple[str, ...]) -> str | None:
    return next((e.get("ref") for e in view if LOCAL_NAMES[e.tag] in names), None)


def is_withdrawn(element: Element) -> bool:
    return element.get("modification") == "delete" or element.get("status") == "inactive"


@lru_cache(maxsize=1 << 15)
def _time_in(name: str, text: str) -> Time:
    return Time(*value_of(name, text, parse_time))
