"""The K best ways through a train's route graph, by the objective of SBB's challenge."""

from bisect import bisect_right, insort
from collections import defaultdict
from collections.abc import Mapping, Sequence
from graphlib import CycleError, TopologicalSorter
from typing import NamedTuple, Protocol

from railcliques.transforms.core.durations import UNIT_MS
from railcliques.transforms.core.errors import InputError


class Section(Protocol):
    """An arc of a route graph. Times are milliseconds."""

    sequence_number: int
    minimum_running_time: int
    penalty: float | None
    section_marker: list[str] | None


class Requirement(Protocol):
    """What a train must do on the section that bears this marker."""

    sequence_number: int
    section_marker: str
    min_stopping_time: int | None
    entry_earliest: int | None
    entry_latest: int | None
    exit_earliest: int | None
    exit_latest: int | None
    entry_delay_weight: float | None
    exit_delay_weight: float | None


class RouteGraph(NamedTuple):
    name: str
    sections: Mapping[int, Section]
    before: Mapping[int, list[int]]
    """The sections that lead into each."""

    def in_order(self, source: str) -> list[int]:
        try:
            return list(TopologicalSorter(self.before).static_order())
        except CycleError:
            raise InputError(
                f"{source}: route {self.name} has a cycle. Check its markers."
            ) from None


class Step(NamedTuple):
    section: Section
    entry_ms: int
    exit_ms: int
    requirement: Requirement | None


class _Label(NamedTuple):
    """A way into a section. Its cost lacks the last exit, which a later wait may still delay."""

    cost: float
    ready_ms: int
    numbers: tuple[int, ...]
    steps: tuple[Step, ...]


def objective(steps: list[Step]) -> float:
    """Route penalties, plus weighted minutes past the latest times."""
    return round(sum(_entry_cost(step) + _exit_cost(step, step.exit_ms) for step in steps), 9)


def best_journeys(
    train: str, requirements: Sequence[Requirement], route: RouteGraph, count: int, source: str
) -> list[list[Step]]:
    """The cheapest journeys, then the earliest, each as fast as its times allow.

    Labels move through the graph in topological order. One that `count` others beat in both cost
    and time can lead to no best run, so the paths are never all listed.
    """
    if requirements[0].entry_earliest is None:
        raise InputError(f"{source}: train {train} has no entry_earliest at its start. Add one.")
    sections, before = route.sections, route.before

    labels: dict[int, dict[int, list[_Label]]] = {}  # by section, then by requirements met
    finished: list[_Label] = []
    for number in route.in_order(source):
        markers = sections[number].section_marker or []
        arriving = [
            (met, label) for b in before[number] for met in labels[b] for label in labels[b][met]
        ]
        if requirements[0].section_marker in markers:
            arriving.append((0, _Label(0, requirements[0].entry_earliest, (), ())))
        here = defaultdict(list)
        for met, label in arriving:
            requirement = requirements[met] if requirements[met].section_marker in markers else None
            here[met + (requirement is not None)].append(
                _enter(label, sections[number], requirement)
            )
        finished += here.pop(len(requirements), [])
        labels[number] = {met: _unbeaten(found, count) for met, found in here.items()}

    if not finished:
        raise InputError(
            f"{source}: no path of route {route.name} meets the section requirements of train "
            f"{train} in order. Check their section markers."
        )
    finished.sort(key=lambda label: (objective(list(label.steps)), label.ready_ms, label.numbers))
    return [list(label.steps) for label in finished[:count]]


def _enter(label: _Label, section: Section, requirement: Requirement | None) -> _Label:
    entry_ms = max(label.ready_ms, (requirement and requirement.entry_earliest) or 0)
    exit_ms = entry_ms + section.minimum_running_time
    if requirement:
        exit_ms = max(
            exit_ms + (requirement.min_stopping_time or 0), requirement.exit_earliest or 0
        )
    step = Step(section, entry_ms, exit_ms, requirement)
    cost, steps = label.cost + _entry_cost(step), label.steps
    if steps:  # a train that may not enter yet waits in the section before
        cost += _exit_cost(steps[-1], entry_ms)
        steps = (*steps[:-1], steps[-1]._replace(exit_ms=entry_ms))
    return _Label(
        round(cost, 9), exit_ms, (*label.numbers, section.sequence_number), (*steps, step)
    )


def _unbeaten(labels: list[_Label], count: int) -> list[_Label]:
    kept: list[_Label] = []
    ready_times: list[int] = []  # of those kept, in order
    for label in sorted(labels, key=lambda label: label[:3]):
        if bisect_right(ready_times, label.ready_ms) < count:
            kept.append(label)
            insort(ready_times, label.ready_ms)
    return kept


def _entry_cost(step: Step) -> float:
    need = step.requirement
    late = _lateness(step.entry_ms, need.entry_latest, need.entry_delay_weight) if need else 0
    return (step.section.penalty or 0) + late


def _exit_cost(step: Step, exit_ms: int) -> float:
    need = step.requirement
    return _lateness(exit_ms, need.exit_latest, need.exit_delay_weight) if need else 0


def _lateness(time_ms: int, latest_ms: int | None, weight: float | None) -> float:
    return 0 if latest_ms is None else (weight or 0) * max(0, time_ms - latest_ms) / UNIT_MS["m"]
