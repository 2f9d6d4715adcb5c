"""How one component stands: its best choice so far, and what is proved.

Three things advance it: solving its LP, improving a neighbourhood, and proving a bound.
"""

from threading import Lock

import numpy as np
from railcliques.transforms.core.arrays import Array
from railcliques.transforms.solving.highs import WHOLE, Deadline, Program
from railcliques.transforms.solving.problem import NONE, Lists, Problem, Score
from railcliques.transforms.solving.scaling import SAME_COST

_ROUNDING = 1e-13  # of a sum of floats
SMALLEST_GROUP, LARGEST_GROUP = 15, 120
"""Trains in a neighbourhood. Small ones are quick, and large ones get out of deep holes."""
_DROP_IN_SPANS = 10
"""A drop's price in an LP, in spans from the lowest cost to the highest. At a price above all costs
together, the LP would chase fractions of drops, and dives would end in dear selections."""
_MISSING_IN_DROPS = 5
_SURE = 0.95
"""A dive fixes all values above this at once."""
_NOISE = 0.05
"""Added to values at random, so that two dives into one neighbourhood differ."""


class Standing:
    """Shared by all threads, and in scaled costs. A choice is replaced, never changed."""

    def __init__(self, problem: Problem, choice: Array) -> None:
        self.problem, self._lock = problem, Lock()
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

    def offer(self, choice: Array, based_on: Array | None = None) -> None:
        """Take a choice that is no worse. Of one `based_on` an earlier choice, take the changes."""
        with self._lock:
            if based_on is not None:
                choice = np.where(choice != based_on, choice, self.choice)
            score = self.problem.score(choice)
            if score <= self.score and (self.problem.room(choice) >= 0).all():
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
        most_drops = int(self.problem.may_drop.sum()) if score.missing else score.dropped
        proved = (bound - price * most_drops for bound, price in self._cost_bounds)
        bound = max([self.plain_bound(most_drops), *proved])
        is_reached = not score.missing and bound >= score.cost - SAME_COST - _ROUNDING * abs(bound)
        return score.cost if is_reached else bound

    def drops_few_enough(self, score: Score) -> bool:
        enough = max(self.drop_bound, self.problem.accepted_drops)
        return not score.missing and score.dropped <= enough

    @property
    def has_drops_to_settle(self) -> bool:
        return not (self.is_infeasible or self.drops_few_enough(self.score))

    def is_best(self, score: Score) -> bool:
        return self.drops_few_enough(score) and self.cost_bound(score) == score.cost

    @property
    def is_settled(self) -> bool:
        return self.is_infeasible or self.is_best(self.score) or self.failure is not None


class Neighbours:
    """Trains that share a row."""

    def __init__(self, problem: Problem) -> None:
        self._is_auxiliary = problem.is_auxiliary
        columns, rows = problem.rows.entries(np.arange(len(problem.cost)))
        width = max(problem.row_count, 1)
        trains, rows = np.divmod(np.unique(problem.train[columns] * width + rows), width)
        self._rows_of_train = Lists.of_pairs(trains, rows, problem.train_count)
        self._trains_of_row = Lists.of_pairs(rows, trains, problem.row_count)

    def around(self, seed: int, size: int, rng: np.random.Generator) -> Array:
        """`size` real trains, or all that can be reached, with their auxiliary trains; in order.

        The group grows by half at a time, with neighbours drawn by lot.
        """
        is_in, is_near = np.zeros((2, len(self._is_auxiliary)), np.bool_)
        joining = np.array([seed])
        while len(joining):
            is_in[joining] = True
            rows = self._rows_of_train.entries(joining)[1]
            is_near[self._trains_of_row.entries(rows)[1]] = True
            near = np.flatnonzero(is_near & ~is_in)
            real, auxiliaries = near[~self._is_auxiliary[near]], near[self._is_auxiliary[near]]
            count = (is_in & ~self._is_auxiliary).sum()
            if count >= size:
                is_in[auxiliaries] = True
                break
            drawn = rng.permutation(real)[: min(count // 2 + 1, size - count)]
            joining = np.concatenate([drawn, auxiliaries])
        return np.flatnonzero(is_in)


def relax(standing: Standing, deadline: Deadline) -> None:
    """The LP gives a bound, and with lifted rows often the optimum."""
    problem, program = standing.problem, Program(standing.problem)
    price = _drop_price(problem)
    program.minimise(1, np.where(problem.may_drop, price, np.inf))
    if (bound := program.relax(deadline)) is None:
        return
    standing.note_cost_bound(bound, price)
    dearest = np.zeros(problem.train_count)
    np.maximum.at(dearest, problem.train, problem.cost)
    standing.note_drop_bound((bound - dearest.sum()) / price)  # what no costs can account for
    if standing.is_settled:
        return
    standing.offer(program.choice_of(program.values()))
    if not standing.is_settled and problem.train_count <= LARGEST_GROUP:
        program.minimise(1, _soft_prices(problem, price))
        rng = np.random.default_rng(0)  # so that what this settles does not depend on the thread
        if (choice := _dive(program, deadline, np.inf, rng)) is not None:
            standing.offer(choice)


def improve(
    standing: Standing, neighbours: Neighbours, deadline: Deadline, rng: np.random.Generator
) -> None:
    """Free a group of trains around one that has lost out, and place them anew."""
    problem, old = standing.problem, standing.choice
    is_out, is_unhappy = old == NONE, ~problem.is_content(old)
    is_missing = is_out & ~problem.may_drop
    if is_missing.any():
        is_unhappy = is_missing
    elif is_out.any() and rng.random() < 0.5:
        is_unhappy = is_out
    if not is_unhappy.any():  # another thread has just settled it
        return
    size = round(SMALLEST_GROUP * (LARGEST_GROUP / SMALLEST_GROUP) ** rng.random())
    trains = neighbours.around(rng.choice(np.flatnonzero(is_unhappy)), size, rng)

    new = old.copy()
    new[trains] = NONE
    group = problem.part(trains, problem.room(new))
    prices = _soft_prices(group.problem, _drop_price(problem))
    program = Program(group.problem)
    if problem.accepted_drops >= max(is_out.sum(), 1) and not is_missing.any():
        program.minimise_cost(problem.accepted_drops - (is_out.sum() - is_out[trains].sum()))
        prices[:] = 0
    else:
        program.minimise(1, prices)
    cutoff = group.problem.score(group.inward(old)).cost + prices[is_out[trains]].sum() + SAME_COST
    if (choice := _dive(program, deadline, cutoff, rng)) is not None:
        new[trains] = group.outward(choice)
        standing.offer(new, based_on=old)


def bound_cost(standing: Standing, deadline: Deadline) -> None:
    """With many drops, an LP that limits them says far more than one that prices them."""
    score = standing.score
    if score.dropped and not score.missing:
        bound = _with_drops(standing, score.dropped).relax(deadline)
        standing.note_cost_bound(-np.inf if bound is None else bound)


def prove(standing: Standing, deadline: Deadline) -> None:
    """Two MIPs in turn, since a large price for a drop would blur small costs."""
    problem = standing.problem

    def branch(program: Program, until: Deadline) -> float:
        choice, score = standing.best
        bound = program.branch(until, None if score.missing else choice, standing.offer)
        standing.failure = program.failure
        return bound

    if problem.may_drop.any() and not standing.drops_few_enough(standing.score):
        program = Program(problem)
        program.minimise(0, np.where(problem.may_drop, 1, np.inf))
        program.require_drops(standing.yielding_knots())
        standing.note_drop_bound(branch(program, deadline.halved()))
    score = standing.score
    if standing.is_settled or not deadline.left_s or (score.missing and problem.may_drop.any()):
        return
    standing.note_cost_bound(branch(_with_drops(standing, score.dropped), deadline))


def _with_drops(standing: Standing, most: int) -> Program:
    program = Program(standing.problem)
    program.minimise_cost(most)
    program.require_drops(standing.yielding_knots())
    return program


def _dive(
    program: Program, deadline: Deadline, cutoff: float, rng: np.random.Generator
) -> Array | None:
    """Fix the LP's largest fractions and solve again, until none is left.

    None if the time runs out, or as soon as the LP rises above `cutoff`.
    """
    while (bound := program.relax(deadline)) is not None and bound < cutoff:
        values = program.values()
        fractional = np.flatnonzero((values > WHOLE) & (values < 1 - WHOLE))
        if not len(fractional):
            return program.choice_of(values)
        sure = fractional[values[fractional] > _SURE]
        largest = (values[fractional] + _NOISE * rng.random(len(fractional))).argmax()
        program.fix(sure if len(sure) else fractional[[largest]])
    return None


def _drop_price(problem: Problem) -> float:
    costs = problem.cost[problem.is_usable]
    highest = float(costs.max(initial=0))
    return highest + _DROP_IN_SPANS * (highest - float(costs.min(initial=0)) or 1.0)


def _soft_prices(problem: Problem, price: float) -> Array:
    """By train, and finite even for those that must run, so that a dive has no dead end."""
    return np.where(problem.may_drop, price, _MISSING_IN_DROPS * price)
