"""A folder for what is slow to make and safe to lose."""

import os
import stat
import tempfile
from contextlib import suppress
from pathlib import Path


def cache_folder() -> Path | None:
    """The user's own, or else one among the temporary files; None if nothing can be written."""
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    with suppress(OSError):
        if Path(home).is_absolute() and (folder := _private(Path(home, "railcliques"))):
            return folder
    with suppress(OSError):
        return _private(Path(tempfile.gettempdir(), f"railcliques-cache-{os.getuid()}"))
    return None


def _private(folder: Path) -> Path | None:
    """Code is loaded from it, so it serves only if nobody else could have written there."""
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    status = folder.lstat()
    is_shared = status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)  # as a link always seems to be
    if status.st_uid != os.getuid() or is_shared or not os.access(folder, os.W_OK):
        return None
    return folder
