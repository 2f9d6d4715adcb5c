"""A CIF extract and its updates as a schedule."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date

import polars as pl
from railcliques.transforms.core import schemas
from railcliques.transforms.core.durations import DAY_MS
from railcliques.transforms.core.errors import counted, first_few
from railcliques.transforms.core.remarks import Remarks
from railcliques.transforms.core.settings import Settings
from railcliques.transforms.core.train_names import train_name
from railcliques.transforms.readers.cif import records
from railcliques.transforms.readers.cif.extracts import Extract, group, in_order, is_cif
from railcliques.transforms.readers.cif.records import as_records, read_blocks
from railcliques.transforms.readers.cif.stations import read_positions
from railcliques.transforms.readers.format import Export, Format
from railcliques.transforms.timetable import schedule
from railcliques.transforms.timetable.batching import Packed, of_trips
from railcliques.transforms.timetable.faults import passed_on
from railcliques.transforms.timetable.schedule import Schedule, days_around, service_days

_ASSOCIATION = ("uid", "other_uid", "place", "visit", "other_visit")
_LONGEST_RUN_MS = 3 * DAY_MS - 1


class _Block:
    """The records of some lines of the extract with this `number`. The bulk stays packed."""

    def __init__(self, source: str, number: int, block: pl.DataFrame) -> None:
        lines, line_faults = as_records(block, source, number)
        self.schedules, schedule_faults = records.schedules(lines, source, number)
        locations, location_faults = records.locations(lines, source)
        self.associations, self.association_faults = records.associations(lines, source, number)
        self.names, self.locations = records.place_names(lines), Packed(locations)
        self.faults = [*line_faults, *schedule_faults, *location_faults]


def _parse(
    extracts: Sequence[Extract], settings: Settings, remarks: Remarks
) -> tuple[list[_Block], pl.DataFrame]:
    """The blocks of all extracts, and the faults of their schedules."""
    blocks, faults = [], list[pl.DataFrame]()
    for number, extract in enumerate(extracts):
        read_lines = read_blocks(extract.member, settings, remarks)
        own = [_Block(str(extract.member), number, lines) for lines in read_lines]
        # Check by check, so that their order does not depend on the blocks.
        faults += map(pl.concat, zip(*(block.faults for block in own), strict=True))
        blocks += own
    return blocks, pl.concat(faults)


@dataclass(frozen=True)
class _Calls:
    """The locations of the `trips` as `TRIP_CALLS`, unpacked one block at a time."""

    locations: list[Packed]
    trips: pl.Series
    names: pl.DataFrame

    def __iter__(self) -> Iterator[pl.DataFrame]:
        return map(self._unpacked, self.locations)

    def _unpacked(self, packed: Packed) -> pl.DataFrame:
        calls = of_trips(packed.unpack(), self.trips)
        calls = calls.join(self.names, on="place", how="left", maintain_order="left")
        return schemas.conform(calls.with_columns(progress="sequence"), schedule.TRIP_CALLS)


def time_zone(_export: Export, settings: Settings) -> str:
    return settings.time_zone or "Europe/London"


def read(export: Export, settings: Settings, _batch_rows: int) -> Schedule:
    remarks = Remarks()
    extracts = in_order(export, remarks)
    blocks, faults = _parse(extracts, settings, remarks)
    locations = [block.locations for block in blocks]
    association_faults = pl.concat(block.association_faults for block in blocks)
    days = days_around(settings, _LONGEST_RUN_MS)
    schedules = _after_updates(pl.concat(block.schedules for block in blocks), ["uid"])
    holding = _one_for_each_day(_holding(schedules, ["uid"], days), str(export[0]), remarks)
    journeys = holding.filter(pl.col("stp") != "C", "is_train")
    names = pl.concat(block.names for block in blocks).unique("place", keep="last")
    calls = _Calls(locations, schedules.filter("is_train")["trip"], names)
    own = holding.filter(pl.col("service_date").is_in(service_days(settings)))
    remarks.left_out = {
        "cancelled runs": len(own.filter(stp="C")),
        "runs of buses and ships": len(own.filter(pl.col("stp") != "C", ~pl.col("is_train"))),
    }
    associations = _after_updates(pl.concat(block.associations for block in blocks), _ASSOCIATION)
    in_force = _holding(associations, _ASSOCIATION, days).filter(pl.col("stp") != "C")
    uids = pl.concat(block.schedules["uid"] for block in blocks)
    _warn_of_unknown_trains(in_force, own, uids, str(export[0]), remarks)
    linked_trips = in_force.join(journeys, on=["uid", "service_date"]).select("trip", "trip_right")
    sound = schedules.join(faults, on="trip", how="anti")
    ends = pl.concat([sound["first_day"], sound["last_day"]]).sort()
    route = pl.col("number").str.head(2)  # a headcode begins with the train's class and its route
    named = journeys.with_columns(name="uid", offset_ms=0, route=route, own_number="number")
    roster = schedules.filter("is_train").with_columns(name="uid", offset_ms=0)
    return Schedule(
        str(export[0]),
        time_zone(export, settings),
        "by the first call's clock",
        (ends[0], ends[-1]) if len(ends) else None,
        calls,
        schemas.padded(named, schedule.JOURNEYS),
        _links(in_force.drop("trip"), journeys, locations),
        remarks,
        faults=pl.concat([faults, passed_on(association_faults, linked_trips)]),
        # An update carries the extract on, and takes nothing from its earlier days.
        validity=(extracts[0].first_day, max(extract.last_day for extract in extracts)),
        places=read_positions(export, settings, remarks),
        roster=schemas.conform(
            roster if settings.names_trains else roster.clear(), schedule.ROSTER
        ),
    )


def _after_updates(dated: pl.DataFrame, identity: Sequence[str]) -> pl.DataFrame:
    """Of the transactions on one record the last stands, but a file may add two under one key."""
    key = [*identity, "first_day", "stp"]
    is_first_in_its_file = pl.struct(*key, "extract").is_first_distinct()
    marked = dated.with_columns(replaces=(pl.col("transaction") != "N") | is_first_in_its_file)
    at = pl.col("at")
    latest = marked.with_row_index("at").filter(at >= (at * pl.col("replaces")).max().over(key))
    latest = latest.drop("at")
    return latest.filter(pl.col("transaction") != "D").reverse()  # so that the later one holds


def _holding(dated: pl.DataFrame, identity: Sequence[str], days: list[date]) -> pl.DataFrame:
    """The records that hold on each day: C over N over O over P, as in the alphabet."""
    ranked = dated.sort("stp", "first_day", descending=[False, True], maintain_order=True)
    ranked = ranked.with_row_index("rank")
    holding = pl.concat(
        ranked.filter(
            pl.lit(day).is_between("first_day", "last_day"),
            pl.col("weekdays").str.slice(day.weekday(), 1) == "1",
        )
        .filter(pl.col("stp") == pl.col("stp").first().over(identity))
        .select(pl.exclude("transaction", "first_day", "last_day", "weekdays"), service_date=day)
        for day in days
    )
    return holding.sort("rank", "service_date").drop("rank")


def _one_for_each_day(holding: pl.DataFrame, source: str, remarks: Remarks) -> pl.DataFrame:
    is_first = pl.struct("uid", "service_date").is_first_distinct()
    if len(lost := holding.filter(~is_first, "is_train", pl.col("stp").is_in(list("NOP")))):
        remarks.warn(
            "doubtful_days",
            f"{source}: these schedules were not read on some days, on which a later one of the "
            f"same train and STP indicator holds too: {first_few(lost['trip'].unique().sort())}. "
            "Keep one for each day.",
        )
    return holding.filter(is_first)


def _warn_of_unknown_trains(
    associations: pl.DataFrame, own: pl.DataFrame, uids: pl.Series, source: str, remarks: Remarks
) -> None:
    """No fault, as an extract holds the associations of trains that it leaves out."""
    running, pair = own.filter(pl.col("stp") != "C", "is_train"), pl.col("uid", "other_uid")
    lost = associations.filter(
        pl.col("service_date").is_in(running["service_date"].implode()),
        pl.any_horizontal(pair.is_in(running["uid"].implode())),
        ~pl.all_horizontal(pair.is_in(uids.implode())),
    )
    if names := sorted({*lost["uid"], *lost["other_uid"]} - {*uids, None}):
        remarks.warn(
            "missing_input",
            f"{source}: its trains join, divide from or turn into {counted(len(names), 'train')} "
            f"of which it has no schedule: {first_few(names)}. Their conflicts and links are "
            "missing. Supply a whole extract, or correct the associations.",
        )


def _links(
    associations: pl.DataFrame, journeys: pl.DataFrame, locations: list[Packed]
) -> pl.DataFrame:
    """An association's days are its base train's; the other may run a day before or after."""
    uids = pl.concat([associations["uid"], associations["other_uid"]])
    journeys = journeys.filter(pl.col("uid").is_in(uids.implode()))
    trips, wanted = journeys["trip"].unique(), ["trip", "place", "visit", "sequence"]
    calls = pl.concat(of_trips(block.unpack(wanted), trips) for block in locations)
    train = train_name(pl.col("uid"), pl.col("service_date"))
    visits = calls.join(journeys, on="trip").select("place", "visit", "sequence", train=train)
    other_day = pl.col("service_date") + pl.duration(days="days_later")
    others = visits.rename({"train": "other", "visit": "other_visit", "sequence": "other_sequence"})
    found = (
        associations.with_columns(train=train, other=train_name(pl.col("other_uid"), other_day))
        .join(visits, on=["train", "place", "visit"])
        .join(others, on=["other", "place", "other_visit"])
    )
    # The other train joins the base train; it divides from it or follows it.
    swapped = {"train": "other", "sequence": "other_sequence"}
    joins = found.filter("is_join").rename(swapped | {new: old for old, new in swapped.items()})
    links = pl.concat([joins, found.filter(~pl.col("is_join"))], how="diagonal")
    links = links.with_columns(tie=pl.lit(schedule.SAME_VEHICLE), min_ms=None, offset_ms=0)
    return schemas.conform(links, schedule.LINKS).unique(maintain_order=True)


FORMAT = Format(
    "cif",
    is_cif,
    read,
    schedule.CALL_SETTINGS,
    group=group,
    time_zone=time_zone,
    telling_names=slice(1, None),
)
