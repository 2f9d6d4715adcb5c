"""Everything that trains hold between their platforms."""

from typing import NamedTuple

import polars as pl
from railcliques.transforms.blocking.headways import headway_holds, layover_termini, mark_last_legs
from railcliques.transforms.blocking.parallel import Parallel
from railcliques.transforms.blocking.places import junction_holds
from railcliques.transforms.blocking.resources import Resources, apart_from, as_holds
from railcliques.transforms.blocking.sections import block_holds, section_segments
from railcliques.transforms.blocking.traffic import Traffic
from railcliques.transforms.cliques.overlaps import overlaps, within_period
from railcliques.transforms.cliques.rule import gap_ms
from railcliques.transforms.core import shapes
from railcliques.transforms.core.errors import first_few, suggest
from railcliques.transforms.core.remarks import Remarks
from railcliques.transforms.core.settings import Settings, Touching
from railcliques.transforms.network.laying import (
    as_segments,
    at_calls,
    lay_journeys,
    legs_of,
    on_lines_in_force,
    with_traits,
)
from railcliques.transforms.timetable.events import ARRIVAL, DEPARTURE, NEXT_ARRIVAL, lasting
from railcliques.transforms.timetable.infrastructure import Infrastructure

_LEG = ["place", "to_place"]
_ENDS = {"place": "low", "other_place": "high"}
_TOWARDS = "towards " + pl.col("to_place")
_SECTION = ["low", "high"]
_IS_UP = pl.col("place") == pl.col("low")
_IS_TWO_WAY = _IS_UP.any() & ~_IS_UP.all()


class OnTheLine(NamedTuple):
    holds: list[pl.DataFrame]
    two_way_legs: pl.DataFrame
    passes: pl.DataFrame


def line_holds(
    traffic: Traffic,
    other_tracks: pl.DataFrame,
    infrastructure: Infrastructure,
    settings: Settings,
    touching: Touching,
    resources: Resources,
    remarks: Remarks,
) -> OnTheLine:
    """Lay the journeys along the network, and find what they hold there."""
    network, parallel = traffic.network, Parallel(infrastructure, traffic)
    # With nothing to hold on the line, it does not matter which way a train takes.
    has_rules = settings.headway or settings.infrastructure or settings.forbid_new_meets
    legs = legs_of(traffic.visits, network, remarks if has_rules else None)
    points = lay_journeys(traffic.visits, legs).with_columns(infrastructure.margins(settings))
    at_junctions = junction_holds(points, other_tracks, infrastructure, network, resources, remarks)

    sections = section_segments(network, points, has_headway=bool(settings.headway))
    segments = as_segments(with_traits(points, traffic.journeys) if parallel.has_rules else points)
    segments = mark_last_legs(segments, sections)
    segments = pl.concat([segments, on_lines_in_force(segments, legs)])
    in_section = segments.join(sections, on=_LEG)
    _warn_of_unmatched(infrastructure, traffic, points, set(in_section["section"]), remarks)

    opposing, two_way_legs = opposing_holds(
        segments, in_section, traffic, settings, touching, resources, remarks
    )
    termini = layover_termini(segments, traffic.links)
    holds = [
        block_holds(in_section, resources),
        headway_holds(segments, in_section, termini, parallel, settings, resources, remarks),
        *parallel.at_stops(segments, resources),
        *at_junctions,
        opposing,
    ]
    parallel.warn(remarks)
    passes = points.filter("is_estimated").with_columns(
        time_ms="arrival_ms", **at_calls(ARRIVAL.event, traffic.visits)
    )
    return OnTheLine(holds, two_way_legs, passes)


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
    surveyed = infrastructure.survey.places if infrastructure.survey else ()
    unknown = infrastructure.named_places - called_at
    passed = sorted(unknown.intersection(points["place"].unique()))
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
    if idle := [
        network.called(*s.places)
        for number, s in enumerate(infrastructure.stretches)
        if number not in used and not (s.rules.direct and {*s.places} <= {*surveyed})
    ]:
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


def opposing_holds(
    segments: pl.DataFrame,
    in_section: pl.DataFrame,
    traffic: Traffic,
    settings: Settings,
    touching: Touching,
    resources: Resources,
    remarks: Remarks,
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The holds, and the legs on which `check` and `solve` look for meets that the plan lacks."""
    low, high = pl.min_horizontal("place", "to_place"), pl.max_horizontal("place", "to_place")
    undeclared = (
        apart_from(segments, in_section.filter("single_track"))
        .drop("visit", "track")
        .with_columns(low=low, high=high, state=_TOWARDS)
    )

    # Where the export names the line's track, that is held against opposing trains.
    naming_tracks = traffic.journeys.filter("lines_are_tracks")["train"]
    names_track = pl.col("train").is_in(naming_tracks.implode())
    names_track &= pl.col("line").is_not_null()
    on_tracks = undeclared.filter(names_track).with_columns(
        **lasting(DEPARTURE - pl.col("setup_ms"), NEXT_ARRIVAL + pl.col("to_release_ms"))
    )
    on_tracks = on_tracks.filter(_IS_TWO_WAY.over(*_SECTION, "line"))
    holds = [resources.coded(on_tracks, "line_track", **_ENDS, line="line")]

    double_track = in_section.filter(~pl.col("single_track"))
    unchecked = (
        apart_from(undeclared, double_track)
        .with_columns(names_track=names_track)
        .filter((_IS_TWO_WAY & ~pl.col("names_track").all()).over(_SECTION))
        .with_columns(**lasting(DEPARTURE, NEXT_ARRIVAL))
    )
    section_count = unchecked.select(_SECTION).n_unique()
    quiet = unchecked.clear().with_columns(resource=pl.lit(None, pl.String))
    if settings.moves_trains:  # otherwise, no meet can be new
        # No train holds these, so their names need not differ from the railway's resources'.
        unchecked = Resources().named(unchecked, "single_track", **_ENDS)
        met = unchecked["resource"].gather(meets(unchecked, settings.period_ms)["row"])
        quiet = unchecked.filter(~pl.col("resource").is_in(met.implode()))
    if settings.forbid_new_meets:
        section_count -= quiet["resource"].n_unique()
        holds.append(
            resources.coded(quiet, "no_meet", **_ENDS).with_columns(
                end_ms=pl.max_horizontal("start_ms", pl.col("end_ms") - gap_ms(touching)),
            )
        )
        quiet = quiet.clear()
    remarks.leave_out(section_count, "two-way sections on which opposing trains are unchecked")
    legs = quiet.with_columns(**_ENDS, **at_calls(DEPARTURE.event, traffic.visits))
    return pl.concat(map(as_holds, holds)), legs


def meets(legs: shapes.Intervals, period_ms: int | None) -> shapes.Meetings:
    """Where two of `TWO_WAY_LEGS` run against each other at once, as `overlaps` gives it."""
    return overlaps(within_period(legs, period_ms), "allow", period_ms)
