"""Ways to say "at most one of these". All have the same integer solutions."""

import numpy as np
import polars as pl
from railcliques.transforms.cliques.find import find_cliques
from railcliques.transforms.cliques.members import members_of
from railcliques.transforms.cliques.order import in_sweep_order
from railcliques.transforms.cliques.rule import gap_ms
from railcliques.transforms.core.arrays import column
from railcliques.transforms.core.errors import InputError
from railcliques.transforms.core.settings import Settings, Touching
from railcliques.transforms.core.tables import Tables
from railcliques.transforms.solving.model import (
    ROWS,
    Model,
    capacity_rows,
    components_of,
    conflicting_pairs,
    exclusive_allocations,
)

_ROW_NAMES = {"cliques": "constraint", "lifted": "lifted", "unreduced": "clique"}
MAX_ENTRIES = 100_000_000
_START, _END = pl.col("start_ms"), pl.col("end_ms")


def build_model(tables: Tables, formulation: str) -> Model:
    model = Model(tables.assignments)
    match formulation:
        case "pairwise":
            _add_pairs(model, conflicting_pairs(tables, exclusive_allocations(tables)))
        case "flow":
            _add_flow(model, tables)
        case "hull":
            _add_hull(model, tables)
        case _:
            model.add_at_most(_ROW_NAMES[formulation], ROWS[formulation](tables))
    model.add_at_most("capacity", capacity_rows(tables))
    return model


def component_model(tables: Tables, formulation: str, component_id: int) -> Model:
    """One component's columns and rows, with the names that they have in the whole model."""
    if formulation not in ROWS:
        raise InputError(
            f"--component needs one of the formulations {', '.join(ROWS)}.", settings=["component"]
        )
    assignments = tables.assignments
    by_train = components_of(assignments, ROWS["cliques"](tables))
    is_inside = by_train[assignments["train"].rle_id().to_numpy()] == component_id
    if not is_inside.any():
        raise InputError(
            f"--component {component_id}: this run has the components 0 to {by_train.max()}. "
            "Take one from the column component_id of its assignments.",
            settings=["component"],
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
        allocations = exclusive_allocations(tables)
        _add_pairs(model, conflicting_pairs(tables, allocations.filter(is_stated)))
        spans, clique_counts = _spans_on_a_line(tables, allocations.filter(~is_stated))
    else:
        as_spans = tables.scan("allocations").select(
            assignment="assignment_id", first="first_clique_id", count="clique_count"
        )
        spans, clique_counts = as_spans.collect(), tables.resources["clique_count"]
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
    model.add_at_most(_ROW_NAMES["cliques"], ROWS["cliques"](tables))
    if tables.period_ms:
        inexact = tables.resources.filter(~pl.col("is_exact"))
        allocations = exclusive_allocations(tables).join(
            inexact, on="resource", how="semi", maintain_order="left"
        )
        allocations = allocations.filter(pl.col("state").is_null().all().over("resource"))
        _add_disjunctions(model, allocations, tables.touching, tables.period_ms)


def _spans_on_a_line(tables: Tables, allocations: pl.DataFrame) -> tuple[pl.DataFrame, pl.Series]:
    """A period's circle is cut open: an allocation across the seam stands at both ends."""
    coded = allocations.select(
        "start_ms",
        "end_ms",
        resource=pl.col("resource").rle_id().cast(pl.Int32),
        assignment=pl.col("assignment_id").cast(pl.Int32),
    )
    if period_ms := tables.period_ms:
        across_seam = coded.filter(period_ms <= _END)
        coded = pl.concat([coded, across_seam.with_columns(_START - period_ms, _END - period_ms)])
    resources = coded["resource"].unique()
    found = find_cliques(in_sweep_order(coded), resources, tables.touching, Settings())
    return found.spans, found.resources["clique_count"]


def _add_disjunctions(
    model: Model, allocations: pl.DataFrame, touching: Touching, period_ms: int
) -> None:
    """The convex hull of each periodic resource's stable sets, by Balas's disjunctive formulation.

    At most one of the k allocations across the least-loaded instant is chosen. Each of the k + 1
    cases leaves an interval graph, whose hull is its cliques. Every case gets its own copy `y` of
    the variables that it leaves free, with its clique rows scaled by the case's weight.
    """
    arcs = _cut_at_least_load(allocations, touching, period_ms)
    crossing = arcs.filter(_START > _END)
    if crossing.is_empty():
        return
    rest = arcs.filter(_START < _END).join(
        crossing, on="resource", how="semi", maintain_order="left"
    )
    sizes = rest.group_by("resource").len()
    _refuse_past_limit(int(crossing.join(sizes, on="resource")["len"].sum()))

    # Case "none of them" has a weight of its own; case "this one" has that one's x.
    resources = crossing["resource"].unique(maintain_order=True)
    none_weight = model.add_columns("none", np.arange(len(resources)))
    this_one = crossing.select("resource", weight="assignment_id", after=_END, before=_START)
    none = pl.DataFrame({"resource": resources, "weight": none_weight}).with_columns(
        after=pl.lit(-1, pl.Int64), before=pl.lit(2 * len(arcs), pl.Int64)
    )
    cases = pl.concat([this_one, none]).with_row_index("case")
    one_case = model.add_rows("cases", np.arange(len(resources)), lower=1, upper=1)
    of_resource = resources.search_sorted(cases["resource"]).to_numpy()
    model.add_entries(one_case[of_resource], column(cases, "weight"))

    copies = (
        cases.join(rest.with_row_index("arc"), on="resource")
        .filter(pl.col("after") < _START, pl.col("before") > _END)
        .sort("case", "start_ms")
    )
    y = model.add_columns("y", np.arange(len(copies)))
    sums = model.add_rows("sum", np.arange(len(rest)), lower=0, upper=0)
    model.add_entries(sums, column(rest, "assignment_id"))
    model.add_entries(sums[column(copies, "arc")], y, -1)

    # To the sweep, each case is a resource and each copy an assignment.
    coded = copies.select(
        _START,
        _END,
        resource=pl.col("case").cast(pl.Int32),
        assignment=pl.int_range(pl.len(), dtype=pl.Int32),
    )
    found = find_cliques(coded, cases["resource"], "conflict", Settings())
    _refuse_past_limit(int(column(found.cliques, "size").sum()))
    cliques = members_of(found.spans, 0, len(found.cliques))
    rows = model.add_rows("case_clique", np.arange(len(found.cliques)), upper=0)
    model.add_entries(rows[cliques.owners], y[cliques.members])
    weights = np.repeat(column(cases, "weight"), column(found.resources, "clique_count"))
    model.add_entries(rows, weights, -1)

    alone = np.flatnonzero(column(found.spans, "count") == 0)
    rows = model.add_rows("case_alone", alone, upper=0)
    model.add_entries(rows, y[alone])
    model.add_entries(rows, column(copies, "weight")[alone], -1)


def _cut_at_least_load(
    allocations: pl.DataFrame, touching: Touching, period_ms: int
) -> pl.DataFrame:
    """Replace times by distinct ranks, counted from each resource's least-loaded instant."""
    rows, gap = allocations.with_row_index("row"), gap_ms(touching)

    def events(time: pl.Expr, change: int) -> pl.DataFrame:
        # With the gap added to each end: ends first, then each zero length alone, then starts.
        turn = pl.when(_END + gap == _START).then(0).otherwise(change)
        return rows.select("resource", "row", time=time, turn=turn, change=pl.lit(change))

    rank = pl.int_range(pl.len())
    ranked = (
        pl.concat([events(_START, 1), events(_END % period_ms + gap, -1)])
        .sort("resource", "time", "turn", "row", -pl.col("change"))
        .with_columns(load=pl.col("change").cum_sum().over("resource"))
        .with_columns(rank=((rank - pl.col("load").arg_min() - 1) % pl.len()).over("resource"))
        .sort("row")
    )
    return allocations.select(
        "resource",
        "assignment_id",
        start_ms=ranked.filter(change=1)["rank"],
        end_ms=ranked.filter(change=-1)["rank"],
    )


def _refuse_past_limit(entries: int) -> None:
    if entries > MAX_ENTRIES:
        raise InputError(
            f"The hull needs {entries:,} entries or more, past the limit of {MAX_ENTRIES:,}. "
            "Use --formulation cliques, or fewer candidates.",
            settings=["formulation"],
        )
