"""The input formats, and how a list of files becomes exports."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from pathlib import Path

from railcliques.transforms.core.batch import Prefixes
from railcliques.transforms.core.errors import InputError, flag
from railcliques.transforms.core.settings import Settings, Touching
from railcliques.transforms.readers import displib
from railcliques.transforms.readers.cif import reader as cif
from railcliques.transforms.readers.feeds import Origins, Repeats, without_stamp
from railcliques.transforms.readers.format import Export, Format, Found, Reading, stem_of
from railcliques.transforms.readers.gtfs import reader as gtfs
from railcliques.transforms.readers.netex import reader as netex
from railcliques.transforms.readers.osrd import reader as osrd
from railcliques.transforms.readers.railml import reader as railml
from railcliques.transforms.readers.sbb import reader as sbb
from railcliques.transforms.readers.table import published
from railcliques.transforms.readers.table import reader as table
from railcliques.transforms.readers.table import timetable as calls
from railcliques.transforms.readers.table.calls import has_calls

# The first that recognises a path reads it; `table` takes any file.
FORMATS: dict[str, Format] = {
    reader.FORMAT.name: reader.FORMAT
    for reader in (published, gtfs, cif, railml, netex, displib, sbb, osrd, calls, table)
}


@dataclass(frozen=True)
class Source:
    """One export among the inputs."""

    format: str
    paths: Export
    prefixes: Prefixes = field(default_factory=Prefixes)
    part: str = ""
    """Its folder in an archive of several exports."""

    @property
    def export(self) -> Export:
        return (*self.paths, self.paths[0] / self.part) if self.part else self.paths

    def read(self, settings: Settings, batch_rows: int) -> Reading:
        return FORMATS[self.format].read(self.export, settings, batch_rows)


def find_sources(
    listed: Mapping[Path, Sequence[Path]], settings: Settings, origins: Origins
) -> tuple[list[Source], Repeats]:
    """The exports among the files `listed` for each input."""
    if settings.format and settings.format not in FORMATS:
        choices = f"Choose from {', '.join(FORMATS)}."
        raise InputError(f"--format {settings.format!r} is unknown. {choices}", settings=["format"])
    formats = [FORMATS[settings.format]] if settings.format else list(FORMATS.values())
    recognised = {  # by real path, so that what is named twice is read once
        export[0].resolve(): (export, kind, given)
        for given, files in sorted(listed.items())
        for export, kind in _recognised(given, files, formats, settings)
    }
    found: list[tuple[Format, Found]] = []
    repeats = Repeats()
    for kind in formats:
        own = {export: given for export, its, given in recognised.values() if its is kind}
        repeats.settle(kind.name, list(own), settings, origins)
        own = {export: given for export, given in own.items() if export not in repeats.unread}
        if own and kind.find:
            found += [(kind, export) for export in kind.find(own, settings)]
        elif own:
            groups = kind.group([path for path, *_ in own])
            found += [(kind, Found(export, stem_of(export[0]))) for export in groups]
    if settings.deliveries == "newest":  # a train keeps its name from one delivery to the next
        found = [(kind, _undated(export)) for kind, export in found]
    return _kept_apart(found, settings), repeats


def _undated(found: Found) -> Found:
    label, railway = (without_stamp(name) or name for name in (found.label, found.railway))
    return found._replace(label=label, railway=railway)


def with_stated(sources: Sequence[Source], settings: published.Chosen) -> published.Chosen:
    """A run that is read back brings along the rules that it was made under."""
    for source in sources:
        if source.format == published.FORMAT.name:
            settings = published.with_rules(settings, published.tables_of(source.export))
    return settings


def touching_rule(sources: Sequence[Source], settings: Settings) -> Touching:
    defaults = {
        FORMATS[source.format].touching: f"{source.paths[0]} (read as {source.format})"
        for source in sources
    }
    if settings.touching is None and len(defaults) > 1:
        raise InputError(
            f"Touching allocations conflict by default in {defaults['conflict']}, but not in "
            f"{defaults['allow']}. "
            "Choose with --touching conflict|allow, or repair a file that was taken for the "
            "wrong format.",
            settings=["touching"],
        )
    return settings.touching or next(iter(defaults))


def unheeded(formats: Iterable[str], settings: Settings) -> list[str]:
    """Warn of settings that no input heeds: a `headway` that did nothing leaves conflicts out."""
    special = {name for kind in FORMATS.values() for name in kind.own_settings}
    heeded = {name for kind in formats for name in FORMATS[kind].own_settings}
    if settings.closures or settings.candidates:  # they are read as a table
        heeded |= {*table.FORMAT.own_settings}
    defaults = Settings()
    idle = sorted(n for n in special - heeded if getattr(settings, n) != getattr(defaults, n))
    named = ", ".join(map(flag, idle))
    return ["No input is of a format that uses these settings: " + named + "."] if idle else []


def calendar_zone(sources: Sequence[Source], settings: Settings) -> str | None:
    """The zone of the first export that has a calendar."""
    zones = (FORMATS[source.format].time_zone(source.export, settings) for source in sources)
    return next(filter(None, zones), None)


def _recognised(
    path: Path, files: Sequence[Path], formats: Sequence[Format], settings: Settings
) -> Iterator[tuple[Export, Format]]:
    """The exports at a `path`, which is one of the `files` or a folder above them all."""
    if files[0] == path:
        yield (path,), _format_of(path, formats, settings)
        return
    own_names = [file.name for file in files if file.parent == path]
    if kind := next((kind for kind in formats if kind.recognises_folder(own_names)), None):
        yield (path, *files), kind
        return
    for child, below in groupby(files, lambda file: file.relative_to(path).parts[0]):
        yield from _recognised(path / child, list(below), formats, settings)


def _format_of(file: Path, formats: Sequence[Format], settings: Settings) -> Format:
    """What a table holds shows in its columns, for which the settings may have other names."""
    kind = next((kind for kind in formats if kind.recognises(file)), formats[-1])
    if settings.format:
        return kind
    if kind is published.FORMAT and "train" in settings.columns:
        return table.FORMAT
    return calls.FORMAT if kind is table.FORMAT and has_calls(file, settings) else kind


def _kept_apart(found: list[tuple[Format, Found]], settings: Settings) -> list[Source]:
    """With a prefix for each export's trains, and for each railway's resources.

    Once they are read, timetables may turn out to be of one railway: see `by_railway`.
    """
    own_names = [export for kind, export in found if not kind.shares_names and len(found) > 1]
    uses, seen, labels = Counter(export.label for export in own_names), Counter[str](), {}
    for export in own_names:
        seen[export.label] += 1
        number = f".{seen[export.label]}" if uses[export.label] > 1 else ""
        labels[export] = f"{export.label}{number}:"
    railways = {e: f"{e.railway}:" if e.railway else label for e, label in labels.items()}
    if settings.shared_resources or len({*railways.values()}) == 1:
        railways = {}
    return [
        Source(kind.name, e.export, Prefixes(labels.get(e, ""), railways.get(e, "")), e.part)
        for kind, e in found
    ]
