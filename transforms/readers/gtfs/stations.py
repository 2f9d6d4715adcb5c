"""Stations, for platforms that name no parent."""

from collections.abc import Collection

import polars as pl
from railcliques.transforms.core.errors import first_few
from railcliques.transforms.core.remarks import Remarks

_NEAR_DEGREES = 0.005
"""About 500 m."""
_PLATFORM_IN_NAME = (
    r"(?i)[\s,(-]+(?:platform|track|gleis|voie|spoor|spor|binario|v[ií]a|[pg]l\.?)\s*\w{1,4}\)?$"
)
_IS_PLATFORM = pl.col("platform_code").is_not_null()
_POSITION = pl.col("stop_lat", "stop_lon")


def stations_of(orphans: pl.DataFrame, taken: pl.Series, declared: Collection[str]) -> pl.DataFrame:
    """The `stop_id` and `station` of platforms that lie together under one name.

    `orphans` are the stops in use without a parent. A station is named as they are, unless that is
    a `taken` id. Stops that the infrastructure file has `declared` as places keep their own ids.
    """
    is_sure = (
        (pl.len() > 1)
        & _IS_PLATFORM.all()
        & _lie_within(_NEAR_DEGREES)
        & ~pl.col("stop_id").is_in(list(declared)).any()
    )
    named = _named(orphans).drop_nulls("station").filter(is_sure.over("station"))
    station = pl.col("station")
    free_name = pl.when(station.is_in(taken.implode())).then(station + " station")
    return named.select("stop_id", station=free_name.otherwise(station))


def warn_of_stations(orphans: pl.DataFrame, remarks: Remarks) -> None:
    """If stops that are places of their own look like platforms of one station."""
    named = _named(orphans)
    looks_so = (pl.len() > 1) & (_lie_within(_NEAR_DEGREES) | _IS_PLATFORM.any())
    by_name = named.drop_nulls("station").filter(looks_so.over("station"))["station"]
    spot = pl.struct(_POSITION.round(3))  # about 100 m
    platforms = named.filter(_IS_PLATFORM).drop_nulls(["stop_lat", "stop_lon"])
    by_spot = platforms.filter(pl.len().over(spot) > 1).select(pl.coalesce("station", "stop_id"))
    if len(names := pl.concat([by_name, by_spot.to_series()]).unique().sort()):
        remarks.warn(
            "doubtful_stations",
            "Stops without a parent_station are places of their own, so trains at different ones "
            "are not kept apart. These look like platforms of one station: "
            f"{first_few(map(repr, names), 3)}. "
            "Give them a parent, or a group `place` in the infrastructure file's tracks.pattern.",
        )


def _named(stops: pl.DataFrame) -> pl.DataFrame:
    return stops.with_columns(
        _POSITION.cast(pl.Float64, strict=False),
        station=pl.col("stop_name").str.replace(_PLATFORM_IN_NAME, ""),
    )


def _lie_within(degrees: float) -> pl.Expr:
    return pl.all_horizontal((_POSITION.max() - _POSITION.min() <= degrees).fill_null(True))
