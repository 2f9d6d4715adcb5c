"""The trips of a GTFS feed, and which of them are trains."""

import polars as pl
from railcliques.transforms.readers.gtfs.feed import Feed, filled, known, rule, unique

RAIL_TYPES = (0, 1, 2, 12, *range(100, 200), *range(400, 500), *range(900, 1000))
TYPES_OF_MODES = {
    "tram": (0, *range(900, 1000)),
    "metro": (1, 12, *range(400, 500)),
    "rail": (2, *range(100, 200)),
    "bus": (3, *range(700, 800)),
    "water": (4, 1000, 1200),
    "cableway": (6, 1300),
    "funicular": (7, 1400),
    "trolleyBus": (11, 800),
    "coach": (200, *range(201, 300)),
}
"""The first of each stands for it in a written feed."""
STAND_INS_FILE, STAND_IN_COLUMNS = "solved_trips.txt", ("trip_id", "planned_trip_id")
"""Not of GTFS: `railcliques timetable` says there which trip each of its copies stands in for."""
_TYPE = pl.col("route_type").cast(pl.Int64, strict=False)


def read_routes(feed: Feed) -> pl.DataFrame:
    """With `is_wanted`, also where the row cannot be read, as that route may be rail."""
    routes = feed.read("routes.txt", ["route_id", "route_type"], ["route_short_name", "agency_id"])
    is_wanted = _TYPE.is_in(feed.settings.route_types or RAIL_TYPES).fill_null(True)
    is_wanted |= pl.col("fault").is_not_null()
    return feed.without_repeats("routes.txt", routes, "route_id").with_columns(is_wanted=is_wanted)


def read_trips(feed: Feed, routes: pl.DataFrame) -> pl.DataFrame:
    """With `is_wanted` and their labels in `JOURNEYS`. An id that stands twice keeps both rows."""
    required, route_ids = ["trip_id", "route_id", "service_id"], routes["route_id"]
    is_route = {*route_ids}.__contains__
    trips = feed.read("trips.txt", required, ["block_id", "trip_short_name"], route_id=is_route)
    trips = feed.without_repeats("trips.txt", trips, "trip_id")
    others = routes.filter(~pl.col("is_wanted").any().over("route_id"))["route_id"]
    trips = trips.with_columns(
        is_wanted=~pl.col("route_id").is_in(others.implode()).fill_null(False),
        name=pl.coalesce("trip_id", pl.format("row {}", "row")),
    )
    rules = [*map(filled, required), unique("trip_id"), known("route_id", route_ids, "routes.txt")]
    feed.check("trips.txt", trips, "name", *rules)
    trips = trips.with_columns(trip_id="name").drop("name")
    is_typed = rule(_TYPE.is_null(), "route_type", "write a number")
    rules = [filled("route_id"), unique("route_id"), is_typed]
    route_faults = feed.find("routes.txt", routes, "route_id", *rules)
    feed.blame(route_faults, trips.select("route_id", "trip_id"))
    lines = routes.select("route_id", "route_short_name", operator=_operator(feed), mode=_mode())
    lines = lines.unique("route_id", keep="first")
    number = pl.concat_str("route_short_name", "trip_short_name", separator=" ", ignore_nulls=True)
    return trips.join(lines, on="route_id", how="left", maintain_order="left").with_columns(
        number=number.replace("", None), route=pl.coalesce("route_short_name", "route_id")
    )


def read_stand_ins(feed: Feed, all_trips: pl.Series) -> pl.DataFrame:
    rows = feed.read(STAND_INS_FILE, [], STAND_IN_COLUMNS, may_lack=True)
    return (
        rows.filter(pl.col("planned_trip_id").is_in(all_trips.implode()))
        .select(trip="trip_id")
        .drop_nulls()
    )


def _operator(feed: Feed) -> pl.Expr:
    agencies = feed.read("agency.txt", [], ["agency_id", "agency_name"], may_lack=True)
    names = dict(agencies.select("agency_id", "agency_name").drop_nulls().rows())
    only = agencies["agency_name"][0] if len(agencies) == 1 else None
    return pl.col("agency_id").replace_strict(names, default=only, return_dtype=pl.String)


def _mode() -> pl.Expr:
    modes = {number: mode for mode, numbers in TYPES_OF_MODES.items() for number in numbers}
    return _TYPE.replace_strict(modes, default=None, return_dtype=pl.String)
