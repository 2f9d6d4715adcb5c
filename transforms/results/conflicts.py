"""The conflicts of a selection. Found from allocations, so that a fault in the cliques shows.

Everything here takes tables and assignments without auxiliaries.
"""

from dataclasses import dataclass

import polars as pl
from railcliques.transforms.cliques.merge import merged_by
from railcliques.transforms.cliques.overlaps import overlaps, within_period
from railcliques.transforms.core import schemas, shapes
from railcliques.transforms.core.tables import Tables
from railcliques.transforms.links.selected import (
    broken_links,
    closed_waits,
    of_two_vehicles,
    with_waits,
)
from railcliques.transforms.trust.excuses import with_excuses


@dataclass(frozen=True)
class Findings:
    conflicts: shapes.Conflicts
    without_assignment: list[str]
    with_several: list[str]
    unusable: shapes.Unusable
    broken_links: shapes.BrokenLinks

    @property
    def is_clean(self) -> bool:
        return not (self.fault_count or self.without_assignment or self.with_several)

    @property
    def fault_count(self) -> int:
        """Of the trains that run."""
        return len(self.conflicts) + len(self.broken_links) + len(self.unusable)


def planned(tables: Tables) -> shapes.Assignments:
    return tables.scan("assignments").filter("is_planned").collect()


def allocations_of(tables: Tables, chosen: pl.DataFrame) -> pl.DataFrame:
    is_chosen = pl.col("assignment_id").is_in(chosen["assignment_id"].implode())
    columns = ("resource", "assignment_id", "start_ms", "end_ms", "state")
    return tables.scan("allocations").select(columns).filter(is_chosen).collect()


def held_by(tables: Tables, chosen: shapes.Assignments, *, in_turns: bool = True) -> shapes.Held:
    """What the `chosen` assignments hold, vehicles' waits included, with their names.

    Unless `in_turns`, each train of a stand keeps all of its own hold.
    """
    in_turns &= "excused" not in tables  # there, what a train may overlap is its own matter
    held = with_waits(tables, allocations_of(tables, chosen), chosen, in_turns=in_turns)
    names = chosen.select("assignment_id", "train", "assignment").unique()
    return held.join(names, on="assignment_id", maintain_order="left")


def conflicts(
    tables: Tables, chosen: shapes.Assignments, *, in_turns: bool = True
) -> shapes.Conflicts:
    """Each meeting of two trains among the `chosen` assignments that is not excused."""
    held = held_by(tables, chosen, in_turns=in_turns)
    return new_and_excused(tables, conflicts_in(tables, held), held)[0]


def new_and_excused(
    tables: Tables, met: shapes.Conflicts, held: shapes.Held
) -> tuple[shapes.Conflicts, shapes.Conflicts]:
    """In a run that trusts its plan, both have the `planned_ms` of a pair that the plan has."""
    if "excused" not in tables:
        return met, met.clear()
    judged = with_excuses(tables, met, held)
    is_excused = judged.drop_in_place("is_excused")
    return judged.filter(~is_excused), judged.filter(is_excused)


def conflicts_in(tables: Tables, held: pl.DataFrame, most: int | None = None) -> pl.DataFrame:
    """All meetings in what is `held_by` some trains, in order of time. Raises past the `most`."""
    met = overlaps(within_period(held, tables.period_ms), tables.touching, tables.period_ms, most)
    met = of_two_vehicles(tables, met, held)
    one = held.select("resource", "train", "assignment")[met["row"]]
    other = held.select(other_train="train", other_assignment="assignment")[met["other_row"]]
    return (
        pl.concat([one, other, met.select("start_ms", "end_ms")], how="horizontal")
        .filter(pl.col("train") != pl.col("other_train"))
        .pipe(_joined_up if "hold_id" in held else pl.DataFrame.clone)
        .with_columns(duration_ms=pl.col("end_ms") - pl.col("start_ms"))
        .sort("start_ms", pl.exclude("start_ms"))
    )


def _joined_up(meetings: pl.DataFrame) -> pl.DataFrame:
    """A linked train's holds of one resource are not merged, so one conflict can come in pieces."""
    trains, assignments = pl.col("train", "other_train"), pl.col("assignment", "other_assignment")
    who = {
        "first": pl.min_horizontal(trains),
        "second": pl.max_horizontal(trains),
        "lower_choice": pl.min_horizontal(assignments),
        "higher_choice": pl.max_horizontal(assignments),
    }
    return merged_by(meetings.sort("train").with_columns(**who), "resource", *who).drop(*who)


def trains_without(assignments: shapes.Assignments, chosen: shapes.Assignments) -> list[str]:
    """The trains, in order, that have none of the `chosen` assignments."""
    trains = assignments["train"].unique(maintain_order=True)
    return trains.filter(~trains.is_in(chosen["train"].implode())).to_list()


def stuck_trains(assignments: shapes.Assignments) -> list[str]:
    return trains_without(assignments, assignments.filter("is_usable"))


def check(
    tables: Tables, chosen: shapes.Assignments, met: shapes.Conflicts | None = None
) -> Findings:
    """`met` are their conflicts, if those are known already."""
    chosen = chosen.unique("assignment_id", maintain_order=True)
    unusable = chosen.filter(~pl.col("is_usable")).select(schemas.UNUSABLE.names())
    return Findings(
        conflicts(tables, chosen) if met is None else met,
        trains_without(tables.assignments, chosen),
        chosen.filter(pl.col("train").is_duplicated())["train"].unique().sort().to_list(),
        pl.concat([unusable, closed_waits(tables, chosen)]),
        broken_links(tables, chosen),
    )
