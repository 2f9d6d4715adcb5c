"""A timetable's journeys as steps, so that a search can make them wait and catch up.

A step begins with the arrival at a visit where the train can wait, and lasts until the arrival at
the next. The first and the last visit begin one too. The search times only those arrivals, and
all events between two of them move with the later one. `extra_stops` adds steps in between.
"""

from functools import partial

import polars as pl
from railcliques.transforms.blocking.extra_stops import loops_of, with_extra_stops
from railcliques.transforms.blocking.spare_tracks import for_the_search
from railcliques.transforms.blocking.traffic import Traffic
from railcliques.transforms.candidates.paths.steps import Steps
from railcliques.transforms.core import shapes
from railcliques.transforms.core.durations import UNIT_MS
from railcliques.transforms.core.settings import Settings
from railcliques.transforms.links.couplings import coupled_visits
from railcliques.transforms.network.laying import of_train
from railcliques.transforms.timetable.events import call_of, is_arrival_at_call
from railcliques.transforms.timetable.infrastructure import Infrastructure

_CALL, _ARRIVAL, _DEPARTURE = pl.col("call"), pl.col("arrival_ms"), pl.col("departure_ms")
_OF_A_VISIT = ("call", "begins_step", "last_call", "entry_ms", "exit_ms", "departure_ms")
_NO_STOP = 1 << 62


class Waiting:
    def __init__(
        self,
        traffic: Traffic,
        options: shapes.PlatformOptions,
        infrastructure: Infrastructure,
        settings: Settings,
    ) -> None:
        self._traffic, self._settings = traffic, settings
        self._timed = _timed_visits(traffic, infrastructure, settings)
        # By visit. One without a time has the step of the visit before it.
        self._by_visit = (
            traffic.visits.select("visit")
            .join(self._timed, on="visit", how="left", maintain_order="left")
            .with_columns(pl.col("begins_step").fill_null(False))
            .select(pl.col(*_OF_A_VISIT, "from_stop", "to_stop").forward_fill(), "track")
        )
        self._other_tracks = for_the_search(options, traffic.links).select(
            "visit", "nth_visit", new_track="track", cost=infrastructure.platform_change_cost
        )

    def tables(
        self, holds: shapes.Holds, resources: shapes.NamedResources
    ) -> dict[str, shapes.Trains]:
        """`holds` may be linked, and may be for any track that their visit could use."""
        facts = resources.select("resource", "kind", "capacity", "at_place")
        facts = facts.cast({"resource": holds.schema["resource"]}, strict=False)
        holds = holds.join(facts, "resource", "left", maintain_order="left")
        holds = self._anchored(holds.with_columns(origin=pl.int_range(pl.len()).over("train")))
        loops = loops_of(self._traffic, holds, self._by_visit, self._settings.waits_ms)
        steps, holds = with_extra_stops(self._own_steps(), holds, loops, self._traffic.points)
        steps = as_graph(steps)
        # A hold for one track of a visit applies in the steps that use it.
        visit, part = pl.col("visit"), ["train", "from_stop", "to_stop"]
        new_track = pl.when(self._at(visit, "begins_step")).then("new_track")
        holds = holds.join(steps.select(*part, "step", new_track="track"), on=part).filter(
            visit.is_null() | (pl.col("track") == new_track.fill_null(self._at(visit, "track")))
        )
        calls = self._calls()
        return Steps(steps, holds, self._prices(steps, calls), calls)._asdict()

    def _anchored(self, holds: pl.DataFrame) -> pl.DataFrame:
        """Each with the `call` of its step, and its times from that step's entry or exit."""
        own, until = pl.coalesce("visit", "stands_at"), pl.col("until_event")
        first, first_ms = self._boundary(pl.col("from_event"))
        last, last_ms = self._boundary(until)
        own_call = pl.when(self._at(own, "begins_step")).then(self._at(own, "call"))
        call = pl.coalesce(own_call, pl.when(first < last).then(first), (first - 1).clip(0))
        # At a halt, a headway lasts until the train leaves, however soon that is.
        is_at_halt = pl.col("least_ms").is_not_null() & (first < last)
        leaves_ms = self._at(call_of(until), "departure_ms")
        return holds.with_columns(
            call=call,
            from_exit=first > call,
            until_exit=last > call,
            start_ms=pl.col("start_ms") - first_ms,
            handover_ms=pl.col("handover_ms") - first_ms,
            end_ms=pl.when(is_at_halt).then(leaves_ms).otherwise("end_ms") - last_ms,
            least_ms=pl.when(is_at_halt).then("least_ms"),
            stated_least_ms="least_ms",
        )

    def _at(self, visit: pl.Expr, name: str) -> pl.Expr:
        return pl.lit(self._by_visit[name]).gather(visit)

    def _boundary(self, event: pl.Expr) -> tuple[pl.Expr, pl.Expr]:
        """The step with whose entry an event moves, and that entry as planned.

        Nothing waits in a first or a last step: a train that leaves later also comes later.
        """
        at = partial(self._at, call_of(event))
        arrives = is_arrival_at_call(event) & at("begins_step") & (at("call") > 0)
        at_entry = arrives | (at("call") == at("last_call"))
        time = pl.when(at_entry).then(at("entry_ms")).otherwise(at("exit_ms"))
        return at("call") + (~at_entry).cast(pl.Int64), time

    def _own_steps(self) -> pl.DataFrame:
        """One for each track of each stop."""
        is_planned = pl.col("new_track").is_null()
        is_one_call = pl.col("sequence") == pl.col("last_sequence")
        can_catch_up = (_CALL > 0) & (pl.col("last_call") > _CALL) & is_one_call
        spare_ms = (_DEPARTURE - _ARRIVAL - pl.col("min_dwell_ms")).clip(0) * can_catch_up
        stops = self._timed.filter("begins_step")
        both = [stops, stops.join(self._other_tracks, on="visit", maintain_order="left_right")]
        return pl.concat(both, how="diagonal").with_columns(
            is_first=_CALL == 0,
            least_ms=pl.col("exit_ms") - pl.col("entry_ms") - spare_ms,
            earliest_entry_ms="entry_ms",
            latest_entry_ms=None,
            earliest_exit_ms="exit_ms",
            most_late_ms=self._settings.waits_ms,
            planned_entry_ms=pl.when(is_planned).then("entry_ms"),
            planned_exit_ms=pl.when(is_planned).then("exit_ms"),
            section=None,
            track="new_track",
            tick_ms=1,
            grain_ms=UNIT_MS["s"],  # as timetables are written
            may_shift=True,
        )

    def _calls(self) -> pl.DataFrame:
        arrival, arrival_ms = self._boundary(pl.col("event"))
        departure, departure_ms = self._boundary(pl.col("event") + 1)
        return self._timed.with_columns(
            arrives_at_exit=arrival > _CALL,
            arrival_ms=_ARRIVAL - arrival_ms,
            departs_at_exit=departure > _CALL,
            departure_ms=_DEPARTURE - departure_ms,
        )

    def _prices(self, steps: pl.DataFrame, calls: pl.DataFrame) -> pl.DataFrame:
        """The mean lateness of all arrivals and departures, so a late run costs as a shift does."""
        stops = calls.filter(pl.col("is_stop") | pl.col("begins_step"))
        arrivals = stops.filter(~pl.col("begins_step") | (_CALL > 0))
        departures = stops.filter((pl.col("last_call") > _CALL) | (_CALL == 0))
        events = pl.concat(
            rows.select("train", "call", at_exit=at_exit)
            for rows, at_exit in ((arrivals, "arrives_at_exit"), (departures, "departs_at_exit"))
        )
        shares = events.group_by("train", "call", "at_exit").len()
        weight = 1.0 if self._settings.late_weight is None else self._settings.late_weight
        shares = shares.with_columns(
            per_minute=weight * pl.col("len") / pl.col("len").sum().over("train")
        )
        return steps.join(shares, on=["train", "call"]).with_columns(
            after_ms=pl.when("at_exit").then("exit_ms").otherwise("entry_ms"), jump=0.0
        )


def as_graph(steps: pl.DataFrame) -> pl.DataFrame:
    """A step leads to all that begin with the stop at which it ends."""
    steps = steps.sort("from_stop", -pl.col("to_stop"), maintain_order=True).with_columns(
        step=pl.int_range(pl.len()).over("train")
    )
    following = steps.group_by(to_stop="from_stop", maintain_order=True).agg(next_steps="step")
    steps = steps.join(following, "to_stop", "left", maintain_order="left")
    return steps.with_columns(pl.col("next_steps").fill_null([]))


def _timed_visits(
    traffic: Traffic, infrastructure: Infrastructure, settings: Settings
) -> pl.DataFrame:
    """Each with the `call` that counts its step, and that step's `entry_ms` and `exit_ms`."""
    timed = traffic.visits.filter("is_kept", _ARRIVAL.is_not_null())
    place, mere_names = pl.col("place"), traffic.network.ways.evidence.mere_names
    # Two visits in a row to one place are one stay on the line, and coupled trains stay together.
    can_wait = timed.filter(~pl.col("is_ignored"), ~place.is_in(mere_names)).filter(
        pl.col("is_stop") | ((_ARRIVAL < _DEPARTURE) & ~pl.col("is_interpolated")),
        place.ne_missing(of_train("place", -1)),
        place.ne_missing(of_train("place", 1)),
        ~pl.col("visit").is_in(coupled_visits(traffic.coupled_spots).implode()),
    )
    is_end = of_train("visit", -1).is_null() | of_train("visit", 1).is_null()
    arrives, arrives_ms = (pl.when("begins_step").then(at) for at in ("event", _ARRIVAL))
    return timed.with_columns(
        begins_step=is_end | pl.col("visit").is_in(can_wait["visit"].implode()),
        min_dwell_ms=infrastructure.by_place("min_dwell", settings),
    ).with_columns(
        call=pl.col("begins_step").cum_sum().over("train").cast(pl.Int64) - 1,
        last_call=pl.col("begins_step").sum().over("train").cast(pl.Int64) - 1,
        entry_ms=arrives_ms.forward_fill(),
        exit_ms=arrives_ms.shift(-1).backward_fill().over("train").fill_null(_DEPARTURE),
        # The arrivals with which its step begins and ends.
        from_stop=arrives.forward_fill(),
        to_stop=arrives.shift(-1).backward_fill().over("train").fill_null(_NO_STOP),
    )
