"""Ways to say "at most one of these". All have the same integer solutions."""

from collections.abc import Callable

import numpy as np
import polars as pl

from railcliques.transforms.arrays import column
from railcliques.transforms.cliques.find import find_cliques
from railcliques.transforms.cliques.order import in_sweep_order
from railcliques.transforms.cliques.overlaps import overlaps
from railcliques.transforms.models.hull import add_disjunctions
from railcliques.transforms.models.model import Model
from railcliques.transforms.settings import Settings
from railcliques.transforms.tables import Tables


def build_model(tables: Tables, formulation: str) -> Model:
    model = Model(tables.assignments)
    FORMULATIONS[formulation](model, tables)
    return model


def _cliques(model: Model, tables: Tables) -> None:
    _at_most_one(model, "constraint", tables.constraints.select("constraint_id", "assignment_id"))


def _unreduced(model: Model, tables: Tables) -> None:
    _at_most_one(model, "clique", tables.clique_members)


def _pairwise(model: Model, tables: Tables) -> None:
    """The paper's (2): each conflicting pair of different trains, once."""
    _add_pairs(model, tables, _usable_allocations(tables))


def _add_pairs(model: Model, tables: Tables, allocations: pl.DataFrame) -> None:
    met = overlaps(allocations, tables.touching, tables.period_ms)
    one, other = (allocations["assignment_id"].gather(met[row]) for row in ("row", "other_row"))
    train = tables.assignments["train"].rle_id()
    pairs = (
        pl.select(low=pl.min_horizontal(one, other), high=pl.max_horizontal(one, other))
        .filter(train.gather(one) != train.gather(other))
        .unique()
        .sort("low", "high")
    )
    rows = model.add_rows(
        "pair", pairs.select(pl.format("{}_{}", "low", "high")).to_numpy()[:, 0], upper=1
    )
    for side in ("low", "high"):
        model.add_entries(rows, column(pairs, side))


def _flow(model: Model, tables: Tables) -> None:
    """Each clique's row with a slack, less the row before it: two entries for an allocation.

    With states, an allocation's cliques are not consecutive, so those resources get pairs.
    """
    has_states = (
        tables.scan("allocations").select(pl.col("state").is_not_null().any()).collect().item()
    )
    if tables.period_ms or has_states:
        is_stated = pl.col("state").is_not_null().any().over("resource")
        allocations = _usable_allocations(tables)
        _add_pairs(model, tables, allocations.filter(is_stated))
        spans, clique_counts = _spans_on_a_line(tables, allocations.filter(~is_stated))
    else:
        columns = {
            "assignment": "assignment_id",
            "first": "first_clique_id",
            "count": "clique_count",
        }
        spans = tables.scan("allocations").select(**columns).collect()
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


def _hull(model: Model, tables: Tables) -> None:
    _cliques(model, tables)
    if tables.period_ms:
        inexact = tables.resources.filter(~pl.col("is_exact"))
        allocations = _usable_allocations(tables).join(
            inexact, on="resource", how="semi", maintain_order="left"
        )
        allocations = allocations.filter(pl.col("state").is_null().all().over("resource"))
        add_disjunctions(model, allocations, tables.touching, tables.period_ms)


FORMULATIONS: dict[str, Callable[[Model, Tables], None]] = {
    "cliques": _cliques,
    "pairwise": _pairwise,
    "flow": _flow,
    "hull": _hull,
    "unreduced": _unreduced,
}


def _at_most_one(model: Model, prefix: str, members: pl.DataFrame) -> None:
    set_id, assignment = (series.to_numpy() for series in members.get_columns())
    rows = model.add_rows(prefix, np.arange(set_id.max(initial=-1) + 1), upper=1)
    model.add_entries(rows[set_id], assignment)


def _usable_allocations(tables: Tables) -> pl.DataFrame:
    allocations = tables.allocations
    return allocations.filter(tables.assignments["is_usable"].gather(allocations["assignment_id"]))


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
