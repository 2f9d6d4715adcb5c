"""Where Britain's stations lie, from the station file (.MSN) beside an extract in its zip."""

import polars as pl
from railcliques.transforms.core import schemas, shapes
from railcliques.transforms.core.bad_rows import Rule
from railcliques.transforms.core.remarks import Remarks
from railcliques.transforms.core.settings import Settings
from railcliques.transforms.readers.archives import members
from railcliques.transforms.readers.format import Export
from railcliques.transforms.readers.text import TextFile
from railcliques.transforms.timetable.batching import BATCH_ROWS
from railcliques.transforms.timetable.faults import find_faults, pass_over

_STATION = r"^A.{35}(?<place>.{7}).{9}(?<east>[\d ]{5}).(?<north>[\d ]{5})"
"""Its TIPLOC and its grid reference: a 1 or a 6, and then units of 100 m."""
_IS_ON_THE_GRID = pl.col("east").is_between(1, 700_000) & pl.col("north").is_between(1, 1_300_000)
"""An unknown position is written as zeros, and a station that exists only for fares lies beyond."""
_GRID_TO_WGS84 = (
    "+proj=pipeline "
    "+step +inv +proj=tmerc +lat_0=49 +lon_0=-2 +k=0.9996012717 +x_0=400000 +y_0=-100000 "
    "+ellps=airy +step +proj=cart +ellps=airy "
    "+step +proj=helmert +x=446.448 +y=-125.157 +z=542.06 +rx=0.15 +ry=0.247 +rz=0.842 "
    "+s=-20.489 +convention=position_vector +step +inv +proj=cart +ellps=WGS84"
)
"""EPSG:27700 by EPSG:1314, spelt out so that no machine's own grid files change the result."""


def read_positions(export: Export, settings: Settings, remarks: Remarks) -> shapes.Places:
    files = [member for path in export for member in members(path) if member.name.endswith(".msn")]
    if not files:
        return schemas.PLACES.to_frame()
    from pyproj import Transformer  # slow to import, and no other format needs it

    records = pl.concat(_records(TextFile(file, settings), remarks) for file in files)
    east, north = (pl.col(name).cast(pl.Int64, strict=False) for name in ("east", "north"))
    stations = records.select(
        pl.col("place").str.strip_chars(), (east - 10_000) * 100, (north - 60_000) * 100
    ).filter(_IS_ON_THE_GRID)
    to_degrees = Transformer.from_pipeline(_GRID_TO_WGS84).transform
    longitudes, latitudes = to_degrees(stations["east"].to_list(), stations["north"].to_list())
    positions = stations.with_columns(
        latitude=pl.Series(latitudes, dtype=pl.Float64).round(5),
        longitude=pl.Series(longitudes, dtype=pl.Float64).round(5),
    )
    return schemas.padded(positions, schemas.PLACES)


def _records(file: TextFile, remarks: Remarks) -> pl.DataFrame:
    text = pl.col("text")
    lines = pl.concat(file.lines(BATCH_ROWS)).filter(text.str.contains(r"^A {4}\S"))
    records = lines.with_columns(text.str.extract_groups(_STATION).struct.unnest())
    rule = Rule(pl.col("place").is_null(), None, text, "no grid reference at position 53; add it")
    faults = find_faults(records, [rule], str(file.member), text, None)
    pass_over(faults, "stations lack their position", remarks)
    return records
