"""What changed between two runs, by names.

Service dates count from each run's first day, so that tonight's run compares with last night's.
"""

from dataclasses import dataclass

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


@dataclass(frozen=True)
class Changes:
    encounters_came: list[Encounter]
    """As planned, between two trains that had no conflict at either end of that stretch."""
    encounters_went: list[Encounter]
    rules: list[str]
    trains_came: list[str]
    trains_went: list[str]
    trains_changed: list[str]
    """In both runs, with other assignments, costs or allocations."""
    resources_came: list[str]
    resources_went: list[str]
    conflicts_came: list[tuple[str, str, str]]
    """As planned: the resource and its two trains."""
    conflicts_went: list[tuple[str, str, str]]
    excused_came: list[tuple[str, str, str]]
    """The same for those that a trusted plan excuses, which are not among the others."""
    excused_went: list[tuple[str, str, str]]
    excused_grew: list[tuple[str, str, str]]
    """Excused in both runs, and longer in the new one."""


def changes(old: Tables, new: Tables) -> Changes:
    old, new = old.without_auxiliaries(), new.without_auxiliaries()
    # A coupled portion has no allocation of its own, but still its holds.
    held = ["allocations", *["linked_holds"] * all("linked_holds" in run for run in (old, new))]
    trains = _trains(old, held), _trains(new, held)
    resources = [run.scan("resources").select("resource").collect() for run in (old, new)]
    plans = [Review.of(run, planned(run)) for run in (old, new)]
    met = [plan.conflicts.select("resource", *_relative_pair(plan)).unique() for plan in plans]
    excused = [plan.excused.select("resource", *_relative_pair(plan)).unique() for plan in plans]
    both = trains[0].join(trains[1], on="train").filter(pl.col("digest") != pl.col("digest_right"))
    names = [frame.select("train") for frame in trains]
    before, now = _rules(old), _rules(new)
    rules = [f"{rule}: {was}, now {now[rule]}" for rule, was in before.items() if was != now[rule]]
    return Changes(
        _encounters_beyond(plans[1], met[0]),
        _encounters_beyond(plans[0], met[1]),
        rules + _capacity_changes(old, new),
        _only(names[1], names[0])["train"].to_list(),
        _only(names[0], names[1])["train"].to_list(),
        both["train"].sort().to_list(),
        _only(resources[1], resources[0])["resource"].to_list(),
        _only(resources[0], resources[1])["resource"].to_list(),
        _only(met[1], met[0]).rows(),
        _only(met[0], met[1]).rows(),
        _only(excused[1], excused[0]).rows(),
        _only(excused[0], excused[1]).rows(),
        _grown(*plans).rows(),
    )


def _only(frame: pl.DataFrame, other: pl.DataFrame) -> pl.DataFrame:
    return frame.join(other, on=frame.columns, how="anti").sort(frame.columns)


def _rules(run: Tables) -> dict[str, object]:
    return {
        "touching": run.touching,
        "period": format_ms(run.period_ms) if run.period_ms else "none",
        "first day": run.clock.first_date or "none",
        "plan": "trusted" if "excused" in run else "not trusted",
    }


def _capacity_changes(old: Tables, new: Tables) -> list[str]:
    before, now = (run.scan("resources").select("resource", "capacity") for run in (old, new))
    changed = before.join(now, on="resource").filter(pl.col("capacity") != pl.col("capacity_right"))
    return [
        f"capacity of {resource}: {was}, now {capacity}"
        for resource, was, capacity in changed.sort("resource").collect().rows()
    ]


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
    """Each `train` with a `digest` of all its candidates, and of their rows in these tables."""
    zero_ms = run.shown_clock.on_first_day(0)
    hold = pl.struct("resource", "state", pl.col("start_ms", "end_ms") - zero_ms)
    rows = pl.concat(run.scan(table).select("assignment_id", held=hold.hash()) for table in tables)
    held = rows.group_by("assignment_id").agg(pl.col("held").sum()).collect()
    return (
        _with_relative_names(run.assignments, run)
        .join(held, on="assignment_id", how="left")
        .group_by("train")
        .agg(digest=pl.struct("assignment", "cost", "is_usable", "held").hash().sum())
    )


def _grown(old: Review, new: Review) -> pl.DataFrame:
    before, now = (
        plan.excused.group_by("resource", *_relative_pair(plan)).agg(pl.col("duration_ms").max())
        for plan in (old, new)
    )
    key = ["resource", "train", "other_train"]
    both = now.join(before, on=key, suffix="_before")
    return both.filter(pl.col("duration_ms") > pl.col("duration_ms_before")).select(key).sort(key)


def _relative_pair(plan: Review) -> list[pl.Expr]:
    """A row's two trains by their relative names, in order."""
    relative = _with_relative_names(plan.chosen, plan.tables)["train"]
    pair = pl.col("train", "other_train")
    if plan.tables.clock.first_date:
        pair = pair.replace_strict(plan.chosen["train"], relative, return_dtype=pl.String)
    return [pl.min_horizontal(pair).alias("train"), pl.max_horizontal(pair).alias("other_train")]


def _encounters_beyond(plan: Review, known: pl.DataFrame) -> list[Encounter]:
    """Those that are new to a run with the `known` conflicts."""
    found = plan.encounters.with_row_index("encounter")
    for end in ("first_resource", "last_resource"):
        keys = found.select("encounter", *_relative_pair(plan), resource=end)
        met_before = keys.join(known, on=known.columns)
        found = found.join(met_before, on="encounter", how="anti", maintain_order="left")
    return plan.described(found.drop("encounter"), Names(plan.tables)).to_dicts()


def change_lines(changes: Changes, shown: int = 5) -> list[str]:
    """One line for each kind of change; none if the runs are alike."""
    return [
        f"{_HEADINGS[kind]} ({len(items):,}): {first_few(map(_item, items), shown)}"
        for kind, items in vars(changes).items()
        if items
    ]


def _item(item: str | tuple[str, str, str] | Encounter) -> str:
    if isinstance(item, dict):
        return "{train_name} meets {other_train_name} at {where}, {when} ({remedy})".format(**item)
    return item if isinstance(item, str) else f"{item[1]} and {item[2]} on {item[0]}"
