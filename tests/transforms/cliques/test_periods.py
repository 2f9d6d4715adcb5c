from itertools import combinations

import polars as pl
import pytest

from railcliques import InputError, conflict_cliques
from tests import oracle
from tests.effort import IS_LONG, some

both_rules = pytest.mark.parametrize("touching", ["conflict", "allow"])
FIGURE_3 = [("R", "A", "a", 0, 25), ("R", "B", "a", 20, 45), ("R", "C", "a", 40, 65)]


def arcs(seed):
    lengths = [(0, 0, 1, 2, 3), (0, 2, 4, 5, 6, 7), (0, 1, 4, 8, 11, 12, 13)][seed // 3 % 3]
    rows = oracle.random_rows(seed, horizon=30, lengths=lengths, most=16)
    # Half the cases have no return visits, which would make most long arcs unusable.
    return rows if seed % 2 else [(r, f"{t}{n}", *rest) for n, (r, t, *rest) in enumerate(rows)]


def folded(rows, period, **settings):
    return conflict_cliques(oracle.frame_of(rows), period=f"{period}ms", **settings)


@both_rules
def test_circular_arc_graphs_agree_with_networkx(touching):
    without_instant = 0
    for seed in some(range(270)):
        rows = arcs(seed)
        tables = folded(rows, 12, touching=touching)
        expected = oracle.cliques(rows, touching, 12)
        assert oracle.cliques_of(tables) == expected, seed
        assert oracle.constraints_of(tables) == oracle.constraints(expected), seed
        unusable = tables.assignments.filter(~pl.col("is_usable")).select("train", "assignment")
        assert set(unusable.rows()) == oracle.unusable(rows, touching, 12), seed
        assert tables.resources["is_complete"].all()
        assert tables.allocations["start_ms"].is_between(0, 11).all()
        without_instant += tables.cliques["start_ms"].null_count()
    assert without_instant > (20 if IS_LONG else 6)


@both_rules
def test_the_seam_changes_no_set(touching):
    for seed in some(range(6)):
        rows = arcs(seed)
        expected = oracle.cliques(rows, touching, 12)
        for constant in range(1, 12):
            moved = [(*names, start + constant, end + constant) for *names, start, end in rows]
            assert oracle.cliques_of(folded(moved, 12, touching=touching)) == expected


@both_rules
def test_common_instant_cliques_cover_every_conflict_and_say_if_one_is_missing(touching):
    for seed in some(range(0, 120, 2)):
        rows = arcs(seed)
        tables = folded(rows, 12, touching=touching, common_instant_only=True)
        found, expected = oracle.cliques_of(tables), oracle.cliques(rows, touching, 12)
        assert pairs(found) == pairs(expected), seed
        assert not tables.cliques["start_ms"].has_nulls()
        incomplete = tables.resources.filter(~pl.col("is_complete"))["resource"]
        assert set(incomplete) == {resource for resource, _ in expected - found}, seed


def pairs(cliques):
    return {(r, pair) for r, names in cliques for pair in combinations(sorted(names), 2)}


def test_figure_3s_three_clique_is_found_and_has_no_times():
    tables = folded(FIGURE_3, 60)
    assert tables.cliques.select("start_ms", "end_ms", "size").rows() == [(None, None, 3)]
    assert tables.resources.select("is_complete", "is_exact").rows() == [(True, False)]


def test_a_clique_across_the_seam_starts_in_the_period():
    tables = folded([("R", "A", "a", 55, 65), ("R", "B", "a", 118, 122)], 60)
    assert tables.cliques.select("start_ms", "end_ms").rows() == [(58, 62)]
    assert tables.allocations.select("start_ms", "end_ms").rows() == [(55, 65), (58, 62)]


def half_circles(count):
    return [("R", f"t{n}", "a", 2 * n, 2 * n + count - 1) for n in range(count)]


def test_twenty_half_circles_have_1024_cliques():
    assert len(folded(half_circles(20), 40).cliques) == 1024


def test_past_the_limit_the_common_instant_cliques_stand_in():
    tables = folded(half_circles(120), 240)
    assert tables.cliques["size"].to_list() == [60] * 120
    assert tables.resources["is_complete"].to_list() == [False]


def test_an_end_before_its_start_wraps():
    frame = pl.DataFrame({"resource": "R", "train": ["A", "B"], "start": [58, 1], "end": [2, 5]})
    tables = conflict_cliques(frame, period="60m", time_unit="m")
    assert tables.cliques.select("start_ms", "end_ms").rows() == [(60_000, 120_000)]


@pytest.mark.parametrize(("touching", "is_usable"), [("conflict", False), ("allow", True)])
def test_exactly_a_period_long_touches_its_own_repetition(touching, is_usable):
    assignments = folded([("R", "A", "a", 5, 65)], 60, touching=touching).assignments
    reason = None if is_usable else "meets its own repetition on R"
    assert assignments.select("is_usable", "unusable_reason").rows() == [(is_usable, reason)]


def half_hourly(every):
    times = {"start": ["0:05", "0:36"], "end": ["0:08", "0:40"], "every": [every, None]}
    return pl.DataFrame({"resource": "R", "train": ["S1", "IC"], **times})


@pytest.mark.parametrize("every", ["30m", "0:30", "1800"])
def test_a_half_hourly_train_is_one_variable_with_two_allocations(every):
    tables = conflict_cliques(half_hourly(every), period="60m")
    assert len(tables.assignments) == 2
    assert (tables.allocations["start_ms"] // 60_000).to_list() == [5, 35, 36]
    assert (tables.cliques["start_ms"] // 60_000).to_list() == [36]


@pytest.mark.parametrize(
    ("every", "period", "message"),
    [("25m", "60m", "does not divide"), ("30m", None, "needs a period"), ("x", "1h", "like 30m")],
)
def test_a_frequency_that_cannot_work_is_refused(every, period, message):
    with pytest.raises(InputError, match=f"row 0, column every, value '{every}'.*{message}"):
        conflict_cliques(half_hourly(every), period=period)


def test_a_window_picks_the_trains_that_start_in_it():
    starts = ["6:59", "7:00", "7:59", "8:00"]
    frame = pl.DataFrame(
        {"resource": list("QRRR"), "train": list("abcd"), "start": starts, "end": "8:01"}
    )
    tables = conflict_cliques(frame, window="07:00-08:00")
    assert tables.assignments.select("assignment_id", "train").rows() == [(0, "b"), (1, "c")]
    assert tables.resources["resource"].to_list() == ["R"]
