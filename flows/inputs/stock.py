"""Take stock of the inputs, and ingest exactly the bytes that were counted."""

import os
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

from railcliques.flows.inputs.listing import Listing, list_inputs
from railcliques.flows.inputs.mirror import Mirror, mirroring
from railcliques.flows.settings import RunSettings
from railcliques.flows.store.manifest import InputFile
from railcliques.transforms.core.errors import InputError, first_few
from railcliques.transforms.core.messages import naming
from railcliques.transforms.core.remarks import Remarks
from railcliques.transforms.core.settings import Touching
from railcliques.transforms.readers.feeds import Origins, Repeats
from railcliques.transforms.readers.registry import (
    Source,
    calendar_zone,
    find_sources,
    touching_rule,
    unheeded,
)
from railcliques.transforms.stages.exports import Ingested, store_export
from railcliques.transforms.stages.job import Job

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


def take_stock(listing: Listing, settings: RunSettings) -> Stock:
    with mirroring({name: copy.place for name, copy in listing.downloads.items()}) as mirror:
        listed = {
            mirror.path(given): list(map(mirror.fetch, files))
            for given, files in listing.by_input.items()
        }
        origins = Origins(mirror.original, lambda path: listing.delivered_at(mirror.original(path)))
        found = find_sources(listed, settings, origins)
        zone, notes = calendar_zone(found.sources, settings), []
        if listing.skipped:
            notes.append(f"Not read, as they hold no timetable: {first_few(listing.skipped)}.")
        if settings.date is None and zone:
            tomorrow = datetime.now(ZoneInfo(zone)).date() + timedelta(days=1)
            settings = settings.model_copy(update={"date": tomorrow})
            notes.append(
                f"The first service day is tomorrow in {zone}; " + naming("{date} names another.")
            )
            if found.repeats.unread:  # the day decides which delivery is read
                found = find_sources(listed, settings, origins)
        sources = found.sources
        deliveries = [_delivery(i, source, listing, mirror) for i, source in enumerate(sources)]
        touching = touching_rule(sources, settings)
        setting_files = [mirror.checksum(path, name) for name, path in settings.files().items()]
    remarks = Remarks(notes)
    remarks.warn("unused_setting", *unheeded((source.format for source in sources), settings))
    remarks.add(found.repeats.remarks)
    remarks.notes += found.notes
    return Stock(deliveries, settings, bool(zone), touching, setting_files, found.repeats, remarks)


def _delivery(index: int, source: Source, listing: Listing, mirror: Mirror) -> Delivery:
    files = [path for path in source.paths if path.is_file()]
    stamps = _stamps(files)
    have_rested = all(changed_ns < time.time_ns() - _CLOCK_GRAIN_NS for *_, changed_ns in stamps)
    return Delivery(
        index,
        source,
        mirror.original(source.paths[0]) if source.paths[0].is_dir() else None,
        [mirror.checksum(file, source.format) for file in files],
        stamps if have_rested else None,
        listing.ignored,
        mirror.copies,
    )


def _stamps(files: list[Path]) -> list[Stamp]:
    stamps = []
    for file in files:
        with file.open("rb") as stream:  # opening makes NFS ask its server
            status = os.fstat(stream.fileno())
        stamps.append((status.st_ino, status.st_size, status.st_ctime_ns))
    return stamps


def refuse_changed_settings(stock: Stock) -> None:
    with mirroring({}) as mirror:
        _refuse_changed(stock.setting_files, mirror)


def ingest(job: Job, delivery: Delivery) -> Ingested:
    with mirroring(delivery.copies) as mirror:
        files = [mirror.fetch(file.path) for file in delivery.files]
        folder = [mirror.path(delivery.folder)] if delivery.folder else []
        source = replace(delivery.source, paths=(*folder, *files))

        def look() -> list[Stamp]:
            stamps = _stamps(files)
            if stamps != delivery.stamps:
                _refuse_changed(delivery.files, mirror)
            return stamps

        before = look()
        try:
            reading = mirror.renamed(source.read(job.settings, job.budget.batch_rows))
            return store_export(job, delivery.index, reading, source.prefixes)
        finally:
            # Also when reading failed: a file that moved under the reader is the real cause.
            if look() != before:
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
        if mirror.checksum(mirror.path(file.path), file.format) != file:
            raise _changed(file.path)


def _changed(place: str) -> InputError:
    return InputError(
        f"{place} changed while it was being read, so nothing was published. "
        "Run again when the copy is done."
    )
