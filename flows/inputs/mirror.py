"""Local copies of remote inputs, since readers take paths. Messages still name the originals."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, TypeVar

import polars as pl
from railcliques.flows.store.locations import TEMPORARY_PREFIX, is_remote, locate
from railcliques.transforms.core.batch import Batch
from railcliques.transforms.core.errors import InputError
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
        text = str(text).replace(f"{self.folder}/", "s3://")
        for name, place in self.copies.items():
            text = text.replace(place, name)
        return text

    def renamed(self, read: _Read) -> _Read:
        """With the originals' names in its remarks and its bad rows."""

        def named(bad: pl.DataFrame) -> pl.DataFrame:
            names = {file: self.original(file) for file in bad["file"].drop_nulls().unique()}
            return bad.with_columns(pl.col("file").replace(names)) if names else bad

        remarks = read.remarks.reworded(self.original)
        changes: dict[str, Any] = {"source": self.original(read.source), "remarks": remarks}
        if isinstance(read, Schedule):
            changes["faults"] = named(read.faults)
        elif (rejected := read.side_tables.get("rejected")) is not None:
            changes["side_tables"] = read.side_tables | {"rejected": named(rejected)}
        return replace(read, **changes)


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
