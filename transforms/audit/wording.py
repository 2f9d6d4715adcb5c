"""Findings in words, for the terminal and the report alike."""

import polars as pl

from railcliques.transforms.audit.changes import Changes
from railcliques.transforms.errors import counted, first_few
from railcliques.transforms.tables import Tables

_HEADINGS = {
    "rules": "Rules and dates that changed",
    "trains_came": "Trains that came",
    "trains_went": "Trains that went",
    "trains_changed": "Trains with other routes, times or costs",
    "resources_came": "Resources that came",
    "resources_went": "Resources that went",
    "conflicts_came": "Conflicts as planned that came",
    "conflicts_went": "Conflicts as planned that went",
}


def change_lines(changes: Changes, shown: int) -> list[str]:
    """One line for each kind of change; none if the runs are alike."""
    return [
        f"{_HEADINGS[kind]} ({len(items):,}): {first_few(map(_item, items), shown)}"
        for kind, items in vars(changes).items()
        if items
    ]


def meet_lines(tables: Tables, meets: pl.DataFrame, shown: int) -> list[str]:
    if meets.is_empty():
        return []
    lines = [
        f"WARNING: {counted(len(meets), 'meet')} of opposing trains where the plan has none. On "
        "single track they cannot run: declare it, or run again with --forbid-new-meets."
    ]
    for section, train, other, start_ms, _ in meets.head(shown).rows():
        lines.append(f"  {section}: {train} and {other} at {tables.format_time(start_ms)}")
    if len(meets) > shown:
        lines.append(f"  and {len(meets) - shown:,} more; --json lists all")
    return lines


def _item(item: str | tuple[str, str, str]) -> str:
    return item if isinstance(item, str) else f"{item[1]} and {item[2]} on {item[0]}"
