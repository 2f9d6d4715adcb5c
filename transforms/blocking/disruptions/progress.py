"""How far each train has come by `now`.

A train has run as planned, unless it is said to be late, or waited for one that is. From then on
it has stayed that late. An event that this puts before `now` has happened.
"""

from collections.abc import Sequence

import polars as pl
from railcliques.transforms.blocking.disruptions.found import Disruption
from railcliques.transforms.blocking.traffic import Traffic
from railcliques.transforms.timetable.batching import begins
from railcliques.transforms.timetable.events import arrival_at, call_of, departure_from

_EVENT, _LATE, _PLANNED = pl.col("event"), pl.col("late_ms"), pl.col("planned_ms")


class Progress:
    def __init__(self, traffic: Traffic, late: Sequence[Disruption], now_ms: int) -> None:
        self.now_ms, events = now_ms, planned_events(traffic)
        self._find_lateness(traffic, late, events)
        events = events.with_columns(late_ms=self.late_ms(_EVENT))
        is_past, first = now_ms > _PLANNED + _LATE, _EVENT.min()
        next_event = (_EVENT.filter(is_past).max() + 1).fill_null(first)
        is_next = _EVENT.filter(next_event <= _EVENT).min() == _EVENT
        self._trains = events.group_by("train").agg(
            next_event=_EVENT.filter(is_next).first().fill_null(next_event),
            next_planned_ms=_PLANNED.filter(is_next).first(),
            next_late_ms=_LATE.filter(is_next).first(),
            has_left=next_event > first + 1,
            has_ended=is_past.all(),
            is_behind=((_LATE > 0) & (now_ms > _PLANNED)).any(),
        )
        """A train `is_behind` if its plan has something before now that did not happen so."""
        self._next_by_visit = self.with_trains(traffic.visits.select("train"))["next_event"]

    def late_ms(self, event: pl.Expr) -> pl.Expr:
        row = pl.lit(self._lateness["event"]).search_sorted(event, "right") - 1
        return pl.lit(self._lateness["late_ms"]).gather(row)

    def is_past(self, event: pl.Expr) -> pl.Expr:
        return (event < pl.lit(self._next_by_visit).gather(call_of(event))).fill_null(False)

    def with_trains(self, rows: pl.DataFrame) -> pl.DataFrame:
        return rows.join(self._trains, on="train", how="left", maintain_order="left")

    def where(self, *conditions: pl.Expr | str) -> pl.Series:
        return self._trains.filter(*conditions)["train"].sort()

    def _find_lateness(
        self, traffic: Traffic, late: Sequence[Disruption], events: pl.DataFrame
    ) -> None:
        """From which `event` on its train is how late. Each train begins on time."""
        links, departure = traffic.links.filter(~pl.col("is_cut")), departure_from("other_visit")
        starts = traffic.visits.filter(begins("train")).select("event", late_ms=pl.lit(0, pl.Int64))
        self._lateness = starts
        # A train that has not left its origin in time has not come to its platform either.
        second = pl.int_range(pl.len()).over("train") == 1
        overdue = events.filter(second, self.now_ms > _PLANNED)["event"].implode()
        train = _EVENT.is_in(starts["event"].implode()).cum_sum()
        stated = [(each.event, each.delay_ms) for each in late]
        new = pl.DataFrame(stated, starts.schema, orient="row")
        while len(new):
            both = pl.concat([self._lateness, new.with_columns(_EVENT - _EVENT.is_in(overdue))])
            both = both.group_by("event").max().sort("event")
            self._lateness = both.with_columns(_LATE.cum_max().over(train))
            passed_on = self.late_ms(arrival_at("visit")) - pl.col("slack_ms").clip(0)
            new = links.select(event=departure, late_ms=passed_on)
            new = new.filter(self.late_ms(_EVENT) < _LATE)


def planned_events(traffic: Traffic) -> pl.DataFrame:
    """In order. Calls have the times that are published, and not those along the network."""
    columns = ("train", "event", "arrival_ms", "departure_ms")
    calls = traffic.visits.filter("is_kept").drop_nulls("arrival_ms")
    passes = traffic.points.filter(pl.col("visit").is_null())
    stays = pl.concat(rows.select(columns) for rows in (calls, passes))
    return pl.concat(
        stays.select("train", _EVENT + leaves, planned_ms=time)
        for leaves, time in enumerate(columns[2:])
    ).sort("event")
