"""The journeys of an SBB instance as frames, and its trains as steps through their routes."""

from collections.abc import Sequence
from itertools import pairwise

import polars as pl
from railcliques.transforms.candidates.paths.steps import Rows, Steps
from railcliques.transforms.core import schemas, shapes
from railcliques.transforms.core.batch import SIDE_TABLES
from railcliques.transforms.core.errors import first_few
from railcliques.transforms.core.remarks import Remarks
from railcliques.transforms.readers.sbb.documents import Instance
from railcliques.transforms.readers.sbb.routes import Node, Paths, Step, least_ms, objective

Journeys = dict[tuple[str, str], list[Step]]
"""By train and assignment."""
_SCHEMAS = SIDE_TABLES | {"allocations": schemas.READ_ALLOCATIONS}
_WHOLE_STAY = {"from_exit": False, "start_ms": 0, "until_exit": True}
_ARRIVES = {"arrives_at_exit": False, "arrival_ms": 0}
_DEPARTS = {"departs_at_exit": True, "departure_ms": 0}


def of_journeys(
    instance: Instance, planned: Journeys, routed: Journeys, links: pl.DataFrame
) -> dict[str, shapes.Table]:
    """A section holds its resources from entry until exit plus their release time."""
    release_ms = {resource.id: resource.release_time for resource in instance.resources}
    route_of = {train.id: train.route for train in instance.service_intentions}
    linked = {*links["train", "sequence"].rows(), *links["other_train", "other_sequence"].rows()}
    held, routes, limits, link_times = [], [], [], {}
    for key, steps in (planned | routed).items():
        train, cost = key[0], objective(steps)
        for sequence, (section, entry_ms, exit_ms, need) in enumerate(steps, 1):
            name = f"{route_of[train]}#{section.sequence_number}"
            routes.append((*key, sequence, name, entry_ms, exit_ms))
            for resource in section.resources:
                end_ms = exit_ms + release_ms[resource]
                held.append((resource, *key, entry_ms, end_ms, cost, None, None, None))
            if need is None:
                continue
            # A connection counts from the one train's entry into its section to the other's exit.
            if (train, need.sequence_number) in linked:
                link_times[*key, need.sequence_number] = entry_ms, exit_ms
            for at_exit, time_ms in ((False, entry_ms), (True, exit_ms)):
                earliest, latest, weight = need.limits(at_exit)
                # A solution is bound by its earliest times too, but its shifts go by the minute.
                if earliest is not None:
                    limits.append((*key, True, time_ms - earliest, 0.0 if key in routed else None))
                if latest is not None and key in routed:
                    limits.append((*key, False, latest - time_ms, weight))
    times = [(*key, *own) for key, own in link_times.items()]
    tables = _frames(allocations=held, routes=routes, limits=limits, link_times=times)
    # The first journey of a train is its plan.
    firsts = tables["routes"].unique("train", keep="first", maintain_order=True)
    departures = firsts.select("train", departure_ms="entry_ms")
    return tables | {"links": links, "journeys": schemas.padded(departures, schemas.READ_JOURNEYS)}


def solution_facts(instance: Instance) -> dict[str, shapes.Table]:
    """The tables `sections` and `instances`: what a solution file says beside the times."""
    rows = []
    for train, route in instance.trains_with_routes():
        needed = [need.section_marker for need in train.section_requirements]
        for path in route.route_paths:
            for section in path.route_sections:
                name = f"{train.route}#{section.sequence_number}"
                marker = next((m for m in section.section_marker or [] if m in needed), None)
                rows.append((train.id, name, train.id, None, train.route, path.id, marker))
    return _frames(sections=rows, instances=[("sbb", instance.label, instance.hash)])


def _frames(**tables: Sequence[tuple[object, ...]]) -> dict[str, shapes.Table]:
    return {name: pl.DataFrame(rows, _SCHEMAS[name], orient="row") for name, rows in tables.items()}


def connections(
    instance: Instance, journeys: Journeys, source: str, remarks: Remarks
) -> pl.DataFrame:
    """One is left out, with a warning, unless all runs of both trains have its sections."""
    served: dict[str, dict[str, int]] = {}  # by train and marker: the requirement's number
    for (train, _), steps in journeys.items():
        own = {need.section_marker: need.sequence_number for *_, need in steps if need}
        served[train] = dict(served.get(train, own).items() & own.items())
    rows, lost = [], []
    for train, need in instance.requirements():
        for connection in filter(None, need.connections or []):
            onto, marker = connection.onto_service_intention, connection.onto_section_marker
            if need.section_marker in served[train] and marker in served[onto]:
                ends = train, need.sequence_number, onto, served[onto][marker]
                rows.append(("connection", *ends, marker, connection.min_connection_time, 0, False))
            else:
                lost.append(f"train {train} onto train {onto} at {marker!r}")
    if lost:
        remarks.warn(
            "unread_data",
            f"{source}: these connections are not kept, as the instance or a run lacks their "
            f"section_requirement: {first_few(lost)}. Add it.",
        )
    return pl.DataFrame(rows, schemas.READ_LINKS, orient="row").unique()


def as_steps(instance: Instance, journeys: Journeys, most_late_ms: int, source: str) -> Steps:
    """A train has none where no path meets its requirements, and is then left as it is."""
    release_ms = {resource.id: resource.release_time for resource in instance.resources}
    # Each train's plan is the one that `candidates.plan` picks.
    ranked = sorted(journeys, key=lambda k: (k[1] != schemas.PLANNED, objective(journeys[k]), k[1]))
    plans, rows = {train: journeys[train, name] for train, name in reversed(ranked)}, Rows(list)
    for train, route in instance.trains_with_routes():
        paths = Paths(train, route, source)
        following = paths.following
        numbers = {node: number for number, node in enumerate(following)}
        planned = _along(plans[train.id], paths)
        for node, number in numbers.items():
            section, need = paths.sections[node[0]], paths.met_at(node)
            key, in_plan = {"train": train.id, "step": number}, planned.get(node)
            facts = {
                "next_steps": sorted(numbers[later] for later in following[node]),
                "is_first": node[1] == 0,
                "least_ms": least_ms(section, need),
                "earliest_entry_ms": (need and need.entry_earliest) or 0,
                "earliest_exit_ms": need and need.exit_earliest,
                "most_late_ms": most_late_ms,
                "cost": section.penalty,
                "planned_entry_ms": in_plan and in_plan.entry_ms,
                "planned_exit_ms": in_plan and in_plan.exit_ms,
                "call": need and need.sequence_number,
                "section": f"{train.route}#{section.sequence_number}",
            }
            rows["steps"].append(key | facts | {"tick_ms": 1, "may_shift": False})
            rows["step_holds"] += [
                key | {"resource": resource, **_WHOLE_STAY, "end_ms": release_ms[resource]}
                for resource in sorted({*section.resources})
            ]
            for at_exit in (False, True):
                _, latest, weight = need.limits(at_exit) if need else (None, None, 0)
                if latest is not None and weight:
                    price = {"at_exit": at_exit, "after_ms": latest, "per_minute": weight}
                    rows["step_prices"].append(key | price | {"jump": 0.0})
        rows["step_calls"] += [
            {"train": train.id, "call": number, "sequence": number, **_ARRIVES, **_DEPARTS}
            for number in (need.sequence_number for need in paths.needs if following)
        ]
    return Steps.from_rows(rows)


def _along(plan: list[Step], paths: Paths) -> dict[Node, Step]:
    """The plan's step at each of its nodes; nothing if it is no whole path."""
    taken, met, following = {}, 0, paths.following
    for step in plan:
        node = step.section.sequence_number, met
        taken[node], met = step, met + (paths.met_at(node) is not None)
    is_path = all(later in following.get(node, ()) for node, later in pairwise(taken))
    return taken if is_path and following.get([*taken][-1]) == [] else {}
