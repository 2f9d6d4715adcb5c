"""Write a selection as GTFS: into the run's own feed, found by its checksums, or a new one."""

import zipfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from io import BytesIO
from itertools import groupby
from pathlib import Path, PurePosixPath
from typing import IO, NamedTuple

from railcliques.flows.inputs.downloads import kept_copy
from railcliques.flows.inputs.listing import is_about, list_inputs
from railcliques.flows.inputs.mirror import Mirror, mirroring
from railcliques.flows.store.locations import sha256_of
from railcliques.flows.store.manifest import FeedOrigin
from railcliques.flows.store.published import Run
from railcliques.transforms.core import shapes
from railcliques.transforms.core.errors import InputError, first_few
from railcliques.transforms.core.settings import Settings
from railcliques.transforms.core.tables import Tables
from railcliques.transforms.readers.archives import Member, members
from railcliques.transforms.readers.format import Export
from railcliques.transforms.readers.gtfs.feed import Feed, feeds_in
from railcliques.transforms.results.writers.gtfs.amended import amend
from railcliques.transforms.results.writers.gtfs.rebuilt import rebuilt_files
from railcliques.transforms.results.writers.gtfs.source import Source
from railcliques.transforms.results.writers.gtfs.transfers import shrunk_turns
from railcliques.transforms.timetable.infrastructure import Tracks

Contents = Mapping[tuple[str, ...], Iterable[bytes]]
"""Files by their names, after those of the zip files around them."""
_OF_READING = ("date", "days", "encoding", "route_types", "max_unpacked", "max_repeated_calls")
_LOST = "Its other days and modes, ids, routes, shapes, pick-up rules and further files are lost."


class Found(NamedTuple):
    place: str
    files: Export
    """A zip file, or a folder and then its files."""
    origins: list[FeedOrigin]
    """The run's feeds in it."""


def write_feed(
    run: Run, real: Tables, chosen: shapes.Assignments, target: Path, source: str | None
) -> list[str]:
    """The source with the selection's changes, or else a feed made anew. Returns what is lost."""
    manifest = run.manifest
    with _source_of(run, source) as found:
        if found and (warnings := _give_back(run, real, chosen, found, target)) is not None:
            return warnings + shrunk_turns(real, chosen, manifest.settings)
    files, warnings = rebuilt_files(real, chosen, manifest.settings, manifest.track_column)
    _write_zip(target, {(name,): [rows.write_csv().encode()] for name, rows in files.items()})
    places = first_few(dict.fromkeys(origin.place for origin in manifest.feeds))
    if manifest.has_one_feed and not found:
        why = f"{places} is gone or has changed, so the feed was made anew from the run."
        warnings.insert(0, f"{why} {_LOST} Name the unchanged feed with --source to keep them.")
    elif any(file.format == "gtfs" for file in manifest.inputs):
        why = "The run has several exports, so one feed was made anew from its tables."
        warnings.insert(0, f"{why} {_LOST}")
        if places and not found:
            warnings[0] += f" To get one back whole, name it with --source: {places}."
    return warnings


@contextmanager
def _source_of(run: Run, given: str | None) -> Iterator[Found | None]:
    """The `given` feed, which must be the run's; or else its only one, if that is unchanged."""
    origins = run.manifest.feeds
    with mirroring({}) as mirror:
        found = _verified(run, given, mirror) if given else None
        if given and not found:
            names = first_few(dict.fromkeys(origin.place for origin in origins)) or "no GTFS feed"
            raise InputError(
                f"{given} is not what this run was made from, by its checksum. That was {names}. "
                "Give it unchanged, or leave out --source."
            )
        if not given and run.manifest.has_one_feed:
            place = origins[0].place
            with suppress(InputError, OSError):
                found = _verified(run, kept_copy(place, run.folder.parent.parent) or place, mirror)
        yield found


def _verified(run: Run, place: str, mirror: Mirror) -> Found | None:
    [(given, names)] = list_inputs([place], [str(run.folder.parent.parent)], {}).by_input.items()
    stated = {file.path: file.sha256 for file in run.manifest.inputs}
    wanted = {PurePosixPath(path).name for origin in run.manifest.feeds for path in origin.files}
    # What has come into the folder since, such as the solved feed, is no part of it.
    is_folder = names != [given]
    names = [
        n for n in names if not is_folder or PurePosixPath(n).name in wanted or n.endswith(".txt")
    ]
    files = [*map(mirror.fetch, names)]
    sums = sorted(map(sha256_of, files))
    origins = [o for o in run.manifest.feeds if sorted(map(stated.__getitem__, o.files)) == sums]
    folder = [mirror.path(given)] if is_folder else []
    return Found(place, (*folder, *files), origins) if origins else None


def _packed_names(found: Found) -> dict[Member, tuple[str, ...]]:
    """Where each file goes. A feed lies at the top, unless its archive holds several."""
    path, *files = found.files
    if path.is_dir():
        about = (file for file in sorted(path.iterdir()) if file.is_file() and is_about(file))
        notices = (file for file in about if file.suffix.lower() not in (".toml", ".log"))
        return {Member(f): (_unpacked(f.relative_to(path).as_posix()),) for f in (*files, *notices)}
    listed = members(path)
    if len(folders := feeds_in(path)) != 1:
        return {member: (*member.entries[:-1], _unpacked(member.entries[-1])) for member in listed}

    def from_the_top(member: Member) -> str:
        whole = Path(str(member))
        return whole.relative_to(
            folders[0] if whole.is_relative_to(folders[0]) else path
        ).as_posix()

    # Where two come to one name, the feed's own file wins.
    in_turn = sorted(listed, key=lambda member: Path(str(member)).is_relative_to(folders[0]))
    by_name = {_unpacked(from_the_top(member)): member for member in in_turn}
    return {member: (name,) for name, member in by_name.items()}


def _unpacked(name: str) -> str:
    return name.removesuffix(".gz")


def _write_zip(target: Path | IO[bytes], contents: Contents) -> None:
    """The same bytes each time, as its files bear no time."""
    with zipfile.ZipFile(target, "w") as archive:
        for name, paths in groupby(sorted(contents), lambda path: path[0]):
            inner = {path[1:]: contents[path] for path in paths}
            if () not in inner:
                _write_zip(packed := BytesIO(), inner)
                inner = {(): [packed.getvalue()]}
            entry = zipfile.ZipInfo(name)
            entry.compress_type = zipfile.ZIP_DEFLATED
            with archive.open(entry, "w", force_zip64=name.endswith("stop_times.txt")) as stream:
                stream.writelines(inner[()])


def _give_back(
    run: Run, real: Tables, chosen: shapes.Assignments, found: Found, target: Path
) -> list[str] | None:
    """None if the run does not say which of its trains are the feed's."""
    manifest, names = run.manifest, _packed_names(found)
    stated = {name: value for name in _OF_READING if (value := manifest.settings.get(name))}
    settings = Settings.model_validate(stated)
    trains = real["calls"]["train", "service_date"].unique()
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
    _write_zip(target, contents)
    return warnings
