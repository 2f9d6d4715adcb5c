"""Local copies of remote inputs, since readers take paths. Messages still name the originals."""

import hashlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, TypeVar

import polars as pl
from railcliques.flows.store.locations import TEMPORARY_PREFIX, is_remote, locate
from railcliques.flows.store.manifest import InputFile
from railcliques.transforms.core.batch import Batch
from railcliques.transforms.core.errors import InputError
from railcliques.transforms.readers.format import Reading
from railcliques.transforms.timetable.schedule import Schedule

_Read = TypeVar("_Read", Batch, Schedule)


@dataclass(frozen=True)
class Mirror:
    folder: Path
    copies: Mapping[str, str]
    """Where each download is stored, by its name."""

    def path(self, name: str) -> Path:
        """Where a file or folder is on this machine, or will be once fetched."""
        if not is_remote(place := self.copies.get(name, name)):
            return Path(place)
        local = self.folder / place.removeprefix("s3://")
        if not local.resolve().is_relative_to(self.folder):
            raise InputError(f"{place}: a name with `..` cannot be read. Rename it.")
        return local

    def fetch(self, name: str) -> Path:
        local = self.path(name)
        if is_remote(place := self.copies.get(name, name)):
            local.parent.mkdir(parents=True, exist_ok=True)
            locate(place).fs.get_file(place, str(local))  # type: ignore[attr-defined]
        return local

    def original(self, text: object) -> str:
        text = str(text)
        for ours, theirs in self._renamings():
            text = text.replace(ours, theirs)
        return text

    def renamed(self, reading: Reading) -> Reading:
        if isinstance(reading, Schedule):
            return self._renamed(reading, faults=self._renamed_files(reading.faults))
        return map(self._renamed_batch, reading)

    def checksum(self, path: Path, kind: str) -> InputFile:
        with path.open("rb") as stream:
            digest, size = hashlib.file_digest(stream, "sha256").hexdigest(), stream.tell()
        return InputFile(path=self.original(path), format=kind, bytes=size, sha256=digest)

    def _renamed(self, read: _Read, **others: Any) -> _Read:
        remarks = read.remarks.reworded(self.original)
        return replace(read, source=self.original(read.source), remarks=remarks, **others)

    def _renamed_files(self, rows: pl.DataFrame) -> pl.DataFrame:
        file = pl.col("file")
        for ours, theirs in self._renamings():
            file = file.str.replace(ours, theirs, literal=True)
        return rows.with_columns(file)

    def _renamings(self) -> list[tuple[str, str]]:
        return [(f"{self.folder}/", "s3://"), *((at, name) for name, at in self.copies.items())]

    def _renamed_batch(self, batch: Batch) -> Batch:
        side_tables = dict(batch.side_tables)
        if "rejected" in side_tables:
            side_tables["rejected"] = self._renamed_files(side_tables["rejected"])
        return self._renamed(batch, side_tables=side_tables)


@contextmanager
def mirroring(copies: Mapping[str, str]) -> Iterator[Mirror]:
    with TemporaryDirectory(prefix="railcliques-") as folder:
        mirror = Mirror(Path(folder).resolve(), copies)
        try:
            yield mirror
        except InputError as error:
            raise InputError(mirror.original(str(error)), error.settings) from None
        except (FileNotFoundError, PermissionError) as error:
            if error.filename is None or Path(error.filename).name.startswith(TEMPORARY_PREFIX):
                raise
            raise InputError(f"{error.filename}: {error.strerror}. Check the file.") from None
