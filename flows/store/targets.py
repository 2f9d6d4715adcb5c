"""Files that a command writes for the user."""

from pathlib import Path

from railcliques.flows.store.locations import expanded, is_remote
from railcliques.flows.store.manifest import MANIFEST
from railcliques.flows.store.published import RUN_ID
from railcliques.transforms.core.errors import InputError


def checked_target(name: str, *suffixes: str) -> Path:
    """Refuse a bad target before the work, not after it."""
    path = Path(name := expanded(name))
    if is_remote(name) or path.is_dir() or path.suffix.lower() not in suffixes:
        raise InputError(f"{name}: name a local file that ends in {' or '.join(suffixes)}.")
    if any(RUN_ID.fullmatch(f.name) and (f / MANIFEST).exists() for f in path.resolve().parents):
        raise InputError(f"{name} lies in a published run, which never changes. Write elsewhere.")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
    except (FileExistsError, NotADirectoryError):
        raise InputError(f"{path.parent} is not a folder. Write elsewhere.") from None
    return path
