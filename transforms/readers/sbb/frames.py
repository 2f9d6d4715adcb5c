"""The journeys of an SBB instance as frames."""

from collections import defaultdict

import polars as pl
from railcliques.transforms.core import schemas, shapes
from railcliques.transforms.core.errors import first_few
from railcliques.transforms.core.remarks import Remarks
from railcliques.transforms.readers.sbb.documents import Instance
from railcliques.transforms.readers.sbb.routes import Step, objective

Journeys = dict[tuple[str, str], list[Step]]
"""By train and assignment."""


def allocations(journeys: Journeys, instance: Instance) -> pl.DataFrame:
    """A section holds its resources from entry until exit plus their release time."""
    release_ms = {resource.id: resource.release_time for resource in instance.resources}
    rows = []
    for key, steps in journeys.items():
        cost = objective(steps)
        for section, entry_ms, exit_ms, _ in steps:
            for resource in section.resources:
                end_ms = exit_ms + release_ms[resource]
                rows.append((resource, *key, entry_ms, end_ms, cost, None, None, None))
    return pl.DataFrame(rows, schemas.READ_ALLOCATIONS, orient="row")


def departures(journeys: Journeys) -> pl.DataFrame:
    # The first journey of a train is its plan.
    first = {train: steps[0].entry_ms for (train, _), steps in reversed(journeys.items())}
    rows = pl.DataFrame({"train": [*first], "departure_ms": [*first.values()]})
    return schemas.padded(rows, schemas.READ_JOURNEYS)


def routes(journeys: Journeys, instance: Instance) -> pl.DataFrame:
    route_of = {train.id: train.route for train in instance.service_intentions}
    rows = [
        (train, name, sequence, f"{route_of[train]}#{section.sequence_number}", entry_ms, exit_ms)
        for (train, name), steps in journeys.items()
        for sequence, (section, entry_ms, exit_ms, _) in enumerate(steps, 1)
    ]
    return pl.DataFrame(rows, schemas.READ_ROUTES, orient="row")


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
    header = [("sbb", instance.label, instance.hash)]
    return {
        "sections": pl.DataFrame(rows, schemas.SECTIONS, orient="row"),
        "instances": pl.DataFrame(header, schemas.INSTANCES, orient="row"),
    }


def limits(journeys: Journeys) -> pl.DataFrame:
    rows = []
    for key, steps in journeys.items():
        for _, entry_ms, exit_ms, need in steps:
            if need is None:
                continue
            for time_ms, earliest, latest, weight in (
                (entry_ms, need.entry_earliest, need.entry_latest, need.entry_delay_weight),
                (exit_ms, need.exit_earliest, need.exit_latest, need.exit_delay_weight),
            ):
                if earliest is not None:
                    rows.append((*key, True, time_ms - earliest, 0.0))
                if latest is not None:
                    rows.append((*key, False, latest - time_ms, weight or 0.0))
    return pl.DataFrame(rows, schemas.READ_LIMITS, orient="row")


def connections(
    instance: Instance, journeys: Journeys, source: str, remarks: Remarks
) -> pl.DataFrame:
    """One is left out, with a warning, unless all runs of both trains have its sections."""
    numbers = {
        (train.id, need.section_marker): need.sequence_number
        for train in instance.service_intentions
        for need in train.section_requirements
    }
    served: dict[str, set[int]] = {}
    for (train_id, _), steps in journeys.items():
        own = {step.requirement.sequence_number for step in steps if step.requirement}
        served[train_id] = served.get(train_id, own) & own
    rows, lost = [], []
    for train in instance.service_intentions:
        for need in train.section_requirements:
            for connection in filter(None, need.connections or []):
                onto, marker = connection.onto_service_intention, connection.onto_section_marker
                ends = (train.id, need.sequence_number, onto, numbers.get((onto, marker)))
                if ends[1] in served.get(train.id, ()) and ends[3] in served.get(onto, ()):
                    min_ms = connection.min_connection_time
                    rows.append(("connection", *ends, marker, min_ms, 0, False))
                else:
                    lost.append(f"train {train.id} onto train {onto} at {marker!r}")
    if lost:
        remarks.warn(
            "unread_data",
            f"{source}: these connections are not kept, as the instance or a run lacks their "
            f"section_requirement: {first_few(lost)}. Add it.",
        )
    return pl.DataFrame(rows, schemas.READ_LINKS, orient="row").unique()


def link_times(journeys: Journeys, links: pl.DataFrame) -> pl.DataFrame:
    """A connection counts from the one train's entry into its section to the other's exit."""
    linked = defaultdict(set)
    for link in links.iter_rows(named=True):
        linked[link["train"]].add(link["sequence"])
        linked[link["other_train"]].add(link["other_sequence"])
    rows = []
    for (train, assignment), steps in journeys.items():
        at = {step.requirement.sequence_number: step for step in steps if step.requirement}
        for sequence in linked[train]:
            rows.append((train, assignment, sequence, at[sequence].entry_ms, at[sequence].exit_ms))
    return pl.DataFrame(rows, schemas.READ_LINK_TIMES, orient="row")
