"""Take stock of the inputs, and ingest exactly the bytes that were counted."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

from railcliques.flows.inputs.listing import Listing, list_inputs
from railcliques.flows.inputs.mirror import mirroring
from railcliques.flows.settings import RunSettings
from railcliques.flows.store.manifest import InputFile
from railcliques.transforms.errors import InputError, first_few
from railcliques.transforms.readers.registry import (
    Source,
    calendar_zone,
    find_sources,
    touching_rule,
    unheeded,
)
from railcliques.transforms.settings.cliques import Touching
from railcliques.transforms.stages.exports import Ingested, store_export
from railcliques.transforms.stages.job import Job


@dataclass(frozen=True)
class Delivery:
    """One export as it was when the run began."""

    index: int
    source: Source
    folder: str | None
    """Where the export is a whole folder, as a GTFS feed can be."""
    files: list[InputFile]
    ignored: Sequence[str]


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
        by_path = {file.path: file for delivery in self.deliveries for file in delivery.files}
        return [*by_path.values(), *self.setting_files]


def take_stock(listing: Listing, settings: RunSettings) -> Stock:
    with mirroring() as mirror:
        listed = {
            mirror.path(given): list(map(mirror.fetch, files))
            for given, files in listing.by_input.items()
        }
        sources, notes = find_sources(listed, settings)
        if listing.skipped:
            notes.insert(0, f"Not read, as they hold no timetable: {first_few(listing.skipped)}.")
        deliveries = [
            Delivery(
                index,
                source,
                mirror.original(source.paths[0]) if source.paths[0].is_dir() else None,
                mirror.checksums(filter(Path.is_file, source.paths), source.format),
                listing.ignored,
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
    with mirroring() as mirror:
        return [
            f for name, path in settings.files().items() for f in mirror.checksums([path], name)
        ]


def ingest(job: Job, delivery: Delivery) -> Ingested:
    with mirroring() as mirror:
        files = [mirror.fetch(file.path) for file in delivery.files]
        folder = [mirror.path(delivery.folder)] if delivery.folder else []
        source = replace(delivery.source, paths=(*folder, *files))

        def look() -> tuple[list[InputFile], list[int]]:
            # Change times also show a file that changed and changed back.
            stamps = [file.stat().st_ctime_ns for file in files]
            return mirror.checksums(files, source.format), stamps

        before = look()
        refuse_changed(delivery.files, before[0])
        try:
            reading = mirror.renamed(source.read(job.settings, job.budget.batch_rows))
            return store_export(job, delivery.index, reading, source.prefixes)
        finally:
            # Also when reading failed: a file that moved under the reader is the real cause.
            if (after := look()) != before:
                refuse_changed(delivery.files, after[0])
                raise _changed(delivery.files[0].path)
            _refuse_latecomers(delivery)


def _refuse_latecomers(delivery: Delivery) -> None:
    """A folder that is one export was still being filled if it has gained a file."""
    if delivery.folder:
        now = list_inputs([delivery.folder], delivery.ignored).files
        if late := set(now) - {file.path for file in delivery.files}:
            raise _changed(min(late))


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
