"""From an extract, and a timetable's stations and legs, to a plain description of the railway."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from math import dist
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from railcliques.transforms.core.errors import InputError
from railcliques.transforms.survey.map.corridors import Corridor
from railcliques.transforms.survey.map.extract import Extract, read_extract
from railcliques.transforms.survey.map.places import Places, Stop, Switches
from railcliques.transforms.survey.map.stations import NEAR_M, Stations
from railcliques.transforms.survey.map.tracks import in_degrees, in_space
from railcliques.transforms.survey.map.ways import Leg, Mode, Moves, Ways


class MappedPlace(NamedTuple):
    name: str | None
    """The map's, for a place that the timetable does not have."""
    latitude: float
    longitude: float
    tracks: int
    """How many trains fit side by side, in dead-end bays too."""
    can_cross: bool
    """Whether opposing trains can pass each other here."""
    is_station: bool
    """Whether it is one of the timetable's."""
    osm_nodes: tuple[int, ...]
    """The switches that make a place of the map's own."""
    osm_ways: tuple[int, ...]
    """A station's tracks."""


class MappedSegment(NamedTuple):
    metres: int
    tracks: int
    """The least number side by side."""
    osm_ways: tuple[int, ...]
    """One way through it, in order."""


class MappedRailway(NamedTuple):
    ways: dict[Leg, tuple[str, ...]]
    """Each leg's places from first to last. A leg in doubt has its likeliest way, if any."""
    places: dict[str, MappedPlace]
    segments: dict[Leg, MappedSegment]
    """By the ids of their two places, the lower first."""
    off_map: tuple[str, ...]
    in_doubt: dict[Leg, str]
    """With the reason."""


def read_railway(
    path: Path,
    stations: Mapping[str, tuple[float, float]],
    legs: Mapping[Leg, int | None],
    modes: Mapping[Leg, Mode] | None = None,
    earlier: Mapping[str, tuple[float, float]] | None = None,
) -> MappedRailway:
    """Stations have a latitude and a longitude, and legs their fastest running time in ms.

    A leg's mode is `rail` unless it is given. A place keeps the id of an `earlier` one at its spot.
    """
    extract = read_extract(path)
    on_map = Stations(extract, stations)
    ways = Ways(on_map, {leg: ms for leg, ms in legs.items() if leg[0] != leg[1]}, modes or {})
    if not ways.paths:
        raise InputError(_elsewhere(path, on_map))
    corridors = _corridors(ways)
    found = Places(list(dict.fromkeys(c for own in corridors.values() for c in own)))

    places = _stations(ways, found, stations)
    ids: dict[str | Switches, str] = {station: station for station in places}
    own_places = _own_places(extract, found.stops)
    free = {at: spot for at, spot in (earlier or {}).items() if at not in stations}
    ids |= _ids_of(own_places, free)
    places |= {ids[switches]: place for switches, place in own_places.items()}

    laid, in_doubt = {}, dict(ways.in_doubt)
    for leg, own in sorted(corridors.items()):
        way = [leg[0]]
        for corridor in own:
            along = [ids[stop.place] for stop in found.stops[corridor]]
            way += along[1:] if along[0] == way[-1] else along[-2::-1]
            for node in corridor.loose_ends:
                in_doubt[leg] = f"a track beside its single track breaks off at node {node}"
        laid[leg] = tuple(way)
    off_map = {*stations, *(station for leg in legs for station in leg)} - set(on_map.bundles)
    segments = _segments(found.stops, ids)
    return MappedRailway(laid, places, segments, tuple(sorted(off_map)), in_doubt)


def _elsewhere(path: Path, stations: Stations) -> str:
    def middle(points: ArrayLike) -> str:
        return "{:.1f}, {:.1f}".format(*in_degrees(np.mean(np.asarray(points), axis=0)))

    kinds = ", ".join(sorted({way.kind for way in stations.tracks.ways}))
    found = f"Its tracks ({kinds}) lie around {middle(stations.tracks.points)}"
    if stations.points:
        found += f", and the stations around {middle(list(stations.points.values()))}"
    return (
        f"The map {path} has no track between any two stations of the timetable. {found}. "
        "Give an extract of the timetable's region."
    )


def _corridors(ways: Ways) -> dict[Leg, list[Corridor]]:
    """Each leg's, once its way is settled. The shortest leg between two stations makes theirs."""
    made: dict[frozenset[str], Corridor] = {}

    def along(path: Moves) -> Iterator[Corridor]:
        for (first, start), (last, end) in pairwise(ways.passed(path).items()):
            if (ends := frozenset((first, last))) not in made:
                made[ends] = Corridor(ways, (first, last), path[start:end])
            yield made[ends]

    corridors = {}
    for leg in sorted(ways.paths, key=lambda leg: ways.tracks.length(ways.paths[leg])):
        ways.weigh_other_line(leg, {piece for c in along(ways.paths[leg]) for piece in c.pieces})
        corridors[leg] = list(along(ways.paths[leg]))
    return corridors


def _stations(
    ways: Ways, found: Places, positions: Mapping[str, tuple[float, float]]
) -> dict[str, MappedPlace]:
    sides = defaultdict(list)
    for corridor in found.stops:
        for station in corridor.ends:
            sides[station].append(corridor.position.keys() & ways.berths[station])
    places = {}
    for station, reached in sorted(sides.items()):
        berths = set().union(*reached)
        onward = [ways.stations.on_track_of(side) for side in reached]
        through = {b for b in berths if sum(b in side for side in onward) >= min(2, len(onward))}
        can_cross = station in found.beside_loop or ways.stations.room_at(through) > 1
        tracks = max(ways.stations.room_at(berths), 2 if can_cross else 1)
        osm_ways = sorted({ways.tracks.way_at(berth).id for berth in berths})
        places[station] = MappedPlace(
            None, *positions[station], tracks, can_cross, True, (), tuple(osm_ways)
        )
    return places


def _own_places(
    extract: Extract, stops: Mapping[Corridor, Sequence[Stop]]
) -> dict[Switches, MappedPlace]:
    names = list(extract.names.values())
    named = in_space(np.reshape(list(extract.names), (-1, 2)))
    places: dict[Switches, MappedPlace] = {}
    for corridor, along in stops.items():
        tracks = corridor.tracks
        for at_m, switches in along:
            if isinstance(switches, str):
                continue
            point = tracks.point_along(corridor.path, at_m)
            metres_off = np.linalg.norm(named - point, axis=1)
            radius_m = dist(point, tracks.points[switches[0]]) + NEAR_M
            name = names[metres_off.argmin()] if (metres_off < radius_m).any() else None
            count = max(s.tracks for s in corridor.stretches if s.is_near(at_m))
            if switches not in places or places[switches].tracks < count:
                nodes = tuple(sorted(tracks.nodes[vertex] for vertex in switches))
                places[switches] = MappedPlace(
                    name, *in_degrees(point), count, count > 1, False, nodes, ()
                )
    return places


def _ids_of(
    places: Mapping[Switches, MappedPlace], earlier: Mapping[str, tuple[float, float]]
) -> dict[str | Switches, str]:
    """Mappers redraw switches, which gives them new ids, and corrections still name the old."""
    before, near = in_space(np.reshape(list(earlier.values()), (-1, 2))), []
    for switches, place in places.items():
        apart_m = np.linalg.norm(before - in_space((place.latitude, place.longitude)), axis=1)
        near += [(m, switches, at) for m, at in zip(apart_m, earlier, strict=True) if m < NEAR_M]
    kept: dict[Switches, str] = {}
    for _, switches, at in sorted(near):
        if switches not in kept and at not in kept.values():
            kept[switches] = at
    ids: dict[str | Switches, str] = {}
    for switches, place in places.items():
        own = f"node {place.osm_nodes[0]}"
        ids[switches] = kept.get(switches) or (f"{own} (2)" if own in earlier else own)
    return ids


def _segments(
    stops: Mapping[Corridor, Sequence[Stop]], ids: Mapping[str | Switches, str]
) -> dict[Leg, MappedSegment]:
    segments: dict[Leg, MappedSegment] = {}
    for corridor, along in stops.items():
        for (start_m, first), (end_m, last) in pairwise(along):
            low, high = sorted((ids[first], ids[last]))
            moves = [m for m in corridor.path if corridor.span(m // 2).overlap(start_m, end_m) > 0]
            osm_ways = tuple(dict.fromkeys(corridor.tracks.ways[move].id for move in moves))
            tracks = corridor.tracks_between(start_m, end_m)
            # A branch's trains may reach only one of the main line's tracks.
            if (low, high) not in segments or segments[low, high].tracks < tracks:
                in_order = osm_ways if low == ids[first] else osm_ways[::-1]
                segments[low, high] = MappedSegment(round(end_m - start_m), tracks, in_order)
    return dict(sorted(segments.items()))
