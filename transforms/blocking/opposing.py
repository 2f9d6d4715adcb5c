"""Opposing trains where no single track is declared."""

from itertools import pairwise
from typing import NamedTuple

import polars as pl
from railcliques.transforms.blocking.evidence import SECTION, meets_on_double_track, with_sections
from railcliques.transforms.blocking.resources import Resources, apart_from, as_holds
from railcliques.transforms.blocking.traffic import Traffic
from railcliques.transforms.cliques.overlaps import overlaps, within_period
from railcliques.transforms.cliques.rule import gap_ms
from railcliques.transforms.core import shapes
from railcliques.transforms.core.remarks import Remarks
from railcliques.transforms.core.settings import Settings, Touching
from railcliques.transforms.network.laying import at_calls
from railcliques.transforms.timetable.events import DEPARTURE, NEXT_ARRIVAL, lasting
from railcliques.transforms.timetable.infrastructure import Infrastructure

_ENDS = {"place": "low", "other_place": "high"}
_IS_UP = pl.col("place") == pl.col("low")
_IS_PLAN = ~pl.col("is_given")
_IS_TWO_WAY = _IS_UP.any() & ~_IS_UP.all()
_SHOWN_DOUBLE = "two-way sections taken for double track, since trains meet there in the plan"


class Opposing(NamedTuple):
    holds: list[pl.DataFrame]
    two_way_legs: pl.DataFrame
    """Where new meets are allowed, those on which `check` and `solve` look for them."""
    beside_double_track: pl.Series
    """The places at the ends of track that is declared or shown to be double."""


def opposing_holds(
    segments: pl.DataFrame,
    in_section: pl.DataFrame,
    traffic: Traffic,
    infrastructure: Infrastructure,
    settings: Settings,
    touching: Touching,
    resources: Resources,
    remarks: Remarks,
) -> Opposing:
    undeclared = (
        apart_from(segments, in_section.filter("single_track"))
        .drop("visit", "track")
        .pipe(with_sections)
        .with_columns(state="towards " + pl.col("to_place"))
    )

    # Where the export names the line's track, that is held against opposing trains.
    naming_tracks = traffic.journeys.filter("lines_are_tracks")["train"]
    names_track = pl.col("train").is_in(naming_tracks.implode())
    names_track &= pl.col("line").is_not_null()
    on_tracks = undeclared.filter(names_track).with_columns(
        **lasting(DEPARTURE - pl.col("setup_ms"), NEXT_ARRIVAL + pl.col("to_release_ms"))
    )
    on_tracks = on_tracks.filter(_IS_TWO_WAY.over(*SECTION, "line"))
    holds = [resources.coded(on_tracks, "line_track", **_ENDS, line="line")]

    declared_double = known_double(segments, in_section, infrastructure)
    unknown = (
        apart_from(undeclared, declared_double)
        .with_columns(names_track=names_track)
        .filter((_IS_TWO_WAY & ~pl.col("names_track").all()).over(SECTION))
        .with_columns(**lasting(DEPARTURE, NEXT_ARRIVAL))
    )
    double = meets_on_double_track(unknown.filter(_IS_PLAN), traffic).select(SECTION).unique()
    quiet = unknown.clear().with_columns(resource="place")
    if settings.caution and settings.forbid_new_meets:
        remarks.leave_out(len(double), _SHOWN_DOUBLE)
        single = unknown.join(double, SECTION, "anti", maintain_order="left")
        holds.append(
            resources.coded(single, "no_meet", **_ENDS, is_assumed=pl.lit(True)).with_columns(
                end_ms=pl.max_horizontal("start_ms", pl.col("end_ms") - gap_ms(touching)),
            )
        )
    else:
        what = "two-way sections on which opposing trains are unchecked"
        remarks.leave_out(unknown.select(SECTION).n_unique(), what)
        if settings.moves_trains:  # otherwise, no meet can be new
            # No train holds these, so their names need not differ from the railway's resources'.
            unknown = Resources().named(unknown, "single_track", **_ENDS)
            plans = unknown.filter(_IS_PLAN)
            met = plans["resource"].gather(meets(plans, settings.period_ms)["row"])
            quiet = unknown.filter(~pl.col("resource").is_in(met.implode()))
    return Opposing(
        [as_holds(rows) for rows in holds],
        quiet.with_columns(**_ENDS, **at_calls(DEPARTURE.event, traffic.visits)),
        pl.concat([declared_double["place"], declared_double["to_place"], *double]).unique(),
    )


def known_double(
    segments: shapes.SegmentEnds, in_section: shapes.SegmentEnds, infrastructure: Infrastructure
) -> shapes.SegmentEnds:
    """The segments that the file declares double, or that a survey found so."""
    ends = ["place", "to_place"]
    pairs = [pair for entry in infrastructure.double_track for pair in pairwise(entry.places)]
    listed = pl.DataFrame(
        [*pairs, *(pair[::-1] for pair in pairs)], dict.fromkeys(ends, pl.String), orient="row"
    )
    listed = listed.cast(segments.schema["place"], strict=False)
    surveyed = apart_from(segments.join(listed, ends, "semi"), in_section.filter("single_track"))
    declared = in_section.filter(~pl.col("single_track"))
    return pl.concat(rows.select("point", *ends) for rows in (declared, surveyed))


def meets(legs: shapes.Intervals, period_ms: int | None) -> shapes.Meetings:
    """Where two of `TWO_WAY_LEGS` run against each other at once, as `overlaps` gives it."""
    return overlaps(within_period(legs, period_ms), "allow", period_ms)
