"""A plain simulation that knows only trains, times and tracks. Times are seconds."""

from dataclasses import dataclass, field, replace
from fractions import Fraction
from itertools import accumulate, combinations, pairwise, product
from math import ceil, floor
from typing import NamedTuple

import networkx as nx


class Call(NamedTuple):
    place: str
    track: str
    arrival: int
    departure: int
    then: tuple = ()
    """Its extra stops on the way to the next call: each place, and how long it stands there."""


BRAKING, STARTING = 30, 60


class Link(NamedTuple):
    """`other` leaves its call `other_at` after `train` has reached its call `at`."""

    train: str
    at: int
    other: str
    other_at: int
    connection: int | None = None
    """The least time for passengers; None where the vehicle itself goes on."""


class Stretch(NamedTuple):
    """Plain line: no train can cross or overtake at the places between its ends."""

    places: str
    single_track: bool = False
    following: bool = False
    headway: int | None = None


class Route(NamedTuple):
    """A way through a place; None stands for any."""

    place: str
    came_from: str | None = None
    track: str | None = None
    to: str | None = None


class Movement(NamedTuple):
    route: Route
    holds: str
    before: int
    after: int
    state: str | None = None


class Margin(NamedTuple):
    first: Route
    second: Route
    margin: int
    reverse_margin: int


@dataclass
class World:
    trains: dict[str, list[Call]] = field(default_factory=dict)
    links: list[Link] = field(default_factory=list)
    railway: nx.Graph = field(default_factory=lambda: nx.path_graph("ABC"))
    """A tree of places, whose edges may have a `length` in seconds."""
    stretches: list[Stretch] = field(default_factory=list)
    movements: list[Movement] = field(default_factory=list)
    margins: list[Margin] = field(default_factory=list)
    alternatives: set[str] = field(default_factory=set)
    """The places at which tracks 1 and 2 can stand in for each other."""
    loops: set[str] = field(default_factory=set)
    """The places that have room for all trains."""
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
    state: object = None


def moved(world, selection):
    """The world in which each train has its chosen calls."""
    return replace(world, trains=selection)


def broken_links(plan, now):
    broken = []
    for link in plan.links:
        least = link.connection
        if least is None:
            least = max(0, min(plan.min_turn, _gap(plan, link)))
        if _gap(now, link) < least or (_stands(plan, plan, link) and not _stands(plan, now, link)):
            broken.append(link)
    return broken


def can_run(plan, selection):
    now = moved(plan, selection)
    return not (broken_links(plan, now) or collides(plan, now) or breaks_a_margin(now))


def collides(plan, now):
    by_track = {}
    closed = [Use(what, start, end, None) for what, start, end in plan.closures]
    for use in [*_on_platforms(plan, now), *_on_the_line(plan, now), *_in_junctions(now), *closed]:
        by_track.setdefault(use.what, []).append(use)
    laps = range(-3, 4) if plan.period else [0]
    for uses in by_track.values():
        pairs = [*combinations(uses, 2), *((use, use) for use in uses)]
        for (a, b), lap in product(pairs, laps):
            later = lap * (plan.period or 0)
            if not (a.train or b.train) or (a.state and a.state == b.state):
                continue
            if not _meet(plan, a, b.start + later, b.end + later):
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
    if "in order" in use.what:
        return (start - use.start) * (end - use.end) < 0
    if world.touching == "conflict":
        return use.start <= end and start <= use.end
    return use.start < end and start < use.end


def _stands(plan, now, link):
    """Whether the vehicle waits on one track."""
    ends = (link.train, link.at), (link.other, link.other_at)
    one, other = (now.trains[name][at] for name, at in ends)
    planned, other_planned = (plan.trains[name][at] for name, at in ends)
    stays = other_planned.arrival - planned.departure <= plan.max_turn
    return link.connection is None and one[:2] == other[:2] and stays


def _on_platforms(plan, now):
    """A vehicle that stays on one track holds it from its first arrival to its last departure."""
    together = nx.Graph()
    together.add_nodes_from(
        (name, at) for name in now.trains for at in range(len(now.trains[name]))
    )
    for link in plan.links:
        if _stands(plan, now, link):
            together.add_edge((link.train, link.at), (link.other, link.other_at))
    for stand in nx.connected_components(together):
        calls = [now.trains[name][at] for name, at in stand]
        if not calls[0].track:
            continue
        start = min(call.arrival for call in calls) - plan.setup
        end = max(call.departure for call in calls) + plan.release
        name, at = min(stand)
        who = (name, at, at) if len(stand) == 1 else (f"the stand of {name} at {at}",)
        yield Use(f"{calls[0].place} track {calls[0].track}", start, end, *who)


def time_lost(call):
    """By the extra stops after it."""
    return sum(BRAKING + stands + STARTING for _, stands in call.then)


def extra_stops(world, name):
    return [call for call, at in _points(world, name) if at % 1 and call.arrival < call.departure]


def _points(world, name):
    """[(call, at)]: every place on the way. At even speed, a skipped one is `at` 0.5, 1.5, ..."""
    calls = world.trains[name]
    points = [(calls[0], 0)]
    for at, (here, there) in enumerate(pairwise(calls)):
        way = nx.shortest_path(world.railway, here.place, there.place)
        reached = list(accumulate(world.railway.edges[e].get("length", 1) for e in pairwise(way)))
        stands, lost = dict(here.then), 0
        running = there.arrival - here.departure - time_lost(here)
        for place, length in zip(way[1:-1], reached, strict=False):
            time = here.departure + Fraction(running * length, reached[-1]) + lost
            if place in stands:
                time, lost = time + BRAKING, lost + BRAKING + stands[place] + STARTING
            points.append((Call(place, "", time, time + stands.get(place, 0)), at + 0.5))
        points.append((there, at + 1))
    return points


def _on_the_line(plan, now):
    for name in now.trains:
        points = _points(now, name)
        for (here, at), (there, to_at) in pairwise(points):
            way, who = here.place + there.place, (name, floor(at), ceil(to_at))
            stretch = next(
                (s for s in now.stretches if way in s.places + " " + s.places[::-1]), Stretch(way)
            )
            if headway := stretch.headway or now.headway:
                yield Use(f"{way} entry", here.departure, here.departure + headway, *who)
                yield Use(f"{way} in order", here.departure, there.arrival, *who)
                halts, blocked_until = stretch.places[1:-1], 0
                if there.place in halts:
                    onward = _goes_straight_on(plan, now, name, to_at, stretch, here.place)
                    blocked_until = max([there.departure, *(call.arrival for call in onward)])
                if at == 0 and here.place in halts:
                    behind = _beyond(stretch, there.place, here.place)
                    yield Use(f"{behind}{here.place} exit", here.arrival, here.departure, *who)
                yield Use(
                    f"{way} exit", there.arrival, max(there.arrival + headway, blocked_until), *who
                )
        for stretch in (stretch for stretch in now.stretches if stretch.single_track):
            inside = [(call, at) for call, at in points if call.place in stretch.places]
            if len(inside) > 1:
                yield from _on_single_track(plan, now, stretch, name, inside)


def _beyond(stretch, place, halt):
    return stretch.places[2 * stretch.places.index(halt) - stretch.places.index(place)]


def _goes_straight_on(plan, now, name, at, stretch, came_from):
    """The first calls of the workings that take a train's vehicle on from a halt."""
    for link in plan.links:
        if (link.train, link.at, link.other_at) == (name, at, 0):
            (first, _), (second, _), *_ = _points(now, link.other)
            if second.place == _beyond(stretch, came_from, first.place):
                yield first


def _on_single_track(plan, now, stretch, name, inside):
    """A vehicle that turns inside stays there, and is in the way of trains from both sides."""
    (first, at), (last, to_at), halts = inside[0], inside[-1], stretch.places[1:-1]
    start = (first.arrival if first.place in halts else first.departure) - now.setup
    end = (last.departure if last.place in halts else last.arrival) + now.release
    is_up = stretch.places.index(first.place) < stretch.places.index(last.place)
    state = ("up" if is_up else "down") if stretch.following else None
    for link in plan.links:
        halt = plan.trains[link.train][link.at].place
        goes_on = now.trains[link.other]
        ways = [
            [
                stretch.places.index(p.place)
                for p, _ in _points(now, train)
                if p.place in stretch.places
            ]
            for train in (link.train, link.other)
        ]
        if halt in halts and min(map(len, ways)) > 1 and name in (link.train, link.other):
            state = state if len({way[0] < way[-1] for way in ways}) == 1 else None
            end = max(end, goes_on[link.other_at].departure) if name == link.train else end
    yield Use(stretch.places, start, end, name, floor(at), ceil(to_at), state)


def _passages(world, route):
    """Who takes the route when: at the arrival if it only has a way in, and so on."""
    for name in world.trains:
        points = _points(world, name)
        places = [None, *(call.place for call, _ in points), None]
        for (call, at), came_from, to in zip(points, places, places[2:], strict=False):
            taken = (call.place, came_from, call.track, to)
            if all(wanted in (None, had) for wanted, had in zip(route, taken, strict=True)):
                arrives, leaves = route.came_from or not route.to, route.to or not route.came_from
                times = [call.arrival] * bool(arrives) + [call.departure] * bool(leaves)
                first, last = (
                    at - 0.25 * bool(arrives and came_from),
                    at + 0.25 * bool(leaves and to),
                )
                yield Use("", times[0], times[-1], name, floor(first), ceil(last))


def _in_junctions(now):
    for route, holds, before, after, state in now.movements:
        for use in _passages(now, route):
            yield use._replace(
                what=holds, start=use.start - before, end=use.end + after, state=state
            )


def breaks_a_margin(now):
    """As planning rules put it: the second no sooner than a margin after the first, and back."""
    for first, second, margin, reverse_margin in now.margins:
        for a, b in product(_passages(now, first), _passages(now, second)):
            spare = max(b.start - a.end - margin, a.start - b.end - reverse_margin)
            is_too_close = spare < 0 or (spare == 0 and now.touching == "conflict")
            if is_too_close and not (_goes_on_as(now, a, b) or _goes_on_as(now, b, a)):
                return True
    return False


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
