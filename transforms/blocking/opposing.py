"""Opposing trains where no single track is declared."""

from collections import Counter

import polars as pl
from railcliques.transforms.blocking.holds import as_holds
from railcliques.transforms.cliques.overlaps import overlaps, within_period
from railcliques.transforms.core import schemas
from railcliques.transforms.core.settings import Settings, Touching
from railcliques.transforms.links.handover import gap_ms

_IS_TWO_WAY = pl.col("state").n_unique().over("resource") > 1


def opposing_holds(
    segments: pl.DataFrame,
    in_section: pl.DataFrame,
    journeys: pl.DataFrame,
    settings: Settings,
    touching: Touching,
    left_out: Counter[str],
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The holds, and the legs on which `check` and `solve` look for meets that the plan lacks."""
    low, high = pl.min_horizontal("place", "to_place"), pl.max_horizontal("place", "to_place")
    undeclared = (
        segments.join(in_section.filter("single_track"), on="point", how="anti")
        .drop("visit", "track")
        .with_columns(
            resource=pl.format("{} <> {}", low, high), state="towards " + pl.col("to_place")
        )
    )

    # Where the export names the line's track, that is held against opposing trains.
    names_track = pl.col("train").is_in(journeys.filter("lines_are_tracks")["train"].implode())
    names_track &= pl.col("line").is_not_null()
    on_tracks = undeclared.filter(names_track).with_columns(
        resource=pl.format("{} line {}", "resource", "line"),
        start_ms=pl.col("departure_ms") - pl.col("setup_ms"),
        end_ms=pl.col("to_arrival_ms") + pl.col("to_release_ms"),
    )
    holds = [on_tracks.filter(_IS_TWO_WAY)]

    double_track = in_section.filter(~pl.col("single_track"))
    unchecked = (
        undeclared.join(double_track, on="point", how="anti")
        .filter(_IS_TWO_WAY, ~names_track.all().over("resource"))
        .with_columns(start_ms="departure_ms", end_ms="to_arrival_ms")
    )
    section_count = unchecked["resource"].n_unique()
    quiet = unchecked.clear()
    if settings.shifts:  # without them, no meet can be new
        met = unchecked["resource"].gather(meets(unchecked, settings.period_ms)["row"])
        quiet = unchecked.filter(~pl.col("resource").is_in(met.implode()))
    if settings.forbid_new_meets:
        section_count -= quiet["resource"].n_unique()
        holds.append(
            quiet.with_columns(
                pl.col("resource") + " no meet",
                end_ms=pl.max_horizontal("start_ms", pl.col("end_ms") - gap_ms(touching)),
            )
        )
        quiet = quiet.clear()
    left_out["two-way sections on which opposing trains are unchecked"] += section_count
    return pl.concat(map(as_holds, holds)), schemas.conform(quiet, schemas.TWO_WAY_LEGS)


def meets(legs: pl.DataFrame, period_ms: int | None) -> pl.DataFrame:
    """Where two of `TWO_WAY_LEGS` run against each other at once, as `overlaps` gives it."""
    return overlaps(within_period(legs, period_ms), "allow", period_ms)
