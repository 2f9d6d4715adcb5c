"""What can be done for a component: solve its LP, improve a neighbourhood, or prove a bound."""

from collections.abc import Callable

import numpy as np
from railcliques.transforms.core.arrays import Array
from railcliques.transforms.solving.highs import WHOLE, Deadline, Program
from railcliques.transforms.solving.problem import NONE, Problem
from railcliques.transforms.solving.scaling import SAME_COST
from railcliques.transforms.solving.search.neighbours import Neighbours
from railcliques.transforms.solving.search.standing import Standing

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
    group = problem.part(trains, problem.fitting(problem.columns_of(trains), problem.load(new)))
    prices = _soft_prices(group.problem, _drop_price(problem))
    program = Program(group.problem)
    if standing.accepted_drops and is_out.sum() <= standing.accepted_drops and not is_missing.any():
        program.limit_drops(standing.accepted_drops - (is_out.sum() - is_out[trains].sum()))
        prices = np.where(group.problem.may_drop, 0, np.inf)
    program.minimise(1, prices)
    cutoff = group.problem.score(group.inward(old)).cost + prices[is_out[trains]].sum() + SAME_COST
    if (choice := _dive(program, deadline, cutoff, rng)) is not None:
        new[trains] = group.outward(choice)
        standing.offer(new, based_on=old)


def bound_cost(standing: Standing, deadline: Deadline) -> None:
    """With many drops, an LP that limits them says far more than one that prices them."""
    score = standing.ranked(standing.score)
    if score.dropped and not score.missing:
        bound = _with_drops(Program(standing.problem), standing, score.dropped).relax(deadline)
        standing.note_cost_bound(-np.inf if bound is None else bound)


def prove(standing: Standing, new_program: Callable[[], Program], deadline: Deadline) -> None:
    """Two MIPs in turn, since a large price for a drop would blur small costs."""
    problem = standing.problem
    if problem.may_drop.any() and not standing.drops_few_enough(standing.score):
        program = new_program()
        program.minimise(0, np.where(problem.may_drop, 1, np.inf))
        program.require_drops(standing.yielding_knots())
        half = deadline.within(deadline.left_s / 2)
        standing.note_drop_bound(program.branch(half, _start(standing), standing.offer))
        standing.failure = program.failure
    score = standing.ranked(standing.score)
    if standing.is_settled or not deadline.left_s or (score.missing and problem.may_drop.any()):
        return
    program = _with_drops(new_program(), standing, score.dropped)
    standing.note_cost_bound(program.branch(deadline, _start(standing), standing.offer))
    standing.failure = program.failure


def _with_drops(program: Program, standing: Standing, most: int) -> Program:
    program.minimise(1, np.where(program.problem.may_drop & (most > 0), 0, np.inf))
    program.limit_drops(most)
    program.require_drops(standing.yielding_knots())
    return program


def _start(standing: Standing) -> Array | None:
    choice, score = standing.best
    return None if score.missing else choice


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
