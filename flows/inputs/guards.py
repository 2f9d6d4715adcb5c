"""Guards for exports that other systems drop into a folder."""

import logging
import time
from collections.abc import Sequence
from datetime import timedelta
from pathlib import Path

from railcliques.flows.store.locations import files_under, is_remote, locate
from railcliques.transforms.durations import format_ms, to_ms
from railcliques.transforms.errors import InputError

log = logging.getLogger("railcliques")

_UNFINISHED = (".part", ".partial", ".filepart", ".crdownload", ".tmp")
_PATIENCE = 20
"""A copy may take this many settling times."""


def wait_until_settled(inputs: Sequence[str], settle: timedelta, out: str) -> None:
    """Return once no input has been written to for `settle`. S3 shows only whole objects."""
    settle_s = settle.total_seconds()
    deadline = time.monotonic() + _PATIENCE * settle_s
    quiet_before = None
    while files := _files([place for place in inputs if not is_remote(place)], out):
        try:
            written, newest = max((file.stat().st_ctime, file) for file in files)
        except FileNotFoundError:  # renamed just now
            continue
        wait_s = min(settle_s, written + settle_s - time.time())
        # The second test serves a file server whose clock runs ahead of ours.
        if wait_s <= 0 or quiet_before == (written, newest):
            return
        if time.monotonic() > deadline:
            raise InputError(f"{newest} is still being written. Run again when the copy is done.")
        log.info("Waiting %.0f s for %s to settle.", wait_s, newest)
        quiet_before = (written, newest) if wait_s == settle_s else None
        time.sleep(wait_s)


def refuse_unfinished(inputs: Sequence[str], out: str) -> None:
    for file in _files([place for place in inputs if locate(place).is_dir()], out):
        if file.name.lower().endswith(_UNFINISHED) and not file.name.startswith((".", "~")):
            raise InputError(f"{file} is a copy that has not finished. Finish or remove it.")


def staleness(inputs: Sequence[str], limit: timedelta, out: str) -> list[str]:
    age = timedelta(seconds=time.time() - max(f.stat().st_mtime for f in _files(inputs, out)))
    if age <= limit:
        return []
    return [
        f"STALE INPUT: the newest export is {format_ms(to_ms(age) // 60_000 * 60_000)} old, past "
        f"the limit of {format_ms(to_ms(limit))}. Check the system that delivers it."
    ]


def _files(inputs: Sequence[str], out: str) -> list[Path]:
    files = []
    for place in map(locate, inputs):
        if place.is_dir():
            files += [place / name for name in files_under(place)]
        elif place.exists():
            files.append(place)
    if is_remote(out):
        return files
    own = Path(out).resolve()
    return [f for f in files if is_remote(f) or not f.resolve().is_relative_to(own)] or files
