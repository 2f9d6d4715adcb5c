"""Costs of any size, brought to the one size at which HiGHS's absolute tolerances mean something.

Three steps leave the order of all selections as it is: a train that must run pays only what it
costs beyond its cheapest; a price that outweighs all smaller costs together is lowered until it
just does; and all is divided by a power of two.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from railcliques.transforms.core.arrays import Array
from railcliques.transforms.solving.problem import Problem

SPAN = 2.0**16
"""The largest scaled cost lies between half of this and this."""
SAME_COST = 1e-4
"""Scaled costs that differ by less count as equal."""
_NOISE = 1e-7
"""Two costs with fractions that differ by a smaller share of their size were meant to be equal."""
_TIER_RATIO = 100
"""A cost that is so many times the next smaller may be such an outweighing price."""


@dataclass(frozen=True)
class Tier:
    """Each cost is some whole steps and a rest, and a step outweighs the rests of any selection."""

    step: float
    lowered_step: float
    lowest_rests: float
    highest_rests: float
    """These two are of a whole selection, and lowered too."""
    below: "Tier | None"

    def raised(self, bound: float) -> float:
        """A bound on the lowered costs, as one on the true ones."""
        steps = math.ceil((bound - self.highest_rests) / self.lowered_step - 0.25)
        rests = max(bound - steps * self.lowered_step, self.lowest_rests)
        return steps * self.step + (self.below.raised(rests) if self.below else rests)


class Scale:
    def __init__(self, true: Problem) -> None:
        must_run = ~true.may_drop & np.isfinite(true.cheapest)
        floors = np.where(must_run, true.cheapest, 0.0)
        self._floor = math.fsum(floors)
        costs = np.where(true.is_usable, true.cost - floors[true.train], 0.0)
        finest = _finest_difference(true, costs)
        costs, self._tier = _lowered(true, costs, finest)
        self._unit = _unit_of(costs)
        self.problem = replace(true, cost=costs / self._unit)
        self.is_sure = _tells_apart(finest, costs)
        """Whether selections that count as equal are so."""

    def true_bound(self, scaled_bound: float) -> float:
        bound = (scaled_bound - 2 * SAME_COST * (not self.is_sure)) * self._unit
        return self._floor + (self._tier.raised(bound) if self._tier else bound)


def _unit_of(costs: Array) -> float:
    largest = float(np.abs(costs).max(initial=0)) or 1.0
    return max(math.ldexp(1 / SPAN, math.frexp(largest)[1]), math.ulp(0))


def _tells_apart(finest: float, costs: Array) -> bool:
    return finest >= 2 * SAME_COST * _unit_of(costs) or not costs.any()


def _finest_difference(true: Problem, costs: Array) -> float:
    """That of all selections for whole costs; else the least between two choices of one train."""
    usable, fits_an_integer = true.is_usable, np.abs(costs).max(initial=0) < 2**62
    if fits_an_integer and (true.cost[usable] == true.cost[usable].round()).all():
        return float(np.gcd.reduce(costs.astype(np.int64), initial=0)) or np.inf
    dropping = np.flatnonzero(true.may_drop)  # which costs nothing
    trains = np.concatenate([true.train[usable], dropping])
    options = np.concatenate([true.cost[usable], np.zeros(len(dropping))])
    order = np.lexsort((options, trains))
    trains, options = trains[order], options[order]
    gaps = np.diff(options)
    is_meant = (np.diff(trains) == 0) & (gaps > _NOISE * np.abs(options[1:]))
    return float(gaps[is_meant].min(initial=np.inf))


def _lowered(problem: Problem, costs: Array, finest: float) -> tuple[Array, Tier | None]:
    for step in () if _tells_apart(finest, costs) else _possible_steps(costs):
        steps = (costs / step).round()
        rests = costs - steps * step
        lowest, highest = _sums(problem, rests)
        if _TIER_RATIO * (highest - lowest) < step:
            rests, below = _lowered(problem, rests, finest)
            lowest, highest = _sums(problem, rests)
            # A power of two, so that whole costs stay whole.
            lowered_step = math.ldexp(1, math.frexp(2 * max(highest - lowest, finest))[1])
            if lowered_step < step:
                tier = Tier(step, lowered_step, lowest, highest, below)
                return steps * lowered_step + rests, tier
    return costs, None


def _possible_steps(costs: Array) -> Iterator[float]:
    """The least cost above each wide gap, from the top down, and what may divide it evenly."""
    sizes = np.unique(np.abs(costs[costs != 0]))
    is_above_a_gap = sizes > _TIER_RATIO * np.concatenate([[0], sizes[:-1]])
    for size in sizes[is_above_a_gap][::-1].tolist():
        yield from (size / parts for parts in range(1, 11))
        yield from (10.0 ** (math.floor(math.log10(size)) - digits) for digits in range(4))


def _sums(problem: Problem, costs: Array) -> tuple[float, float]:
    """No selection has a lower or a higher sum, whichever trains are left out."""
    lowest, highest = np.zeros((2, problem.train_count))
    np.minimum.at(lowest, problem.train, costs)
    np.maximum.at(highest, problem.train, costs)
    return float(lowest.sum()), float(highest.sum())
