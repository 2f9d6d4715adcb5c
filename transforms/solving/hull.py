"""The convex hull of a periodic resource's stable sets, by Balas's disjunctive formulation.

At most one of the k allocations across the least-loaded instant is chosen. Each of the k + 1
cases leaves an interval graph, whose hull is its cliques. Every case gets its own copy `y` of the
variables that it leaves free, with its clique rows scaled by the case's weight.
"""

import numpy as np
import polars as pl
from railcliques.transforms.cliques.find import find_cliques
from railcliques.transforms.cliques.members import members_of
from railcliques.transforms.core.arrays import column
from railcliques.transforms.core.errors import InputError
from railcliques.transforms.core.messages import naming
from railcliques.transforms.core.settings import Settings, Touching
from railcliques.transforms.solving.model import Model

MAX_ENTRIES = 100_000_000
_START, _END = pl.col("start_ms"), pl.col("end_ms")


def add_disjunctions(
    model: Model, allocations: pl.DataFrame, touching: Touching, period_ms: int
) -> None:
    arcs = _cut_at_least_load(allocations, touching, period_ms)
    crossing = arcs.filter(_START > _END)
    if crossing.is_empty():
        return
    rest = arcs.filter(_START < _END).join(
        crossing, on="resource", how="semi", maintain_order="left"
    )
    _refuse_past_limit(
        int(crossing.join(rest.group_by("resource").len(), on="resource")["len"].sum())
    )

    # Case "none of them" has a weight of its own; case "this one" has that one's x.
    resources = crossing["resource"].unique(maintain_order=True)
    none_weight = model.add_columns("none", np.arange(len(resources)))
    cases = pl.concat(
        [
            crossing.select("resource", weight="assignment_id", after=_END, before=_START),
            pl.DataFrame({"resource": resources, "weight": none_weight}).with_columns(
                after=pl.lit(-1, pl.Int64), before=pl.lit(2 * len(arcs), pl.Int64)
            ),
        ]
    ).with_row_index("case")
    one_case = model.add_rows("cases", np.arange(len(resources)), lower=1, upper=1)
    model.add_entries(
        one_case[resources.search_sorted(cases["resource"]).to_numpy()], column(cases, "weight")
    )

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
    model.add_entries(np.repeat(rows, cliques.sizes), y[cliques.members])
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
    rows = allocations.with_row_index("row")
    is_instant = _START == _END

    def events(time: pl.Expr, step: int) -> pl.DataFrame:
        # Under `allow`: ends, then each zero length alone, then starts.
        turn = pl.when(is_instant).then(0).otherwise(step) if touching == "allow" else pl.lit(-step)
        return rows.select("resource", "row", time=time, turn=turn, step=pl.lit(step))

    rank = pl.int_range(pl.len())
    ranked = (
        pl.concat([events(_START, 1), events(_END % period_ms, -1)])
        .sort("resource", "time", "turn", "row", -pl.col("step"))
        .with_columns(load=pl.col("step").cum_sum().over("resource"))
        .with_columns(rank=((rank - pl.col("load").arg_min() - 1) % pl.len()).over("resource"))
        .sort("row")
    )
    return allocations.select(
        "resource",
        "assignment_id",
        start_ms=ranked.filter(step=1)["rank"],
        end_ms=ranked.filter(step=-1)["rank"],
    )


def _refuse_past_limit(entries: int) -> None:
    if entries > MAX_ENTRIES:
        raise InputError(
            f"The hull needs {entries:,} entries or more, past the limit of {MAX_ENTRIES:,}. "
            + naming("Use {formulation:cliques}, or fewer candidates.")
        )
