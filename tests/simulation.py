"""A plain simulation that knows only trains, times and tracks. Times are seconds."""

from dataclasses import dataclass, field, replace
from itertools import combinations, pairwise, product
from typing import NamedTuple

import networkx as nx


class Call(NamedTuple):
    place: str
    track: str
    arrival: int
    departure: int


class Link(NamedTuple):
    """`other` leaves its call `other_at` after `train` has reached its call `at`."""

    train: str
    at: int
    other: str
    other_at: int
    connection: int | None = None
    """The least time for passengers; None where the vehicle itself goes on."""


@dataclass
class World:
    trains: dict[str, list[Call]] = field(default_factory=dict)
    links: list[Link] = field(default_factory=list)
    single_track: set[frozenset[str]] = field(default_factory=set)
    alternatives: set[str] = field(default_factory=set)
    """The places at which tracks 1 and 2 can stand in for each other."""
    closures: list[tuple[str, int, int]] = field(default_factory=list)
    setup: int = 30
    release: int = 30
    headway: int | None = None
    min_turn: int = 120
    max_turn: int = 3600
    period: int | None = None
    touching: str = "allow"


class Use(NamedTuple):
    """Who uses a piece of track when, on the way from their call `first` to their call `last`."""

    what: object
    start: int
    end: int
    train: str | None
    first: int = 0
    last: int = 0


def moved(world, selection):
    """The world in which each train has its chosen (shift, {call: track})."""
    trains = {
        name: [
            Call(c.place, tracks.get(at, c.track), c.arrival + shift, c.departure + shift)
            for at, c in enumerate(world.trains[name])
        ]
        for name, (shift, tracks) in selection.items()
    }
    return replace(world, trains=trains)


def broken_links(plan, now):
    broken = []
    for link in plan.links:
        least = link.connection
        if least is None:
            least = max(0, min(plan.min_turn, _gap(plan, link)))
        if _gap(now, link) < least:
            broken.append(link)
    return broken


def can_run(plan, selection):
    now = moved(plan, selection)
    return not broken_links(plan, now) and not collides(plan, now)


def collides(plan, now):
    by_track = {}
    closed = [Use(what, start, end, None) for what, start, end in plan.closures]
    for use in [*_on_platforms(plan, now), *_on_the_line(now), *closed]:
        by_track.setdefault(use.what, []).append(use)
    laps = range(-3, 4) if plan.period else [0]
    for uses in by_track.values():
        pairs = [*combinations(uses, 2), *((use, use) for use in uses)]
        for (a, b), lap in product(pairs, laps):
            later = lap * (plan.period or 0)
            if not (a.train or b.train) or not _meet(plan, a, b.start + later, b.end + later):
                continue
            if lap or not (a is b or _goes_on_as(plan, a, b) or _goes_on_as(plan, b, a)):
                return True
    return False


def _gap(world, link):
    return (
        world.trains[link.other][link.other_at].departure
        - world.trains[link.train][link.at].arrival
    )


def _meet(world, use, start, end):
    if world.touching == "conflict":
        return use.start <= end and start <= use.end
    return use.start < end and start < use.end


def _on_platforms(plan, now):
    """A vehicle that stays on one track holds it from its first arrival to its last departure."""
    together = nx.Graph()
    together.add_nodes_from(
        (name, at) for name in now.trains for at in range(len(now.trains[name]))
    )
    for link in plan.links:
        ends = (link.train, link.at), (link.other, link.other_at)
        one, other = (now.trains[name][at] for name, at in ends)
        planned, other_planned = (plan.trains[name][at] for name, at in ends)
        stays = other_planned.arrival - planned.departure <= plan.max_turn
        if link.connection is None and one[:2] == other[:2] and stays:
            together.add_edge(*ends)
    for stand in nx.connected_components(together):
        calls = [now.trains[name][at] for name, at in stand]
        start = min(call.arrival for call in calls) - plan.setup
        end = max(call.departure for call in calls) + plan.release
        name, at = min(stand)
        who = (name, at, at) if len(stand) == 1 else (f"the stand of {name} at {at}",)
        yield Use(f"{calls[0].place} track {calls[0].track}", start, end, *who)


def _on_the_line(now):
    for name, calls in now.trains.items():
        for at, (here, there) in enumerate(pairwise(calls)):
            who, way = (name, at, at + 1), (here.place, there.place)
            if frozenset(way) in now.single_track:
                yield Use(
                    frozenset(way), here.departure - now.setup, there.arrival + now.release, *who
                )
            if now.headway:
                yield Use((*way, "entry"), here.departure, here.departure + now.headway, *who)
                yield Use((*way, "exit"), there.arrival, there.arrival + now.headway, *who)


def _goes_on_as(plan, use, later):
    """Whether the vehicle of `use` is that of `later`, further on its way."""
    if use.train == later.train:
        return True
    reached = [(use.train, use.last)]
    for train, at in reached:
        if train == later.train and at <= later.first:
            return True
        is_first = (train, at) == reached[0]
        reached += [
            (link.other, link.other_at)
            for link in plan.links
            if link.connection is None and link.train == train and link.at >= at + (not is_first)
        ]
    return False
