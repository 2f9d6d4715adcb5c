"""One component under search, and what it needs next."""

import time
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from threading import Lock

import numpy as np
from railcliques.transforms.core.arrays import Array
from railcliques.transforms.solving.highs import Deadline, Matrix, Program
from railcliques.transforms.solving.problem import NONE, Part
from railcliques.transforms.solving.scaling import Scale
from railcliques.transforms.solving.search import steps
from railcliques.transforms.solving.search.neighbours import Neighbours
from railcliques.transforms.solving.search.standing import Standing
from railcliques.transforms.solving.search.untangling import Untangler

Step = Callable[[Deadline, np.random.Generator], None]
_FIRST_PROOF_S, _UNTANGLING_S = 2.0, 2.0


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
        self._only_bounds = (~part.problem.is_auxiliary).sum() <= steps.SMALLEST_GROUP
        self._bounding = Lock()
        self._has_lp = self._has_cost_bound = False
        self._untangling, self._untangling_s = Lock(), 0.0
        self._proof_s, self._without_gain_s = _FIRST_PROOF_S, 0.0

    def next_step(self) -> Step | None:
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
        is_small = len(self.part.trains) <= steps.LARGEST_GROUP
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
            return lambda deadline: steps.relax(standing, deadline.within(deadline.left_s / 2))
        if self._only_bounds:
            return self._prove
        if self._without_gain_s < _FIRST_PROOF_S / 2:
            return None
        if not self._has_cost_bound:
            self._has_cost_bound = True
            return lambda deadline: steps.bound_cost(standing, deadline.within(deadline.left_s / 2))
        return self._prove if self._without_gain_s >= self._proof_s / 2 else None

    def _bound(
        self, bound: Callable[[Deadline], None], deadline: Deadline, _: np.random.Generator
    ) -> None:
        bound(deadline)
        self._bounding.release()

    def _prove(self, deadline: Deadline) -> None:
        """Each try has four times as long as the last, after a longer spell without gain."""
        steps.prove(
            self.standing, partial(Program, self.standing.problem), deadline.within(self._proof_s)
        )
        self._proof_s, self._without_gain_s = 4 * self._proof_s, 0

    def _improve(self, deadline: Deadline, rng: np.random.Generator) -> None:
        before, began = self.standing.score, time.monotonic()
        steps.improve(self.standing, self._neighbours, deadline, rng)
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
        return partial(steps.prove, standing, lambda: Program(standing.problem, self._matrix()))
