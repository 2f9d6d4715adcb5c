"""Plain files, gzip files and zip files, all seen as named members."""

import gzip
from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path, PurePath, PurePosixPath
from typing import IO, cast

from railcliques.transforms.core.errors import InputError
from railcliques.transforms.core.messages import naming
from railcliques.transforms.readers import zips

BLOCK_BYTES = 1 << 22
MAX_ZIP_DEPTH = 4
MAX_INNER_ZIP_BYTES = 1 << 30
_GZIP_MAGIC = b"\x1f\x8b"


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
        return bool(self.entries) or _starts_with(self.path, _GZIP_MAGIC)

    def head(self, size: int = 4096) -> bytes:
        with self._open() as stream:
            return stream.read(size)

    def blocks(self, max_unpacked: int) -> Iterator[bytes]:
        """The content in blocks. Refuses as soon as it is known to unpack past the limit."""
        is_packed, size = self.is_packed, 0
        if is_packed:
            self.refuse_past(max_unpacked, self._declared_size())
        with self._open() as stream:
            while block := stream.read(BLOCK_BYTES):
                size += len(block)
                if is_packed:
                    self.refuse_past(max_unpacked, size)
                yield block

    def read(self, max_unpacked: int) -> bytes:
        return b"".join(self.blocks(max_unpacked))

    def refuse_past(self, limit: int, size: int) -> None:
        if size > limit:
            raise InputError(
                f"{self.path}: unpacks to {size:,} bytes or more, past the limit of {limit:,}, or "
                "is cut short. " + naming("If it is whole and you trust it, raise {max_unpacked}.")
            )

    def _declared_size(self) -> int:
        if self.entries:
            return self.archive_bytes
        with self.path.open("rb") as stream:
            packed = stream.seek(0, 2)
            stream.seek(max(0, packed - 4))
            declared = int.from_bytes(stream.read(), "little")
        # The last bytes of a truncated file are no size; deflate cannot pack beyond 1,032 to 1.
        return declared if declared <= 1032 * packed else 0

    @contextmanager
    def _open(self) -> Iterator[IO[bytes]]:
        with ExitStack() as stack:
            stack.enter_context(zips.explaining_damage(self.path))
            if self.entries:
                archive = stack.enter_context(zips.open_zip(self.path, self.entries[:-1]))
                stream = stack.enter_context(zips.open_entry(archive, self.entries[-1], str(self)))
                is_gzip = self.entries[-1].lower().endswith(".gz")
            else:
                stream = stack.enter_context(self.path.open("rb"))
                is_gzip = self.is_packed
            yield cast(IO[bytes], stack.enter_context(gzip.open(stream))) if is_gzip else stream


def members(path: Path) -> list[Member]:
    """The files in a zip file and in the zip files inside it, or else the file itself."""
    if not is_zip(path):
        return [Member(path)]
    found: list[Member] = []
    to_open: list[tuple[str, ...]] = [()]
    unpacked_bytes = inner_zip_bytes = 0
    while to_open:
        inner = to_open.pop()
        if inner and Member(path, inner).head(4) != zips.MAGIC:  # a zip file by name only
            found.append(Member(path, inner))
            continue
        with zips.open_zip(path, inner) as archive:
            files = [info for info in archive.infolist() if not info.filename.endswith("/")]
        files = [info for info in files if not is_clutter(PurePosixPath(info.filename))]
        sizes = {info.filename: info.file_size for info in files}
        if _is_workbook(sizes):
            found.append(Member(path, inner))
            continue
        if len(sizes) < len(files):
            raise InputError(f"{Member(path, inner)}: holds two files of one name. Pack it again.")
        for name, size in sizes.items():
            if name.lower().endswith(".zip"):
                inner_zip_bytes += size
                to_open.append((*inner, name))
            else:
                unpacked_bytes += size
                found.append(Member(path, (*inner, name)))
        if inner_zip_bytes > MAX_INNER_ZIP_BYTES or max(map(len, [(), *to_open])) >= MAX_ZIP_DEPTH:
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
    return path.is_file() and _starts_with(path, zips.MAGIC)


def is_clutter(relative: PurePath) -> bool:
    """What operating systems and office programs leave beside the user's files."""
    name = relative.name.lower()
    return (
        name in ("desktop.ini", "thumbs.db", "_success")
        or (name.startswith("~") and name.endswith(".tmp"))
        or any(part.startswith((".", "~$")) or part == "__MACOSX" for part in relative.parts)
    )


def _is_workbook(names: Collection[str]) -> bool:
    """Workbooks are zip files too, but each is one member."""
    is_open_document = "content.xml" in names and "mimetype" in names
    return is_open_document or "xl/workbook.xml" in names or "xl/workbook.bin" in names


def _starts_with(path: Path, magic: bytes) -> bool:
    with path.open("rb") as stream:
        return stream.read(len(magic)) == magic
