"""Places on a disk or in S3-compatible storage, and writing to them safely."""

import hashlib
import io
import os
import shutil
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO
from uuid import uuid4

from railcliques.transforms.core.errors import InputError

TEMPORARY_PREFIX = ".railcliques-"


def locate(place: str | Path) -> Path:
    """A path, or for `s3://...` an object that behaves like one."""
    if not is_remote(place):
        return Path(place)
    if not str(place).startswith("s3://"):
        raise InputError(
            f"{str(place).split('://')[0]}:// addresses do not work here. Use a path or s3://; "
            "an input may also be https://."
        )
    try:
        from railcliques.flows.store.s3 import in_s3
    except ImportError:
        raise InputError(f"{place}: S3 needs the `s3` extra. Install railcliques[s3].") from None
    return in_s3(str(place))


def storage_faults() -> tuple[type[Exception], ...]:
    """What a failing store raises. s3fs lets botocore's connection errors through."""
    botocore = sys.modules.get("botocore.exceptions")
    return (OSError, botocore.BotoCoreError) if botocore else (OSError,)


def expected_faults() -> tuple[type[Exception], ...]:
    """Those that are no bug, and so need no traceback."""
    return (InputError, *storage_faults())


def is_remote(place: str | Path) -> bool:
    return "://" in str(place)


def expanded(place: str | Path) -> str:
    """With the home folder for a leading `~` that no shell has seen."""
    return os.path.expanduser(place) if str(place).startswith("~") else str(place)  # noqa: PTH111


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


def sha256_of(file: Path) -> str:
    with file.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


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


def write_whole(path: Path, content: bytes | BinaryIO, *, is_durable: bool = True) -> None:
    """A reader sees the old content or the new, never a part."""
    source = io.BytesIO(content) if isinstance(content, bytes) else content
    source.seek(0)
    if is_remote(path):
        with path.open("wb") as target:
            shutil.copyfileobj(source, target)
        return
    path.parent.mkdir(parents=True, exist_ok=True)
    with replacing(path) as temporary:
        with temporary.open("wb") as target:
            shutil.copyfileobj(source, target)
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
            _each_object(folder.fs.rm_file, folder.fs.find(folder.path))  # type: ignore[attr-defined]
        else:
            shutil.rmtree(folder)


def copy_objects(folder: Path, names: Sequence[str], target: Path) -> None:
    copy = folder.fs.cp_file  # type: ignore[attr-defined]
    _each_object(lambda name: copy(str(folder / name), str(target / name)), names)


def _each_object(action: Callable[[str], object], keys: Iterable[str]) -> None:
    """One by one, since s3fs's `rm` and `copy` take `[`, `*` and `?` for patterns."""
    with ThreadPoolExecutor(16) as pool:
        list(pool.map(action, keys))
