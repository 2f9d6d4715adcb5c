"""A team's own candidates among the traffic: whom they can meet, and what they cannot do."""

from collections.abc import Sequence
from copy import deepcopy
from dataclasses import replace

import polars as pl
from railcliques.transforms.blocking.guests import Closed
from railcliques.transforms.blocking.spare_tracks import immovable
from railcliques.transforms.blocking.traffic import Traffic, traffic_of
from railcliques.transforms.candidates.given import (
    DELAYS,
    along_courses,
    courses_of,
    of_journeys,
    refuse,
)
from railcliques.transforms.core import schemas
from railcliques.transforms.core.bad_rows import Rule
from railcliques.transforms.core.errors import InputError, counted, first_few, suggest
from railcliques.transforms.core.remarks import Remarks
from railcliques.transforms.core.settings import Settings
from railcliques.transforms.core.train_names import train_name
from railcliques.transforms.timetable.events import spot_of
from railcliques.transforms.timetable.infrastructure import Infrastructure
from railcliques.transforms.timetable.schedule import GivenCalls, Schedule

_NAMES = ("train", "assignment")


class _Reaching(Settings):
    """Given runs move trains against each other, as shifts do."""

    given_range_ms: int

    @property
    def moves_trains(self) -> bool:
        return True

    @property
    def shift_range_ms(self) -> int:
        return super().shift_range_ms + self.given_range_ms


def traffic_with_runs(
    schedules: Sequence[Schedule],
    infrastructure: Infrastructure,
    settings: Settings,
    remarks: Remarks,
    closed: Closed | None,
) -> tuple[Traffic, pl.DataFrame | None, Settings]:
    """The traffic, the given runs `along_courses` if there are any, and settings that know them.

    It has every train that the runs can meet. Those may bring runs that reach further still.
    """
    given = pl.concat(schedule.given for schedule in schedules)
    if given.is_empty():
        return traffic_of(schedules, infrastructure, settings, remarks, closed), None, settings
    range_ms = 0
    while True:
        said, fresh = Remarks(), [replace(s, remarks=deepcopy(s.remarks)) for s in schedules]
        reaching = _Reaching.model_construct(**dict(settings), given_range_ms=range_ms)
        traffic = traffic_of(fresh, infrastructure, reaching, said, closed)
        stops = _laid_out(given, traffic)
        delays_ms = stops.select(DELAYS).drop_nulls().to_numpy()
        needed_ms = int(delays_ms.max(initial=0) - delays_ms.min(initial=0))
        if needed_ms <= range_ms:
            break
        range_ms = needed_ms
    remarks.add(said)
    _report_absent(given, stops, schedules, remarks)
    _refuse_impossible(traffic, stops, _known_tracks(schedules, traffic, infrastructure))
    return traffic, stops, reaching


def _laid_out(given: GivenCalls, traffic: Traffic) -> pl.DataFrame:
    if not traffic.clock.first_date and len(dated := given.filter("has_date")):
        raise InputError(
            f"{dated['file'][0]}, row {dated['row'][0]} has a date, but {traffic.source} has none. "
            "Write clock times."
        )
    rows = of_journeys(given, traffic.journeys)
    is_meant = pl.col("train").is_in(rows["train"].unique().implode())
    calls, points = traffic.calls.filter(is_meant), traffic.points.filter(is_meant)
    return along_courses(rows, courses_of(calls, traffic.visits, points))


def _known_tracks(
    schedules: Sequence[Schedule], traffic: Traffic, infrastructure: Infrastructure
) -> pl.DataFrame:
    """Those that some train uses on any day, and those that are declared."""
    declared = [
        (name, track)
        for name, place in infrastructure.places.items()
        for group in (*place.alternatives, place.holds_two)
        for track in group
    ]
    columns = {"place": pl.String, "track": pl.String}
    used = [traffic.calls, *(f for each in schedules for f in (*each.calls, each.dated_tracks))]
    found = (rows.select(list(columns)).unique().cast(pl.String) for rows in used)
    return pl.concat([*found, pl.DataFrame(declared, columns, orient="row")])


def _report_absent(
    given: GivenCalls, stops: pl.DataFrame, schedules: Sequence[Schedule], remarks: Remarks
) -> None:
    """Of the runs whose train is not in the run: because of its day, or as there is no such."""
    firsts = given.unique(_NAMES, keep="first", maintain_order=True).filter(~pl.col("is_of_export"))
    absent = firsts.join(
        stops.select("file", row="first_row"), ["file", "row"], "anti", maintain_order="left"
    )
    if absent.is_empty():
        return
    journeys = pl.concat(schedule.journeys for schedule in schedules)
    dated = journeys.select(train_name(pl.col("name"), pl.col("service_date"))).to_series()
    known = {*journeys["name"], *dated}
    for file, row, train in absent["file", "row", "train"].rows():
        if train not in known:
            numbered = journeys.filter(number=train)["name"].unique().sort()
            hint = (
                f" That is the number of {first_few(map(repr, numbered))}." if len(numbered) else ""
            )
            raise InputError(
                f"{file}, row {row}: the export has no train {train!r} on these days. Take names "
                f"from the table `calls` of its run.{hint or suggest(train, known)}"
            )
    trains = absent["train"].unique().sort()
    remarks.warn(
        "unknown_name",
        f"{absent['file'][0]} has candidates for {counted(len(trains), 'train')} outside this "
        f"run's days or window, which were left out: {first_few(map(repr, trains))}.",
    )


def _refuse_impossible(traffic: Traffic, stops: pl.DataFrame, tracks: pl.DataFrame) -> None:
    def is_new(what: str, known: pl.DataFrame) -> pl.Expr:
        pair = pl.struct(pl.col("place").cast(pl.String), what)
        is_known = pair.is_in(known.select(pair).unique().to_series().implode())
        return (
            pl.col(what).ne_missing(pl.col(f"planned_{what}")) & ~is_known & ~pl.col("is_of_export")
        )

    spots = traffic.coupled_spots
    together = pl.concat([spots["spot"], spots["other_spot"]]).implode()
    is_coupled = spot_of(pl.col("event")).is_in(together) & (pl.col("nth") == 0)
    stretch = (is_coupled & ~is_coupled.shift(fill_value=False)).cum_sum()
    first_delay_ms = DELAYS[0].first().over("run", stretch)
    drifts = pl.any_horizontal(delay != first_delay_ms for delay in DELAYS)
    is_moved = pl.col("track").ne_missing(pl.col("planned_track"))
    is_tied = pl.col("visit").is_in(immovable(traffic.links).implode())
    track, place = pl.col("track"), pl.col("place").cast(pl.String)
    refuse(
        stops.with_columns(stretch=stretch),
        Rule(
            is_new("track", tracks),
            "track",
            track,
            "no train of the export uses this track at " + place + "; if it exists, list it among "
            "the place's `alternatives` in the infrastructure file",
        ),
        Rule(
            is_new("line", traffic.points) & (pl.col("nth") == 0),
            "line",
            pl.col("line"),
            "no train of these days leaves "
            + place
            + " on this line; correct it, or leave it blank",
        ),
        Rule(
            is_moved & (is_tied | is_coupled),
            "track",
            track,
            "the vehicle stands at " + place + " as another train too; keep the planned track",
        ),
        Rule(
            is_coupled & drifts,
            "place",
            place,
            "the train is coupled to another here; move all its times on that stretch alike",
        ),
    )


def plans_of(schedules: Sequence[Schedule], traffic: Traffic) -> pl.DataFrame:
    """Each train's plan, by the name and at the cost that its export gives it."""
    stated = pl.concat(schedule.plans for schedule in schedules)
    return traffic.journeys.join(stated, on="trip", how="left", maintain_order="left").select(
        "train", pl.col("assignment").fill_null(schemas.PLANNED), pl.col("cost").fill_null(0)
    )


def as_named(rows: pl.DataFrame, plans: pl.DataFrame) -> pl.DataFrame:
    """Rows of the plans and of their platform changes, with the plans' names and costs."""
    own, plan = pl.col("assignment"), pl.col("assignment_of_plan")
    name = pl.when(own == schemas.PLANNED).then(plan).when(plan == schemas.PLANNED).then(own)
    rows = rows.join(plans, on="train", suffix="_of_plan", maintain_order="left")
    cost = pl.sum_horizontal("^cost(_of_plan)?$")
    return rows.with_columns(assignment=name.otherwise(plan + ", " + own), cost=cost)
