"""Take stock of the inputs, and ingest exactly the bytes that were counted.

Its digests tell whether two runs would give the same tables, and may share work.
"""

import hashlib
import json
import os
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from functools import cache, cached_property
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path, PurePosixPath
from zoneinfo import ZoneInfo

from railcliques.flows.inputs.listing import Listing, list_inputs
from railcliques.flows.inputs.mirror import Mirror, mirroring
from railcliques.flows.settings import RunSettings
from railcliques.flows.store.locations import sha256_of
from railcliques.flows.store.manifest import InputFile
from railcliques.transforms.core.errors import InputError, first_few
from railcliques.transforms.core.remarks import Remarks
from railcliques.transforms.core.settings import Touching
from railcliques.transforms.readers.feeds import Origins, Repeats
from railcliques.transforms.readers.registry import (
    FORMATS,
    Source,
    calendar_zone,
    find_sources,
    touching_rule,
    unheeded,
    with_stated,
)
from railcliques.transforms.stages.exports import Ingested, store_export
from railcliques.transforms.stages.job import Job
from railcliques.transforms.timetable.schedule import Schedule

from railcliques import flows, transforms

_CLOCK_GRAIN_NS = 2_000_000_000
"""Some file systems give two writes within this time the same stamp."""

Stamp = tuple[int, int, int]
"""A file's inode, size and change time. It also shows a file that changed and changed back."""


@dataclass(frozen=True)
class Delivery:
    """One export as it was when the run began."""

    index: int
    source: Source
    folder: str | None
    """Where the export is a whole folder, as a GTFS feed can be."""
    files: list[InputFile]
    stamps: list[Stamp] | None
    """From before the checksums; None where an equal stamp would not prove equal content."""
    ignored: Sequence[str]
    copies: Mapping[str, str]

    @property
    def places(self) -> list[str]:
        """What a user would name it by: its folder, or else its files."""
        return [self.folder] if self.folder else [file.path for file in self.files]


@dataclass(frozen=True)
class Stock:
    deliveries: list[Delivery]
    settings: RunSettings
    """With the service date filled in."""
    has_calendar: bool
    touching: Touching
    setting_files: list[InputFile]
    repeats: Repeats
    remarks: Remarks

    @property
    def files(self) -> list[InputFile]:
        by_path = {file.path: file for delivery in self.deliveries for file in delivery.files}
        return [*by_path.values(), *self.setting_files]

    @cached_property
    def fingerprint(self) -> str:
        """Content decides. A file's name counts only where it can reach a table."""
        settings = self.settings
        rules = settings.for_tables().model_dump(mode="json", exclude=set(settings.files()))
        rules["touching"] = self.touching
        exports = [_telling_parts(delivery) for delivery in self.deliveries]
        extras = [(file.format, file.sha256) for file in self.setting_files]
        return _digest(product_version(), rules, exports, extras, settings.report)

    @property
    def work_key(self) -> str:
        """Work in progress also depends on the partitions, and does not outlast a reboot."""
        paths, settings = [file.path for file in self.files], self.settings
        return _digest(self.fingerprint, paths, settings.memory, settings.partitions, _boot())[:16]

    def refuse_changed_settings(self) -> None:
        with mirroring({}) as mirror:
            _refuse_changed(self.setting_files, mirror)


def take_stock(listing: Listing, settings: RunSettings) -> Stock:
    with mirroring({name: copy.place for name, copy in listing.downloads.items()}) as mirror:
        listed = {
            mirror.path(given): list(map(mirror.fetch, files))
            for given, files in listing.by_input.items()
        }
        origins = Origins(mirror.original, lambda path: listing.delivered_at(mirror.original(path)))
        sources, repeats = find_sources(listed, settings, origins)
        zone, notes = calendar_zone(sources, settings), []
        if listing.skipped:
            notes.append(f"Not read, as they hold no timetable: {first_few(listing.skipped)}.")
        if settings.date is None and zone:
            tomorrow = datetime.now(ZoneInfo(zone)).date() + timedelta(days=1)
            settings = settings.model_copy(update={"date": tomorrow})
            notes.append(f"The first service day is tomorrow in {zone}; --date names another.")
            if repeats.unread:  # the day decides which delivery is read
                sources, repeats = find_sources(listed, settings, origins)
        settings = with_stated(sources, settings)
        deliveries = [_delivery(i, source, listing, mirror) for i, source in enumerate(sources)]
        touching = touching_rule(sources, settings)
        setting_files = [_counted(path, name, mirror) for name, path in settings.files().items()]
    remarks = Remarks(notes)
    remarks.warn("unused_setting", *unheeded((source.format for source in sources), settings))
    remarks.add(repeats.remarks)
    return Stock(deliveries, settings, bool(zone), touching, setting_files, repeats, remarks)


def _delivery(index: int, source: Source, listing: Listing, mirror: Mirror) -> Delivery:
    files = [path for path in source.paths if path.is_file()]
    stamps = _stamps(files)
    have_rested = all(changed_ns < time.time_ns() - _CLOCK_GRAIN_NS for *_, changed_ns in stamps)
    return Delivery(
        index,
        source,
        mirror.original(source.paths[0]) if source.paths[0].is_dir() else None,
        [_counted(file, source.format, mirror) for file in files],
        stamps if have_rested else None,
        listing.ignored,
        mirror.copies,
    )


def _counted(file: Path, kind: str, mirror: Mirror) -> InputFile:
    size, digest = file.stat().st_size, sha256_of(file)
    return InputFile(path=mirror.original(file), format=kind, bytes=size, sha256=digest)


def _stamps(files: list[Path]) -> list[Stamp]:
    stamps = []
    for file in files:
        with file.open("rb") as stream:  # opening makes NFS ask its server
            status = os.fstat(stream.fileno())
        stamps.append((status.st_ino, status.st_size, status.st_ctime_ns))
    return stamps


def ingest(job: Job, delivery: Delivery) -> Ingested:
    with mirroring(delivery.copies) as mirror:
        files = [mirror.fetch(file.path) for file in delivery.files]
        folder = [mirror.path(delivery.folder)] if delivery.folder else []
        source = replace(delivery.source, paths=(*folder, *files))
        before = _stamps(files)
        try:
            read = source.read(job.settings, job.budget.batch_rows)
            reading = (
                mirror.renamed(read) if isinstance(read, Schedule) else map(mirror.renamed, read)
            )
            return store_export(job, delivery.index, reading, source.prefixes)
        finally:
            # Also when reading failed: a file that moved under the reader is the real cause.
            if (after := _stamps(files)) != delivery.stamps:
                _refuse_changed(delivery.files, mirror)
            if after != before:
                raise _changed(delivery.files[0].path)
            _refuse_latecomers(delivery)


def _refuse_latecomers(delivery: Delivery) -> None:
    """A folder that is one export was still being filled if it has gained a file."""
    if delivery.folder:
        now = list_inputs([delivery.folder], delivery.ignored, {}).files
        if late := set(now) - {file.path for file in delivery.files}:
            raise _changed(min(late))


def _refuse_changed(counted: list[InputFile], mirror: Mirror) -> None:
    for file in counted:
        if sha256_of(mirror.path(file.path)) != file.sha256:
            raise _changed(file.path)


def _changed(place: str) -> InputError:
    return InputError(
        f"{place} changed while it was being read, so nothing was published. "
        "Run again when the copy is done."
    )


@cache
def product_version() -> str:
    """The release, and a digest of the code, which tells apart two installs from git."""
    digest = hashlib.sha256()
    for package in (flows, transforms):
        for path in sorted(Path(package.__path__[0]).rglob("*.py")):
            digest.update(path.read_bytes())
    try:
        release = version("railcliques")
    except PackageNotFoundError:  # run from a checkout that was never installed
        release = "0"
    return f"{release}+{digest.hexdigest()[:12]}"


def _telling_parts(delivery: Delivery) -> tuple[object, ...]:
    source, paths = delivery.source, [file.path for file in delivery.files]
    telling = [PurePosixPath("/", path) for path in paths[FORMATS[source.format].telling_names]]
    shared = os.path.commonpath([path.parent for path in telling]) if telling else "/"
    names = [str(path.relative_to(shared)) for path in telling]
    # A folder `a=b` holds a table's column.
    columns = [part for path in paths for part in Path(path).parent.parts if "=" in part]
    return source.format, source.prefixes.train, [f.sha256 for f in delivery.files], names, columns


def _boot() -> str:
    boot_id = Path("/proc/sys/kernel/random/boot_id")
    return boot_id.read_text() if boot_id.exists() else str((time.time() - time.monotonic()) // 60)


def _digest(*parts: object) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()
