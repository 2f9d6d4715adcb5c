import itertools
import json
import random

import polars as pl
import pytest

from railcliques import InputError


def instance(diamonds, *, latest="08:03:00"):
    """A chain of choices, each between two sections given as (seconds, penalty)."""
    paths = [
        {
            "route_sections": [
                {
                    "sequence_number": 2 * step + side,
                    "route_alternative_marker_at_entry": [f"M{step}"],
                    "route_alternative_marker_at_exit": [f"M{step + 1}"],
                    "section_marker": [{0: "A", len(diamonds) - 1: "Z"}.get(step, "")],
                    "minimum_running_time": f"PT{seconds}S",
                    "penalty": penalty,
                    "resource_occupations": [{"resource": "R"}],
                }
            ]
        }
        for step, sides in enumerate(diamonds)
        for side, (seconds, penalty) in enumerate(sides)
    ]
    requirements = [
        {"sequence_number": 1, "section_marker": "A", "entry_earliest": "08:00:00"},
        {
            "sequence_number": 2,
            "section_marker": "Z",
            "exit_latest": latest,
            "exit_delay_weight": 2,
        },
    ]
    return {
        "hash": 1,
        "service_intentions": [{"id": 7, "route": 7, "section_requirements": requirements}],
        "routes": [{"id": 7, "route_paths": paths}],
        "resources": [{"id": "R", "release_time": "PT10S"}],
    }


def test_the_best_routes_equal_those_of_all_paths(write, publish):
    for seed in range(8):
        rng = random.Random(seed)
        diamonds = [[(rng.randrange(10, 70), rng.randrange(4) / 4) for _ in "ab"] for _ in range(6)]
        costs = sorted(
            sum(p for _, p in path) + 2 * max(0, sum(s for s, _ in path) - 180) / 60
            for path in itertools.product(*diamonds)
        )
        run = publish(write("i.json", json.dumps(instance(diamonds))), routes=5)
        assert run.assignments["cost"].to_list() == pytest.approx(costs[:5])


def test_a_trillion_paths_are_not_listed(write, publish):
    chain = instance([[(10, 0), (5, 1)]] * 40, latest="09:00:00")
    assert publish(write("i.json", json.dumps(chain)), routes=3).assignments["cost"].to_list() == [
        0,
        1,
        1,
    ]


def test_shifts_cost_the_challenges_lateness_and_keep_earliest_times(write, publish):
    run = publish(write("i.json", json.dumps(instance([[(60, 0)], [(60, 0)]]))), shifts="-1m:2m:1m")
    assert run.assignments.select("cost", "is_usable").rows() == [
        (0, False),
        (0, True),
        (0, True),
        (2, True),
    ]
    last = (
        run["routes"]
        .filter(assignment_id=3)
        .select("section", pl.col("entry_ms", "exit_ms") // 60_000)
    )
    assert last.rows() == [("7#0", 482, 483), ("7#2", 483, 484)]
    assert run.allocations.filter(assignment_id=3)["end_ms"].item() == 484 * 60_000 + 10_000


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("PT60S", "1 min", r"route_sections\[0\].minimum_running_time, value '1 min'"),
        ('"id": "R"', '"id": "Q"', "resources are not declared: R"),
        ('"PT10S"}]}', '"PT1', "truncated"),
        ('"section_marker": "Z"', '"section_marker": "Y"', "no path of route 7"),
    ],
)
def test_a_broken_instance_is_located(old, new, message, write, publish):
    text = json.dumps(instance([[(60, 0)], [(60, 0)]])).replace(old, new)
    with pytest.raises(InputError, match=message):
        publish(write("i.json", text))


def test_a_solution_needs_its_own_instance(write, publish):
    solution = write("s.json", json.dumps({"problem_instance_hash": 2, "train_runs": []}))
    with pytest.raises(InputError, match="instance file too"):
        publish(solution)
    with pytest.raises(InputError, match="matching pair"):
        publish(solution, write("i.json", json.dumps(instance([[(60, 0)], [(60, 0)]]))))


SAMPLE = ("sample_scenario.json", "sample_scenario_solution.json")
EARLY = ("sample_scenario.json", "sample_scenario_solution_early_entry.json")
SBB_02 = ("02_a_little_less_dummy.json", "solution_02_a_little_less_dummy.json")
SBB_04 = tuple(f"{p}04_V1.02_FWA_without_obstruction_eng.json" for p in ("", "solution_"))


@pytest.mark.parametrize(
    ("files", "settings", "expected"),
    [
        (SAMPLE, {}, (2, 14, 0, 0, 0)),
        (EARLY, {}, (2, 14, 1, 2, 1)),
        (SBB_02, {}, (58, 4774, 0, 0, 0)),
        (SBB_02, {"touching": "conflict"}, (58, 4774, 63, 126, 32)),
        (SBB_02, {"shifts": "0s:10m:30s"}, (1218, 100_254, 74_978, 433_995, 3505)),
        (SBB_02, {"shifts": "0s:10m:30s", "partitions": 5}, (1218, 100_254, 74_978, 433_995, 3505)),
        (SBB_02, {"period": "60m"}, (58, 4774, 1554, 3396, 42)),
        (SBB_04, {}, (148, 9749, 0, 0, 0)),
        (SBB_04, {"shifts": "0s:5m:1m"}, (888, 58_494, 40_337, 122_333, 1377)),
    ],
)
def test_the_challenges_files_give_the_independent_counts(
    files, settings, expected, real_data, publish, write
):
    """The counts are those of the tracks alone, so the connections are taken out."""
    instance, solution = (real_data / "sbb" / name for name in files)
    unconnected = write(files[0], instance.read_text().replace('"connections"', '"unread"'))
    run = publish(unconnected, solution, **settings)
    sizes = [len(run[t]) for t in ("assignments", "allocations", "cliques", "clique_members")]
    assert (*sizes, run.constraints["constraint_id"].n_unique()) == expected


def test_the_published_objective_and_conflict(real_data, publish, cli):
    sbb = real_data / "sbb"
    delayed = publish(sbb / SAMPLE[0], sbb / "sample_scenario_solution_delayed_arrival.json")
    assert delayed.assignments["cost"].sum() == pytest.approx(1.1333333)
    [conflict] = cli("check", publish(*(sbb / name for name in EARLY)).folder, "--json").json[
        "conflicts"
    ]
    assert (conflict["resource"], {conflict["train"], conflict["other_train"]}) == (
        "AB",
        {"111", "113"},
    )


@pytest.mark.parametrize("name", ["sample_scenario.json", "01_dummy.json"])
def test_an_instance_alone_solves_to_the_published_0(name, real_data, publish, cli, tmp_path):
    run = publish(real_data / "sbb" / name, routes=4, shifts="0s:10m:30s")
    assert cli("solve", run.folder, "--selection", tmp_path / "s.csv", "--json").json["cost"] == 0


def test_instance_04_has_29_connections_beside_2_null_entries(real_data, publish):
    run = publish(*(real_data / "sbb" / name for name in SBB_04))
    assert (len(run["links"]), len(run.constraints), run.manifest.summary.warnings) == (29, 0, [])


@pytest.mark.parametrize(("start", "is_late"), [("23:57:00", False), ("23:58:48", True)])
def test_a_solution_past_midnight_is_said_to_break_its_format(start, is_late, write, publish, cli):
    stated = json.dumps(instance([[(60, 0)], [(60, 0)]])).replace("08:00:00", start)
    run, selection = publish(write("i.json", stated)), write("s.csv", "train,assignment\n7,route 1")
    solution = selection.with_suffix(".json")
    result = cli("timetable", run.folder, solution, "--selection", selection)
    assert ("24:00:48" in solution.read_text()) == ("wants a time of day" in result.err) == is_late
