"""DISPLIB problems, from the file to a solution that the benchmark's rules accept."""

import copy
import json
import random
from itertools import permutations

import pytest

import railcliques
from tests import judges
from tests.effort import only_long, some

pytestmark = pytest.mark.xdist_group("search")
BEST = {"smi_close_4": 24_225, "nor1_critical_0": 4_133, "wab_small_1": 17_055}


def train(*operations):
    """In a row, between an entry and an exit that hold nothing unless they say so."""
    listed = [{"successors": [at + 1]} | own for at, own in enumerate(operations)]
    return [*listed, {"successors": []}]


def on(resource, duration, release=0, **bounds):
    uses = [{"resource": resource, "release_time": release}]
    return {"min_duration": duration, "resources": uses, **bounds}


def problem(*trains):
    ends = (
        {"type": "op_delay", "train": at, "operation": len(own) - 1, "coeff": 1}
        for at, own in enumerate(trains)
    )
    return {"trains": list(trains), "objective": list(ends)}


@pytest.fixture
def solved(cli, tmp_path):
    """The written solution's objective, by the judge; None if `solve` finds none."""

    def call(path, effort=0.05):
        out, selection, file = (tmp_path / name for name in ("out", "s.csv", "s.json"))
        ran = cli("run", path, "--out", out, "--no-prefect", "--effort", effort, "--max-drop", 1)
        assert ran.status == 0, ran.err
        result = cli("solve", out, "--selection", selection, "--time-limit", "20s", "--json")
        if result.status:
            return None
        assert cli("timetable", out, file, "--selection", selection).status == 0
        solution = json.loads(file.read_text())
        objective = judges.displib(json.loads(path.read_text()), solution)
        assert objective == solution["objective_value"] == result.json["cost"]
        return objective

    return call


def test_a_handover_takes_no_time_and_a_swap_is_impossible(solved, write):
    following = problem(*(train(on("a", 5), on("b", 5)) for _ in range(3)))
    assert solved(write("p.json", json.dumps(following))) == 10 + 15 + 20
    opposing = problem(train(on("a", 5), on("b", 5)), train(on("b", 5), on("a", 5)))
    assert solved(write("p.json", json.dumps(opposing))) == 10 + 20
    for own in opposing["trains"]:
        own[0]["start_ub"] = 0
    assert solved(write("p.json", json.dumps(opposing))) is None


def test_trains_that_begin_on_the_track_get_past_each_other(solved, write):
    """The first must take the slow loop, which it would not by itself."""
    first = [
        on("west", 5, start_ub=0) | {"successors": [1, 2]},
        on("main", 1) | {"successors": [3]},
        on("loop", 4) | {"successors": [3]},
        on("east", 5) | {"successors": [4]},
        {"successors": []},
    ]
    second = train(on("east", 5, start_ub=0), on("main", 1), on("west", 5))
    assert solved(write("p.json", json.dumps(problem(first, second)))) == 14 + 11


def test_an_exit_keeps_its_resource_and_a_step_in_price_counts(solved, write):
    stays = [on("a", 2) | {"successors": [1]}, on("b", 0) | {"successors": []}]
    late = {"type": "op_delay", "train": 1, "operation": 1, "threshold": 50, "increment": 9}
    given = problem(stays, train(on("b", 10, release=3, start_lb=40)), train({"min_duration": 7}))
    given["objective"].append(late)
    assert solved(write("p.json", json.dumps(given))) == 53 + 50 + 9 + 7


def test_no_train_waits_for_an_exit_to_end(solved, write):
    stays = [{"successors": [1]}, on("a", 0) | {"successors": []}]
    given = problem(stays, train(on("a", 5)))
    given["objective"].pop()
    assert solved(write("p.json", json.dumps(given))) == 5
    assert solved(write("p.json", json.dumps(problem(stays, stays)))) is None


def test_a_train_can_slip_through_in_the_second_in_which_another_must_begin(solved, write):
    given = problem(train(on("a", 9, start_ub=0)), train(on("a", 0)))
    assert solved(write("p.json", json.dumps(given))) == 9


@pytest.mark.parametrize("seed", some(range(6)))
def test_trains_on_one_block_get_the_best_order(seed, solved, write):
    rng = random.Random(seed)
    trains = [(rng.randint(0, 20), rng.randint(1, 9), rng.choice([0, 2])) for _ in range(6)]
    given = problem(*(train(on("a", d, r, start_lb=lb)) for lb, d, r in trains))

    def cost(order):
        free = total = 0
        for earliest, duration, release in order:
            total += (leaves := max(free, earliest) + duration)
            free = leaves + release
        return total

    assert solved(write("p.json", json.dumps(given))) == min(map(cost, permutations(trains)))


TWO = problem(train(on("a", 5), on("b", 5)), train(on("b", 5), on("a", 5)))


def events(*rows):
    return {"events": [dict(zip(("time", "train", "operation"), r, strict=True)) for r in rows]}


def test_a_solution_is_the_plan_and_its_order_counts(publish, write):
    path = write("two.json", json.dumps(TWO))
    in_turn = [(0, 0, 0), (5, 0, 1), (10, 0, 2), (10, 1, 0), (15, 1, 1), (20, 1, 2)]
    too_soon = [*in_turn[:2], in_turn[3], in_turn[2], *in_turn[4:]]
    swap = [(0, 0, 0), (0, 1, 0), (5, 0, 1), (5, 1, 1), (10, 0, 2), (10, 1, 2)]
    for rows, is_valid in ((in_turn, True), (too_soon, False), (swap, False)):
        run = publish(path, write("two.solution.json", json.dumps(events(*rows))), effort=0)
        assert railcliques.check(run).is_clean == is_valid
        if not is_valid:
            with pytest.raises(AssertionError, match="resource"):
                judges.displib(TWO, events(*rows))
    assert run.assignments.filter("is_planned")["cost"].sum() == 20


@pytest.mark.parametrize(
    ("path", "value", "words"),
    [
        (("trains", 0, 1, "successors"), [0], "trains[0][1].successors, value 0: a successor must"),
        (("trains", 0, 0, "successors"), [2], "trains[0][1]: no operation leads here"),
        (("trains", 0, 0), {"successors": [1, 2], "min_time": 1}, "trains[0][0].min_time"),
        (("trains", 1, 0, "min_duration"), 1.5, "trains[1][0].min_duration, value '1.5'"),
        (("trains", 1), [{"successors": [1, 2]}, *[{"successors": []}] * 2], "only the last"),
        (("trains", 1, 1, "start_ub"), 4, "no run keeps the start_ub of train 1"),
        (("objective", 0, "operation"), 3, "objective[0]: there is no operation 3 of train 0"),
    ],
)
def test_a_bad_problem_is_located(path, value, words, cli, write, tmp_path):
    part = given = copy.deepcopy(TWO)
    for key in path[:-1]:
        part = part[key]
    part[path[-1]] = value
    result = cli("run", write("p.json", json.dumps(given)), "--out", tmp_path / "o", "--no-prefect")
    assert result.status == 2 and words in result.err and "p.json" in result.err


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ([(0, 2, 0)], "events[0]: the problem has no operation 0 of train 2"),
        ([(3, 0, 0), (2, 1, 0)], "events[1]: its time 2 lies before"),
        ([(0, 0, 1)], "train 0 cannot come to operation 1 next"),
        ([(100, 0, 0)], "outside the operation's start_lb and start_ub"),
        ([(0, 0, 0), (4, 0, 1)], "has not had its min_duration"),
        ([(0, 0, 0), (5, 0, 1), (10, 0, 2)], "train 1 never reaches its exit"),
    ],
)
def test_a_bad_solution_is_located(rows, words, publish, write):
    given = copy.deepcopy(TWO)
    given["trains"][0][0]["start_ub"] = 99
    with pytest.raises(railcliques.InputError) as error:
        publish(write("p.json", json.dumps(given)), write("s.json", json.dumps(events(*rows))))
    assert words in str(error.value)


def test_what_does_not_belong_together_is_refused(publish, write):
    path, solution = write("p.json", json.dumps(TWO)), json.dumps(events((0, 0, 0)))
    for inputs, settings, words in (
        ([path], {"shifts": "0s:1m:1m"}, "sets its own times"),
        ([path], {"period": "1h"}, "sets its own times"),
        ([write("s.json", solution)], {}, "Pass its problem too"),
        ([path, write("s.json", solution), write("t.json", solution)], {}, "both solve"),
    ):
        with pytest.raises(railcliques.InputError, match=words):
            publish(*inputs, **settings)
    assert [w.code for w in publish(path, waits="1m", effort=0).warnings] == ["unused_setting"]


@pytest.mark.parametrize("name", BEST)
def test_published_solutions(name, real_data, publish):
    files = [real_data / "displib" / f"{name}{end}.json" for end in ("", ".solution")]
    given, solution = (json.loads(file.read_text()) for file in files)
    assert judges.displib(given, solution) == BEST[name]
    run = publish(*files, effort=0)
    assert railcliques.check(run).is_clean
    assert run.assignments.filter("is_planned")["cost"].sum() == BEST[name]


@pytest.mark.parametrize(
    ("name", "best"), [("nor1_critical_0", 4_133), ("smi_close_6", 21_034), ("swi_2", 0)]
)
def test_the_published_best_is_reached(name, best, real_data, solved):
    assert solved(real_data / "displib" / f"{name}.json", effort=0.2) <= 1.03 * best


@only_long
def test_a_crowded_single_line(real_data, solved):
    assert solved(real_data / "displib" / "wab_small_1.json", effort=1) <= 1.5 * BEST["wab_small_1"]


def test_a_problem_needs_no_resource(solved, write):
    assert solved(write("p.json", json.dumps(problem(train({"min_duration": 3}))))) == 3


def test_a_threshold_may_lie_beyond_all_times(solved, write):
    stated = problem(train(on("a", 10)), train(on("a", 10)))
    stated["objective"][0]["threshold"] = 2**63 - 1
    assert solved(write("p.json", json.dumps(stated))) == 10


def test_two_prices_and_two_releases_of_one_operation_both_count(solved, write):
    twice = on("a", 10, release=5)
    twice["resources"] += on("a", 10)["resources"]
    stated = problem(train(twice), train(twice))
    stated["objective"] *= 2
    assert solved(write("p.json", json.dumps(stated))) == 2 * (10 + 25)
