"""The search for the best selection: from a first choice, each component alone, on all cores."""

import logging
import time
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from dataclasses import replace
from heapq import heappop, heappush
from threading import current_thread

import numpy as np
import polars as pl
from railcliques.transforms.core.arrays import Array
from railcliques.transforms.core.costs import format_costs, tidy
from railcliques.transforms.solving.component import Component, Task
from railcliques.transforms.solving.highs import Deadline, keep_to_one_core
from railcliques.transforms.solving.problem import Problem

log = logging.getLogger("railcliques")

_REPORT_EVERY_S = 5.0
_PAUSE_S = 0.02
_TOO_WIDE = "the costs lie too far apart to tell the best selection from those very near it"
_Queue = list[tuple[float, int, Component]]
"""A heap of the seconds spent for each train, below zero at first; the rank; the component."""


class Outcome:
    """As things stand."""

    def __init__(self, problem: Problem, start: Array, components: list[Component]) -> None:
        self.components, self.choice = components, start.copy()
        self.drop_bound, cost_gap, doubts = 0, 0.0, []
        for component in components:
            standing, part = component.standing, component.part
            own, score = standing.best
            self.choice[part.trains] = part.outward(own)
            self.drop_bound += standing.drop_bound
            cost_gap += part.problem.score(own).cost - component.cost_bound(own)
            if not (standing.is_best(score) and component.scale.is_sure):
                doubts.append(_TOO_WIDE if standing.is_best(score) else standing.failure)
        self.score = replace(problem, accepted_drops=0).score(self.choice)
        self.cost_bound = tidy(self.score.cost - cost_gap)
        self.open_count = len(doubts)
        """Components whose choice is not proved to be the best."""
        self.doubt = doubts[0] if doubts and all(doubts) else None
        """Why it cannot be proved, if more time would not help."""

    def __str__(self) -> str:
        missing, dropped, cost = self.score
        text = "cost {} (bound {})".format(*format_costs(tidy(cost), self.cost_bound))
        if dropped:
            text = f"{dropped:,} dropped (bound {self.drop_bound:,}), {text}"
        if missing:
            text = f"no selection yet, {missing:,} still to be placed"
        return f"{text}; open components: {self.open_count:,}."


def search(
    problem: Problem, choice: Array, components: list[Component], limit: Deadline
) -> Outcome:
    """Returns on time even if HiGHS does not, whose thread then ends by itself."""
    by_size = sorted(components, key=lambda each: len(each.part.problem.rows.values))
    queue: _Queue = [(-1.0, rank, component) for rank, component in enumerate(by_size)]
    cores, rng, running = pl.thread_pool_size(), np.random.default_rng(0), set[Future[None]]()
    deadline, threads = Deadline(limit.at), ThreadPoolExecutor(cores, initializer=_start_thread)
    began = said_at = time.monotonic()
    try:
        while queue and limit.left_s:
            if len(running) < cores and (task := _next_task(queue, rng)):
                running.add(threads.submit(task, deadline))
            elif queue:
                done, running = wait(running, _PAUSE_S, FIRST_COMPLETED)
                for future in done:
                    future.result()
            if (now := time.monotonic()) >= said_at + _REPORT_EVERY_S:
                log.info("After %.0f s: %s", now - began, Outcome(problem, choice, components))
                said_at = now
    finally:
        deadline.is_called_off.set()
        # A MIP that has just run out of time still has its bound to tell.
        threads.shutdown(wait=not wait(running, 0.1).not_done)
    outcome = Outcome(problem, choice, components)
    narrow = [each.narrowed(outcome.choice) for each in components] if outcome.doubt else components
    return outcome if narrow == components else search(problem, outcome.choice, narrow, limit)


def _start_thread() -> None:
    current_thread().name = "solver"
    keep_to_one_core()


def _next_task(queue: _Queue, rng: np.random.Generator) -> Task | None:
    """The easy ones get their LP first. After that, time is shared out by size.

    Settled components leave the queue, and an infeasible one empties it.
    """
    task, looked_at = None, []
    while queue and task is None:
        _, rank, component = heappop(queue)
        if component.standing.is_infeasible:
            queue.clear()
            return None
        if not component.standing.is_settled:
            spent_s = sum(component.spent_s.values())
            looked_at.append((spent_s / len(component.part.trains), rank, component))
            task = component.next_task(rng)
    for entry in looked_at:
        heappush(queue, entry)
    return task
