"""Plain files, gzip files and zip files, all seen as named members."""

import gzip
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path, PurePath, PurePosixPath
from typing import IO, cast

from railcliques.transforms.errors import InputError

_BLOCK_BYTES = 1 << 22
_DAMAGED = (zipfile.BadZipFile, gzip.BadGzipFile, zlib.error, EOFError)


@dataclass(frozen=True)
class Member:
    path: Path
    entry: str | None = None
    """The name inside the zip file at `path`."""

    def __str__(self) -> str:
        return f"{self.path}/{self.entry}" if self.entry else str(self.path)

    @property
    def name(self) -> str:
        """The file name in lower case, without its folders or `.gz`."""
        return PurePosixPath(self.entry or self.path.name).name.lower().removesuffix(".gz")

    @property
    def is_packed(self) -> bool:
        return self.entry is not None or _starts_with(self.path, b"\x1f\x8b")

    def head(self, size: int = 4096) -> bytes:
        with self._open() as stream:
            return stream.read(size)

    def blocks(self, max_unpacked: int) -> Iterator[bytes]:
        """The content in blocks. Refuses as soon as it is known to unpack past the limit."""
        is_packed, size = self.is_packed, 0
        if is_packed:
            self._refuse_past(max_unpacked, self._declared_size())
        with self._open() as stream:
            while block := stream.read(_BLOCK_BYTES):
                size += len(block)
                if is_packed:
                    self._refuse_past(max_unpacked, size)
                yield block

    def read(self, max_unpacked: int) -> bytes:
        return b"".join(self.blocks(max_unpacked))

    def _declared_size(self) -> int:
        if self.entry:
            with _open_zip(self.path) as archive:
                return sum(info.file_size for info in archive.infolist())
        with self.path.open("rb") as stream:
            packed = stream.seek(0, 2)
            stream.seek(max(0, packed - 4))
            declared = int.from_bytes(stream.read(), "little")
        # The last bytes of a truncated file are no size; deflate cannot pack beyond 1,032 to 1.
        return declared if declared <= 1032 * packed else 0

    def _refuse_past(self, limit: int, size: int) -> None:
        if size > limit:
            raise InputError(
                f"{self.path}: unpacks to {size:,} bytes or more, past the limit of {limit:,}, "
                "or is cut short. If it is whole and you trust it, raise --max-unpacked."
            )

    @contextmanager
    def _open(self) -> Iterator[IO[bytes]]:
        if self.entry:
            with _open_zip(self.path) as archive, _open_entry(archive, self) as stream:
                yield stream
        elif self.is_packed:
            with _explaining_damage(self.path), gzip.open(self.path) as unpacked:
                yield cast(IO[bytes], unpacked)
        else:
            with self.path.open("rb") as stream:
                yield stream


def members(path: Path) -> list[Member]:
    """The files in a zip file at any depth, or else the file itself."""
    if not is_zip(path):
        return [Member(path)]
    with _open_zip(path) as archive:
        names = sorted(info.filename for info in archive.infolist() if not info.is_dir())
    return [Member(path, name) for name in names if not is_clutter(PurePosixPath(name))]


def is_zip(path: Path) -> bool:
    return path.is_file() and _starts_with(path, b"PK\x03\x04")


def is_clutter(relative: PurePath) -> bool:
    """What operating systems and office programs leave beside the user's files."""
    name = relative.name.lower()
    return (
        name in ("desktop.ini", "thumbs.db", "_success")
        or (name.startswith("~") and name.endswith(".tmp"))
        or any(part.startswith((".", "~$")) or part == "__MACOSX" for part in relative.parts)
    )


def _starts_with(path: Path, magic: bytes) -> bool:
    with path.open("rb") as stream:
        return stream.read(len(magic)) == magic


def _open_entry(archive: zipfile.ZipFile, member: Member) -> IO[bytes]:
    try:
        return archive.open(member.entry or "")
    except (RuntimeError, NotImplementedError) as error:
        raise InputError(f"{member}: cannot be unpacked ({error}). Unpack it first.") from None


@contextmanager
def _open_zip(path: Path) -> Iterator[zipfile.ZipFile]:
    with _explaining_damage(path), zipfile.ZipFile(path) as archive:
        yield archive


@contextmanager
def _explaining_damage(path: Path) -> Iterator[None]:
    try:
        yield
    except _DAMAGED as error:
        raise InputError(
            f"{path}: the archive is truncated or damaged ({error}). Copy or export it again."
        ) from None
