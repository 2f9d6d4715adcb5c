"""The search for the best selection: from a first choice, each component alone, on all cores."""

import logging
import time
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from dataclasses import replace
from functools import cached_property, partial
from heapq import heappop, heappush
from threading import current_thread
from typing import Literal, get_args

import numpy as np
import polars as pl
from railcliques.transforms.core.arrays import Array
from railcliques.transforms.core.components import leaders
from railcliques.transforms.core.costs import format_costs, tidy
from railcliques.transforms.solving.highs import Deadline, keep_to_one_core
from railcliques.transforms.solving.knots import Untangler
from railcliques.transforms.solving.problem import NONE, Lists, Part, Problem
from railcliques.transforms.solving.scaling import Scale
from railcliques.transforms.solving.standing import (
    LARGEST_GROUP,
    SMALLEST_GROUP,
    Neighbours,
    Standing,
    bound_cost,
    improve,
    prove,
    relax,
)

log = logging.getLogger("railcliques")

_REPORT_EVERY_S = 5.0
_PAUSE_S = 0.02
_TOO_WIDE = "the costs lie too far apart to tell the best selection from those very near it"
_Queue = list[tuple[float, int, "Component"]]
"""A heap of the seconds spent for each train, below zero at first; the rank; the component."""
Task = Callable[[Deadline], None]
Kind = Literal["bounds", "knots", "neighbourhood"]
_FIRST_PROOF_S, _UNTANGLING_S = 2.0, 2.0


class Component:
    """Any thread may improve it, one at a time works on its bounds, and one on its knots.

    The LP comes first. Knots get half of the time, and further bounds wait until neighbourhoods
    stop gaining.
    """

    def __init__(self, part: Part, whole_choice: Array) -> None:
        self.part, self.scale, matrix = part, Scale(part.problem), part.problem.matrix
        self.standing = Standing(self.scale.problem, part.inward(whole_choice))
        self.spent_s = dict.fromkeys(get_args(Kind), 0.0)
        # A component no larger than a neighbourhood is left to the MIP as well.
        self._only_bounds = bool(matrix) or (~part.problem.is_auxiliary).sum() <= SMALLEST_GROUP
        self._busy_with: set[Kind] = set()
        self._has_lp, self._has_cost_bound = bool(matrix), False
        self._proof_s, self._without_gain_s = np.inf if matrix else _FIRST_PROOF_S, 0.0

    def next_task(self, rng: np.random.Generator) -> Task | None:
        """None if another thread would be of no help now."""
        if self._wants_untangling():
            return self._begin("knots", self._untangle)
        if "bounds" not in self._busy_with and (bound := self._next_bound()):
            return self._begin("bounds", bound)
        if self._only_bounds:
            return None
        return self._begin("neighbourhood", partial(self._improve, rng.spawn(1)[0]))

    def cost_bound(self, choice: Array) -> float:
        """In true costs, given that this choice exists."""
        cost, score = self.part.problem.score(choice).cost, self.standing.problem.score(choice)
        if (bound := self.standing.cost_bound(score)) == score.cost and self.scale.is_sure:
            return cost
        bound = self.scale.true_bound(bound) if np.isfinite(bound) else bound
        return bound if score.missing else min(bound, cost)

    def narrowed(self, whole_choice: Array) -> "Component":
        """Once its drops are settled: without the columns too dear for a better choice, if any.

        What is left may be narrow enough to be sure of.
        """
        standing, old = self.standing, self.part.problem
        if self.scale.is_sure or standing.has_drops_to_settle:
            return self
        score = old.score(standing.choice)
        new = replace(old, may_drop=old.may_drop & (score.dropped > 0))
        room = score.cost - Standing(new, standing.choice).plain_bound(score.dropped)
        slack = 1e-12 * np.abs(new.cheapest[np.isfinite(new.cheapest)]).sum() + 1e-9 * abs(room)
        is_usable = new.is_usable & (new.cost - new.cheapest[new.train] <= room + slack)
        is_usable[standing.choice[standing.choice != NONE]] = True
        if (is_usable == old.is_usable).all() and (new.may_drop == old.may_drop).all():
            return self
        part = self.part._replace(problem=replace(new, is_usable=is_usable))
        narrow = Component(part, whole_choice)
        narrow.standing.knots, narrow.standing.drop_bound = standing.knots, standing.drop_bound
        return narrow

    def _begin(self, kind: Kind, task: Task) -> Task:
        def timed(deadline: Deadline) -> None:
            began = time.monotonic()
            task(deadline)
            self.spent_s[kind] += time.monotonic() - began
            self._busy_with.discard(kind)

        self._busy_with.add(kind)
        return timed

    def _wants_untangling(self) -> bool:
        """Not beside the LP of a small one, which often settles all, and the same way each time."""
        is_bounding, is_small = "bounds" in self._busy_with, len(self.part.trains) <= LARGEST_GROUP
        others_s = self.spent_s["bounds"] + self.spent_s["neighbourhood"]
        return (
            self._has_lp
            and not (self._only_bounds or (is_small and is_bounding))
            and "knots" not in self._busy_with
            and self.spent_s["knots"] <= others_s + 2 * _UNTANGLING_S * is_bounding
            and self.standing.has_drops_to_settle
        )

    def _untangle(self, deadline: Deadline) -> None:
        before = self.standing.score
        self._untangler.work(deadline.within(_UNTANGLING_S))
        if self.standing.score.dropped < before.dropped or not self.standing.has_drops_to_settle:
            self._without_gain_s, self._has_cost_bound = 0, False

    def _next_bound(self) -> Task | None:
        if not self._has_lp:
            self._has_lp = True
            return lambda deadline: relax(self.standing, deadline.halved())
        if self._only_bounds:
            return self._prove
        if not self._has_cost_bound and self._without_gain_s >= _FIRST_PROOF_S / 2:
            self._has_cost_bound = True
            return lambda deadline: bound_cost(self.standing, deadline.halved())
        return self._prove if self._without_gain_s >= self._proof_s / 2 else None

    def _prove(self, deadline: Deadline) -> None:
        """Each try has four times as long as the last, after a longer spell without gain."""
        prove(self.standing, deadline.within(self._proof_s))
        self._proof_s, self._without_gain_s = 4 * self._proof_s, 0

    def _improve(self, rng: np.random.Generator, deadline: Deadline) -> None:
        before, began = self.standing.score, time.monotonic()
        improve(self.standing, self._neighbours, deadline, rng)
        self._without_gain_s += time.monotonic() - began
        if self.standing.score < before:
            self._without_gain_s = 0

    @cached_property
    def _untangler(self) -> Untangler:
        return Untangler(self.standing)

    @cached_property
    def _neighbours(self) -> Neighbours:
        return Neighbours(self.part.problem)


def open_components(problem: Problem, choice: Array) -> list[Component]:
    """Those in which some train does not run at its lowest cost."""
    count, every_column = problem.train_count, np.arange(len(problem.cost))
    if problem.accepted_drops or problem.matrix:  # these tie all trains together
        return [Component(Part(problem, np.arange(count), every_column), choice)]
    columns, rows = problem.rows.entries(every_column)
    holder = np.empty(problem.row_count, np.int64)  # any train of each row
    holder[rows] = problem.train[columns]
    leader = leaders(count, np.column_stack([problem.train[columns], holder[rows]]))
    trains = Lists.of_pairs(leader, np.arange(count), count)
    firsts = np.unique(leader[~problem.is_content(choice)])
    return [Component(problem.part(trains.entries(first[None])[1]), choice) for first in firsts]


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
