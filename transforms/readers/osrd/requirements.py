"""OSRD's requirements as allocations, and its work schedules as closures of the zones they meet."""

import re
from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import polars as pl
from railcliques.transforms.blocking.resources import Resources
from railcliques.transforms.core import schemas
from railcliques.transforms.core.components import leaders
from railcliques.transforms.core.errors import InputError, counted, first_few
from railcliques.transforms.core.remarks import Remarks
from railcliques.transforms.readers.osrd.documents import (
    RailJson,
    Requirements,
    TrackPoint,
    TrackRange,
    WorkSchedules,
)

_SWITCHING_MS = 5000
"""OSRD sets a route this much earlier if it has any switch."""


class Train(NamedTuple):
    source: str
    requirements: Requirements
    ms_per_unit: int = 1


def allocations(trains: dict[str, Train], resources: Resources) -> pl.DataFrame:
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


def closures(
    works: dict[str, WorkSchedules],
    infrastructures: Sequence[RailJson],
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
            span = [each.zero_ms + round(t) for t in (work.start_time, work.end_time)]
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

    def __init__(self, infrastructure: RailJson, names: Iterable[str]) -> None:
        bounds: dict[str, list[TrackPoint]] = defaultdict(list)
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
        named: dict[int, str] = {}
        self.unknown: list[str] = []
        for name in names:
            first = re.match(r"zone\.\[(.*?:(?:IN|DE)CREASING)", name)
            if first and first[1] in zone_beside:
                named[zone_beside[first[1]]] = name
            else:
                self.unknown.append(name)
        self._names = {piece: named.get(zone_of[at]) for piece, at in number.items()}

    def on(self, works: TrackRange) -> set[str]:
        """Those of the names that the range meets, its ends included."""
        cuts = self.positions_mm[works.track_section]
        begin, end = sorted((works.begin, works.end))
        met = range(bisect_left(cuts, begin), bisect_right(cuts, end) + 1)
        return {*filter(None, (self._names[works.track_section, at] for at in met))}
