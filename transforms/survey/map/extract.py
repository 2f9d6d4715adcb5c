"""The tracks of an OpenStreetMap file, and nothing else of it."""

import re
from array import array
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import osmium
from numpy.typing import NDArray
from osmium.filter import IdFilter, TagFilter
from railcliques.transforms.core.errors import InputError

# Track that is disused, or not built yet, has other values.
_KINDS = ("rail", "narrow_gauge", "light_rail", "subway", "tram", "monorail")
_PLACES = ("station", "halt", "service_station", "technical_station", "junction", "crossover")
# The filter takes a bit for each id in its range, so 512 MiB for these and 2 GiB for all.
_IDS_AT_ONCE = 2**32
_REMEDY = "Give an OpenStreetMap extract (.osm.pbf or .osm) of the timetable's region."

Ids = NDArray[np.int64]
Floats = NDArray[np.float64]


class Way(NamedTuple):
    id: int
    kind: str
    gauges: frozenset[str]
    """Empty where the map does not say."""
    service: str | None
    """Such as `siding` or `yard`. A running line has none."""
    labels: frozenset[str]
    """The numbers and the name of its line."""
    tracks: int
    """How many tracks this one line is drawn for."""
    metres_per_s: float | None

    @property
    def is_yard(self) -> bool:
        return self.service in ("yard", "spur")

    def is_built_like(self, other: "Way") -> bool:
        gauges_differ = self.gauges and other.gauges and self.gauges.isdisjoint(other.gauges)
        return self.kind == other.kind and not gauges_differ


def side_by_side(ways: Sequence[Way]) -> int:
    """How many tracks these ways are for passing trains, if they lie abreast."""
    # A station's loop is often tagged as a yard, so a yard counts as one where there is no other.
    drawn = max(sum(not way.is_yard for way in ways), min(len(ways), 2))
    # Some mappers put the line's number of tracks on each of them, so these do not add up.
    return max([drawn, *(way.tracks for way in ways if not way.is_yard)])


class Extract(NamedTuple):
    ways: list[Way]
    sizes: Ids
    """How many of the `nodes` each way has."""
    nodes: Ids
    degrees: Floats
    """Each node's latitude and longitude."""
    roles: dict[int, str]
    """What a node of a track is, such as `switch` or `buffer_stop`."""
    names: dict[tuple[float, float], str]
    """Of the stations, loops and junctions, by their degrees."""


def read_extract(path: Path) -> Extract:
    if not path.is_file():
        raise InputError(f"The map {path} is no file. {_REMEDY}")
    try:
        # A way that is there twice, as in merged extracts, is one track.
        found = {nodes.tobytes(): way for nodes, way in _ways(path)}
        nodes = np.frombuffer(b"".join(found), np.int64)
        degrees, roles = _nodes(path, nodes)
        names = dict(_names(path))
    except (RuntimeError, ValueError, osmium.InvalidLocationError) as error:
        reason = str(error).rstrip(".")
        raise InputError(f"The map {path} cannot be read: {reason}. {_REMEDY}") from error

    # An extract may leave out the nodes beyond its edge, which cuts a way into parts.
    ways = list(found.values())
    way_of = np.repeat(np.arange(len(ways)), [len(packed) // nodes.itemsize for packed in found])
    is_missing = np.isnan(degrees[:, 0])
    part_of = way_of + np.cumsum(is_missing)
    is_kept = ~is_missing & (np.bincount(part_of, ~is_missing)[part_of] > 1)
    if not is_kept.any():
        raise InputError(f"The map {path} has no railway track. {_REMEDY}")
    _, firsts, sizes = np.unique(part_of[is_kept], return_index=True, return_counts=True)
    parts = [ways[way] for way in way_of[is_kept][firsts]]
    return Extract(parts, sizes, nodes[is_kept], degrees[is_kept], roles, names)


def _reader(path: Path, entities: osmium.osm.osm_entity_bits) -> osmium.FileProcessor:
    endings = "".join(path.suffixes[-2:]).lower()
    return osmium.FileProcessor(osmium.io.File(path.absolute(), endings), entities)


def _ways(path: Path) -> Iterator[tuple[Ids, Way]]:
    is_track = TagFilter(*(("railway", kind) for kind in _KINDS))
    for way in _reader(path, osmium.osm.WAY).with_filter(is_track):
        assert isinstance(way, osmium.osm.Way)
        tags = dict(way.tags)
        if "yes" in (tags.get("disused"), tags.get("abandoned"), tags.get("area")):
            continue
        kind, service, count = tags["railway"], tags.get("service"), tags.get("tracks", "")
        gauges = frozenset(re.findall(r"\d+", tags.get("gauge", "")))
        labels = frozenset(f"{tags.get('ref', '')};{tags.get('name', '')}".split(";")) - {""}
        tracks = max(int(count), 1) if count.isdecimal() else 1
        speed = _speed(tags.get("maxspeed") or tags.get("maxspeed:forward", ""))
        nodes = np.array([node.ref for node in way.nodes], np.int64)
        yield nodes, Way(way.id, kind, gauges, service, labels, tracks, speed)


def _speed(limit: str) -> float | None:
    """Of `160`, `90 mph` or `80;120`."""
    highest = max(map(float, re.findall(r"\d+(?:\.\d+)?", limit)), default=0)
    return highest * (1.609 if "mph" in limit else 1) / 3.6 or None


def _nodes(path: Path, nodes: Ids) -> tuple[Floats, dict[int, str]]:
    """The degrees of each, NaN if it is missing, and their roles."""
    wanted, rows = np.unique(nodes, return_inverse=True)
    ids, pairs, roles = array("q"), array("d"), {}
    for part in np.unique(wanted // _IDS_AT_ONCE):
        reader = _reader(path, osmium.osm.NODE)
        if part >= 0:  # an editor gives new nodes negative ids, which the filter does not take
            reader.with_filter(IdFilter(wanted[wanted // _IDS_AT_ONCE == part].tolist()))
        for node in reader:
            assert isinstance(node, osmium.osm.Node)
            location = node.location
            ids.append(node.id)
            pairs.extend((location.lat, location.lon))
            if role := node.tags.get("railway"):
                roles[node.id] = role
    degrees, is_wanted = np.full((len(wanted), 2), np.nan), np.isin(ids, wanted)
    degrees[np.searchsorted(wanted, ids)[is_wanted]] = np.reshape(pairs, (-1, 2))[is_wanted]
    return degrees[rows], roles


def _names(path: Path) -> Iterator[tuple[tuple[float, float], str]]:
    is_place = TagFilter(*(("railway", kind) for kind in _PLACES))
    for node in _reader(path, osmium.osm.NODE).with_filter(is_place):
        assert isinstance(node, osmium.osm.Node)
        if name := node.tags.get("name"):
            yield (node.lat, node.lon), name
