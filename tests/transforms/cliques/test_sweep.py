import random
from itertools import combinations

import networkx as nx
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from railcliques.transforms.core import schemas

from railcliques import InputError, conflict_cliques
from tests import oracle
from tests.effort import some

both_rules = pytest.mark.parametrize("touching", ["conflict", "allow"])


@both_rules
def test_cliques_and_constraints_agree_with_networkx_and_brute_force(touching):
    for seed in some(range(250)):
        rows = oracle.random_rows(seed)
        tables = conflict_cliques(oracle.frame_of(rows), touching=touching)
        expected = oracle.cliques(rows, touching)
        assert oracle.cliques_of(tables) == expected, seed
        assert oracle.constraints_of(tables) == oracle.constraints(expected), seed


@both_rules
def test_the_tables_agree_with_each_other(touching):
    for seed in some(range(40)):
        rows = oracle.random_rows(seed)
        tables = conflict_cliques(oracle.frame_of(rows), touching=touching)
        implied = (
            tables.allocations.with_columns(
                clique_id=pl.int_ranges(
                    "first_clique_id", pl.col("first_clique_id") + pl.col("clique_count")
                )
            )
            .explode("clique_id")
            .sort("clique_id", "assignment_id")
        )
        assert_frame_equal(implied.select("clique_id", "assignment_id"), tables.clique_members)
        cliques = implied.group_by("clique_id", "resource", maintain_order=True).agg(
            pl.col("start_ms").max(), pl.col("end_ms").min(), size=pl.len().cast(pl.Int64)
        )
        assert_frame_equal(cliques, tables.cliques)
        assert tables.cliques["clique_id"].to_list() == list(range(len(cliques)))

        members = oracle.sets_by_id(tables, "clique_members", "clique_id")
        origin = dict(tables.constraints.select("constraint_id", "clique_id").rows())
        for number, names in oracle.sets_by_id(tables, "constraints", "constraint_id").items():
            assert origin[number] == min(i for i, clique in members.items() if clique == names)

        for resource, allocations, count, largest, *_ in tables.resources.rows():
            sizes = cliques.filter(resource=resource)["size"]
            assert allocations == len(oracle.merged(rows)[resource])
            assert (count, largest) == (len(sizes), sizes.max() or 0)


def test_no_smaller_edge_clique_cover_exists():
    """Theorem 3.3. Any cover can be grown into one of maximal cliques, so those are tried."""
    checked = 0
    for seed in range(0, 150, 3):
        rows = oracle.random_rows(seed, most=9)
        graph = oracle.graphs(rows, "conflict")["R"]
        edges = {frozenset(edge) for edge in graph.edges}
        covers = [set(map(frozenset, combinations(c, 2))) for c in nx.find_cliques(graph)]
        smallest = next(
            size
            for size in range(len(covers) + 1)
            if any(set().union(*chosen) == edges for chosen in combinations(covers, size))
        )
        assert len(conflict_cliques(oracle.frame_of(rows)).cliques) == smallest
        checked += smallest > 1
    assert checked > 10


@both_rules
@pytest.mark.parametrize("period", [None, "12ms"])
def test_shuffled_rows_give_identical_tables(touching, period):
    for seed in some(range(25)):
        rows = oracle.random_rows(seed)
        first = conflict_cliques(oracle.frame_of(rows), touching=touching, period=period)
        random.Random(seed).shuffle(rows)
        second = conflict_cliques(oracle.frame_of(rows), touching=touching, period=period)
        for table in first.scans:
            assert_frame_equal(first[table], second[table])


def test_under_allow_an_instant_conflicts_only_with_what_strictly_contains_it():
    times = {"long": (0, 10), "in": (5, 5), "twin": (5, 5), "edge": (10, 10), "next": (10, 12)}
    rows = [("R", train, "a", *span) for train, span in times.items()]
    found = oracle.cliques_of(conflict_cliques(oracle.frame_of(rows), touching="allow"))
    assert {frozenset(t for t, _ in names) for _, names in found} == {
        frozenset({"long", "in"}),
        frozenset({"long", "twin"}),
    }


def test_touching_visits_merge_and_a_return_stays_separate():
    rows = [("R", "t", "a", 0, 5), ("R", "t", "a", 5, 8), ("R", "t", "a", 9, 12)]
    allocations = conflict_cliques(oracle.frame_of(rows), touching="allow").allocations
    assert allocations.select("start_ms", "end_ms").rows() == [(0, 8), (9, 12)]


def test_times_too_far_apart_for_a_64_bit_sort_key():
    rows = [
        (f"R{n % 300}", f"t{n}", "a", s, s + 5)
        for n, s in enumerate([-2 * 10**14, 2 * 10**14, 0] * 400)
    ]
    rows += [("R0", "u", "a", 2 * 10**14, 2 * 10**14), ("R0", "v", "a", 2 * 10**14, 2 * 10**14 + 1)]
    assert oracle.cliques_of(conflict_cliques(oracle.frame_of(rows))) == oracle.cliques(
        rows, "conflict"
    )


def test_an_input_large_enough_for_threads_equals_its_resources_one_by_one():
    rng = random.Random(1)
    rows = [
        (f"R{n % 4}", f"t{n // 2}", "a", start := rng.randrange(800_000), start + rng.randrange(60))
        for n in range(240_000)
    ]
    frame = oracle.frame_of(rows)
    alone = pl.concat(conflict_cliques(frame.filter(resource=f"R{n}")).cliques for n in range(4))
    assert_frame_equal(conflict_cliques(frame).cliques.drop("clique_id"), alone.drop("clique_id"))


def test_empty_tables_keep_their_schema():
    tables = conflict_cliques(oracle.frame_of([("R", "t", "a", 0, 1)]))
    for table in ("cliques", "clique_members", "constraints"):
        assert_frame_equal(tables[table], schemas.PUBLISHED[table].to_frame())


def test_too_many_members_names_the_worst_resource_and_linear_only_goes_on():
    rows = [("busy", f"t{n}", "a", n, n + 50) for n in range(100)] + [("calm", "t0", "a", 0, 1)]
    with pytest.raises(InputError, match=r"2,550 members.*'busy'.*--linear-only"):
        conflict_cliques(oracle.frame_of(rows), max_members=2549)
    tables = conflict_cliques(oracle.frame_of(rows), max_members=2549, linear_only=True)
    assert tables.cliques["size"].to_list() == [51] * 50
    assert "clique_members" not in tables
