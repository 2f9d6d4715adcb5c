"""One component under search, and what it needs next."""

import time
from collections.abc import Callable
from functools import cached_property, partial
from threading import Lock

import numpy as np
from railcliques.transforms.core.arrays import Array
from railcliques.transforms.solving.highs import Deadline, Program
from railcliques.transforms.solving.problem import NONE, Part
from railcliques.transforms.solving.search import steps
from railcliques.transforms.solving.search.neighbours import Neighbours
from railcliques.transforms.solving.search.standing import Standing

Step = Callable[[Deadline, np.random.Generator], None]
_FIRST_PROOF_S, _KNOT_S = 2.0, 3.0


class Component:
    """Any thread may improve it, and one at a time works on its bounds.

    The LP comes first. Further bounds wait until neighbourhoods stop gaining.
    """

    def __init__(self, part: Part, whole_choice: Array, accepted_drops: int = 0) -> None:
        self.part = part
        self.standing = Standing(part.problem, part.inward(whole_choice), accepted_drops)
        self.spent_s = 0.0
        # A component no larger than a neighbourhood is left to the MIP.
        self._only_bounds = (~part.problem.is_auxiliary).sum() <= steps.SMALLEST_GROUP
        self._bounding = Lock()
        self._has_lp = self._has_cost_bound = False
        self._was_seed = np.zeros(len(part.trains), np.bool_)
        self._proof_s, self._without_gain_s = _FIRST_PROOF_S, 0.0

    def next_step(self) -> Step | None:
        """Called by one thread at a time. None if another thread would be of no help now."""
        if not self._bounding.locked() and (bound := self._next_bound()):
            self._bounding.acquire()
            return partial(self._bound, bound)
        return None if self._only_bounds else self._improve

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
        if (seed := self._next_seed()) is not None:
            return lambda deadline: steps.untangle(standing, seed, deadline.within(_KNOT_S))
        return self._prove if self._without_gain_s >= self._proof_s / 2 else None

    def _next_seed(self) -> int | None:
        """A train that does not run, and for which no knot is known or has been looked for."""
        standing, problem = self.standing, self.part.problem
        is_new = (standing.choice == NONE) & np.isfinite(problem.cheapest) & ~self._was_seed
        for knot in standing.knots:
            is_new[knot] = False
        if standing.drops_few_enough(standing.score) or not is_new.any():
            return None
        seed = int(is_new.argmax())
        self._was_seed[seed] = True
        return seed

    def _bound(
        self, bound: Callable[[Deadline], None], deadline: Deadline, _: np.random.Generator
    ) -> None:
        bound(deadline)
        self._bounding.release()

    def _prove(self, deadline: Deadline) -> None:
        """Each try has four times as long as the last, after a longer spell without gain."""
        steps.prove(
            self.standing, partial(Program, self.part.problem), deadline.within(self._proof_s)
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
        self,
        part: Part,
        whole_choice: Array,
        accepted_drops: int,
        new_program: Callable[[], Program],
    ) -> None:
        super().__init__(part, whole_choice, accepted_drops)
        self._new_program, self._only_bounds = new_program, True

    def _next_bound(self) -> Callable[[Deadline], None]:
        return partial(steps.prove, self.standing, self._new_program)
