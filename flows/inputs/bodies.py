"""What a server sent: unpacked by what it is, and told from an error page."""

import html
import json
import re
import zlib
from collections.abc import Collection, Iterator
from contextlib import suppress
from itertools import chain
from pathlib import Path

from railcliques.transforms.core.errors import InputError
from railcliques.transforms.core.settings import Settings
from railcliques.transforms.readers.archives import Member
from railcliques.transforms.readers.registry import FORMATS
from railcliques.transforms.readers.table.reader import ALLOCATIONS
from railcliques.transforms.readers.text import marked_encoding

BROKEN = "the download broke off or was garbled"
_GZIP_OR_ZLIB = 32 + zlib.MAX_WBITS
_OTHER_PACKINGS = ("br", "zstd", "compress", "deflate")
_PLAIN_START = re.compile(
    rb"PK\x03\x04|PAR1|\x1f\x8b|\xff\xfe|\xfe\xff|[\t\n\r\x20-\x7e\xa0-\xff]{16}"
)
_HEAD_BYTES, _LARGEST_MESSAGE, _SHOWN_LETTERS = 16, 1 << 16, 120


def unpacked(blocks: Iterator[bytes], label: str) -> Iterator[bytes]:
    """Servers mislabel bodies, so `Content-Encoding` counts only where the first bytes agree.

    Raises if it is cut off. httpx sees that by a stated length, but not by gzip's own end.
    """
    head = b""
    while len(head) < _HEAD_BYTES and (block := next(blocks, None)) is not None:
        head += block
    blocks, codings = chain([head], blocks), re.findall(r"(?:x-)?(\w+)", label.lower())
    is_zlib = head[:1] == b"\x78" and int.from_bytes(head[:2]) % 31 == 0
    if ("gzip" in codings and head.startswith(b"\x1f\x8b")) or ("deflate" in codings and is_zlib):
        yield from _inflated(blocks)
    elif _PLAIN_START.match(head.ljust(_HEAD_BYTES)) or {*codings}.isdisjoint(_OTHER_PACKINGS):
        yield from blocks
    else:
        raise InputError("the server packs its answer, and not with gzip. Tell its keeper.")


def _inflated(blocks: Iterator[bytes]) -> Iterator[bytes]:
    unpacker = zlib.decompressobj(_GZIP_OR_ZLIB)
    for block in blocks:
        while block:
            if unpacker.eof:  # gzip files may be joined end to end
                unpacker = zlib.decompressobj(_GZIP_OR_ZLIB)
            yield unpacker.decompress(block)
            block = unpacker.unused_data
    if not unpacker.eof:
        raise ConnectionError(BROKEN)


def refuse_error_page(file: Path, secrets: Collection[str], settings: Settings) -> None:
    """Portals send these with status 200. A page may repeat the `secrets` that it was sent."""
    head = b"" if Member(file).is_packed else Member(file).head(_LARGEST_MESSAGE)
    text = words = head.decode(marked_encoding(head) or "utf-8", errors="replace").strip()
    if (kind := _kind_of_message(text, settings)) is None:
        return
    if any(each.recognises(file) for name, each in FORMATS.items() if name != "table"):
        return
    if text.startswith("<"):
        words = html.unescape(re.sub(r"(?is)<(script|style).*?(</\1>|$)|<[^>]*>?", " ", text))
    for secret in sorted(secrets, key=len, reverse=True):
        words = words.replace(secret, "…")
    first_words = " ".join(words.split())[:_SHOWN_LETTERS]
    raise InputError(
        f"the server sends {kind} in place of an export, beginning {first_words!r}. Check the "
        "address, and whether it needs a credential."
    )


def _kind_of_message(text: str, settings: Settings) -> str | None:
    """None for what may be a table, or an export of the format that the user has named."""
    if text.startswith("<") and re.search(r"(?i)<(!doctype )?(html|body|h1)\b", text):
        return "a web page"
    if settings.format not in (None, "table"):
        return None
    if text.startswith("<") and text.endswith(">"):
        return "XML"
    with suppress(ValueError, RecursionError):
        content = json.loads(text)
        is_a_row = (
            isinstance(content, dict) and not ALLOCATIONS.best_header([[*content]], settings)[1]
        )
        return None if is_a_row else "JSON"
    return None
