"""Write a selection as a GTFS feed."""

from collections.abc import Iterable
from pathlib import Path, PurePosixPath

from railcliques.flows.store.feeds import Found, packed_names, source_of, write_zip
from railcliques.flows.store.published import Run
from railcliques.transforms.core import shapes
from railcliques.transforms.core.errors import first_few
from railcliques.transforms.core.settings import Settings
from railcliques.transforms.core.tables import Tables
from railcliques.transforms.readers.gtfs.feed import Feed
from railcliques.transforms.results.writers.gtfs.amended import amend
from railcliques.transforms.results.writers.gtfs.rebuilt import rebuilt_files
from railcliques.transforms.results.writers.gtfs.source import Source
from railcliques.transforms.results.writers.gtfs.transfers import shrunk_turns
from railcliques.transforms.timetable.infrastructure import Tracks

_OF_READING = ("date", "days", "encoding", "route_types", "max_unpacked", "max_repeated_calls")
_LOST = "Its other days and modes, ids, routes, shapes, pick-up rules and further files are lost."


def write_feed(
    run: Run, real: Tables, chosen: shapes.Assignments, target: Path, source: str | None
) -> list[str]:
    """The source with the selection's changes, or else a feed made anew. Returns what is lost."""
    manifest = run.manifest
    with source_of(run, source) as found:
        if found and (warnings := _give_back(run, real, chosen, found, target)) is not None:
            return warnings + shrunk_turns(real, chosen, manifest.settings)
    files, warnings = rebuilt_files(real, chosen, manifest.settings, manifest.track_column)
    write_zip(target, {(name,): [rows.write_csv().encode()] for name, rows in files.items()})
    places = first_few(dict.fromkeys(origin.place for origin in manifest.feeds))
    if manifest.has_one_feed and not found:
        why = f"{places} is gone or has changed, so the feed was made anew from the run."
        warnings.insert(0, f"{why} {_LOST} Name the unchanged feed with --source to keep them.")
    elif any(file.format == "gtfs" for file in manifest.inputs):
        why = "The run has several exports, so one feed was made anew from its tables."
        remedy = f" To get one back whole, name it with --source: {places}." * (
            bool(places) and not found
        )
        warnings.insert(0, f"{why} {_LOST}{remedy}")
    return warnings


def _give_back(
    run: Run, real: Tables, chosen: shapes.Assignments, found: Found, target: Path
) -> list[str] | None:
    """None if the run does not say which of its trains are the feed's."""
    manifest, names = run.manifest, packed_names(found)
    stated = {name: value for name in _OF_READING if (value := manifest.settings.get(name))}
    settings, trains = (
        Settings.model_validate(stated),
        real["calls"]["train", "service_date"].unique(),
    )
    tracks = Tracks(column=manifest.track_column, pattern=manifest.track_pattern)
    contents: dict[tuple[str, ...], Iterable[bytes]] = {
        name: member.blocks(settings.max_unpacked) for member, name in names.items()
    }
    warnings, own_count = [], 0
    for origin in found.origins:
        export = (*found.files, found.files[0] / origin.part) if origin.part else found.files
        feed = Feed(export, settings)
        source = Source(feed, tracks, origin.train_prefix, trains["service_date"].to_list())
        own_count += len(trains.join(source.journeys, on="train", how="semi"))
        warnings += amend(source, real, chosen)
        *around, beside = names[feed.members["trips.txt"]]
        for name, sheet in source.sheets.items():
            if sheet.is_changed:
                new_name = *around, str(PurePosixPath(beside).with_name(name))
                contents[names[feed.members[name]] if name in feed else new_name] = sheet.blocks()
    if not own_count:
        return None
    if own_count < len(trains):
        warnings.append(
            f"Only the trains of {found.place} are in this feed, and not the run's others."
        )
    write_zip(target, contents)
    return warnings
