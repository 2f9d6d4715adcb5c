"""OSRD's files as allocations and closures."""

import re
from bisect import bisect_left, bisect_right
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, count, pairwise
from pathlib import Path, PurePosixPath
from typing import NamedTuple

import polars as pl
from railcliques.transforms.blocking.resources import Resources
from railcliques.transforms.core import schemas
from railcliques.transforms.core.batch import Batch
from railcliques.transforms.core.clock import Clock
from railcliques.transforms.core.components import leader_by_key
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
    ms_per_unit: int


def recognises(path: Path) -> bool:
    return any(map(_shape, members(path)))


def _shape(member: Member) -> type[Part] | None:
    if not glimpse(member).lstrip().startswith("{"):
        return None
    head = glimpse(member, _GLIMPSE_BYTES)
    if re.search(r"\}[ \r]*\n\{", head):  # JSON Lines
        return None
    return next((shape for key, shape in _SHAPES.items() if re.search(key, head)), None)


def read(export: Export, settings: Settings, _batch_rows: int) -> Iterator[Batch]:
    remarks, resources, source = Remarks(), Resources(), str(export[0])
    found = (member for path in export for member in members(path))
    files = {str(each): load(each, _shape(each) or documents.Request, settings) for each in found}
    if not (trains := _trains(files)):
        raise InputError(f"{source}: holds no train's requirements. Give a file that does too.")
    kinds = Counter(map(type, files.values()))
    if kinds[documents.RailJson] > 1:
        raise InputError(f"{source}: there are several infrastructures beside it. Keep one.")
    _warn_of_pages([e for e in files.values() if isinstance(e, documents.Page)], source, remarks)
    if kinds[documents.Simulation] > 1:
        remarks.warn(
            "doubtful_times",
            "OSRD's simulation responses have no start time, so all their trains start at 0:00.",
        )
    rows = [
        (zone, name, schemas.PLANNED, start_ms, end_ms, 0.0, state, None, None)
        for name, train in trains.items()
        for zone, start_ms, end_ms, state in _holds(train)
    ]
    # A zone is two resources, since OSRD compares routes only with routes.
    kind = pl.when(pl.col("state").is_null()).then(pl.lit("zone")).otherwise(pl.lit("routing"))
    in_zones = pl.DataFrame(rows, schemas.READ_ALLOCATIONS, orient="row")
    allocations = resources.named(in_zones, kind, label="resource")
    clock = _clock(allocations, trains, settings)
    zones = allocations.filter(pl.col("state").is_null())["resource"].unique().sort()
    side_tables = {
        "journeys": schemas.padded(pl.DataFrame({"train": [*trains]}), schemas.READ_JOURNEYS),
        "closures": _closures(files, [*zones], clock, remarks),
        "resources": resources.table(),
    }
    yield Batch(source, allocations, clock, side_tables, remarks)


def _trains(files: dict[str, Part]) -> dict[str, Train]:
    trains: dict[str, Train] = {}
    for source, document in files.items():
        named: Iterable[tuple[str, documents.Requirements]] = ()
        match document:
            case documents.Request():
                named = document.trains_requirements.items()
            case (
                documents.RequestInSeconds(trains_requirements=listed)
                | documents.Page(results=listed)
            ):
                named = [(train.train_id, train) for train in listed]
            case documents.Simulation(final_output=requirements):
                if requirements is None:
                    raise InputError(
                        f"{source}: the simulation failed, so it has no requirements. "
                        "Mend the train in OSRD, or remove the file."
                    )
                stem = PurePosixPath(source.removesuffix(".gz")).stem
                names = chain([stem], (f"{stem} ({number})" for number in count(2)))
                named = [(next(name for name in names if name not in trains), requirements)]
        ms_per_unit = 1000 if isinstance(document, documents.RequestInSeconds) else 1
        for name, needs in named:
            first = trains.setdefault(name, Train(source, needs, ms_per_unit))
            if first.requirements != needs:
                raise InputError(
                    f"{source}: train {name!r} has other requirements in {first.source}. "
                    "Keep the files of one timetable only."
                )
    return trains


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
    files: dict[str, Part], zone_names: Sequence[str], clock: Clock, remarks: Remarks
) -> pl.DataFrame:
    """Work schedules close zones to spacing requirements, not to routes."""
    works = [
        (source, each.work_schedules.zero_ms, work)
        for source, each in files.items()
        if isinstance(each, documents.Request) and each.work_schedules
        for work in each.work_schedules.work_schedule_requirements.values()
    ]
    infrastructure = next((e for e in files.values() if isinstance(e, documents.RailJson)), None)
    if works and not infrastructure:
        remarks.leave_out(len(works), "work schedules, for want of the infrastructure")
        remarks.warn(
            "missing_input",
            f"{works[0][0]}: {counted(len(works), 'work schedule')} closed nothing, since they "
            "name track and not zones. Give OSRD's infrastructure (RailJSON) as a further input.",
        )
    if not (works and infrastructure):
        return schemas.CLOSURES.to_frame()
    tracks, rows, unknown = _zones(infrastructure, zone_names, works[0][0]), [], set()
    for source, zero_ms, work in works:
        start_ms, end_ms = (zero_ms + round(time) for time in (work.begin_time, work.end_time))
        for part in work.track_ranges:
            if part.track_section not in tracks:
                unknown.add(part.track_section)
                continue
            (cuts, zones), ends = tracks[part.track_section], (part.begin, part.end)
            met = zones[bisect_left(cuts, min(ends)) : bisect_right(cuts, max(ends)) + 1]
            rows += [(zone, start_ms, end_ms) for zone in set().union(*met)]
            if any(met) and (end_ms >= _EARLIEST_INSTANT_MS) != (clock.origin == "epoch"):
                raise InputError(
                    f"{source}: of its work schedules and the trains, only some have dates. "
                    "Give work_schedules a start_time just as the trains have."
                )
    if unknown:
        remarks.warn(
            "unknown_name",
            f"Work schedules name track that the infrastructure lacks, and close nothing there: "
            f"{first_few(sorted(unknown))}.",
        )
    return pl.DataFrame(rows, schemas.CLOSURES, orient="row")


def _zones(
    infrastructure: documents.RailJson, names: Iterable[str], source: str
) -> dict[str, tuple[list[int], list[set[str]]]]:
    """By track section: its cuts in millimetres, and the names of the zone on each piece.

    A zone is all the track that can be reached without passing a detector or a buffer stop.
    OSRD names it by those: `zone.[DA2:INCREASING, ...]` begins where positions increase from DA2.
    """
    cuts: dict[str, list[int]] = {track.id: [] for track in infrastructure.track_sections}
    beside = {}
    points = [*infrastructure.detectors, *infrastructure.buffer_stops]
    for point in sorted((p for p in points if p.track in cuts), key=lambda point: point.position):
        # A piece is a track section, and how many of its cuts lie before the piece.
        beside[f"{point.id}:DECREASING"] = point.track, len(cuts[point.track])
        cuts[point.track].append(round(1000 * point.position))
        beside[f"{point.id}:INCREASING"] = point.track, len(cuts[point.track])
    joints: list[tuple[object, object]] = []
    for switch in infrastructure.switches:
        ports = (port for port in switch.ports.values() if port.track in cuts)
        joints += pairwise((p.track, len(cuts[p.track]) * (p.endpoint == "END")) for p in ports)
    zone_of, named, unknown = leader_by_key(joints), defaultdict[object, set[str]](set), []
    for name in names:
        first = re.match(r"zone\.\[(.*?:(?:IN|DE)CREASING)", name)
        if first and first[1] in beside:
            named[zone_of(beside[first[1]])].add(name)
        else:
            unknown.append(name)
    if unknown:
        raise InputError(
            f"{source}: the infrastructure lacks the zones {first_few(unknown, 2)}, so its work "
            "schedules cannot be placed. Give the one that the trains ran on."
        )
    return {
        track: (own, [named[zone_of((track, at))] for at in range(len(own) + 1)])
        for track, own in cuts.items()
    }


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


def _clock(allocations: pl.DataFrame, trains: dict[str, Train], settings: Settings) -> Clock:
    is_dated = allocations["end_ms"] >= _EARLIEST_INSTANT_MS
    if is_dated.any() and not is_dated.all():
        dated, undated = (allocations.filter(side)["train"][0] for side in (is_dated, ~is_dated))
        raise InputError(
            f"{trains[dated].source}: train {dated!r} has dates, but {undated!r} of "
            f"{trains[undated].source} has none. Keep the files of one timetable only."
        )
    return Clock("epoch", settings.time_zone or "UTC") if is_dated.any() else Clock()


FORMAT = Format("osrd", recognises, read, (), shares_names=True, group=lambda paths: [tuple(paths)])
