"""The calls of a selection: the plan's, moved by each train's shift and onto its platforms.

A searched run has times of its own.
"""

import polars as pl
from railcliques.transforms.core.tables import Tables
from railcliques.transforms.results.names import Names
from railcliques.transforms.timetable.batching import begins

_TIMES = pl.col("arrival_ms", "departure_ms")


def chosen_calls(tables: Tables, chosen: pl.DataFrame, names: Names) -> pl.DataFrame:
    """With `assignment`, `planned_track`, and the `shift_ms` of each departure.

    `chosen` has one row for each train.
    """
    calls = names.calls.join(
        chosen.select("train", "assignment", "assignment_id", "shift_ms"),
        on="train",
        maintain_order="left",
    ).with_columns(_TIMES + pl.col("shift_ms"), planned_track="track")
    if len(own := tables.optional("call_times", chosen)):
        late_ms = pl.col("own_departure_ms") - pl.col("departure_ms") + pl.col("shift_ms")
        own = own.select("assignment_id", "sequence", _TIMES.name.prefix("own_"))
        calls = calls.join(
            own, ["assignment_id", "sequence"], "left", maintain_order="left"
        ).select(
            pl.exclude("^own_.*$", "arrival_ms", "departure_ms", "shift_ms"),
            arrival_ms=pl.coalesce("own_arrival_ms", "arrival_ms"),
            departure_ms=pl.coalesce("own_departure_ms", "departure_ms"),
            shift_ms=pl.coalesce(late_ms, "shift_ms"),
        )
    if (changes := tables.optional("platform_changes", chosen)).is_empty():
        return calls
    moved = changes.select("assignment_id", "sequence", new_track="track")
    visit = begins("train", "place", "track").cum_sum()
    return (
        calls.join(moved, on=["assignment_id", "sequence"], how="left", maintain_order="left")
        .with_columns(track=pl.coalesce(pl.col("new_track").first().over(visit), "track"))
        .drop("new_track")
    )


def with_passes(tables: Tables, calls: pl.DataFrame, held: pl.DataFrame) -> pl.DataFrame:
    """The calls, and the places in between at which the trains' headways show them, in `step`s."""
    # The network times a passing point without a time anew, so its headway knows better.
    is_vague = pl.col("is_interpolated") & ~pl.col("is_stop")
    entries = tables.resources.filter(kind="entry").select(
        "resource", place=pl.coalesce("at_place", "place")
    )
    extents = calls.group_by("train").agg(
        first_ms=pl.col("arrival_ms").min(), last_ms=pl.col("departure_ms").max()
    )
    first_ms, last_ms, at_ms = pl.col("first_ms"), pl.col("last_ms"), pl.col("start_ms")
    if period_ms := tables.period_ms:  # the lap is clear only for a journey shorter than that
        at_ms = first_ms + (at_ms - first_ms) % period_ms
        at_ms = pl.when(last_ms - first_ms < period_ms).then(at_ms)
    passes = (
        held.join(entries, on="resource")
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
