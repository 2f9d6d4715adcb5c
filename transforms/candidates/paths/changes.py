"""Changing runs in a plan, so that all changes since the last `settle` can be taken back."""

from typing import Any

from railcliques.transforms.candidates.paths.cheapest import NO_RUN, SAME_COST, cheapest_run
from railcliques.transforms.candidates.paths.placing import hold_stay, hold_waits
from railcliques.transforms.candidates.paths.records import NEVER, NOBODY, Desk, Network, Plan
from railcliques.transforms.cliques.kernels import inlined, routine
from railcliques.transforms.core.arrays import Array


@routine
def replan(network: Network, plan: Plan, desk: Desk, train: int, budget: float) -> bool:
    """Give the train its cheapest run, with any shift, if there is one within the budget."""
    cost, shift = NO_RUN, 0
    if not network.trains[train].may_shift:
        cost = cheapest_run(network, plan, desk, train, 0, budget + SAME_COST)
    for row in range(len(network.shifts) if network.trains[train].may_shift else 0):
        offered = network.shifts[row]
        left = min(budget + SAME_COST, cost - SAME_COST) - offered.cost
        # To start later, a train needs no shift, unless it must lose more than it may.
        if left < 0 or (cost < NO_RUN and offered.length > shift >= 0):
            continue
        found = cheapest_run(network, plan, desk, train, offered.length, left)
        if found < NO_RUN:
            cost, shift = found + offered.cost, offered.length
    if cost < NO_RUN:
        put(network, plan, desk, train, desk.found, 0, (desk.status[0].found_length, shift, cost))
    return cost < NO_RUN


@routine
def put(
    network: Network,
    plan: Plan,
    desk: Desk,
    train: int,
    stays: Array,
    first_stay: int,
    facts: tuple[int, int, float],
) -> None:
    """`facts` are the run's `length`, `shift` and `cost`. No length takes the train out."""
    status, run, first = desk.status[0], plan.runs[train], network.trains[train].first_step
    if not desk.roles[train].is_touched:
        desk.roles[train].is_touched = True
        desk.touched[status.touched_count] = train
        status.touched_count += 1
        desk.old_runs[train] = run
        for row in range(first, first + run.length):
            desk.old_stays[row] = plan.stays[row]
    length, shift, cost = facts
    hold_waits(network, plan, desk, train, False)
    # Most of a run often stays as it was when the move began, and then keeps its reservations.
    old_length = desk.old_runs[train].length if desk.old_runs[train].shift == shift else 0
    alike = min(length, run.length, old_length) if run.shift == shift else 0
    for at in range(max(run.length, length)):
        stay, old = plan.stays[first + at], desk.old_stays[first + at]
        is_kept = at < alike and _is_same(stay, stays[first_stay + at]) and _is_same(stay, old)
        desk.is_kept[at] = is_kept
        if at < run.length and not is_kept:
            hold_stay(network, plan, desk, train, first + at, False)
    run.length, run.shift, run.cost = length, shift, cost
    for at in range(length):
        if not desk.is_kept[at]:
            plan.stays[first + at] = stays[first_stay + at]
            hold_stay(network, plan, desk, train, first + at, True)
    hold_waits(network, plan, desk, train, True)
    status.work += length // 2


@inlined
def _is_same(stay: Any, other: Any) -> bool:
    return (stay.step, stay.entry, stay.exit) == (other.step, other.entry, other.exit)


@routine
def take_out(network: Network, plan: Plan, desk: Desk, train: int) -> None:
    put(network, plan, desk, train, desk.found, 0, (0, 0, 0.0))


@routine
def copy_run(
    network: Network, plan: Plan, desk: Desk, train: int, runs: Array, stays: Array
) -> None:
    facts = runs[train].length, runs[train].shift, runs[train].cost
    put(network, plan, desk, train, stays, network.trains[train].first_step, facts)


@routine
def settle(network: Network, plan: Plan, desk: Desk, keeps_changes: bool) -> None:
    """End a move, and clear the desk for the next."""
    status = desk.status[0]
    status.retimes = False
    for row in range(status.touched_count):
        if not keeps_changes:
            copy_run(network, plan, desk, desk.touched[row], desk.old_runs, desk.old_stays)
        desk.roles[desk.touched[row]].is_touched = False
    for row in range(status.queue_start, status.queue_stop):
        desk.roles[desk.queue[row]].is_queued = False
    status.touched_count = status.queue_start = status.queue_stop = 0
    status.grace, status.cut, status.pushes_ties, status.avoided = 0, -NEVER, False, NOBODY
