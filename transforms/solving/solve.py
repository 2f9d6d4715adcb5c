"""Choose one assignment for each train: from a run's tables to the search, and back."""

import time
from dataclasses import dataclass, field
from itertools import islice
from threading import Event
from typing import Literal

import numpy as np
import polars as pl
from railcliques.transforms.core import shapes
from railcliques.transforms.core.arrays import column
from railcliques.transforms.core.errors import require
from railcliques.transforms.core.tables import Tables
from railcliques.transforms.results.conflicts import check, conflicts, planned, trains_without
from railcliques.transforms.solving.caution import bolder_than, incautious
from railcliques.transforms.solving.formulations import build_model
from railcliques.transforms.solving.highs import Deadline
from railcliques.transforms.solving.knots import gaps_of, some_knots
from railcliques.transforms.solving.model import (
    ROWS,
    capacity_rows,
    components_of,
    problem_of,
    stacked,
)
from railcliques.transforms.solving.problem import NONE, Part, Problem, first_choice
from railcliques.transforms.solving.search import (
    Component,
    Outcome,
    Search,
    WholeModel,
    open_components,
)

Status = Literal["optimal", "time limit", "interrupted", "infeasible", "unproved"]
_KNOTS_NAMED, _KNOTS_S, _CAUTION_S = 3, 3.0, 5.0
_NO_ROWS = pl.DataFrame(schema={"row": pl.Int64, "assignment_id": pl.Int64})


@dataclass(frozen=True)
class Found:
    status: Status
    chosen: shapes.Assignments | None = None
    """Rows of `assignments`, without auxiliaries; None if nothing feasible was found."""
    bound: float | None = None
    """The best selection costs at least this. It may drop fewer trains, and then cost more."""
    drop_bound: int = 0
    """Every selection drops at least this many trains."""
    knots: list[list[str]] = field(default_factory=list)
    """Groups of trains that cannot all run."""
    gaps: list[tuple[list[str], int]] = field(default_factory=list)
    """Groups of dropped trains, each with the fewer drops that are proved for its tangle."""
    doubt: str | None = None
    """Why the status is `unproved`."""
    loosened: list[shapes.Assignments | None] = field(default_factory=list)
    """For each knot, how its trains could run but for what is assumed, if that was found."""
    bolder: shapes.Assignments | None = None
    """Likewise a better selection than the `chosen`."""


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
    assignments = tables.assignments
    starts = []
    if "start" in tables:  # a search passes over a plan that is later than its waits allow
        starts = [
            assignments[tables["start"]["assignment_id"]],
            planned(tables.without_auxiliaries()),
        ]
    starts = [start, *starts] if start is not None else starts or [assignments.clear()]
    stands = _stand_rows(tables) if may_drop else _NO_ROWS
    if formulation in ROWS:
        rows = stacked(ROWS[formulation](tables), capacity_rows(tables), stands)
        problem = problem_of(assignments, rows, pl.lit(may_drop))
        choices = (first_choice(problem, column(each, "assignment_id")) for each in starts)
        choice = min(choices, key=problem.score)
        if accepted_drops:  # all components share them, so none can be solved alone
            everything = problem.part(np.arange(problem.train_count))
            components = [Component(everything, choice, accepted_drops)]
        else:
            component_of = components_of(assignments, rows, are_published=stands.is_empty())
            components = open_components(problem, component_of, choice)
    else:
        problem = problem_of(assignments, _NO_ROWS, pl.lit(may_drop))
        choice = np.full(problem.train_count, NONE)
        components = [_whole_model(tables, formulation, stands, problem, starts, accepted_drops)]
    search = Search(problem, choice, components)
    search.log_start()
    outcome = search.run(deadline, pl.thread_pool_size())
    while outcome.doubt and any(narrow := [each.narrowed(outcome.choice) for each in components]):
        components = [new or old for new, old in zip(narrow, components, strict=True)]
        outcome = Search(problem, outcome.choice, components).run(deadline, pl.thread_pool_size())

    status = _status(outcome, deadline)
    doubt = outcome.doubt if status == "unproved" else None
    soon = Deadline(time.monotonic() + _KNOTS_S, deadline.is_called_off)
    names = assignments["train"].unique(maintain_order=True)
    gaps = [
        (names.gather(each.part.trains[gap.dropped]).to_list(), gap.bound)
        for each in components
        for gap in gaps_of(each.standing, soon)
    ]
    can_explain = formulation in ROWS and status != "interrupted"
    named = _named_knots(names, problem, outcome, soon) if can_explain else []
    real, soon = (
        tables.without_auxiliaries(),
        Deadline(time.monotonic() + _CAUTION_S, soon.is_called_off),
    )
    offers = (assignments.filter(pl.col("train").is_in(knot), "is_usable") for knot in named)
    loosened = [
        incautious(real, own, own.clear(), [], soon) if len(knot) > 1 else None
        for knot, own in zip(named, offers, strict=True)
    ]
    if outcome.score.missing:
        return Found(status, knots=named, doubt=doubt, loosened=loosened)
    chosen = assignments[outcome.choice[outcome.choice != NONE]].filter(~pl.col("is_auxiliary"))
    require(_is_sound(tables, chosen), "the solver's selection has no conflict and breaks no link")
    dropped = (
        trains_without(real.assignments, chosen) if outcome.score.dropped > accepted_drops else []
    )
    proved = [names.gather(knot).to_list() for knot in outcome.knots]
    rivals = [train for knot in named + proved for train in knot]
    bolder = bolder_than(real, chosen, dropped, rivals, soon)
    bounds = outcome.cost_bound, outcome.drop_bound
    return Found(status, chosen, *bounds, named, gaps, doubt, loosened, bolder)


def _stand_rows(tables: Tables) -> pl.DataFrame:
    """Without choices, a stand's trains take turns, and a dropped one would leave a gap."""
    real = tables.without_auxiliaries()
    if "linked_holds" not in tables or not real.assignments["is_planned"].all():
        return _NO_ROWS
    usable = real.assignments.filter("is_usable")
    ids = usable.select("train", "assignment_id")
    pairs = conflicts(real, usable, in_turns=False).select("train", "other_train").unique()
    return (
        pairs.sort(pl.all())
        .select(pl.all().replace_strict(*ids, return_dtype=pl.Int64))
        .with_row_index("row")
        .unpivot(index="row", value_name="assignment_id")
        .select(_NO_ROWS.columns)
        .cast(pl.Int64)
    )


def _whole_model(
    tables: Tables,
    formulation: str,
    stands: pl.DataFrame,
    problem: Problem,
    starts: list[pl.DataFrame],
    accepted_drops: int,
) -> Component:
    model = build_model(tables, formulation)
    model.add_at_most("stand", stands)
    choices = [np.full(problem.train_count, NONE) for _ in starts]
    for choice, start in zip(choices, starts, strict=True):
        if stands.is_empty() and start["train"].is_unique().all() and _is_sound(tables, start):
            ids = column(start, "assignment_id")
            choice[problem.train[ids]] = ids
    choice = min(choices, key=problem.score)
    whole = Part(problem, np.arange(problem.train_count), np.arange(len(problem.cost)))
    return WholeModel(whole, choice, accepted_drops, model.matrix)


def _is_sound(tables: Tables, chosen: pl.DataFrame) -> bool:
    return not check(tables.without_auxiliaries(), chosen).fault_count


def _status(outcome: Outcome, deadline: Deadline) -> Status:
    if outcome.is_infeasible:
        return "infeasible"
    if not outcome.open_count:
        return "optimal"
    if outcome.doubt:
        return "unproved"
    return "interrupted" if deadline.is_called_off.is_set() else "time limit"


def _named_knots(
    names: pl.Series, problem: Problem, outcome: Outcome, deadline: Deadline
) -> list[list[str]]:
    found = some_knots(problem, outcome.choice, [*filter(len, outcome.knots)], deadline)
    real = (knot[~problem.is_auxiliary[knot]] for knot in islice(found, _KNOTS_NAMED))
    return [names.gather(knot).to_list() for knot in real]
