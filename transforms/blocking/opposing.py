"""Opposing trains where no single track is declared."""

import polars as pl
from railcliques.transforms.blocking.resources import Resources, apart_from, as_holds
from railcliques.transforms.blocking.traffic import Traffic
from railcliques.transforms.cliques.overlaps import overlaps, within_period
from railcliques.transforms.cliques.rule import gap_ms
from railcliques.transforms.core import shapes
from railcliques.transforms.core.remarks import Remarks
from railcliques.transforms.core.settings import Settings, Touching
from railcliques.transforms.network.laying import at_calls
from railcliques.transforms.timetable.events import DEPARTURE, NEXT_ARRIVAL, lasting

_ENDS = {"place": "low", "other_place": "high"}
_TOWARDS = "towards " + pl.col("to_place")
_SECTION = ["low", "high"]
_IS_UP = pl.col("place") == pl.col("low")
_IS_TWO_WAY = _IS_UP.any() & ~_IS_UP.all()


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
