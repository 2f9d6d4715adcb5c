"""The input formats, and how a list of files and folders becomes exports."""

from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import polars as pl

from railcliques.transforms.errors import InputError, first_few
from railcliques.transforms.readers import cif, gtfs, railml, sbb, table
from railcliques.transforms.readers.archives import is_clutter
from railcliques.transforms.readers.format import Batch, Export, Format
from railcliques.transforms.settings import Settings
from railcliques.transforms.settings.cliques import Touching

# The first that recognises a path reads it; `table` takes any file.
FORMATS = {f.name: f for f in (gtfs.FORMAT, cif.FORMAT, railml.FORMAT, sbb.FORMAT, table.FORMAT)}

_NOT_DATA = (".md", ".pdf", ".html", ".png", ".svg", ".toml", ".log", ".md5", ".sha256")


@dataclass(frozen=True)
class Source:
    """One export, and the prefixes that keep its names apart from the others'."""

    format: str
    paths: Export
    train_prefix: str = ""
    resource_prefix: str = ""

    def read(self, settings: Settings, batch_rows: int) -> Iterator[Batch]:
        for batch in FORMATS[self.format].read(self.paths, settings, batch_rows):
            yield self._prefixed(batch) if self.train_prefix else batch

    def _prefixed(self, batch: Batch) -> Batch:
        train = (self.train_prefix + pl.col("train")).alias("train")
        resource = (self.resource_prefix + pl.col("resource")).alias("resource")
        apart = "Each export has its own resources; if they share track, pass --shared-resources."
        return replace(
            batch,
            allocations=batch.allocations.with_columns(train, resource),
            runs=batch.runs.with_columns(train),
            routes=batch.routes.with_columns(train),
            limits=batch.limits.with_columns(train),
            calls=batch.calls.with_columns(train),
            notes=[*batch.notes, apart] if self.resource_prefix else batch.notes,
        )


def find_sources(
    inputs: Sequence[Path], settings: Settings, ignored: Collection[Path] = ()
) -> tuple[list[Source], list[str]]:
    """The exports among the inputs, and notes for the summary. Folders pass over `ignored`."""
    if settings.format and settings.format not in FORMATS:
        raise InputError(
            f"--format {settings.format!r} is unknown. Choose from {', '.join(FORMATS)}."
        )
    formats = [FORMATS[settings.format]] if settings.format else list(FORMATS.values())
    skipped: list[Path] = []
    found: dict[Path, tuple[Path, Format]] = {}
    for path in sorted(inputs):
        if not path.exists():
            raise InputError(f"{path}: no such file or folder. Check the path.")
        here = list(_walk(path, formats, {p.resolve() for p in ignored}, skipped))
        if not here:
            raise InputError(f"{path}: the folder holds no export. Put one there.")
        found |= {item.resolve(): (item, kind) for item, kind in here}

    sources = [
        Source(kind.name, export)
        for kind in formats
        if (paths := [path for path, own in found.values() if own is kind])
        for export in kind.group(paths)
    ]
    notes = [f"Not read, as they hold no timetable: {first_few(p.name for p in skipped)}."]
    return _kept_apart(sources, settings), notes if skipped else []


def touching_rule(sources: Sequence[Source], settings: Settings) -> Touching:
    defaults = {FORMATS[source.format].touching: source.paths[0] for source in sources}
    if settings.touching is None and len(defaults) > 1:
        raise InputError(
            f"Touching allocations conflict by default in {defaults['conflict']}, but not in "
            f"{defaults['allow']}. Choose with --touching conflict|allow."
        )
    return settings.touching or next(iter(defaults))


def unheeded(sources: Sequence[Source], settings: Settings) -> list[str]:
    """Warn of settings that no input heeds: a `--headway` that did nothing leaves conflicts out."""
    special = {name for kind in FORMATS.values() for name in kind.own_settings}
    heeded = {name for source in sources for name in FORMATS[source.format].own_settings}
    if settings.closures:  # they are read as a table
        heeded |= {*table.FORMAT.own_settings}
    defaults = Settings()
    idle = sorted(n for n in special - heeded if getattr(settings, n) != getattr(defaults, n))
    return [f"No input is of a format that uses these settings: {', '.join(idle)}."] * bool(idle)


def calendar_zone(sources: Sequence[Source], settings: Settings) -> str | None:
    """The zone of the first export that has a calendar."""
    zones = (FORMATS[source.format].time_zone(source.paths, settings) for source in sources)
    return next(filter(None, zones), None)


def _walk(
    path: Path, formats: Sequence[Format], ignored: set[Path], skipped: list[Path]
) -> Iterator[tuple[Path, Format]]:
    if any("\udc80" <= letter <= "\udcff" for letter in str(path)):
        raise InputError(f"{str(path)!a}: the file's name is not UTF-8. Rename it.")
    kind = next((kind for kind in formats if kind.recognises(path)), None)
    if kind or not path.is_dir():
        if not path.is_file() and not path.is_dir():
            raise InputError(f"{path}: not a regular file. Save its content to one first.")
        yield path, kind or formats[-1]
        return
    for child in sorted(path.iterdir()):
        if is_clutter(Path(child.name)) or child.resolve() in ignored:
            continue
        is_about = child.stem.upper() in ("README", "LICENSE") or child.suffix.lower() in _NOT_DATA
        if is_about and child.is_file():
            skipped.append(child)
        else:
            yield from _walk(child, formats, ignored | {path.resolve()}, skipped)


def _kept_apart(sources: list[Source], settings: Settings) -> list[Source]:
    own_names = [source for source in sources if not FORMATS[source.format].shares_names]
    if not own_names or len(sources) == 1:
        return sources
    stems = {source: source.paths[0].resolve().name.split(".")[0] for source in own_names}
    uses, seen, labels = Counter(stems.values()), Counter[str](), {}
    for source, stem in stems.items():
        seen[stem] += 1
        labels[source] = f"{stem}.{seen[stem]}:" if uses[stem] > 1 else f"{stem}:"
    is_shared = settings.shared_resources or len(own_names) == 1
    return [
        replace(
            s,
            train_prefix=labels.get(s, ""),
            resource_prefix="" if is_shared else labels.get(s, ""),
        )
        for s in sources
    ]
