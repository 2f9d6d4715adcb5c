"""Candidates: every assignment that an optimiser may choose, with its id."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import polars as pl
from railcliques.transforms.candidates.plan import (
    in_window,
    mark_pinned,
    mark_planned,
    pinned_trains,
)
from railcliques.transforms.candidates.shifts import check_shifts, shifted
from railcliques.transforms.core import schemas
from railcliques.transforms.core.clock import Clock
from railcliques.transforms.core.errors import InputError
from railcliques.transforms.core.frames import constant, frame_of, with_values
from railcliques.transforms.core.messages import naming
from railcliques.transforms.core.remarks import Remarks
from railcliques.transforms.core.schemas import schema_of
from railcliques.transforms.core.train_names import read_daily_names
from railcliques.transforms.stages.catalogue import AssignmentOrder, gather_assignments, one_clock
from railcliques.transforms.stages.chunks import CHUNK_ASSIGNMENTS, Chunk, read_side_table
from railcliques.transforms.stages.job import Job, Scratch
from railcliques.transforms.stages.side_tables import check_rejected, publish_side_tables
from railcliques.transforms.stages.tally import Done

CANDIDATES = Scratch(
    "candidates",
    schema_of(
        assignment_id=pl.Int32,
        base_id=pl.Int32,  # the input's assignment of which this is a shifted copy
        base_name=pl.String,
        train_id=pl.Int32,
        train=pl.String,
        assignment=pl.String,
        cost=pl.Float64,
        every_ms=pl.Int64,
        service_date=pl.Date,
        shift_ms=pl.Int64,
        is_planned=pl.Boolean,
        is_pinned=pl.Boolean,
        unusable_cause=pl.String,
        is_auxiliary=pl.Boolean,
    ),
)
BASE_IDS = Scratch("codes/{}-assignment", schema_of(code=pl.Int32))
"""For each of a chunk's assignments."""

_MAX_ASSIGNMENTS = 2**31 - 2


@dataclass(frozen=True)
class Candidates(Done):
    clock: Clock


class Offers(NamedTuple):
    assignments: pl.DataFrame
    """Those of the trains in the run, before any shift."""
    order: AssignmentOrder
    journeys: pl.DataFrame
    clock: Clock


def offers_of(job: Job, chunks: Sequence[Chunk], remarks: Remarks) -> Offers:
    """Ids follow the order of names, so they cannot depend on rows, files or partitions."""
    settings = job.settings
    if any(chunk.side_tables for chunk in chunks):
        remarks.warn("partial_run", *check_rejected(job, chunks))
    if not any(chunk.row_count for chunk in chunks):
        raise InputError(f"{chunks[0].source}: no allocations. Supply at least one row.")
    clock = one_clock(chunks)
    journeys = read_side_table(job, chunks, "journeys")
    order = AssignmentOrder(_given_assignments(job, chunks, journeys))
    given = _numbered(order.ordered, clock)
    journeys = _with_daily_names(journeys, given["train"])
    pins = pinned_trains(settings.pin, given["train"], journeys, clock, remarks)
    remarks.warn("plan_not_offered", *check_shifts(settings))
    if clock.origin == "epoch" and clock.first_date is None:
        clock = replace(clock, first_date=given.select(pl.col("service_date").min()).item())
    for chunk in chunks:
        base_ids = order.position_of(CHUNK_ASSIGNMENTS.read(job, chunk.name))
        BASE_IDS.write(job, frame_of(code=base_ids), chunk.name)

    if (count := len(given) * len(settings.shifts_ms)) > _MAX_ASSIGNMENTS:
        raise InputError(naming("{shifts} gives ") + f"{count:,} assignments. Use fewer shifts.")
    kept = given
    if settings.window:
        kept = in_window(given, settings.window, clock)
        outside = given["train_id"].n_unique() - kept["train_id"].n_unique()
        remarks.leave_out(outside, "trains that start outside the window")
    return Offers(mark_pinned(kept, pins), order, journeys, clock)


def make_candidates(job: Job, chunks: Sequence[Chunk]) -> Candidates:
    remarks = Remarks()
    offered, order, journeys, clock = offers_of(job, chunks, remarks)
    limits = read_side_table(job, chunks, "limits")
    if len(limits):
        limits = with_values(limits, base_id=order.position_of(limits)).drop("train", "assignment")
    candidates = shifted(offered, limits, job.settings)
    candidates = with_values(
        candidates,
        assignment_id=np.arange(len(candidates), dtype=np.int32),
        is_auxiliary=constant(False, pl.Boolean, len(candidates)),
    )
    CANDIDATES.write(job, candidates)
    has_side_tables = any(chunk.side_tables for chunk in chunks)
    row_counts = publish_side_tables(job, chunks, candidates) if has_side_tables else {}
    if len(journeys):
        journeys = journeys.join(offered, on="train", how="semi").sort("train")
        row_counts |= job.publish_if_any({"journeys": journeys})
    return Candidates(clock, row_counts=row_counts, remarks=remarks)


def _with_daily_names(journeys: pl.DataFrame, trains: pl.Series) -> pl.DataFrame:
    """Those of the timetables, and the dated trains of a table that was written from one."""
    if journeys.is_empty():
        dated = read_daily_names(trains)
        return with_values(dated, railway=constant(None, pl.String, len(dated)))
    named = journeys.drop_nulls("daily_name")
    others = read_daily_names(trains.filter(~trains.is_in(named["train"].implode())))
    return pl.concat([named, others], how="diagonal")


def _given_assignments(job: Job, chunks: Sequence[Chunk], journeys: pl.DataFrame) -> pl.DataFrame:
    """Those with allocations, and one for each journey that holds no resource."""
    assignments = gather_assignments(job, chunks)
    if journeys.is_empty():
        return with_values(assignments, service_date=constant(None, pl.Date, len(assignments)))
    names = ["train", "assignment"]
    if len(costs := read_side_table(job, chunks, "costs")):
        holding_nothing = costs.join(assignments, on=names, how="anti")
        assignments = pl.concat([assignments, holding_nothing], how="diagonal")
    if len(searched := read_side_table(job, chunks, "searched")):
        assignments = assignments.join(searched.rename({"shift_ms": "own_shift_ms"}), names, "left")
    offered = assignments.join(searched, on=names, how="anti") if len(searched) else assignments
    without_resource = journeys.join(offered, on="train", how="anti").select(
        "train", assignment=pl.lit(schemas.PLANNED), cost=0.0
    )
    return (
        pl.concat([assignments, without_resource], how="diagonal")
        .join(journeys.drop("daily_name", "railway"), on="train", how="left")
        .with_columns(start_ms=pl.coalesce("departure_ms", "start_ms"))
        .drop("departure_ms")
    )


def _numbered(ordered: pl.DataFrame, clock: Clock) -> pl.DataFrame:
    base_id = np.arange(len(ordered), dtype=np.int32)
    assignments = with_values(ordered, base_id=base_id, base_name=ordered["assignment"])
    if clock.origin == "epoch":
        first_start = pl.col("start_ms").min().over("train_id").cast(pl.Datetime("ms", "UTC"))
        own_date = first_start.dt.convert_time_zone(clock.time_zone or "UTC").dt.date()
        assignments = assignments.with_columns(pl.col("service_date").fill_null(own_date))
    return mark_planned(assignments)
