import random
from itertools import combinations, product
from typing import get_args

import highspy
import networkx as nx
import polars as pl
import pytest
from railcliques.transforms.core.settings.solving import Formulation
from railcliques.transforms.solving.formulations import build_model
from railcliques.transforms.solving.highs import load

from railcliques import conflict_cliques
from tests import oracle

both_rules = pytest.mark.parametrize("touching", ["conflict", "allow"])


def optimum(tables, formulation, *, is_integer):
    highs = load(build_model(tables, formulation).matrix(is_integer=is_integer))
    highs.run()
    is_solved = highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return round(highs.getObjectiveValue(), 6) if is_solved else None


def stable_set_tables(spans, weights, **settings):
    """Each train may stay away at no cost, so equation (1) binds nothing."""
    rows = [
        ("R", f"t{n}", "in", *span, -w)
        for n, (span, w) in enumerate(zip(spans, weights, strict=True))
    ]
    rows += [(f"own {n}", f"t{n}", "out", 0, 0, 0) for n in range(len(spans))]
    return conflict_cliques(pl.DataFrame(rows, [*oracle.COLUMNS, "cost"], orient="row"), **settings)


def heaviest_stable_set(spans, weights, touching, period=None):
    compatible = nx.Graph()
    compatible.add_nodes_from((n, {"weight": w}) for n, w in enumerate(weights))
    pairs = combinations(range(len(spans)), 2)
    compatible.add_edges_from(
        p for p in pairs if not oracle.meet(spans[p[0]], spans[p[1]], touching, period)
    )
    return nx.max_weight_clique(compatible)[1]


def random_spans(seed, lengths, count=12):
    rng = random.Random(seed)
    spans = [(start := rng.randrange(20), start + rng.choice(lengths)) for _ in range(count)]
    return spans, [rng.randint(3, 5) for _ in spans]


@both_rules
def test_the_clique_lp_is_integral_on_one_resource_and_the_pairwise_lp_is_not(touching):
    pairwise_gaps = 0
    for seed in range(30):
        spans, weights = random_spans(seed, range(8))
        tables = stable_set_tables(spans, weights, touching=touching)
        best = -heaviest_stable_set(spans, weights, touching)
        highs = load(build_model(tables, "cliques").matrix(is_integer=False))
        highs.run()
        assert highs.getObjectiveValue() == pytest.approx(best)
        assert all(x == pytest.approx(round(x)) for x in highs.getSolution().col_value)
        assert optimum(tables, "flow", is_integer=False) == best
        pairwise_gaps += optimum(tables, "pairwise", is_integer=False) < best
    assert pairwise_gaps > 15


def test_a_five_arc_ring_has_a_clique_bound_of_2_5_and_a_hull_of_2():
    tables = stable_set_tables([(12 * n, 12 * n + 14) for n in range(5)], [1] * 5, period="60ms")
    assert [optimum(tables, f, is_integer=False) for f in ("cliques", "hull")] == [-2.5, -2]


@both_rules
def test_the_hull_lp_equals_the_integer_optimum_on_a_circle(touching):
    clique_gaps = 0
    for seed in range(70):
        spans, weights = random_spans(seed, (0, 3, 5, 6, 8, 12, 19), 12 if seed % 2 else 5)
        if seed % 2 == 0:  # random arcs seldom form the odd ring that parts hull from cliques
            spans, weights = spans + [(4 * n, 4 * n + 5) for n in range(5)], weights + [20] * 5
        tables = stable_set_tables(spans, weights, touching=touching, period="20ms")
        best = -heaviest_stable_set(spans, weights, touching, 20)
        assert optimum(tables, "hull", is_integer=False) == best, seed
        has_gap = optimum(tables, "cliques", is_integer=False) < best
        assert not (has_gap and tables.resources.filter(resource="R")["is_exact"].item())
        clique_gaps += has_gap
    assert clique_gaps > 5


@both_rules
@pytest.mark.parametrize("period", [None, 16])
def test_every_formulation_has_the_brute_force_optimum(touching, period):
    feasible = 0
    for seed in range(25):
        rows = oracle.random_rows(seed, horizon=26, lengths=(0, 1, 2, 3, 5), most=18)
        cost = {
            name: (7 * seed + 3 * n) % 5 for n, name in enumerate(sorted({r[1:3] for r in rows}))
        }
        graphs, unusable = (
            oracle.graphs(rows, touching, period),
            oracle.unusable(rows, touching, period),
        )
        pairs = {frozenset((a[0], b[0])) for graph in graphs.values() for a, b in graph.edges}
        choices = [
            [n for n in cost if n[0] == t and n not in unusable] for t in {t for t, _ in cost}
        ]
        good = (c for c in product(*choices) if not pairs & set(map(frozenset, combinations(c, 2))))
        best = min((sum(map(cost.get, chosen)) for chosen in good), default=None)
        frame = oracle.frame_of(rows).with_columns(cost=pl.Series([cost[row[1:3]] for row in rows]))
        tables = conflict_cliques(frame, touching=touching, period=period and f"{period}ms")
        assert {optimum(tables, f, is_integer=True) for f in get_args(Formulation)} == {best}, seed
        if not period:
            assert optimum(tables, "flow", is_integer=False) == optimum(
                tables, "cliques", is_integer=False
            )
        feasible += best is not None
    assert feasible > 8


def test_flow_needs_two_entries_for_an_allocation_and_no_members():
    spans = [(n, n + 50) for n in range(100)]
    tables = stable_set_tables(spans, [1] * 100, linear_only=True)
    highs = load(build_model(tables, "flow").matrix())
    assert highs.getNumNz() <= 200 + 2 * 100 + 2 * 50
    assert optimum(tables, "flow", is_integer=False) == -2


def test_the_delayed_sbb_table_has_the_independent_optimum_and_bounds(real_data, publish):
    run = publish(real_data / "tables/sbb02-delayed.parquet", touching="allow")
    assert (len(run.cliques), run.constraints_csr().shape) == (74_018, (3475, 1218))
    assert load(build_model(run, "pairwise").matrix()).getNumRow() == 58 + 14_298
    bounds = [optimum(run, f, is_integer=False) for f in ("cliques", "pairwise")]
    assert (bounds, optimum(run, "cliques", is_integer=True)) == ([2351.25, 525], 2670)
