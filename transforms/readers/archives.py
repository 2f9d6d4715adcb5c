"""Plain files, gzip files and zip files, all seen as named members."""

import copy
import errno
import gzip
import lzma
import tempfile
import weakref
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path, PurePath, PurePosixPath
from typing import IO, cast

import zipfile64.support
from railcliques.transforms.core.errors import InputError

BLOCK_BYTES = 1 << 22
MAX_ZIP_DEPTH = 4
MAX_INNER_ZIP_BYTES = 1 << 30
ZIP_MAGIC, _GZIP_MAGIC = b"PK\x03\x04", b"\x1f\x8b"
_IN_A_WORKBOOK = {"xl/workbook.xml", "xl/workbook.bin", "META-INF/manifest.xml"}
_DAMAGED = (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, OSError, ValueError)

zipfile64.support.patch()  # Windows packs large folders by Deflate64


@dataclass(frozen=True)
class Member:
    path: Path
    entries: tuple[str, ...] = ()
    """Its name inside the zip file at `path`, after those of the zip files in between."""
    archive_bytes: int = 0
    """What that whole zip file says it unpacks to."""

    def __str__(self) -> str:
        return "/".join([str(self.path), *self.entries])

    @property
    def name(self) -> str:
        """The file name in lower case, without its folders or `.gz`."""
        return PurePosixPath(str(self)).name.lower().removesuffix(".gz")

    @property
    def is_packed(self) -> bool:
        if self.entries:
            return True
        with self.path.open("rb") as stream:
            return stream.read(2) == _GZIP_MAGIC

    def head(self, size: int = 4096) -> bytes:
        with self.open() as stream:
            return stream.read(size)

    def blocks(self, max_unpacked: int) -> Iterator[bytes]:
        """The content in blocks, which end with a line if one ends nearby."""
        is_packed, size = self.is_packed, 0
        with self.open() as stream:
            while block := stream.read(BLOCK_BYTES) + stream.readline(1024):
                size += len(block)
                if is_packed and max(size, self.archive_bytes) > max_unpacked:
                    raise InputError(
                        f"{self.path}: unpacks to more than {max_unpacked:,} bytes. "
                        "If you trust it, raise --max-unpacked.",
                        settings=["max_unpacked"],
                    )
                yield block

    def read(self, max_unpacked: int) -> bytes:
        return b"".join(self.blocks(max_unpacked))

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        """Unpacked, however large that is: only `blocks` keeps to a limit."""
        if not self.is_packed:
            with self.path.open("rb") as stream:
                yield stream
            return
        with _explaining_damage(self), ExitStack() as stack:
            source: Path | IO[bytes] = self.path
            if self.entries:
                archive = stack.enter_context(_open_zip(Member(self.path, self.entries[:-1])))
                source = stack.enter_context(archive.open(self.entries[-1]))
            if not self.entries or self.entries[-1].lower().endswith(".gz"):
                source = cast(IO[bytes], stack.enter_context(gzip.open(source)))
            yield cast(IO[bytes], source)


def members(path: Path) -> list[Member]:
    """The files in a zip file and in the zip files inside it, or else the file itself."""
    found, to_open = [], [Member(path)]
    unpacked_bytes = inner_zip_bytes = 0
    while to_open:
        outer = to_open.pop()
        is_archive = outer.head(4) == ZIP_MAGIC if outer.entries else is_zip(path)
        sizes = _sizes_in(outer) if is_archive else {}
        if not is_archive or _IN_A_WORKBOOK & sizes.keys():  # a workbook is one member
            found.append(outer)
            continue
        for name, size in sizes.items():
            if name.lower().endswith((".zip", ".zip.gz")):
                inner_zip_bytes += size
                to_open.append(Member(path, (*outer.entries, name)))
            else:
                unpacked_bytes += size
                found.append(Member(path, (*outer.entries, name)))
        if inner_zip_bytes > MAX_INNER_ZIP_BYTES or len(outer.entries) >= MAX_ZIP_DEPTH:
            raise InputError(
                f"{path}: the zip files inside it lie more than {MAX_ZIP_DEPTH} deep or have more "
                f"than {MAX_INNER_ZIP_BYTES:,} bytes. Unpack it first."
            )
    found.sort(key=lambda member: member.entries)
    return [replace(member, archive_bytes=unpacked_bytes) for member in found]


def outermost(found: list[Member]) -> list[Member]:
    """An export that lies open in a zip file wins over those in zip files beside it."""
    depth = min((len(member.entries) for member in found), default=0)
    return [member for member in found if len(member.entries) == depth] if depth <= 1 else found


def is_zip(path: Path) -> bool:
    return path.is_file() and Member(path).head(4) == ZIP_MAGIC


def is_clutter(relative: PurePath) -> bool:
    """What operating systems and office programs leave beside the user's files."""
    name = relative.name.lower()
    return (
        name in ("desktop.ini", "thumbs.db", "_success")
        or (name.startswith("~") and name.endswith(".tmp"))
        or any(part.startswith((".", "~$")) or part == "__MACOSX" for part in relative.parts)
    )


def _sizes_in(member: Member) -> dict[str, int]:
    with _explaining_damage(member), _open_zip(member) as archive:
        files = [info for info in archive.infolist() if not info.filename.endswith("/")]
    files = [info for info in files if not is_clutter(PurePosixPath(info.filename))]
    sizes = {info.filename: info.file_size for info in files}
    if len(sizes) < len(files):
        raise InputError(f"{member}: holds two files of one name. Pack it again.")
    return sizes


@contextmanager
def _open_zip(member: Member) -> Iterator[zipfile.ZipFile]:
    status = member.path.stat()
    listed = _listed_zip(member, (status.st_ino, status.st_size, status.st_ctime_ns))
    if member.is_packed:
        yield listed
    else:
        with member.path.open("rb") as stream, copy.copy(listed) as archive:
            archive.fp = stream
            yield archive


@lru_cache(maxsize=8)
def _listed_zip(member: Member, _version: object) -> zipfile.ZipFile:
    """Listing it anew for each of many members would take minutes. The user's file is closed."""
    with member.open() as stream, ExitStack() as stack:
        if not member.is_packed:
            return zipfile.ZipFile(stream)
        # A zip file is read back and forth, so a packed one is unpacked once, to a nameless file.
        file = stack.enter_context(tempfile.TemporaryFile())
        while block := stream.read(BLOCK_BYTES):
            file.write(block)
            if file.tell() > MAX_INNER_ZIP_BYTES:
                raise InputError(
                    f"{member}: is a zip file of more than {MAX_INNER_ZIP_BYTES:,} bytes, packed "
                    "again. Unpack it first."
                )
        archive = zipfile.ZipFile(file)
        weakref.finalize(archive, stack.pop_all().close)
        return archive


@contextmanager
def _explaining_damage(member: Member) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except RuntimeError as error:  # a password, or an unknown method
        raise InputError(f"{member}: cannot be unpacked ({error}). Unpack it first.") from None
    except _DAMAGED as error:
        if isinstance(error, OSError) and error.errno not in (None, errno.EINVAL):
            raise  # the disk's fault, not the archive's
        raise InputError(
            f"{member}: the archive is truncated or damaged ({error}). Copy or export it again."
        ) from None
