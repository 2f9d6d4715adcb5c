"""A plan or a selection as a planner reads it: who meets whom, where, and what would clear it."""

from dataclasses import dataclass
from typing import Any

import polars as pl
from railcliques.transforms.core import shapes
from railcliques.transforms.core.durations import format_ms
from railcliques.transforms.core.tables import Tables
from railcliques.transforms.results.conflicts import conflicts_in, held_by, new_and_excused
from railcliques.transforms.results.encounters import encounters, with_least_shifts
from railcliques.transforms.results.names import Names

Encounter = dict[str, Any]
"""A row of `encounters`, with its least shifts and its words."""
_WORDS = ("train_name", "other_train_name", "where", "when", "remedy")


@dataclass(frozen=True)
class Review:
    tables: Tables
    chosen: shapes.Assignments
    held: shapes.Allocations
    conflicts: shapes.Conflicts
    encounters: shapes.Encounters
    excused: shapes.Conflicts
    """Those that a trusted plan has, and that have not grown. They are not among the others."""
    unjudged: shapes.Conflicts
    """Nor are those that the plan has on resources that are only assumed."""
    of_other_days: shapes.Conflicts
    """Nor those that it has between two trains that were not asked for."""

    @classmethod
    def of(
        cls,
        tables: Tables,
        chosen: shapes.Assignments,
        most: int | None = None,
        *,
        only_known: bool = False,
    ) -> "Review":
        """`tables` are without auxiliaries. Raises past the `most` conflicts."""
        held, is_assumed = held_by(tables, chosen), assumed_in(tables)
        if only_known:
            held = held.filter(~is_assumed)
        met, excused = new_and_excused(tables, conflicts_in(tables, held, most), held)
        is_outside = pl.all_horizontal(
            pl.col("train", "other_train").is_in(_guests(tables, chosen))
        )
        met, outside = met.filter(~is_outside), met.filter(is_outside)
        unjudged, excused = excused.filter(is_assumed), excused.filter(~is_assumed)
        if "excused" not in tables:  # then only guests are excused on known resources
            outside, excused = pl.concat([outside, excused]), excused.clear()
        found = encounters(tables, met, held.filter(~is_assumed | _is_on(met)))
        return cls(tables, chosen, held, met, found, excused, unjudged, outside)

    def leading(self, count: int, of_a_series: int) -> shapes.Encounters:
        """The first encounters, with only so many of each series. Adds its `series_size`."""
        sized = self.encounters.with_columns(series_size=pl.len().over("series"))
        return sized.filter(pl.int_range(pl.len()).over("series") < of_a_series).head(count)

    def described(self, some: shapes.Encounters, names: Names) -> shapes.Encounters:
        """These encounters with their least shifts, and in words."""
        some = with_least_shifts(self.tables, some, self.held)
        words = [
            (
                names.train(row["train"]).name,
                names.train(row["other_train"]).name,
                where(row["first_resource"], row["last_resource"], names),
                " to ".join(dict.fromkeys(map(names.time, (row["start_ms"], row["end_ms"])))),
                _remedy(row, names, self.tables),
            )
            for row in some.iter_rows(named=True)
        ]
        return some.hstack(pl.DataFrame(words, dict.fromkeys(_WORDS, pl.String), orient="row"))


def assumed_in(tables: Tables) -> pl.Expr:
    """Whether a row's `resource` is only assumed."""
    assumed = tables.scan("resources").filter("is_assumed").select("resource").collect()
    return pl.col("resource").is_in(assumed["resource"].implode())


def _is_on(conflicts: pl.DataFrame) -> pl.Expr:
    return pl.col("resource").is_in(conflicts["resource"].unique().implode())


def _guests(tables: Tables, chosen: pl.DataFrame) -> pl.Series:
    """As one list: the timetable's trains of other days that run as planned."""
    first, last = tables.clock.first_date, tables.clock.last_date
    if last is None:
        return chosen["train"].clear().implode()
    guests = chosen.filter(~pl.col("service_date").is_between(first, last), "is_planned")
    in_timetable = tables.scan("calls").select("train").join(guests.lazy(), on="train", how="semi")
    return in_timetable.unique().collect()["train"].implode()


def where(first_resource: str, last_resource: str, names: Names) -> str:
    first, last = names.resource(first_resource), names.resource(last_resource)
    if first_resource == last_resource:
        return first.name
    if not (first.place and last.place):
        return f"{first.name} to {last.name}"
    last_place = last.at_place or last.other_place or last.place
    ends = names.place(first.place, first.railway), names.place(last_place, last.railway)
    return " to ".join(dict.fromkeys(ends))


def _remedy(encounter: Encounter, names: Names, tables: Tables) -> str:
    if encounter["is_likely_duplicate"]:
        return "likely a duplicate: one train listed twice"
    if (shift_ms := encounter["least_shift_ms"]) is None:
        return "no shift clears it"
    trains = [encounter["train"], encounter["other_train"]]
    numbers = [names.train(train).number for train in trains]
    if numbers[0] == numbers[1]:
        numbers = ["the first", "the second"]
    earlier, later = numbers if shift_ms == encounter["other_later_ms"] else numbers[::-1]
    # Where touching conflicts, the shift is a millisecond more than a round one.
    is_just_over = tables.touching == "conflict" and shift_ms > 1
    length = f"just over {format_ms(shift_ms - 1)}" if is_just_over else format_ms(shift_ms)
    return f"{length} clears it: {later} later, or {earlier} earlier"
