"""A run's own `allocations` and `calls` as inputs. The tables beside them say the rest."""

import json
from contextlib import suppress
from dataclasses import replace
from datetime import date, timedelta
from itertools import groupby
from pathlib import Path
from typing import Any, TypeVar

import polars as pl
from railcliques.transforms.core import schemas
from railcliques.transforms.core.batch import Batch
from railcliques.transforms.core.clock import Clock
from railcliques.transforms.core.durations import format_ms
from railcliques.transforms.core.errors import InputError
from railcliques.transforms.core.remarks import Remarks
from railcliques.transforms.core.settings import Settings
from railcliques.transforms.core.tables import Tables
from railcliques.transforms.readers.format import Export, Format
from railcliques.transforms.timetable.schedule import (
    CONNECTION,
    COUPLED,
    LINKS,
    SAME_VEHICLE,
    Schedule,
)

Chosen = TypeVar("Chosen", bound=Settings)
_OLDEST_FORMAT = 3


def manifest_around(part: Path, table: str) -> dict[str, Any] | None:
    """That of the run in which this file is a part of that table, if it lies in one."""
    part = part.resolve()
    with suppress(OSError, ValueError, KeyError, TypeError):
        if part.parent.name == table:
            manifest: dict[str, Any] = json.loads((part.parents[1] / "manifest.json").read_bytes())
            if f"{table}/{part.name}" in manifest["files"]:
                return manifest
    return None


def tables_of(export: Export, table: str = "allocations") -> Tables:
    if not (manifest := manifest_around(export[0], table)):
        raise InputError(f"{export[0]} is not in the folder `{table}` of a run. Name that folder.")
    folder, scans = export[0].resolve().parents[1], {}
    if manifest["format_version"] < _OLDEST_FORMAT:
        raise InputError(f"{folder} is of an early release. Run its inputs again.")
    for name, schema in schemas.PUBLISHED.items():
        parts = sorted(
            folder / file for file in manifest["files"] if Path(file).parent.name == name
        )
        if lost := [part for part in parts if not part.is_file()]:
            raise InputError(f"{lost[0]} is missing. Restore it, or publish a new run.")
        if parts:
            scans[name] = pl.scan_parquet(
                parts, glob=False, hive_partitioning=False, schema=schema,
                missing_columns="insert", extra_columns="ignore",
            )  # fmt: skip
    days = (manifest.get(end) for end in ("first_date", "last_date"))
    first, last = (day and date.fromisoformat(day) for day in days)
    clock = Clock(manifest["time_origin"], manifest["time_zone"], first, last)
    return Tables(scans, manifest["touching"], manifest["period_ms"], clock)


def with_rules(settings: Chosen, tables: Tables) -> Chosen:
    """Without these, its allocations would mean something else."""
    if tables.period_ms and settings.period_ms not in (None, tables.period_ms):
        raise InputError(
            f"The run's allocations are folded into {format_ms(tables.period_ms)}. Leave out "
            "--period.",
            settings=["period"],
        )
    period = timedelta(milliseconds=tables.period_ms) if tables.period_ms else settings.period
    rules = {"touching": settings.touching or tables.touching, "period": period}
    return settings.model_copy(
        update=rules | {"trust_plan": settings.trust_plan or "excused" in tables}
    )


def as_batch(tables: Tables, source: str) -> Batch:
    """What the run's trains hold and how they are linked. Its auxiliaries are made anew of that."""
    real = tables.without_auxiliaries()
    assignments = real.assignments
    names = assignments.select(
        "assignment_id", "train", "assignment", "cost", every_ms=None, row=None
    )

    def named(rows: pl.DataFrame) -> pl.DataFrame:
        return rows.join(names, on="assignment_id", maintain_order="left")

    linked = named(tables.optional("linked_holds"))
    plain = named(real.allocations).join(linked, ["resource", "assignment_id"], "anti")
    side_tables = {
        "journeys": _journeys(tables, assignments),
        "under_way": _under_way(assignments).to_frame(),
        "costs": assignments,
        "standing": assignments.with_columns(unusable_cause="unusable_reason"),
        "resources": real.resources,
        "closures": tables.optional("closures"),
        "links": tables.optional("links"),
        "link_times": named(tables.optional("link_times")),
        "platform_changes": named(tables.optional("platform_changes")),
        "linked_holds": linked.with_columns(hold="hold_id", stand="stand_id"),
        "hold_pairs": _hold_pairs(tables, linked),
        "retimed": assignments.filter(pl.col("train").is_duplicated()).unique("train"),
    }
    remarks = Remarks()
    if "rejected" in tables:
        remarks.warn("partial_run", f"PARTIAL RUN: {source} lacks rows that its run set aside.")
    return Batch.of(source, plain, tables.clock, side_tables, remarks)


def _journeys(tables: Tables, assignments: pl.DataFrame) -> pl.DataFrame:
    """A guest's planned conflicts are unjudged on any resource, and only a guest's."""
    clock, known = tables.clock, tables.resources.filter(pl.col("is_assumed").ne_missing(True))
    trains = assignments.unique("train", keep="first", maintain_order=True)
    is_of_other_day = ~pl.col("service_date").is_between(clock.first_date, clock.last_date)
    trains = trains.with_columns(
        is_guest=is_of_other_day.fill_null(False) if clock.last_date else False
    )
    # Those outside a window are not marked, but they are the pinned ones of such a pair.
    pairs = tables.optional("unjudged").join(known, on="resource", how="semi")
    is_excused = pl.col("train").is_in(pl.concat([pairs["train"], pairs["other_train"]]).implode())
    return trains.join(tables.optional("journeys"), on="train", how="left").with_columns(
        is_guest=pl.col("is_guest") | (is_excused & pl.col("is_pinned")),
        is_fixed=pl.col("is_pinned") & ~pl.col("train").is_in(_under_way(assignments).implode()),
        departure_ms=None,
    )


def _under_way(assignments: pl.DataFrame) -> pl.Series:
    """The trains that may not be dropped, but may still change."""
    others = assignments.filter("is_pinned", "is_usable", ~pl.col("is_planned"))
    return others["train"].unique(maintain_order=True)


def _hold_pairs(tables: Tables, linked: pl.DataFrame) -> pl.DataFrame:
    """Coupled trains keep in step. Of all others, any lag will do."""
    owners = linked.unique("hold_id").select("hold_id", "resource", "train")
    others = owners.select(other_hold_id="hold_id", other_train="train")
    coupled = tables.optional("links").filter(kind=COUPLED).unique(["train", "other_train"])
    return (
        tables.optional("hold_pairs")
        .join(owners, on="hold_id", maintain_order="left")
        .join(others, on="other_hold_id", maintain_order="left")
        .join(
            coupled.select("train", "other_train", least_lag_ms=0),
            on=["train", "other_train"],
            how="left",
            maintain_order="left",
        )
        .with_columns(hold="hold_id", other_hold="other_hold_id")
    )


def completed(schedule: Schedule, tables: Tables) -> Schedule:
    """The run's calls with its links, train numbers and positions. Couplings show in the times."""
    links = tables.optional("links").filter(pl.col("kind") != COUPLED)
    tie = pl.when(kind=CONNECTION).then("kind").otherwise(pl.lit(SAME_VEHICLE))
    numbers = tables.optional("trains").select("number", trip="train", own_number="number")
    return replace(
        schedule,
        journeys=schedule.journeys.update(numbers, on="trip"),
        links=schemas.conform(links.with_columns(other="other_train", tie=tie), LINKS),
        places=tables.optional("places"),
    )


def _read(export: Export, settings: Settings, _batch_rows: int) -> list[Batch]:
    return [as_batch(tables_of(export), str(export[0].parent))]


FORMAT = Format(
    "run",
    lambda path: manifest_around(path, "allocations") is not None,
    _read,
    (),
    shares_names=True,
    group=lambda paths: [tuple(parts) for _, parts in groupby(paths, lambda path: path.parent)],
    telling_names=slice(0),
)
