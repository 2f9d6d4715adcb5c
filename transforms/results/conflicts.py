"""The conflicts of a selection. Found from allocations, so that a fault in the cliques shows.

Everything here takes tables and assignments without auxiliaries.
"""

from dataclasses import dataclass

import polars as pl
from railcliques.transforms.cliques.capacity import loads, with_room_for
from railcliques.transforms.cliques.merge import merged_by
from railcliques.transforms.cliques.overlaps import overlaps, touching_pairs, within_period
from railcliques.transforms.core import schemas, shapes
from railcliques.transforms.core.tables import Tables
from railcliques.transforms.links.selected import (
    broken_links,
    closed_waits,
    of_two_vehicles,
    with_waits,
)
from railcliques.transforms.links.stands import vehicle_stays
from railcliques.transforms.trust.excuses import with_excuses

_START, _END = pl.col("start_ms"), pl.col("end_ms")


@dataclass(frozen=True)
class Findings:
    conflicts: shapes.Conflicts
    without_assignment: list[str]
    with_several: list[str]
    unusable: shapes.Unusable
    broken_links: shapes.BrokenLinks
    overloads: shapes.Overloads
    """More `trains` at once than the `capacity` of a `resource` that holds several."""

    @property
    def is_clean(self) -> bool:
        return not (self.fault_count or self.without_assignment or self.with_several)

    @property
    def fault_count(self) -> int:
        """Of the trains that run."""
        return sum(map(len, (self.conflicts, self.broken_links, self.unusable, self.overloads)))


def planned(tables: Tables) -> shapes.Assignments:
    return tables.scan("assignments").filter("is_planned").collect()


def allocations_of(tables: Tables, chosen: shapes.AssignmentIds) -> shapes.Allocations:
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
    """In a run with excuses, both have the `planned_ms` of a pair that the plan has."""
    if "excused" not in tables and "unjudged" not in tables:
        return met, met.clear()
    judged = with_excuses(tables, met, held)
    is_excused = judged.drop_in_place("is_excused")
    return judged.filter(~is_excused), judged.filter(is_excused)


def conflicts_in(tables: Tables, held: pl.DataFrame, most: int | None = None) -> pl.DataFrame:
    """All meetings in what is `held_by` some trains, in order of time. Raises past the `most`."""
    held = held.filter(~holds_several(tables))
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


def capacities_of(tables: Tables) -> shapes.Capacities:
    """Of the resources that hold several trains."""
    capacities = tables.scan("resources").select("resource", "capacity")
    return capacities.filter(pl.col("capacity") > 1).collect()


def holds_several(tables: Tables) -> pl.Expr:
    return pl.col("resource").is_in(capacities_of(tables)["resource"].implode())


def overloads(
    tables: Tables, chosen: shapes.Assignments, *, are_excused: bool = False
) -> shapes.Overloads:
    """The largest groups past a capacity. Those that `are_excused` are no larger than planned."""
    capacities, rules = capacities_of(tables), (tables.touching, tables.period_ms)
    held = held_by(tables, chosen.clear() if capacities.is_empty() else chosen, in_turns=False)
    held = vehicle_stays(held.filter(holds_several(tables)), tables.optional("hold_pairs"))
    held = held.select("resource", "start_ms", "end_ms", "train")
    raised, fillers = with_room_for(tables.optional("excused_overloads"), capacities, *rules)
    is_over = pl.col("is_peak") & (pl.col("load") > pl.col("capacity"))
    filled = loads(pl.concat([held, fillers], how="diagonal"), *rules)
    found = filled.join(raised, "resource").filter(is_over)
    if are_excused:
        peaks = loads(held, *rules).join(capacities, "resource").filter(is_over)
        found = peaks.join(found, ["resource", "start_ms"], "anti")
    found = found.sort("start_ms", "resource").select("resource", "start_ms", "end_ms")
    overload, row = touching_pairs(found, held, tables.period_ms)
    since, until = (pl.lit(found[time][overload]) for time in ("start_ms", "end_ms"))
    times_there = ((since >= _START) & (until <= _END)).cast(pl.Int64)
    if period_ms := tables.period_ms:
        times_there = ((_END - until) // period_ms + (since - _START) // period_ms + 1).clip(0)
    trains = (
        held[row]
        .with_columns(overload=pl.Series(overload, dtype=pl.UInt32))
        .select("overload", trains=pl.col("train").repeat_by(times_there))
        .explode("trains")
        .drop_nulls()
        .group_by("overload")
        .agg(pl.col("trains").sort(), load=pl.len().cast(pl.Int64))
    )
    return (
        found.with_row_index("overload")
        .join(trains, "overload", maintain_order="left")
        .join(capacities, "resource", maintain_order="left")
        .select(*found.columns, "capacity", "trains", "load")
    )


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
        overloads(tables, chosen),
    )
