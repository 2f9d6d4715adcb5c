"""What given candidates hold.

Each run goes through the same rules as a plan, under a stand-in name and with its journey's
events. Its points are marked `is_given`, since they are no evidence of what the railway can hold.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import cast

import polars as pl
from railcliques.transforms.blocking.traffic import Traffic
from railcliques.transforms.candidates.given import DELAYS
from railcliques.transforms.core import schemas, shapes
from railcliques.transforms.core.batch import SIDE_TABLES
from railcliques.transforms.timetable.infrastructure import Infrastructure

_NAMES = ("train", "assignment")
_TIMES = pl.col("arrival_ms", "departure_ms")
_HELD = pl.col("start_ms", "end_ms")
_CODE = pl.col("train").to_physical().cast(pl.Int64)
_SAME_HOLD = ["train", "resource", "from_event", "until_event", "first_spot", "last_spot", "track"]


@dataclass(frozen=True)
class GivenRuns:
    traffic: Traffic
    stops: pl.DataFrame
    """As `along_courses` gives them."""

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
        visits = self.visits.drop_nulls("visit")
        visits = visits.with_columns(nth_visit=pl.col("visit").rank("dense").over("run", "place"))
        return visits.filter(pl.col("track").ne_missing(pl.col("planned_track")))

    @property
    def _trains(self) -> pl.Enum:
        return cast(pl.Enum, self.traffic.visits.schema["train"])

    def beside_the_plans(self, infrastructure: Infrastructure) -> tuple[Traffic, Traffic]:
        """The traffic with the runs' points, for the line; and with their visits, for platforms."""
        traffic, stand_in = self.traffic, pl.format("\0{}", "run")
        codes = pl.Enum(
            pl.concat([self._trains.categories, self.runs.select(stand_in).to_series()])
        )
        stand_in = stand_in.cast(codes)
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

    def of_plans(self, rows: pl.DataFrame) -> pl.DataFrame:
        """Of rows that were made `beside_the_plans`."""
        return rows.filter(len(self._trains.categories) > _CODE).cast({"train": self._trains})

    def of_runs(self, rows: pl.DataFrame) -> pl.DataFrame:
        """The others, each with its `run` and its real train."""
        nth = _CODE - len(self._trains.categories)
        rows = rows.filter(nth >= 0)
        return rows.with_columns(*self.runs["run", "train"][rows.select(nth).to_series()])

    def as_if_on_time(
        self, change: Callable[[pl.DataFrame], pl.DataFrame], holds: pl.DataFrame
    ) -> pl.DataFrame:
        """Make a change that knows only planned times to the holds where a train stands."""
        delays = self.visits.select("run", "delay_ms", stands_at="visit")
        delay_ms = pl.col("delay_ms").fill_null(0)
        holds = holds.join(delays, ["run", "stands_at"], "left", maintain_order="left")
        return change(holds.with_columns(_HELD - delay_ms)).with_columns(_HELD + delay_ms)

    def added_to(
        self, tables: dict[str, pl.DataFrame], holds: pl.DataFrame, linked: shapes.NumberedHolds
    ) -> dict[str, pl.DataFrame]:
        """The plans' `allocations` and side tables, with those of the runs and their holds."""
        tracks = self.visits.select("run", "visit", used_track="track")
        holds = (
            holds.select("run", *schemas.HOLDS)
            .join(tracks, ["run", "visit"], "left", maintain_order="left")
            .filter(pl.col("visit").is_null() | (pl.col("track") == pl.col("used_track")))
            .join(self.runs.drop("train"), "run", maintain_order="left")
            .with_columns(every_ms=None, row=None)
        )
        held = pl.struct("train", "resource")
        is_linked = held.is_in(linked.select(held).to_series().implode())
        at_links = pl.concat(self.traffic.links["visit", "other_visit"])
        is_at_link = pl.col("visit").is_in(at_links.implode())
        further = {
            "allocations": holds.filter(~is_linked),
            "linked_holds": self._numbered(holds.filter(is_linked), linked),
            "link_times": self.visits.filter(is_at_link).drop_nulls("arrival_ms"),
            "platform_changes": self.moved,
            "costs": self.runs,
        }
        for name, rows in further.items():
            schema = SIDE_TABLES.get(name, schemas.READ_ALLOCATIONS)
            both = tables[name], rows
            further[name] = pl.concat(schemas.conform(r, schema, keeps_codes=False) for r in both)
        return further | {
            "call_times": self.stops.filter(nth=0),
            "pass_times": self._passes(),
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
        handover_ms = pl.when(is_first).then("departure_ms").otherwise("arrival_ms")
        handovers = self.visits.drop_nulls("visit").select("run", "visit", handover_ms=handover_ms)
        return holds.join(handovers, ["run", "visit"], "left", maintain_order="left").with_columns(
            pl.col("hold").fill_null(last_hold + pl.struct(key).rank("dense").cast(pl.Int64)),
            pl.when(pl.col("stand").is_not_null()).then("handover_ms"),
            state=pl.when(pl.col("hold").is_null()).then("state").otherwise("linked_state"),
        )
