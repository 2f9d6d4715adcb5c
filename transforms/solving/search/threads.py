"""Start from a greedy choice, and improve each component alone, on all cores."""

import logging
import time
from dataclasses import dataclass
from heapq import heappop, heappush
from threading import Event, Lock, Thread

import numpy as np
from railcliques.transforms.core.arrays import Array
from railcliques.transforms.core.costs import format_costs, tidy
from railcliques.transforms.solving.highs import Deadline, keep_to_one_core
from railcliques.transforms.solving.problem import Lists, Problem, Score
from railcliques.transforms.solving.search.components import Component, Step

log = logging.getLogger("railcliques")

_REPORT_EVERY_S = 5.0
_PAUSE_S = 0.02
_TOO_WIDE = "the costs lie too far apart to tell the best selection from those very near it"


@dataclass(frozen=True)
class Outcome:
    choice: Array
    score: Score
    drop_bound: int
    cost_bound: float
    open_count: int
    """Components whose choice is not proved to be the best."""
    doubt: str | None
    """Why it cannot be proved, if more time would not help."""
    is_infeasible: bool
    knots: list[Array]


def open_components(problem: Problem, component_of: Array, choice: Array) -> list[Component]:
    """Those in which some train does not run at its lowest cost."""
    trains = Lists.of_pairs(component_of, np.arange(len(choice)), component_of.max() + 1)
    numbers = np.unique(component_of[~problem.is_content(choice)])
    parts = (
        problem.part(trains.values[trains.offsets[n] : trains.offsets[n + 1]]) for n in numbers
    )
    return [Component(part, choice) for part in parts]


class Search:
    def __init__(self, problem: Problem, choice: Array, components: list[Component]) -> None:
        self._problem, self._choice, self._components = problem, choice, components
        by_size = sorted(components, key=lambda c: len(c.part.problem.rows.values))
        # A heap of the seconds spent for each train, below zero at first; the rank; the component.
        self._queue = [(-1.0, rank, component) for rank, component in enumerate(by_size)]
        self._lock, self._is_over = Lock(), Event()
        self._faults: list[BaseException] = []

    def run(self, limit: Deadline, thread_count: int) -> Outcome:
        """Returns on time even if HiGHS does not, whose thread then ends by itself."""
        deadline, began = Deadline(limit.at, self._is_over), time.monotonic()
        threads = [
            Thread(target=self._work, args=(deadline, seed), name="solver")
            for seed in range(thread_count)
        ]
        report_at = began + _REPORT_EVERY_S
        log.info("At the start: %s", _progress(self._outcome()))
        if not limit.left_s:  # or the threads would get a step in first
            self._is_over.set()
        try:
            for thread in threads:
                thread.start()
            while limit.left_s and not self._is_over.wait(_PAUSE_S):
                if (now := time.monotonic()) >= report_at:
                    log.info("After %.0f s: %s", now - began, _progress(self._outcome()))
                    report_at = now + _REPORT_EVERY_S
        finally:
            self._is_over.set()
        for thread in threads:
            thread.join(0.1)  # a MIP that has just run out of time still has its bound to tell
        if self._faults:
            raise self._faults[0]
        return self._outcome()

    def _work(self, deadline: Deadline, seed: int) -> None:
        rng = np.random.default_rng(seed)
        try:
            keep_to_one_core()
            while deadline.left_s:
                with self._lock:
                    task = self._next_task()
                if task is None:
                    self._is_over.wait(_PAUSE_S)
                    continue
                (component, step), began = task, time.monotonic()
                step(deadline, rng)
                component.spent_s += time.monotonic() - began
                if component.standing.is_infeasible:
                    self._is_over.set()
        except BaseException as fault:
            self._faults.append(fault)
            self._is_over.set()

    def _next_task(self) -> tuple[Component, Step] | None:
        """The easy ones get their LP first. After that, time is shared out by size."""
        task, looked_at = None, []
        while self._queue and task is None:
            _, rank, component = heappop(self._queue)
            if not component.standing.is_settled:
                looked_at.append((component.spent_s / len(component.part.trains), rank, component))
                if step := component.next_step():
                    task = component, step
        for entry in looked_at:
            heappush(self._queue, entry)
        if not self._queue:
            self._is_over.set()
        return task

    def _outcome(self) -> Outcome:
        choice, cost_gap, drop_bound, open_count = self._choice.copy(), 0.0, 0, 0
        knots: list[Array] = []
        doubts = []
        for component in self._components:
            standing, part = component.standing, component.part
            own, score = standing.best
            choice[part.trains] = part.outward(own)
            gap = part.problem.score(own).cost - component.cost_bound(own)
            cost_gap, drop_bound = cost_gap + gap, drop_bound + standing.drop_bound
            if not (standing.is_best(score) and component.scale.is_sure):
                open_count += 1
                doubts.append(_TOO_WIDE if standing.is_best(score) else standing.failure)
            knots += [part.trains[knot] for knot in standing.knots]
        score = self._problem.score(choice)
        is_infeasible = any(component.standing.is_infeasible for component in self._components)
        doubt = doubts[0] if doubts and all(doubts) else None
        bounds = drop_bound, tidy(score.cost - cost_gap)
        return Outcome(choice, score, *bounds, open_count, doubt, is_infeasible, knots)


def _progress(outcome: Outcome) -> str:
    missing, dropped, cost = outcome.score
    text = "cost {} (bound {})".format(*format_costs(tidy(cost), outcome.cost_bound))
    if dropped:
        text = f"{dropped:,} dropped (bound {outcome.drop_bound:,}), {text}"
    if missing:
        text = f"no selection yet, {missing:,} still to be placed"
    return f"{text}; open components: {outcome.open_count:,}."
