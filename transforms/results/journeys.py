"""The journeys of a selection: their times and tracks, where they meet, and whom they wait for."""

from dataclasses import dataclass

import polars as pl
from railcliques.transforms.blocking.opposing import meets
from railcliques.transforms.candidates.timing import on_their_tracks, timed
from railcliques.transforms.cliques.rule import states_clash
from railcliques.transforms.core import shapes
from railcliques.transforms.core.tables import Tables
from railcliques.transforms.links.selected import link_ends
from railcliques.transforms.results.conflicts import held_by
from railcliques.transforms.timetable.events import arrival_at, departure_from

_AT_A_CALL = {"from_event": arrival_at("sequence"), "until_event": departure_from("sequence")}
_ON_LEAVING = dict.fromkeys(_AT_A_CALL, departure_from("sequence", pl.col("nth")))
_START, _END = pl.col("start_ms"), pl.col("end_ms")
_NAMES = ("assignment_id", "train", "assignment")
_COLUMNS = ("train", "assignment", "place", "start_ms", "end_ms", "wait_ms")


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
        calls = self._timed(planned, _AT_A_CALL)
        calls = calls.with_columns(shift_ms=pl.coalesce(late_ms, "shift_ms"))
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


def waits_of(tables: Tables, chosen: shapes.Assignments) -> shapes.Waits:
    """In order of time. A wait is for the `other_train` that clears a `resource` just before.

    It has no train where that was closed, and no resource where a link binds the two.
    """
    waits = (
        tables.optional("waits", chosen)
        .join(chosen.select(_NAMES), on="assignment_id")
        .sort("assignment_id", "start_ms")
        .with_row_index("wait")
        .with_columns(wait_ms=_END - _START, next_ms=_END.shift(-1).over("assignment_id"))
    )
    if waits.is_empty():
        nobody = pl.lit(None, pl.String)
        return waits.select(*_COLUMNS, other_train=nobody, resource=nobody)
    found = [_on_track(tables, chosen, waits), _by_link(tables, chosen, waits)]
    # Had the train not waited, it would have met these. The nearest one held it longest.
    nearest = (
        pl.concat(found, how="diagonal")
        .filter(pl.col("gap_ms").is_between(0, "wait_ms", closed="left"))
        .sort("gap_ms", "at_ms", "other_train", "resource")
        .unique("wait", keep="first")
    )
    return (
        waits.join(nearest.select("wait", "other_train", "resource"), on="wait", how="left")
        .select(*_COLUMNS, "other_train", "resource")
        .sort("start_ms", "train")
    )


def _on_track(tables: Tables, chosen: pl.DataFrame, waits: pl.DataFrame) -> pl.DataFrame:
    held = held_by(tables, chosen)
    if "hold_id" not in held:
        held = held.with_columns(hold_id=pl.lit(None, pl.Int64))
    # A train that hands its vehicle on is not in the way, however close the two holds are.
    pairs = tables.optional("hold_pairs").select("hold_id", "other_hold_id")
    swapped = pairs.select(hold_id="other_hold_id", other_hold_id="hold_id")
    ahead = pl.concat([held, tables.optional("closures")], how="diagonal").select(
        "resource", other_train="train", other_hold_id="hold_id", other_state="state", clear_ms=_END
    )
    own = held.select("assignment_id", "hold_id", "resource", "state", at_ms=_START)
    # What it takes before it leaves, it takes for a margin, and so not while it need not wait.
    taken = waits.join(own, on="assignment_id").filter(
        pl.col("at_ms") > _START - _longest_margin_ms(tables),
        (pl.col("at_ms") <= pl.col("next_ms")).fill_null(True),
    )
    gap_ms = pl.col("at_ms") - pl.col("clear_ms")
    return (
        taken.join(ahead, on="resource")
        .join(pl.concat([pairs, swapped]), on=pairs.columns, how="anti")
        .filter(pl.col("train").ne_missing(pl.col("other_train")))
        .filter(states_clash("state", "other_state"))
        .select("wait", "wait_ms", "at_ms", "other_train", "resource", gap_ms=gap_ms)
    )


def _longest_margin_ms(tables: Tables) -> int:
    """How long before its step's entry a hold can begin."""
    on_entry = tables.scan("step_holds").filter(~pl.col("from_exit"))
    return -int(on_entry.select(_START.min().clip(None, 0).fill_null(0)).collect().item())


def _by_link(tables: Tables, chosen: pl.DataFrame, waits: pl.DataFrame) -> pl.DataFrame:
    links = tables.optional("links").drop("arrival_ms", "departure_ms")
    times = tables.optional("link_times", chosen).join(chosen.select(_NAMES), on="assignment_id")
    arrivals, departures = link_ends(links, times)
    ready = arrivals.select(
        "link_id", other_train="train", ready_ms=pl.col("arrival_ms") + pl.col("min_ms")
    )
    leaves_ms = pl.col("departure_ms")
    return (
        waits.join(departures.join(ready, on="link_id"), on="assignment_id")
        .filter(leaves_ms >= _END, (leaves_ms < pl.col("next_ms")).fill_null(True))
        .with_columns(at_ms=leaves_ms, gap_ms=leaves_ms - pl.col("ready_ms"))
        .select("wait", "wait_ms", "at_ms", "other_train", "gap_ms")
    )
