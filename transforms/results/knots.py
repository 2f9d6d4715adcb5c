"""Where a group of trains that cannot all run get in each other's way."""

from dataclasses import dataclass

import polars as pl
from railcliques.transforms.core.tables import Tables
from railcliques.transforms.results.conflicts import check
from railcliques.transforms.results.names import Names

_PLACES_SHOWN = 3


@dataclass(frozen=True)
class Knot:
    trains: list[str]
    where: list[str]


def described(tables: Tables, trains: list[str], names: Names) -> Knot:
    """Every choice of these trains has a fault, so those of their most natural one are shown."""
    real = tables.without_auxiliaries()
    chosen = (
        real.assignments.filter(pl.col("train").is_in(trains))
        .sort(~pl.col("is_usable"), ~pl.col("is_planned"), "cost", "assignment_id")
        .unique("train", keep="first", maintain_order=True)
    )
    found = check(real, chosen)
    pair = [pl.min_horizontal("train", "other_train"), pl.max_horizontal("train", "other_train")]
    first_meetings = found.conflicts.filter(pl.concat_list(pair).is_first_distinct())
    meetings = first_meetings.select("train", "other_train", "resource", "start_ms")
    links = found.broken_links.select("train", "other_train", "kind", "place")

    def both(one: str, other: str) -> str:
        return f"{names.train(one).name} and {names.train(other).name}"

    where = [
        *(
            f"{names.train(row['train']).name} is unusable: {names.why_unusable(row)}"
            for row in found.unusable.to_dicts()
        ),
        *(
            f"{both(one, other)} meet on {names.resource(resource).name} at {names.time(start_ms)}"
            for one, other, resource, start_ms in meetings.head(_PLACES_SHOWN).rows()
        ),
        *(
            f"{both(one, other)} miss their {kind} at {names.place_of(one, place)}"
            for one, other, kind, place in links.head(_PLACES_SHOWN).rows()
        ),
    ]
    return Knot(trains, where)
