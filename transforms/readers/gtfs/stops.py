"""The place and the track for which each GTFS stop stands."""

from collections.abc import Collection

import polars as pl
from railcliques.transforms.core.errors import first_few
from railcliques.transforms.core.remarks import Remarks
from railcliques.transforms.timetable.infrastructure import Infrastructure, Tracks
from railcliques.transforms.timetable.schedule import real_track

_NEAR_DEGREES = 0.005
"""About 500 m."""
_PLATFORM_IN_NAME = (
    r"(?i)[\s,(-]+(?:platform|track|gleis|voie|spoor|spor|binario|v[ií]a|[pg]l\.?)\s*\w{1,4}\)?$"
)
_IS_PLATFORM = pl.col("platform_code").is_not_null()
_POSITION = pl.col("stop_lat", "stop_lon")
_PLATFORM, BOARDING_AREA = "0", "4"
_BY_RANK = pl.Enum(["rail", "metro", "tram"])


def with_stations(
    stops: pl.DataFrame, used: pl.Series, infrastructure: Infrastructure, remarks: Remarks
) -> pl.DataFrame:
    """The stops with their `station`. A boarding area has the cells of its `platform_id`."""
    kind = pl.col("location_type").fill_null(_PLATFORM)
    platforms = pl.col("stop_id").filter(kind == _PLATFORM).implode()
    is_area = (kind == BOARDING_AREA) & pl.col("parent_station").is_in(platforms)
    platform = pl.when(is_area).then("parent_station").otherwise("stop_id")
    platform_of = stops.select("stop_id", platform_id=platform)
    used = platform_of.filter(pl.col("stop_id").is_in(used.implode()))["platform_id"]
    stops = stops.with_columns(platform_code=real_track(pl.col("platform_code")))
    orphans = stops.filter(
        pl.col("parent_station").is_null(), pl.col("stop_id").is_in(used.implode())
    )
    ids = pl.concat([stops["stop_id"], stops["parent_station"]])
    stations = _stations_of(orphans, ids, infrastructure.named_places)
    if "<place>" not in (infrastructure.tracks.pattern or ""):
        _warn_of_stations(orphans.join(stations, on="stop_id", how="anti"), remarks)
    stops = stops.join(stations, on="stop_id", how="left").rename({"stop_id": "platform_id"})
    return platform_of.join(stops, on="platform_id", maintain_order="left")


def place_and_track(tracks: Tracks) -> tuple[pl.Expr, pl.Expr]:
    place, track = (
        pl.coalesce("parent_station", "station", "platform_id", "stop_id"),
        pl.col("platform_code"),
    )
    if tracks.pattern:
        groups = pl.col(tracks.column or "platform_id").str.extract_groups(tracks.pattern).struct
        track = pl.coalesce(real_track(groups.field("track")), track)
        if "<place>" in tracks.pattern:
            place = pl.coalesce(groups.field("place"), place)
    elif tracks.column:
        track = pl.coalesce(real_track(pl.col(tracks.column)), track)
    return place.alias("place"), track.alias("track")


def tracks_of_modes(calls: pl.DataFrame, trips: pl.DataFrame) -> pl.DataFrame:
    """The `own_track` of each `platform_id` and `track` whose number another mode uses too.

    A station's metro and its railway each count their platforms, unless they share a stop.
    """
    track, mode = ("place", "track"), pl.col("mode")
    modes = trips.select(trip="trip_id", mode=mode.cast(_BY_RANK, strict=False)).drop_nulls()
    uses = calls.drop_nulls("track").join(modes, on="trip").unique([*track, "platform_id", "mode"])
    uses = uses.with_columns(is_shared=pl.len().over(*track, "platform_id") > 1)
    apart = uses.filter(
        mode != mode.min().over(track), ~pl.col("is_shared").any().over(*track, mode)
    )
    return apart.select("platform_id", *track, own_track=pl.format("{} ({})", "track", mode))


def _stations_of(
    orphans: pl.DataFrame, taken: pl.Series, declared: Collection[str]
) -> pl.DataFrame:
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


def _warn_of_stations(orphans: pl.DataFrame, remarks: Remarks) -> None:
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
