"""Solve the integer program with HiGHS, or write it for another solver."""

import logging
import time
from dataclasses import dataclass, field
from datetime import timedelta
from pathlib import Path
from threading import Event
from typing import Any, NamedTuple

import polars as pl
from railcliques.flows.api.given import as_selection, check_tables, checked_target, inputs_of
from railcliques.flows.store.locations import replacing
from railcliques.transforms.core import shapes
from railcliques.transforms.core.costs import total_cost
from railcliques.transforms.core.errors import counted, first_few
from railcliques.transforms.core.settings.parsing import validated
from railcliques.transforms.core.settings.solving import ExportSettings, Formulation, SolveSettings
from railcliques.transforms.core.tables import Tables
from railcliques.transforms.links.selected import without_vehicle
from railcliques.transforms.results.conflicts import trains_without
from railcliques.transforms.results.journeys import new_meets, waits_of
from railcliques.transforms.results.knots import (
    Assumption,
    Caution,
    Drop,
    Gap,
    Knot,
    caution_of,
    described,
    drops_of,
    located,
    waited_for,
)
from railcliques.transforms.results.names import Names
from railcliques.transforms.results.selection import still_offered
from railcliques.transforms.solving import solve as solver
from railcliques.transforms.solving.caution import bolder_than, loosened
from railcliques.transforms.solving.formulations import build_model, component_model
from railcliques.transforms.solving.highs import Deadline, write_model

log = logging.getLogger("railcliques")
_CAUTION_S = 5.0


@dataclass(frozen=True)
class Solution:
    """Where no selection was found, `cost` and `bound` are None, and the frames have no rows.

    The status, the bounds and the knots hold for the run's candidates, and for no other times.
    """

    status: solver.Status
    cost: float | None
    bound: float | None
    """The best selection costs at least this. It may drop fewer trains, and then cost more."""
    selection: shapes.Choices
    dropped: shapes.Trains
    """Each `train` that does not run."""
    drop_bound: int
    """Every selection drops at least this many trains."""
    moved: shapes.Assignments
    """The rows of `assignments` that are chosen in place of the plan."""
    without_vehicle: shapes.WithoutVehicle
    """Each `train` whose vehicle was to come to a `place` from one that is `dropped`."""
    new_meets: shapes.NewMeets
    knots: list[Knot]
    """Some groups of trains whose candidates do not all fit, and where they meet."""
    waits: shapes.Waits
    """Each `train` that waits at a `place`, and the `other_train` or `resource` it waits for."""
    is_searched: bool
    """Whether the candidates come from a search, which may have missed better ones."""
    gaps: list[Gap] = field(default_factory=list)
    """Where more trains are dropped than is proved to be needed."""
    doubt: str | None = None
    """Why the status is `unproved`."""
    caution: Caution | None = None
    """What the run's assumptions about the railway were shown to cost, and where."""
    waited_for: list[Assumption] = field(default_factory=list)
    """The assumed resources on which trains wait for each other. The search tried no way past."""
    drops: list[Drop] = field(default_factory=list)
    """What stands in the way of each train that is `dropped`."""


def solve(
    tables: Tables,
    *,
    time_limit: str | float | timedelta = "5m",
    allow_drops: bool = False,
    accept_drops: int | None = None,
    formulation: Formulation | None = None,
    start: Any = None,
    stop: Event | None = None,
) -> Solution:
    """Find the cheapest selection without a conflict or a broken link, with HiGHS.

    With `allow_drops`, the cheapest of those that drop fewest trains; with `accept_drops`, the
    cheapest that drops up to so many. `start` is an earlier selection to begin from. Setting
    `stop` from another thread ends the search with the best so far.
    """
    check_tables(tables)
    given = {"time_limit": time_limit, "allow_drops": allow_drops, "accept_drops": accept_drops}
    settings = validated(SolveSettings, given | {"formulation": formulation})
    real = tables.without_auxiliaries()
    found = solver.solve(
        tables,
        settings.formulation or ("lifted" if "constraints" in tables else "flow"),
        settings.time_limit.total_seconds(),
        may_drop=settings.allow_drops or settings.accept_drops is not None,
        accepted_drops=settings.accept_drops or 0,
        start=None if start is None else _still_offered(start, real),
        stop=stop,
    )
    has_selection, names = found.chosen is not None, Names(real)
    chosen = real.assignments.clear() if found.chosen is None else found.chosen
    dropped = trains_without(real.assignments, chosen) if has_selection else []
    cost = total_cost(chosen["cost"]) if has_selection else None
    soon = Deadline(time.monotonic() + _CAUTION_S, stop or Event())
    knots = [described(real, knot, loosened(real, knot, soon), names) for knot in found.knots]
    unwanted = dropped if len(dropped) > (settings.accept_drops or 0) else []
    bolder = bolder_than(real, chosen, unwanted, found.entangled, soon) if has_selection else None
    waits = waits_of(real, chosen)
    return Solution(
        status=found.status,
        cost=cost,
        bound=cost if found.status == "optimal" else found.bound,
        selection=chosen.select("train", "assignment"),
        dropped=pl.DataFrame({"train": dropped}, {"train": pl.String}),
        drop_bound=found.drop_bound,
        moved=chosen.filter(~pl.col("is_planned")),
        without_vehicle=without_vehicle(real, chosen),
        new_meets=new_meets(real, chosen),
        knots=knots,
        waits=waits,
        waited_for=waited_for(real, waits, names),
        is_searched="steps" in tables,
        gaps=located(real, chosen, found.gaps, names),
        doubt=found.doubt,
        caution=None if bolder is None else caution_of(real, bolder, names),
        drops=drops_of(real, chosen, dropped, names),
    )


def _still_offered(start: Any, real: Tables) -> pl.DataFrame:
    offered, unknown = still_offered(as_selection(start), real.assignments)
    log.info("Starting from %s.", counted(len(offered), "assignment"))
    if unknown:
        log.warning("This run does not offer the others: %s.", first_few(map(repr, unknown)))
    return offered


class ModelFile(NamedTuple):
    path: Path
    formulation: str
    columns: int
    rows: int
    nonzeros: int


def export(
    tables: Tables,
    path: str | Path,
    *,
    formulation: Formulation | None = None,
    component: int | None = None,
) -> ModelFile:
    """Write the model as `.mps` or `.lp`, or only one `component` of it.

    Its column `x<n>` is the assignment with the id `n`. The default formulation is `cliques`.
    """
    check_tables(tables)
    settings = validated(ExportSettings, {"formulation": formulation, "component": component})
    target = checked_target(path, ".mps", ".lp", inputs=inputs_of(tables))
    formulation = settings.formulation or ("cliques" if "constraints" in tables else "flow")
    if settings.component is None:
        model = build_model(tables, formulation)
    else:
        model = component_model(tables, formulation, settings.component)
    matrix = model.matrix()
    with replacing(target) as temporary:
        if not write_model(matrix, *model.names(), temporary):
            raise OSError(f"HiGHS could not write {target}. Check the disk's free space.")
    return ModelFile(target, formulation, len(matrix.cost), len(matrix.row_lower), len(matrix.rows))
