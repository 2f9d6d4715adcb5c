"""How one component stands: its best choice so far, and what is proved."""

from threading import Lock

import numpy as np
from railcliques.transforms.core.arrays import Array
from railcliques.transforms.solving.problem import Problem, Score
from railcliques.transforms.solving.scaling import SAME_COST

_ROUNDING = 1e-13  # of a sum of floats


class Standing:
    """Shared by all threads, and in scaled costs. A choice is replaced, never changed.

    Up to `accepted_drops`, dropping fewer trains is no better.
    """

    def __init__(self, problem: Problem, choice: Array, accepted_drops: int) -> None:
        self.problem, self.accepted_drops, self._lock = problem, accepted_drops, Lock()
        self.best: tuple[Array, Score] = choice, problem.score(choice)
        is_stuck = np.isinf(problem.cheapest)
        self.is_infeasible = bool((is_stuck & ~problem.may_drop).any())
        self.drop_bound = self.stuck_count = int(is_stuck.sum())
        self.knots: list[Array] = []
        """Groups of trains that cannot all run."""
        self.failure: str | None = None
        """Why more work would not prove more."""
        self._cost_bounds: list[tuple[float, float]] = []
        self._cheapest_sum = float(problem.cheapest[~is_stuck].sum())
        savings = problem.cheapest[problem.may_drop & ~is_stuck].clip(min=0)
        self._savings = np.sort(savings)[::-1]

    @property
    def choice(self) -> Array:
        return self.best[0]

    @property
    def score(self) -> Score:
        return self.best[1]

    def ranked(self, score: Score) -> Score:
        return score._replace(dropped=max(score.dropped, self.accepted_drops))

    def offer(self, choice: Array, based_on: Array | None = None) -> None:
        """Take a choice that is no worse. Of one `based_on` an earlier choice, take the changes."""
        with self._lock:
            if based_on is not None:
                choice = np.where(choice != based_on, choice, self.choice)
            score = self.problem.score(choice)
            is_no_worse = self.ranked(score) <= self.ranked(self.score)
            if is_no_worse and self.problem.load(choice).max(initial=0) <= 1:
                self.best = choice, score

    def note_drop_bound(self, bound: float) -> None:
        with self._lock:
            if bound == np.inf:
                self.is_infeasible = True
            elif bound > self.drop_bound:
                self.drop_bound = int(np.ceil(bound - 1e-4))

    def note_knot(self, trains: Array) -> None:
        self.knots.append(trains)
        can_yield = self.problem.may_drop[trains].any()
        self.note_drop_bound(self.stuck_count + 1 if can_yield else np.inf)

    def yielding_knots(self) -> list[Array]:
        """Of each knot, the trains that may be dropped."""
        return [knot[self.problem.may_drop[knot]] for knot in [*self.knots]]

    def note_cost_bound(self, bound: float, drop_price: float = 0.0) -> None:
        """The best selection's cost, with each of its drops at this price, is at least `bound`."""
        self.is_infeasible |= bound == np.inf
        self._cost_bounds.append((bound, drop_price))

    def plain_bound(self, most_drops: int) -> float:
        """As if each train ran at its cheapest, and the dearest were dropped."""
        return self._cheapest_sum - float(self._savings[: most_drops - self.stuck_count].sum())

    def cost_bound(self, score: Score) -> float:
        """The least that the best selection costs, given that one with `score` exists."""
        most_drops = (
            int(self.problem.may_drop.sum()) if score.missing else self.ranked(score).dropped
        )
        proved = (bound - price * most_drops for bound, price in self._cost_bounds)
        bound = max([self.plain_bound(most_drops), *proved])
        is_reached = not score.missing and bound >= score.cost - SAME_COST - _ROUNDING * abs(bound)
        return score.cost if is_reached else bound

    def drops_few_enough(self, score: Score) -> bool:
        return not score.missing and score.dropped <= max(self.drop_bound, self.accepted_drops)

    @property
    def has_drops_to_settle(self) -> bool:
        return not (self.is_infeasible or self.drops_few_enough(self.score))

    def is_best(self, score: Score) -> bool:
        return self.drops_few_enough(score) and self.cost_bound(score) == score.cost

    @property
    def is_settled(self) -> bool:
        return self.is_infeasible or self.is_best(self.score) or self.failure is not None
