"""Where a group of trains that cannot all run get in each other's way."""

from collections import Counter
from dataclasses import dataclass

import polars as pl
from railcliques.transforms.core import shapes
from railcliques.transforms.core.tables import Tables
from railcliques.transforms.results.conflicts import check, conflicts
from railcliques.transforms.results.names import Names

_PLACES_SHOWN = 3


@dataclass(frozen=True)
class Knot:
    trains: list[str]
    where: list[str]


@dataclass(frozen=True)
class Gap:
    """Trains that a selection drops, where fewer drops are proved to be needed."""

    dropped: list[str]
    drop_bound: int
    places: list[str]
    """Where their plans meet the selection, the most often first; or else the resources."""


def located(
    real: Tables, chosen: shapes.Assignments, gaps: list[tuple[list[str], int]], names: Names
) -> list[Gap]:
    """The widest first."""
    if not gaps:
        return []
    natural = _natural(real, [train for trains, _ in gaps for train in trains])
    met = conflicts(real, pl.concat([chosen, natural]))

    def places(trains: list[str]) -> list[str]:
        own = met.filter(pl.any_horizontal(pl.col("train", "other_train").is_in(trains)))
        counts = Counter[str]()
        for resource in map(names.resource, own["resource"]):
            ends = (names.place(end, resource.railway) for end in resource.ends)
            counts.update([*ends] or [resource.name])
        return [place for place, _ in counts.most_common(_PLACES_SHOWN)]

    found = (Gap(trains, bound, places(trains)) for trains, bound in gaps)
    return sorted(found, key=lambda gap: gap.drop_bound - len(gap.dropped))


def _natural(real: Tables, trains: list[str]) -> pl.DataFrame:
    return (
        real.assignments.filter(pl.col("train").is_in(trains))
        .sort(~pl.col("is_usable"), ~pl.col("is_planned"), "cost", "assignment_id")
        .unique("train", keep="first", maintain_order=True)
    )


def described(tables: Tables, trains: list[str], names: Names) -> Knot:
    """Every choice of these trains has a fault, so those of their most natural one are shown."""
    real = tables.without_auxiliaries()
    found = check(real, _natural(real, trains))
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
