"""How far each train has come by `now`.

A train has run as planned, unless it is said to be late, or waited for one that is. From then on
it has stayed that late. An event that this puts before `now` has happened.
"""

from collections.abc import Sequence

import polars as pl
from railcliques.transforms.blocking.disruptions.found import Disruption
from railcliques.transforms.blocking.traffic import Traffic
from railcliques.transforms.timetable.events import arrival_at, call_of, departure_from

_EVENT, _LATE, _PLANNED = pl.col("event"), pl.col("late_ms"), pl.col("planned_ms")


class Progress:
    def __init__(self, traffic: Traffic, late: Sequence[Disruption], now_ms: int) -> None:
        self.now_ms, self._train_of_visit, events = (
            now_ms,
            traffic.visits["train"],
            planned_events(traffic),
        )
        self._events = events.select("event", "train", "planned_ms")
        self._lateness = self._passed_on(traffic, late)
        events = events.with_columns(late_ms=self.late_ms(events, _EVENT))
        is_past, first = now_ms > _PLANNED + _LATE, _EVENT.min()
        next_event = (_EVENT.filter(is_past).max() + 1).fill_null(first)
        is_next = _EVENT.filter(next_event <= _EVENT).min() == _EVENT
        self.trains = events.group_by("train").agg(
            next_event=_EVENT.filter(is_next).first().fill_null(next_event),
            next_planned_ms=_PLANNED.filter(is_next).first(),
            next_late_ms=_LATE.filter(is_next).first(),
            has_left=next_event > first + 1,
            has_ended=is_past.all(),
            is_behind=((_LATE > 0) & (now_ms > _PLANNED)).any(),
        )
        """A train `is_behind` if its plan has something before now that did not happen so."""

    def late_ms(self, rows: pl.DataFrame, event: pl.Expr) -> pl.Series:
        return _as_of(self._with_train(rows, event), self._lateness)

    def is_past(self, rows: pl.DataFrame, event: pl.Expr) -> pl.Series:
        events = self.with_trains(self._with_train(rows, event))
        return (events["event"] < events["next_event"]).fill_null(False)

    def _with_train(self, rows: pl.DataFrame, event: pl.Expr) -> pl.DataFrame:
        train = pl.lit(self._train_of_visit).gather(call_of(_EVENT))
        return rows.select(event=event).with_columns(train=train)

    def with_trains(self, rows: pl.DataFrame) -> pl.DataFrame:
        return rows.join(self.trains, on="train", how="left", maintain_order="left")

    def where(self, *conditions: pl.Expr | str) -> pl.Series:
        return self.trains.filter(*conditions)["train"].sort()

    def _passed_on(self, traffic: Traffic, late: Sequence[Disruption]) -> pl.DataFrame:
        """From which `event` on each `train` is how late."""
        train = traffic.visits.schema["train"]
        stated = pl.DataFrame(
            [(each.train, each.event, each.delay_ms) for each in late],
            {"train": train, "event": pl.Int64, "late_ms": pl.Int64},
            orient="row",
        )
        links = traffic.links.filter(~pl.col("is_cut"))
        arrivals = links.select("train", event=arrival_at("visit"))
        departures = links.select(train="other_train", event=departure_from("other_visit"))
        lateness = self._rising(stated)
        while True:
            passed_on = departures.with_columns(
                late_ms=_as_of(arrivals, lateness) - links["slack_ms"].clip(0)
            ).filter(_as_of(departures, lateness) < _LATE)
            if passed_on.is_empty():
                return lateness
            lateness = self._rising(pl.concat([lateness, passed_on]))

    def _rising(self, lateness: pl.DataFrame) -> pl.DataFrame:
        """A train that has not left its origin in time has not come to its platform either."""
        second = pl.int_range(pl.len()).over("train") == 1
        overdue = self._events.filter(second, self.now_ms > _PLANNED)["event"].implode()
        lateness = lateness.with_columns(_EVENT - _EVENT.is_in(overdue))
        lateness = lateness.group_by("train", "event").agg(_LATE.max()).sort("event")
        return lateness.with_columns(_LATE.cum_max().over("train"))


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


def _as_of(asked: pl.DataFrame, lateness: pl.DataFrame) -> pl.Series:
    found = asked.with_row_index("row").sort("event")
    found = found.join_asof(lateness, on="event", by="train", check_sortedness=False)
    return found.sort("row")["late_ms"].fill_null(0)
