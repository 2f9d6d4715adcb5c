"""Where Britain's stations lie, from the station file (.MSN) beside an extract in its zip."""

import polars as pl
from railcliques.transforms.core import schemas, shapes
from railcliques.transforms.core.settings import Settings
from railcliques.transforms.readers.archives import members
from railcliques.transforms.readers.format import Export
from railcliques.transforms.readers.text import TextFile
from railcliques.transforms.timetable.batching import BATCH_ROWS

_STATION = r"^A.{35}(?<place>.{7}).{9}1(?<east>\d{4}).6(?<north>\d{4})"
"""Its TIPLOC, and its grid reference in units of 100 m. An unknown one is written as zeros."""
_GRID_WIDTH_M = 700_000
"""Stations that exist only for fares are put beyond it."""
_GRID_TO_WGS84 = (
    "+proj=pipeline "
    "+step +inv +proj=tmerc +lat_0=49 +lon_0=-2 +k=0.9996012717 +x_0=400000 +y_0=-100000 "
    "+ellps=airy +step +proj=cart +ellps=airy "
    "+step +proj=helmert +x=446.448 +y=-125.157 +z=542.06 +rx=0.15 +ry=0.247 +rz=0.842 "
    "+s=-20.489 +convention=position_vector +step +inv +proj=cart +ellps=WGS84"
)
"""EPSG:27700 by EPSG:1314, spelt out so that no machine's own grid files change the result."""


def read_positions(export: Export, settings: Settings) -> shapes.Places:
    files = [member for path in export for member in members(path) if member.name.endswith(".msn")]
    if not files:
        return schemas.PLACES.to_frame()
    from pyproj import Transformer  # slow to import, and no other format needs it

    lines = pl.concat(part for file in files for part in TextFile(file, settings).lines(BATCH_ROWS))
    fields = lines["text"].str.extract_groups(_STATION).struct.unnest()
    stations = fields.select(
        pl.col("place").str.strip_chars(), pl.col("east", "north").cast(pl.Int64) * 100
    ).filter(pl.col("east").is_between(1, _GRID_WIDTH_M), pl.col("north") > 0)
    to_degrees = Transformer.from_pipeline(_GRID_TO_WGS84).transform
    longitudes, latitudes = to_degrees(stations["east"].to_list(), stations["north"].to_list())
    positions = stations.with_columns(
        latitude=pl.Series(latitudes, dtype=pl.Float64).round(5),
        longitude=pl.Series(longitudes, dtype=pl.Float64).round(5),
    )
    return schemas.padded(positions, schemas.PLACES)
