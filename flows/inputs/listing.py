"""The one list of input files, made once the systems that deliver them have finished.

The checksums and the readers all go by it.
"""

import logging
import os
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path, PurePosixPath

from railcliques.flows.inputs.downloads import Download
from railcliques.flows.orchestration.steps import retrying
from railcliques.flows.store.locations import files_under, is_remote, locate
from railcliques.transforms.core.errors import InputError
from railcliques.transforms.readers.archives import is_clutter

_NOT_DATA = (".md", ".pdf", ".html", ".png", ".svg", ".toml", ".log", ".md5", ".sha256")
log = logging.getLogger("railcliques")

_UNFINISHED = (".part", ".partial", ".filepart", ".crdownload", ".tmp")
_PATIENCE = 20
"""A copy may take this many settling times."""


@dataclass(frozen=True)
class Listing:
    by_input: dict[str, list[str]]
    """For each file or folder that the user named, its files, in order."""
    skipped: list[str]
    """The names of files that hold no timetable, for the summary."""
    ignored: Sequence[str]
    downloads: dict[str, Download]
    """By their names, which stand for them among the files."""

    def delivered_at(self, file: str) -> float:
        download = self.downloads.get(file)
        return download.delivered_at if download else locate(file).stat().st_mtime

    @property
    def files(self) -> list[str]:
        return [file for files in self.by_input.values() for file in files]


def list_inputs(
    inputs: Sequence[str], ignored: Sequence[str], downloads: Mapping[str, Download]
) -> Listing:
    """Folders are read at every depth, but for clutter and the `ignored` files and folders."""
    if not inputs:
        raise InputError("No input. Name at least one file or folder.")
    listing = Listing({}, [], ignored, {copy.name: copy for copy in downloads.values()})
    for given in inputs:
        if copy := downloads.get(given):
            listing.by_input[copy.name] = [copy.name]
            continue
        place = locate(given)
        if not place.exists():
            kind = "object or folder" if is_remote(place) else "file or folder"
            raise InputError(f"{place}: no such {kind}. Check the path.")
        files = [place]
        if place.is_dir():
            found = list(_below(place, ignored))
            listing.skipped.extend(file.name for file in found if is_about(file))
            files = [file for file in found if not is_about(file)]
        if not files:
            raise InputError(f"{place}: the folder holds no export. Put one there.")
        for file in files:
            _refuse_unreadable(file)
        listing.by_input[str(place)] = list(map(str, files))
    return listing


def _below(folder: Path, ignored: Sequence[str]) -> Iterator[Path]:
    if not is_remote(folder):
        yield from _walk(folder, {Path(p).resolve() for p in ignored if not is_remote(p)})
        return
    # Only what lies in the folder counts: an inbox may itself lie in the output.
    own = f"{str(folder).rstrip('/')}/"
    inside = tuple(p for p in (f"{p.rstrip('/')}/" for p in ignored) if not own.startswith(p))
    for name in sorted(map(PurePosixPath, files_under(folder))):
        if ".." in name.parts:
            raise InputError(f"{folder}/{name}: a name with `..` cannot be read. Rename it.")
        if not is_clutter(name) and not f"{own}{name}/".startswith(inside):
            yield folder / str(name)


def _walk(folder: Path, ignored: set[Path]) -> Iterator[Path]:
    """Follows links, but never back into a folder above."""
    try:
        children = sorted(folder.iterdir())
    except PermissionError as error:
        raise InputError(f"{folder}: {error.strerror}. Check the folder.") from None
    for child in children:
        if is_clutter(Path(child.name)) or child.resolve() in ignored:
            continue
        if child.is_dir():
            yield from _walk(child, ignored | {folder.resolve()})
        elif os.path.lexists(child):  # else renamed just now
            yield child


def is_about(file: Path) -> bool:
    return file.stem.upper() in ("README", "LICENSE") or file.suffix.lower() in _NOT_DATA


def _refuse_unreadable(file: Path) -> None:
    if any("\udc80" <= letter <= "\udcff" for letter in str(file)):
        raise InputError(f"{str(file)!a}: the file's name is not UTF-8. Rename it.")
    if not is_remote(file) and not file.is_file():
        raise InputError(f"{file}: not a regular file. Save its content to one first.")


def settled_listing(list_now: Callable[[], Listing], settle: timedelta | None) -> Listing:
    """The inputs, once none has been written to for `settle`. S3 shows only whole objects."""
    settle_s = settle.total_seconds() if settle else 0
    deadline = time.monotonic() + _PATIENCE * settle_s
    quiet_before = None
    while True:
        listing = retrying(list_now, "listing the inputs")
        local = [Path(file) for file in listing.files if not is_remote(file)]
        if not settle_s or not local:
            return listing
        try:
            written, newest = max((file.stat().st_ctime, file) for file in local)
        except FileNotFoundError:  # renamed just now
            continue
        wait_s = min(settle_s, written + settle_s - time.time())
        # The second test serves a file server whose clock runs ahead of ours.
        if wait_s <= 0 or quiet_before == (written, newest):
            return listing
        if time.monotonic() > deadline:
            raise InputError(f"{newest} is still being written. Run again when the copy is done.")
        log.info("Waiting %.0f s for %s to settle.", wait_s, newest)
        quiet_before = (written, newest) if wait_s == settle_s else None
        time.sleep(wait_s)


def refuse_unfinished(listing: Listing) -> None:
    for file in listing.files:
        if file.lower().endswith(_UNFINISHED) and file not in listing.by_input:
            raise InputError(f"{file} is a copy that has not finished. Finish or remove it.")
