"""A run in figures and lines, and the warnings that only its finished tables show."""

from collections.abc import Mapping
from datetime import date
from typing import Any

import polars as pl
from pydantic import BaseModel
from railcliques.transforms.core.errors import InputError, counted, first_few
from railcliques.transforms.core.remarks import Remarks
from railcliques.transforms.core.tables import Tables
from railcliques.transforms.results.conflicts import check, overloads, planned, stuck_trains
from railcliques.transforms.results.names import Names
from railcliques.transforms.results.review import (
    Review,
    assumed_in,
    encounter_lines,
    pair_count,
    unjudged_lines,
)

_BUSIEST_SHOWN = _ENCOUNTERS_SHOWN = 3
_MAX_PLANNED_ALLOCATIONS = 600_000
_MAX_CONFLICTS = 200_000
_MANY_TRAINS, _LARGE_SHARE = 10, 0.1


class Summary(BaseModel):
    trains: int
    assignments: int
    resources: int
    allocations: int
    cliques: int
    members: int
    constraints: int | None
    capacity_constraints: int = 0
    lifted: int | None = None
    components: int | None = None
    encounters: int | None = None
    """In the plan. None where there are too many trains or conflicts to look while publishing."""
    trains_in_encounters: int | None = None
    overloads: int = 0
    """In the plan, where its encounters were counted."""
    excused: int | None = None
    """Conflicts of a trusted plan."""
    unjudged: int = 0
    """Pairs of trains that the plan has close together where the railway is not known."""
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
    trusted_count = len(tables.optional("trusted_allocations"))
    tables = tables.without_auxiliaries()
    assignments, resources = tables.scan("assignments"), tables.resources
    causes = assignments.drop_nulls("unusable_cause").group_by("unusable_cause").len().collect()
    distinct = pl.col("train", "component_id").drop_nulls().n_unique()
    counts = assignments.select(pl.len(), distinct).collect()
    assignment_count, train_count, component_count = counts.row(0)
    ranking = ["largest_clique", "clique_count", "allocation_count"]
    ranked = resources.lazy().sort([*ranking, "resource"], descending=[True, True, True, False])
    busiest = ranked.head(_BUSIEST_SHOWN).collect()
    allocation_count = int(resources["allocation_count"].sum()) + trusted_count
    per_train = resources.filter(~pl.col("is_assumed"))["allocation_count"].sum() / assignment_count
    is_small = per_train * train_count <= _MAX_PLANNED_ALLOCATIONS
    plan = _reviewed(tables) if is_small else None
    # The plan's own overloads of assumed resources are excused.
    has_capacities = not resources.filter(pl.col("capacity") > 1, ~pl.col("is_assumed")).is_empty()
    names = Names(tables)
    first = plan.described(plan.leading(_ENCOUNTERS_SHOWN, 1), names).to_dicts() if plan else []
    return Summary(
        trains=train_count,
        assignments=assignment_count,
        resources=len(resources),
        allocations=allocation_count,
        cliques=int(resources["clique_count"].sum()),
        members=figures["real_members"],
        constraints=figures.get("constraints"),
        capacity_constraints=figures["capacity_constraints"],
        lifted=figures.get("lifted"),
        components=component_count or None,
        encounters=len(plan.encounters) if plan else None,
        trains_in_encounters=_trains_in_encounters(tables, plan),
        overloads=len(overloads(tables, plan.chosen)) if plan and has_capacities else 0,
        excused=len(tables["excused"]) if "excused" in tables else None,
        unjudged=pair_count(tables.optional("unjudged").filter(assumed_in(tables))),
        first_encounters=encounter_lines(first),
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


def lacks_tracks(summary: Summary) -> bool:
    return are_many(summary.trains_in_encounters, summary)


def are_many(train_count: float | None, summary: Summary) -> bool:
    """A timetable that really runs has few trains in conflict, so many are the model's fault."""
    return (train_count or 0) >= max(_MANY_TRAINS, _LARGE_SHARE * summary.trains)


def _reviewed(tables: Tables) -> Review | None:
    try:
        return Review.of(tables, planned(tables), _MAX_CONFLICTS, only_known=True)
    except InputError:
        return None


def _trains_in_encounters(tables: Tables, plan: Review | None) -> int | None:
    """In a timetable with too many conflicts to list, those that share a constraint as planned."""
    if plan:
        return pl.concat([plan.conflicts["train"], plan.conflicts["other_train"]]).n_unique()
    if "calls" not in tables or "constraints" not in tables:
        return None
    is_planned = pl.col("assignment_id").is_in(planned(tables)["assignment_id"].implode())
    members = tables.scan("constraints").filter(is_planned).collect()
    return members.filter(pl.col("constraint_id").is_duplicated())["assignment_id"].n_unique()


def _encounter_lines(summary: Summary) -> list[str]:
    if summary.encounters is None:
        return ["The plan's encounters were not counted; `check` lists them."]
    overloaded = []
    if summary.overloads:
        overloaded = [f"{counted(summary.overloads, 'overload')} in the plan (`check` lists all)."]
    if not summary.encounters:
        excused = summary.excused
        beyond = f", but for {counted(excused, 'excused conflict')}" if excused else ""
        where = " on known track" if summary.unjudged else ""
        return overloaded or [f"No train meets another{where} in the plan{beyond}."]
    heading = f"{counted(summary.encounters, 'encounter')} in the plan (`check` lists all):"
    return [heading, *(f"  {line}" for line in summary.first_encounters), *overloaded]


def summary_lines(summary: Summary) -> list[str]:
    sizes = [
        counted(summary.trains, "train"),
        counted(summary.assignments, "assignment"),
        counted(summary.resources, "resource"),
        counted(summary.allocations, "allocation"),
    ]
    reduced = "; members and constraints were not written"
    if summary.constraints is not None:
        reduced = f", reduced to {counted(summary.constraints, 'constraint')}"
    lines = [
        *_encounter_lines(summary),
        *unjudged_lines(summary.unjudged),
        ", ".join(sizes),
        f"{counted(summary.cliques, 'clique')} with {counted(summary.members, 'member')}{reduced}",
    ]
    if summary.capacity_constraints:
        lines.append(counted(summary.capacity_constraints, "capacity constraint"))
    if summary.lifted is not None and summary.components:
        lifted = counted(summary.lifted, "lifted constraint")
        lines.append(f"{lifted}; the trains fall into {counted(summary.components, 'component')}")
    lines.append("Busiest resources:")
    for row in summary.busiest:
        largest = f", the largest of {row['largest_clique']:,}" if row["clique_count"] else ""
        held, cliques = (counted(row[f"{noun}_count"], noun) for noun in ("allocation", "clique"))
        lines.append(f"  {row.get('name', row['resource'])}: {held}, {cliques}{largest}")
    lines += [f"Unusable, {why}: {counted(n, 'assignment')}" for why, n in summary.unusable.items()]
    lines += [f"Left out, {why}: {n:,}" for why, n in summary.left_out.items()]
    if summary.changes is not None:
        lines.append("Since the last run:")
        lines += [f"  {line}" for line in summary.changes or ["no changes"]]
    lines += [f"Note: {note}" for note in summary.notes]
    return lines + [f"WARNING: {warning}" for warning in summary.warnings]


def warn_of_tables(tables: Tables, figures: Mapping[str, int], remarks: Remarks) -> None:
    names = Names(tables)
    if figures.get("unusable") and (
        stuck := stuck_trains(tables.without_auxiliaries().assignments)
    ):
        remarks.warn(
            "stuck_trains",
            f"No usable assignment is left for {counted(len(stuck), 'train')}: "
            f"{first_few(map(names.with_id, stuck), 20)}. See unusable_reason in `assignments`.",
        )
    if "links" in tables:
        _warn_of_broken_links(tables["links"], names, remarks)
    if "steps" in tables:
        _warn_of_bad_start(tables.without_auxiliaries(), names, remarks)
    if figures.get("incomplete"):
        incomplete = tables.resources.filter(~pl.col("is_complete"))["resource"]
        remedy = " See --max-circle-cliques and --common-instant-only."
        remarks.warn(
            "incomplete_cliques",
            f"Maximal cliques may be missing on {counted(len(incomplete), 'resource')}: "
            f"{first_few(names.resource(resource).name for resource in incomplete)}. "
            "Those that are listed still cover every conflict."
            + (remedy if tables.period_ms else ""),
        )
    if plain_count := figures.get("left_plain"):
        remarks.warn(
            "lifting_limit",
            "Lifting reached --max-lift-steps, so "
            f"{counted(plain_count, 'constraint')} in `lifted` are as they were. "
            "Models stay correct, and their LP bound may be weaker.",
        )


def _warn_of_bad_start(tables: Tables, names: Names, remarks: Remarks) -> None:
    """The search has a model of its own, so its best plan is checked like any selection."""
    start = tables.optional("start")
    found = check(tables, tables.assignments.join(start, on="assignment_id", how="semi"))
    if missing := found.without_assignment:
        remarks.warn(
            "unplanned_trains",
            f"The search found no room for {counted(len(missing), 'train')}: "
            f"{first_few(map(names.with_id, missing), 3)}. "
            "More --effort may help, or longer waits where they are limited.",
        )
    if found.fault_count:
        remarks.warn(
            "unplanned_trains",
            f"The search's best plan still has {counted(found.fault_count, 'fault')}. It cannot "
            "move pinned trains, nor those without steps.",
        )


def _warn_of_broken_links(links: pl.DataFrame, names: Names, remarks: Remarks) -> None:
    broken = links.filter(pl.col("departure_ms") - pl.col("arrival_ms") < pl.col("min_ms"))
    if broken.is_empty():
        return
    named = (
        f"{kind} from {names.train(train).name} to {names.train(other).name} at "
        f"{names.place_of(train, place)}"
        for kind, train, other, place in broken["kind", "train", "other_train", "place"].rows()
    )
    remarks.warn(
        "broken_plan",
        f"The plan itself breaks {counted(len(broken), 'link')}: {first_few(named, 3)}. "
        "`railcliques check` lists all.",
    )
