"""CIF, the timetable format of Great Britain."""

from collections.abc import Sequence
from datetime import date

import polars as pl

from railcliques.transforms import schemas
from railcliques.transforms.batch import Remarks
from railcliques.transforms.durations import DAY_MS
from railcliques.transforms.readers.cif import records
from railcliques.transforms.readers.cif.extracts import (
    Extract,
    group,
    in_order,
    is_cif,
    validity,
)
from railcliques.transforms.readers.cif.lines import read_records
from railcliques.transforms.readers.format import Export, Format
from railcliques.transforms.settings import Settings
from railcliques.transforms.timetable.faults import passed_on
from railcliques.transforms.timetable.schedule import (
    CALL_SETTINGS,
    LINKS,
    RUNS,
    SAME_VEHICLE,
    TRIP_CALLS,
    Schedule,
    days_around,
    service_days,
    train_name,
)

_ASSOCIATION = ("uid", "other_uid", "place")
_LONGEST_RUN_MS = 3 * DAY_MS - 1


def time_zone(_export: Export, settings: Settings) -> str:
    return settings.time_zone or "Europe/London"


def read(export: Export, settings: Settings, _batch_rows: int) -> Schedule:
    extracts, warnings = in_order(export)
    names, schedules, associations, locations, faults, association_faults = (
        pl.concat(frames)
        for frames in zip(*(_parse(e, n, settings) for n, e in enumerate(extracts)), strict=True)
    )
    days = days_around(settings, _LONGEST_RUN_MS)
    schedules = _after_updates(schedules, ["uid"])
    holding = _holding(schedules, ["uid"], days)
    runs = holding.filter(pl.col("stp") != "C", "is_train")
    calls = (
        locations.join(schedules.filter("is_train"), on="trip", how="semi", maintain_order="left")
        .join(names.unique("place", keep="last"), on="place", how="left", maintain_order="left")
        .with_columns(
            sequence=pl.int_range(1, pl.len() + 1).over("trip"), progress=pl.int_range(pl.len())
        )
    )
    own = holding.filter(pl.col("service_date").is_in(service_days(settings)))
    left_out = {
        "cancelled runs": len(own.filter(stp="C")),
        "runs of buses and ships": len(own.filter(pl.col("stp") != "C", ~pl.col("is_train"))),
    }
    associations = _after_updates(associations, [*_ASSOCIATION, "visit", "other_visit"])
    in_force = _holding(associations, _ASSOCIATION, days).filter(pl.col("stp") != "C")
    linked_trips = in_force.join(runs, on=["uid", "service_date"]).select("trip", "trip_right")
    sound = schedules.join(faults, on="trip", how="anti")
    ends = pl.concat([sound["first_day"], sound["last_day"]]).sort()
    return Schedule(
        str(export[0]),
        time_zone(export, settings),
        "by the first call's clock",
        (ends[0], ends[-1]) if len(ends) else None,
        schemas.conform(calls, TRIP_CALLS),
        schemas.conform(runs.with_columns(name="uid", offset_ms=0, vehicle=None), RUNS),
        _links(in_force.drop("trip"), runs, calls),
        Remarks([], warnings, left_out),
        faults=pl.concat([faults, passed_on(association_faults, linked_trips)]),
        validity=validity(extracts),
    )


def _parse(extract: Extract, number: int, settings: Settings) -> tuple[pl.DataFrame, ...]:
    source = str(extract.member)
    lines, line_faults = read_records(extract.member, settings, number)
    schedules, schedule_faults = records.schedules(lines, source)
    locations, location_faults = records.locations(lines, source)
    associations, association_faults = records.associations(lines, source, number)
    faults = pl.concat([line_faults, schedule_faults, location_faults])
    return (
        records.place_names(lines),
        schedules.with_columns(extract=number),
        associations.with_columns(extract=number),
        locations,
        faults,
        association_faults,
    )


def _after_updates(dated: pl.DataFrame, identity: Sequence[str]) -> pl.DataFrame:
    """Of the transactions on one record the last stands, but a file may add two under one key."""
    key = [*identity, "first_day", "stp"]
    is_first_in_its_file = pl.struct(*key, "extract").is_first_distinct()
    marked = dated.with_columns(replaces=(pl.col("transaction") != "N") | is_first_in_its_file)
    replaces = pl.col("replaces")
    latest = marked.filter(replaces.cum_sum().over(key) == replaces.sum().over(key))
    return latest.filter(pl.col("transaction") != "D").reverse()  # so that the later one holds


def _holding(dated: pl.DataFrame, identity: Sequence[str], days: list[date]) -> pl.DataFrame:
    """The record that holds on each day: C over N over O over P, as in the alphabet."""
    day = pl.col("service_date")
    return (
        dated.join(pl.DataFrame({"service_date": days}), how="cross", maintain_order="left_right")
        .filter(
            day.is_between("first_day", "last_day"),
            pl.col("weekdays").str.slice(day.dt.weekday().cast(pl.Int64) - 1, 1) == "1",
        )
        .sort("stp", "first_day", descending=[False, True], maintain_order=True)
        .unique([*identity, "service_date"], keep="first", maintain_order=True)
    )


def _links(associations: pl.DataFrame, runs: pl.DataFrame, calls: pl.DataFrame) -> pl.DataFrame:
    """An association's days are its base train's; the other may run a day before or after."""
    visits = calls.join(runs, on="trip").select(
        "place", "visit", "sequence", train=train_name(pl.col("uid"), pl.col("service_date"))
    )
    other_day = pl.col("service_date") + pl.duration(days="days_later")
    others = visits.rename({"train": "other", "visit": "other_visit", "sequence": "other_sequence"})
    found = (
        associations.with_columns(
            train=train_name(pl.col("uid"), pl.col("service_date")),
            other=train_name(pl.col("other_uid"), other_day),
        )
        .join(visits, on=["train", "place", "visit"])
        .join(others, on=["other", "place", "other_visit"])
    )
    # The other train joins the base train; it divides from it or follows it.
    joins = found.filter("is_join").rename(
        {
            "train": "other",
            "sequence": "other_sequence",
            "other": "train",
            "other_sequence": "sequence",
        }
    )
    return pl.concat(
        schemas.conform(
            links.with_columns(tie=pl.lit(SAME_VEHICLE), min_ms=None, offset_ms=0), LINKS
        )
        for links in (joins, found.filter(~pl.col("is_join")))
    )


FORMAT = Format(
    "cif",
    "allow",
    is_cif,
    read,
    CALL_SETTINGS,
    group=group,
    time_zone=time_zone,
)
