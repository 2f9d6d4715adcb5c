"""Local copies of remote inputs, since readers take paths. Messages still name the originals."""

import hashlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory

import polars as pl
from railcliques.flows.store.locations import TEMPORARY_PREFIX, is_remote, locate
from railcliques.flows.store.manifest import InputFile
from railcliques.transforms.core.batch import Batch
from railcliques.transforms.core.errors import InputError, message_of
from railcliques.transforms.core.messages import reworded
from railcliques.transforms.readers.format import Reading
from railcliques.transforms.timetable.schedule import Schedule


@dataclass(frozen=True)
class Mirror:
    folder: Path
    urls: Mapping[str, str]
    """For the place of each downloaded copy, the address that it came from."""

    def place(self, original: str) -> str:
        """Where a file is stored, which for a download is not what it is called."""
        return next((place for place, url in self.urls.items() if url == original), original)

    def path(self, place: str) -> Path:
        """Where a file or folder is on this machine, or will be once fetched."""
        if not is_remote(place):
            return Path(place)
        local = self.folder / place.removeprefix("s3://")
        if not local.resolve().is_relative_to(self.folder):
            raise InputError(f"{place}: a name with `..` cannot be read. Rename it.")
        return local

    def fetch(self, file: str) -> Path:
        local = self.path(file)
        if is_remote(file):
            local.parent.mkdir(parents=True, exist_ok=True)
            locate(file).fs.get_file(file, str(local))  # type: ignore[attr-defined]
        return local

    def original(self, text: object) -> str:
        text = str(text)
        for ours, theirs in self._renamings():
            text = text.replace(ours, theirs)
        return text

    def renamed(self, reading: Reading) -> Reading:
        if isinstance(reading, Schedule):
            remarks = reading.remarks.reworded(self.original)
            source, faults = self.original(reading.source), self._renamed_files(reading.faults)
            return replace(reading, source=source, remarks=remarks, faults=faults)
        return map(self._renamed_batch, reading)

    def checksums(self, files: Iterable[Path], kind: str) -> list[InputFile]:
        found = []
        for path in files:
            with path.open("rb") as stream:
                digest, size = hashlib.file_digest(stream, "sha256").hexdigest(), stream.tell()
            found.append(
                InputFile(path=self.original(path), format=kind, bytes=size, sha256=digest)
            )
        return found

    def _renamed_files(self, rows: pl.DataFrame) -> pl.DataFrame:
        file = pl.col("file")
        for ours, theirs in self._renamings():
            file = file.str.replace(ours, theirs, literal=True)
        return rows.with_columns(file)

    def _renamings(self) -> list[tuple[str, str]]:
        return [(f"{self.folder}/", "s3://"), *self.urls.items()]

    def _renamed_batch(self, batch: Batch) -> Batch:
        side_tables = dict(batch.side_tables)
        if "rejected" in side_tables:
            side_tables["rejected"] = self._renamed_files(side_tables["rejected"])
        return replace(
            batch,
            source=self.original(batch.source),
            side_tables=side_tables,
            remarks=batch.remarks.reworded(self.original),
        )


@contextmanager
def mirroring(urls: Mapping[str, str] | None = None) -> Iterator[Mirror]:
    with TemporaryDirectory(prefix="railcliques-") as folder:
        mirror = Mirror(Path(folder).resolve(), urls or {})
        try:
            yield mirror
        except InputError as error:
            raise InputError(reworded(message_of(error), mirror.original)) from None
        except (FileNotFoundError, PermissionError) as error:
            if error.filename is None or Path(error.filename).name.startswith(TEMPORARY_PREFIX):
                raise
            raise InputError(f"{error.filename}: {error.strerror}. Check the file.") from None
