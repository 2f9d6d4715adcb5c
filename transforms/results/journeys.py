"""The journeys of a selection: their times and tracks, where they meet, and whom they wait for."""

from dataclasses import dataclass

import polars as pl
from railcliques.transforms.blocking.opposing import meets
from railcliques.transforms.candidates.timing import STARTING_MS, on_their_tracks, timed
from railcliques.transforms.cliques.capacity import loads
from railcliques.transforms.cliques.rule import states_clash
from railcliques.transforms.core import shapes
from railcliques.transforms.core.tables import Tables
from railcliques.transforms.links.selected import link_ends
from railcliques.transforms.results.conflicts import capacities_of, held_by
from railcliques.transforms.timetable.events import arrival_at, departure_from

_AT_A_CALL = {"from_event": arrival_at("sequence"), "until_event": departure_from("sequence")}
_AT_A_PASS = {
    "from_event": arrival_at("sequence", pl.col("nth")),
    "until_event": departure_from("sequence", pl.col("nth")),
}
_ON_LEAVING = dict.fromkeys(_AT_A_PASS, _AT_A_PASS["until_event"])
_PASS = ["assignment_id", "sequence", "nth"]
_OWN = ("arrival_ms", "departure_ms", "track", "is_stop")
_LATE_MS = pl.coalesce(pl.col("departure_ms") - pl.col("planned_ms"), "shift_ms")
_LAST_CALL = pl.when(nth=0).then(pl.int_range(pl.len())).forward_fill()
_START, _END = pl.col("start_ms"), pl.col("end_ms")
_NAMES = ("assignment_id", "train", "assignment")
_COLUMNS = ("train", "assignment", "place", "has_left", "start_ms", "end_ms")


@dataclass(frozen=True)
class Journeys:
    """Shifted, searched and fitted ones alike."""

    tables: Tables
    chosen: shapes.Assignments
    call_times: shapes.CallTimes
    """Of those that have times of their own, their shift included."""
    pass_times: shapes.CallTimes
    platform_changes: shapes.MovedVisits

    @classmethod
    def of(cls, tables: Tables, chosen: shapes.Assignments) -> "Journeys":
        own = ("call_times", "pass_times", "platform_changes")
        return cls(tables, chosen, *(tables.optional(table, chosen) for table in own))

    def calls(self) -> shapes.TimedCalls:
        """With `assignment`, `planned_track`, and the `shift_ms` of each departure."""
        planned = self.tables.optional("calls").with_columns(planned_ms="departure_ms")
        calls = self._timed(planned, _AT_A_CALL).with_columns(shift_ms=_LATE_MS)
        calls = on_their_tracks(calls.drop("planned_ms"), self.platform_changes)
        return _updated(calls, self.call_times, ["assignment_id", "sequence"], "track", "is_stop")

    def passes(self) -> shapes.Table:
        """With the columns of `calls` that they can have. `time_ms` is the arrival."""
        planned = self._planned_passes().with_columns(
            planned_ms="departure_ms", track=pl.lit(None, pl.String), is_stop=False
        )
        passes = _updated(self._timed(planned, _AT_A_PASS), self.pass_times, _PASS, *_OWN)
        return passes.with_columns(time_ms="arrival_ms", shift_ms=_LATE_MS).drop("planned_ms")

    def ways(self) -> shapes.TimedCalls:
        """The timed calls and the places passed in between, in the order of their `step`."""
        return self._with(self.passes()).drop_nulls("arrival_ms").with_row_index("step")

    def timetable(self) -> shapes.TimedCalls:
        """The calls. Where a train loses time between them, they would not tell when it passes
        where, so it has all the places on its way."""
        if self.pass_times.is_empty():
            return self.calls()
        return self._with(self.passes().join(self.pass_times, "assignment_id", "semi"))

    def two_way_legs(self) -> shapes.Intervals:
        return self._timed(self.tables.optional("two_way_legs"), _ON_LEAVING)

    def _with(self, passes: pl.DataFrame) -> pl.DataFrame:
        """The calls and these passes, in running order. A skipped place has no `sequence`."""
        # The network times a passing point without a time anew, and knows better.
        calls = self.calls().with_columns(nth=pl.lit(0, pl.Int64))
        calls = _updated(calls, passes, _PASS, "arrival_ms", "departure_ms")
        names = self.tables.optional("places")["place", "place_name"]
        skipped = passes.filter(pl.col("nth") > 0).drop("time_ms").join(names, "place", "left")
        stands = pl.col("arrival_ms") < pl.col("departure_ms")
        is_own = pl.struct(_PASS).is_in(self.pass_times[_PASS].to_struct().implode())
        is_estimate = (pl.col("is_interpolated") | (pl.col("nth") > 0)) & ~stands & ~is_own
        return (
            pl.concat([calls, skipped], how="diagonal")
            .sort("train", "sequence", "nth")
            .with_columns(pl.col("service_date", "line").gather(_LAST_CALL))
            .sort("train", pl.col("departure_ms").forward_fill().over("train"), maintain_order=True)
            .with_columns(pl.when(nth=0).then("sequence"), is_interpolated=is_estimate)
        )

    def _planned_passes(self) -> pl.DataFrame:
        passes = self.tables.optional("passes").rename({"time_ms": "arrival_ms"})
        return (
            passes if "departure_ms" in passes else passes.with_columns(departure_ms="arrival_ms")
        )

    def _timed(self, planned: pl.DataFrame, events: dict[str, pl.Expr]) -> pl.DataFrame:
        candidates = self.chosen.select("train", "assignment", "assignment_id", "shift_ms")
        rows = planned.with_columns(**events)
        return timed(rows, candidates, "train", self._delays(), in_order=True).drop(*events)

    def _delays(self) -> pl.DataFrame | None:
        if self.call_times.is_empty():
            return None
        at_calls = self.tables["calls"].with_columns(nth=pl.lit(0, pl.Int64))
        own_calls = self.call_times.with_columns(nth=pl.lit(0, pl.Int64))
        stated = self._delays_at(own_calls, at_calls)
        if self.pass_times.is_empty():
            return stated
        stated = pl.concat([stated, self._delays_at(self.pass_times, self._planned_passes())])
        # Whatever follows an extra stop is later still, by the time for starting.
        leaving = self.pass_times.select("assignment_id", event=_AT_A_PASS["until_event"])
        starting = stated.join(leaving, leaving.columns, "semi").with_columns(
            pl.col("event") + 1, pl.col("delay_ms") + STARTING_MS
        )
        return pl.concat([starting, stated]).unique(leaving.columns, keep="last")

    def _delays_at(self, own: pl.DataFrame, planned: pl.DataFrame) -> pl.DataFrame:
        shifted = timed(planned, self.chosen.select("train", "assignment_id", "shift_ms"), "train")
        both = own.join(shifted, _PASS, suffix="_shifted")
        times = zip(_AT_A_PASS.values(), ("arrival_ms", "departure_ms"), strict=True)
        return pl.concat(
            both.select("assignment_id", event=event, delay_ms=pl.col(t) - pl.col(f"{t}_shifted"))
            for event, t in times
        ).drop_nulls()


def _updated(rows: pl.DataFrame, own: pl.DataFrame, key: list[str], *columns: str) -> pl.DataFrame:
    """With these columns of the `own` rows, where those have values."""
    return rows.update(own.select(*key, *columns), on=key) if len(own) else rows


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
    waits = tables.optional("waits", chosen).join(chosen.select(_NAMES), on="assignment_id")
    if waits.is_empty():
        nobody = pl.lit(None, pl.String)
        return waits.select(*_COLUMNS, wait_ms=_END - _START, other_train=nobody, resource=nobody)
    links = _timed_links(tables, chosen)
    waits = (
        _counted_once(tables, links, waits)
        .sort("assignment_id", "start_ms")
        .with_row_index("wait")
        .with_columns(wait_ms=_END - _START, next_ms=_END.shift(-1).over("assignment_id"))
    )
    found = [_on_track(tables, chosen, waits), _by_link(links, waits)]
    # Had the train not waited, it would have met these. The nearest one held it longest.
    nearest = (
        pl.concat(found, how="diagonal")
        .filter(pl.col("gap_ms").is_between(0, "wait_ms", closed="left"))
        .sort("gap_ms", "at_ms", "other_train", "resource")
        .unique("wait", keep="first")
    )
    return (
        waits.join(nearest.select("wait", "other_train", "resource"), on="wait", how="left")
        .select(*_COLUMNS, "wait_ms", "other_train", "resource")
        .sort("start_ms", "train")
    )


def _timed_links(tables: Tables, chosen: pl.DataFrame) -> pl.DataFrame:
    """With the `ready_ms` of the first train, and the other's `assignment_id` and `leaves_ms`."""
    links = tables.optional("links").drop("arrival_ms", "departure_ms")
    times = tables.optional("link_times", chosen).join(chosen.select(_NAMES), on="assignment_id")
    arrivals, departures = link_ends(links, times)
    ready = arrivals.select("link_id", ready_ms=pl.col("arrival_ms") + pl.col("min_ms"))
    leaving = departures.select("link_id", "assignment_id", leaves_ms="departure_ms")
    return links.join(ready, "link_id").join(leaving, "link_id")


def _counted_once(tables: Tables, links: pl.DataFrame, waits: pl.DataFrame) -> pl.DataFrame:
    """A train of several trips waits at the start of one only once it is in from the last."""
    onward = _going_on(tables, links.join(waits, "assignment_id", "semi"))
    ready = onward.group_by("assignment_id", sequence="other_sequence").agg(pl.max("ready_ms"))
    waits = waits.join(ready, ["assignment_id", "sequence"], "left")
    return waits.with_columns(pl.max_horizontal(_START, "ready_ms")).filter(_START < _END)


def _going_on(tables: Tables, links: pl.DataFrame) -> pl.DataFrame:
    """The turns after which a vehicle keeps its number, and does not go back."""
    numbers = tables.optional("trains")
    turns = (
        links.filter(kind="turn")
        .join(numbers, "train", "left")
        .join(numbers.select(pl.all().name.prefix("other_")), "other_train", "left")
        .filter(pl.col("number").eq_missing(pl.col("other_number")))
    )
    places = tables.optional("calls").select("train", called_at="place")
    back = (
        turns.join(places.rename({"train": "other_train"}), on="other_train")
        .filter(pl.col("called_at") != pl.col("place"))
        .join(places, on=["train", "called_at"])
    )
    return turns.join(back, on="link_id", how="anti")


def _on_track(tables: Tables, chosen: pl.DataFrame, waits: pl.DataFrame) -> pl.DataFrame:
    held = held_by(tables, chosen)
    if "hold_id" not in held:
        held = held.with_columns(hold_id=pl.lit(None, pl.Int64))
    # A train that hands its vehicle on is not in the way, however close the two holds are.
    pairs = tables.optional("hold_pairs").select("hold_id", "other_hold_id")
    swapped = pairs.select(hold_id="other_hold_id", other_hold_id="hold_id")
    ahead = pl.concat(
        [_making_room(tables, held), tables.optional("closures")], how="diagonal"
    ).select(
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


def _making_room(tables: Tables, held: pl.DataFrame) -> pl.DataFrame:
    """Where several trains fit, only one that leaves a full place was in the way."""
    capacities = capacities_of(tables)
    roomy = held.join(capacities, "resource", "semi")
    full = loads(roomy, "allow", None).join(capacities, "resource")
    full = full.filter(pl.col("load") >= pl.col("capacity"))
    leaving = roomy.join(full, ["resource", "end_ms"], "semi")
    return pl.concat([held.join(capacities, "resource", "anti"), leaving])


def _longest_margin_ms(tables: Tables) -> int:
    """How long before its step's entry a hold can begin."""
    # An extra stop counts from the end of its leg, so its offsets are no margins.
    steps = tables.scan("steps").filter(pl.col("passed_ms").is_null())
    holds = tables.scan("step_holds").join(steps, on=["train", "step"], how="semi")
    on_entry = holds.filter(~pl.col("from_exit"))
    return -int(on_entry.select(_START.min().clip(None, 0).fill_null(0)).collect().item())


def _by_link(links: pl.DataFrame, waits: pl.DataFrame) -> pl.DataFrame:
    at_ms, gap_ms = pl.col("at_ms"), pl.col("leaves_ms") - pl.col("ready_ms")
    awaited = links.select("assignment_id", other_train="train", at_ms="leaves_ms", gap_ms=gap_ms)
    return (
        waits.join(awaited, on="assignment_id")
        .filter(at_ms >= _END, (at_ms < pl.col("next_ms")).fill_null(True))
        .select("wait", "wait_ms", "at_ms", "other_train", "gap_ms")
    )
