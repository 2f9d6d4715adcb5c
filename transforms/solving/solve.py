"""Choose one assignment for each train: from a run's tables to the search, and back.

A better selection, whose only faults are on resources that are assumed, shows that the assumptions
cost so much. Finding none shows nothing.
"""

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
from railcliques.transforms.links.nearby import PAIR
from railcliques.transforms.links.selected import broken_links
from railcliques.transforms.results.conflicts import (
    allocations_of,
    capacities_of,
    check,
    conflicts,
    planned,
    trains_without,
)
from railcliques.transforms.results.review import assumed_resources
from railcliques.transforms.solving.formulations import build_model
from railcliques.transforms.solving.highs import Deadline
from railcliques.transforms.solving.knots import gaps_of, some_knots
from railcliques.transforms.solving.model import (
    ROWS,
    capacity_rows,
    components_of,
    conflicting_pairs,
    pair_rows,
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
_TRAIN = pl.col("train")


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
    soon = Deadline(time.monotonic() + _CAUTION_S, soon.is_called_off)
    offers = (assignments.filter(pl.col("train").is_in(knot), "is_usable") for knot in named)
    loosened = [
        _incautious(real, own, own.clear(), [], soon) if len(knot) > 1 else None
        for knot, own in zip(named, offers, strict=True)
    ]
    if outcome.score.missing:
        return Found(status, knots=named, doubt=doubt, loosened=loosened)
    chosen = assignments[outcome.choice[outcome.choice != NONE]].filter(~pl.col("is_auxiliary"))
    require(_is_sound(tables, chosen), "the solver's selection has no conflict and breaks no link")
    drops_too_many = outcome.score.dropped > accepted_drops
    dropped = trains_without(real.assignments, chosen) if drops_too_many else []
    proved = [names.gather(knot).to_list() for knot in outcome.knots]
    rivals = [train for knot in named + proved for train in knot]
    bolder = _bolder_than(real, chosen, dropped, rivals, soon)
    bounds = outcome.cost_bound, outcome.drop_bound
    return Found(status, chosen, *bounds, named, gaps, doubt, loosened, bolder)


def _stand_rows(real: Tables) -> pl.DataFrame:
    """Without choices, a stand's trains take turns, and a dropped one would leave a gap."""
    if "linked_holds" not in real or not real.assignments["is_planned"].all():
        return _NO_ROWS
    usable = real.assignments.filter("is_usable")
    ids = usable.select("train", "assignment_id")
    pairs = conflicts(real, usable, in_turns=False).select("train", "other_train").unique()
    pairs = pairs.sort(pl.all()).select(pl.all().replace_strict(*ids, return_dtype=pl.Int64))
    return pair_rows(pairs)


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


def _bolder_than(
    real: Tables, chosen: shapes.Assignments, dropped: list[str], rivals: list[str], until: Deadline
) -> shapes.Assignments | None:
    """With fewer of the `dropped` trains left out, or else at a lower cost.

    They, their `rivals` and the moved trains may take any assignment; the others a cheaper one.
    """
    now = chosen.select("train", chosen_id="assignment_id", chosen_cost="cost")
    movable = chosen.filter(_TRAIN.is_in(rivals) | ~pl.col("is_planned"))["train"]
    is_free = _TRAIN.is_in([*dropped, *movable])
    is_chosen = pl.col("assignment_id") == pl.col("chosen_id")
    offered = (
        real.assignments.join(now, on="train", how="left", maintain_order="left")
        .filter("is_usable", is_free | is_chosen | (pl.col("cost") < pl.col("chosen_cost")))
        .select(chosen.columns)
    )
    if len(offered) == len(chosen):
        return None
    found = _incautious(real, offered, chosen, dropped, until)
    if found is None or (-len(found), found["cost"].sum()) >= (-len(chosen), chosen["cost"].sum()):
        return None
    return found


def _incautious(
    real: Tables,
    offered: shapes.Assignments,
    start: shapes.Assignments,
    may_drop: list[str],
    deadline: Deadline,
) -> shapes.Assignments | None:
    """A good choice among the `offered` assignments that keeps every rule that is known.

    The run's constraints do not tell the known from the assumed, so this starts from plain pairs,
    and then forbids each fault that `check` still finds.
    """
    assumed = assumed_resources(real)
    if assumed.is_empty() or not deadline.left_s:
        return None
    is_known, ids = ~pl.col("resource").is_in(assumed.implode()), offered["assignment_id"]
    rows = _known_pairs(real, offered, is_known)
    while deadline.left_s:
        own = rows.with_columns(assignment_id=ids.search_sorted(rows["assignment_id"]))
        problem = problem_of(offered, own, _TRAIN.is_in(may_drop))
        choice = first_choice(problem, np.flatnonzero(ids.is_in(start["assignment_id"].implode())))
        component_of = components_of(offered, own, are_published=False)
        search = Search(problem, choice, open_components(problem, component_of, choice))
        outcome = search.run(deadline.within(deadline.left_s / 2), pl.thread_pool_size())
        if outcome.score.missing:
            return None
        chosen = offered[outcome.choice[outcome.choice != NONE]]
        found, both = check(real, chosen), pl.concat_list("train", "other_train").alias("trains")
        if len(found.unusable):
            return None
        overloads = found.overloads.filter(is_known).select("trains")
        faults = pl.concat([found.conflicts.filter(is_known).select(both), overloads])
        if faults.is_empty():
            return chosen if found.fault_count else None
        rows = stacked(rows, _not_all_of(faults, chosen))
    return None


def _known_pairs(real: Tables, offered: shapes.Assignments, is_known: pl.Expr) -> pl.DataFrame:
    """The broken links, and the conflicts of trains that have no excuse."""
    excused = pl.concat(map(real.optional, ("excused", "unjudged"))).select(PAIR)
    held = (
        allocations_of(real, offered)
        .filter(is_known)
        .join(capacities_of(real), on="resource", how="anti")
        .join(offered.select("assignment_id", "train"), on="assignment_id")
        .join(excused, on=["resource", "train"], how="anti")
    )
    ids, links = offered.select("train", "assignment", "assignment_id"), broken_links(real, offered)
    others = ids.select(pl.all().name.prefix("other_"))
    broken = links.join(ids, on=["train", "assignment"]).join(others, on=others.columns[:2])
    broken = broken.select(low="assignment_id", high="other_assignment_id").sort(pl.all())
    return pair_rows(pl.concat([conflicting_pairs(real, held), broken]))


def _not_all_of(faults: pl.DataFrame, chosen: shapes.Assignments) -> pl.DataFrame:
    """A row for each fault, against its `trains` all staying as they are."""
    members = faults.with_row_index("row").explode("trains").rename({"trains": "train"})
    members = members.unique(maintain_order=True).join(chosen, on="train", maintain_order="left")
    rows = members.select("row", "assignment_id", capacity=pl.len().over("row") - 1)
    return rows.cast(pl.Int64)
