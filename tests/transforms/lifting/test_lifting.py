"""Rule 10 and the components, against pair tests and networkx."""

from itertools import combinations

import networkx as nx
import polars as pl
import pytest
from railcliques.transforms.cliques.members import Sets
from railcliques.transforms.core.arrays import column, group_offsets
from railcliques.transforms.lifting import growing as lifting
from railcliques.transforms.solving.formulations import build_model
from railcliques.transforms.solving.highs import load

from railcliques import InputError, conflict_cliques
from tests import oracle
from tests.processes import assert_same_tables


def lifted_of(tables):
    return list(oracle.sets_by_id(tables, "lifted", "constraint_id").values())


def forbidden(sets):
    return {frozenset(p) for s in sets for p in combinations(s, 2) if p[0][0] != p[1][0]}


def some_rows(seed):
    if seed % 4:
        return oracle.random_rows(seed, horizon=26, most=30)
    return oracle.crowded_rows(
        seed, 30, options=7, horizon=60
    )  # over 64 assignments: several words


@pytest.mark.parametrize("touching", ["conflict", "allow"])
@pytest.mark.parametrize("period", [None, 24])
def test_lifted_constraints_are_maximal_cliques_that_forbid_the_same_pairs(touching, period):
    grown = 0
    for seed in range(20 if period else 40):
        rows = some_rows(seed if not period or seed % 8 else seed + 1)
        tables = conflict_cliques(
            oracle.frame_of(rows), touching=touching, period=period and f"{period}ms"
        )
        graph, lifted = oracle.whole_graph(rows, touching, period), lifted_of(tables)
        constraints = oracle.constraints_of(tables)
        assert forbidden(lifted) == forbidden(graph.edges), seed
        assert all(any(plain <= big for big in lifted) for plain in constraints), seed
        assert len(set(lifted)) == len(lifted), seed
        for members in lifted:
            assert list(map(set, nx.find_cliques(graph, list(members)))) == [members], seed
        grown += len(set(lifted) - constraints)

        trains = nx.Graph((a[0], b[0]) for a, b in graph.edges)
        trains.add_nodes_from(row[1] for row in rows)
        found = tables.assignments.group_by("component_id").agg("train")
        assert sorted(found["component_id"]) == list(range(len(found)))
        assert set(map(frozenset, found["train"])) == set(
            map(frozenset, nx.connected_components(trains))
        )
    assert grown > 30


@pytest.fixture
def crowded():
    return oracle.frame_of(oracle.crowded_rows(1, 400, options=6, resources=12, horizon=900))


def test_neither_partitions_nor_the_order_of_rows_change_them(crowded, publish, tmp_path):
    crowded.write_parquet(tmp_path / "a.parquet")
    crowded.reverse().write_parquet(tmp_path / "b.parquet")
    run = publish(tmp_path / "a.parquet")
    assert run.manifest.summary.components > 20
    assert_same_tables(run, publish(tmp_path / "b.parquet", partitions=5))


@pytest.mark.parametrize("max_steps", [3, 10_000])
def test_a_memory_that_forgets_all_the_time_changes_nothing(max_steps, crowded):
    tables = conflict_cliques(crowded, max_lift_steps=max_steps)
    ids, facts = column(tables.constraints, "constraint_id"), tables.assignments
    members = tables.constraints["assignment_id"].cast(pl.Int32).to_numpy(writable=True)
    facts = facts.with_columns(pl.col("train").rle_id().cast(pl.Int32))
    lifted = lifting.lift(
        Sets(group_offsets(ids, ids[-1] + 1), members),
        column(facts.unique("train", maintain_order=True), "component_id"),
        lifting.Assignments(*(column(facts, name) for name in ("train", "cost", "is_usable"))),
        max_steps,
        memory_bytes=0,
    )
    assert lifted.sets.members.tolist() == tables.lifted["assignment_id"].to_list()


def test_past_the_limit_of_work_constraints_stay_plain_and_the_run_says_so(
    crowded, publish, tmp_path
):
    crowded.write_parquet(tmp_path / "a.parquet")
    run = publish(tmp_path / "a.parquet", max_lift_steps=1)
    constraints, lifted = oracle.constraints_of(run), lifted_of(run)
    assert "Lifting reached --max-lift-steps" in run.manifest.summary.warnings[0]
    assert forbidden(lifted) == forbidden(constraints)
    assert not any(a <= b or b <= a for a, b in combinations(lifted, 2))
    assert len(lifted) > len(lifted_of(conflict_cliques(crowded)))


def test_the_matrix_is_the_table_and_runs_may_go_without(crowded):
    tables = conflict_cliques(crowded)
    matrix, rows = tables.lifted_csr(), tables.lifted.group_by("constraint_id").agg(pl.all())
    assert matrix.shape == (len(rows), len(tables.assignments))
    for row, members in rows.rows():
        assert matrix.indices[matrix.indptr[row] : matrix.indptr[row + 1]].tolist() == members
    with pytest.raises(InputError, match="--no-lift"):
        conflict_cliques(crowded, lift=False).lifted_csr()
    linear = conflict_cliques(crowded, linear_only=True)
    assert ("lifted" in linear, linear.assignments["component_id"].count()) == (False, 0)


@pytest.mark.parametrize(
    ("case", "row_count", "bound"), [("delayed", 1_766, 2_670), ("fine", 9_400, 11.667)]
)
def test_sbb_02_has_the_independent_trials_rows_and_bounds(
    case, row_count, bound, real_data, publish
):
    run = publish(real_data / f"tables/sbb02-{case}.parquet", touching="allow")
    highs = load(build_model(run, "lifted").matrix(is_integer=False))
    highs.setOptionValue("presolve", "off")
    highs.run()
    assert run.manifest.summary.lifted <= row_count
    assert highs.getObjectiveValue() == pytest.approx(bound, abs=0.001)
