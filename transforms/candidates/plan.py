"""Which assignment is each train's plan, which trains are pinned, and which lie in a window."""

from collections.abc import Sequence

import numpy as np
import polars as pl
from railcliques.transforms.core import shapes
from railcliques.transforms.core.arrays import column, group_offsets
from railcliques.transforms.core.clock import Clock
from railcliques.transforms.core.errors import InputError, first_few, suggest
from railcliques.transforms.core.frames import constant, with_values
from railcliques.transforms.core.messages import naming, setting
from railcliques.transforms.core.remarks import Remarks
from railcliques.transforms.core.schemas import PLANNED
from railcliques.transforms.timetable.span import starts_in_window


def mark_planned(assignments: shapes.Offers) -> shapes.Offers:
    """The plan is the assignment named `planned`, else the cheapest, and of those the first.

    The assignments are in order of `train_id`, which has no gaps.
    """
    train, row = column(assignments, "train_id"), np.arange(len(assignments))
    first_rows = group_offsets(train, int(train[-1]) + 1)[:-1]
    is_named = (assignments["assignment"] == PLANNED).to_numpy()
    rank = np.where(is_named, -np.inf, column(assignments, "cost"))
    if "own_shift_ms" in assignments:  # a searched run is never the plan
        rank[assignments["own_shift_ms"].is_not_null().to_numpy()] = np.inf
    is_best = rank == np.fmin.reduceat(rank, first_rows)[train]
    first_best = np.minimum.reduceat(np.where(is_best, row, len(row)), first_rows)
    return with_values(assignments, is_planned=row == first_best[train])


def mark_pinned(assignments: shapes.Offers, pins: Sequence[str]) -> shapes.Offers:
    if not pins:
        return with_values(
            assignments,
            is_pinned=constant(False, pl.Boolean, len(assignments)),
            unusable_cause=constant(None, pl.String, len(assignments)),
        )
    is_pinned = pl.col("train").is_in(pins)
    return assignments.with_columns(
        is_pinned=is_pinned,
        unusable_cause=pl.when(is_pinned & ~pl.col("is_planned")).then(
            pl.lit("its train is pinned")
        ),
    )


def pinned_trains(
    pins: Sequence[str],
    trains: pl.Series,
    journeys: shapes.DailyNames,
    numbers: shapes.NumberedNames,
    clock: Clock,
    remarks: Remarks,
) -> list[str]:
    """A pin names a train, or all of one `daily_name`. On service days it may just not run."""
    if not pins:
        return []
    known = {*trains.unique(), *journeys["daily_name"]}
    if unknown := [pin for pin in pins if pin not in known]:
        hint = _ids_with_number(unknown[0], numbers) or suggest(unknown[0], known)
        message = setting("pin") + f" names no train: {first_few(map(repr, unknown))}.{hint}"
        if clock.first_date is None:
            raise InputError(message)
        remarks.warn("unknown_name", message)
    return [*pins, *journeys.filter(pl.col("daily_name").is_in(pins))["train"]]


def _ids_with_number(wanted: str, numbers: shapes.NumberedNames) -> str:
    """A number is no pin: several trains may share one, or an id of another day may equal it."""
    fitting = numbers.filter((" " + pl.col("number")).str.ends_with(f" {wanted}")).unique()
    listed = first_few(f"{name!r} for {number}" for name, number in sorted(fitting.rows()))
    return f" That is a train's number; give its id: {listed}." if listed else ""


def in_window(assignments: shapes.Offers, window: str, clock: Clock) -> shapes.Offers:
    """The trains whose plan starts in the window."""
    start = pl.col("start_ms").filter("is_planned").first().over("train_id")
    return assignments.filter(starts_in_window(start, window, clock))


def none_in_window(starts_ms: pl.Series, window: str, clock: Clock) -> InputError:
    starts = starts_ms.drop_nulls().sort()
    return InputError(
        naming("No train starts in {window} ")
        + f"{window}. They start from {clock.format(starts[0])} to {clock.format(starts[-1])}."
    )
