"""Everything that trains hold between their platforms."""

from typing import NamedTuple

import polars as pl
from railcliques.transforms.blocking.headways import headway_holds, layover_termini, mark_last_legs
from railcliques.transforms.blocking.opposing import opposing_holds
from railcliques.transforms.blocking.parallel import Parallel
from railcliques.transforms.blocking.places import junction_holds
from railcliques.transforms.blocking.resources import Resources
from railcliques.transforms.blocking.room import room_holds
from railcliques.transforms.blocking.sections import block_holds, section_segments
from railcliques.transforms.blocking.traffic import Traffic
from railcliques.transforms.core import schemas
from railcliques.transforms.core.errors import first_few, suggest
from railcliques.transforms.core.remarks import Remarks
from railcliques.transforms.core.settings import Settings, Touching
from railcliques.transforms.network.evidence import pair_of, pairs_along
from railcliques.transforms.network.laying import (
    as_segments,
    at_calls,
    legs_of,
    on_lines_in_force,
    with_traits,
)
from railcliques.transforms.network.mapping import Network
from railcliques.transforms.timetable.events import ARRIVAL
from railcliques.transforms.timetable.infrastructure import Infrastructure

_LEG = ["place", "to_place"]


class OnTheLine(NamedTuple):
    holds: list[pl.DataFrame]
    two_way_legs: pl.DataFrame
    passes: pl.DataFrame
    segments: pl.DataFrame


def line_holds(
    traffic: Traffic,
    other_tracks: pl.DataFrame,
    infrastructure: Infrastructure,
    settings: Settings,
    touching: Touching,
    resources: Resources,
    remarks: Remarks,
) -> OnTheLine:
    """What the journeys hold along their ways."""
    network, parallel = traffic.network, Parallel(infrastructure, traffic)
    # With nothing to hold on the line, it does not matter which way a train takes.
    has_rules = settings.headway or settings.infrastructure or settings.caution
    legs = legs_of(traffic.visits, network, remarks if has_rules else None)
    points = traffic.points
    at_junctions = junction_holds(points, other_tracks, infrastructure, network, resources, remarks)

    sections = section_segments(
        network, points, has_headway=bool(settings.headway or settings.caution)
    )
    segments = as_segments(with_traits(points, traffic.journeys) if parallel.has_rules else points)
    segments = mark_last_legs(segments, sections)
    segments = pl.concat([segments, on_lines_in_force(segments, legs)])
    in_section = segments.join(sections, on=_LEG)
    _warn_of_unmatched(infrastructure, traffic, points, set(in_section["section"]), remarks)

    opposing = opposing_holds(
        segments, in_section, traffic, infrastructure, settings, touching, resources, remarks
    )
    termini = layover_termini(segments.filter(~pl.col("is_given")), traffic.links)
    holds = [
        block_holds(in_section, resources),
        headway_holds(segments, in_section, termini, parallel, settings, resources, remarks),
        *parallel.at_stops(segments, resources),
        *at_junctions,
        *opposing.holds,
        *room_holds(
            traffic, opposing.beside_double_track, infrastructure, settings, touching, resources
        ),
    ]
    parallel.warn(remarks)
    passes = points.filter("is_estimated", ~pl.col("is_stop")).with_columns(
        time_ms="arrival_ms", **at_calls(ARRIVAL.event, traffic.visits)
    )
    return OnTheLine(
        holds, opposing.two_way_legs, passes, _known_tracks(segments, network, infrastructure)
    )


def _known_tracks(
    segments: pl.DataFrame, network: Network, infrastructure: Infrastructure
) -> pl.DataFrame:
    """What is known of each segment in use, and from where. The strictest statement holds."""
    double = (pair for entry in infrastructure.double_track for pair in pairs_along(entry.places))
    known = dict.fromkeys(double, (2, "survey"))
    ruled = [stretch for stretch in network.stretches if stretch.rules.single_track is not None]
    for stretch in sorted(ruled, key=lambda stretch: bool(stretch.rules.single_track)):
        tracks = 1 if stretch.rules.single_track else stretch.rules.tracks or 2
        source = "map" if stretch.rules.from_map else "declared"
        known |= dict.fromkeys(network.ways.segments(pairs_along(stretch.places)), (tracks, source))
    used = {pair_of(*ends) for ends in segments.select(_LEG).unique().rows()}
    rows = [(*p, *known.get(p, (None, "assumed")), network.metres.get(p)) for p in sorted(used)]
    return pl.DataFrame(rows, schemas.SEGMENTS, orient="row")


def _warn_of_unmatched(
    infrastructure: Infrastructure,
    traffic: Traffic,
    points: pl.DataFrame,
    used: set[int],
    remarks: Remarks,
) -> None:
    """A mistyped place would silently hold nothing."""
    source, network = traffic.source, traffic.network
    called_at = set(network.names)
    surveyed = set(infrastructure.survey.places if infrastructure.survey else ())
    unknown = infrastructure.named_places - called_at
    passed = sorted(unknown.intersection(points["place"].unique()).difference(surveyed))
    if never := sorted(unknown.difference(passed, surveyed)):
        remarks.warn(
            "unmatched_infrastructure",
            f"The infrastructure file names places where no train of {source} calls: "
            f"{first_few(map(repr, never))}.{_hint(never, network.names)}",
        )
    if passed:
        remarks.notes.append(
            f"No train of {source} calls at {first_few(map(repr, passed))}, so all times there are "
            f"interpolated.{suggest(passed[0], called_at)}"
        )
    idle = [
        network.called(*s.places)
        for number, s in enumerate(infrastructure.stretches)
        if number not in used
        and not (s.rules.from_map or (s.rules.direct and {*s.places} <= surveyed))
    ]
    idle += [
        network.called(*pair) + " as neighbours"
        for entry in infrastructure.double_track
        for pair in pairs_along(entry.places)
        if pair not in network.lengths_ms and (called_at >= {*pair} or not {*pair} <= surveyed)
    ]
    for place in sorted({place for line in infrastructure.lines for place in line.crossings}):
        if place in infrastructure.places and infrastructure.places[place].tracks == 1:
            remarks.warn(
                "contradicting_sections",
                f"{network.called(place)} is among a line's `crossings`, but has `tracks = 1`, so "
                "no trains can cross there. Correct one of the two.",
            )
    if idle:
        remarks.warn(
            "unmatched_infrastructure", f"No train of {source} runs over {first_few(idle)}."
        )


def _hint(unknown: list[str], names: dict[str, str | None]) -> str:
    """People write a place's name where the file needs its id."""
    wanted = {place.casefold() for place in unknown}
    ids = [f"{at!r} for {name}" for at, name in names.items() if (name or "").casefold() in wanted]
    if ids:
        return f" Write ids, not names: {first_few(sorted(ids), len(unknown) + 3)}."
    return suggest(unknown[0], names)
