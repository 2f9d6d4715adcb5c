"""Everything that trains hold between their platforms."""

import polars as pl

from railcliques.transforms.batch import Remarks
from railcliques.transforms.errors import first_few, suggest
from railcliques.transforms.settings import Settings
from railcliques.transforms.settings.cliques import Touching
from railcliques.transforms.timetable.headways import headway_holds
from railcliques.transforms.timetable.infrastructure import Infrastructure
from railcliques.transforms.timetable.junctions import junction_holds
from railcliques.transforms.timetable.network.laying import as_segments, lay_runs
from railcliques.transforms.timetable.network.survey import survey
from railcliques.transforms.timetable.opposing import opposing_holds
from railcliques.transforms.timetable.sections import block_holds, in_sections
from railcliques.transforms.timetable.traffic import Traffic


def line_holds(
    traffic: Traffic,
    other_tracks: pl.DataFrame,
    infrastructure: Infrastructure,
    settings: Settings,
    touching: Touching,
    remarks: Remarks,
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The holds, and the table `two_way_legs`."""
    network = survey(traffic.trip_calls, infrastructure)
    used = traffic.visits.filter("is_kept", ~pl.col("is_ignored"))
    # With nothing to hold on the line, it does not matter which way a train takes.
    has_rules = settings.headway or settings.infrastructure or settings.forbid_new_meets
    points = lay_runs(used, network, remarks if has_rules else Remarks()).with_columns(
        infrastructure.margins(settings)
    )
    segments = as_segments(points)
    in_section = in_sections(segments, network)

    opposing, two_way_legs = opposing_holds(
        segments, in_section, traffic.runs, settings, touching, remarks
    )
    holds = [
        block_holds(in_section),
        headway_holds(segments, in_section, traffic.links, settings, remarks),
        junction_holds(points, other_tracks, infrastructure, network, remarks),
        opposing,
    ]
    _warn_of_unmatched(
        infrastructure, traffic, points, set(in_section["section"].unique()), remarks
    )
    return pl.concat(holds), two_way_legs


def _warn_of_unmatched(
    infrastructure: Infrastructure,
    traffic: Traffic,
    points: pl.DataFrame,
    used: set[int],
    remarks: Remarks,
) -> None:
    """A mistyped place would silently hold nothing."""
    source, called_at = traffic.source, set(traffic.trip_calls["place"].unique())
    unknown = infrastructure.named_places - called_at
    passed = sorted(unknown.intersection(points["place"].unique()))
    if never := sorted(unknown.difference(passed)):
        remarks.warnings.append(
            f"The infrastructure file names places where no train of {source} calls: "
            f"{first_few(map(repr, never))}.{suggest(never[0], called_at)}"
        )
    if passed:
        remarks.notes.append(
            f"No train of {source} calls at {first_few(map(repr, passed))}, so all times there are "
            f"interpolated.{suggest(passed[0], called_at)}"
        )
    if idle := [s.name for number, s in enumerate(infrastructure.stretches) if number not in used]:
        remarks.warnings.append(f"No train of {source} runs over {first_few(idle)}.")
