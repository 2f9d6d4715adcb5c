"""A plan or a selection as a planner reads it: who meets whom, where, and what would clear it."""

from dataclasses import dataclass
from itertools import groupby
from typing import Any

import polars as pl
from railcliques.transforms.core import shapes
from railcliques.transforms.core.durations import format_ms
from railcliques.transforms.core.errors import counted, first_few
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
        judged = held.filter(~is_assumed) if only_known else held
        met, excused = new_and_excused(tables, conflicts_in(tables, judged, most), judged)
        is_outside = pl.all_horizontal(pl.col("train", "other_train").is_in(guests(tables, chosen)))
        met, outside = met.filter(~is_outside), met.filter(is_outside)
        unjudged, excused = excused.filter(is_assumed), excused.filter(~is_assumed)
        if "excused" not in tables:  # then only guests are excused on known resources
            outside, excused = pl.concat([outside, excused]), excused.clear()
        is_met = pl.col("resource").is_in(met["resource"].unique().implode())
        found = encounters(tables, met, held.filter(~is_assumed | is_met))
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


def assumed_resources(real: Tables) -> pl.Series:
    return real.scan("resources").filter("is_assumed").select("resource").collect()["resource"]


def assumed_in(tables: Tables) -> pl.Expr:
    """Whether a row's `resource` is only assumed."""
    return pl.col("resource").is_in(assumed_resources(tables).implode())


def guests(tables: Tables, chosen: pl.DataFrame) -> pl.Series:
    """As one list: the timetable's trains of other days that run as planned."""
    first, last = tables.clock.first_date, tables.clock.last_date
    if last is None or "calls" not in tables:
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
    numbers = [names.label(train) for train in trains]
    if numbers[0] == numbers[1]:  # one train's runs on two days
        numbers = ["the first", "the second"]
    earlier, later = numbers if shift_ms == encounter["other_later_ms"] else numbers[::-1]
    # Where touching conflicts, the shift is a millisecond more than a round one.
    is_just_over = tables.touching == "conflict" and shift_ms > 1
    length = f"just over {names.length(shift_ms - 1)}" if is_just_over else names.length(shift_ms)
    return f"{length} clears it: {later} later, or {earlier} earlier"


def encounter_lines(encounters: list[Encounter]) -> list[str]:
    """A line for each; those of a series stand beneath its heading."""
    lines = []
    for _, [first, *others] in groupby(encounters, lambda encounter: encounter["series"]):
        if (size := first.get("series_size", 1 + len(others))) == 1:
            lines.append(f"{first['where']}, {_who_and_when(first)}")
            continue
        every = f", mostly every {format_ms(first['every_ms'])}" if first["every_ms"] else ""
        lines.append(f"{first['where']}, {size:,} times{every}:")
        lines += [f"  {_who_and_when(encounter)}" for encounter in (first, *others)]
    return lines


def _who_and_when(encounter: Encounter) -> str:
    return "{when}: {train_name} meets {other_train_name}; {remedy}".format(**encounter)


def meet_lines(names: Names, meets: shapes.NewMeets, shown: int) -> list[str]:
    if meets.is_empty():
        return []
    lines = [
        f"WARNING: {counted(len(meets), 'meet')} of opposing trains where the plan has none. On "
        "single track they cannot run: declare it, or run again with caution."
    ]
    for _, train, other, start_ms, _, *ends in meets.head(shown).rows():
        section = " <> ".join(names.place_of(train, place) for place in ends)
        pair = f"{names.train(train).name} and {names.train(other).name}"
        lines.append(f"  {section}: {pair} at {names.time(start_ms)}")
    return lines + more_lines(len(meets), shown)


def wait_lines(names: Names, waits: shapes.Waits, shown: int) -> list[str]:
    """The longest ones, in order of time."""
    if waits.is_empty():
        return []
    total = names.length(int(waits["wait_ms"].sum()))
    lines = [f"Waits: {len(waits):,}, {total} in all"]
    a_train = "train " if names.calls.is_empty() else ""  # whose id is often a bare number
    is_long = pl.col("wait_ms").rank("ordinal", descending=True) <= shown
    for wait in waits.filter(is_long).to_dicts():
        train, why = wait["train"], why_waits(wait, names)
        lines.append(
            f"  {a_train}{names.train(train).name} waits {names.length(wait['wait_ms'])} "
            f"{names.where(train, wait['place'], wait['has_left'])} "
            f"from {names.time(wait['start_ms'])}" + (why and f", {why}")
        )
    return lines + more_lines(len(waits), shown)


def why_waits(wait: dict[str, Any], names: Names) -> str:
    other, on = wait["other_train"], wait["resource"] and names.resource(wait["resource"]).name
    if wait["resource"] in names.delay_resources:
        return "as it is late"
    if not other:
        return f"until {on} opens" if on else ""
    a_train = "train " if names.calls.is_empty() else ""
    return f"for {a_train}{names.train(other).name} {f'on {on}' if on else 'to arrive'}"


def pair_count(conflicts: shapes.TwoTrains) -> int:
    trains = pl.col("train", "other_train")
    pairs = conflicts.select(one=pl.min_horizontal(trains), other=pl.max_horizontal(trains))
    return pairs.n_unique()


def unjudged_lines(pair_count: int) -> list[str]:
    if not pair_count:
        return []
    return [
        f"{counted(pair_count, 'pair')} of trains could not be judged: the plan has them close "
        "together where the railway is not known. To judge them, declare or survey the track in "
        "an --infrastructure file; for trains that follow each other, --headway is enough."
    ]


def overload_line(overload: dict[str, Any], names: Names) -> str:
    return (
        f"{names.resource(overload['resource']).name} holds {overload['capacity']}, but has "
        f"{overload['load']} at {names.time(overload['start_ms'])}: "
        f"{first_few((names.train(train).name for train in overload['trains']), 10)}."
    )


def more_lines(count: int, shown: int) -> list[str]:
    return [f"  and {count - shown:,} more; --json lists all"] if count > shown else []
