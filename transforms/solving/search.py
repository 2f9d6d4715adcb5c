"""The search for the best selection: from a first choice, each component alone, on all cores."""

import logging
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from heapq import heappop, heappush
from threading import Event, Lock, Thread

import numpy as np
from railcliques.transforms.core.arrays import Array
from railcliques.transforms.core.costs import format_costs, tidy
from railcliques.transforms.solving.highs import Deadline, Matrix, Program, keep_to_one_core
from railcliques.transforms.solving.knots import Untangler
from railcliques.transforms.solving.problem import NONE, Lists, Part, Problem, Score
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

Task = Callable[[Deadline, np.random.Generator], None]
_FIRST_PROOF_S, _UNTANGLING_S = 2.0, 2.0
log = logging.getLogger("railcliques")

_REPORT_EVERY_S = 5.0
_PAUSE_S = 0.02
_TOO_WIDE = "the costs lie too far apart to tell the best selection from those very near it"


class Component:
    """Any thread may improve it, one at a time works on its bounds, and one on its knots.

    The LP comes first. Knots get half of the time, and further bounds wait until neighbourhoods
    stop gaining.
    """

    def __init__(self, part: Part, whole_choice: Array, accepted_drops: int = 0) -> None:
        self.part, self.scale = part, Scale(part.problem)
        self.standing = Standing(self.scale.problem, part.inward(whole_choice), accepted_drops)
        self.spent_s = 0.0
        # A component no larger than a neighbourhood is left to the MIP.
        self._only_bounds = (~part.problem.is_auxiliary).sum() <= SMALLEST_GROUP
        self._bounding = Lock()
        self._has_lp = self._has_cost_bound = False
        self._untangling, self._untangling_s = Lock(), 0.0
        self._proof_s, self._without_gain_s = _FIRST_PROOF_S, 0.0

    def next_task(self) -> Task | None:
        """Called by one thread at a time. None if another thread would be of no help now."""
        if self._wants_untangling():
            self._untangling.acquire()
            return self._untangle
        if not self._bounding.locked() and (bound := self._next_bound()):
            self._bounding.acquire()
            return partial(self._bound, bound)
        return None if self._only_bounds else self._improve

    def cost_bound(self, choice: Array) -> float:
        """In true costs, given that this choice exists."""
        cost, score = self.part.problem.score(choice).cost, self.standing.problem.score(choice)
        if (bound := self.standing.cost_bound(score)) == score.cost and self.scale.is_sure:
            return cost
        bound = self.scale.true_bound(bound) if np.isfinite(bound) else bound
        return bound if score.missing else min(bound, cost)

    def narrowed(self, whole_choice: Array) -> "Component | None":
        """Once its drops are settled: without the columns too dear for a better choice, if any.

        What is left may be narrow enough to be sure of.
        """
        standing, true = self.standing, self.part.problem
        if self.scale.is_sure or standing.has_drops_to_settle:
            return None
        score = standing.ranked(true.score(standing.choice))
        true = replace(true, may_drop=true.may_drop & (score.dropped > 0))
        room = score.cost - Standing(true, standing.choice, 0).plain_bound(score.dropped)
        slack = 1e-12 * np.abs(true.cheapest[np.isfinite(true.cheapest)]).sum() + 1e-9 * abs(room)
        is_usable = true.is_usable & (true.cost - true.cheapest[true.train] <= room + slack)
        is_usable[standing.choice[standing.choice != NONE]] = True
        old = self.part.problem
        if (is_usable == old.is_usable).all() and (true.may_drop == old.may_drop).all():
            return None
        part = self.part._replace(problem=replace(true, is_usable=is_usable))
        narrow = self._like_this(part, whole_choice)
        narrow.standing.knots, narrow.standing.drop_bound = standing.knots, standing.drop_bound
        return narrow

    def _like_this(self, part: Part, whole_choice: Array) -> "Component":
        return Component(part, whole_choice, self.standing.accepted_drops)

    def _wants_untangling(self) -> bool:
        """Not beside the LP of a small one, which often settles all, and the same way each time."""
        is_small = len(self.part.trains) <= LARGEST_GROUP
        return (
            self._has_lp
            and not (self._only_bounds or (is_small and self._bounding.locked()))
            and not self._untangling.locked()
            and self._untangling_s <= self.spent_s / 2 + _UNTANGLING_S * self._bounding.locked()
            and self.standing.has_drops_to_settle
        )

    def _untangle(self, deadline: Deadline, _: np.random.Generator) -> None:
        began, before = time.monotonic(), self.standing.score
        self._untangler.work(deadline.within(_UNTANGLING_S))
        self._untangling_s += time.monotonic() - began
        if self.standing.score.dropped < before.dropped or not self.standing.has_drops_to_settle:
            self._without_gain_s, self._has_cost_bound = 0, False
        self._untangling.release()

    @cached_property
    def _untangler(self) -> Untangler:
        return Untangler(self.standing)

    def _next_bound(self) -> Callable[[Deadline], None] | None:
        standing = self.standing
        if not self._has_lp:
            self._has_lp = True
            return lambda deadline: relax(standing, deadline.within(deadline.left_s / 2))
        if self._only_bounds:
            return self._prove
        if self._without_gain_s < _FIRST_PROOF_S / 2:
            return None
        if not self._has_cost_bound:
            self._has_cost_bound = True
            return lambda deadline: bound_cost(standing, deadline.within(deadline.left_s / 2))
        return self._prove if self._without_gain_s >= self._proof_s / 2 else None

    def _bound(
        self, bound: Callable[[Deadline], None], deadline: Deadline, _: np.random.Generator
    ) -> None:
        bound(deadline)
        self._bounding.release()

    def _prove(self, deadline: Deadline) -> None:
        """Each try has four times as long as the last, after a longer spell without gain."""
        standing = self.standing
        prove(standing, partial(Program, standing.problem), deadline.within(self._proof_s))
        self._proof_s, self._without_gain_s = 4 * self._proof_s, 0

    def _improve(self, deadline: Deadline, rng: np.random.Generator) -> None:
        before, began = self.standing.score, time.monotonic()
        improve(self.standing, self._neighbours, deadline, rng)
        self._without_gain_s += time.monotonic() - began
        if self.standing.ranked(self.standing.score) < self.standing.ranked(before):
            self._without_gain_s = 0

    @cached_property
    def _neighbours(self) -> Neighbours:
        return Neighbours(self.part.problem)


class WholeModel(Component):
    """A model with rows of other kinds, which only the MIP understands."""

    def __init__(
        self, part: Part, whole_choice: Array, accepted_drops: int, matrix: Callable[[], Matrix]
    ) -> None:
        super().__init__(part, whole_choice, accepted_drops)
        self._matrix, self._only_bounds = matrix, True

    def _like_this(self, part: Part, whole_choice: Array) -> Component:
        return WholeModel(part, whole_choice, self.standing.accepted_drops, self._matrix)

    def _next_bound(self) -> Callable[[Deadline], None]:
        standing = self.standing
        return partial(prove, standing, lambda: Program(standing.problem, self._matrix()))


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

    def log_start(self) -> None:
        log.info("At the start: %s", _progress(self._outcome()))

    def run(self, limit: Deadline, thread_count: int) -> Outcome:
        """Returns on time even if HiGHS does not, whose thread then ends by itself."""
        deadline, began = Deadline(limit.at, self._is_over), time.monotonic()
        threads = [
            Thread(target=self._work, args=(deadline, seed), name="solver")
            for seed in range(thread_count)
        ]
        report_at = began + _REPORT_EVERY_S
        if not limit.left_s:  # or the threads would get some work done first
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
                    turn = self._next_turn()
                if turn is None:
                    self._is_over.wait(_PAUSE_S)
                    continue
                (component, task), began = turn, time.monotonic()
                task(deadline, rng)
                component.spent_s += time.monotonic() - began
                if component.standing.is_infeasible:
                    self._is_over.set()
        except BaseException as fault:
            self._faults.append(fault)
            self._is_over.set()

    def _next_turn(self) -> tuple[Component, Task] | None:
        """The easy ones get their LP first. After that, time is shared out by size."""
        turn, looked_at = None, []
        while self._queue and turn is None:
            _, rank, component = heappop(self._queue)
            if not component.standing.is_settled:
                looked_at.append((component.spent_s / len(component.part.trains), rank, component))
                if task := component.next_task():
                    turn = component, task
        for entry in looked_at:
            heappush(self._queue, entry)
        if not self._queue:
            self._is_over.set()
        return turn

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
