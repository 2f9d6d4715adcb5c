"""The paths through a train's route, and the K best journeys by the objective of the challenge."""

from bisect import bisect_right, insort
from collections import defaultdict
from collections.abc import Sequence
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise, product
from typing import NamedTuple

from railcliques.transforms.core.components import leader_by_key
from railcliques.transforms.core.durations import UNIT_MS
from railcliques.transforms.core.errors import InputError
from railcliques.transforms.readers.sbb.documents import Intention, Requirement, Route, Section

Node = tuple[int, int]
"""A section's number, and how many requirements the train has met before it."""


class Step(NamedTuple):
    section: Section
    entry_ms: int
    exit_ms: int
    requirement: Requirement | None

    def cost(self, at_exit: bool) -> float:
        """The weighted minutes past its latest time, and at its entry its penalty."""
        section, entry_ms, exit_ms, need = self
        penalty = 0 if at_exit else section.penalty or 0
        if need is None:
            return penalty
        _, latest_ms, weight = need.limits(at_exit)
        late_ms = 0 if latest_ms is None else (exit_ms if at_exit else entry_ms) - latest_ms
        return penalty + weight * max(0, late_ms) / UNIT_MS["m"]


def objective(steps: Sequence[Step]) -> float:
    return round(sum(step.cost(at_exit=False) + step.cost(at_exit=True) for step in steps), 9)


class Paths:
    """All those through a train's route that meet its requirements in order."""

    def __init__(self, train: Intention, route: Route, source: str) -> None:
        self.train = train
        self.needs = sorted(train.section_requirements, key=lambda need: need.sequence_number)
        self.sections = {section.sequence_number: section for section in route.sections}
        before = _sections_before(route, self.sections)
        try:
            in_order = list(TopologicalSorter(before).static_order())
        except CycleError:
            raise InputError(
                f"{source}: route {route.id} has a cycle. Check its markers."
            ) from None
        self.following = self._nodes({number: before[number] for number in in_order})
        """Their nodes in order, with those that follow each."""

    def met_at(self, node: Node) -> Requirement | None:
        number, met = node
        markers = self.sections[number].section_marker or []
        is_met = met < len(self.needs) and self.needs[met].section_marker in markers
        return self.needs[met] if is_met else None

    def _nodes(self, before: dict[int, list[int]]) -> dict[Node, list[Node]]:
        leaving: dict[int, list[tuple[Node, int]]] = defaultdict(list)  # with what is met by then
        following: dict[Node, list[Node]] = {}
        finishing = set()
        for number in before:
            arriving = [pair for earlier in before[number] for pair in leaving[earlier]]
            for node, met in arriving:
                following[node].append((number, met))
            starts = [0] if self.met_at((number, 0)) else []
            for met in sorted({*starts, *(met for _, met in arriving)}):
                following[number, met] = []
                met_after = met + (self.met_at((number, met)) is not None)
                if met_after == len(self.needs):
                    finishing.add((number, met))
                else:
                    leaving[number].append(((number, met), met_after))
        for node in reversed(following):
            following[node] = [later for later in following[node] if later in finishing]
            if following[node]:
                finishing.add(node)
        return {node: later for node, later in following.items() if node in finishing}


def _sections_before(route: Route, sections: dict[int, Section]) -> dict[int, list[int]]:
    """Those that lead into each. Equal markers glue events together."""
    glued: list[tuple[object, object]] = [
        (("exit", earlier), ("entry", later))
        for path in route.route_paths
        for earlier, later in pairwise(sorted(s.sequence_number for s in path.route_sections))
    ]
    for number, section in sections.items():
        glued += product([("entry", number)], section.route_alternative_marker_at_entry or [])
        glued += product([("exit", number)], section.route_alternative_marker_at_exit or [])
    node = leader_by_key([pair for pair in glued if pair[1]])  # an empty marker is none
    ending_at = defaultdict(list)
    for number in sections:
        ending_at[node(("exit", number))].append(number)
    return {number: ending_at[node(("entry", number))] for number in sections}


class _Label(NamedTuple):
    """A way into a section. Its cost lacks the last exit, which a later wait may still delay."""

    cost: float
    ready_ms: int
    numbers: tuple[int, ...]
    steps: tuple[Step, ...]


def best_journeys(paths: Paths, count: int, source: str) -> list[list[Step]]:
    """The cheapest journeys, then the earliest, each as fast as its times allow.

    Labels move through the graph in topological order. One that `count` others beat in both cost
    and time can lead to no best run, so the paths are never all listed.
    """
    train, start_ms = paths.train, paths.needs[0].entry_earliest
    if start_ms is None:
        raise InputError(f"{source}: train {train.id} has no entry_earliest at its start. Add one.")
    if not paths.following:
        raise InputError(
            f"{source}: no path of route {train.route} meets the section requirements of train "
            f"{train.id} in order. Check their section markers."
        )
    arriving: dict[Node, list[_Label]] = defaultdict(list)
    finished: list[_Label] = []
    for node, onward in paths.following.items():
        number, met = node
        labels = arriving.pop(node) if met else [_Label(0, start_ms, (), ())]
        labels = [_enter(label, paths.sections[number], paths.met_at(node)) for label in labels]
        if not onward:
            finished += labels
        for later in onward:
            arriving[later] += _unbeaten(labels, count)
    finished.sort(key=lambda label: (objective(label.steps), label.ready_ms, label.numbers))
    return [list(label.steps) for label in finished[:count]]


def _enter(label: _Label, section: Section, need: Requirement | None) -> _Label:
    entry_ms = max(label.ready_ms, (need and need.entry_earliest) or 0)
    exit_ms = max(entry_ms + least_ms(section, need), (need and need.exit_earliest) or 0)
    step = Step(section, entry_ms, exit_ms, need)
    cost, steps = label.cost + step.cost(at_exit=False), label.steps
    if steps:  # a train that may not enter yet waits in the section before
        before = Step(steps[-1].section, steps[-1].entry_ms, entry_ms, steps[-1].requirement)
        cost, steps = cost + before.cost(at_exit=True), (*steps[:-1], before)
    numbers = *label.numbers, section.sequence_number
    return _Label(round(cost, 9), exit_ms, numbers, (*steps, step))


def least_ms(section: Section, need: Requirement | None) -> int:
    return section.minimum_running_time + ((need and need.min_stopping_time) or 0)


def _unbeaten(labels: list[_Label], count: int) -> list[_Label]:
    kept: list[_Label] = []
    ready_times: list[int] = []  # of those kept, in order
    for label in sorted(labels, key=lambda label: label[:3]):
        if bisect_right(ready_times, label.ready_ms) < count:
            kept.append(label)
            insort(ready_times, label.ready_ms)
    return kept
