"""The tracks of an OpenStreetMap file, and nothing else of it."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

import osmium
from osmium.filter import IdFilter, TagFilter
from railcliques.transforms.core.errors import InputError

# Track that is disused, or not built yet, has other values.
KINDS = ("rail", "narrow_gauge", "light_rail", "subway", "tram", "monorail", "funicular")
_PLACES = ("station", "halt", "service_station", "technical_station", "junction", "crossover")
# The filter takes a bit for each id in its range, so 512 MiB for these and 2 GiB for all.
_IDS_AT_ONCE = 2**32
_REMEDY = "Give an OpenStreetMap extract (.osm.pbf or .osm) of the timetable's region."


class Way(NamedTuple):
    id: int
    nodes: list[int]
    kind: str
    service: str | None
    """Such as `siding` or `yard`. A running line has none."""
    labels: frozenset[str]
    """The numbers and the name of its line."""
    tracks: int
    """How many tracks this one line is drawn for."""
    metres_per_s: float | None


@dataclass(frozen=True)
class Extract:
    ways: list[Way]
    positions: dict[int, tuple[float, float]]
    """The latitude and longitude of the tracks' nodes and of the named ones."""
    roles: dict[int, str]
    """What a node of a track is, such as `switch` or `buffer_stop`."""
    names: dict[int, str]
    """Of the nodes that stand for a station, a loop or a junction."""


def read_extract(path: Path) -> Extract:
    if not path.is_file():
        raise InputError(f"The map {path} is no file. {_REMEDY}")
    extract = Extract([], {}, {}, {})
    try:
        ways = sorted(_ways(path), key=lambda way: way.id)
        _read_nodes(path, {node for way in ways for node in way.nodes}, extract)
    except (RuntimeError, ValueError, osmium.InvalidLocationError) as error:
        raise InputError(f"The map {path} cannot be read: {error}. {_REMEDY}") from error
    # An extract may leave out the nodes beyond its edge.
    for way in ways:
        for is_known, group in groupby(way.nodes, extract.positions.__contains__):
            if is_known and len(nodes := [node for node, _ in groupby(group)]) > 1:
                extract.ways.append(way._replace(nodes=nodes))
    if not extract.ways:
        raise InputError(f"The map {path} has no railway track. {_REMEDY}")
    return extract


def _ways(path: Path) -> Iterator[Way]:
    is_track = TagFilter(*(("railway", kind) for kind in KINDS))
    for way in osmium.FileProcessor(path, osmium.osm.WAY).with_filter(is_track):
        assert isinstance(way, osmium.osm.Way)
        tags = dict(way.tags)
        if "yes" in (tags.get("disused"), tags.get("abandoned"), tags.get("area")):
            continue
        labels = frozenset(f"{tags.get('ref', '')};{tags.get('name', '')}".split(";")) - {""}
        tracks = tags.get("tracks", "")
        yield Way(
            way.id,
            [node.ref for node in way.nodes],
            tags["railway"],
            tags.get("service"),
            labels,
            max(int(tracks), 1) if tracks.isdecimal() else 1,
            _speed(tags.get("maxspeed") or tags.get("maxspeed:forward", "")),
        )


def _speed(limit: str) -> float | None:
    """Of `160`, `90 mph` or `80;120`."""
    highest = max(map(float, re.findall(r"\d+(?:\.\d+)?", limit)), default=0)
    return highest * (1.609 if "mph" in limit else 1) / 3.6 or None


def _read_nodes(path: Path, wanted: set[int], extract: Extract) -> None:
    for part, ids in groupby(sorted(wanted), lambda node: node // _IDS_AT_ONCE):
        nodes = osmium.FileProcessor(path, osmium.osm.NODE)
        if part >= 0:  # an editor gives new nodes negative ids, which the filter does not take
            nodes.with_filter(IdFilter(ids))
        for node in nodes:
            assert isinstance(node, osmium.osm.Node)
            if node.id in wanted:
                location = node.location
                extract.positions[node.id] = location.lat, location.lon
                if role := node.tags.get("railway"):
                    extract.roles[node.id] = role

    is_place = TagFilter(*(("railway", kind) for kind in _PLACES))
    for node in osmium.FileProcessor(path, osmium.osm.NODE).with_filter(is_place):
        assert isinstance(node, osmium.osm.Node)
        if name := node.tags.get("name"):
            extract.positions[node.id] = node.lat, node.lon
            extract.names[node.id] = name
