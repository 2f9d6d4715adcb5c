"""The trips of a GTFS feed: which are trains, and the journeys that frequencies make of them."""

import polars as pl
from railcliques.transforms.core.errors import InputError, counted, first_few
from railcliques.transforms.readers.gtfs.feed import Feed, filled, is_time, known, rule, unique
from railcliques.transforms.readers.times import clock_text, timetable_ms
from railcliques.transforms.timetable.faults import of_unknown_trains
from railcliques.transforms.timetable.infrastructure import load_infrastructure
from railcliques.transforms.timetable.schedule import MAX_JOURNEYS_OF_A_FREQUENCY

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
_MODES = {number: mode for mode, numbers in TYPES_OF_MODES.items() for number in numbers}
STAND_INS_FILE, STAND_IN_COLUMNS = "solved_trips.txt", ("trip_id", "planned_trip_id")
"""Not of GTFS: `railcliques timetable` says there which trip each of its copies stands in for."""
_TYPE = pl.col("route_type").cast(pl.Int64, strict=False)

_FILE = "frequencies.txt"
_OF_A_FREQUENCY = ["trip_id", "start_time", "end_time", "headway_secs"]
_FROM, _UNTIL, _STEP = pl.col("from_ms"), pl.col("until_ms"), pl.col("step_ms")


def read_routes(feed: Feed) -> pl.DataFrame:
    """With `is_wanted`, also where the row cannot be read, as that route may be rail."""
    labels = ["route_short_name", "route_long_name", "agency_id"]
    routes = feed.read("routes.txt", ["route_id", "route_type"], labels)
    is_wanted = _TYPE.is_in(feed.settings.route_types or RAIL_TYPES).fill_null(True)
    is_wanted |= pl.col("fault").is_not_null()
    return feed.without_repeats("routes.txt", routes, "route_id").with_columns(is_wanted=is_wanted)


def read_trips(feed: Feed, routes: pl.DataFrame) -> pl.DataFrame:
    """With `is_wanted` and their labels in `JOURNEYS`. An id that stands twice keeps both rows."""
    required, route_ids = ["trip_id", "route_id", "service_id"], routes["route_id"]
    trips = feed.read("trips.txt", required, ["block_id", "trip_short_name"])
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
    mode = _TYPE.replace_strict(_MODES, default=None, return_dtype=pl.String)
    lines = routes.select(
        "route_id", "route_short_name", route=_route(feed), operator=_operator(feed), mode=mode
    )
    lines = lines.unique("route_id", keep="first")
    number = pl.concat_str("route_short_name", "trip_short_name", separator=" ", ignore_nulls=True)
    return trips.join(lines, on="route_id", how="left", maintain_order="left").with_columns(
        number=number.replace("", None)
    )


def refuse_unknown_trips(
    feed: Feed, file: str, rows: pl.DataFrame, all_trips: pl.Series, column: str = "trip_id"
) -> None:
    """For rows that would bear on a train, if the trip that they name were one."""
    rows = rows.filter(~pl.col(column).is_in(all_trips.implode()).fill_null(False))
    faults = feed.find(file, rows, column, filled(column), known(column, all_trips, "trips.txt"))
    feed.blame(of_unknown_trains(faults))


def read_stand_ins(feed: Feed, all_trips: pl.Series) -> pl.DataFrame:
    rows = feed.read(STAND_INS_FILE, [], STAND_IN_COLUMNS, may_lack=True)
    copies = rows.filter(pl.col("planned_trip_id").is_in(all_trips.implode()))
    return copies.select(trip="trip_id").drop_nulls()


def _route(feed: Feed) -> pl.Expr:
    """By its name, since ids change from one export to the next; unless a survey has its id."""
    is_named = pl.col("route_id").is_in(load_infrastructure(feed.settings).named_routes)
    own_id = pl.when(is_named).then("route_id")
    return pl.coalesce("route_short_name", own_id, "route_long_name", "route_id")


def _operator(feed: Feed) -> pl.Expr:
    agencies = feed.read("agency.txt", [], ["agency_id", "agency_name"], may_lack=True)
    names = dict(agencies.select("agency_id", "agency_name").drop_nulls().rows())
    only = agencies["agency_name"][0] if len(agencies) == 1 else None
    return pl.col("agency_id").replace_strict(names, default=only, return_dtype=pl.String)


def read_frequencies(feed: Feed, trips: pl.DataFrame, all_trips: pl.Series) -> pl.DataFrame:
    """The sound rows of these trips, with `from_ms`, `until_ms`, `step_ms` and `journey_count`."""
    stated = feed.read(_FILE, _OF_A_FREQUENCY, ["exact_times"], may_lack=True)
    rows = feed.without_repeats(_FILE, stated.drop("exact_times"), *_OF_A_FREQUENCY)
    refuse_unknown_trips(feed, _FILE, rows, all_trips)
    rows = (
        rows.join(trips, on="trip_id", how="semi")
        .join(stated.select("row", "exact_times"), on="row")
        .with_columns(
            from_ms=timetable_ms(pl.col("start_time")),
            until_ms=timetable_ms(pl.col("end_time")),
            step_ms=pl.col("headway_secs").cast(pl.Int32, strict=False).cast(pl.Int64) * 1000,
        )
        .with_columns(journey_count=((_UNTIL - _FROM - 1) // _STEP + 1).clip(1))
    )
    rules = [
        *map(filled, _OF_A_FREQUENCY),
        is_time("start_time", "from_ms"),
        is_time("end_time", "until_ms"),
        rule(_UNTIL < _FROM, "end_time", "before the start; past midnight, write 25:00:00"),
        rule(_STEP.fill_null(0) <= 0, "headway_secs", "write a positive whole number"),
    ]
    return rows.join(feed.check(_FILE, rows, "trip_id", *rules), on="row", how="anti")


def check_frequencies(
    feed: Feed, frequencies: pl.DataFrame, running: pl.DataFrame, calls: pl.DataFrame
) -> None:
    rows = _with_calls(frequencies, running, calls)
    _refuse_too_many_calls(feed, rows, running)
    _warn_of_odd_spans(feed, rows)


def _with_calls(
    frequencies: pl.DataFrame, trips: pl.DataFrame, calls: pl.DataFrame
) -> pl.DataFrame:
    rows = frequencies.join(trips, on="trip_id", how="semi")
    of_calls = (
        calls.filter(pl.col("trip").is_in(rows["trip_id"].implode()))
        .group_by(trip_id="trip")
        .agg(first_ms=pl.coalesce("departure_ms", "arrival_ms").first(), call_count=pl.len())
    )
    return rows.join(of_calls, on="trip_id", how="left")


def with_starts(
    trips: pl.DataFrame, frequencies: pl.DataFrame, calls: pl.DataFrame
) -> pl.DataFrame:
    """Each trip's journeys in one day: `name`, and `offset_ms` to the times written."""
    rows = _with_calls(frequencies, trips, calls)
    starts = pl.int_ranges(_FROM, _UNTIL.clip(_FROM + 1), _STEP)
    repeated = (
        rows.select("trip_id", "first_ms", start_ms=starts)
        .explode("start_ms")
        .select(
            "trip_id",
            name=pl.format("{} {}", "trip_id", clock_text(pl.col("start_ms"))),
            offset_ms=(pl.col("start_ms") - pl.col("first_ms")).fill_null(0),
        )
        .sort("name", "offset_ms")
        .unique("name", keep="first")
    )
    once = trips.join(rows, on="trip_id", how="anti").select(
        "trip_id", name="trip_id", offset_ms=pl.lit(0, pl.Int64)
    )
    return trips.join(pl.concat([once.unique(), repeated]), on="trip_id")


def _refuse_too_many_calls(feed: Feed, rows: pl.DataFrame, running: pl.DataFrame) -> None:
    rows = rows.with_columns(made=pl.col("journey_count") * pl.col("call_count").fill_null(1))
    by_day = rows.join(running, on="trip_id").group_by("service_date").agg(pl.col("made").sum())
    most, limit = by_day["made"].to_numpy().max(initial=0), feed.settings.max_repeated_calls
    if most > limit:
        worst = rows.sort("made", "row", descending=[True, False]).row(0, named=True)
        raise InputError(
            f"{feed.source(_FILE)}, row {worst['row']}: makes {worst['journey_count']:,} runs a "
            f"day of {worst['call_count']} calls, and all rows make {most:,} calls, past the "
            f"limit of {limit:,}. "
            "Check their headway_secs, or raise --max-repeated-calls.",
            settings=["max_repeated_calls"],
        )


def _warn_of_odd_spans(feed: Feed, rows: pl.DataFrame) -> None:
    source = feed.source(_FILE)
    if len(empty := rows.filter(_UNTIL == _FROM)["row"].sort()):
        feed.remarks.warn(
            "doubtful_times",
            f"{source}, row {first_few(map(str, empty))}: the end_time is the start_time, which "
            "was read as one run. Write a later end, or remove the row.",
        )
    dense = rows.filter(pl.col("journey_count") > MAX_JOURNEYS_OF_A_FREQUENCY)["row"].sort()
    if len(dense):
        feed.remarks.warn(
            "doubtful_times",
            f"{source}, row {first_few(map(str, dense))}: makes more than "
            f"{MAX_JOURNEYS_OF_A_FREQUENCY:,} runs a day. Check that headway_secs is in seconds.",
        )
    if len(loose := rows.filter(pl.col("exact_times").ne_missing("1"))):
        feed.remarks.warn(
            "doubtful_times",
            f"{source}: exact_times is not 1 in {counted(len(loose), 'row')}, so the feed gives "
            "only their headways. Their runs were put at the start_time and at each headway after.",
        )
    reach = _UNTIL.cum_max()
    longest_row = pl.when(reach == _UNTIL).then("row").forward_fill()
    overlaps = (
        rows.sort("from_ms", "row")
        .with_columns(earlier=longest_row.shift().over("trip_id"))
        .filter(reach.shift().over("trip_id") > _FROM)
        .select(pl.format("rows {} and {} ('{}')", "earlier", "row", "trip_id"))
    )
    if len(overlaps):
        feed.remarks.warn(
            "doubtful_times",
            f"{source}: the spans of one trip overlap in {first_few(overlaps.to_series())}. All "
            "their distinct starts were read as runs. End each span before the next begins.",
        )
