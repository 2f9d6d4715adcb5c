"""The calls of a selection: the plan's, moved by each train's shift and onto its platforms."""

import polars as pl
from railcliques.transforms.core.schemas import PLANNED
from railcliques.transforms.core.tables import Tables
from railcliques.transforms.links.selected import optional
from railcliques.transforms.results.conflicts import allocations_of
from railcliques.transforms.results.names import Names

_TIMES = pl.col("arrival_ms", "departure_ms")


def chosen_calls(tables: Tables, chosen: pl.DataFrame, names: Names) -> pl.DataFrame:
    """With `assignment`, `shift_ms` and `planned_track`. `chosen` has one row for each train."""
    calls = names.calls.join(
        chosen.select("train", "assignment", "assignment_id", "shift_ms"),
        on="train",
        maintain_order="left",
    ).with_columns(_TIMES + pl.col("shift_ms"), planned_track="track")
    changing = chosen.filter(~pl.col("assignment").str.contains(rf"^{PLANNED}( [+-]\S+)?$"))
    if calls.is_empty() or changing.is_empty():
        return calls
    tracks = _tracks_held(tables, changing, calls, names)
    return calls.update(tracks, on=["assignment_id", "sequence"])


def _tracks_held(
    tables: Tables, chosen: pl.DataFrame, calls: pl.DataFrame, names: Names
) -> pl.DataFrame:
    """The `track` of each call that has one: of its place's platforms, that held at its time."""
    columns = ("assignment_id", "resource", "start_ms", "end_ms")
    sources = (allocations_of(tables, chosen), optional(tables, "linked_holds", chosen))
    held = pl.concat(frame.select(columns) for frame in sources)
    resources = {resource: names.resource(resource) for resource in held["resource"].unique()}
    platforms = pl.DataFrame(
        [(resource, r.places[0], r.track) for resource, r in resources.items() if r.track],
        dict.fromkeys(("resource", "place", "held_track"), pl.String),
        orient="row",
    )
    since_ms = pl.col("arrival_ms") - pl.col("start_ms")
    if tables.period_ms:
        since_ms %= tables.period_ms
    return (
        calls.drop_nulls("track")
        .join(held.join(platforms, on="resource"), on=["assignment_id", "place"])
        .filter(since_ms.is_between(0, pl.col("end_ms") - pl.col("start_ms")))
        .sort(pl.col("held_track") != pl.col("track"), "held_track")
        .unique(["assignment_id", "sequence"], keep="first")
        .select("assignment_id", "sequence", track="held_track")
    )


def with_passes(
    calls: pl.DataFrame, held: pl.DataFrame, names: Names, period_ms: int | None
) -> pl.DataFrame:
    """The calls, and the places in between at which the trains' headways show them, in `step`s."""
    # The network times a passing point without a time anew, so its headway knows better.
    is_vague = pl.col("is_interpolated") & ~pl.col("is_stop")
    leaving = held.filter(pl.col("resource").str.contains(" entry$| leaving "))
    named = {resource: names.resource(resource).places for resource in leaving["resource"].unique()}
    place_of = {r: places[2] if places[2:] else places[0] for r, places in named.items() if places}
    extents = calls.group_by("train").agg(
        first_ms=pl.col("arrival_ms").min(), last_ms=pl.col("departure_ms").max()
    )
    first_ms, last_ms, at_ms = pl.col("first_ms"), pl.col("last_ms"), pl.col("start_ms")
    if period_ms:  # the lap is clear only for a run that is shorter than the period
        at_ms = pl.when(last_ms - first_ms < period_ms).then(
            first_ms + (at_ms - first_ms) % period_ms
        )
    passes = (
        leaving.with_columns(
            place=pl.col("resource").replace_strict(place_of, default=None, return_dtype=pl.String)
        )
        .join(calls.filter(~is_vague), on=["train", "place"], how="anti")
        .join(extents, on="train")
        .select("train", "place", arrival_ms=at_ms, departure_ms=at_ms, is_stop=False)
        .drop_nulls()
        .unique()
        .sort("place")
    )
    replaced = pl.struct("train", "place").is_in(
        passes.select(pl.struct("train", "place")).to_series().implode()
    )
    both = pl.concat([calls.filter(~(is_vague & replaced)), passes], how="diagonal")
    return both.sort("train", "departure_ms", maintain_order=True).with_row_index("step")
