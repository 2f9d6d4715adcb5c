"""Costs of any size, against exact arithmetic over all selections."""

import random
from fractions import Fraction
from pathlib import Path

import highspy
import networkx as nx
import polars as pl
import pytest
from railcliques.transforms.core.costs import format_costs
from railcliques.transforms.solving import highs

import railcliques
from tests import oracle
from tests.effort import some

CASES = Path(__file__).parent / "cases"


def world(seed):
    """Its rows, its conflicts, and a small whole cost for each assignment."""
    rows, rng = oracle.crowded_rows(seed, 7, horizon=20 + seed % 4 * 30), random.Random(seed)
    costs = {name: rng.randint(0, 99) for name in sorted({row[1:3] for row in rows})}
    return rows, oracle.whole_graph(rows, "conflict"), costs


def solved(rows, costs, **options):
    cost = pl.Series([costs[row[1:3]] for row in rows], dtype=pl.Float64)
    tables = railcliques.conflict_cliques(oracle.frame_of(rows).with_columns(cost=cost))
    return railcliques.solve(tables, **options)


def rank(selection, costs):
    return -len(selection), sum(Fraction(costs[name]) for name in selection)


def best_rank(graph, costs):
    return min(rank(selection, costs) for selection in nx.find_cliques(nx.complement(graph)))


@pytest.mark.parametrize("formulation", ["lifted", "flow"])
def test_a_factor_or_one_trains_constant_changes_no_optimum(formulation):
    count = 0
    for seed in some(range(36)):
        (rows, graph, costs), rng = world(seed), random.Random(seed)
        best = best_rank(graph, costs)
        all_fit = -best[0] == len({train for train, _ in costs})
        factor = 10.0 ** rng.randint(-14, 12) * rng.uniform(1, 9)
        # A dropped train saves its constant, so that may decide which one is dropped.
        constant = rng.choice([1e9, -1e6, 12345678912.0]) * all_fit
        for changed in (
            {name: cost * factor for name, cost in costs.items()},
            {name: cost + constant * (name[0] == "t1") for name, cost in costs.items()},
        ):
            may_drop = not all_fit or seed % 2 == 0
            found = solved(rows, changed, allow_drops=may_drop, formulation=formulation)
            assert (found.status, rank(found.selection.rows(), costs)) == ("optimal", best), seed
        count += all_fit
    assert count >= 2


@pytest.mark.parametrize("prices", [(1e9,), (1e9, 2.5e9), (1e7, 1e14), (10.0**15 - 1,)])
def test_a_way_out_at_a_giant_price_blurs_no_small_cost(prices):
    used = 0
    for seed in some(range(12)):
        (rows, _, costs), rng = world(seed), random.Random(seed)
        for train in sorted({train for train, _ in costs}):
            rows = [*rows, (f"siding of {train}", train, "out", 0, 1)]
            costs[train, "out"] = rng.choice(prices) - rng.randint(0, 9)
        best = best_rank(oracle.whole_graph(rows, "conflict"), costs)
        found = solved(rows, costs, allow_drops=seed % 2 == 0)
        assert (found.status, rank(found.selection.rows(), costs)) == ("optimal", best), seed
        used += "out" in found.selection["assignment"]
    assert used


def test_what_is_too_wide_to_be_sure_of_is_not_called_optimal():
    statuses = set()
    for seed in some(range(24)):
        (rows, _, costs), rng = world(seed), random.Random(seed)
        for train in sorted({train for train, _ in costs}):
            rows = [*rows, (f"siding of {train}", train, "out", 0, 1)]
            costs[train, "out"] = float(rng.randrange(10**13, 10**14))
        _, lowest = best_rank(oracle.whole_graph(rows, "conflict"), costs)
        found = solved(rows, costs)
        statuses.add(found.status)
        assert found.bound <= lowest <= found.cost <= found.bound + 1e6, seed
        assert (found.status == "optimal") == (found.bound == found.cost) == (found.doubt is None)
        assert found.status == "optimal" or lowest > 1e13  # an unused price is set aside
    assert statuses == {"optimal", "unproved"}


@pytest.mark.parametrize(
    ("case", "cost"), [("big-m-cost", "19000000821"), ("tiny-costs", "1.464e-06")]
)
def test_the_reported_cases(case, cost, publish, cli, tmp_path):
    said = cli(
        "solve", publish(CASES / f"{case}.csv").folder, "--selection", tmp_path / "s.csv"
    ).out
    assert said.startswith(f"Status: optimal\nCost: {cost}\nBound: {cost}\n")


def test_costs_are_printed_with_the_digits_that_tell_them_apart():
    assert format_costs(35 / 3, 2670.0) == ["11.67", "2670"]
    assert format_costs(1.00000000002, 1.00000000001) == ["1.00000000002", "1.00000000001"]
    assert format_costs(1e15 + 2, 0.25) == ["1000000000000002", "0.25"]


ANSWERS = {
    "kOptimal",
    "kModelEmpty",
    "kInfeasible",
    "kUnboundedOrInfeasible",
    "kTimeLimit",
    "kInterrupt",
}


@pytest.mark.parametrize("name", sorted({*highspy.HighsModelStatus.__members__} - ANSWERS))
def test_no_other_status_of_highs_counts_as_an_answer(name, monkeypatch):
    rows, graph, costs = world(0)
    monkeypatch.setattr(highs, "_run_once", lambda *_: highspy.HighsModelStatus.__members__[name])
    found = solved(rows, costs, allow_drops=True)
    assert (found.status, "HiGHS stopped" in found.doubt) == ("unproved", True)
    assert found.drop_bound <= len({train for train, _ in costs}) + best_rank(graph, costs)[0]


def test_a_real_failure_of_highs_is_tried_afresh(monkeypatch):
    run_once, statuses = highs._run_once, []

    def cut_short_each_other_time(solver, deadline):
        solver.setOptionValue("simplex_iteration_limit", 2**30 * (len(statuses) % 2))
        statuses.append(run_once(solver, deadline))
        return statuses[-1]

    monkeypatch.setattr(highs, "_run_once", cut_short_each_other_time)
    found = railcliques.solve(railcliques.conflict_cliques(pl.read_csv(CASES / "tiny-costs.csv")))
    assert (found.status, found.cost) == ("optimal", pytest.approx(1.464e-6))
    assert highspy.HighsModelStatus.kIterationLimit in statuses
