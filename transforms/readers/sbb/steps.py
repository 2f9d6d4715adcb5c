"""The trains of an SBB instance as steps through their routes."""

from itertools import pairwise

from railcliques.transforms.candidates.paths.steps import Rows, Steps
from railcliques.transforms.core import schemas
from railcliques.transforms.readers.sbb.documents import Instance, Requirement
from railcliques.transforms.readers.sbb.frames import Journeys
from railcliques.transforms.readers.sbb.routes import Node, Paths, Step, objective

_WHOLE_STAY = {"from_exit": False, "start_ms": 0, "until_exit": True}
_WHOLE_CALL = {
    "arrives_at_exit": False,
    "arrival_ms": 0,
    "departs_at_exit": True,
    "departure_ms": 0,
}


def as_steps(instance: Instance, journeys: Journeys, most_late_ms: int, source: str) -> Steps:
    """A train has none where no path meets its requirements, and is then left as it is."""
    release_ms = {resource.id: resource.release_time for resource in instance.resources}
    plans, rows = _plans(journeys), Rows(list)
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
            for number in (need.sequence_number for need in paths.needs if following)
        ]
    return Steps.from_rows(rows)


def _plans(journeys: Journeys) -> dict[str, list[Step]]:
    """Each train's, as `candidates.plan` picks it."""
    ranked = sorted(journeys, key=lambda k: (k[1] != schemas.PLANNED, objective(journeys[k]), k[1]))
    return {train: journeys[train, name] for train, name in reversed(ranked)}


def _along(plan: list[Step], paths: Paths) -> dict[Node, Step]:
    """The plan's step at each of its nodes; nothing if it is no whole path."""
    taken, met, following = {}, 0, paths.following
    for step in plan:
        node = step.section.sequence_number, met
        taken[node], met = step, met + (paths.met_at(node) is not None)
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
