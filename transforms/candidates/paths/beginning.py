"""A first plan: what is firm, then the input's own runs where they fit, then the other trains."""

import numpy as np
from railcliques.transforms.candidates.paths.changes import put, replan, settle
from railcliques.transforms.candidates.paths.cheapest import SAME_COST, cost_of, whole_ticks
from railcliques.transforms.candidates.paths.network import Coded, Situation, as_arrays
from railcliques.transforms.candidates.paths.occupancy import reserve
from railcliques.transforms.candidates.paths.placing import queue_disturbed
from railcliques.transforms.candidates.paths.records import (
    NOBODY,
    Desk,
    Network,
    Plan,
    empty_plan,
    new_desk,
    runs_of,
)
from railcliques.transforms.candidates.paths.runs import stays_of
from railcliques.transforms.candidates.paths.steps import Steps
from railcliques.transforms.cliques.kernels import entry
from railcliques.transforms.core import shapes
from railcliques.transforms.core.arrays import Array


def firm_plan(coded: Coded, desk: Desk) -> Plan:
    """Only what never yields."""
    network, plan = coded.network, empty_plan(coded.network)
    _reserve_firmly(network, plan, coded.firm_holds, coded.firm_trains)
    fixed = np.flatnonzero(network.trains["is_fixed"])
    _place_as_planned(network, plan, desk, fixed, coded.planned)
    return plan


def first_plan(coded: Coded, desk: Desk) -> Plan:
    network, plan = coded.network, firm_plan(coded, desk)
    steps, trains = network.steps, network.trains
    # First come, first served.
    needs_ms = np.where(steps["first_hold"] < steps["stop_hold"], steps["soonest"], np.inf)
    order = np.argsort(np.minimum.reduceat(needs_ms, trains["first_step"]), kind="stable")
    order = order[~trains["is_fixed"][order]]
    alone = each_alone(network, plan, desk, order).runs
    plan.runs["least_cost"], plan.runs["is_hopeless"] = alone["cost"], alone["length"] == 0
    hopeful = order[alone["length"][order] > 0]
    _place_as_planned(network, plan, desk, hopeful, coded.planned)
    _plan_each(network, plan, desk, hopeful[plan.runs["length"][hopeful] == 0], True, plan)
    return plan


def tidy(coded: Coded, plan: Plan, desk: Desk) -> None:
    """So that no train waits for nothing, and none leaves its plan for nothing."""
    free = np.flatnonzero(~coded.network.trains["is_fixed"] & ~plan.runs["is_hopeless"])
    _plan_each(coded.network, plan, desk, free, True, plan)
    _place_as_planned(coded.network, plan, desk, free, coded.planned)


def alone(steps: Steps, name: str) -> shapes.Stays:
    """Each train's cheapest run, if no other were there."""
    trains = as_arrays(Situation(steps))
    network, everyone = trains.network, np.arange(len(trains.trains))
    found = each_alone(network, empty_plan(network), new_desk(network, 0), everyone)
    return stays_of(trains, found, name)


@entry
def _reserve_firmly(network: Network, plan: Plan, holds: Array, trains: Array) -> None:
    for row in range(len(holds)):
        hold, train = holds[row], trains[row]
        new = reserve(network, plan, hold, hold.start, hold.end, train, False)
        new.partner, new.is_firm = train, True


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
        is_in_time = True
        for at in range(facts.first_step, facts.stop_step):
            stay, here = planned[at], network.steps[at]
            if stay.step != NOBODY:
                desk.found[length] = stay
                length += 1
                ready = max(whole_ticks(stay.entry, facts.tick) + here.least, here.earliest_exit)
                is_in_time &= here.earliest_entry <= stay.entry <= here.latest_entry
                is_in_time &= ready <= stay.exit
        old_cost = run.cost if run.length else np.inf
        put(network, plan, desk, train, desk.found, 0, (length, 0, 0.0))
        run.cost = cost_of(network, plan, train)
        fits = length > 0 and is_in_time and queue_disturbed(network, plan, desk, train)
        fits = fits and not desk.status[0].queue_stop and run.cost <= old_cost + SAME_COST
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
