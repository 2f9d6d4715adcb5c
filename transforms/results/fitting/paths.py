"""All the distinct paths that a new train could take, or what is in its way."""

from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import polars as pl
from railcliques.transforms.blocking.guests import asked_for, fitting_span
from railcliques.transforms.candidates.paths import runs
from railcliques.transforms.candidates.paths.desk import new_desk
from railcliques.transforms.candidates.paths.network import Situation, as_arrays
from railcliques.transforms.candidates.paths.search import each_alone, firm_plan
from railcliques.transforms.cliques.capacity import loads
from railcliques.transforms.cliques.merge import merged_by
from railcliques.transforms.cliques.overlaps import touching_pairs
from railcliques.transforms.cliques.rule import barred_delays, states_clash
from railcliques.transforms.core import shapes
from railcliques.transforms.core.errors import InputError
from railcliques.transforms.core.settings import Settings
from railcliques.transforms.core.tables import Tables
from railcliques.transforms.links.stands import vehicle_stays
from railcliques.transforms.results.conflicts import capacities_of, held_by
from railcliques.transforms.results.fitting.template import Template

_START, _END = pl.col("start_ms"), pl.col("end_ms")


@dataclass(frozen=True)
class Path:
    stays: shapes.Stays
    departure_ms: int
    arrival_ms: int
    waits: shapes.Spans
    """Each with its `place`."""
    slack_ms: int | None
    """How much later all of it could run. None: any time later."""

    @property
    def wait_ms(self) -> int:
        return int((self.waits["end_ms"] - self.waits["start_ms"]).sum())


class Room:
    """What the `chosen` assignments and the closures leave free for a departure in a span.

    After `known_until_ms` the run may lack trains, so no slack lets a path leave later.
    """

    def __init__(
        self,
        tables: Tables,
        chosen: shapes.Assignments,
        template: Template,
        span: tuple[int, int],
        known_until_ms: int | None = None,
    ) -> None:
        self._known_until_ms = known_until_ms
        self._template, self._span, self._touching = template, span, tables.touching
        self._steps = template.leaving(*span)
        self._obstacles = _obstacles(tables, chosen, self._steps.step_holds, span)
        self._coded = as_arrays(Situation(self._steps, tables.touching, self._obstacles))
        steps = self._coded.network.steps
        # To wait at its origin past the span would be to leave after it.
        self._is_first = steps["is_first"].copy()
        steps["latest_exit"][self._is_first] = (steps["latest_entry"] + steps["least"])[
            self._is_first
        ]
        self._desk = new_desk(self._coded.network, 0)
        self._plan = firm_plan(self._coded, self._desk)

    def paths(self) -> list[Path]:
        """The quickest first. Any other run leaves no later than one of these, moved within its
        slack, and arrives no sooner."""
        most_ms = self._template.most_wait_ms
        found = [path for path in self._all() if most_ms is None or path.wait_ms <= most_ms]
        return sorted(found, key=lambda path: path.arrival_ms - path.departure_ms)

    def in_the_way(self) -> tuple[str, list[str]]:
        """The resource at which the last departure fails if it does not wait, and the trains there.

        With no trains, the resource is closed.
        """
        first_ms, last_ms = self._span
        barred = self._barred_delays(self._unhindered()).filter(
            pl.col("to_ms") >= 0, pl.col("from_ms") <= last_ms - first_ms
        )
        free = [(0, last_ms - first_ms)]
        for (resource,), here in barred.sort("start_ms").group_by("resource", maintain_order=True):
            spans = here.sort("from_ms").select("from_ms", "to_ms", "train").rows()
            trains = [t for a, b, t in spans if t and any(a <= z and y <= b for y, z in free)]
            for a, b, _ in spans:
                parts = (part for y, z in free for part in ((y, min(z, a - 1)), (max(y, b + 1), z)))
                free = [(y, z) for y, z in parts if y + -y % self._template.unit_ms <= z]
            if not free:
                return resource, list(dict.fromkeys(trains))
        raise RuntimeError("internal fault: a departure is free, but no path was found")

    def _all(self) -> Iterator[Path]:
        (from_ms, last_ms), unit_ms = self._span, self._template.unit_ms
        while from_ms <= last_ms and np.isfinite(arrival := self._first_arrival(from_ms)):
            # The latest departure that arrives as soon.
            departures = range(from_ms, last_ms + 1, unit_ms)
            as_soon = departures[: bisect_right(departures, arrival, key=self._first_arrival)]
            self._first_arrival(as_soon[-1])
            yield (path := self._as_path(runs.stays_of(self._coded, self._found, "path")))
            if path.slack_ms is None:
                return
            from_ms = as_soon[-1] + path.slack_ms + unit_ms

    def _first_arrival(self, from_ms: int) -> float:
        network = self._coded.network
        network.steps["earliest_entry"][self._is_first] = from_ms - self._template.lead_ms
        self._found = each_alone(network, self._plan, self._desk, np.zeros(1, np.int64))
        length = self._found.runs["length"][0]
        return float(self._found.stays["exit"][length - 1]) if length else np.inf

    def _as_path(self, stays: pl.DataFrame) -> Path:
        tables = runs.side_tables_of(self._template.steps, stays)
        has_calls, unit_ms = self._template.has_calls, self._template.unit_ms
        arrival_ms = tables["link_times"]["arrival_ms"].max() if has_calls else stays["exit_ms"][-1]
        departure_ms = stays["entry_ms"][0] + self._template.lead_ms
        barred = self._barred_delays(stays).filter(pl.col("from_ms") > 0)["from_ms"]
        limits = (barred - 1).to_list()
        if self._known_until_ms is not None:
            limits.append(self._known_until_ms - departure_ms)
        return Path(
            stays,
            departure_ms,
            int(arrival_ms),  # type: ignore[arg-type]
            tables["waits"].sort("start_ms"),
            min(limits) // unit_ms * unit_ms if limits else None,
        )

    def _unhindered(self) -> pl.DataFrame:
        """The plan's steps without a wait, leaving as the span begins."""
        least_ms = pl.col("least_ms")
        exit_ms = self._span[0] - self._template.lead_ms + least_ms.cum_sum()
        return self._steps.steps.drop_nulls("planned_entry_ms").select(
            "train", "step", assignment=None, cost=0.0, entry_ms=exit_ms - least_ms, exit_ms=exit_ms
        )

    def _barred_delays(self, stays: pl.DataFrame) -> pl.DataFrame:
        """Of the whole run: `from_ms` to `to_ms`, both included, it would meet the `train`."""
        own = runs.holds_of(self._steps, stays).select("resource", "state", _START, _END)
        delays = barred_delays(pl.col("start_ms_other"), pl.col("end_ms_other"), self._touching)
        return (
            own.join(self._obstacles, on="resource", suffix="_other")
            .filter(states_clash("state", "state_other"))
            .with_columns(**delays)
            .filter(pl.col("from_ms") <= pl.col("to_ms"))
        )


def _obstacles(
    tables: Tables, chosen: pl.DataFrame, holds: pl.DataFrame, span: tuple[int, int]
) -> pl.DataFrame:
    is_needed = pl.col("resource").is_in(holds["resource"].unique().implode())
    held, capacities = held_by(tables, chosen).filter(is_needed), capacities_of(tables)
    holds_several = pl.col("resource").is_in(capacities["resource"].implode())
    full = _where_full(tables, held.filter(holds_several), capacities)
    closures = tables.optional("closures").filter(is_needed)
    taken = pl.concat([held.filter(~holds_several), full, closures], how="diagonal")
    taken = taken.select("resource", "train", "state", "start_ms", "end_ms")
    if not (period_ms := tables.period_ms):
        return taken
    first_lap = (span[0] - _END) // period_ms - 1
    last_lap = (span[1] - _START) // period_ms + 4  # the template lies within two laps
    laps = taken.with_columns(lap=pl.int_ranges(first_lap, last_lap + 1)).explode("lap")
    return laps.with_columns(pl.col("start_ms", "end_ms") + period_ms * pl.col("lap")).drop("lap")


def _where_full(tables: Tables, held: pl.DataFrame, capacities: pl.DataFrame) -> pl.DataFrame:
    """The spans in which a resource holds all that it can, once for each `train` that is there."""
    stays = vehicle_stays(held, tables.optional("hold_pairs"))
    counted = loads(stays, tables.touching, tables.period_ms).join(capacities, on="resource")
    full = merged_by(counted.filter(pl.col("load") >= pl.col("capacity")), "resource")
    span, row = touching_pairs(full, held, tables.period_ms)
    return full[span].with_columns(held["train"].gather(row)).unique().sort("start_ms", "train")


def closed_span(tables: Tables, train: str, window: str | None) -> tuple[int, int] | None:
    """When a path like this train may leave, so that the run has every train that it can meet."""
    clock, settings = tables.clock, Settings(window=window)
    railways = tables.optional("journeys")
    own = railways.filter(pl.col("railway").eq_missing(railways.filter(train=train)["railway"][0]))
    is_own = pl.col("service_date").first().is_between(clock.first_date, clock.last_date)
    journeys = (
        tables.scan("calls")
        .join(own.lazy(), on="train", how="semi")
        .group_by("train")
        .agg(pl.col("departure_ms").min(), is_own=is_own.fill_null(True))
        .collect()
    )
    journeys = asked_for(journeys, settings, clock)
    if not journeys.filter(train=train)["is_asked"].all():
        raise InputError(
            f"The train {train!r} is in this run only because others can meet it, so a path like "
            "it could meet trains that the run lacks. Choose a train of the run's own days and "
            "window, or make the run with a --date and a --window that take it in.",
            settings=["date", "window"],
        )
    return fitting_span(journeys, settings, clock)
