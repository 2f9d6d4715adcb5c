"""Read XML, with entities refused and only the wanted elements held in memory."""

import re
import sys
import unicodedata
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import suppress
from datetime import date
from typing import Any, TypeAlias, TypeVar

import polars as pl
from lxml import etree
from railcliques.transforms.core.durations import parse_clock
from railcliques.transforms.core.errors import InputError
from railcliques.transforms.readers.archives import Member
from railcliques.transforms.readers.text import glimpse
from railcliques.transforms.timetable.schedule import FAULTS, Faults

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


class FaultError(Exception):
    """An element is bad, and spoils the trains that need it."""

    def __init__(self, file: str, row: int | None, tag: str, own_id: str | None, reason: str):
        remedy = "" if ";" in reason else "; correct it"
        self.id, self.reason = own_id, reason + remedy
        super().__init__(file, row, f"<{tag}>", own_id, self.reason)


def as_faults(errors: Iterable[tuple[str | None, FaultError]]) -> Faults:
    """Each comes after the trip that it spoils, if any."""
    rows = [(trip, *error.args, None, None, None) for trip, error in errors]
    return pl.DataFrame(rows, FAULTS, orient="row")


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


def root_of(member: Member) -> Element | None:
    """The root element with its attributes alone; None for what does not begin like XML."""
    if not glimpse(member).lstrip().startswith("<"):
        return None
    parser = etree.XMLPullParser(["start"], **_SAFE)
    with member.open() as stream:
        while stream.tell() < _MAX_PROLOG_BYTES and (piece := stream.read(1024)):
            with suppress(etree.XMLSyntaxError):  # `elements` says more
                parser.feed(piece)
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
    """Each whole element of these names, in any namespace, in the order in which they end.

    It is valid until the next one. All that has ended gets a `last_look` before it is dropped, by
    itself or inside another.
    """
    if (head := root_of(member)) is None:
        raise InputError(f"{member}, row 1: not whole XML at its start. Copy or export it again.")
    declarations = head.getroottree().docinfo.internalDTD
    if declarations is not None and declarations.entities():
        raise InputError(f"{member}: declares XML entities, which are not read. Remove them.")
    tags = [f"{{*}}{name}" for name in (local_name(head), *names)]
    # The indents stay, since libxml2 takes line numbers past 65,535 from them.
    parser = etree.XMLPullParser(["start", "end"], tag=tags, **_SAFE)
    root, held, held_bytes = None, None, 0
    try:
        for block in member.blocks(max_unpacked):
            for at in range(0, len(block), _FEED_BYTES):
                parser.feed(block[at : at + _FEED_BYTES])
                for event, element in parser.read_events():
                    root = element if root is None else root
                    if event == "end" and element is not root and local_name(element) in names:
                        yield element
                if root is None:
                    continue
                still_open = _let_go(root, names, last_look)
                held, held_bytes = still_open, held_bytes + _FEED_BYTES if still_open is held else 0
                if held_bytes > MAX_ELEMENT_BYTES:
                    raise InputError(
                        f"{member}, row {still_open.sourceline}: an element is "
                        f"larger than {MAX_ELEMENT_BYTES:,} bytes. Export the file again."
                    )
        for ended in parser.close():
            last_look(ended)
    except etree.XMLSyntaxError as error:
        raise InputError(
            f"{member}, row {error.lineno or 1}: not whole XML ({error.msg}). "
            "Copy or export it again."
        ) from None


def _let_go(
    root: Element, wanted: Collection[str], last_look: Callable[[Element], None]
) -> Element:
    """Drop all that has ended, down to the first wanted element that may be open. Return that."""
    holder = root
    while len(holder) and (holder is root or local_name(holder) not in wanted):
        for ended in holder[:-1]:
            last_look(ended)
        del holder[:-1]
        holder = holder[0]
    return holder
