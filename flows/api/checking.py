"""Check a selection, or the plan."""

from dataclasses import dataclass
from typing import Any

from railcliques.flows.api.given import as_selection, check_tables
from railcliques.transforms.core import shapes
from railcliques.transforms.core.tables import Tables
from railcliques.transforms.results import conflicts
from railcliques.transforms.results.journeys import new_meets
from railcliques.transforms.results.names import Names
from railcliques.transforms.results.review import Review
from railcliques.transforms.results.selection import selected


@dataclass(frozen=True)
class Verdict(conflicts.Findings):
    """What `check` found. It `is_clean` if each train has one usable assignment and no fault."""

    encounters: shapes.Encounters
    """The `conflicts` of two trains along one stretch as one row, with what would clear them."""
    new_meets: shapes.NewMeets
    """Opposing trains that meet where the plan has no meet. They are no fault."""
    excused: shapes.Conflicts
    """The conflicts that a trusted plan has, and that have not grown. They are no fault."""
    unjudged: shapes.Conflicts
    """The plan's close pairs where nothing says what the railway can hold. They are no fault."""
    excused_overloads: shapes.Overloads
    """Those that a trusted plan has, or any plan on an assumed resource. They are no fault."""
    of_other_days: shapes.Conflicts
    """Planned conflicts between two trains of days that were not asked for. They are no fault."""
    moved: shapes.Choices
    """The chosen assignments that are not the plan's."""


def check(tables: Tables, selection: Any = None) -> Verdict:
    """Find the conflicts and broken links of a selection, or without one those of the plan.

    A selection is a frame of `train` and `assignment`, or the path of such a table. This reads
    the allocations alone, so it also checks the cliques and whatever solver made the selection.
    """
    check_tables(tables)
    real = tables.without_auxiliaries()
    if selection is None:
        chosen = conflicts.planned(real)
    else:
        chosen = selected(as_selection(selection), tables.assignments)
    review = Review.of(real, chosen)
    return Verdict(
        **vars(conflicts.check(real, chosen, review.conflicts)),
        encounters=review.described(review.encounters, Names(real)),
        new_meets=new_meets(real, chosen),
        excused=review.excused,
        unjudged=review.unjudged,
        excused_overloads=conflicts.overloads(real, chosen, are_excused=True),
        of_other_days=review.of_other_days,
        moved=chosen.filter(~chosen["is_planned"]).select("train", "assignment"),
    )
