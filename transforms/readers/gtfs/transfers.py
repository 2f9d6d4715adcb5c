"""GTFS links: blocks, linked trips, and timed transfers between trips."""

import polars as pl
from railcliques.transforms.core import schemas
from railcliques.transforms.core.durations import DAY_MS, UNIT_MS
from railcliques.transforms.core.train_names import train_name
from railcliques.transforms.links.blocks import turns_in_blocks
from railcliques.transforms.readers.gtfs.feed import Feed, rule
from railcliques.transforms.readers.gtfs.trips import refuse_unknown_trips
from railcliques.transforms.timetable import schedule
from railcliques.transforms.timetable.batching import begins
from railcliques.transforms.timetable.faults import pass_over
from railcliques.transforms.timetable.schedule import CONNECTION, LINKS, SAME_VEHICLE

_FILE = "transfers.txt"
_TIES = {"1": CONNECTION, "4": SAME_VEHICLE, "5": SAME_VEHICLE}
_MISSED_BY_MS = 3 * UNIT_MS["h"]
"""A connection that leaves up to this much too early is broken; beyond, the next day's is meant."""
_DAY = pl.col("service_date")
_NO_PROMISE = "transfers between trips that state a least time, but no promise to wait"
_NO_TRIPS = "timed transfers that do not name both trips"
_NO_MATCH = "timed transfers and linked trips that match no two calls of single rail trips"


def read_links(
    feed: Feed, all_trips: pl.Series, journeys: pl.DataFrame, calls: pl.DataFrame
) -> pl.DataFrame:
    """Where a block and a linked trip disagree, the specification lets the linked trip win."""
    journeys = journeys.with_columns(train=train_name(pl.col("name"), _DAY))
    transfers = _transfers(feed, all_trips, journeys, calls)
    linked_trips = transfers.filter(tie=SAME_VEHICLE)
    termini = calls.filter(begins("trip") | begins("trip").shift(-1, fill_value=True))
    ends = termini.group_by("trip").agg(first=pl.first("sequence"), last=pl.last("sequence"))
    in_blocks = journeys.drop_nulls("vehicle").select("train", "trip", _DAY, "vehicle")
    workings, own_days = in_blocks.join(ends, on="trip"), schedule.service_days(feed.settings)
    turns = (
        turns_in_blocks(workings, termini, own_days, str(feed.path), feed.remarks)
        .join(linked_trips, on=["train", "sequence"], how="anti")
        .join(linked_trips, on=["other", "other_sequence"], how="anti")
    )
    return pl.concat([transfers, turns])


def _transfers(
    feed: Feed, all_trips: pl.Series, journeys: pl.DataFrame, calls: pl.DataFrame
) -> pl.DataFrame:
    ends = ["from_trip_id", "to_trip_id", "from_stop_id", "to_stop_id"]
    rows = feed.read(_FILE, [], ["transfer_type", *ends, "min_transfer_time"], may_lack=True)
    is_unknown = ~pl.col("transfer_type").is_in(list("012345"))
    is_typed = rule(is_unknown, "transfer_type", "write a number from 0 to 5")
    unread = feed.find(_FILE, rows, None, is_typed)
    pass_over(unread, "links may be missing", feed.remarks)
    rows = rows.join(unread, on="row", how="anti", maintain_order="left")
    by_least_time = rows.filter(transfer_type="2").drop_nulls(["from_trip_id", "to_trip_id"])
    feed.remarks.leave_out(len(by_least_time), _NO_PROMISE)
    rows = rows.with_columns(
        tie=pl.col("transfer_type").replace_strict(_TIES, default=None, return_dtype=pl.String),
        min_ms=pl.col("min_transfer_time").cast(pl.UInt32, strict=False).cast(pl.Int64) * 1000,
    ).drop_nulls("tie")
    between_trips = rows.drop_nulls(["from_trip_id", "to_trip_id"])
    feed.remarks.leave_out(len(rows) - len(between_trips), _NO_TRIPS)
    if between_trips.is_empty():
        return LINKS.to_frame()

    idle = all_trips.filter(~all_trips.is_in(journeys["trip"].implode())).implode()
    needed = between_trips.filter(~pl.any_horizontal(pl.col(ends[:2]).is_in(idle)))
    for column in ends[:2]:
        refuse_unknown_trips(feed, _FILE, needed, all_trips, column)
    pairs = at_calls(feed, between_trips, calls)
    is_bad = pl.col("min_transfer_time").is_not_null() & pl.col("min_ms").is_null()
    is_seconds = rule(is_bad, "min_transfer_time", "write a whole number of seconds")
    untimed = feed.find(_FILE, pairs.filter(tie=CONNECTION), None, is_seconds)
    pass_over(untimed, "their connections need no time", feed.remarks)
    # The journeys of a frequency have names of their own, and no transfer can tell them apart.
    repeated = journeys.filter(pl.col("name") != pl.col("trip"))["trip"].implode()
    pairs = pairs.filter(~pl.any_horizontal(pl.col("from_trip_id", "to_trip_id").is_in(repeated)))
    feed.remarks.leave_out(len(between_trips) - len(pairs), _NO_MATCH)
    other = train_name(pl.col("to_trip_id"), _DAY + pl.duration(days="days_later"))
    links = (
        pairs.join(journeys.select("train", _DAY, from_trip_id="name"), on="from_trip_id")
        .with_columns(pl.col("min_ms").fill_null(0), other=other, offset_ms=0)
        .filter(pl.col("other").is_in(journeys["train"].implode()))
    )
    return schemas.conform(links, LINKS)


def at_calls(feed: Feed, rows: pl.DataFrame, calls: pl.DataFrame) -> pl.DataFrame:
    """Each transfer with its two calls, and how many service `days_later` the second trip runs."""
    named = pl.concat([rows["from_trip_id"], rows["to_trip_id"]]).implode()
    calls = calls.filter(pl.col("trip").is_in(named)).with_columns(
        pl.coalesce("arrival_ms", "departure_ms").forward_fill().over("trip"),
        pl.coalesce("departure_ms", "arrival_ms").backward_fill().over("trip"),
        is_first=pl.col("trip").is_first_distinct(),
        is_last=pl.col("trip").is_last_distinct(),
    )
    parents = feed.read("stops.txt", ["stop_id"], ["parent_station"])
    parents = parents.drop_nulls("stop_id").unique("stop_id", keep="first")
    is_vehicle = pl.col("tie") == SAME_VEHICLE

    def best_calls(end: str, usable: pl.DataFrame, usual: str) -> pl.DataFrame:
        """At the named stop, or else at its station; a vehicle's link else at the `usual` end."""
        stop = pl.col(f"{end}_stop_id")
        parent = stop.replace_strict(parents["stop_id"], parents["parent_station"], default=None)
        is_named = (stop == pl.col("stop_id")) | (stop == pl.col("parent_station"))
        rank = (
            pl.when(is_named & is_vehicle & pl.col(usual))
            .then(0)
            .when(is_named)
            .then(1)
            .when((parent == pl.col("parent_station")) | (parent == pl.col("stop_id")))
            .then(2)
            .when(is_vehicle & pl.col(usual))
            .then(3)
        )
        found = rows.join(usable, left_on=f"{end}_trip_id", right_on="trip").with_columns(rank=rank)
        return found.filter(pl.col("rank") == pl.col("rank").min().over("row"))

    arriving = best_calls("from", calls.filter(~pl.col("is_first")), "is_last")
    leaving = best_calls("to", calls.filter(~pl.col("is_last")), "is_first")
    leaving = leaving.select("row", other_sequence="sequence", leaves_ms="departure_ms")
    may_miss_ms = pl.when(is_vehicle).then(0).otherwise(_MISSED_BY_MS)
    gap_ms = pl.col("leaves_ms") - pl.col("arrival_ms") + may_miss_ms
    wait_ms = gap_ms % DAY_MS - may_miss_ms
    return (
        arriving.join(leaving, on="row")
        .with_columns(days_later=-(gap_ms // DAY_MS))
        .sort(wait_ms < 0, wait_ms.abs(), "sequence", "other_sequence")
        .unique("row", keep="first")
    )
