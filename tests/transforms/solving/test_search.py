"""Optima, bounds and knots against brute force, and larger cases against a plain MIP."""

import random
from itertools import combinations
from threading import Event

import highspy
import networkx as nx
import polars as pl
import pytest
from railcliques.transforms.solving.solve import solve

from railcliques import conflict_cliques
from tests import oracle
from tests.effort import only_long, some


def with_costs(rows, seed, lowest=0):
    rng = random.Random(seed)
    cost = {name: rng.randint(lowest, 9) / 2 for name in sorted({row[1:3] for row in rows})}
    frame = oracle.frame_of(rows).with_columns(cost=pl.Series([cost[row[1:3]] for row in rows]))
    return frame, cost


def best_of(graph, cost, trains, must_run, accepted=0):
    """(drops, cost) over all conflict-free choices."""
    choices = [[], *nx.enumerate_all_cliques(nx.complement(graph))]
    good = (c for c in choices if must_run <= {train for train, _ in c})
    return min(
        ((max(accepted, len(trains) - len(c)), sum(map(cost.get, c))) for c in good), default=None
    )


def all_fit(graph, trains):
    own = graph.subgraph(name for name in graph if name[0] in trains)
    return any(len(c) == len(trains) for c in nx.find_cliques(nx.complement(own)))


@pytest.mark.parametrize("formulation", ["lifted", "pairwise", "flow"])
@pytest.mark.parametrize("may_drop", [False, True])
def test_optima_and_knots_are_those_of_brute_force(formulation, may_drop):
    statuses, knot_count = set(), 0
    for seed in range(40 if formulation == "lifted" else 10):
        rows, period = (
            oracle.crowded_rows(seed, 7, horizon=10 + seed % 4 * 50),
            seed % 5 == 4 and 16,
        )
        frame, cost = with_costs(rows, seed, lowest=-3 * (seed % 2))
        pins = ["t0", "t1"] * (seed % 3 == 0)
        tables = conflict_cliques(frame, period=f"{period}ms" if period else None, pin=pins)
        graph, trains = oracle.whole_graph(rows, "conflict", period), {row[1] for row in rows}
        offered = tables.assignments.filter("is_usable").select("train", "assignment").rows()
        graph = graph.subgraph(offered)
        best = best_of(graph, cost, trains, set(pins) if may_drop else trains)

        found = solve(tables, formulation, 60, may_drop=may_drop)
        statuses.add(found.status)
        assert found.status == ("infeasible" if best is None else "optimal"), seed
        if best is not None:
            reached = (len(trains) - len(found.chosen), found.chosen["cost"].sum())
            assert reached == (found.drop_bound, found.bound) == best, seed
        assert bool(found.knots) == (formulation != "flow" and (best is None or best[0] > 0)), seed
        for knot in found.knots:
            assert not all_fit(graph, knot), seed
            assert all(all_fit(graph, rest) for rest in combinations(knot, len(knot) - 1) if rest)
        knot_count += len(found.knots)
    assert statuses == {"optimal", "infeasible"} or (may_drop and "optimal" in statuses)
    assert knot_count > 3 or formulation == "flow"


@pytest.mark.parametrize("formulation", ["lifted", "flow"])
def test_up_to_the_accepted_drops_only_the_cost_counts(formulation):
    for seed in some(range(12)):
        rows, accepted = oracle.crowded_rows(seed, 7, horizon=10 + seed % 4 * 20), 1 + seed % 3
        frame, cost = with_costs(rows, seed, lowest=-3 * (seed % 2))
        graph, trains = oracle.whole_graph(rows, "conflict"), {row[1] for row in rows}
        found = solve(
            conflict_cliques(frame), formulation, 60, may_drop=True, accepted_drops=accepted
        )
        reached = (max(accepted, len(trains) - len(found.chosen)), found.chosen["cost"].sum())
        assert (found.status, reached) == ("optimal", best_of(graph, cost, trains, set(), accepted))


def by_plain_mip(graph, cost, trains):
    highs = highspy.Highs()
    highs.silent()
    highs.setOptionValue("mip_rel_gap", 0)
    x = {name: highs.addBinary(obj=cost[name] - 1000) for name in graph}
    for clique in nx.find_cliques(graph):
        highs.addConstr(sum(x[name] for name in clique) <= 1)
    highs.run()
    chosen = [name for name in graph if highs.val(x[name]) > 0.5]
    return len(trains) - len(chosen), sum(map(cost.get, chosen))


@pytest.mark.parametrize("seed", some([1, 0]))
@only_long
def test_large_components_reach_the_optimum_and_no_bound_passes_it_on_the_way(seed):
    rows = oracle.crowded_rows(seed, 150, options=6, resources=5, horizon=230)
    frame, cost = with_costs(rows, seed, lowest=-20 * seed)
    tables, trains = conflict_cliques(frame), {row[1] for row in rows}
    drops, lowest = by_plain_mip(oracle.whole_graph(rows, "conflict"), cost, trains)
    assert tables.assignments.unique("train")["component_id"].unique_counts().max() > 50
    for limit_s in (0.001, 0.03, 0.1, 0.3, 200):
        found = solve(tables, "lifted", limit_s, may_drop=True)
        reached = (len(trains) - len(found.chosen), found.chosen["cost"].sum())
        assert (found.drop_bound <= drops, found.bound <= lowest + 1e-6) == (True, True)
        assert (
            reached == (drops, lowest) if found.status == "optimal" else reached >= (drops, lowest)
        )
    assert found.status == "optimal"


def test_a_search_that_is_stopped_at_once_keeps_its_start():
    frame, _ = with_costs(oracle.crowded_rows(0, 60, options=6, resources=5, horizon=90), 0)
    tables, stop = conflict_cliques(frame), Event()
    best = solve(tables, "lifted", 200, may_drop=True).chosen
    stop.set()
    greedy = solve(tables, "lifted", 200, may_drop=True, stop=stop)
    assert (greedy.status, len(greedy.chosen) < len(best)) == ("interrupted", True)
    for formulation in ("lifted", "flow"):
        kept = solve(tables, formulation, 200, may_drop=True, start=best, stop=stop)
        assert kept.chosen.equals(best)
