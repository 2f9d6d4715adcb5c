"""What a run's assumptions about the railway cost.

A better selection, whose only faults are on resources that are assumed, shows that they cost so
much. Finding none shows nothing.
"""

import numpy as np
import polars as pl
from railcliques.transforms.core import shapes
from railcliques.transforms.core.tables import Tables
from railcliques.transforms.links.nearby import PAIR
from railcliques.transforms.links.selected import broken_links
from railcliques.transforms.results.conflicts import allocations_of, capacities_of, check
from railcliques.transforms.results.review import assumed_resources
from railcliques.transforms.solving.highs import Deadline
from railcliques.transforms.solving.model import conflicting_pairs, pair_rows, problem_of, stacked
from railcliques.transforms.solving.problem import NONE, first_choice
from railcliques.transforms.solving.search import open_components, search

_TRAIN = pl.col("train")


def loosened(real: Tables, knot: list[str], until: Deadline) -> shapes.Assignments | None:
    """How the trains of a knot could all run."""
    offered = real.assignments.filter(_TRAIN.is_in(knot), "is_usable")
    return _incautious(real, offered, offered.clear(), [], until) if len(knot) > 1 else None


def bolder_than(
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
        outcome = search(problem, choice, open_components(problem, choice), deadline.halved())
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
