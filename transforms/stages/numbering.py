"""Number the names of the whole network, make the candidates, and plan the partitions."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import cast

import polars as pl

from railcliques.transforms import schemas
from railcliques.transforms.arrays import column, offsets_of, split_evenly
from railcliques.transforms.candidates.plan import check_pins, in_window, mark_pinned, mark_planned
from railcliques.transforms.candidates.shifts import shifted
from railcliques.transforms.clock import Clock
from railcliques.transforms.errors import InputError
from railcliques.transforms.settings.candidates import parse_shifts
from railcliques.transforms.stages.coding import Chunk, Remarks, read_side_table
from railcliques.transforms.stages.job import Job
from railcliques.transforms.stages.names import (
    AssignmentOrder,
    gather_assignments,
    gather_resources,
    look_alikes,
    one_clock,
)
from railcliques.transforms.stages.side_tables import (
    check_rejected,
    prepare_closures,
    publish_side_tables,
)

_MAX_ASSIGNMENTS = 2**31 - 2


@dataclass(frozen=True)
class Plan:
    clock: Clock
    resource_ranges: list[tuple[int, int]]
    """Each partition's resources. They are in order of name, so the parts of a table are too."""
    row_counts: dict[str, int]
    remarks: Remarks


def number(job: Job, chunks: Sequence[Chunk]) -> Plan:
    """Ids follow the order of names, so they cannot depend on rows, files or partitions."""
    settings, remarks = job.settings, Remarks()
    remarks.warnings += check_rejected(job, chunks)
    resources = gather_resources(job, chunks)
    if resources.is_empty():
        raise InputError(f"{chunks[0].source}: no allocations. Supply at least one row.")
    remarks.warnings += look_alikes(resources["resource"])
    clock = one_clock(chunks)
    order = AssignmentOrder(_given_assignments(job, chunks))
    given = _numbered(order.ordered.drop("key"), clock)
    remarks.warnings += check_pins(given, settings.pin, is_daily=clock.first_date is not None)
    if clock.origin == "epoch" and clock.first_date is None:
        clock = replace(clock, first_date=given.select(pl.col("service_date").min()).item())
    _write_codes(job, chunks, resources["resource"], order)

    copies = len(parse_shifts(settings.shifts)) if settings.shifts else 1
    if len(given) * copies > _MAX_ASSIGNMENTS:
        raise InputError(f"--shifts gives {len(given) * copies:,} assignments. Use fewer shifts.")
    kept = in_window(given, settings.window, clock) if settings.window else given
    if outside := given["train_id"].n_unique() - kept["train_id"].n_unique():
        remarks.left_out["trains that start outside the window"] = outside
    limits = read_side_table(job, chunks, "limits", schemas.READ_LIMITS)
    limits = limits.with_columns(base_id=order.position_of(limits))
    candidates = (
        mark_pinned(kept, settings.pin)
        .pipe(shifted, limits.drop("train", "assignment"), settings)
        .with_columns(assignment_id=pl.int_range(pl.len(), dtype=pl.Int32))
    )
    job.work.write("candidates", candidates)
    job.work.write("resource-names", resources.select("resource"))
    remarks.warnings += prepare_closures(job, resources["resource"], clock)
    row_counts = publish_side_tables(job, chunks, given, candidates)

    if settings.period_ms and (most_often := cast(int | None, given["every_ms"].min())):
        copies *= settings.period_ms // most_often
    weights = offsets_of(column(resources, "row_count") * copies)
    ranges = split_evenly(weights, job.budget.partitions(int(weights[-1])))
    return Plan(clock, ranges, row_counts, remarks)


def _given_assignments(job: Job, chunks: Sequence[Chunk]) -> pl.DataFrame:
    """Those with allocations, and one for each run that holds no resource."""
    assignments = gather_assignments(job, chunks)
    runs = read_side_table(job, chunks, "runs", schemas.READ_RUNS)
    if runs.is_empty():
        return assignments.with_columns(service_date=pl.lit(None, pl.Date))
    without_resource = runs.join(assignments, on="train", how="anti").select(
        "train", assignment=pl.lit(schemas.PLANNED), cost=0.0
    )
    return (
        pl.concat([assignments, without_resource], how="diagonal")
        .join(runs, on="train", how="left")
        .with_columns(start_ms=pl.coalesce("departure_ms", "start_ms"))
        .drop("departure_ms")
    )


def _numbered(ordered: pl.DataFrame, clock: Clock) -> pl.DataFrame:
    assignments = ordered.with_columns(
        base_id=pl.int_range(pl.len(), dtype=pl.Int32),
        train_id=pl.col("train").rle_id().cast(pl.Int32),
    )
    if clock.origin == "epoch":
        first_start = pl.col("start_ms").min().over("train_id").cast(pl.Datetime("ms", "UTC"))
        own_date = first_start.dt.convert_time_zone(clock.time_zone or "UTC").dt.date()
        assignments = assignments.with_columns(pl.col("service_date").fill_null(own_date))
    return mark_planned(assignments)


def _write_codes(
    job: Job, chunks: Sequence[Chunk], resources: pl.Series, order: AssignmentOrder
) -> None:
    """For each chunk, the network's code of each of its local codes."""
    coded = resources.to_frame().with_columns(code=pl.int_range(pl.len(), dtype=pl.Int32))
    for chunk in chunks:
        local = job.work.read(chunk.frame("resources"))
        codes = {
            "resource": local.join(coded, on="resource", how="left", maintain_order="left")["code"],
            "assignment": order.position_of(job.work.read(chunk.frame("assignments"))),
        }
        for kind, code in codes.items():
            job.work.write(f"codes/{chunk.name}-{kind}", pl.DataFrame({"code": code}))
