"""Take stock of the inputs, and ingest exactly the bytes that were counted."""

import hashlib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from pathlib import Path
from tempfile import TemporaryDirectory
from zoneinfo import ZoneInfo

import polars as pl

from railcliques.flows.settings import RunSettings
from railcliques.flows.store.locations import TEMPORARY_PREFIX, files_under, is_remote, locate
from railcliques.flows.store.manifest import InputFile
from railcliques.transforms.errors import InputError
from railcliques.transforms.readers.archives import members
from railcliques.transforms.readers.format import Batch
from railcliques.transforms.readers.registry import (
    Source,
    calendar_zone,
    find_sources,
    touching_rule,
    unheeded,
)
from railcliques.transforms.settings.cliques import Touching
from railcliques.transforms.stages.coding import Ingested, store_batches
from railcliques.transforms.stages.job import Job


@dataclass(frozen=True)
class Delivery:
    """One export as it was when the run began."""

    index: int
    source: Source
    places: list[str]
    files: list[InputFile]


@dataclass(frozen=True)
class Stock:
    deliveries: list[Delivery]
    settings: RunSettings
    """With the service date filled in."""
    touching: Touching
    setting_files: list[InputFile]
    notes: list[str]
    warnings: list[str]

    @property
    def files(self) -> list[InputFile]:
        return [
            file for delivery in self.deliveries for file in delivery.files
        ] + self.setting_files


def take_stock(inputs: Sequence[str], settings: RunSettings, out: str) -> Stock:
    if not inputs:
        raise InputError("No input. Name at least one file or folder.")
    with _mirror() as mirror:
        ignored = [Path(out), *settings.files().values()]
        sources, notes = find_sources(list(map(mirror.fetch, inputs)), settings, ignored)
        deliveries = [
            Delivery(
                index,
                source,
                [mirror.place(path) for path in source.paths],
                mirror.checksums(source.paths, source.format),
            )
            for index, source in enumerate(sources)
        ]
        if settings.date is None and (zone := calendar_zone(sources, settings)):
            tomorrow = datetime.now(ZoneInfo(zone)).date() + timedelta(days=1)
            settings = settings.model_copy(update={"date": tomorrow})
            notes.append(f"The first service day is tomorrow in {zone}; --date names another.")
        touching = touching_rule(sources, settings)
    setting_files = checksum_setting_files(settings)
    return Stock(deliveries, settings, touching, setting_files, notes, unheeded(sources, settings))


def checksum_setting_files(settings: RunSettings) -> list[InputFile]:
    with _mirror() as mirror:
        return [
            f for name, path in settings.files().items() for f in mirror.checksums([path], name)
        ]


def ingest(job: Job, delivery: Delivery) -> Ingested:
    with _mirror() as mirror:
        source = replace(delivery.source, paths=tuple(map(mirror.fetch, delivery.places)))

        def look() -> tuple[list[InputFile], list[int]]:
            # Change times also show a file that changed and changed back.
            stamps = [file.stat().st_ctime_ns for file in _files(source.paths)]
            return mirror.checksums(source.paths, source.format), stamps

        before = look()
        refuse_changed(delivery.files, before[0])
        try:
            batches = source.read(job.settings, job.budget.batch_rows)
            return store_batches(job, delivery.index, map(mirror.renamed, batches))
        finally:
            # Also when reading failed: a file that moved under the reader is the real cause.
            if (after := look()) != before:
                refuse_changed(delivery.files, after[0])
                raise _changed(delivery.places[0])


def refuse_changed(counted: list[InputFile], now: list[InputFile]) -> None:
    if counted == now:  # spares the usual case the search for the file
        return
    if changed := [file for file in (*counted, *now) if (file in counted) != (file in now)]:
        raise _changed(changed[0].path)


def _changed(place: str) -> InputError:
    return InputError(
        f"{place} changed while it was being read, so nothing was published. "
        "Run again when the copy is done."
    )


def _files(paths: Iterable[Path]) -> list[Path]:
    return [f for p in paths for f in ([m.path for m in members(p)] if p.is_dir() else [p])]


@dataclass(frozen=True)
class _Mirror:
    """Local copies of S3 inputs, since readers take paths. Messages still name the originals."""

    folder: Path

    def fetch(self, place: str) -> Path:
        if not is_remote(place):
            return Path(place)
        remote = locate(place)
        local = self.folder / place.removeprefix("s3://")
        if not remote.exists():
            raise InputError(f"{place}: no such object or folder. Check the address.")
        for name in files_under(remote) if remote.is_dir() else [""]:
            if not (local / name).resolve().is_relative_to(self.folder):
                raise InputError(f"{place}/{name}: a name with `..` cannot be read. Rename it.")
            (local / name).parent.mkdir(parents=True, exist_ok=True)
            remote.fs.get_file(str(remote / name if name else remote), str(local / name))  # type: ignore[attr-defined]
        return local

    def place(self, path: Path) -> str:
        return self.original(str(path))

    def original(self, text: str) -> str:
        return text.replace(f"{self.folder}/", "s3://")

    def renamed(self, batch: Batch) -> Batch:
        file = pl.col("file").str.replace(f"{self.folder}/", "s3://", literal=True)
        return replace(
            batch,
            source=self.original(batch.source),
            rejected=batch.rejected.with_columns(file),
            notes=list(map(self.original, batch.notes)),
            warnings=list(map(self.original, batch.warnings)),
        )

    def checksums(self, paths: Iterable[Path], kind: str) -> list[InputFile]:
        files = []
        for path in _files(paths):
            with path.open("rb") as stream:
                digest, size = hashlib.file_digest(stream, "sha256").hexdigest(), stream.tell()
            files.append(InputFile(path=self.place(path), format=kind, bytes=size, sha256=digest))
        return files


@contextmanager
def _mirror() -> Iterator[_Mirror]:
    with TemporaryDirectory(prefix="railcliques-") as folder:
        mirror = _Mirror(Path(folder).resolve())
        try:
            yield mirror
        except InputError as error:
            raise InputError(mirror.original(str(error))) from None
        except (FileNotFoundError, PermissionError) as error:
            if error.filename is None or Path(error.filename).name.startswith(TEMPORARY_PREFIX):
                raise
            raise InputError(f"{error.filename}: {error.strerror}. Check the file.") from None
