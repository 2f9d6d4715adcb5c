"""Reading the values of a NeTEx element."""

import re
import sys
import unicodedata
from collections.abc import Iterator
from datetime import date
from functools import lru_cache

from railcliques.transforms.core.durations import DAY_MS
from railcliques.transforms.core.time_grammar import parse_clock, parse_iso_duration
from railcliques.transforms.readers.xml import Element, parse_date, value_of

_ZONE = re.compile(r"(?:Z|[+-]\d\d:\d\d)$")


class Node:
    """An element with its direct children by name. Each reader raises ValueError for a bad value.

    Several names are alternatives, as NeTEx has many for one thing.
    """

    __slots__ = ("_children", "element")

    def __init__(self, element: Element) -> None:
        self.element = element
        self._children = {_name(str(child.tag)): child for child in element}

    def __contains__(self, name: str) -> bool:
        return name in self._children

    @property
    def id(self) -> str:
        return sys.intern(self.element.get("id", ""))

    def child(self, *names: str) -> "Node | None":
        return next((Node(self._children[name]) for name in names if name in self), None)

    def each(self, container: str) -> Iterator["Node"]:
        """What the container holds, by its `order` where all have one."""
        children = list(self._children.get(container, ()))
        orders = [child.get("order", "") for child in children]
        if all(order.isdecimal() for order in orders):
            children.sort(key=lambda child: int(child.attrib["order"]))
        return map(Node, children)

    def refs(self, container: str) -> tuple[str, ...]:
        """The ids of what the container holds or refers to."""
        ids = (child.get("ref") or child.get("id") for child in self._children.get(container, ()))
        return tuple(map(sys.intern, filter(None, ids)))

    def ref(self, *names: str) -> str | None:
        """Also from within a view, such as `LineView` for `LineRef`."""
        for name in names:
            if (child := self._children.get(name)) is not None:
                inner = (e.get("ref") for e in child if _name(str(e.tag)) in names)
                if reference := child.get("ref") or next(inner, None):
                    return sys.intern(reference)
        return None

    def text(self, *names: str) -> str | None:
        for name in names:
            child = self._children.get(name)
            if child is not None and (text := (child.text or "").strip()):
                return text if text.isascii() else unicodedata.normalize("NFC", text)
        return None

    def flag(self, name: str, default: bool) -> bool:
        text = self.text(name)
        if text not in (None, "true", "1", "false", "0"):
            raise ValueError(f"{name} {text!r} is neither true nor false")
        return default if text is None else text in ("true", "1")

    def number(self, name: str) -> int:
        if (text := self.text(name)) is None:
            return 0
        if not re.fullmatch(r"[+-]?[0-9]{1,2}", text):
            raise ValueError(f"{name} {text!r} is not a small whole number")
        return int(text)

    def day(self, name: str) -> date | None:
        text = self.text(name)
        return value_of(name, text, parse_date) if text else None

    def time_ms(self, name: str, day_offset: str) -> int | None:
        """On the local clock, even if it bears a zone: exports write that of one season or `Z`."""
        if (text := self.text(name)) is None:
            return None
        return _clock_ms(name, text) + self.number(day_offset) * DAY_MS

    def length_ms(self, *names: str) -> int | None:
        text = self.text(*names)
        length_ms = value_of(names[0], text, parse_iso_duration) if text else None
        if length_ms and length_ms > 30 * DAY_MS:
            raise ValueError(f"{names[0]} {text!r} is longer than a month")
        return length_ms

    @property
    def name(self) -> str:
        return _name(str(self.element.tag))


@lru_cache(maxsize=4096)
def _name(tag: str) -> str:
    return tag.rpartition("}")[2]


@lru_cache(maxsize=1 << 15)
def _clock_ms(name: str, text: str) -> int:
    return value_of(name, text, lambda written: parse_clock(_ZONE.sub("", written)))
