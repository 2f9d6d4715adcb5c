"""Two allocations of a resource with the same non-empty state do not conflict."""

import random
from collections import Counter
from itertools import combinations, product
from typing import get_args

import networkx as nx
import polars as pl
import pytest
from railcliques.transforms.core.settings.solving import Formulation
from railcliques.transforms.results.conflicts import conflicts

from railcliques import InputError, conflict_cliques
from tests import oracle
from tests.processes import assert_same_tables
from tests.transforms.solving.test_formulations import optimum

STATES = {"columns": {"state": "position"}}


def frame_of(rows):
    return pl.DataFrame(rows, [*oracle.COLUMNS, "position"], orient="row")


def random_rows(seed, **options):
    rng = random.Random(seed)
    states = rng.choice([["L", "R"], ["L", "R", None], ["a", "b", "c", ""], ["L", None, None]])
    return [
        (*row, None if row[0] == "S" else rng.choice(states))
        for row in oracle.random_rows(seed, **options)
    ]


def graphs(rows, touching, period):
    """The oracle's, less the edges within a state. Merged rows keep only a state that all have."""
    found = oracle.graphs([row[:5] for row in rows], touching, period)
    for resource, graph in found.items():

        def state(node, resource=resource):
            name, (start, end) = node
            own = {r[5] for r in rows if r[:3] == (resource, *name) and start <= r[3] <= end}
            return own.pop() if len(own) == 1 else None

        graph.remove_edges_from(
            [(a, b) for a, b in graph.edges if state(a) and state(a) == state(b)]
        )
    return found


def pairs_in(sets):
    return {
        frozenset((a, b)) for members in sets for a, b in combinations(members, 2) if a[0] != b[0]
    }


@pytest.mark.parametrize("touching", ["conflict", "allow"])
@pytest.mark.parametrize("period", [None, 24])
def test_cliques_agree_with_networkx_and_constraints_with_the_pairs(touching, period):
    complete = 0
    for seed in range(50):
        rows = random_rows(seed, horizon=26 if period else 14, most=30)
        tables = conflict_cliques(
            frame_of(rows), touching=touching, period=period and f"{period}ms", **STATES
        )
        expected = graphs(rows, touching, period)
        edges = [(a[0], b[0]) for graph in expected.values() for a, b in graph.edges]
        assert pairs_in(oracle.constraints_of(tables)) == pairs_in(edges), seed
        usable = tables.assignments.filter("is_usable")
        found = conflicts(tables, usable).select(
            "train", "assignment", "other_train", "other_assignment"
        )
        assert pairs_in((row[:2], row[2:]) for row in found.rows()) == pairs_in(edges), seed
        if tables.resources["is_complete"].all():
            complete += 1
            maximal = Counter(
                (resource, frozenset(name for name, _ in clique))
                for resource, graph in expected.items()
                for clique in nx.find_cliques(graph)
                if len(clique) > 1
            )
            assert oracle.cliques_of(tables) == maximal, seed
            assert oracle.constraints_of(tables) == oracle.constraints(maximal), seed
    assert complete > 35 if period else complete == 50


def test_too_many_combinations_give_fewer_cliques_for_the_same_pairs():
    rows = [
        ("R", f"t{state}{n}", "a", n, 100 + n, f"s{state}") for state in range(8) for n in range(4)
    ]
    tables = conflict_cliques(frame_of(rows), **STATES)
    edges = [(a[1:3], b[1:3]) for a, b in combinations(rows, 2) if a[5] != b[5]]
    assert pairs_in(oracle.constraints_of(tables)) == pairs_in(edges)
    assert (tables.resources["is_complete"].item(), set(tables.cliques["size"])) == (False, {8})
    assert len(tables.cliques) < 4**8 / 10
    with pytest.raises(InputError, match="The worst is 'R'"):
        conflict_cliques(frame_of(rows), max_members=100, **STATES)


@pytest.mark.parametrize("period", [None, 16])
def test_every_formulation_has_the_brute_force_optimum(period):
    for seed in range(12):
        rows = random_rows(seed, horizon=20, lengths=(1, 2, 3, 5), most=16)
        excluded = oracle.unusable([row[:5] for row in rows], "allow", period)
        pairs = pairs_in(
            (a[0], b[0]) for graph in graphs(rows, "allow", period).values() for a, b in graph.edges
        )
        names = {row[1:3] for row in rows}
        choices = [
            [n for n in names - excluded if n[0] == train] for train in {t for t, _ in names}
        ]
        good = (c for c in product(*choices) if not pairs & pairs_in([c]))
        best = min((sum("abc".index(name) for _, name in chosen) for chosen in good), default=None)
        frame = frame_of(rows).with_columns(cost=pl.Series(["abc".index(row[2]) for row in rows]))
        tables = conflict_cliques(
            frame, touching="allow", period=period and f"{period}ms", **STATES
        )
        assert {optimum(tables, f, is_integer=True) for f in get_args(Formulation)} == {best}, seed


def test_a_column_counts_as_the_state_only_when_it_is_named(write, publish):
    path = write(
        "a.csv", "resource,train,start,end,state\nW1,a,0,10,left\nW1,b,5,15,left\nW1,c,14,20,\n"
    )
    assert len(publish(path).cliques) == 2
    run = publish(path, columns={"state": "state"})
    assert (len(run.cliques), run.allocations["state"].to_list()) == (1, ["left", "left", None])
    with pytest.raises(InputError, match="no column state"):
        publish(path, **STATES)


@pytest.mark.parametrize("settings", [{}, {"shifts": "0:2ms:1ms", "period": "30ms", "pin": ["t1"]}])
def test_files_and_partitions_change_no_table(settings, publish, tmp_path):
    rows = random_rows(5, most=90)
    frame_of([row for row in rows if row[0] != "S"]).write_csv(tmp_path / "a.csv")
    frame_of([row for row in rows[::-1] if row[0] == "S"]).write_parquet(tmp_path / "b.parquet")
    run = publish(tmp_path / "a.csv", tmp_path / "b.parquet", partitions=3, **settings, **STATES)
    assert_same_tables(run, conflict_cliques(frame_of(rows), **settings, **STATES))
