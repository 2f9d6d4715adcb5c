"""Read XML, with entities refused and only the wanted elements held in memory."""

import re
import sys
import unicodedata
from collections.abc import Callable, Collection, Iterator
from contextlib import suppress
from datetime import date
from typing import Any, TypeAlias, TypeVar, cast

from lxml import etree
from railcliques.transforms.core.errors import InputError
from railcliques.transforms.core.time_grammar import parse_clock
from railcliques.transforms.readers.archives import Member
from railcliques.transforms.readers.text import as_glimpsed

Element: TypeAlias = etree._Element
_Value = TypeVar("_Value")
EMPTY = etree.Element("empty")
"""Stands in for an element that is absent or cannot be read."""

MAX_ELEMENT_BYTES = 64 << 20
_MAX_PROLOG_BYTES = 1 << 20
_FEED_BYTES = 1 << 18
_UTC_OFFSET = re.compile(r"(?:Z|(?P<sign>[+-])(?P<hours>\d\d):(?P<minutes>\d\d))$")
_SAFE: dict[str, Any] = {
    "resolve_entities": False,
    "load_dtd": False,
    "no_network": True,
    "remove_comments": True,
    "remove_pis": True,
    "collect_ids": False,
}


class Stated:
    """What one element says. Files may repeat it, so two that say the same are equal."""

    def __eq__(self, other: object) -> bool:
        return self is other or (isinstance(other, Stated) and vars(self) == vars(other))


class _LocalNames(dict[object, str]):
    def __missing__(self, tag: object) -> str:
        name = sys.intern(str(tag).rpartition("}")[2])
        return self.setdefault(tag, name) if len(self) < 4096 else name


LOCAL_NAMES = _LocalNames()
"""By tag. A lookup in it is quicker than a call, for loops over every element."""


def local_name(element: Element) -> str:
    return LOCAL_NAMES[element.tag]


def name_of(element: Element, *attributes: str) -> str | None:
    names = (unicodedata.normalize("NFC", element.get(a, "").strip()) for a in attributes)
    return next(filter(None, names), None)


def value_of(name: str, text: str, parse: Callable[[str], _Value]) -> _Value:
    """The text of an element or attribute, parsed. A ValueError gains its name and the text."""
    try:
        return parse(text)
    except ValueError as error:
        raise ValueError(f"{name} {text!r} is {error}") from None


def parse_date(text: str) -> date:
    """The date as written, whatever time and zone follow it."""
    try:
        return date.fromisoformat(text.strip()[:10])
    except ValueError:
        raise ValueError("not a date; write it like 2026-01-05") from None


def parse_time(text: str) -> tuple[int, int | None]:
    """Milliseconds on the clock as written; and how far that is ahead of UTC, if the text says."""
    if (zone := _UTC_OFFSET.search(text)) is None:
        return parse_clock(text), None
    minutes = int(zone["hours"] or 0) * 60 + int(zone["minutes"] or 0)
    return parse_clock(text[: zone.start()]), minutes * (-60_000 if zone["sign"] == "-" else 60_000)


def parsed(content: bytes) -> Element:
    """A small document, whole."""
    return cast(Element, etree.fromstring(content, etree.XMLParser(**_SAFE)))


def root_of(member: Member) -> Element | None:
    """The root element with its attributes alone; None for what does not begin like XML."""
    head = member.head()
    if not as_glimpsed(head).lstrip().startswith("<"):
        return None
    root = _root_in(head)
    return _root_in(member.head(_MAX_PROLOG_BYTES)) if root is None else root


def _root_in(head: bytes) -> Element | None:
    parser = etree.XMLPullParser(["start"], **_SAFE)
    for at in range(0, len(head), 1024):
        with suppress(etree.XMLSyntaxError):  # `elements` says more
            parser.feed(head[at : at + 1024])
        for _, root in parser.read_events():
            return root
        if parser.feed_error_log.filter_from_fatals():
            break
    return None


def root_name(member: Member) -> str:
    """Empty for what does not begin like XML."""
    root = root_of(member)
    return "" if root is None else local_name(root)


def search(member: Member, pattern: bytes, max_unpacked: int) -> re.Match[bytes] | None:
    """In the bytes, which is far quicker than parsing them."""
    tail = b""
    for block in member.blocks(max_unpacked):
        text = tail + block.replace(b"\0", b"")  # also in UTF-16
        if found := re.search(pattern, text):
            return found
        tail = text[-200:]
    return None


def elements(
    member: Member,
    names: Collection[str],
    max_unpacked: int,
    last_look: Callable[[Element], None] = lambda _: None,
) -> Iterator[Element]:
    """Each whole element of these names, in any namespace. It is valid until the next one.

    All that has ended gets a `last_look` before it is dropped, by itself or inside another.
    """
    tags = [f"{{*}}{name}" for name in {*names, _checked_root_name(member)}]
    parser = etree.XMLPullParser(["start", "end"], tag=tags, **_SAFE)
    root, held, held_bytes = None, None, 0
    try:
        for block in member.blocks(max_unpacked):
            for at in range(0, len(block), _FEED_BYTES):
                parser.feed(block[at : at + _FEED_BYTES])
                for event, element in parser.read_events():
                    if root is None:
                        root = element
                    elif event == "end" and element is not root and local_name(element) in names:
                        yield element
                still_open = None if root is None else _let_go(root, names, last_look)
                held_bytes = held_bytes + _FEED_BYTES if still_open is held else 0
                held = still_open
                if held_bytes > MAX_ELEMENT_BYTES:
                    raise InputError(
                        f"{member}, row {1 if held is None else held.sourceline}: an element is "
                        f"larger than {MAX_ELEMENT_BYTES:,} bytes. Export the file again."
                    )
        for ended in parser.close():
            last_look(ended)
    except etree.XMLSyntaxError as error:
        raise InputError(
            f"{member}, row {error.lineno or 1}: not whole XML ({error.msg}). "
            "Copy or export it again."
        ) from None


def _checked_root_name(member: Member) -> str:
    if (root := root_of(member)) is None:
        raise InputError(f"{member}, row 1: not whole XML at its start. Copy or export it again.")
    declarations = root.getroottree().docinfo.internalDTD
    if declarations is not None and declarations.entities():
        raise InputError(f"{member}: declares XML entities, which are not read. Remove them.")
    return local_name(root)


def _let_go(
    root: Element, wanted: Collection[str], last_look: Callable[[Element], None]
) -> Element:
    """Drop all that has ended, but inside a wanted element; returns that, or else the newest."""
    element = root
    while len(element) and (element is root or local_name(element) not in wanted):
        for ended in element[:-1]:
            last_look(ended)
        del element[:-1]
        element = element[0]
    return element
