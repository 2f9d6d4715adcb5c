"""What stands in the way of trains that do not run, and what of it is only assumed.

Whatever is proved here is proved for the candidates of the run, and for no other times or tracks.
"""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from itertools import chain, groupby, islice
from typing import Any, Literal

import polars as pl
from railcliques.transforms.core import shapes
from railcliques.transforms.core.costs import total_cost
from railcliques.transforms.core.errors import first_few
from railcliques.transforms.core.tables import Tables
from railcliques.transforms.results.conflicts import Findings, check, conflicts, trains_without
from railcliques.transforms.results.names import Names
from railcliques.transforms.results.review import assumed_in, assumed_resources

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
class Obstacle:
    """Why some `trains` cannot run as they would, with the `resource` unless it is a link."""

    kind: Literal["unusable", "conflict", "overload", "link"]
    trains: list[str]
    resource: str | None
    text: str


@dataclass(frozen=True)
class Drop:
    """A `train` that is left out. `in_the_way` is what bars its candidates that are not usable,
    and what the selection puts in the way of the most natural usable one."""

    train: str
    candidate_count: int
    usable_count: int
    in_the_way: list[Obstacle]


@dataclass(frozen=True)
class Knot:
    """No choice among the `usable_count` candidates of these trains lets them all run."""

    trains: list[str]
    where: list[str]
    usable_count: int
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
        ends = (names.ends(each) or [names.resource(each).name] for each in own["resource"])
        return [place for place, _ in Counter(chain(*ends)).most_common(_PLACES_SHOWN)]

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
    pairs = waits.drop_nulls("other_train").filter(assumed_in(real))
    return _by_resource(pairs.select("resource", trains=_BOTH), names)


def _assumptions(found: Findings, names: Names) -> list[Assumption]:
    pairs = found.conflicts.select("resource", trains=_BOTH)
    return _by_resource(pl.concat([pairs, found.overloads.select(pairs.columns)]), names)


def _by_resource(faults: pl.DataFrame, names: Names) -> list[Assumption]:
    """Those with the most trains first."""
    trains = pl.col("trains").unique().sort()
    faults = faults.explode("trains").group_by("resource").agg(trains).sort("resource")
    found = (Assumption(r, names.resource(r).kind, names.ends(r), own) for r, own in faults.rows())
    return sorted(found, key=lambda each: -len(each.trains))


def described(
    real: Tables, trains: list[str], loosened: shapes.Assignments | None, names: Names
) -> Knot:
    """Every choice of these trains has a fault, so those of their most natural one are shown.

    `loosened` is a choice whose only faults are on assumed resources. It is shown instead.
    """
    found = check(real, _natural(real, trains) if loosened is None else loosened)
    usable_count = real.assignments.filter(pl.col("train").is_in(trains))["is_usable"].sum()
    where = [each.text for each in _first_few(_obstacles(real, found, names))]
    assumed = [] if loosened is None else _assumptions(found, names)
    return Knot(trains, where, int(usable_count), assumed)


def drops_of(
    real: Tables, chosen: shapes.Assignments, dropped: list[str], names: Names
) -> list[Drop]:
    if not dropped:
        return []
    offered = real.assignments.filter(pl.col("train").is_in(dropped))
    barred = offered.filter(~pl.col("is_usable"))
    found = check(real, pl.concat([chosen, _natural(real, dropped).filter("is_usable")]))
    # Dropped trains are not in each other's way.
    absent = pl.col("trains").list.set_intersection(dropped).list.len()
    found = replace(
        found,
        unusable=pl.concat([barred.select(found.unusable.columns), found.unusable]),
        overloads=found.overloads.filter(pl.col("load") - absent >= pl.col("capacity")),
    )
    obstacles = {train: list[Obstacle]() for train in dropped}
    for each in _obstacles(real, found, names):
        own = [train for train in each.trains if train in obstacles]
        for train in own if len(own) == 1 or each.kind == "overload" else ():
            obstacles[train].append(each)
    counts = offered.group_by("train", maintain_order=True).agg(pl.len(), pl.sum("is_usable"))
    return [
        Drop(train, count, usable_count, _first_few(obstacles[train]))
        for train, count, usable_count in counts.rows()
    ]


def _obstacles(real: Tables, found: Findings, names: Names) -> Iterator[Obstacle]:
    """Of two trains' meetings only the first, on a known resource if there is one."""
    assumed = set(assumed_resources(real))
    pinned = set(real.assignments.filter("is_pinned")["train"])

    def at(row: dict[str, Any]) -> str:
        remark = " (assumed)" if row["resource"] in assumed else ""
        return f"{names.resource(row['resource']).name}{remark} at {names.time(row['start_ms'])}"

    def who(trains: list[str]) -> str:
        return " and ".join(
            names.train(train).name + (" (pinned)" if train in pinned else "") for train in trains
        )

    causes = found.unusable.unique(["train", "unusable_reason"], keep="first", maintain_order=True)
    for row in causes.to_dicts():
        candidate = f"the candidate `{row['assignment']}` of {who([row['train']])}"
        text = f"{candidate} is unusable: {names.why_unusable(row)}"
        yield Obstacle("unusable", [row["train"]], row["unusable_resource"], text)
    known_first = found.conflicts.sort(pl.col("resource").is_in(assumed), maintain_order=True)
    meetings = known_first.with_columns(trains=_BOTH).filter(_BOTH.list.sort().is_first_distinct())
    for row in meetings.to_dicts():
        text = f"{who(row['trains'])} meet on {at(row)}"
        yield Obstacle("conflict", row["trains"], row["resource"], text)
    for row in found.overloads.to_dicts():
        there = first_few(names.train(train).name for train in row["trains"])
        text = f"{row['load']} trains ({there}) are on {at(row)}, which holds {row['capacity']}"
        yield Obstacle("overload", row["trains"], row["resource"], text)
    for row in found.broken_links.with_columns(trains=_BOTH).to_dicts():
        place = names.place_of(row["train"], row["place"])
        text = f"{who(row['trains'])} miss their {row['kind']} at {place}"
        yield Obstacle("link", row["trains"], None, text)


def _first_few(obstacles: Iterable[Obstacle]) -> list[Obstacle]:
    """Of each kind."""
    kinds = groupby(obstacles, key=lambda each: each.kind)
    return [each for _, own in kinds for each in islice(own, _PLACES_SHOWN)]
