"""Findings in words, for the terminal and the report alike."""

from itertools import groupby
from typing import Any

import polars as pl
from railcliques.transforms.core import shapes
from railcliques.transforms.core.durations import format_ms
from railcliques.transforms.core.errors import counted, first_few
from railcliques.transforms.results.diff import Changes
from railcliques.transforms.results.names import Names
from railcliques.transforms.results.review import Encounter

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


def change_lines(changes: Changes, shown: int = 5) -> list[str]:
    """One line for each kind of change; none if the runs are alike."""
    return [
        f"{_HEADINGS[kind]} ({len(items):,}): {first_few(map(_item, items), shown)}"
        for kind, items in vars(changes).items()
        if items
    ]


def encounter_lines(encounters: list[Encounter]) -> list[str]:
    """A line for each; those of a series stand beneath its heading."""
    lines = []
    for _, [first, *others] in groupby(encounters, lambda encounter: encounter["series"]):
        if (size := first.get("series_size", 1 + len(others))) == 1:
            lines.append(f"{first['where']}, {_who_and_when(first)}")
            continue
        lines.append(f"{first['where']}, {recurrence(size, first['every_ms'])}:")
        lines += [f"  {_who_and_when(encounter)}" for encounter in (first, *others)]
    return lines


def recurrence(count: int, every_ms: int | None) -> str:
    return f"{count:,} times" + (f", mostly every {format_ms(every_ms)}" if every_ms else "")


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
    return lines + [f"  and {len(meets) - shown:,} more; --json lists all"] * (len(meets) > shown)


def wait_lines(names: Names, waits: shapes.Waits, shown: int) -> list[str]:
    """The longest ones, in order of time."""
    if waits.is_empty():
        return []
    total = format_ms(int(waits["wait_ms"].sum()))
    lines = [f"Waits: {len(waits):,}, {total} in all"]
    # Without calls, trains and sections have only ids, which are often bare numbers.
    a_train, at = ("train ", "in section") if names.calls.is_empty() else ("", "at")
    for wait in waits.filter(
        pl.col("wait_ms").rank("ordinal", descending=True) <= shown
    ).to_dicts():
        train, other, resource = wait["train"], wait["other_train"], wait["resource"]
        on = resource and names.resource(resource).name
        if other:
            why = f", for {a_train}{names.train(other).name}" + (
                f" on {on}" if on else " to arrive"
            )
        else:
            why = f", until {on} opens" if on else ""
        lines.append(
            f"  {a_train}{names.train(train).name} waits {format_ms(wait['wait_ms'])} {at} "
            f"{names.place_of(train, wait['place'])} from {names.time(wait['start_ms'])}{why}"
        )
    return lines + [f"  and {len(waits) - shown:,} more; --json lists all"] * (len(waits) > shown)


def _item(item: str | tuple[str, str, str] | Encounter) -> str:
    if isinstance(item, dict):
        return "{train_name} meets {other_train_name} at {where}, {when} ({remedy})".format(**item)
    return item if isinstance(item, str) else f"{item[1]} and {item[2]} on {item[0]}"


def pair_count(conflicts: shapes.TwoTrains) -> int:
    trains = pl.col("train", "other_train")
    return conflicts.select(
        one=pl.min_horizontal(trains), other=pl.max_horizontal(trains)
    ).n_unique()


def unjudged_lines(pair_count: int) -> list[str]:
    if not pair_count:
        return []
    return [
        f"{counted(pair_count, 'pair')} of trains could not be judged: the plan has them close "
        "together where the railway is not known. To judge them, give --headway, or declare or "
        "survey the track in an --infrastructure file."
    ]


def overload_line(overload: dict[str, Any], names: Names) -> str:
    return (
        f"{names.resource(overload['resource']).name} holds {overload['capacity']}, but has "
        f"{overload['load']} at {names.time(overload['start_ms'])}: "
        f"{first_few((names.train(train).name for train in overload['trains']), 10)}."
    )
