"""Turns that a selection makes short enough for the vehicle to wait on its platform."""

from typing import Any

import polars as pl
from railcliques.transforms.core import shapes
from railcliques.transforms.core.durations import parse_duration, to_ms
from railcliques.transforms.core.errors import counted, first_few
from railcliques.transforms.core.messages import naming
from railcliques.transforms.core.tables import Tables
from railcliques.transforms.results.journeys import Journeys
from railcliques.transforms.timetable.schedule import CONNECTION, COUPLED


def has_shrunk(settings: dict[str, Any]) -> pl.Expr:
    """Of a link, with the chosen `left_ms` of its first call and `back_ms` of its second."""
    max_turn_ms = to_ms(parse_duration(settings["max_turn"]))
    planned_ms = pl.col("departure_ms") - pl.col("arrival_ms")
    return (max_turn_ms < planned_ms) & (pl.col("back_ms") - pl.col("left_ms") <= max_turn_ms)


def shrunk_turns(tables: Tables, chosen: shapes.Assignments, settings: dict[str, Any]) -> list[str]:
    calls, call = Journeys.of(tables, chosen).calls(), ["train", "sequence"]
    turns = (
        tables.optional("links")
        .filter(~pl.col("kind").is_in([CONNECTION, COUPLED]), offset_ms=0)
        .join(calls.select(*call, left_ms="departure_ms"), on=call)
        .join(
            calls.select(*call, back_ms="arrival_ms"),
            left_on=["other_train", "other_sequence"],
            right_on=call,
        )
        .filter(has_shrunk(settings))
    )
    if turns.is_empty():
        return []
    return [
        f"{counted(len(turns), 'turn')} became shorter than "
        + naming("{max_turn}, so a run of this feed keeps the vehicle on its platform, after ")
        + f"{first_few(turns['train'].sort())}."
    ]
