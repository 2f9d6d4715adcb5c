"""The fewest drops by knots alone, against brute force; and where a gap is said to lie."""

import time
from itertools import combinations

import networkx as nx
import numpy as np
import polars as pl
import pytest
from railcliques.transforms.solving.highs import Deadline
from railcliques.transforms.solving.knots import Untangler, gaps_of
from railcliques.transforms.solving.model import ROWS, problem_of
from railcliques.transforms.solving.problem import NONE
from railcliques.transforms.solving.standing import Standing

import railcliques
from tests import oracle
from tests.effort import only_long, some


def at_the_start(tables):
    problem = problem_of(tables.assignments, ROWS["lifted"](tables), may_drop=pl.lit(True))
    return Standing(problem, np.full(problem.train_count, NONE))


def most_that_fit(graph, trains):
    own = graph.subgraph(name for name in graph if name[0] in trains)
    return max(map(len, nx.find_cliques(nx.complement(own))), default=0)


def test_the_bound_and_the_selection_meet_at_the_fewest_drops():
    most = 0
    for seed in some(range(60)):
        rows = oracle.crowded_rows(seed, 9, horizon=10 + seed % 4 * 15)
        tables, graph = (
            railcliques.conflict_cliques(oracle.frame_of(rows)),
            oracle.whole_graph(rows, "conflict"),
        )
        names, standing = sorted({row[1] for row in rows}), at_the_start(tables)
        Untangler(standing).work(Deadline(time.monotonic() + 60))
        drops = len(names) - most_that_fit(graph, names)
        assert (standing.drop_bound, standing.score.dropped) == (drops, drops), seed
        chosen = tables.assignments[standing.choice[standing.choice != NONE]]
        assert not graph.subgraph(chosen["train", "assignment"].rows()).edges
        for knot in ([names[train] for train in knot] for knot in standing.knots):
            assert most_that_fit(graph, knot) == len(knot) - 1
            assert all(most_that_fit(graph, r) == len(r) for r in combinations(knot, len(knot) - 1))
        most = max(most, drops)
    assert most > 2


TWO_PLACES = pl.DataFrame({"resource": [*"AAABB"], "train": [*"abcde"], "start": 0, "end": 9})


def test_a_gap_lies_in_the_tangle_that_drops_more_than_its_knots_prove():
    standing = at_the_start(railcliques.conflict_cliques(TWO_PLACES))
    standing.offer(np.array([0, NONE, NONE, 3, NONE]))
    for knot in ([0, 1], [1, 2], [3, 4]):
        standing.note_knot(np.array(knot))
    [gap] = gaps_of(standing, Deadline(time.monotonic() + 60))
    assert (gap.dropped.tolist(), gap.bound) == ([1, 2], 1)


def test_a_search_that_is_cut_short_names_the_places_of_its_gap(publish, cli, write, tmp_path):
    run = publish(write("plan.csv", TWO_PLACES.write_csv()))
    solve = ("solve", run.folder, "--selection", tmp_path / "s.csv", "--allow-drops")
    said = cli(*solve, "--time-limit", "1ms").out
    assert "Fewer drops may do:\n  at A: 2 dropped, at least 0 proved\n  at B: 1 dropped" in said
    assert cli(*solve, "--json").json["gaps"] == []


@only_long
@pytest.mark.parametrize(
    ("name", "settings", "best_known"),
    [("gb-saturday", {"shifts": "-2m:5m:30s"}, 33), ("sbb04-routes", {}, 6)],
)
def test_the_drops_of_real_days_are_proved(name, settings, best_known, real_data, publish):
    run = publish(real_data / f"tables/{name}.parquet", touching="allow", **settings)
    found = railcliques.solve(run, allow_drops=True, time_limit="60s")
    assert found.drop_bound == len(found.dropped) < best_known
    assert railcliques.check(run, found.selection).conflicts.is_empty()


def test_the_sat_solver_is_interrupted_where_15_trains_want_14_tracks(monkeypatch):
    monkeypatch.setattr("railcliques.transforms.solving.knots._DEAD_ENDS", 10**9)
    rows = [(f"R{r}", f"t{t}", f"{r}", 0, 9) for t in range(15) for r in range(14)]
    untangler = Untangler(at_the_start(railcliques.conflict_cliques(oracle.frame_of(rows))))
    began = time.process_time()
    untangler.work(Deadline(time.monotonic() + 0.2))
    assert time.process_time() - began < 5
