"""What trains hold at a place: its platform tracks, and its throats and junctions."""

from datetime import timedelta

import polars as pl
from railcliques.transforms.blocking.resources import Resources, as_holds
from railcliques.transforms.blocking.traffic import Traffic
from railcliques.transforms.core.durations import to_ms
from railcliques.transforms.core.errors import first_few
from railcliques.transforms.core.remarks import Remarks
from railcliques.transforms.core.settings import Settings
from railcliques.transforms.network.graph import Graph
from railcliques.transforms.network.mapping import Network
from railcliques.transforms.timetable.events import (
    ARRIVAL,
    DEPARTURE,
    at_visit,
    lasting,
    way_into,
    way_out_of,
)
from railcliques.transforms.timetable.infrastructure import Infrastructure, Margin, Movement, Route

_NO_TIME = timedelta(0)
_AN_INSTANT = timedelta(milliseconds=1)
"""Even with no margin, a movement cannot come first at the very instant of the other."""
WHOLE_TRACK = pl.col("track").str.extract(r"^(\d+)\W?\p{L}*$")
"""7, of platform 7A."""


def platform_holds(
    traffic: Traffic,
    other_tracks: pl.DataFrame,
    infrastructure: Infrastructure,
    settings: Settings,
    resources: Resources,
) -> pl.DataFrame:
    """Each visit on a known track, from arrival less set-up to departure plus release."""
    spot = at_visit()
    moved = traffic.visits[other_tracks["visit"]].with_columns(other_tracks["track"])
    visits = (
        pl.concat([traffic.visits, moved])
        .filter("is_kept", ~pl.col("is_ignored"))
        .drop_nulls(["track", "arrival_ms"])
        .with_columns(
            **lasting(ARRIVAL - pl.col("setup_ms"), DEPARTURE + pl.col("release_ms")),
            first_spot=pl.when("is_first").then(spot).otherwise(way_into(spot)),
            last_spot=pl.when("is_last").then(spot).otherwise(way_out_of(spot)),
            stands_at="visit",
        )
    )
    capacity, places = pl.lit(1, pl.Int64), infrastructure.places.items()
    if roomy := [{"place": name, "track": t} for name, place in places for t in place.holds_two]:
        platform = pl.struct(pl.col("place").cast(pl.String), "track")
        capacity += platform.is_in(pl.Series(roomy).implode())
    platforms = resources.coded(visits, "platform", place="place", track="track", capacity=capacity)
    holds = [platforms.with_columns(is_platform=True)]
    if settings.caution:
        holds.append(_on_track_parts(visits, infrastructure, resources))
    return pl.concat(map(as_holds, holds))


def _on_track_parts(
    visits: pl.DataFrame, infrastructure: Infrastructure, resources: Resources
) -> pl.DataFrame:
    """Platforms 7, 7A and 7B may be one track, unless their place has a track for every name."""
    is_short = pl.len().over("place") > infrastructure.declared_tracks.fill_null(0)
    tracks = visits.select("place", "track").unique().filter(is_short)
    tracks = tracks.with_columns(number=WHOLE_TRACK).drop_nulls()
    parts = tracks.filter(pl.len().over("place", "number") > 1)
    visits = visits.join(parts, ["place", "track"], maintain_order="left")
    return resources.coded(
        visits, "track_parts", place="place", track="number", is_assumed=pl.lit(True)
    ).with_columns(state="track")


def junction_holds(
    points: pl.DataFrame,
    other_tracks: pl.DataFrame,
    infrastructure: Infrastructure,
    network: Network,
    resources: Resources,
    remarks: Remarks,
) -> list[pl.DataFrame]:
    """`other_tracks` has a `visit` and a `track` for each alternative platform."""
    junctions = {at: p for at, p in infrastructure.places.items() if p.movements or p.margins}
    points = points.filter(pl.col("place").is_in(list(junctions)))
    moved = points.drop("track").join(other_tracks, on="visit", maintain_order="left_right")
    at_place = pl.concat([points, moved.select(points.columns)])
    holds, unchecked = list[pl.DataFrame](), [points.clear()]
    graph = Graph(network.lengths_ms, network.lengths_ms.__getitem__)
    for name, place in junctions.items():
        here = at_place.filter(place=name)
        movements = list(place.movements)
        for number, margin in enumerate(place.margins, 1):
            movements += _as_movements(margin, number)
        for declared in movements:
            movement = declared.model_copy(
                update={
                    "came_from": _towards(declared.came_from or (), name, network, graph, remarks),
                    "to": _towards(declared.to or (), name, network, graph, remarks),
                }
            )
            on_its_way = here.filter(_goes_its_way(movement))
            matching = on_its_way
            if movement.track:
                matching = on_its_way.filter(pl.col("track").is_in(movement.track))
                unchecked.append(on_its_way.filter(pl.col("track").is_null()))
            if matching.is_empty() and not here.is_empty():
                remarks.warn("unmatched_infrastructure", _unused(name, movement, here, network))
            holds += [_held(matching, movement, label) for label in movement.holds]
    remarks.leave_out(
        len(pl.concat(unchecked).unique(["spot", "place"])),
        "movements through a junction by trains without a known track",
    )
    if not holds:
        return []
    return [as_holds(resources.coded(pl.concat(holds), "junction", place="place", label="label"))]


def _as_movements(margin: Margin, number: int) -> list[Movement]:
    """Each side holds one resource for its margin, in a state of its own."""
    reverse = margin.margin if margin.reverse_margin is None else margin.reverse_margin
    sides = (("first", margin.first, margin.margin), ("second", margin.second, reverse))
    holds = (margin.name or f"margin {number}",)
    return [
        Movement.model_construct(
            **dict(route), holds=holds, before=_NO_TIME, after=after or _AN_INSTANT, state=state
        )
        for state, route, after in sides
    ]


def _towards(
    names: tuple[str, ...], place: str, network: Network, graph: Graph, remarks: Remarks
) -> tuple[str, ...]:
    """The neighbour on the way to each name, so that a new halt changes no movement."""
    neighbours = []
    for name in names:
        if name not in graph.neighbours[place] and name != place:
            if way := graph.shortest((place, name)):
                name = way[1]
            elif len(names) > 1:  # a movement that matches nothing has a warning of its own
                remarks.warn(
                    "unmatched_infrastructure",
                    f"No track leads from {network.called(place)} to {name!r}, which one of its "
                    "movements names.",
                )
        neighbours.append(name)
    return tuple(neighbours)


def _goes_its_way(route: Route) -> pl.Expr:
    wanted = {"from_place": route.came_from, "to_place": route.to}
    return pl.all_horizontal(
        True, *(pl.col(c).is_in(names) for c, names in wanted.items() if names)
    )


def _held(points: pl.DataFrame, movement: Movement, label: str) -> pl.DataFrame:
    """A movement with only a `from` is the arrival, and with only a `to` the departure."""
    only_arrives = bool(movement.came_from and not movement.to)
    only_leaves = bool(movement.to and not movement.came_from)
    before = pl.col("setup_ms") if movement.before is None else to_ms(movement.before)
    after = pl.col("release_ms") if movement.after is None else to_ms(movement.after)
    since, until = DEPARTURE if only_leaves else ARRIVAL, ARRIVAL if only_arrives else DEPARTURE
    spot = pl.col("spot")
    way_in = pl.when(pl.col("from_place").is_null()).then(spot).otherwise(way_into(spot))
    way_out = pl.when(pl.col("to_place").is_null()).then(spot).otherwise(way_out_of(spot))
    return points.with_columns(
        label=pl.lit(label),
        state=pl.lit(movement.state, pl.String),
        **lasting(since - before, until + after),
        first_spot=way_out if only_leaves else way_in,
        last_spot=way_in if only_arrives else way_out,
        visit=pl.when(pl.col("track").is_not_null()).then("visit"),
    )


def _unused(place: str, route: Route, points: pl.DataFrame, network: Network) -> str:
    wanted = {"from": route.came_from, "on track": route.track, "to": route.to}
    words = " ".join(f"{word} {'/'.join(names)}" for word, names in wanted.items() if names)
    neighbours = pl.concat([points["from_place"], points["to_place"]]).drop_nulls().unique().sort()
    beside = first_few(map(network.called, neighbours))
    return f"No train moves through {network.called(place)} {words}. Its neighbours are {beside}."
