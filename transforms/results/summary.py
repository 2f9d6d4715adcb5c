"""A run in figures and lines."""

from collections.abc import Callable, Mapping
from datetime import date
from typing import Any

import polars as pl
from pydantic import BaseModel
from railcliques.transforms.core.errors import InputError, counted
from railcliques.transforms.core.remarks import Remarks
from railcliques.transforms.core.tables import Tables
from railcliques.transforms.results.conflicts import planned
from railcliques.transforms.results.names import Names
from railcliques.transforms.results.review import Review
from railcliques.transforms.results.wording import encounter_lines

_BUSIEST_SHOWN = _ENCOUNTERS_SHOWN = 3
_MAX_PLANNED_ALLOCATIONS = 600_000
_MAX_CONFLICTS = 200_000


class Summary(BaseModel):
    trains: int
    assignments: int
    resources: int
    allocations: int
    cliques: int
    members: int
    constraints: int | None
    lifted: int | None = None
    components: int | None = None
    encounters: int | None = None
    """In the plan. None where there are too many trains or conflicts to look while publishing."""
    trains_in_encounters: int | None = None
    """Of the service days."""
    excused: int | None = None
    """Conflicts of a trusted plan."""
    first_encounters: list[str] = []
    busiest: list[dict[str, Any]]
    unusable: dict[str, int]
    left_out: dict[str, int]
    notes: list[str]
    warnings: list[str]
    calendar_ends: dict[str, date] = {}
    """The last day of each export that has a calendar."""
    changes: list[str] | None = None
    """None where the run was not compared with the one before."""


def summarise(tables: Tables, figures: Mapping[str, int], remarks: Remarks) -> Summary:
    """Counts leave auxiliaries out; only the constraints are all that the model has."""
    hidden = tables.resources.filter("is_auxiliary")
    hidden_members = 0
    if len(hidden):
        on_hidden = pl.col("resource").is_in(hidden["resource"].implode())
        hidden_members = (
            tables.scan("cliques").filter(on_hidden).select(pl.col("size").sum()).collect().item()
        )
    tables = tables.without_auxiliaries()
    columns = ("train", "unusable_cause", "component_id")
    assignments, resources = tables.scan("assignments").select(columns).collect(), tables.resources
    causes = assignments["unusable_cause"].drop_nulls().value_counts()
    ranking = ["largest_clique", "clique_count", "allocation_count"]
    busiest = (
        resources.lazy()
        .sort([*ranking, "resource"], descending=[True, True, True, False])
        .head(_BUSIEST_SHOWN)
        .collect()
    )
    names, train_count = Names(tables), assignments["train"].n_unique()
    per_train = int(resources["allocation_count"].sum()) / len(assignments)
    count, first_lines = None, list[str]()
    if per_train * train_count <= _MAX_PLANNED_ALLOCATIONS:
        count, first_lines = _encounters(tables, names)
    return Summary(
        trains=train_count,
        assignments=len(assignments),
        resources=len(resources),
        allocations=int(resources["allocation_count"].sum()),
        cliques=int(resources["clique_count"].sum()),
        members=figures["members"] - hidden_members,
        constraints=figures.get("constraints"),
        lifted=figures.get("lifted"),
        components=assignments["component_id"].drop_nulls().n_unique() or None,
        encounters=count,
        first_encounters=first_lines,
        busiest=[
            row | {"name": names.resource(row["resource"]).name}
            for row in busiest.select("resource", *ranking).to_dicts()
        ],
        unusable=dict(sorted(causes.rows())),
        left_out=remarks.left_out,
        notes=remarks.notes,
        warnings=[message for _, message in remarks.warnings],
        calendar_ends=remarks.calendar_ends,
    )


def _encounters(tables: Tables, names: Names) -> tuple[int | None, list[str]]:
    try:
        plan = Review.of(tables, planned(tables), _MAX_CONFLICTS)
    except InputError:
        return None, []
    first = plan.described(plan.leading(_ENCOUNTERS_SHOWN, of_a_series=1), names)
    return len(plan.encounters), encounter_lines(first.to_dicts())


def _encounter_lines(summary: Summary) -> list[str]:
    if summary.encounters is None:
        return ["The plan's encounters were not counted; `check` lists them."]
    if not summary.encounters:
        return ["No train meets another in the plan."]
    heading = f"{counted(summary.encounters, 'encounter')} in the plan (`check` lists all):"
    return [heading, *(f"  {line}" for line in summary.first_encounters)]


def summary_lines(summary: Summary, worded: Callable[[str], str]) -> list[str]:
    """`worded` gives a stored text its settings back."""
    sizes = [
        counted(summary.trains, "train"),
        counted(summary.assignments, "assignment"),
        counted(summary.resources, "resource"),
        counted(summary.allocations, "allocation"),
    ]
    reduced = (
        "; members and constraints were not written"
        if summary.constraints is None
        else f", reduced to {counted(summary.constraints, 'constraint')}"
    )
    lines = [
        ", ".join(sizes),
        f"{counted(summary.cliques, 'clique')} with {counted(summary.members, 'member')}{reduced}",
        "Busiest resources:",
        *(
            f"  {row.get('name', row['resource'])}: "
            f"{counted(row['allocation_count'], 'allocation')}, "
            f"{counted(row['clique_count'], 'clique')}"
            + (f", the largest of {row['largest_clique']:,}" if row["clique_count"] else "")
            for row in summary.busiest
        ),
    ]
    if summary.lifted is not None and summary.components:
        lifted, components = (
            counted(summary.lifted, "lifted constraint"),
            counted(summary.components, "component"),
        )
        lines.insert(2, f"{lifted}; the trains fall into {components}")
    lines[:0] = _encounter_lines(summary)
    lines += [f"Unusable, {why}: {counted(n, 'assignment')}" for why, n in summary.unusable.items()]
    lines += ["Left out, " + worded(why) + f": {n:,}" for why, n in summary.left_out.items()]
    if summary.changes is not None:
        lines += [
            "Since the last run:",
            *(f"  {line}" for line in summary.changes or ["no changes"]),
        ]
    lines += ["Note: " + worded(note) for note in summary.notes]
    return lines + ["WARNING: " + worded(warning) for warning in summary.warnings]
