"""Whether two exports mean the same stations by the same ids, and so are of one railway."""

from dataclasses import dataclass
from math import cos, hypot, radians

import polars as pl
from railcliques.transforms.core import shapes

_METRES_OF_A_DEGREE = 111_200
_SAME_STATION_M = 500
"""One export may give a station's entrance, and another the middle of its platforms."""

Position = tuple[float, float]
"""Latitude and longitude."""
Positions = dict[str, Position]


@dataclass(frozen=True)
class CommonIds:
    """The places that two exports both have a position for."""

    agreeing: list[str]
    clashing: list[str]


def positions_of(places: shapes.Places) -> Positions:
    """Exports write 0, 0 for a position that they do not know."""
    degrees = pl.col("latitude", "longitude")
    known = places.filter(pl.all_horizontal(degrees.is_finite()), pl.any_horizontal(degrees != 0))
    middles = known.group_by("place").agg(degrees.median()).sort("place")
    return {place: (latitude, longitude) for place, latitude, longitude in middles.rows()}


def common_ids(one: Positions, other: Positions) -> CommonIds:
    common = one.keys() & other.keys()
    clashing = {at for at in common if _metres_apart(one[at], other[at]) > _SAME_STATION_M}
    return CommonIds(sorted(common - clashing), sorted(clashing))


def _metres_apart(one: Position, other: Position) -> float:
    north, east = other[0] - one[0], (other[1] - one[1]) * cos(radians(one[0]))
    return _METRES_OF_A_DEGREE * hypot(north, east)
