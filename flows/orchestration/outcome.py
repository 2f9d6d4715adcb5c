"""What a run says when it ends."""

from dataclasses import dataclass, field
from typing import Any, Literal

import polars as pl
from railcliques.flows.store.manifest import Manifest, Summary
from railcliques.transforms.core.errors import InputError, counted, first_few
from railcliques.transforms.core.tables import Tables
from railcliques.transforms.pipeline import Built
from railcliques.transforms.results.conflicts import planned, stuck_trains
from railcliques.transforms.results.names import Names
from railcliques.transforms.results.review import Review
from railcliques.transforms.results.wording import encounter_lines

_BUSIEST_SHOWN = _ENCOUNTERS_SHOWN = 3
_MAX_PLANNED_ALLOCATIONS = 600_000
_MAX_CONFLICTS = 200_000


@dataclass(frozen=True)
class Outcome:
    status: Literal["published", "unchanged", "held"]
    folder: str
    manifest: Manifest
    messages: list[str]
    """About this attempt rather than the run: why it was held, what was kept or resumed."""
    alerts: list[str] = field(default_factory=list)
    """The warnings that make this a degraded night, such as a stale input or a partial run."""

    def as_json(self) -> dict[str, Any]:
        head = {"status": self.status, "run_id": self.manifest.run_id, "path": self.folder}
        summary = self.manifest.summary.model_dump()
        warnings = list(dict.fromkeys(summary["warnings"] + self.alerts))
        return (
            head
            | summary
            | {"warnings": warnings, "messages": self.messages, "alerts": self.alerts}
        )

    def as_text(self) -> str:
        heading = {
            "published": f"Published run {self.manifest.run_id}.",
            "unchanged": "Inputs, settings and version are unchanged, so nothing new was "
            "published. Pass --force to publish anyway.",
            "held": f"HELD BACK: run {self.manifest.run_id} was not published.",
        }[self.status]
        lines = [heading, *self.messages, *_lines(self.manifest), f"Tables: {self.folder}"]
        return "\n".join(lines)


def summarise(tables: Tables, built: Built, notes: list[str]) -> Summary:
    """Counts leave auxiliaries out; only the constraints are all that the model has."""
    hidden = tables.resources.filter("is_auxiliary")
    hidden_members = 0
    if len(hidden):
        on_hidden = pl.col("resource").is_in(hidden["resource"].implode())
        hidden_members = (
            tables.scan("cliques").filter(on_hidden).select(pl.col("size").sum()).collect().item()
        )
    tables = tables.without_auxiliaries()
    columns = ("train", "is_usable", "unusable_reason", "component_id")
    assignments, resources = tables.scan("assignments").select(columns).collect(), tables.resources
    warnings, reasons = list(built.remarks.warnings), {}
    if not assignments["is_usable"].all():
        kind = pl.col("unusable_reason").drop_nulls().str.replace(r"(?s) on .*", "")
        reasons = dict(sorted(assignments.select(kind).to_series().value_counts().rows()))
        if stuck := stuck_trains(assignments):
            warnings.append(
                f"No usable assignment is left for {counted(len(stuck), 'train')}: "
                f"{first_few(stuck, 20)}. See unusable_reason in `assignments`."
            )
    if len(incomplete := resources.filter(~pl.col("is_complete"))["resource"]):
        warnings.append(
            f"Maximal cliques may be missing on {counted(len(incomplete), 'resource')}: "
            f"{first_few(incomplete)}. Those that are listed still cover every conflict."
            + " See --max-circle-cliques and --common-instant-only."
            * bool(tables.period_ms)
        )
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
        members=built.member_count - hidden_members,
        constraints=built.constraint_count,
        lifted=built.lifted_count,
        components=assignments["component_id"].drop_nulls().n_unique() or None,
        encounters=count,
        first_encounters=first_lines,
        busiest=[
            row | {"name": names.resource(row["resource"]).name}
            for row in busiest.select("resource", *ranking).to_dicts()
        ],
        unusable=reasons,
        left_out=built.remarks.left_out,
        notes=notes + built.remarks.notes,
        warnings=warnings,
    )


def _encounters(tables: Tables, names: Names) -> tuple[int | None, list[str]]:
    try:
        plan = Review.of(tables, planned(tables), _MAX_CONFLICTS)
    except InputError:
        return None, []
    first = plan.described(plan.leading(_ENCOUNTERS_SHOWN, of_a_series=1), names)
    return len(plan.encounters), encounter_lines(first)


def _encounter_lines(summary: Summary) -> list[str]:
    if summary.encounters is None:
        return ["The plan's encounters were not counted; `check` lists them."]
    if not summary.encounters:
        return ["No train meets another in the plan."]
    heading = f"{counted(summary.encounters, 'encounter')} in the plan (`check` lists all):"
    return [heading, *(f"  {line}" for line in summary.first_encounters)]


def _lines(manifest: Manifest) -> list[str]:
    summary = manifest.summary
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
    if manifest.first_date:
        lines.insert(0, f"First day {manifest.first_date}, times in {manifest.time_zone}")
    lines += [f"Unusable, {why}: {counted(n, 'assignment')}" for why, n in summary.unusable.items()]
    lines += [f"Left out, {why}: {count:,}" for why, count in summary.left_out.items()]
    if summary.changes is not None:
        lines += [
            "Since the last run:",
            *(f"  {line}" for line in summary.changes or ["no changes"]),
        ]
    lines += [f"Note: {note}" for note in summary.notes]
    return lines + [f"WARNING: {warning}" for warning in summary.warnings]
