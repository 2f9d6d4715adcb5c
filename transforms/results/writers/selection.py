"""A selection as one file: a table of calls or allocations, or a DISPLIB or SBB solution."""

import re
from typing import Any

import polars as pl
from railcliques.transforms.core import shapes
from railcliques.transforms.core.clock import Clock
from railcliques.transforms.core.durations import DAY_MS
from railcliques.transforms.core.errors import InputError, counted, first_few
from railcliques.transforms.core.tables import Tables
from railcliques.transforms.results.conflicts import held_by
from railcliques.transforms.results.journeys import Journeys
from railcliques.transforms.results.selection import as_plain_text

_ANY_HASH = 0
"""SBB's format asks for one, and gives it no meaning."""


def timetable_table(tables: Tables, chosen: shapes.Assignments) -> pl.DataFrame:
    return _calls(tables, chosen) if "calls" in tables else allocation_table(tables, chosen)


def _calls(tables: Tables, chosen: shapes.Assignments) -> pl.DataFrame:
    calls = Journeys.of(tables, chosen).timetable()
    calls = calls.join(tables.optional("trains"), on="train", how="left", maintain_order="left")
    return calls.select(
        *map(as_plain_text, ("train", "number", "assignment")),
        "sequence",
        *map(as_plain_text, ("place", "place_name", "track", "planned_track")),
        arrival=_as_text(calls["arrival_ms"], tables.clock),
        departure=_as_text(calls["departure_ms"], tables.clock),
        shift_s=pl.col("shift_ms") / 1000,
        is_stop="is_stop",
        is_interpolated="is_interpolated",
        line=as_plain_text("line"),
    )


def allocation_table(tables: Tables, chosen: shapes.Assignments) -> pl.DataFrame:
    held = held_by(tables, chosen).sort("train", "start_ms", "resource")
    states = ["state"] if held["state"].count() else []
    return held.select(
        *map(as_plain_text, ("resource", "train", "assignment", *states)),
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


def solution_document(
    tables: Tables, chosen: shapes.Assignments
) -> tuple[dict[str, Any], list[str]]:
    """With warnings of what its format does not allow."""
    instances = tables.optional("instances")
    if len(instances) != 1:
        raise InputError(
            "A .json file is the solution of one DISPLIB problem or one SBB instance, and this "
            f"run has {len(instances) or 'none'}. Write a .csv file, or run each instance alone."
        )
    stays = (
        tables.optional("routes", chosen)
        .join(chosen.select("assignment_id", "train"), on="assignment_id")
        .join(tables["sections"], on=["train", "section"])
        .sort("assignment_id", "sequence")
    )
    kind, label, own_hash = instances.row(0)
    if kind == "displib":
        return _displib(stays, float(chosen.join(stays, on="train", how="semi")["cost"].sum())), []
    warnings = []
    if len(late := stays.filter(pl.col("exit_ms") >= DAY_MS)["train"].unique().sort()):
        warnings.append(
            "SBB's format wants a time of day, so its checker may refuse the times from 24:00:00 "
            f"on, written for {counted(len(late), 'train')} past midnight: {first_few(late)}."
        )
    document = {
        "problem_instance_label": label,
        "problem_instance_hash": _as_given(own_hash),
        "hash": _ANY_HASH,
        "train_runs": [
            {"service_intention_id": _as_given(train), "train_run_sections": _sbb_sections(run)}
            for (train,), run in stays.group_by("train_id", maintain_order=True)
        ],
    }
    return document, warnings


def _displib(stays: pl.DataFrame, cost: float) -> dict[str, Any]:
    """The milliseconds give the order of the events in one second."""
    events = stays.sort("entry_ms", "assignment_id", "sequence").select(
        "operation", time=pl.col("entry_ms") // 1000, train=pl.col("train_id").cast(pl.Int64)
    )
    is_whole = abs(cost - round(cost)) < 1e-6 * max(1.0, cost)
    return {"objective_value": round(cost) if is_whole else cost, "events": events.to_dicts()}


def _sbb_sections(run: pl.DataFrame) -> list[dict[str, Any]]:
    # Where several sections in a row bear a marker, the first one meets its requirement.
    run = run.with_columns(pl.when(pl.col("requirement").is_first_distinct()).then("requirement"))
    return [
        {
            "entry_time": Clock().format(stay["entry_ms"]),
            "exit_time": Clock().format(stay["exit_ms"]),
            "route": _as_given(stay["route"]),
            "route_section_id": stay["section"],
            "sequence_number": stay["sequence"],
            "route_path": _as_given(stay["route_path"]),
            "section_requirement": stay["requirement"],
        }
        for stay in run.iter_rows(named=True)
    ]


def _as_given(text: str | None) -> int | str | None:
    """An id that is a number is written as one, as SBB's own solutions do."""
    return int(text) if text and re.fullmatch(r"0|-?[1-9]\d*", text) else text
