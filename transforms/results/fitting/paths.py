"""The distinct paths of a new train, whom each meets and its tables; or what is in the way."""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl
from railcliques.transforms.blocking.guests import asked_for, fitting_span
from railcliques.transforms.candidates.paths import runs
from railcliques.transforms.candidates.paths.network import Situation, as_arrays
from railcliques.transforms.candidates.paths.search import each_alone
from railcliques.transforms.cliques.capacity import loads
from railcliques.transforms.cliques.merge import merged_by
from railcliques.transforms.cliques.overlaps import into_period, touching_pairs
from railcliques.transforms.cliques.rule import barred_delays, states_clash
from railcliques.transforms.core import schemas, shapes
from railcliques.transforms.core.errors import InputError
from railcliques.transforms.core.settings import Settings
from railcliques.transforms.core.tables import Tables
from railcliques.transforms.links.stands import vehicle_stays
from railcliques.transforms.results.conflicts import capacities_of, held_by, holds_several
from railcliques.transforms.results.fitting.template import Template
from railcliques.transforms.results.journeys import Journeys, meets_among

_START, _END = pl.col("start_ms"), pl.col("end_ms")
_NEW = "new"
_THE_PATH = ""
"""In place of a train. None has this name, and it sorts before all."""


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
        steps = self._coded.board.steps
        # To wait at its origin past the span would be to leave after it.
        self._is_first = steps["is_first"].copy()
        without_wait = steps["latest_entry"] + steps["least"]
        steps["latest_exit"][self._is_first] = without_wait[self._is_first]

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
        board = self._coded.board
        board.steps["earliest_entry"][self._is_first] = from_ms - self._template.lead_ms
        self._found = each_alone(board, np.zeros(1, np.int64))
        length = self._found.runs["length"][0]
        return float(self._found.stays["entry"][length]) if length else np.inf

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
    held, is_shared = held_by(tables, chosen).filter(is_needed), holds_several(tables)
    full = _where_full(tables, held.filter(is_shared), capacities_of(tables))
    closures = tables.optional("closures").filter(is_needed)
    taken = pl.concat([held.filter(~is_shared), full, closures], how="diagonal")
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


def with_path(tables: Tables, template: Template, path: Path) -> tuple[Tables, shapes.Assignments]:
    """The tables, which are without auxiliaries, and the new train's row of `assignments`."""
    assignments, name = tables.assignments, _NEW
    while name in assignments["train"]:
        name += " train"
    own = {"train": pl.lit(name), "assignment_id": assignments["assignment_id"][-1] + 1}
    journey = _journeys(template, [path])
    row = assignments.filter("is_planned", train=template.train).select(
        "service_date",
        assignment=pl.lit(schemas.PLANNED),
        cost=0.0,
        shift_ms=0,
        **dict.fromkeys(("is_usable", "is_planned"), True),
        **dict.fromkeys(("is_pinned", "is_auxiliary"), False),
    )
    holds = merged_by(runs.holds_of(template.steps, path.stays), "resource")
    if tables.period_ms:
        holds = holds.with_columns(into_period(tables.period_ms))
    # With an extra stop, each place on its way becomes a call.
    stops_extra = not journey.pass_times.is_empty()
    own_sequence = pl.int_range(1, pl.len() + 1) if stops_extra else pl.col("sequence")
    added = {
        "assignments": row,
        "allocations": holds,
        "calls": journey.timetable().with_columns(sequence=own_sequence),
        "passes": journey.passes().clear() if stops_extra else journey.passes(),
        "journeys": template.plan.optional("journeys").with_columns(daily_name=own["train"]),
    }
    rows = {
        table: schemas.padded(new.with_columns(**own), schemas.PUBLISHED[table])
        for table, new in added.items()
    }
    scans = {
        table: pl.concat([tables.scan(table), new.lazy()], how="diagonal_relaxed")
        for table, new in rows.items()
        if table in tables
    }
    return replace(tables, scans=tables.scans | scans), rows["assignments"]


def unchecked_meets(
    tables: Tables, chosen: shapes.Assignments, template: Template, paths: Sequence[Path]
) -> list[list[dict[str, str]]]:
    """For each path, the opposing trains that it meets on undeclared track without planned meets.

    Each is a `train`, between a `place` and an `other_place`.
    """
    if not paths or template.plan.optional("two_way_legs").is_empty():
        return [[] for _ in paths]
    own = _journeys(template, paths).two_way_legs().with_columns(train=pl.lit(_THE_PATH))
    others = Journeys.of(tables, chosen).two_way_legs().join(own, on="resource", how="semi")

    def met_by(number: int) -> list[dict[str, str]]:
        met = meets_among(tables, pl.concat([others, own.filter(assignment_id=number)]))
        trains = pl.col("train", "other_train")
        with_path = met.filter(pl.min_horizontal(trains) == _THE_PATH)
        return with_path.select(pl.max_horizontal(trains), "place", "other_place").to_dicts()

    return [met_by(number) for number in range(len(paths))]


def _journeys(template: Template, paths: Sequence[Path]) -> Journeys:
    """Each path as a candidate of the model train, with its position for an id."""
    named = (p.stays.with_columns(assignment=pl.lit(str(at))) for at, p in enumerate(paths))
    stays = pl.concat(named)
    chosen = stays.select(runs.RUN).unique(maintain_order=True)
    chosen = chosen.with_columns(assignment_id=pl.int_range(pl.len()), shift_ms=pl.lit(0, pl.Int64))
    sides = runs.side_tables_of(template.steps, stays)
    times = runs.call_times(template.plan.optional("calls"), sides).drop("assignment_id")
    own = (times, sides["pass_times"], sides["platform_changes"])
    return Journeys(template.plan, chosen, *(rows.join(chosen, on=runs.RUN) for rows in own))
