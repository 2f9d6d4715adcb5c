"""A GTFS feed from a run's tables alone, in which every journey is a trip of one day."""

from typing import Any

import polars as pl
from railcliques.transforms.core import shapes
from railcliques.transforms.core.components import leaders
from railcliques.transforms.core.durations import DAY_MS
from railcliques.transforms.core.errors import InputError, counted, first_few, known_as
from railcliques.transforms.core.tables import Tables
from railcliques.transforms.readers.gtfs.calls import LINE_COLUMN
from railcliques.transforms.readers.gtfs.reader import WAYS_COLUMN
from railcliques.transforms.readers.gtfs.trips import TYPES_OF_MODES
from railcliques.transforms.readers.times import clock_text
from railcliques.transforms.results.journeys import Journeys
from railcliques.transforms.results.names import Names
from railcliques.transforms.results.writers.gtfs.transfers import timed_links
from railcliques.transforms.timetable.schedule import CONNECTION, COUPLED

_NAME, _URL = "Solved timetable", "https://example.org"
_TURN = "turn"
_OF_A_ROUTE = ("route_short_name", "route_long_name", "operator", "mode")
_STOP = ("place", "track", "railway")
_ARRIVAL, _DEPARTURE = pl.col("arrival_ms"), pl.col("departure_ms")


def rebuilt_files(
    tables: Tables, chosen: shapes.Assignments, settings: dict[str, Any], track_column: str | None
) -> tuple[dict[str, pl.DataFrame], list[str]]:
    """The feed's files, made so that the run's `settings` read them back; and what it lacks."""
    if "calls" not in tables or tables.clock.origin == "zero":
        remedy = "Run it again with --date" if "calls" in tables else "It has no calls"
        message = f"GTFS needs a timetable with dates. {remedy}; or write a .csv file."
        raise InputError(message, settings=["date"])
    names = Names(tables)
    # The feed may show less of the network than the export did, so it states each way in full.
    calls = Journeys.of(tables, chosen).ways()
    calls = calls.filter(pl.len().over("train") > 1)
    if calls.is_empty():
        raise InputError("The selection has no train with two timed calls. Choose some.")
    calls = calls.join(tables["journeys"], on="train", maintain_order="left")
    stops = _stops(tables, calls, names)
    ids = stops.select(*_STOP, "stop_id", "station")
    calls = calls.join(ids, _STOP, nulls_equal=True, maintain_order="left")
    links = tables.optional("links")
    trips = _trips(tables, calls, links)
    calls = calls.join(trips["train", "trip_id", "zero_ms"], on="train", maintain_order="left")
    trips = trips.with_columns(route_type=_route_type(settings.get("route_types") or []))
    routes = trips["route_id", *_OF_A_ROUTE[:2], "agency_id", "route_type"].unique()
    agencies = trips["agency_id", "agency_name"].unique().sort("agency_id")
    days = trips.select(pl.col("service_id").unique().sort())
    files = {
        "agency.txt": agencies.with_columns(
            agency_url=pl.lit(_URL), agency_timezone=pl.lit(tables.clock.time_zone)
        ),
        "stops.txt": _stop_rows(stops, track_column),
        "routes.txt": routes.sort("route_id"),
        "trips.txt": trips.select(
            "route_id", "service_id", "trip_id", "trip_headsign", "trip_short_name", "block_id"
        ),
        "stop_times.txt": _stop_times(calls),
        "calendar_dates.txt": days.with_columns(date="service_id", exception_type=1),
        "transfers.txt": _transfers(links, calls, settings),
    }
    # Before format 4, only a run with a headway showed where its trains pass.
    if settings["headway"] or len(tables.optional("passes")):
        publisher = {"feed_publisher_name": _NAME, "feed_publisher_url": _URL, "feed_lang": "en"}
        files["feed_info.txt"] = pl.DataFrame([publisher | {WAYS_COLUMN: 1}])
    warnings = _losses(stops, trips, links, len(chosen))
    return {name: rows for name, rows in files.items() if len(rows)}, warnings


def _losses(
    stops: pl.DataFrame, trips: pl.DataFrame, links: pl.DataFrame, wanted: int
) -> list[str]:
    unplaced = stops.filter(pl.col("latitude").is_null()).unique("station", maintain_order=True)
    named = first_few(known_as(*row) for row in unplaced["stop_name", "station"].rows())
    unknown = "a run does not keep whether passengers stay on board"
    lacking = [
        (len(unplaced), "place", f"without a position stand at latitude and longitude 0: {named}"),
        (wanted - len(trips), "train", "without two timed calls cannot be written as GTFS"),
        (trips["operator"].null_count(), "train", f"of no known operator stand under {_NAME!r}"),
        (len(links.filter(kind=_TURN)), "turn", f"have transfer_type 5, as {unknown}"),
    ]
    return [
        f"The feed holds only the run's trains and days, and each agency_url is {_URL}.",
        *(f"{counted(count, noun)} {what}." for count, noun, what in lacking if count),
    ]


def _route_type(read_types: list[int]) -> pl.Expr:
    """Its mode's; if the run read only some types, one of those, so that the feed reads back."""
    types = {
        mode: next((number for number in read_types if number in numbers), numbers[0])
        for mode, numbers in TYPES_OF_MODES.items()
    }
    usual = types["rail"] if types["rail"] in read_types or not read_types else read_types[0]
    return pl.col("mode").replace_strict(types, default=usual, return_dtype=pl.Int64)


def _stops(tables: Tables, calls: pl.DataFrame, names: Names) -> pl.DataFrame:
    """One for each track of a place, and one for its calls on no known track."""
    stops = (
        calls.select(_STOP)
        .unique()
        .sort(pl.all())
        .join(tables.optional("places"), on="place", how="left", maintain_order="left")
        .with_columns(station=pl.col("railway").fill_null("") + pl.col("place"))
    )
    named = [names.place(*row) for row in stops.select("place", "railway").rows()]
    separator = ":"
    while True:  # until no id is another's, or a station's
        ids = stops["station"] + separator + stops["track"].fill_null("")
        if not pl.concat([ids, stops["station"].unique()]).is_duplicated().any():
            return stops.with_columns(stop_id=ids, stop_name=pl.Series(named))
        separator = f"_{separator}"


def _stop_rows(stops: pl.DataFrame, track_column: str | None) -> pl.DataFrame:
    stops = stops.with_columns(
        stop_lat=pl.col("latitude").fill_null(0), stop_lon=pl.col("longitude").fill_null(0)
    )
    shared = ("stop_name", "stop_lat", "stop_lon")
    stations = stops.unique("station", maintain_order=True).select(
        *shared, stop_id="station", location_type=1
    )
    platforms = stops.select(
        "stop_id", *shared, location_type=0, parent_station="station", platform_code="track"
    )
    if track_column and track_column not in platforms:
        platforms = platforms.with_columns(pl.col("platform_code").alias(track_column))
    return pl.concat([stations, platforms], how="diagonal").select(platforms.columns)


def _trips(tables: Tables, calls: pl.DataFrame, links: pl.DataFrame) -> pl.DataFrame:
    """With `zero_ms`, from which their times count."""
    name, day = pl.coalesce("place_name", "place"), pl.col("service_date")
    agency_name, coupled = pl.col("operator").fill_null(_NAME), links.filter(kind=COUPLED)

    def zero_ms(of_day: pl.Expr) -> pl.Expr:
        noon = (of_day.cast(pl.Int64) * DAY_MS + DAY_MS // 2).cast(pl.Datetime("ms"))
        return noon.dt.replace_time_zone(tables.clock.time_zone).dt.epoch("ms") - DAY_MS // 2

    # GTFS has no negative times, so a journey that starts before its day belongs to the one before.
    days_early = ((zero_ms(day) - pl.col("first_ms") - 1) // DAY_MS + 1).clip(0)
    is_plain = (day == tables.clock.first_date) | pl.col("daily_name").is_unique()
    return (
        calls.group_by(
            "train", "daily_name", "service_date", "operator", "mode", maintain_order=True
        )
        .agg(first_ms=_ARRIVAL.min(), origin=name.first(), trip_headsign=name.last())
        .join(tables.optional("trains"), on="train", how="left", maintain_order="left")
        .join(_groups(coupled, "coupled"), on="train", how="left", maintain_order="left")
        .join(_groups(_portions(links), "portions"), on="train", how="left", maintain_order="left")
        .with_columns(
            trip_id=pl.when(is_plain).then("daily_name").otherwise("train"),
            service_date=day - pl.duration(days=days_early),
            # Coupled trains share a name, by which they are known again.
            trip_short_name=pl.format("coupled {}", "coupled"),
            route_short_name="number",
            route_long_name=pl.format("{} to {}", "origin", "trip_headsign"),
        )
        .with_columns(
            pl.when(pl.col("portions").is_null()).then(day).otherwise(day.min().over("portions"))
        )
        .with_columns(
            zero_ms=zero_ms(day),
            service_id=day.dt.to_string("%Y%m%d"),
            route_id=pl.struct(_OF_A_ROUTE).rank("dense"),
            agency_id=agency_name.rank("dense"),
            agency_name=agency_name,
            block_id=pl.when(pl.col("trip_short_name").is_not_null()).then("trip_id"),
        )
    )


def _portions(links: pl.DataFrame) -> pl.DataFrame:
    """Pairs of trains that join into one, or divide from one. GTFS wants them on one service."""
    linked = links.filter(~pl.col("kind").is_in([CONNECTION, COUPLED]), offset_ms=0)
    return pl.concat(
        linked.select(train=portion, other_train=pl.col(portion).first().over(trunk))
        for trunk, portion in (("train", "other_train"), ("other_train", "train"))
    )


def _groups(pairs: pl.DataFrame, name: str) -> pl.DataFrame:
    """Each `train` of the pairs, with a number for all that they tie it to."""
    trains = pl.concat([pairs["train"], pairs["other_train"]]).unique().sort()
    ends = pairs.select(pl.col("train", "other_train").cast(pl.Enum(trains)).to_physical())
    return pl.DataFrame({"train": trains, name: leaders(len(trains), ends.to_numpy())})


def _stop_times(calls: pl.DataFrame) -> pl.DataFrame:
    """Rounding to seconds keeps every margin of whole seconds."""
    is_passing = (~pl.col("is_stop")).cast(pl.Int8)
    rows = calls.select(
        "trip_id",
        arrival_time=clock_text(_ARRIVAL - pl.col("zero_ms") + 500),
        departure_time=clock_text(_DEPARTURE - pl.col("zero_ms") + 500),
        stop_id="stop_id",
        stop_sequence=pl.int_range(1, pl.len() + 1).over("train"),
        pickup_type=is_passing,
        drop_off_type=is_passing,
        timepoint=(~pl.col("is_interpolated")).fill_null(False).cast(pl.Int8),
        **{LINE_COLUMN: "line"},
    )
    return rows.select(column for column in rows if column.count())


def _transfers(links: pl.DataFrame, calls: pl.DataFrame, settings: dict[str, Any]) -> pl.DataFrame:
    """Type 1 is a timed transfer. Types 4 and 5 are one vehicle, with and without passengers."""
    pair = ("from_stop_id", "to_stop_id", "from_trip_id", "to_trip_id")
    # A turn that was too long to hold its platform must not come to hold it by a shift.
    is_timed = (pl.col("kind") == CONNECTION) | pl.col("has_shrunk")
    transfer_type = pl.when(is_timed).then(1).when(kind=_TURN).then(5).otherwise(4)
    least_s = pl.when(is_timed).then(pl.col("min_ms") // 1000)
    # No two rows may name the same stops and trips, so beside a vehicle's link a connection
    # names the stations.
    is_second = is_timed & (~is_timed).any().over(pair)
    stops = {
        f"{side}_stop_id": pl.when(is_second).then(f"{side}_station").otherwise(f"{side}_stop_id")
        for side in ("from", "to")
    }
    return (
        timed_links(links, calls, settings, "stop_id", "station", "trip_id")
        .with_columns(**stops, transfer_type=transfer_type, min_transfer_time=least_s)
        .group_by(pair, maintain_order=True)
        .agg(pl.min("transfer_type"), pl.max("min_transfer_time"))
    )
