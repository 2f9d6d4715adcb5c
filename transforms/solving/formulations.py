"""Ways to say "at most one of these". All have the same integer solutions."""

import numpy as np
import polars as pl
from railcliques.transforms.cliques.find import find_cliques
from railcliques.transforms.cliques.order import in_sweep_order
from railcliques.transforms.core.arrays import column
from railcliques.transforms.core.errors import InputError
from railcliques.transforms.core.messages import naming
from railcliques.transforms.core.settings import Settings
from railcliques.transforms.core.tables import Tables
from railcliques.transforms.solving.hull import add_disjunctions
from railcliques.transforms.solving.model import Model
from railcliques.transforms.solving.rows import (
    ROWS,
    components_of,
    conflicting_pairs,
    usable_allocations,
)

_ROW_NAMES = {"cliques": "constraint", "lifted": "lifted", "unreduced": "clique"}


def build_model(tables: Tables, formulation: str) -> Model:
    model = Model(tables.assignments)
    match formulation:
        case "pairwise":
            _add_pairs(model, conflicting_pairs(tables, usable_allocations(tables)))
        case "flow":
            _add_flow(model, tables)
        case "hull":
            _add_hull(model, tables)
        case _:
            model.add_at_most_one(_ROW_NAMES[formulation], ROWS[formulation](tables))
    return model


def component_model(tables: Tables, formulation: str, component_id: int) -> Model:
    """One component's columns and rows, with the names that they have in the whole model."""
    if formulation not in ROWS:
        raise InputError(
            naming("{component} needs one of the formulations ") + f"{', '.join(ROWS)}."
        )
    assignments = tables.assignments
    by_train = components_of(assignments, ROWS["cliques"](tables))
    is_inside = by_train[assignments["train"].rle_id().to_numpy()] == component_id
    if not is_inside.any():
        raise InputError(
            naming("{component} ")
            + f"{component_id}: this run has the components 0 to {by_train.max()}. Take one from "
            "the column component_id of its assignments."
        )
    model = build_model(tables, formulation)
    model.keep_only(is_inside)
    return model


def _add_pairs(model: Model, pairs: pl.DataFrame) -> None:
    names = pairs.select(pl.format("{}_{}", "low", "high")).to_numpy()[:, 0]
    rows = model.add_rows("pair", names, upper=1)
    for side in ("low", "high"):
        model.add_entries(rows, column(pairs, side))


def _add_flow(model: Model, tables: Tables) -> None:
    """Each clique's row with a slack, less the row before it: two entries for an allocation.

    With states, an allocation's cliques are not consecutive, so those resources get pairs.
    """
    has_states = pl.col("state").is_not_null().any()
    if tables.period_ms or tables.scan("allocations").select(has_states).collect().item():
        is_stated = has_states.over("resource")
        allocations = usable_allocations(tables)
        _add_pairs(model, conflicting_pairs(tables, allocations.filter(is_stated)))
        spans, clique_counts = _spans_on_a_line(tables, allocations.filter(~is_stated))
    else:
        as_spans = tables.scan("allocations").select(
            assignment="assignment_id", first="first_clique_id", count="clique_count"
        )
        spans = as_spans.collect()
        clique_counts = tables.resources["clique_count"]
    clique_count = int(clique_counts.sum())
    begins_resource = np.zeros(clique_count + 1, np.bool_)
    begins_resource[[0, *clique_counts.cum_sum()]] = True
    supply, ids = begins_resource[:-1].astype(np.float64), np.arange(clique_count)
    rows = model.add_rows("flow", ids, lower=supply, upper=supply)

    # A slack is a span of one clique.
    spans = spans.filter(pl.col("count") > 0)
    variables = np.concatenate([column(spans, "assignment"), model.add_columns("slack", ids)])
    first = np.concatenate([column(spans, "first"), ids])
    stop = np.concatenate([column(spans, "first") + column(spans, "count"), ids + 1])
    model.add_entries(rows[first], variables)
    leaves = ~begins_resource[stop]
    model.add_entries(rows[stop[leaves]], variables[leaves], -1)


def _add_hull(model: Model, tables: Tables) -> None:
    model.add_at_most_one(_ROW_NAMES["cliques"], ROWS["cliques"](tables))
    if tables.period_ms:
        inexact = tables.resources.filter(~pl.col("is_exact"))
        allocations = usable_allocations(tables).join(
            inexact, on="resource", how="semi", maintain_order="left"
        )
        allocations = allocations.filter(pl.col("state").is_null().all().over("resource"))
        add_disjunctions(model, allocations, tables.touching, tables.period_ms)


def _spans_on_a_line(tables: Tables, allocations: pl.DataFrame) -> tuple[pl.DataFrame, pl.Series]:
    """A period's circle is cut open: an allocation across the seam stands at both ends."""
    coded = allocations.select(
        "start_ms",
        "end_ms",
        resource=pl.col("resource").rle_id().cast(pl.Int32),
        assignment=pl.col("assignment_id").cast(pl.Int32),
    )
    if period_ms := tables.period_ms:
        across_seam = coded.filter(pl.col("end_ms") >= period_ms)
        coded = pl.concat(
            [coded, across_seam.with_columns(pl.col("start_ms", "end_ms") - period_ms)]
        )
    found = find_cliques(
        in_sweep_order(coded), coded["resource"].unique(), tables.touching, Settings()
    )
    return found.spans, found.resources["clique_count"]
