"""A run's tables with a path as one more train, to check, write or draw it like any other."""

from dataclasses import replace

import polars as pl
from railcliques.transforms.candidates.paths import runs
from railcliques.transforms.cliques.merge import merged_by
from railcliques.transforms.cliques.overlaps import into_period
from railcliques.transforms.core import schemas, shapes
from railcliques.transforms.core.tables import Tables
from railcliques.transforms.results.fitting.paths import Path
from railcliques.transforms.results.fitting.template import Template
from railcliques.transforms.timetable.visits import call_times

_NEW = "new"


def with_path(tables: Tables, template: Template, path: Path) -> tuple[Tables, shapes.Assignments]:
    """The tables, which are without auxiliaries, and the new train's row of `assignments`."""
    assignments, name = tables.assignments, _NEW
    while name in assignments["train"]:
        name += " train"
    new_id = pl.lit(assignments["assignment_id"][-1] + 1, pl.Int64)
    own = {"train": pl.lit(name), "assignment_id": new_id}

    def of_model(table: str) -> pl.DataFrame:
        return tables.optional(table).filter(train=template.train)

    holds = merged_by(runs.holds_of(template.steps, path.stays).with_columns(**own), "resource")
    sides = runs.side_tables_of(template.steps, path.stays)
    times, changes = (
        sides[name].with_columns(**own) for name in ("link_times", "platform_changes")
    )
    row = of_model("assignments").filter("is_planned").select("service_date", **own)
    row = row.with_columns(
        assignment=pl.lit(schemas.PLANNED),
        cost=0.0,
        shift_ms=0,
        **dict.fromkeys(("is_usable", "is_planned"), True),
        **dict.fromkeys(("is_pinned", "is_auxiliary"), False),
    )
    calls = of_model("calls").with_columns(**own)
    new_times = call_times(calls.drop("assignment_id"), row, times, changes)
    added = {
        "assignments": row,
        "allocations": holds.with_columns(
            into_period(tables.period_ms) if tables.period_ms else []
        ),
        "calls": calls.with_columns(*new_times["arrival_ms", "departure_ms", "track"]),
        "journeys": of_model("journeys").with_columns(train=own["train"], daily_name=own["train"]),
    }
    rows = {table: schemas.padded(new, schemas.PUBLISHED[table]) for table, new in added.items()}
    scans = {
        table: pl.concat([tables.scan(table), new.lazy()], how="diagonal_relaxed")
        for table, new in rows.items()
        if table in tables
    }
    return replace(tables, scans=tables.scans | scans), rows["assignments"]
