"""Changes in words, for the terminal and the report alike."""

from railcliques.transforms.audit.changes import Changes
from railcliques.transforms.errors import first_few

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


def _item(item: str | tuple[str, str, str]) -> str:
    return item if isinstance(item, str) else f"{item[1]} and {item[2]} on {item[0]}"
