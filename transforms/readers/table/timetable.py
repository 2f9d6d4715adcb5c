"""A table of calls as a timetable export: each train's plan, and its further assignments."""

from datetime import date

import polars as pl
from railcliques.transforms.core import schemas
from railcliques.transforms.core.clock import Clock
from railcliques.transforms.core.durations import DAY_MS
from railcliques.transforms.core.errors import InputError
from railcliques.transforms.core.remarks import Remarks
from railcliques.transforms.core.settings import Settings
from railcliques.transforms.core.settings.inputs import TableSettings
from railcliques.transforms.core.train_names import read_daily_names
from railcliques.transforms.readers.format import Export, Format
from railcliques.transforms.readers.table import published
from railcliques.transforms.readers.table.calls import CALLS, RUN, CallTable, read_files, read_table
from railcliques.transforms.readers.table.cells import frame_cells
from railcliques.transforms.timetable import schedule
from railcliques.transforms.timetable.faults import of_unknown_trains
from railcliques.transforms.timetable.schedule import Schedule

_TIMES = pl.col("arrival_ms", "departure_ms")
_SET_ASIDE = "To run without their trains, allow a share of those with --max-rejected 0.01."


def read(export: Export, settings: Settings, _batch_rows: int) -> Schedule:
    if not published.manifest_around(export[0], "calls"):
        return as_schedule(read_files(export, settings), settings)
    tables = published.tables_of(export, "calls")
    settings = settings.model_copy(
        update={"time_zone": settings.time_zone or tables.clock.time_zone}
    )
    return published.completed(as_schedule(read_files(export, settings), settings), tables)


def read_frame(frame: pl.DataFrame, settings: Settings) -> Schedule:
    source = "the frame"
    cells = frame_cells(frame, CALLS.match(frame.columns, settings, source), source)
    return as_schedule(read_table([cells], source, settings, Remarks()), settings)


FORMAT = Format(
    "calls",
    lambda path: False,  # that takes the settings; see the registry
    read,
    (*TableSettings.model_fields, *schedule.CALL_SETTINGS),
    shares_names=True,
    group=lambda paths: [tuple(paths)] if paths else [],
    telling_names=slice(0),
)


def as_schedule(table: CallTable, settings: Settings) -> Schedule:
    if not settings.max_rejected:
        table.refuse_faults(_SET_ASIDE)
    rows = table.rows.with_columns(pl.col("assignment").fill_null(schemas.PLANNED))
    rows = rows.filter(pl.col("train").str.strip_chars() != "")
    _refuse_mixed_times(rows.drop_nulls("arrival_ms"))
    # As `mark_planned` will choose.
    by_rank = rows.sort(pl.col("assignment") != schemas.PLANNED, "cost", "assignment")
    plans = by_rank.unique("train", keep="first").sort("train").select(*RUN, "cost")
    rows = rows.with_columns(
        is_plan=pl.struct(RUN).is_in(plans.select(pl.struct(RUN)).to_series().implode())
    )

    zone = table.time_zone or "UTC"
    journeys, has_dated_names = _journeys(rows.filter("is_plan"), zone, settings)
    starts = journeys.unique("trip").select(train="trip", zero_ms="zero_ms")
    rows = rows.join(starts, "train", maintain_order="left").with_columns(
        _TIMES - pl.col("zero_ms"), has_date=False, progress=_progress()
    )
    rows = rows.with_columns(pl.when(~pl.col("is_interpolated")).then(_TIMES).name.keep())
    is_known = pl.col("trip").is_in(plans["train"].implode()).fill_null(False)
    return Schedule(
        table.source,
        zone if journeys["service_date"].count() else None,
        "12 hours before noon",
        None,
        [_trip_calls(rows)],
        schemas.padded(journeys.with_columns(offset_ms=0, own_number="number"), schedule.JOURNEYS),
        remarks=table.remarks,
        track_hint=" A table of calls names them in its column `track`.",
        faults=pl.concat(
            [
                table.faults.filter(is_known),
                of_unknown_trains(table.faults.filter(~is_known).with_columns(trip=None)),
            ]
        ),
        roster=schemas.padded(journeys.unique("name").with_columns(offset_ms=0), schedule.ROSTER),
        plans=plans.rename({"train": "trip"}),
        given=schemas.conform(rows.filter(~pl.col("is_plan")), schedule.GIVEN_CALLS),
        dates_its_names=has_dated_names,
    )


def _refuse_mixed_times(rows: pl.DataFrame) -> None:
    if rows["has_date"].n_unique() > 1:
        dated, undated = (rows.filter(has_date=flag).row(0, named=True) for flag in (True, False))
        raise InputError(
            f"{dated['file']}, row {dated['row']} has a date, but {undated['file']}, row "
            f"{undated['row']} has a time without one. Write all alike."
        )


def _journeys(plans: pl.DataFrame, zone: str, settings: Settings) -> tuple[pl.DataFrame, bool]:
    """Each with the `zero_ms` of its day's clock in the table; and whether days go into names."""
    trips = plans.group_by(trip="train", maintain_order=True).agg(
        pl.col("number").drop_nulls().first(), first_ms=pl.col("departure_ms").min()
    )
    trips = trips.with_columns(name="trip", zero_ms=pl.lit(0, pl.Int64))
    has_dates = plans["has_date"].any()
    named = trips.join(
        read_daily_names(trips["trip"]), left_on="trip", right_on="train", maintain_order="left"
    )
    named = named.with_columns(
        name="daily_name", service_date=pl.col("trip").str.tail(10).str.to_date("%F", strict=False)
    )
    if has_dated_names := named["service_date"].count() == len(trips):
        trips = named
    elif has_dates:
        first = pl.col("first_ms").cast(pl.Datetime("ms", "UTC")).dt.convert_time_zone(zone)
        day = first.dt.date()
        trips = trips.with_columns(service_date=day.fill_null(day.min()))
    else:  # without a calendar, it runs every day
        latest_ms = int(plans["departure_ms"].drop_nulls().to_numpy().max(initial=0))
        days = schedule.days_around(settings, latest_ms) if settings.date else [None]
        every_day = pl.Series("service_date", days, pl.Date).to_frame()
        return trips.join(every_day, how="cross", maintain_order="left_right"), True
    if has_dates:
        starts = {day: _start_ms(day, zone) for day in trips["service_date"].unique()}
        trips = trips.with_columns(
            zero_ms=pl.col("service_date").replace_strict(starts, return_dtype=pl.Int64)
        )
    return trips, has_dated_names


def _start_ms(day: date, zone: str) -> int:
    return Clock("epoch", zone).instant_ms(day, DAY_MS // 2) - DAY_MS // 2


def _progress() -> pl.Expr:
    """Times that a run has interpolated come out the same again. Blank ones are spread evenly."""
    running_ms = (pl.col("arrival_ms") - pl.col("departure_ms").shift()).fill_null(0).cum_sum()
    is_whole = pl.col("arrival_ms").null_count() == 0
    return pl.when(is_whole).then(running_ms).otherwise(pl.int_range(pl.len())).over(RUN)


def _trip_calls(rows: pl.DataFrame) -> pl.DataFrame:
    """The plans'. An assignment that calls where no plan does shows where that place lies."""
    is_new = ~pl.col("place").is_in(pl.col("place").filter("is_plan").implode())
    trip = pl.when("is_plan").then("train").otherwise(pl.concat_str(RUN, separator="\0"))
    calls = rows.filter(pl.col("is_plan") | is_new.any().over(RUN)).with_columns(
        pl.col("sequence").fill_null(pl.int_range(1, pl.len() + 1).over(RUN)),
        pl.col("is_stop").fill_null(True),
        trip=trip,
    )
    return schemas.conform(calls, schedule.TRIP_CALLS)
