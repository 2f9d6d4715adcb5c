"""OSRD's files as allocations and closures."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain, count
from pathlib import Path, PurePosixPath

import polars as pl
from railcliques.transforms.blocking.resources import Resources
from railcliques.transforms.core import schemas
from railcliques.transforms.core.batch import Batch
from railcliques.transforms.core.clock import Clock
from railcliques.transforms.core.errors import InputError, first_few
from railcliques.transforms.core.remarks import Remarks
from railcliques.transforms.core.settings import Settings
from railcliques.transforms.readers.archives import Member, members
from railcliques.transforms.readers.documents import Part, load
from railcliques.transforms.readers.format import Export, Format
from railcliques.transforms.readers.osrd import documents, requirements
from railcliques.transforms.readers.osrd.requirements import Train
from railcliques.transforms.readers.text import glimpse

_GLIMPSE_BYTES = 1 << 20
_SHAPES: dict[str, type[Part]] = {
    r'"trains_requirements"\s*:\s*\[': documents.RequestInSeconds,
    r'"(trains_requirements|work_schedule_requirements)"\s*:': documents.Request,
    r'(?s)"results"\s*:\s*\[(\s*\]|.*?"(spacing|routing)_requirements")': documents.Page,
    r'"(final_output|base)"\s*:\s*\{|"simulation_failed"': documents.Simulation,
    r'"(track_sections|operational_points|routes|signals|switches)"\s*:\s*\[': documents.RailJson,
}
_EARLIEST_INSTANT_MS = 10**11
"""In 1973. The newer shape does not say whether its zero is the Unix epoch; its size does."""


@dataclass
class _Content:
    trains: dict[str, Train] = field(default_factory=dict)
    pages: list[documents.Page] = field(default_factory=list)
    works: dict[str, documents.WorkSchedules] = field(default_factory=dict)
    infrastructures: list[documents.RailJson] = field(default_factory=list)
    simulation_count: int = 0

    def add_train(self, name: str, train: Train) -> None:
        first = self.trains.setdefault(name, train)
        if first.requirements != train.requirements:
            raise InputError(
                f"{train.source}: train {name!r} has other requirements in {first.source}. "
                "Keep the files of one timetable only."
            )


def recognises(path: Path) -> bool:
    return any(map(_shape, members(path)))


def read(export: Export, settings: Settings, _batch_rows: int) -> Iterator[Batch]:
    content, remarks, source = _Content(), Remarks(), str(export[0])
    for member in (member for path in export for member in members(path)):
        _add(content, member, settings)
    if not content.trains:
        raise InputError(f"{source}: holds no train's requirements. Give a file that does too.")
    if len(content.infrastructures) > 1:
        raise InputError(f"{source}: there are several infrastructures beside it. Keep one.")
    _warn_of_pages(content.pages, source, remarks)
    if content.simulation_count > 1:
        remarks.warn(
            "doubtful_times",
            "OSRD's simulation responses have no start time, so all their trains start at 0:00.",
        )
    resources = Resources()
    allocations = requirements.allocations(content.trains, resources)
    zones = allocations.filter(pl.col("state").is_null())["resource"].unique().sort()
    closures = requirements.closures(content.works, content.infrastructures, [*zones], remarks)
    journeys = schemas.padded(pl.DataFrame({"train": [*content.trains]}), schemas.READ_JOURNEYS)
    clock = _clock(allocations, content, settings)
    if ((closures["end_ms"] >= _EARLIEST_INSTANT_MS) != (clock.origin == "epoch")).any():
        raise InputError(
            f"{next(iter(content.works))}: of its work schedules and the trains, only some have "
            "dates. Give work_schedules a start_time just as the trains have."
        )
    side_tables = {"journeys": journeys, "closures": closures, "resources": resources.table()}
    yield Batch(source, allocations, clock, side_tables, remarks)


def _shape(member: Member) -> type[Part] | None:
    if not glimpse(member).lstrip().startswith("{"):
        return None
    head = glimpse(member, _GLIMPSE_BYTES)
    if re.search(r"\}[ \r]*\n\{", head):  # JSON Lines
        return None
    return next((shape for key, shape in _SHAPES.items() if re.search(key, head)), None)


def _add(content: _Content, member: Member, settings: Settings) -> None:
    source = str(member)
    match load(member, _shape(member) or documents.Request, settings):
        case documents.Request() as request:
            for name, needs in request.trains_requirements.items():
                content.add_train(name, Train(source, needs))
            if request.work_schedules:
                content.works[source] = request.work_schedules
        case documents.RequestInSeconds() as request_in_seconds:
            for listed in request_in_seconds.trains_requirements:
                content.add_train(listed.train_id, Train(source, listed, ms_per_unit=1000))
        case documents.Page() as page:
            content.pages.append(page)
            for listed in page.results:
                content.add_train(listed.train_id, Train(source, listed))
        case documents.Simulation() as simulation:
            if simulation.final_output is None:
                raise InputError(
                    f"{source}: the simulation failed, so it has no requirements. "
                    "Mend the train in OSRD, or remove the file."
                )
            stem = PurePosixPath(source.removesuffix(".gz")).stem
            copies = (f"{stem} ({number})" for number in count(2))
            name = next(name for name in chain([stem], copies) if name not in content.trains)
            content.add_train(name, Train(source, simulation.final_output))
            content.simulation_count += 1
        case documents.RailJson() as infrastructure:
            content.infrastructures.append(infrastructure)


def _warn_of_pages(pages: Sequence[documents.Page], source: str, remarks: Remarks) -> None:
    total = max((page.page_count for page in pages), default=0)
    if missing := sorted({*range(1, total + 1)} - {page.current for page in pages}):
        remarks.warn(
            "missing_input",
            f"{source}: page {first_few(map(str, missing))} of {total} is missing, and with it the "
            "conflicts of its trains. Save every page of the requirements.",
        )
    if len({(page.count, page.page_count) for page in pages}) > 1:
        remarks.warn(
            "missing_input",
            f"{source}: the pages differ in their counts, so the timetable changed in between and "
            "trains may be missing. Save them again.",
        )


def _clock(allocations: pl.DataFrame, content: _Content, settings: Settings) -> Clock:
    is_dated = allocations["end_ms"] >= _EARLIEST_INSTANT_MS
    if is_dated.any() and not is_dated.all():
        dated, undated = (allocations.filter(side)["train"][0] for side in (is_dated, ~is_dated))
        raise InputError(
            f"{content.trains[dated].source}: train {dated!r} has dates, but {undated!r} of "
            f"{content.trains[undated].source} has none. Keep the files of one timetable only."
        )
    return Clock("epoch", settings.time_zone or "UTC") if is_dated.any() else Clock()


FORMAT = Format("osrd", recognises, read, (), shares_names=True, group=lambda paths: [tuple(paths)])
