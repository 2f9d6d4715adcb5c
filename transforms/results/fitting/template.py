"""A new train like one of the run: the same stops and running times, at any time of day."""

from dataclasses import dataclass
from typing import Any

import polars as pl
from railcliques.transforms.candidates.paths.steps import Steps
from railcliques.transforms.core import schemas
from railcliques.transforms.core.durations import UNIT_MS
from railcliques.transforms.core.errors import InputError
from railcliques.transforms.core.tables import Tables
from railcliques.transforms.results.conflicts import allocations_of, planned
from railcliques.transforms.results.journeys import Journeys
from railcliques.transforms.timetable.batching import begins

_A_DETOUR_MS = 0.001
"""What another platform or a penalised section counts, so that it only breaks ties."""
_BY_TRAIN = (*Steps._fields, "calls", "passes", "two_way_legs", "journeys")
_ARRIVAL, _DEPARTURE = pl.col("arrival_ms"), pl.col("departure_ms")


@dataclass(frozen=True)
class Template:
    train: str
    """The one that it is like. Its steps keep that name."""
    plan: Tables
    """That one's rows of the tables that go by train."""
    steps: Steps
    most_wait_ms: int | None
    """None: any."""
    lead_ms: int
    """From entering its first step to its departure."""

    @classmethod
    def like(cls, tables: Tables, train: str) -> "Template":
        """Only a run that searched knows the steps. In any other, the train cannot wait."""
        own = {name: tables.scan(name).filter(train=train) for name in _BY_TRAIN if name in tables}
        scans = {name: rows.collect().lazy() for name, rows in own.items()}
        scans["places"] = tables.optional("places").lazy()
        plan = Tables(scans, tables.touching, tables.period_ms, tables.clock)
        steps = Steps.of(plan.optional)
        if steps.steps["planned_entry_ms"].count() == 0:
            steps = _as_one_step(tables, plan, train)
        planned_ms = pl.col("planned_exit_ms") - pl.col("planned_entry_ms")
        # It has no timetable to catch up with, so it stops as long as its model does.
        at_call_ms = pl.when(pl.col("call").is_not_null()).then(planned_ms.max().over("call"))
        free = steps.steps.with_columns(
            pl.lit(None, pl.Int64).alias(name)
            for name in ("earliest_entry_ms", "latest_entry_ms", "earliest_exit_ms")
        ).with_columns(
            least_ms=pl.max_horizontal("least_ms", at_call_ms),
            cost=_A_DETOUR_MS * (pl.col("cost") > 0),
            may_shift=False,
        )
        first, lead_ms = free.row(0, named=True), 0
        if first["place"] is not None:
            call = steps.step_calls.sort("sequence", "call").row(0, named=True)
            lead_ms = call["departure_ms"] + first["least_ms"] * call["departs_at_exit"]
        return cls(train, plan, steps._replace(steps=free), first["most_late_ms"], lead_ms)

    @property
    def has_calls(self) -> bool:
        return self.steps.steps["place"].count() > 0

    @property
    def unit_ms(self) -> int:
        """In which its departures count."""
        return int(self.steps.steps.select(pl.max_horizontal("tick_ms", "grain_ms").max()).item())

    @property
    def can_wait(self) -> bool:
        return len(self.steps.steps) > 1 and self.most_wait_ms != 0

    def leaving(self, first_ms: int, last_ms: int) -> Steps:
        """Steps whose cheapest run is the one that arrives first."""
        entry_ms, is_first = first_ms - self.lead_ms, pl.col("is_first")
        steps = self.steps.steps.with_columns(
            earliest_entry_ms=pl.lit(entry_ms, pl.Int64),
            most_late_ms=last_ms - first_ms + pl.when(is_first).then(0).otherwise("most_late_ms"),
        )
        prices = steps.filter(pl.col("next_steps").list.len() == 0).with_columns(
            at_exit=True, after_ms=entry_ms, per_minute=UNIT_MS["m"], jump=0
        )
        return self.steps._replace(
            steps=steps, step_prices=schemas.conform(prices, schemas.STEP_PRICES)
        )


def _as_one_step(tables: Tables, own: Tables, train: str) -> Steps:
    """All that the train holds and does counts from one event, its first."""
    plan = planned(tables).filter(train=train)
    linked = tables.optional("linked_holds", plan)
    plain = allocations_of(tables, plan).join(linked, on="resource", how="anti")
    holds = pl.concat([plain, linked.select(plain.columns)])
    if holds.is_empty():
        raise InputError(
            f"The train {train!r} holds no resource, so any time would do. Choose another, or "
            "give the run tracks or a headway."
        )
    visits = (
        Journeys.of(own, plan)
        .calls()
        .group_by("train", visit=begins("place", "track").cum_sum(), maintain_order=True)
        .agg(pl.col("sequence", "place").first(), _ARRIVAL.min(), _DEPARTURE.max())
        .drop_nulls("arrival_ms")
    )
    entry_ms, exit_ms = holds.select(pl.col("start_ms").min(), pl.col("end_ms").max()).row(0)
    if len(route := tables.optional("routes", plan)):
        entry_ms, exit_ms = route["entry_ms"][0], route["exit_ms"][-1]
    if len(visits):
        entry_ms, exit_ms = visits["arrival_ms"][0], visits["departure_ms"][-1]
    start_ms = pl.col("start_ms") - entry_ms
    if tables.period_ms:  # any lap will do
        start_ms %= tables.period_ms
    step: dict[str, Any] = {"train": pl.lit(train), "step": pl.lit(0), "call": pl.lit(0)}
    frames = {
        "steps": pl.select(
            **step,
            next_steps=[],
            is_first=True,
            least_ms=exit_ms - entry_ms,
            most_late_ms=0,
            planned_entry_ms=entry_ms,
            planned_exit_ms=exit_ms,
            place=pl.lit(visits["place"].first(), pl.String),
            tick_ms=1,
            grain_ms=UNIT_MS["s"] if len(visits) else 1,
        ),
        "step_holds": holds.with_columns(
            **step,
            from_exit=False,
            until_exit=False,
            start_ms=start_ms,
            end_ms=start_ms + pl.col("end_ms") - pl.col("start_ms"),
        ),
        "step_prices": schemas.STEP_PRICES.to_frame(),
        "step_calls": visits.with_columns(
            pl.col("arrival_ms", "departure_ms") - entry_ms,
            call=0,
            arrives_at_exit=False,
            departs_at_exit=False,
        ),
    }
    return Steps.of(lambda name: schemas.padded(frames[name], schemas.PUBLISHED[name]))
