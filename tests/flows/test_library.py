"""The whole job from Python, on tables in memory and on a published run."""

import json
import warnings
from itertools import product

import highspy
import polars as pl
import pytest

import railcliques
from railcliques import InputError, InputWarning

# Only one of a's and b's plans fits. b gives way for 2, and a for 5.
ROWS = [
    ("P", "a", "planned", 0, 10, 0),
    ("P", "a", "late", 20, 30, 5),
    ("P", "b", "planned", 5, 15, 0),
    ("Q", "b", "=other", 5, 15, 2),
]
COLUMNS = ["resource", "train", "assignment", "start", "end", "cost"]
CROWDED = [("P", train, "planned", 0, 10, cost) for train, cost in (("a", 1), ("b", 2))]


@pytest.fixture(params=["in memory", "published"])
def tables_of(request, publish, tmp_path):
    def make(rows, **settings):
        frame = pl.DataFrame(rows, COLUMNS, orient="row")
        if request.param == "in memory":
            return railcliques.conflict_cliques(frame, **settings)
        frame.write_parquet(tmp_path / "a.parquet")
        return publish(tmp_path / "a.parquet", **settings)

    return make


@pytest.mark.parametrize("settings", [{}, {"linear_only": True}, {"lift": False}])
def test_solve_and_check(settings, tables_of):
    tables = tables_of(ROWS, **settings)
    solution = railcliques.solve(tables, time_limit="30s", allow_drops=False)
    assert (solution.status, solution.cost, solution.bound) == ("optimal", 2, 2)
    assert solution.selection.rows(named=True) == [
        {"train": "a", "assignment": "planned"},
        {"train": "b", "assignment": "=other"},
    ]
    assert solution.dropped.is_empty()
    assert railcliques.check(tables, solution.selection).is_clean
    assert railcliques.solve(tables, start=solution.selection.to_arrow()).cost == 2

    verdict = railcliques.check(tables)
    assert not verdict.is_clean
    assert verdict.conflicts["resource", "train", "other_train", "duration_ms"].rows() == [
        ("P", "a", "b", 5000)
    ]
    assert verdict.encounters["train", "other_train", "least_shift_ms"].rows() == [("a", "b", 5001)]


def test_check_judges_every_selection_as_counted_by_hand(tables_of):
    tables = tables_of(ROWS)
    for pair in product(("planned", "late"), ("planned", "=other")):
        selection = pl.DataFrame({"train": ["a", "b"], "assignment": pair})
        assert railcliques.check(tables, selection).is_clean == (pair != ("planned", "planned"))
    assert railcliques.check(tables, selection.head(1)).without_assignment == ["b"]


def test_trains_that_do_not_fit_are_an_answer_and_no_error(tables_of):
    tables = tables_of(CROWDED)
    refused = railcliques.solve(tables)
    assert (refused.status, refused.cost, len(refused.selection)) == ("infeasible", None, 0)
    assert [knot.trains for knot in refused.knots] == [["a", "b"]]
    solution = railcliques.solve(tables, allow_drops=True)
    assert (solution.cost, solution.dropped["train"].to_list()) == (1, ["b"])


@pytest.mark.parametrize("name", ["m.mps", "m.lp"])
def test_an_exported_model_has_the_same_optimum(name, tables_of, tmp_path):
    written = railcliques.export(tables_of(ROWS), str(tmp_path / name), formulation="lifted")
    highs = highspy.Highs()
    highs.silent()
    highs.readModel(str(written.path))
    highs.run()
    assert (highs.getObjectiveValue(), highs.getNumCol(), written.columns) == (2, 4, 4)


def test_bad_arguments_are_refused_in_pythons_words(tables_of, tmp_path):
    tables = tables_of(ROWS)
    unknown = pl.DataFrame({"train": ["a"], "assignment": ["early"]})
    for call, message in {
        lambda: railcliques.solve(tables, time_limit="soon"): "--time-limit, value 'soon'",
        lambda: railcliques.solve(str(tmp_path)): "conflict_cliques or open_run, not str",
        lambda: railcliques.check(tables, unknown): "row 0, column assignment, value 'early'",
        lambda: railcliques.check(tables, [1]): "frame or an Arrow table, not list",
        lambda: railcliques.export(tables, tmp_path / "m.txt"): r"\.mps",
        lambda: railcliques.export(tables, tmp_path / "m.lp", formulation="x"): "--formulation",
    }.items():
        with pytest.raises(InputError, match=message):
            call()


def test_rows_that_were_set_aside_are_returned_and_warned_of():
    frame = pl.DataFrame([*ROWS, ("P", "c", "planned", 9, 1, 0)], COLUMNS, orient="row")
    with pytest.warns(InputWarning, match="1 of 5 rows were set aside") as raised:
        tables = railcliques.conflict_cliques(frame, max_rejected=0.5)
    assert [warning.code for warning in tables.warnings] == ["partial_run"]
    assert [warning.filename for warning in raised] == [__file__]


def test_a_warning_that_leaves_the_answer_right_is_only_returned():
    frame = pl.DataFrame(ROWS, COLUMNS, orient="row")
    with warnings.catch_warnings(action="error"):
        tables = railcliques.conflict_cliques(frame, period="5s")
    assert [warning.code for warning in tables.warnings] == ["stuck_trains"]


def test_the_manifest_lists_warnings_by_code(samples, publish):
    run = publish(samples / "station.csv", shifts="-3m:5m:2m")
    [stored] = json.loads((run.folder / "manifest.json").read_text())["warnings"]
    assert (list(stored), stored["code"]) == (["code", "message"], "plan_not_offered")
    assert stored["message"].startswith("--shifts=-3m:5m:2m has no step of 0")


def test_a_folder_is_no_selection(samples, tmp_path):
    tables = railcliques.conflict_cliques(pl.read_csv(samples / "station.csv"))
    with pytest.raises(railcliques.InputError, match="no such file"):
        railcliques.check(tables, tmp_path)
