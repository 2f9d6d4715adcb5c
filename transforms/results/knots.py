"""Where a group of trains that cannot all run get in each other's way, and what is only assumed."""

from collections import Counter
from dataclasses import dataclass, field

import polars as pl
from railcliques.transforms.core import shapes
from railcliques.transforms.core.costs import total_cost
from railcliques.transforms.core.tables import Tables
from railcliques.transforms.results.conflicts import Findings, check, conflicts, trains_without
from railcliques.transforms.results.names import Names
from railcliques.transforms.results.review import assumed_resources

_PLACES_SHOWN = 3

_BOTH = pl.concat_list("train", "other_train")


@dataclass(frozen=True)
class Assumption:
    """A `resource` that nothing but the plan speaks of, and the `trains` that it keeps apart."""

    resource: str
    kind: str | None
    places: list[str]
    trains: list[str]


@dataclass(frozen=True)
class Caution:
    """But for what is `assumed`, a selection could have this `cost` and these trains `dropped`."""

    cost: float
    dropped: list[str]
    assumed: list[Assumption]


@dataclass(frozen=True)
class Knot:
    trains: list[str]
    where: list[str]
    assumed: list[Assumption] = field(default_factory=list)
    """But for these, the trains could all run. Empty unless that was shown."""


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


def caution_of(real: Tables, bolder: shapes.Assignments, names: Names) -> Caution:
    """Of a selection whose only faults are on assumed resources."""
    assumed = _assumptions(check(real, bolder), names)
    return Caution(total_cost(bolder["cost"]), trains_without(real.assignments, bolder), assumed)


def waited_for(real: Tables, waits: shapes.Waits, names: Names) -> list[Assumption]:
    """The assumed resources on which one train waits for another."""
    is_assumed = pl.col("resource").is_in(assumed_resources(real).implode())
    pairs = waits.drop_nulls("other_train").filter(is_assumed)
    return _by_resource(pairs.select("resource", trains=_BOTH), names)


def _assumptions(found: Findings, names: Names) -> list[Assumption]:
    pairs = found.conflicts.select("resource", trains=_BOTH)
    return _by_resource(pl.concat([pairs, found.overloads.select(pairs.columns)]), names)


def _by_resource(faults: pl.DataFrame, names: Names) -> list[Assumption]:
    """Those with the most trains first."""
    faults = (
        faults.explode("trains")
        .unique()
        .sort(pl.all())
        .group_by("resource", maintain_order=True)
        .agg("trains")
    )
    assumptions = []
    for resource, trains in faults.rows():
        known = names.resource(resource)
        places = [names.place(end, known.railway) for end in known.ends]
        assumptions.append(Assumption(resource, known.kind, places, trains))
    return sorted(assumptions, key=lambda each: -len(each.trains))


def described(
    real: Tables, trains: list[str], loosened: shapes.Assignments | None, names: Names
) -> Knot:
    """Every choice of these trains has a fault, so those of their most natural one are shown.

    `loosened` is a choice whose only faults are on assumed resources. It is shown instead.
    """
    found = check(real, _natural(real, trains) if loosened is None else loosened)
    assumed = set(assumed_resources(real))
    known_first = found.conflicts.sort(pl.col("resource").is_in(assumed), maintain_order=True)
    pair = [pl.min_horizontal("train", "other_train"), pl.max_horizontal("train", "other_train")]
    first_meetings = known_first.filter(pl.concat_list(pair).is_first_distinct())
    meetings = first_meetings.select("train", "other_train", "resource", "start_ms")
    links = found.broken_links.select("train", "other_train", "kind", "place")
    overloads = found.overloads.select("resource", "start_ms", "load", "capacity")

    def at(resource: str, time_ms: int) -> str:
        remark = " (assumed)" if resource in assumed else ""
        return f"{names.resource(resource).name}{remark} at {names.time(time_ms)}"

    def both(one: str, other: str) -> str:
        return f"{names.train(one).name} and {names.train(other).name}"

    where = [
        f"{names.train(row['train']).name} is unusable: {names.why_unusable(row)}"
        for row in found.unusable.to_dicts()
    ]
    for one, other, resource, start_ms in meetings.head(_PLACES_SHOWN).rows():
        where.append(f"{both(one, other)} meet on {at(resource, start_ms)}")
    for resource, start_ms, load, capacity in overloads.head(_PLACES_SHOWN).rows():
        where.append(f"{load} trains are on {at(resource, start_ms)}, which holds {capacity}")
    for one, other, kind, place in links.head(_PLACES_SHOWN).rows():
        where.append(f"{both(one, other)} miss their {kind} at {names.place_of(one, place)}")
    return Knot(trains, where, [] if loosened is None else _assumptions(found, names))
