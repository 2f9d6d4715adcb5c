"""What changed between two runs, by names.

Service dates count from each run's first day, so that tonight's run compares with last night's.
"""

from typing import Any

import polars as pl
from railcliques.transforms.core.durations import format_ms
from railcliques.transforms.core.errors import first_few
from railcliques.transforms.core.tables import Tables
from railcliques.transforms.core.train_names import train_name
from railcliques.transforms.results.conflicts import planned
from railcliques.transforms.results.names import Names
from railcliques.transforms.results.review import Encounter, Review

_HEADINGS = {
    "encounters_came": "Encounters as planned that came",
    "encounters_went": "Encounters as planned that went",
    "rules": "Rules and dates that changed",
    "trains_came": "Trains that came",
    "trains_went": "Trains that went",
    "trains_changed": "Trains with other routes, times or costs",
    "resources_came": "Resources that came",
    "resources_went": "Resources that went",
    "conflicts_came": "Conflicts as planned that came",
    "conflicts_went": "Conflicts as planned that went",
    "excused_came": "Excused conflicts that came",
    "excused_went": "Excused conflicts that went",
    "excused_grew": "Excused conflicts that grew",
}
_WAS, _NOW = pl.col("value"), pl.col("value_right")
Changes = dict[str, list[Any]]
"""By the keys of `_HEADINGS`. A conflict is its resource and its two trains."""


def changes(old: Tables, new: Tables) -> Changes:
    old, new = old.without_auxiliaries(), new.without_auxiliaries()
    # A coupled portion has no allocation of its own, but still its holds.
    held = ["allocations", *["linked_holds"] * all("linked_holds" in run for run in (old, new))]
    plans = [Review.of(run, planned(run)) for run in (old, new)]
    before, now = (_contents(plan, held) for plan in plans)
    both = {
        kind: rows.join(now[kind], rows.columns[:-1], "full", coalesce=True)
        for kind, rows in before.items()
    }
    rules = zip(_rules(old).items(), _rules(new).values(), strict=True)
    changed = [(rule, was, value) for (rule, was), value in rules if was != value]
    capacities = both["resources"].filter(_WAS != _NOW).sort("resource")
    changed += [(f"capacity of {resource}", was, most) for resource, was, most in capacities.rows()]
    found: Changes = {
        "encounters_came": _encounters_beyond(plans[1], before["conflicts"]),
        "encounters_went": _encounters_beyond(plans[0], now["conflicts"]),
        "rules": ["{}: {}, now {}".format(*rule) for rule in changed],
        "trains_changed": _named(both["trains"].filter(_WAS != _NOW)),
        "excused_grew": _named(both["excused"].filter(_WAS < _NOW)),
    }
    for kind, rows in both.items():
        found[f"{kind}_came"] = _named(rows.filter(_WAS.is_null()))
        found[f"{kind}_went"] = _named(rows.filter(_NOW.is_null()))
    return {kind: found[kind] for kind in _HEADINGS}


def _contents(plan: Review, held: list[str]) -> dict[str, pl.DataFrame]:
    """By kind: the names of all that a run has, each with a `value` that may change."""
    run, conflict = plan.tables, ["resource", *_relative_pair(plan)]
    return {
        "trains": _trains(run, held),
        "resources": run.scan("resources").select("resource", value="capacity").collect(),
        "conflicts": plan.conflicts.group_by(conflict).agg(value=pl.max("duration_ms")),
        "excused": plan.excused.group_by(conflict).agg(value=pl.max("duration_ms")),
    }


def _named(rows: pl.DataFrame) -> list[Any]:
    names = rows.select(pl.col(pl.String)).sort(pl.all())
    return names.rows() if names.width > 1 else names.to_series().to_list()


def _rules(run: Tables) -> dict[str, object]:
    return {
        "touching": run.touching,
        "period": format_ms(run.period_ms) if run.period_ms else "none",
        "first day": run.clock.first_date or "none",
        "plan": "trusted" if "excused" in run else "not trusted",
    }


def _with_relative_names(assignments: pl.DataFrame, run: Tables) -> pl.DataFrame:
    if run.clock.first_date is None:
        return assignments
    day = (pl.col("service_date") - run.clock.first_date).dt.total_days()
    suffix = pl.when(day == 0).then(pl.lit("")).otherwise(pl.format(" (day {})", day))
    is_of_that_day = train_name(pl.col("daily_name"), pl.col("service_date")) == pl.col("train")
    relative = pl.when(is_of_that_day).then(pl.col("daily_name") + suffix).otherwise("train")
    named = assignments.join(run.optional("journeys"), "train", how="left", maintain_order="left")
    return named.with_columns(train=relative)


def _trains(run: Tables, tables: list[str]) -> pl.DataFrame:
    """Each `train` with a digest of all its candidates, and of their rows in these tables."""
    zero_ms = run.shown_clock.on_first_day(0)
    hold = pl.struct("resource", "state", pl.col("start_ms", "end_ms") - zero_ms)
    rows = pl.concat(run.scan(table).select("assignment_id", held=hold.hash()) for table in tables)
    held = rows.group_by("assignment_id").agg(pl.col("held").sum()).collect()
    return (
        _with_relative_names(run.assignments, run)
        .join(held, on="assignment_id", how="left")
        .group_by("train")
        .agg(value=pl.struct("assignment", "cost", "is_usable", "held").hash().sum())
    )


def _relative_pair(plan: Review) -> list[pl.Expr]:
    """A row's two trains by their relative names, in order."""
    relative = _with_relative_names(plan.chosen, plan.tables)["train"]
    pair = pl.col("train", "other_train")
    if plan.tables.clock.first_date:
        pair = pair.replace_strict(plan.chosen["train"], relative, return_dtype=pl.String)
    return [pl.min_horizontal(pair).alias("train"), pl.max_horizontal(pair).alias("other_train")]


def _encounters_beyond(plan: Review, known: pl.DataFrame) -> list[Encounter]:
    """Those whose trains have none of the `known` conflicts at either end of the stretch."""
    found = plan.encounters.with_row_index("encounter")
    for end in ("first_resource", "last_resource"):
        keys = found.select("encounter", *_relative_pair(plan), resource=end)
        met_before = keys.join(known, on=["resource", "train", "other_train"])
        found = found.join(met_before, on="encounter", how="anti", maintain_order="left")
    return plan.described(found.drop("encounter"), Names(plan.tables)).to_dicts()


def change_lines(changes: Changes, shown: int = 5) -> list[str]:
    """One line for each kind of change; none if the runs are alike."""
    return [
        f"{_HEADINGS[kind]} ({len(items):,}): {first_few(map(_item, items), shown)}"
        for kind, items in changes.items()
        if items
    ]


def _item(item: str | tuple[str, str, str] | Encounter) -> str:
    if isinstance(item, dict):
        return "{train_name} meets {other_train_name} at {where}, {when} ({remedy})".format(**item)
    return item if isinstance(item, str) else f"{item[1]} and {item[2]} on {item[0]}"
