"""Choose one assignment for each train: from a run's tables to the search, and back."""

import logging
import time
from dataclasses import dataclass, field, replace
from threading import Event
from typing import Literal

import numpy as np
import polars as pl
from railcliques.transforms.core import shapes
from railcliques.transforms.core.arrays import Array, column
from railcliques.transforms.core.errors import require
from railcliques.transforms.core.tables import Tables
from railcliques.transforms.results.conflicts import check, conflicts, planned
from railcliques.transforms.solving.formulations import build_model
from railcliques.transforms.solving.highs import Deadline
from railcliques.transforms.solving.knots import gaps_of, some_knots
from railcliques.transforms.solving.model import ROWS, capacity_rows, pair_rows, problem_of, stacked
from railcliques.transforms.solving.problem import NONE, Problem, first_choice
from railcliques.transforms.solving.search import Component, Outcome, open_components, search

log = logging.getLogger("railcliques")

Status = Literal["optimal", "time limit", "interrupted", "infeasible", "unproved"]
_KNOTS_NAMED, _KNOTS_S = 3, 3.0
_NO_ROWS = pl.DataFrame(schema={"row": pl.Int64, "assignment_id": pl.Int64})


@dataclass(frozen=True)
class Found:
    status: Status
    doubt: str | None
    """Why the status is `unproved`."""
    knots: list[list[str]]
    """Groups of trains whose candidates do not all fit."""
    chosen: shapes.Assignments | None = None
    """Rows of `assignments`, without auxiliaries; None if nothing feasible was found."""
    bound: float | None = None
    """The best selection costs at least this. It may drop fewer trains, and then cost more."""
    drop_bound: int = 0
    """Every selection drops at least this many trains."""
    gaps: list[tuple[list[str], int]] = field(default_factory=list)
    """Groups of dropped trains, each with the fewer drops that are proved for its tangle."""
    entangled: list[str] = field(default_factory=list)
    """The trains of all knots that were seen."""


def solve(
    tables: Tables,
    formulation: str,
    time_limit_s: float,
    *,
    may_drop: bool,
    accepted_drops: int = 0,
    start: shapes.Assignments | None = None,
    stop: Event | None = None,
) -> Found:
    """The cheapest selection. With `may_drop`, the cheapest of those that drop fewest trains.

    Up to `accepted_drops`, dropping fewer is no better, and only the cost counts.
    `start` holds rows of `assignments`; the run's own serves where it is better.
    Setting `stop` ends the search with the best so far.
    """
    deadline = Deadline(time.monotonic() + time_limit_s, stop or Event())
    assignments, real = tables.assignments, tables.without_auxiliaries()
    starts = []
    if "start" in tables:  # a search passes over a plan that is later than its waits allow
        starts = [assignments[tables["start"]["assignment_id"]], planned(real)]
    starts = [start, *starts] if start is not None else starts or [assignments.clear()]
    stands = _stand_rows(real) if may_drop else _NO_ROWS
    if formulation in ROWS:
        rows = stacked(ROWS[formulation](tables), capacity_rows(tables), stands)
        problem = problem_of(assignments, rows, pl.lit(may_drop))
        choices = (first_choice(problem, column(each, "assignment_id")) for each in starts)
        choice = min(choices, key=problem.score)
    else:
        model = build_model(tables, formulation)
        model.add_at_most("stand", stands)
        problem = problem_of(assignments, _NO_ROWS, pl.lit(may_drop))
        choice = _best_sound(tables, problem, starts if stands.is_empty() else [])
        problem = replace(problem, matrix=model.matrix())
    problem = replace(problem, accepted_drops=accepted_drops)
    components = open_components(problem, choice)
    log.info("At the start: %s", Outcome(problem, choice, components))
    return _found(tables, search(problem, choice, components, deadline), deadline)


def _stand_rows(real: Tables) -> pl.DataFrame:
    """Without choices, a stand's trains take turns, and a dropped one would leave a gap."""
    if "linked_holds" not in real or not real.assignments["is_planned"].all():
        return _NO_ROWS
    usable = real.assignments.filter("is_usable")
    ids = usable.select("train", "assignment_id")
    pairs = conflicts(real, usable, in_turns=False).select("train", "other_train").unique()
    pairs = pairs.sort(pl.all()).select(pl.all().replace_strict(*ids, return_dtype=pl.Int64))
    return pair_rows(pairs)


def _best_sound(tables: Tables, problem: Problem, starts: list[shapes.Assignments]) -> Array:
    """For a problem without rows, which cannot tell which part of a start fits."""
    sound = (rows for rows in starts if rows["train"].is_unique().all() and _is_sound(tables, rows))
    ids = (np.zeros(0, np.int64), *(column(rows, "assignment_id") for rows in sound))
    return min(map(problem.choice_of, ids), key=problem.score)


def _is_sound(tables: Tables, chosen: pl.DataFrame) -> bool:
    return not check(tables.without_auxiliaries(), chosen).fault_count


def _found(tables: Tables, outcome: Outcome, deadline: Deadline) -> Found:
    assignments, status = tables.assignments, _status(outcome, deadline)
    doubt = outcome.doubt if status == "unproved" else None
    names = assignments["train"].unique(maintain_order=True)
    soon = Deadline(time.monotonic() + _KNOTS_S, deadline.is_called_off)

    def named(component: Component, trains: Array) -> list[str]:
        return names.gather(component.part.trains[trains]).to_list()

    gaps = [
        (named(each, gap.dropped), gap.bound)
        for each in outcome.components
        for gap in gaps_of(each.standing, soon)
    ]
    knots = list[list[str]]()
    for each in _worth_explaining(outcome) if status != "interrupted" else ():
        own = some_knots(each.standing, _KNOTS_NAMED - len(knots), soon)
        knots += [named(each, knot) for knot in own]
    if outcome.score.missing:
        return Found(status, doubt, knots)
    chosen = assignments[outcome.choice[outcome.choice != NONE]].filter(~pl.col("is_auxiliary"))
    require(_is_sound(tables, chosen), "the solver's selection has no conflict and breaks no link")
    seen = [named(each, knot) for each in outcome.components for knot in each.standing.knots]
    entangled = [train for knot in knots + seen for train in knot]
    bounds = outcome.cost_bound, outcome.drop_bound
    return Found(status, doubt, knots, chosen, *bounds, gaps, entangled)


def _worth_explaining(outcome: Outcome) -> list[Component]:
    """Those that are infeasible, and then the smallest, come first."""
    with_rows = (each for each in outcome.components if not each.part.problem.matrix)
    wanted = (c for c in with_rows if c.standing.score.missing or not outcome.score.missing)
    return sorted(wanted, key=lambda each: (not each.standing.is_infeasible, len(each.part.trains)))


def _status(outcome: Outcome, deadline: Deadline) -> Status:
    if any(each.standing.is_infeasible for each in outcome.components):
        return "infeasible"
    if not outcome.open_count:
        return "optimal"
    if outcome.doubt:
        return "unproved"
    return "interrupted" if deadline.is_called_off.is_set() else "time limit"
