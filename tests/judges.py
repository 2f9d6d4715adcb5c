"""The two benchmarks' rules, applied to their own files. Each judge returns the objective."""

import re
from collections import defaultdict
from fractions import Fraction
from itertools import combinations, pairwise
from math import inf

import networkx as nx


def displib(problem, solution):
    events, trains = solution["events"], problem["trains"]
    assert all(a["time"] <= b["time"] for a, b in pairwise(events)), "order of events"
    uses, starts = defaultdict(list), {}
    for number, operations in enumerate(trains):
        own = [
            (at, e["time"], e["operation"]) for at, e in enumerate(events) if e["train"] == number
        ]
        assert own and own[0][2] == 0 and not operations[own[-1][2]]["successors"], "entry and exit"
        for (at, time, index), (end_at, end, following) in pairwise([*own, (inf, inf, None)]):
            operation = operations[index]
            assert following is None or following in operation["successors"], "path"
            assert operation.get("start_lb", 0) <= time <= operation.get("start_ub", inf), "bounds"
            assert end - time >= operation.get("min_duration", 0), "duration"
            starts[number, index] = time
            for use in operation.get("resources", []):
                free = end + use.get("release_time", 0)
                uses[use["resource"]].append((at, time, end_at, free, number))
    for held in uses.values():
        for (_, _, end_at, free, one), (at, time, _, _, other) in combinations(sorted(held), 2):
            assert one == other or (end_at < at and free <= time), "resource"
    lateness = (
        (part, starts.get((part["train"], part["operation"]), -inf) - part.get("threshold", 0))
        for part in problem["objective"]
    )
    return sum(
        p.get("coeff", 0) * late + p.get("increment", 0) for p, late in lateness if late >= 0
    )


def _seconds(clock):
    return sum(Fraction(part) * 60**power for power, part in enumerate(clock.split(":")[::-1]))


def _length(text):
    parts = re.findall(r"([\d.]+)([HMS])", text or "")
    return sum(Fraction(number) * {"H": 3600, "M": 60, "S": 1}[unit] for number, unit in parts)


def _route(route):
    """{section id: (section, its path's id)}, and the groups of events that are one."""
    sections, same = {}, nx.utils.UnionFind()
    for path in route["route_paths"]:
        ordered = sorted(path["route_sections"], key=lambda section: section["sequence_number"])
        ids = [f"{route['id']}#{section['sequence_number']}" for section in ordered]
        for earlier, later in pairwise(ids):
            same.union((earlier, "exit"), (later, "entry"))
        for name, section in zip(ids, ordered, strict=True):
            sections[name] = section, path["id"]
            for end in ("entry", "exit"):
                for marker in filter(None, section.get(f"route_alternative_marker_at_{end}") or []):
                    same.union((name, end), marker)
    return sections, same


def sbb(instance, solution):
    assert str(solution["problem_instance_hash"]) == str(instance["hash"]), "rule 1"
    runs = {str(run["service_intention_id"]): run for run in solution["train_runs"]}
    trains = {str(train["id"]): train for train in instance["service_intentions"]}
    assert runs.keys() == trains.keys() and len(runs) == len(solution["train_runs"]), "rule 2"
    routes = {str(route["id"]): _route(route) for route in instance["routes"]}
    release = {r["id"]: _length(r["release_time"]) for r in instance["resources"]}
    uses, met, objective = defaultdict(list), {}, 0
    for name, train in trains.items():
        sections, same = routes[str(train["route"])]
        needs = {need["section_marker"]: need for need in train["section_requirements"]}
        taken = sorted(runs[name]["train_run_sections"], key=lambda at: at["sequence_number"])
        for a, b in pairwise(taken):
            assert 0 < a["sequence_number"] < b["sequence_number"], "rule 3"
            ends = (a["route_section_id"], "exit"), (b["route_section_id"], "entry")
            assert same[ends[0]] == same[ends[1]], "rule 5"
            assert _seconds(a["exit_time"]) == _seconds(b["entry_time"]), "rule 7"
        named = [at["section_requirement"] for at in taken if at["section_requirement"]]
        assert sorted(named) == sorted(needs), "rule 6"
        for at in taken:
            section, path = sections[at["route_section_id"]]
            assert f"{at['route']} {at['route_path']}" == f"{train['route']} {path}", "rule 4"
            need = needs.get(at["section_requirement"], {})
            assert not need or need["section_marker"] in section["section_marker"], "rule 6"
            times = {end: _seconds(at[f"{end}_time"]) for end in ("entry", "exit")}
            met[name, at["section_requirement"]] = times
            objective += section.get("penalty") or 0
            for end, time in times.items():
                assert time >= _seconds(need.get(f"{end}_earliest") or "0"), "rule 102"
                if latest := need.get(f"{end}_latest"):
                    weight = need.get(f"{end}_delay_weight") or 0
                    objective += weight * max(0, time - _seconds(latest)) / 60
            least = _length(section["minimum_running_time"]) + _length(
                need.get("min_stopping_time")
            )
            assert times["exit"] - times["entry"] >= least, "rule 103"
            for held in section["resource_occupations"] or []:
                free = times["exit"] + release[held["resource"]]
                uses[held["resource"]].append((times["entry"], free, name))
    for held in uses.values():
        for (_, free, one), (entry, _, other) in combinations(sorted(held), 2):
            assert one == other or free <= entry, "rule 104"
    for name, train in trains.items():
        for need in train["section_requirements"]:
            for link in filter(None, need.get("connections") or []):
                leaves = met[str(link["onto_service_intention"]), link["onto_section_marker"]][
                    "exit"
                ]
                gap = leaves - met[name, need["section_marker"]]["entry"]
                assert gap >= _length(link["min_connection_time"]), "rule 105"
    return float(objective)
