"""What every timetable reader yields: journeys, calls and links."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import date, timedelta
from functools import cached_property
from typing import Annotated, Literal

import polars as pl
from railcliques.transforms.core import schemas, shapes
from railcliques.transforms.core.durations import DAY_MS, to_ms
from railcliques.transforms.core.errors import InputError
from railcliques.transforms.core.remarks import Remarks
from railcliques.transforms.core.schemas import schema_of
from railcliques.transforms.core.settings import Settings
from railcliques.transforms.core.shapes import shape

TRIP_CALLS = schema_of(
    trip=pl.String,
    sequence=pl.Int64,
    place=pl.String,
    place_name=pl.String,
    track=pl.String,
    line=pl.String,
    arrival_ms=pl.Int64,  # on the service day's clock; null where the export gives none
    departure_ms=pl.Int64,
    is_stop=pl.Boolean,
    progress=pl.Float64,  # grows along the trip; blank times are interpolated by it
)
JOURNEYS = schema_of(
    trip=pl.String,
    name=pl.String,
    service_date=pl.Date,
    offset_ms=pl.Int64,  # added to the trip's times
    utc_offset_ms=pl.Int64,  # of all its times; null: by the schedule's zone and `day_starts`
    number=pl.String,  # what people call it: a train number, a headcode or a line
    vehicle=pl.String,  # no link is inferred between two journeys that each name theirs
    route=pl.String,  # the line as passengers know it, which outlasts the export's ids
    operator=pl.String,
    mode=pl.String,  # in NeTEx's words: rail, metro, tram and so on
    own_number=pl.String,  # `number` without its route, which two exports may call differently
)
ROSTER = schema_of(trip=pl.String, name=pl.String, offset_ms=pl.Int64, number=pl.String)
LINKS = schema_of(
    train=pl.String,
    sequence=pl.Int64,
    other=pl.String,
    other_sequence=pl.Int64,
    tie=pl.String,  # one of the four below
    min_ms=pl.Int64,  # of a connection
    offset_ms=pl.Int64,  # without dates: the days, a whole number of periods, in between
)
"""The `other` train leaves its call only after `train` has reached its own."""
FAULTS = schema_of(trip=pl.String, **schemas.REJECTED, service_date=pl.Date)
"""Bad rows, each with a `trip` that it spoils, or null; on one `service_date`, or on all.

Their `train` is null, unless the row names one that the export lacks.
"""
SAME_VEHICLE, MOVED_VEHICLE, CONNECTION = "same vehicle", "moved in between", "connection"
COUPLED = "coupling"
"""The two trains run as one from these calls to their next."""
DATED_TRACKS = schema_of(
    trip=pl.String,
    service_date=pl.Date,
    sequence=pl.Int64,
    place=pl.String,
    place_name=pl.String,
    track=pl.String,
)
"""Where a trip calls on one day, in place of what its call says."""
STAND_INS = schema_of(trip=pl.String)
"""Copies of other trips, made by solving. They show nothing of the railway that those do not."""
PLANS = schema_of(trip=pl.String, assignment=pl.String, cost=pl.Float64)
"""Where the export has its own name and cost for a trip's plan."""
GIVEN_CALLS = schema_of(
    train=pl.String,  # a journey's name, with its date or without
    assignment=pl.String,
    cost=pl.Float64,
    place=pl.String,
    track=pl.String,  # these three are as planned where they are null
    line=pl.String,
    is_stop=pl.Boolean,
    arrival_ms=pl.Int64,
    departure_ms=pl.Int64,
    has_date=pl.Boolean,  # its times count from the epoch, and not on the service day's clock
    is_of_export=pl.Boolean,  # so the tracks and lines that it names exist
    file=pl.String,
    row=pl.Int64,
)
"""Further assignments of trains, each with its calls in order."""

Plans = Annotated[pl.DataFrame, shape(PLANS)]
GivenCalls = Annotated[pl.DataFrame, shape(GIVEN_CALLS)]
StandIns = Annotated[pl.DataFrame, shape(STAND_INS)]
TripCallRows = Annotated[pl.DataFrame, shape(TRIP_CALLS)]
Journeys = Annotated[pl.DataFrame, shape(JOURNEYS)]
Roster = Annotated[pl.DataFrame, shape(ROSTER)]
StatedLinks = Annotated[pl.DataFrame, shape(LINKS)]
Faults = Annotated[pl.DataFrame, shape(FAULTS)]
DatedTracks = Annotated[pl.DataFrame, shape(DATED_TRACKS)]
Workings = Annotated[pl.DataFrame, shape(texts="train trip vehicle", integers="first last")]

CALL_SETTINGS = (
    "date",
    "days",
    "headway",
    "setup",
    "release",
    "min_turn",
    "max_turn",
    "min_dwell",
    "waits",
    "effort",
    "infer_links",
    "caution",
    "forbid_new_meets",
    "infrastructure",
    "candidates",
    "routes",
    "max_rejected",
    "ignore_validity",
)
"""The settings that every timetable format heeds."""

MAX_JOURNEYS_OF_A_FREQUENCY = 5000
_PLACEHOLDER = r"(?i)^[^\pL\pN]*(?:tb[acd]|n/a|n\.n|nan|null|none|unknown)?[^\pL\pN]*$"

DayStart = Literal["12 hours before noon", "by the first call's clock"]


@dataclass
class Schedule:
    source: str
    time_zone: str | None
    day_starts: DayStart
    service_range: tuple[date, date] | None
    calls: Iterable[TripCallRows]
    """Of every trip, whether it runs on these days or not: all of them show where the lines go.

    In one or more batches of whole trips, which can be passed over again and again.
    """
    journeys: Journeys
    """On `days_around`; without a calendar or --date, once with no date."""
    links: StatedLinks = field(default_factory=LINKS.to_frame)
    remarks: Remarks = field(default_factory=Remarks)
    track_hint: str = ""
    lines_are_tracks: bool = False
    """Whether a call's `line` names the same track in both directions."""
    states_its_ways: bool = False
    """Whether its trains list every place that they are known to pass."""
    faults: Faults = field(default_factory=FAULTS.to_frame)
    """A spoilt trip keeps what can be read of its calls, and runs on every day on which it may."""
    validity: tuple[date, date] | None = None
    """The days for which the export says that it is complete."""
    dated_tracks: DatedTracks = field(default_factory=DATED_TRACKS.to_frame)
    places: shapes.Places = field(default_factory=schemas.PLACES.to_frame)
    stand_ins: StandIns = field(default_factory=STAND_INS.to_frame)
    roster: Roster = field(default_factory=ROSTER.to_frame)
    """The `journeys` of any day, to tell a mistyped pin from a train that runs on other days.

    Needed only where the settings have pins.
    """
    unrouted_calls: TripCallRows = field(default_factory=TRIP_CALLS.to_frame)
    """Of trips of other days that `calls` lacks. Only pins and closures are looked up in them."""
    plans: Plans = field(default_factory=PLANS.to_frame)
    given: GivenCalls = field(default_factory=GIVEN_CALLS.to_frame)
    dates_its_names: bool = True
    """False where each journey's `name` is its train's whole name already."""


def real_track(code: pl.Expr) -> pl.Expr:
    """Null for a code that stands for a track which is not known yet."""
    return pl.when(~code.str.contains(_PLACEHOLDER)).then(code)


def service_days(settings: Settings) -> list[date]:
    if settings.date is None:
        raise InputError(
            "A timetable export needs its service day. Pass --date.", settings=["date"]
        )
    return [settings.date + timedelta(days=day) for day in range(settings.days)]


def link_reach_ms(settings: Settings) -> int:
    """How far from a journey another can still bear on it: a wait, and one more that meets it."""
    return 2 * to_ms(max(settings.max_turn, settings.infer_links or timedelta(0)))


def days_around(settings: Settings, latest_ms: int) -> list[date]:
    """The service days, and all whose journeys could meet theirs, given any trip's latest time."""
    reach_ms = latest_ms + link_reach_ms(settings) + 2 * settings.shift_range_ms
    days, reach = service_days(settings), reach_ms // DAY_MS + 1
    return [days[0] + timedelta(days=day) for day in range(-reach, len(days) + reach)]


class TripCalls:
    """In batches of whole trips, which are read anew on each pass."""

    def __init__(self, schedules: Sequence[Schedule]) -> None:
        self._schedules = schedules

    def __iter__(self) -> Iterator[TripCallRows]:
        for schedule in self._schedules:
            spoilt = schedule.faults.filter(pl.col("service_date").is_null())["trip"].drop_nulls()
            unheeded = pl.concat([spoilt, schedule.stand_ins["trip"]])
            for calls in schedule.calls:
                is_heeded = ~pl.col("trip").is_in(unheeded.implode())
                yield calls.filter(is_heeded) if len(unheeded) else calls

    @cached_property
    def place_names(self) -> shapes.PlaceNames:
        """The distinct pairs of `place` and `place_name`."""
        return pl.concat(calls.select("place", "place_name").unique() for calls in self).unique()


def shortest_names(named: shapes.PlaceNames) -> shapes.PlaceNames:
    """One `place_name` for each place: a platform's own is mostly longer than its station's."""
    by_length = named.sort(pl.col("place_name").str.len_chars(), "place_name", nulls_last=True)
    return by_length.unique(pl.exclude("place_name"), keep="first")
