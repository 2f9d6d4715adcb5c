"""The journeys of a selection: each chosen candidate's times and tracks for its train's events."""

from dataclasses import dataclass

import polars as pl
from railcliques.transforms.blocking.opposing import meets
from railcliques.transforms.candidates.timing import on_their_tracks, timed
from railcliques.transforms.core import shapes
from railcliques.transforms.core.tables import Tables
from railcliques.transforms.timetable.events import arrival_at, departure_from

_AT_A_CALL = {"from_event": arrival_at("sequence"), "until_event": departure_from("sequence")}
_ON_LEAVING = dict.fromkeys(_AT_A_CALL, departure_from("sequence", pl.col("nth")))


@dataclass(frozen=True)
class Journeys:
    """Shifted, searched and fitted ones alike."""

    tables: Tables
    chosen: shapes.Assignments
    call_times: shapes.CallTimes
    """Of those that have times of their own, their shift included."""
    platform_changes: shapes.MovedVisits

    @classmethod
    def of(cls, tables: Tables, chosen: shapes.Assignments) -> "Journeys":
        own = (tables.optional(table, chosen) for table in ("call_times", "platform_changes"))
        return cls(tables, chosen, *own)

    def calls(self) -> shapes.TimedCalls:
        """With `assignment`, `planned_track`, and the `shift_ms` of each departure."""
        planned = self.tables.optional("calls").with_columns(planned_ms="departure_ms")
        late_ms = pl.col("departure_ms") - pl.col("planned_ms")
        calls = self._timed(planned, _AT_A_CALL).with_columns(
            shift_ms=pl.coalesce(late_ms, "shift_ms")
        )
        return on_their_tracks(calls.drop("planned_ms"), self.platform_changes)

    def passes(self) -> shapes.Table:
        passes = self.tables.optional("passes").rename({"time_ms": "departure_ms"})
        return self._timed(passes, _ON_LEAVING).rename({"departure_ms": "time_ms"})

    def ways(self) -> shapes.TimedCalls:
        """The timed calls and the places passed in between, in the order of their `step`."""
        passes = self.passes()
        # The network times a passing point without a time anew, and knows better.
        calls = self.calls().join(
            passes.filter(nth=0), ["train", "sequence"], "anti", maintain_order="left"
        )
        passes = passes.select(
            "train", "place", arrival_ms="time_ms", departure_ms="time_ms", is_stop=False
        )
        both = pl.concat([calls.drop_nulls("arrival_ms"), passes], how="diagonal")
        return both.sort("train", "departure_ms", maintain_order=True).with_row_index("step")

    def two_way_legs(self) -> shapes.Intervals:
        return self._timed(self.tables.optional("two_way_legs"), _ON_LEAVING)

    def _timed(self, planned: pl.DataFrame, events: dict[str, pl.Expr]) -> pl.DataFrame:
        candidates = self.chosen.select("train", "assignment", "assignment_id", "shift_ms")
        rows = planned.with_columns(**events)
        return timed(rows, candidates, "train", self._delays(), in_order=True).drop(*events)

    def _delays(self) -> pl.DataFrame | None:
        if self.call_times.is_empty():
            return None
        candidates = self.chosen.select("train", "assignment_id", "shift_ms")
        shifted = timed(self.tables["calls"], candidates, "train")
        both = self.call_times.join(shifted, ["assignment_id", "sequence"], suffix="_shifted")
        times = zip(_AT_A_CALL.values(), ("arrival_ms", "departure_ms"), strict=True)
        return pl.concat(
            both.select("assignment_id", event=event, delay_ms=pl.col(t) - pl.col(f"{t}_shifted"))
            for event, t in times
        ).drop_nulls()


def new_meets(tables: Tables, chosen: shapes.Assignments) -> shapes.NewMeets:
    """Opposing trains that meet where the plan has no meet, perhaps on single track."""
    return meets_among(tables, Journeys.of(tables, chosen).two_way_legs())


def meets_among(tables: Tables, legs: pl.DataFrame) -> pl.DataFrame:
    met = meets(legs, tables.period_ms)
    found = legs.select("train", "place", "other_place", section="resource")[met["row"]]
    return (
        found.with_columns(*met, other_train=legs["train"].gather(met["other_row"]))
        .select("section", "train", "other_train", "start_ms", "end_ms", "place", "other_place")
        .filter(pl.col("train") != pl.col("other_train"))
        .sort("start_ms", pl.exclude("start_ms"))
    )
