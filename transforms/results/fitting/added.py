"""A path among a run's trains: whom it meets, and tables to write or draw it like any other."""

from collections.abc import Sequence
from dataclasses import replace

import polars as pl
from railcliques.transforms.candidates.paths import runs
from railcliques.transforms.cliques.merge import merged_by
from railcliques.transforms.cliques.overlaps import into_period
from railcliques.transforms.core import schemas, shapes
from railcliques.transforms.core.tables import Tables
from railcliques.transforms.results.fitting.paths import Path
from railcliques.transforms.results.fitting.template import Template
from railcliques.transforms.results.journeys import Journeys, meets_among

_NEW = "new"
_THE_PATH = ""
"""In place of a train. None has this name, and it sorts before all."""


def with_path(tables: Tables, template: Template, path: Path) -> tuple[Tables, shapes.Assignments]:
    """The tables, which are without auxiliaries, and the new train's row of `assignments`."""
    assignments, name = tables.assignments, _NEW
    while name in assignments["train"]:
        name += " train"
    own = {"train": pl.lit(name), "assignment_id": assignments["assignment_id"][-1] + 1}
    journey = _journeys(template, [path])
    row = assignments.filter("is_planned", train=template.train).select(
        "service_date",
        assignment=pl.lit(schemas.PLANNED),
        cost=0.0,
        shift_ms=0,
        **dict.fromkeys(("is_usable", "is_planned"), True),
        **dict.fromkeys(("is_pinned", "is_auxiliary"), False),
    )
    holds = merged_by(runs.holds_of(template.steps, path.stays), "resource")
    added = {
        "assignments": row,
        "allocations": holds.with_columns(
            into_period(tables.period_ms) if tables.period_ms else []
        ),
        "calls": journey.calls(),
        "passes": journey.passes(),
        "journeys": template.plan.optional("journeys").with_columns(daily_name=own["train"]),
    }
    rows = {
        table: schemas.padded(new.with_columns(**own), schemas.PUBLISHED[table])
        for table, new in added.items()
    }
    scans = {
        table: pl.concat([tables.scan(table), new.lazy()], how="diagonal_relaxed")
        for table, new in rows.items()
        if table in tables
    }
    return replace(tables, scans=tables.scans | scans), rows["assignments"]


def unchecked_meets(
    tables: Tables, chosen: shapes.Assignments, template: Template, paths: Sequence[Path]
) -> list[list[dict[str, str]]]:
    """For each path, the opposing trains that it meets on undeclared track without planned meets.

    Each is a `train`, between a `place` and an `other_place`.
    """
    if not paths or template.plan.optional("two_way_legs").is_empty():
        return [[] for _ in paths]
    own = _journeys(template, paths).two_way_legs().with_columns(train=pl.lit(_THE_PATH))
    others = Journeys.of(tables, chosen).two_way_legs().join(own, on="resource", how="semi")

    def met_by(number: int) -> list[dict[str, str]]:
        met = meets_among(tables, pl.concat([others, own.filter(assignment_id=number)]))
        trains = pl.col("train", "other_train")
        with_path = met.filter(pl.min_horizontal(trains) == _THE_PATH)
        return with_path.select(pl.max_horizontal(trains), "place", "other_place").to_dicts()

    return [met_by(number) for number in range(len(paths))]


def _journeys(template: Template, paths: Sequence[Path]) -> Journeys:
    """Each path as a candidate of the model train, with its position for an id."""
    named = (p.stays.with_columns(assignment=pl.lit(str(at))) for at, p in enumerate(paths))
    stays = pl.concat(named)
    chosen = stays.select(runs.RUN).unique(maintain_order=True)
    chosen = chosen.with_columns(assignment_id=pl.int_range(pl.len()), shift_ms=pl.lit(0, pl.Int64))
    sides = runs.side_tables_of(template.steps, stays)
    times = runs.call_times(template.plan.optional("calls"), sides).drop("assignment_id")
    own = (rows.join(chosen, on=runs.RUN) for rows in (times, sides["platform_changes"]))
    return Journeys(template.plan, chosen, *own)
