"""What given candidates hold.

Each run goes through the same rules as a plan, under a stand-in name and with its journey's
events. Its points are marked `is_given`, since they are no evidence of what the railway can hold.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import polars as pl
from railcliques.transforms.blocking.traffic import Traffic
from railcliques.transforms.candidates.given import (
    DELAYS,
)
from railcliques.transforms.core import schemas, shapes
from railcliques.transforms.timetable.infrastructure import Infrastructure

_NAMES = ("train", "assignment")
_TIMES = pl.col("arrival_ms", "departure_ms")
_HELD = pl.col("start_ms", "end_ms")
_SAME_HOLD = ["train", "resource", "from_event", "until_event", "first_spot", "last_spot", "track"]


@dataclass(frozen=True)
class GivenRuns:
    traffic: Traffic
    stops: pl.DataFrame
    """As `along_courses` gives them."""

    @classmethod
    def of(cls, traffic: Traffic, stops: pl.DataFrame, taken: pl.DataFrame) -> "GivenRuns":
        """Under names that the trains' other assignments have not `taken`. A plan comes once."""
        is_as_planned = pl.all_horizontal(
            pl.col(name).eq_missing(pl.col(f"planned_{name}"))
            for name in ("arrival_ms", "departure_ms", "track", "line", "is_stop")
        )
        is_plan = is_as_planned.all().over("run") & (
            pl.col("assignment") == schemas.PLANNED
        ).fill_null(True)
        stops = stops.filter(~is_plan)
        runs = stops.unique("run", keep="first", maintain_order=True).select("run", *_NAMES)
        runs = runs.with_columns(pl.col("assignment").fill_null("given"))
        while (clashes := _is_taken(runs, taken)).any():
            runs = runs.with_columns(
                assignment=pl.when(clashes)
                .then(pl.col("assignment") + " (given)")
                .otherwise("assignment")
            )
        stops = stops.drop("assignment").join(
            runs["run", "assignment"], "run", maintain_order="left"
        )
        return cls(traffic, stops)

    @cached_property
    def runs(self) -> pl.DataFrame:
        return self.stops.unique("run", keep="first", maintain_order=True)["run", *_NAMES, "cost"]

    @cached_property
    def visits(self) -> pl.DataFrame:
        """The stops, with those of one visit as one."""
        return self.stops.group_by("run", "event", maintain_order=True).agg(
            pl.col(*_NAMES, "sequence", "visit", "place", "track", "planned_track").first(),
            pl.col("arrival_ms").min(),
            pl.col("departure_ms").max(),
            pl.col("line").last(),
            pl.col("is_stop").any(),
            delay_ms=DELAYS[1].last(),
        )

    @property
    def moved(self) -> pl.DataFrame:
        """The visits on another track than planned."""
        return self.visits.drop_nulls("visit").filter(
            pl.col("track").ne_missing(pl.col("planned_track"))
        )

    def beside_the_plans(self, infrastructure: Infrastructure) -> tuple[Traffic, Traffic]:
        """The traffic with the runs' points, for the line; and with their visits, for platforms."""
        traffic, trains = self.traffic, self.traffic.visits.schema["train"]
        assert isinstance(trains, pl.Enum)
        stand_ins = "\0" + self.runs["run"].cast(pl.String)
        codes = pl.Enum(pl.concat([trains.categories, stand_ins]))
        stand_in = ("\0" + pl.col("run").cast(pl.String)).cast(codes)
        journeys, visits, points = (
            rows.cast({"train": codes})
            for rows in (traffic.journeys, traffic.visits, traffic.points)
        )
        own = self.visits.select("event", "track", "line", "is_stop", _TIMES, train=stand_in)

        def as_run(planned: pl.DataFrame) -> pl.DataFrame:
            rest = planned.drop(own.drop("event").columns)
            return own.join(rest, "event", maintain_order="left").select(planned.columns)

        own_points = as_run(points).with_columns(is_given=True)
        at_passed_places = own_points.filter(pl.col("visit").is_null()).with_columns(is_kept=True)
        own_visits = pl.concat([as_run(visits), schemas.padded(at_passed_places, visits.schema)])
        own_visits = own_visits.with_columns(is_ignored=infrastructure.is_ignored)
        own_journeys = (
            self.runs.join(traffic.journeys, on="train")
            .with_columns(train=stand_in, is_own=False, is_present=False)
            .select(journeys.columns)
        )
        return (
            replace(
                traffic,
                journeys=pl.concat([journeys, own_journeys]),
                visits=visits,
                links=traffic.links.cast({"train": codes, "other_train": codes}),
                points=pl.concat([points, own_points]),
            ),
            replace(traffic, visits=pl.concat([visits, own_visits])),
        )

    def parted(self, rows: pl.DataFrame) -> tuple[pl.DataFrame, pl.DataFrame]:
        """The plans' rows; and the runs', each with its `run` and its real train."""
        trains = self.traffic.visits.schema["train"]
        assert isinstance(trains, pl.Enum)
        nth = pl.col("train").to_physical().cast(pl.Int64) - len(trains.categories)
        own = rows.filter(nth >= 0)
        real = self.runs["run", "train"][own.select(nth).to_series()]
        return rows.filter(nth < 0).cast({"train": trains}), own.with_columns(*real)

    def as_if_on_time(
        self, change: Callable[[pl.DataFrame], pl.DataFrame], holds: pl.DataFrame
    ) -> pl.DataFrame:
        """Make a change that knows only planned times to the holds where a train stands."""
        delays = self.visits.select("run", "delay_ms", stands_at="visit")
        delay_ms = pl.col("delay_ms").fill_null(0)
        holds = holds.join(delays, ["run", "stands_at"], "left", maintain_order="left")
        return change(holds.with_columns(_HELD - delay_ms)).with_columns(_HELD + delay_ms)

    def tables(self, holds: pl.DataFrame, linked: shapes.NumberedHolds) -> dict[str, pl.DataFrame]:
        """The runs' `allocations` and side tables. `linked` are the plans' linked holds."""
        visits = self.visits
        tracks = visits.select("run", "visit", used_track="track")
        holds = (
            holds.select("run", *schemas.HOLDS)
            .join(tracks, ["run", "visit"], "left", maintain_order="left")
            .filter(pl.col("visit").is_null() | (pl.col("track") == pl.col("used_track")))
            .join(self.runs.drop("train"), "run", maintain_order="left")
            .with_columns(every_ms=None, row=None)
        )
        is_linked = pl.struct("train", "resource").is_in(
            linked.select(pl.struct("train", "resource")).to_series().implode()
        )
        nth_visit = pl.col("visit").rank("dense").over("run", "place")
        calls = self.stops.filter(nth=0)
        return {
            "allocations": holds.filter(~is_linked),
            "linked_holds": self._numbered(holds.filter(is_linked), linked),
            "link_times": visits.drop_nulls(["visit", "arrival_ms"]).filter(
                pl.col("visit").is_in(
                    pl.concat(self.traffic.links["visit", "other_visit"]).implode()
                )
            ),
            "platform_changes": visits.drop_nulls("visit")
            .with_columns(nth_visit=nth_visit)
            .filter(pl.col("track").ne_missing(pl.col("planned_track"))),
            "call_times": calls,
            "pass_times": self._passes(),
            "costs": self.runs,
            "retimed": self.runs.unique("train"),
        }

    def _passes(self) -> pl.DataFrame:
        """Of the runs that do more at a passed place than keep their delay."""
        is_passed = pl.col("nth") > 0
        differs = pl.any_horizontal(
            "is_stop", pl.col("track").is_not_null(), *(d != DELAYS[1].shift() for d in DELAYS)
        )
        return self.stops.filter(is_passed, (is_passed & differs).any().over("run"))

    def _numbered(self, holds: pl.DataFrame, linked: pl.DataFrame) -> pl.DataFrame:
        """Each is the same `hold` as the plan's between those events, or else a new one."""

        def counted_off(rows: pl.DataFrame, *owner: str) -> pl.DataFrame:
            key = [*owner, *_SAME_HOLD]
            distinct = rows.unique([*key, "start_ms", "end_ms"], keep="first", maintain_order=True)
            return distinct.with_columns(again=pl.struct(_HELD).rank("dense").over(key))

        key = [*_SAME_HOLD, "again"]
        planned = counted_off(linked).select(*key, "hold", "stand", "lap_ms", linked_state="state")
        holds = counted_off(holds, "run").join(
            planned, key, "left", nulls_equal=True, maintain_order="left"
        )
        last_hold = int(linked["hold"].to_numpy().max(initial=0))
        is_first = pl.lit(self.traffic.visits["is_first"]).gather(pl.col("visit"))
        handovers = self.visits.drop_nulls("visit").select(
            "run",
            "visit",
            handover_ms=pl.when(is_first).then("departure_ms").otherwise("arrival_ms"),
        )
        return holds.join(handovers, ["run", "visit"], "left", maintain_order="left").with_columns(
            pl.col("hold").fill_null(last_hold + pl.struct(key).rank("dense").cast(pl.Int64)),
            pl.when(pl.col("stand").is_not_null()).then("handover_ms"),
            state=pl.when(pl.col("hold").is_null()).then("state").otherwise("linked_state"),
        )


def _is_taken(runs: pl.DataFrame, taken: pl.DataFrame) -> pl.Series:
    names = pl.concat([taken.select(_NAMES).unique(), runs.select(_NAMES)])
    return ~names.select(pl.struct(_NAMES).is_first_distinct()).to_series().tail(len(runs))
