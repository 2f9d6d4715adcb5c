"""The search for a good plan: a first one, its repair, and annealing in two lanes.

All of it is bounded by counted work, and the lanes meet at fixed points. So the result depends
neither on the clock nor on the number of cores.
"""

import logging
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
from railcliques.transforms.candidates.paths.annealing import adopt, anneal
from railcliques.transforms.candidates.paths.beginning import first_plan, tidy
from railcliques.transforms.candidates.paths.cheapest import SAME_COST
from railcliques.transforms.candidates.paths.network import Coded, Situation, as_arrays
from railcliques.transforms.candidates.paths.records import Plan, copy_of, new_desk, runs_of
from railcliques.transforms.candidates.paths.runs import stays_of
from railcliques.transforms.core import shapes
from railcliques.transforms.core.arrays import Array

log = logging.getLogger("railcliques")

_LANES = 2
_MOST_WORK = 1.3e9
"""Of one lane at an effort of 1. A unit is about one look at a reservation."""
_WORK_PER_PAIR = 1e5
"""Below that, for each pair of a troubled train and a step of one."""
_REPAIR = np.full(10, np.inf), 0.2
_SHAKE = np.geomspace(3, 0.02, 6), 0.03
_COOL = np.geomspace(0.4, 0.02, 40), 0.82
"""Each round's temperature, and the share of the work for all of them. Shaking gets a few trains
out of a bad order, and slow cooling serves many."""
_SHAKES = 6
_MANY_TRAINS = 50
"""With more in trouble, the lanes mostly gain in different places, so they share their gains."""
_PROGRESS_EVERY_S = 3.0


def search(situation: Situation, effort: float) -> list[shapes.Stays]:
    """The best plan, which may lack some trains, and then the runs in which good ones differ."""
    trains = as_arrays(situation)
    with ThreadPoolExecutor(_LANES) as threads:
        lanes = _Lanes(trains, threads, effort)
        lanes.anneal(*_REPAIR)
        lanes.allow_for_troubled()
        others = [plan for _ in range(_SHAKES) for plan in lanes.anneal(*_SHAKE)]
        others += lanes.anneal(*_COOL)
    tidy(trains, lanes.best, lanes.desks[0])
    differences = (_beside(trains, plan, lanes.best) for plan in reversed(others))
    return [stays_of(trains, plan, "") for plan in (lanes.best, *differences)]


class _Lanes:
    """Each anneals a copy of the `best` plan, which takes over whatever they do better."""

    def __init__(self, trains: Coded, threads: ThreadPoolExecutor, effort: float) -> None:
        self._trains, self._threads, self._effort = trains, threads, effort
        self.desks = [new_desk(trains.network, lane) for lane in range(_LANES)]
        self.best = first_plan(trains, self.desks[0])
        self._typical_ms, self._work = _typical_hold_ms(trains), 0.0
        self._done, self._said_at = 0.0, time.monotonic()
        self.allow_for_troubled()

    def allow_for_troubled(self) -> None:
        """The work follows the disturbance, and not the size of the network."""
        troubled = self._trains.network.trains[_troubled(self.best, counts_late=True)]
        pairs = len(troubled) * (troubled["stop_step"] - troubled["first_step"]).sum()
        self._work = max(self._work, self._effort * min(_MOST_WORK, _WORK_PER_PAIR * pairs))

    def anneal(self, temperatures: Array, share: float) -> list[Plan]:
        """A round at each temperature, while there is something to gain.

        Returns the lanes' plans while still warm and at the end, as alternatives.
        """
        network, desk, plans = self._trains.network, self.desks[0], list[Plan]()
        work = int(self._work * share / len(temperatures))
        while_warm = list[Plan]()
        for number, temperature in enumerate(temperatures.tolist()):
            is_repair = temperature == np.inf
            troubled_count = len(_troubled(self.best, counts_late=not is_repair))
            if not (work and troubled_count):
                break
            plans = plans or [copy_of(self.best) for _ in self.desks]
            one_round = partial(anneal, network, work, temperature, self._typical_ms)
            list(self._threads.map(one_round, plans, self.desks))
            for plan in plans:
                adopt(network, self.best, desk, plan)
            if troubled_count > _MANY_TRAINS:
                for plan, other in zip(plans, plans[::-1], strict=True):
                    adopt(network, plan, desk, other)
            self._show_progress(0 if is_repair else share / len(temperatures))
            if number == len(temperatures) // 4:
                while_warm = [runs_of(plan) for plan in plans]
        return while_warm + [runs_of(plan) for plan in plans]

    def _show_progress(self, share: float) -> None:
        self._done += share
        if time.monotonic() - self._said_at < _PROGRESS_EVERY_S:
            return
        self._said_at, runs = time.monotonic(), self.best.runs
        cost, missing = runs["cost"].sum() * self._trains.cost_unit, (runs["length"] == 0).sum()
        without = f", and no room yet for {missing:,} of the trains" if missing else ""
        log.info("Searching, %s", f"{self._done:.0%} done: cost {cost:,.10g}{without}")


def _troubled(plan: Plan, *, counts_late: bool) -> Array:
    """The trains that could do better if others made way."""
    runs = plan.runs
    is_late = counts_late & (runs["cost"] > runs["least_cost"] + SAME_COST)
    return np.flatnonzero(is_late | ((runs["length"] == 0) & ~runs["is_hopeless"]))


def _beside(trains: Coded, plan: Plan, best: Plan) -> Plan:
    """Without the runs that the best plan has too. On a national day, that is nearly all."""
    stays_differ = np.logical_or.reduceat(
        plan.stays != best.stays, trains.network.trains["first_step"]
    )
    plan.runs["length"][~stays_differ & (plan.runs == best.runs)] = 0
    return plan


def _typical_hold_ms(trains: Coded) -> float:
    """About how long one train keeps another waiting."""
    steps, holds = trains.network.steps, trains.network.holds
    least = np.repeat(steps["least"], steps["stop_hold"] - steps["first_hold"])
    lengths = holds["end"] - holds["start"] + least * (holds["until_exit"] & ~holds["from_exit"])
    return max(float(np.quantile(lengths, 0.75)) if len(lengths) else 0.0, 1.0)
