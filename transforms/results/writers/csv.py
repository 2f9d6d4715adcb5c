"""A selection as one table: a timetable's calls, or else its allocations."""

import polars as pl
from railcliques.transforms.core import shapes
from railcliques.transforms.core.clock import Clock
from railcliques.transforms.core.tables import Tables
from railcliques.transforms.results.conflicts import held_by
from railcliques.transforms.results.journeys import Journeys
from railcliques.transforms.results.selection import as_plain_text


def timetable_table(tables: Tables, chosen: shapes.Assignments) -> pl.DataFrame:
    return _calls(tables, chosen) if "calls" in tables else allocation_table(tables, chosen)


def _calls(tables: Tables, chosen: shapes.Assignments) -> pl.DataFrame:
    calls = (
        Journeys.of(tables, chosen)
        .calls()
        .join(tables.optional("trains"), on="train", how="left", maintain_order="left")
    )
    return calls.select(
        *map(as_plain_text, ("train", "number", "assignment")),
        "sequence",
        *map(as_plain_text, ("place", "place_name", "track", "planned_track")),
        arrival=_as_text(calls["arrival_ms"], tables.clock),
        departure=_as_text(calls["departure_ms"], tables.clock),
        shift_s=pl.col("shift_ms") / 1000,
        is_stop="is_stop",
    )


def allocation_table(tables: Tables, chosen: shapes.Assignments) -> pl.DataFrame:
    held = held_by(tables, chosen).sort("train", "start_ms", "resource")
    return held.select(
        *map(as_plain_text, ("resource", "train", "assignment")),
        *[as_plain_text("state")] * held["state"].is_not_null().any(),
        start=_as_text(held["start_ms"], tables.shown_clock),
        end=_as_text(held["end_ms"], tables.shown_clock),
    )


def _as_text(times_ms: pl.Series, clock: Clock) -> pl.Series:
    """With dates, local times with their offset, so that none is ambiguous."""
    if clock.origin == "epoch":
        local = times_ms.cast(pl.Datetime("ms", clock.time_zone or "UTC"))
        return local.dt.to_string("%Y-%m-%d %H:%M:%S%.f%:z")
    texts = {time_ms: clock.format(time_ms) for time_ms in times_ms.drop_nulls().unique()}
    return times_ms.replace_strict(texts, default=None, return_dtype=pl.String)
