"""Copies of https:// inputs, kept in the output folder so that the next run need only ask."""

import hashlib
import html
import json
import re
import time
from collections.abc import Collection, Sequence
from contextlib import suppress
from email.utils import parsedate_to_datetime
from functools import partial
from pathlib import Path, PurePosixPath
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING
from urllib.parse import parse_qsl, unquote, urlsplit

from pydantic import BaseModel, ValidationError
from railcliques.flows.inputs.addresses import shown_names
from railcliques.flows.orchestration.steps import retrying
from railcliques.flows.settings import RunSettings
from railcliques.flows.store.locations import (
    absolute,
    children,
    remove_tree,
    sha256_of,
    write_whole,
)
from railcliques.transforms.core.errors import InputError, OutOfReachError
from railcliques.transforms.readers.archives import Member
from railcliques.transforms.readers.registry import FORMATS
from railcliques.transforms.readers.table.reader import ALLOCATIONS
from railcliques.transforms.readers.text import glimpse

if TYPE_CHECKING:
    from railcliques.flows.inputs.web import Visit

_NO_FILES = ("", ".php", ".asp", ".aspx", ".ashx", ".jsp", ".cgi", ".do")
"""An address that ends so names a page or a program, and no file."""
_SHORT = 3
"""A value in a query that is no longer than this is no key."""
_FOLDER, _RECORD = ".downloads", ".record.json"
_LARGEST_MESSAGE, _SHOWN_LETTERS = 1 << 16, 120
_UNUSED_FOR_S = 7 * 24 * 3600


class Download(BaseModel):
    name: str
    """The address, without its query."""
    place: str
    """Where the copy lies."""
    url_sha256: str
    """Of the address that answered, for which alone the `conditions` hold."""
    sha256: str
    conditions: dict[str, str]
    delivered_at: float
    asked_at: float


def download_all(places: Sequence[str], out: Path, settings: RunSettings) -> dict[str, Download]:
    """An up-to-date copy for each web address among the places."""
    copies = {}
    for url, name in shown_names(places).items():
        folder = _folder_of(name, out)
        try:
            from railcliques.flows.inputs.web import Visit  # most runs need no HTTP client

            copies[url] = retrying(partial(_refresh, Visit(url, settings), name, folder), name)
        except InputError as error:
            raise InputError(f"{name}: {error}", error.settings) from None
        except ConnectionError as error:
            raise OutOfReachError(f"{name}: {error}. Run again when it is back.") from None
    retrying(partial(_remove_unused, out / _FOLDER), "clearing old downloads")
    return copies


def kept_copy(name: str, out: Path) -> str | None:
    """Where the last download of an address lies, by the name that runs know it under."""
    record = _recorded(folder := _folder_of(name, out))
    return absolute(folder / PurePosixPath(record.place).name) if record else None


def _folder_of(name: str, out: Path) -> Path:
    return out / _FOLDER / hashlib.sha256(name.encode(errors="replace")).hexdigest()[:16]


def _refresh(visit: "Visit", name: str, folder: Path) -> Download:
    from railcliques.flows.inputs.web import Version

    url, last, now = visit.url, _recorded(folder), time.time()
    copy = old_copy = folder / (PurePosixPath(last.place).name if last else _file_name(url))
    known = Version("", {})
    if last and copy.exists() and sha256_of(copy) == last.sha256:
        known = Version(last.url_sha256, last.conditions)
    with TemporaryDirectory() as scratch:
        answer = visit.download(known, received := Path(scratch, "answer"))
        if answer is None:
            assert last  # only a condition is answered so
            record = last.model_copy(update={"asked_at": now, "place": absolute(copy)})
        else:
            copy = folder / _file_name(url, answer.file_name)
            received = received.rename(Path(scratch, copy.name))
            in_query = (value for _, value in parse_qsl(urlsplit(url).query) if len(value) > _SHORT)
            _refuse_error_page(received, [*visit.credential.secrets, *in_query], visit.settings)
            sha256 = sha256_of(received)
            # An equal copy stays in place, as another run may be reading it.
            if not (copy.exists() and sha256_of(copy) == sha256):
                with received.open("rb") as content:
                    write_whole(copy, content, is_durable=False)
            # A server that states no time has delivered when the content changed.
            delivered_at = last.delivered_at if last and last.sha256 == sha256 else now
            with suppress(ValueError):
                delivered_at = parsedate_to_datetime(answer.last_modified).timestamp()
            record = Download(
                name=name,
                place=absolute(copy),
                url_sha256=answer.url_sha256,
                sha256=sha256,
                conditions=answer.conditions,
                delivered_at=delivered_at,
                asked_at=now,
            )
    write_whole(folder / _RECORD, record.model_dump_json().encode())
    if old_copy != copy:
        old_copy.unlink(missing_ok=True)
    return record


def _file_name(url: str, servers_name: str = "") -> str:
    """Readers go by its ending, and trains of several exports carry its stem."""
    parts = urlsplit(url)
    last = unquote(parts.path).rstrip("/").rpartition("/")[2] or parts.hostname or ""
    if not parts.path.strip("/") or PurePosixPath(last).suffix.lower() in _NO_FILES:
        last = re.split(r"[/\\]", servers_name)[-1].strip(". ") or last
    return re.sub(r"[^\w.-]", "_", last)[-60:].lstrip(".") or "export"


def _recorded(folder: Path) -> Download | None:
    with suppress(FileNotFoundError, NotADirectoryError, ValidationError):
        return Download.model_validate_json((folder / _RECORD).read_bytes())
    return None


def _remove_unused(downloads: Path) -> None:
    for folder in children(downloads):
        if (record := _recorded(folder)) and record.asked_at < time.time() - _UNUSED_FOR_S:
            remove_tree(folder)


def _refuse_error_page(file: Path, secrets: Collection[str], settings: RunSettings) -> None:
    """Portals send these with status 200. A page may repeat the `secrets` that it was sent."""
    text = words = "" if Member(file).is_packed else glimpse(Member(file), _LARGEST_MESSAGE).strip()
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


def _kind_of_message(text: str, settings: RunSettings) -> str | None:
    """None for what may be a table, or an export of the format that the user has named."""
    if text.startswith("<") and re.search(r"(?i)<(!doctype )?(html|body|h1)\b", text):
        return "a web page"
    if settings.format not in (None, "table"):
        return None
    if text.startswith("<") and text.endswith(">"):
        return "XML"
    with suppress(ValueError, RecursionError):
        content = json.loads(text)
        is_a_row = isinstance(content, dict) and not ALLOCATIONS.lacking([*content], settings)
        return None if is_a_row else "JSON"
    return None
