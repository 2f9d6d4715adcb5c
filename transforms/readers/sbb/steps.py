"""The routes of an SBB instance as graphs, and its trains as steps through them."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import chain, pairwise, product
from typing import cast

from railcliques.transforms.candidates.paths.steps import Rows, Steps
from railcliques.transforms.candidates.routes import RouteGraph, Step, objective
from railcliques.transforms.core import schemas
from railcliques.transforms.core.components import leaders
from railcliques.transforms.readers.sbb.documents import Instance, Requirement, Route, Section
from railcliques.transforms.readers.sbb.frames import Journeys

_WHOLE_STAY = {"from_exit": False, "start_ms": 0, "until_exit": True}
_WHOLE_CALL = {
    "arrives_at_exit": False,
    "arrival_ms": 0,
    "departs_at_exit": True,
    "departure_ms": 0,
}
_Node = tuple[int, int]
"""A section's number, and how many requirements the train has met before it."""


def route_graph(route: Route) -> RouteGraph:
    """Equal markers glue events together."""
    sections = {section.sequence_number: section for section in route.sections}
    glued: list[tuple[object, object]] = [
        (("exit", earlier), ("entry", later))
        for path in route.route_paths
        for earlier, later in pairwise(sorted(s.sequence_number for s in path.route_sections))
    ]
    for number, section in sections.items():
        glued += product([("entry", number)], section.route_alternative_marker_at_entry or [])
        glued += product([("exit", number)], section.route_alternative_marker_at_exit or [])
    glued = [(event, other) for event, other in glued if other]  # an empty marker is none
    distinct = {*product(("entry", "exit"), sections), *chain(*glued)}
    events = {event: at for at, event in enumerate(distinct)}
    node = leaders(len(events), [(events[one], events[other]) for one, other in glued]).tolist()
    ending_at = defaultdict(list)
    for number in sections:
        ending_at[node[events["exit", number]]].append(number)
    before = {number: ending_at[node[events["entry", number]]] for number in sections}
    return RouteGraph(route.id, sections, before)


def as_steps(instance: Instance, journeys: Journeys, most_late_ms: int, source: str) -> Steps:
    """A train has none where no path meets its requirements, and is then left as it is."""
    release_ms = {resource.id: resource.release_time for resource in instance.resources}
    graphs = {route.id: route_graph(route) for route in instance.routes}
    plans, rows = _plans(journeys), Rows(list)
    for train in instance.service_intentions:
        needs = sorted(train.section_requirements, key=lambda need: need.sequence_number)
        route = graphs[train.route]
        following = _paths(needs, route, source)
        numbers = {node: number for number, node in enumerate(following)}
        planned = _along(plans[train.id], needs, route, following)
        for node, number in numbers.items():
            section, need = cast(Section, route.sections[node[0]]), _met_at(node, needs, route)
            key, in_plan = {"train": train.id, "step": number}, planned.get(node)
            facts = {
                "next_steps": sorted(numbers[later] for later in following[node]),
                "is_first": node[1] == 0,
                "least_ms": section.minimum_running_time + ((need and need.min_stopping_time) or 0),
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
            rows["step_prices"] += [key | price for price in _prices(need)] if need else []
        rows["step_calls"] += [
            {"train": train.id, "call": number, "sequence": number, **_WHOLE_CALL}
            for number in (need.sequence_number for need in needs if following)
        ]
    return Steps.from_rows(rows)


def _plans(journeys: Journeys) -> dict[str, list[Step]]:
    """Each train's, as `candidates.plan` picks it."""
    ranked = sorted(journeys, key=lambda k: (k[1] != schemas.PLANNED, objective(journeys[k]), k[1]))
    return {train: journeys[train, name] for train, name in reversed(ranked)}


def _met_at(node: _Node, needs: Sequence[Requirement], route: RouteGraph) -> Requirement | None:
    number, met = node
    markers = route.sections[number].section_marker or []
    return needs[met] if met < len(needs) and needs[met].section_marker in markers else None


def _paths(
    needs: Sequence[Requirement], route: RouteGraph, source: str
) -> dict[_Node, list[_Node]]:
    """The nodes of all paths that meet the requirements, in order, with those that follow each."""
    leaving: dict[int, list[tuple[_Node, int]]] = defaultdict(list)  # with what is met by then
    following: dict[_Node, list[_Node]] = {}
    finishing = set()
    for number in route.in_order(source):
        arriving = [pair for before in route.before[number] for pair in leaving[before]]
        for node, met in arriving:
            following[node].append((number, met))
        starts = [0] if _met_at((number, 0), needs, route) else []
        for met in sorted({*starts, *(met for _, met in arriving)}):
            following[number, met] = []
            met_after = met + (_met_at((number, met), needs, route) is not None)
            if met_after == len(needs):
                finishing.add((number, met))
            else:
                leaving[number].append(((number, met), met_after))
    for node in reversed(following):
        following[node] = [later for later in following[node] if later in finishing]
        if following[node]:
            finishing.add(node)
    return {node: later for node, later in following.items() if node in finishing}


def _along(
    plan: list[Step],
    needs: Sequence[Requirement],
    route: RouteGraph,
    following: dict[_Node, list[_Node]],
) -> dict[_Node, Step]:
    """The plan's step at each of its nodes; nothing if it is no whole path."""
    taken, met = {}, 0
    for step in plan:
        node = step.section.sequence_number, met
        taken[node], met = step, met + (_met_at(node, needs, route) is not None)
    is_path = all(later in following.get(node, ()) for node, later in pairwise(taken))
    return taken if is_path and following.get([*taken][-1]) == [] else {}


def _prices(need: Requirement) -> list[dict[str, object]]:
    limits = (
        (False, need.entry_latest, need.entry_delay_weight),
        (True, need.exit_latest, need.exit_delay_weight),
    )
    return [
        {"at_exit": at_exit, "after_ms": latest, "per_minute": weight, "jump": 0.0}
        for at_exit, latest, weight in limits
        if latest is not None and weight
    ]
