"""OSRD's files as allocations and closures."""

import re
from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain, count, pairwise
from pathlib import Path, PurePosixPath
from typing import NamedTuple

import polars as pl
from railcliques.transforms.blocking.resources import Resources
from railcliques.transforms.core import schemas
from railcliques.transforms.core.batch import Batch
from railcliques.transforms.core.clock import Clock
from railcliques.transforms.core.components import leaders
from railcliques.transforms.core.errors import InputError, counted, first_few
from railcliques.transforms.core.remarks import Remarks
from railcliques.transforms.core.settings import Settings
from railcliques.transforms.readers.archives import Member, members
from railcliques.transforms.readers.documents import Part, load
from railcliques.transforms.readers.format import Export, Format
from railcliques.transforms.readers.osrd import documents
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
_SWITCHING_MS = 5000
"""OSRD sets a route this much earlier if it has any switch."""


class Train(NamedTuple):
    source: str
    requirements: documents.Requirements
    ms_per_unit: int = 1


def _allocations(trains: dict[str, Train], resources: Resources) -> pl.DataFrame:
    """A zone is two resources, since OSRD compares routes only with routes."""
    rows = [
        (resource, name, schemas.PLANNED, start_ms, end_ms, 0.0, state, None, None)
        for name, train in trains.items()
        for resource, start_ms, end_ms, state in _holds(train)
    ]
    in_zones = pl.DataFrame(rows, schemas.READ_ALLOCATIONS, orient="row")
    kind = pl.when(pl.col("state").is_null()).then(pl.lit("zone")).otherwise(pl.lit("routing"))
    return resources.named(in_zones, kind, label="resource")


def _holds(train: Train) -> Iterator[tuple[str, int, int, str | None]]:
    zero_ms = train.requirements.zero_ms

    def at(time: float) -> int:
        return zero_ms + round(time * train.ms_per_unit)

    for spacing in train.requirements.spacing_requirements:
        yield spacing.zone, at(spacing.begin_time), at(spacing.end_time), None
    for route in train.requirements.routing_requirements:
        set_ms = at(route.begin_time) - _SWITCHING_MS * any(zone.switches for zone in route.zones)
        for zone in route.zones:
            switches = (f", {name} {position}" for name, position in sorted(zone.switches.items()))
            state = f"{zone.entry_detector} > {zone.exit_detector}{''.join(switches)}"
            yield zone.zone, set_ms, at(zone.end_time), state


def _closures(
    works: dict[str, documents.WorkSchedules],
    infrastructures: Sequence[documents.RailJson],
    zone_names: Sequence[str],
    remarks: Remarks,
) -> pl.DataFrame:
    """`works` go by their file. They close zones to spacing requirements, not to routes."""
    if not (count := sum(len(each.work_schedule_requirements) for each in works.values())):
        return schemas.CLOSURES.to_frame()
    if not infrastructures:
        remarks.leave_out(count, "work schedules, for want of the infrastructure")
        remarks.warn(
            "missing_input",
            f"{next(iter(works))}: {counted(count, 'work schedule')} closed nothing, since they "
            "name track and not zones. Give OSRD's infrastructure (RailJSON) as a further input.",
        )
        return schemas.CLOSURES.to_frame()
    zones, rows, unknown = Zones(infrastructures[0], zone_names), [], set()
    if zones.unknown:
        raise InputError(
            f"{next(iter(works))}: the infrastructure lacks the zones {first_few(zones.unknown, 2)}"
            ", so its work schedules cannot be placed. Give the one that the trains ran on."
        )
    for each in works.values():
        for work in each.work_schedule_requirements.values():
            span = [each.zero_ms + round(t) for t in (work.begin_time, work.end_time)]
            for part in work.track_ranges:
                if part.track_section in zones.positions_mm:
                    rows += [(zone, *span) for zone in zones.on(part)]
                else:
                    unknown.add(part.track_section)
    if unknown:
        remarks.warn(
            "unknown_name",
            f"Work schedules name track that the infrastructure lacks, and close nothing there: "
            f"{first_few(sorted(unknown))}.",
        )
    return pl.DataFrame(rows, schemas.CLOSURES, orient="row")


class Zones:
    """A zone is all the track that can be reached without passing a detector or a buffer stop.

    OSRD names it by those: `zone.[DA2:INCREASING, ...]` begins where positions increase from DA2.
    """

    def __init__(self, infrastructure: documents.RailJson, names: Iterable[str]) -> None:
        bounds: dict[str, list[documents.TrackPoint]] = defaultdict(list)
        points = [*infrastructure.detectors, *infrastructure.buffer_stops]
        for point in sorted(points, key=lambda point: point.position):
            bounds[point.track].append(point)
        self.positions_mm = {
            track.id: [round(1000 * point.position) for point in bounds[track.id]]
            for track in infrastructure.track_sections
        }
        # A piece is a track section, and how many of its detectors lie before the piece.
        pieces = [(t, at) for t, cuts in self.positions_mm.items() for at in range(len(cuts) + 1)]
        number = {piece: at for at, piece in enumerate(pieces)}
        joints: list[tuple[int, int]] = []
        for switch in infrastructure.switches:
            ports = (p for p in switch.ports.values() if p.track in self.positions_mm)
            ends = ((p.track, len(bounds[p.track]) * (p.endpoint == "END")) for p in ports)
            joints += pairwise(number[end] for end in ends)
        zone_of = leaders(len(pieces), joints).tolist()

        zone_beside = {
            f"{point.id}:{direction}": zone_of[number[track, at + step]]
            for track in self.positions_mm
            for at, point in enumerate(bounds[track])
            for step, direction in enumerate(("DECREASING", "INCREASING"))
        }
        named: dict[int, set[str]] = defaultdict(set)
        self.unknown: list[str] = []
        for name in names:
            first = re.match(r"zone\.\[(.*?:(?:IN|DE)CREASING)", name)
            if first and first[1] in zone_beside:
                named[zone_beside[first[1]]].add(name)
            else:
                self.unknown.append(name)
        self._names = {piece: named[zone_of[at]] for piece, at in number.items()}

    def on(self, works: documents.TrackRange) -> set[str]:
        """Those of the names that the range meets, its ends included."""
        cuts = self.positions_mm[works.track_section]
        begin, end = sorted((works.begin, works.end))
        met = range(bisect_left(cuts, begin), bisect_right(cuts, end) + 1)
        return {name for at in met for name in self._names[works.track_section, at]}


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
    allocations = _allocations(content.trains, resources)
    zones = allocations.filter(pl.col("state").is_null())["resource"].unique().sort()
    closures = _closures(content.works, content.infrastructures, [*zones], remarks)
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
