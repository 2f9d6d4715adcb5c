"""Places on a disk or in S3-compatible storage, and writing to them safely."""

import os
import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import cast
from uuid import uuid4

from railcliques.transforms.errors import InputError

TEMPORARY_PREFIX = ".railcliques-"


def locate(place: str | Path) -> Path:
    """A path, or for `s3://...` an object that behaves like one."""
    if not is_remote(place):
        return Path(place)
    if not str(place).startswith("s3://"):
        raise InputError(f"{place}: only paths and s3:// addresses work. Download it first.")
    try:
        import s3fs  # noqa: F401
        from upath import UPath
    except ImportError:
        raise InputError(f"{place}: S3 needs the `s3` extra. Install railcliques[s3].") from None
    # Other processes write there too, so a remembered listing would lie.
    return cast(Path, UPath(str(place), use_listings_cache=False))


def storage_faults() -> tuple[type[Exception], ...]:
    """What a failing store raises. s3fs lets botocore's connection errors through."""
    botocore = sys.modules.get("botocore.exceptions")
    return (OSError, botocore.BotoCoreError) if botocore else (OSError,)


def is_remote(place: str | Path) -> bool:
    return "://" in str(place)


def absolute(place: str | Path) -> str:
    """The place as a process in another working folder must name it."""
    return str(place if is_remote(place) else Path(place).absolute())


def files_under(folder: Path) -> dict[str, int]:
    """The size of each file at any depth, by its relative path."""
    if is_remote(folder):
        found = folder.fs.find(folder.path, detail=True)  # type: ignore[attr-defined]
        start = len(folder.path.rstrip("/")) + 1  # type: ignore[attr-defined]
        return {key[start:]: info["size"] for key, info in found.items() if not key.endswith("/")}
    files = (path for path in sorted(folder.rglob("*")) if path.is_file())
    return {path.relative_to(folder).as_posix(): path.stat().st_size for path in files}


def children(folder: Path) -> list[Path]:
    try:
        return sorted(folder.iterdir(), key=lambda path: path.name)
    except (FileNotFoundError, NotADirectoryError):
        return []


def temporary_beside(path: Path) -> Path:
    return path.with_name(f"{TEMPORARY_PREFIX}{uuid4().hex}{path.suffix}")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A local file to write that takes the target's place only when it is whole."""
    temporary = temporary_beside(path).with_suffix(path.suffix.lower())
    try:
        yield temporary
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


def write_whole(path: Path, content: bytes, *, is_durable: bool = True) -> None:
    """A reader sees the old content or the new, never a part."""
    if is_remote(path):
        path.write_bytes(content)
        return
    path.parent.mkdir(parents=True, exist_ok=True)
    with replacing(path) as temporary:
        temporary.write_bytes(content)
        if is_durable:
            flush(temporary)
    if is_durable:
        flush(path.parent)


def flush(path: Path) -> None:
    """Force a file, or a folder's entries, to the disk."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def remove_tree(folder: Path) -> None:
    with suppress(FileNotFoundError):
        if is_remote(folder):
            folder.fs.rm(folder.path, recursive=True)  # type: ignore[attr-defined]
        else:
            shutil.rmtree(folder)
