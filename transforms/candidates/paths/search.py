"""The search for a good plan: a first one, and then ever longer stages of annealing in two lanes.

The effort only says after which stage to stop. So more effort goes the same way further, and finds
every run that less would. A stage is bounded by counted work, and the lanes meet at fixed points,
so the result depends neither on the clock nor on the number of cores.
"""

import logging
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import pairwise, repeat

import numpy as np
from railcliques.transforms.candidates.paths.annealing import adopt, anneal
from railcliques.transforms.candidates.paths.cheapest import (
    SAME_COST,
    price_of,
    replan,
    whole_ticks,
)
from railcliques.transforms.candidates.paths.desk import Desk, new_desk
from railcliques.transforms.candidates.paths.knock_on import knocked_on
from railcliques.transforms.candidates.paths.network import Coded, Situation, as_arrays
from railcliques.transforms.candidates.paths.occupancy import claim_for, reserve
from railcliques.transforms.candidates.paths.placing import put, queue_disturbed, settle
from railcliques.transforms.candidates.paths.records import (
    NOBODY,
    RESERVATION,
    RUN,
    STAY,
    Network,
    Plan,
    copy_of,
    runs_of,
)
from railcliques.transforms.candidates.paths.runs import stays_of
from railcliques.transforms.candidates.paths.steps import Steps
from railcliques.transforms.cliques.kernels import entry
from railcliques.transforms.core import shapes
from railcliques.transforms.core.arrays import Array

log = logging.getLogger("railcliques")

_LANES = 2
_MOST_WORK = 1.2e9
"""Of one lane at an effort of 1. A unit is about one look at a reservation."""
_WORK_PER_PAIR = 1e5
"""Below that, for each pair of a troubled train and a step of one."""
_STAGE_ENDS = [0, *(digit * 10**power / 100 for power in range(9) for digit in (1, 3))]
"""As efforts: 0.01, 0.03, 0.1, 0.3, 1 and so on."""
_REPAIR, _SHAKE, _COOL = 0.2, 0.03, 0.82
"""Shares of a stage's work. Shaking gets a few trains out of a bad order, and slow cooling serves
many."""
_SHAKES = 6
_HOT, _WARM, _COLD = (3.0, 3.0), (0.6, 0.2), 0.02
"""Where each lane begins, and where both end. The warmer one can leave the best plan's order of
trains, while the other refines it."""
_ROUND_WORK, _FEWEST_ROUNDS = 2.5e7, 4
_PROGRESS_EVERY_S = 3.0


def search(situation: Situation, effort: float) -> list[shapes.Stays]:
    """The best plan, which may lack some trains. Then, back to the first plan, the runs in which
    each earlier best differs from the next. Last, what those that the first plan lacks would do
    alone: if they stay out, that shows who is in their way."""
    trains = as_arrays(situation)
    shares = [end - start for start, end in pairwise(_STAGE_ENDS) if start < effort]
    with ThreadPoolExecutor(_LANES) as threads:
        lanes = _Lanes(trains, threads, sum(shares))
        plans = [lanes.tidy_best()]
        for share in shares:
            lanes.improve(share)
            if _is_better(plan := lanes.tidy_best(), plans[-1]):
                plans.append(plan)
    earlier = [_beside(trains, plan, better) for plan, better in pairwise(plans)]
    lanes.alone.runs["length"][plans[0].runs["length"] > 0] = 0
    return [stays_of(trains, plan, "") for plan in (plans[-1], *reversed(earlier), lanes.alone)]


class _Lanes:
    """Each anneals a copy of the best plan, which takes over whatever they do better."""

    def __init__(self, trains: Coded, threads: ThreadPoolExecutor, effort: float) -> None:
        self._trains, self._threads = trains, threads
        self._desks = [new_desk(trains.network, lane) for lane in range(_LANES)]
        self._best, self.alone = _first_plan(trains, self._desks[0])
        self._typical_ms, self._unit_work = _typical_hold_ms(trains), 0.0
        self._effort, self._done, self._said_at = effort, 0.0, time.monotonic()

    def improve(self, effort: float) -> None:
        """One stage."""
        self._anneal(effort * _REPAIR, (np.inf, np.inf), np.inf)
        for _ in range(_SHAKES):
            self._anneal(effort * _SHAKE, _HOT, _COLD, rounds=1)
        self._anneal(effort * _COOL, _WARM, _COLD)

    def tidy_best(self) -> Plan:
        """In which no train waits for nothing, and none leaves its plan for nothing."""
        network, plan, desk = self._trains.network, self._best, self._desks[0]
        free = np.flatnonzero(~network.trains["is_fixed"] & ~plan.runs["is_hopeless"])
        _plan_each(network, plan, desk, free, True, plan)
        _place_as_planned(network, plan, desk, free, self._trains.planned)
        return runs_of(plan)

    def _anneal(
        self, effort: float, hot: tuple[float, float], cold: float, rounds: int = 0
    ) -> None:
        """The lanes meet after each round."""
        network, desk, is_repair = self._trains.network, self._desks[0], cold == np.inf
        work = effort * self._work_for_troubled()
        rounds = rounds or _FEWEST_ROUNDS + int(work / _ROUND_WORK)
        shares = np.linspace(0, 1, rounds + 1)[:, None]
        temperatures = np.array(hot) ** (1 - shares) * cold**shares
        plans = list[Plan]()
        for firsts, lasts in pairwise(temperatures.tolist()):
            if not len(_troubled(self._best, counts_late=not is_repair)):
                return
            plans = plans or [copy_of(self._best) for _ in self._desks]
            one_round = partial(anneal, network, int(work / rounds))
            typical_ms = repeat(self._typical_ms)
            list(self._threads.map(one_round, firsts, lasts, typical_ms, plans, self._desks))
            for plan in plans:
                adopt(network, self._best, desk, plan)
            self._show_progress(0 if is_repair else effort / rounds)

    def _work_for_troubled(self) -> float:
        """At an effort of 1. It follows the disturbance, and not the size of the network."""
        troubled = self._trains.network.trains[_troubled(self._best, counts_late=True)]
        pairs = len(troubled) * (troubled["stop_step"] - troubled["first_step"]).sum()
        self._unit_work = max(self._unit_work, min(_MOST_WORK, _WORK_PER_PAIR * pairs))
        return self._unit_work

    def _show_progress(self, effort: float) -> None:
        self._done += effort / self._effort
        if time.monotonic() - self._said_at < _PROGRESS_EVERY_S:
            return
        self._said_at, runs = time.monotonic(), self._best.runs
        cost, missing = runs["cost"].sum() * self._trains.cost_unit, (runs["length"] == 0).sum()
        without = f", and no room yet for {missing:,} of the trains" if missing else ""
        log.info("Searching, %s", f"{self._done:.0%} done: cost {cost:,.10g}{without}")


def _troubled(plan: Plan, *, counts_late: bool) -> Array:
    """The trains that could do better if others made way."""
    runs = plan.runs
    is_late = counts_late & (runs["cost"] > runs["least_cost"] + SAME_COST)
    return np.flatnonzero(is_late | ((runs["length"] == 0) & ~runs["is_hopeless"]))


def _is_better(plan: Plan, other: Plan) -> bool:
    gained = np.count_nonzero(plan.runs["length"]) - np.count_nonzero(other.runs["length"])
    return bool((gained, (other.runs["cost"] - plan.runs["cost"]).sum()) > (0, SAME_COST))


def _beside(trains: Coded, plan: Plan, other: Plan) -> Plan:
    """Without the runs that the other plan has too. On a national day, that is nearly all."""
    first_steps, own = trains.network.trains["first_step"], runs_of(plan)
    stays_differ = np.logical_or.reduceat(plan.stays != other.stays, first_steps)
    own.runs["length"][~stays_differ & (plan.runs == other.runs)] = 0
    return own


def _typical_hold_ms(trains: Coded) -> float:
    """About how long one train keeps another waiting."""
    steps, holds = trains.network.steps, trains.network.holds
    least = np.repeat(steps["least"], steps["stop_hold"] - steps["first_hold"])
    lengths = holds["end"] - holds["start"] + least * (holds["until_exit"] & ~holds["from_exit"])
    return max(float(np.quantile(lengths, 0.75)) if len(lengths) else 0.0, 1.0)


def _empty_plan(coded: Coded) -> Plan:
    runs, stays = np.zeros(len(coded.trains), RUN), np.zeros(len(coded.planned), STAY)
    first_slot = coded.first_slot
    return Plan(runs, stays, np.zeros(first_slot[-1], RESERVATION), first_slot, first_slot.copy())


def firm_plan(coded: Coded, desk: Desk) -> Plan:
    """Only what never yields."""
    network, plan = coded.network, _empty_plan(coded)
    _reserve_firmly(network, plan, coded.firm_holds, coded.firm_trains)
    fixed = np.flatnonzero(network.trains["is_fixed"])
    _place_as_planned(network, plan, desk, fixed, coded.planned)
    return plan


def _first_plan(coded: Coded, desk: Desk) -> tuple[Plan, Plan]:
    """And each train's run with only what never yields in its way."""
    network, plan = coded.network, firm_plan(coded, desk)
    steps, trains = network.steps, network.trains
    # First come, first served.
    needs_ms = np.where(steps["first_hold"] < steps["stop_hold"], steps["soonest"], np.inf)
    order = np.argsort(np.minimum.reduceat(needs_ms, trains["first_step"]), kind="stable")
    order = order[~trains["is_fixed"][order]]
    alone = each_alone(network, plan, desk, order)
    plan.runs["least_cost"] = alone.runs["cost"]
    plan.runs["is_hopeless"] = alone.runs["length"] == 0
    hopeful = order[~plan.runs["is_hopeless"][order]]
    firm = copy_of(plan)
    _place_as_planned(network, plan, desk, hopeful, coded.planned)
    _plan_each(network, plan, desk, hopeful[plan.runs["length"][hopeful] == 0], True, plan)
    if coded.is_plan_trusted and not plan.runs["length"][hopeful].all():
        other = knocked_on(coded, firm, desk, hopeful)
        _plan_each(network, other, desk, hopeful, True, other)
        plan = other if _is_better(other, plan) else plan
    return plan, alone


def alone(steps: Steps, name: str) -> shapes.Stays:
    """Each train's cheapest run, if no other were there."""
    trains = as_arrays(Situation(steps))
    network, everyone = trains.network, np.arange(len(trains.trains))
    found = each_alone(network, _empty_plan(trains), new_desk(network, 0), everyone)
    return stays_of(trains, found, name)


@entry
def _reserve_firmly(network: Network, plan: Plan, holds: Array, trains: Array) -> None:
    for row in range(len(holds)):
        hold, train = holds[row], trains[row]
        claim = claim_for(hold, hold.start, hold.end, train, train)
        reserve(network, plan, claim, False).is_firm = True


@entry
def _place_as_planned(
    network: Network, plan: Plan, desk: Desk, trains: Array, planned: Array
) -> None:
    """Each of these trains that is fixed, or whose plan fits in and costs no more than its run."""
    has_no_shift = (network.shifts["length"] == 0).any()
    for train in trains:
        facts, run, length = network.trains[train], plan.runs[train], 0
        if facts.may_shift and not (has_no_shift or facts.is_fixed):  # its plan is not on offer
            continue
        is_in_time, cost = True, 0.0
        for at in range(facts.first_step, facts.stop_step):
            stay, here = planned[at], network.steps[at]
            if stay.step != NOBODY:
                desk.found[length] = stay
                length += 1
                ready = max(whole_ticks(stay.entry, facts.tick) + here.least, here.earliest_exit)
                is_in_time &= here.earliest_entry <= stay.entry <= here.latest_entry
                is_in_time &= ready <= stay.exit
                cost += here.cost
                cost += price_of(network, at, False, whole_ticks(stay.entry, facts.tick))
                cost += price_of(network, at, True, whole_ticks(stay.exit, facts.tick))
        old_cost = run.cost if run.length else np.inf
        put(network, plan, desk, train, desk.found[:length], 0, cost)
        fits = length > 0 and is_in_time and queue_disturbed(network, plan, desk, train)
        fits = fits and not desk.status[0].queue_stop and cost <= old_cost + SAME_COST
        settle(network, plan, desk, fits or facts.is_fixed)


def each_alone(network: Network, plan: Plan, desk: Desk, trains: Array) -> Plan:
    """The `runs` and `stays` that these trains would have, if each were the only one added."""
    found = runs_of(plan)
    _plan_each(network, plan, desk, trains, False, found)
    return found


@entry
def _plan_each(
    network: Network, plan: Plan, desk: Desk, trains: Array, keeps_runs: bool, found: Plan
) -> None:
    """Note each train's cheapest run in `found`. Later trains meet it if the plan `keeps_runs`."""
    for train in trains:
        run, first = plan.runs[train], network.trains[train].first_step
        replan(network, plan, desk, train, run.cost if run.length else np.inf)
        found.runs[train] = run
        for row in range(first, first + run.length):
            found.stays[row] = plan.stays[row]
        settle(network, plan, desk, keeps_runs)
