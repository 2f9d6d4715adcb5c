"""What `solve` chooses, judged by the challenge's business rules from the instance's JSON alone."""

import json
import re
from collections import defaultdict
from itertools import combinations, pairwise

import polars as pl
import pytest


def ms(text):
    if text.startswith("P"):
        units = {"H": 3600, "M": 60, "S": 1}
        return 1000 * sum(int(n) * units[unit] for n, unit in re.findall(r"(\d+)([HMS])", text))
    return 1000 * sum(
        int(n) * unit for n, unit in zip(text.split(":"), (3600, 60, 1), strict=False)
    )


def broken_rules(instance, runs):
    """The numbers of the rules that `runs`, {train: [(section, entry, exit)]}, break."""
    sections, follows = {}, set()
    for route in instance["routes"]:
        for path in route["route_paths"]:
            own = {f"{route['id']}#{s['sequence_number']}": s for s in path["route_sections"]}
            sections |= own
            follows |= set(pairwise(own))
    release = {resource["id"]: ms(resource["release_time"]) for resource in instance["resources"]}
    broken, events, uses = set(), {}, defaultdict(list)

    def rule(number, holds):
        broken.update([] if holds else [number])

    def markers(section, end):
        return set(sections[section].get(f"route_alternative_marker_at_{end}") or []) - {""}

    rule(2, set(runs) == {str(train["id"]) for train in instance["service_intentions"]})
    for train in instance["service_intentions"]:
        run = runs[str(train["id"])]
        needs = {need["section_marker"]: need for need in train["section_requirements"]}
        rule(4, all(section.startswith(f"{train['route']}#") for section, _, _ in run))
        for (section, _, leaves), (after, enters, _) in pairwise(run):
            rule(
                5, (section, after) in follows or markers(section, "exit") & markers(after, "entry")
            )
            rule(7, leaves == enters)
        for section, entry, exit in run:
            [marker] = sections[section].get("section_marker") or [None]
            need = needs.pop(marker, {})
            if need:
                events[str(train["id"]), marker] = entry, exit
            rule(102, entry >= ms(need.get("entry_earliest") or "0"))
            rule(102, exit >= ms(need.get("exit_earliest") or "0"))
            least = ms(sections[section]["minimum_running_time"]) + ms(
                need.get("min_stopping_time") or "0"
            )
            rule(103, exit - entry >= least)
            for held in sections[section]["resource_occupations"] or []:
                uses[held["resource"]].append(
                    (entry, exit + release[held["resource"]], train["id"])
                )
        rule(6, not needs)
    for held in uses.values():
        for first, second in combinations(sorted(held), 2):
            rule(104, first[2] == second[2] or second[0] >= first[1])
    for train in instance["service_intentions"]:
        for need in train["section_requirements"]:
            for c in filter(None, need.get("connections") or []):
                entry, _ = events[str(train["id"]), need["section_marker"]]
                _, exit = events[str(c["onto_service_intention"]), c["onto_section_marker"]]
                rule(105, exit - entry >= ms(c["min_connection_time"]))
    return broken


def runs_of(run, selection):
    chosen = selection.join(run.assignments, on=["train", "assignment"]).select(
        "train", "assignment_id"
    )
    steps = run["routes"].join(chosen, on="assignment_id").sort("sequence")
    return {
        train: own.select("section", "entry_ms", "exit_ms").rows()
        for (train,), own in steps.group_by("train")
    }


@pytest.mark.parametrize("name", ["01_dummy.json", "02_a_little_less_dummy.json"])
def test_the_solved_timetable_keeps_every_rule(name, real_data, publish, cli, tmp_path):
    path = real_data / "sbb" / name
    run = publish(path, routes=4, shifts="-1m:10m:30s")
    assert cli("solve", run.folder, "--selection", tmp_path / "s.csv").status == 0
    selection = pl.read_csv(tmp_path / "s.csv", infer_schema=False)
    assert broken_rules(json.loads(path.read_text()), runs_of(run, selection)) == set()


def test_the_rules_and_check_both_catch_a_missed_connection(real_data, publish, cli, tmp_path):
    """In the published solution, 18013 has almost 6 minutes for a connection of 2.5 onto 18224."""
    files = sorted((real_data / "sbb").glob("*02_a_*"))
    run = publish(*files, shifts="0s:4m:1m")
    assert len(run["links"]) == 2
    for late, is_missed in (("+3m", False), ("+4m", True)):
        is_chosen = (
            pl.when(train="18013")
            .then(pl.col("assignment") == f"planned {late}")
            .otherwise("is_planned")
        )
        selection = run.assignments.filter(is_chosen).select("train", "assignment")
        selection.write_csv(tmp_path / "s.csv")
        found = cli("check", run.folder, "--selection", tmp_path / "s.csv", "--json").json
        rules = broken_rules(json.loads(files[0].read_text()), runs_of(run, selection))
        assert (105 in rules, len(found["broken_links"])) == (is_missed, is_missed)
        ids = run.assignments.filter(is_chosen, pl.col("train").is_in(["18013", "18224"]))[
            "assignment_id"
        ]
        shared = run.constraints.filter(pl.col("assignment_id").is_in(ids.implode()))[
            "constraint_id"
        ]
        assert shared.is_duplicated().any() == is_missed


def test_a_connection_onto_nothing_is_named_and_left_out(real_data, publish, write):
    instance, solution = sorted((real_data / "sbb").glob("*02_a_*"))
    text = instance.read_text().replace(
        '"onto_section_marker": "', '"onto_section_marker": "no ', 1
    )
    run = publish(write("instance.json", text), solution)
    assert len(run["links"]) == 1
    assert "these connections are not kept" in " ".join(run.manifest.summary.warnings)
