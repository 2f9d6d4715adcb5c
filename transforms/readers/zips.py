"""Opening zip files: inside each other, and packed by any usual method."""

import bz2
import copy
import gzip
import io
import lzma
import shutil
import tempfile
import weakref
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache, partial
from pathlib import Path
from typing import IO, Any

from railcliques.transforms.core.errors import InputError

MAGIC = b"PK\x03\x04"
_DEFLATE64 = 9
"""Windows packs large folders so, and `zipfile` cannot read it."""
_SIP_BYTES = 4096
"""Methods that cannot bound their output are fed this little at a time."""
_DAMAGED = (zipfile.BadZipFile, gzip.BadGzipFile, zlib.error, lzma.LZMAError, EOFError)


@contextmanager
def open_zip(path: Path, inner: tuple[str, ...] = ()) -> Iterator[zipfile.ZipFile]:
    """The zip file at `path`, or the one that the `inner` names lead to."""
    with explaining_damage(path.joinpath(*inner)):
        status = path.stat()
        stamp = status.st_ino, status.st_size, status.st_ctime_ns
        if inner:
            yield _unpacked_zip(path, inner, stamp)
        else:
            with path.open("rb") as stream, copy.copy(_listed_zip(path, stamp)) as archive:
                archive.fp = stream
                yield archive


@contextmanager
def open_entry(archive: zipfile.ZipFile, name: str, source: str) -> Iterator[IO[bytes]]:
    info = archive.getinfo(name)
    is_own_method = info.compress_type in (_DEFLATE64, zipfile.ZIP_BZIP2)
    try:
        stream = archive.open(_as_stored(info) if is_own_method else info)
    except (RuntimeError, ValueError, OSError) as error:  # a password, a method or a bad offset
        raise InputError(f"{source}: cannot be unpacked ({error}). Unpack it first.") from None
    with stream:
        if is_own_method:
            yield io.BufferedReader(_Pieces(_unpacked(stream, info)))
        elif info.compress_type == zipfile.ZIP_LZMA:
            yield io.BufferedReader(_Pieces(iter(partial(stream.read, _SIP_BYTES), b"")))
        else:
            yield stream


@contextmanager
def explaining_damage(path: Path) -> Iterator[None]:
    try:
        yield
    except _DAMAGED as error:
        raise InputError(
            f"{path}: the archive is truncated or damaged ({error}). Copy or export it again."
        ) from None


def _as_zip(stream: IO[bytes]) -> zipfile.ZipFile:
    try:
        return zipfile.ZipFile(stream)
    except (NotImplementedError, ValueError) as error:
        raise zipfile.BadZipFile(error) from None


@lru_cache(maxsize=4)
def _listed_zip(path: Path, _stamp: tuple[int, int, int]) -> zipfile.ZipFile:
    """With its file closed again. Listing it anew for each of many members would take minutes."""
    with path.open("rb") as stream:
        return _as_zip(stream)


@lru_cache(maxsize=4)
def _unpacked_zip(path: Path, inner: tuple[str, ...], _version: object) -> zipfile.ZipFile:
    """A zip file is read back and forth, so an inner one is unpacked once, to a nameless file."""
    file = tempfile.TemporaryFile()  # noqa: SIM115  (it lives as long as the archive)
    try:
        source = "/".join([str(path), *inner])
        with open_zip(path, inner[:-1]) as outer, open_entry(outer, inner[-1], source) as stream:
            shutil.copyfileobj(stream, file)
        archive = _as_zip(file)
    except BaseException:
        file.close()
        raise
    weakref.finalize(archive, file.close)
    return archive


def _as_stored(info: zipfile.ZipInfo) -> zipfile.ZipInfo:
    """Makes `zipfile` hand over an entry's bytes still packed."""
    stored = copy.copy(info)
    stored.compress_type, stored.file_size = zipfile.ZIP_STORED, info.compress_size
    del stored.CRC
    return stored


def _unpacked(packed: IO[bytes], info: zipfile.ZipInfo) -> Iterator[bytes]:
    pieces: Iterator[bytes]
    if info.compress_type == _DEFLATE64:
        from inflate64 import Inflater

        pieces = map(Inflater().inflate, iter(partial(packed.read, _SIP_BYTES), b""))
    else:
        pieces = iter(partial(bz2.BZ2File(packed).read, 1 << 16), b"")
    checksum = size = 0
    try:
        for piece in pieces:
            checksum, size = zlib.crc32(piece, checksum), size + len(piece)
            if size > info.file_size:
                break
            yield piece
    except (ValueError, OSError) as error:
        raise zipfile.BadZipFile(error) from None
    if (checksum, size) != (info.CRC, info.file_size):
        raise zipfile.BadZipFile(f"the checksum of {info.filename!r} is wrong")


class _Pieces(io.RawIOBase):
    """Pieces of bytes as a file."""

    def __init__(self, pieces: Iterator[bytes]) -> None:
        self._pieces, self._rest = filter(None, pieces), memoryview(b"")

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        self._rest = self._rest or memoryview(next(self._pieces, b""))
        size = min(len(buffer), len(self._rest))
        buffer[:size], self._rest = self._rest[:size], self._rest[size:]
        return size
