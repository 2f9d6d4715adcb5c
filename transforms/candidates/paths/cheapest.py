"""The cheapest run of one train through the time that others leave free.

This is safe-interval path planning: A* in which a state is a step together with a span in which
its resources are free. Within such a span, entering earlier is never worse.
"""

from typing import Any

import numpy as np
from railcliques.transforms.candidates.paths.chance import fraction
from railcliques.transforms.candidates.paths.heap import pop, push
from railcliques.transforms.candidates.paths.occupancy import first_reaching, next_busy
from railcliques.transforms.candidates.paths.records import NEVER, NOBODY, Desk, Network, Plan
from railcliques.transforms.candidates.paths.windows import open_windows
from railcliques.transforms.cliques.kernels import inlined, routine

NO_RUN = np.inf
SAME_COST = 1e-6
_THE_END = -1
"""In place of a step, in the opening that finishes a run."""


@routine
def cheapest_run(
    network: Network, plan: Plan, desk: Desk, train: int, shift: int, budget: float
) -> float:
    """Its cost, with its stays in `desk.found`; `NO_RUN` if there is none within the budget."""
    facts, status, labels = network.trains[train], desk.status[0], desk.labels
    open_windows(network, plan, desk, train, shift)
    status.heap_size = label_count = 0
    for at in range(facts.first_step, facts.stop_step):
        if network.steps[at].is_first:
            _open(network, desk, NOBODY, at, -NEVER, facts, budget)

    while status.heap_size and label_count < len(labels):
        parent, at, entry = pop(desk)
        if at == _THE_END:
            _trace_back(desk, parent)
            return _cost_on_leaving(network, desk, parent, entry, facts.tick)
        here, whole = network.steps[at], whole_ticks(entry, facts.tick)
        ready = max(entry, whole + here.least, desk.windows[at].earliest_exit)
        delays_another = status.retimes and parent != NOBODY and entry > labels[parent].unhindered
        if delays_another and _would_swap(
            network, plan, labels[parent].next_slot, at, entry + shift
        ):
            continue
        label = labels[label_count]
        deadline, later = _stay(
            network, plan, desk, (train, shift), parent, at, entry, ready, label
        )
        if later < NEVER // 2:
            _open(network, desk, parent, at, later, facts, budget)
        if deadline < ready:
            continue
        cost = _cost_on_leaving(network, desk, parent, entry, facts.tick) + here.cost
        cost += price_of(network, at, False, whole)
        if _is_beaten(desk, at, ready, deadline, cost):
            continue
        label.step, label.parent, label.sibling = at, parent, desk.windows[at].label
        label.entry, label.ready, label.deadline, label.cost = entry, ready, deadline, cost
        desk.windows[at].label = label_count
        for way in range(here.first_next, here.stop_next):
            _open(network, desk, label_count, network.next_steps[way], ready, facts, budget)
        if here.first_next == here.stop_next:
            cost = _cost_on_leaving(network, desk, label_count, ready, facts.tick)
            if cost <= budget:
                push(desk, _rounded(cost), -np.inf, label_count, _THE_END, ready)
        label_count += 1
    return NO_RUN


@inlined
def _open(
    network: Network, desk: Desk, parent: int, at: int, entry: int, facts: Any, budget: float
) -> None:
    here, window = network.steps[at], desk.windows[at]
    entry, tick = on_the_grain(max(entry, window.earliest_entry), here, facts), facts.tick
    if entry > window.latest_entry or (parent != NOBODY and entry > desk.labels[parent].deadline):
        return
    estimate = _cost_on_leaving(network, desk, parent, entry, tick) + here.rest_cost
    whole = whole_ticks(entry, tick)
    estimate += here.rest_rate * max(0, whole - here.due)
    if estimate <= budget:
        # Among equals: the least delayed, then the furthest on, and then by lot.
        order = 4096.0 * (whole - here.soonest) - here.depth + fraction(desk)
        push(desk, _rounded(estimate), order, parent, at, entry)


@inlined
def _stay(
    network: Network,
    plan: Plan,
    desk: Desk,
    who: tuple[int, int],
    parent: int,
    at: int,
    entry: int,
    ready: int,
    label: Any,
) -> tuple[int, int]:
    """Until when a train that enters now could stay, and when to try the step again.

    It notes in the `label` how long the train could stay without any grace.
    """
    own, shift = (who[0], who[0]), who[1]
    if parent != NOBODY:
        left = network.steps[desk.labels[parent].step]
        for row in range(left.first_hold, left.stop_hold):
            hold = network.holds[row]
            if hold.from_exit:
                start = entry + shift + hold.start
                since, until, _ = next_busy(network, plan, desk, hold, start, own)
                if since < entry + shift + hold.end:
                    return -NEVER, until - hold.start - shift
    here = network.steps[at]
    deadline, later = desk.windows[at].latest_exit, NEVER
    label.unhindered = NEVER
    for row in range(here.first_hold, here.stop_hold):
        hold = network.holds[row]
        if hold.from_exit:
            continue
        since, until, slot = next_busy(network, plan, desk, hold, entry + shift + hold.start, own)
        latest, clear = since - hold.end - shift, until - hold.start - shift
        if latest < (ready if hold.until_exit else entry):
            return -NEVER, clear
        if hold.until_exit and latest < deadline:
            deadline, later = latest, clear
        if hold.until_exit and slot != NOBODY:
            unhindered = plan.reservations[slot].start - hold.end - shift
            if unhindered < label.unhindered:
                label.unhindered, label.next_slot = unhindered, slot
    return deadline, later


@inlined
def _would_swap(network: Network, plan: Plan, slot: int, at: int, entry: int) -> bool:
    """Whether the step lies behind the very train that must now wait for this one's `slot`."""
    delayed, here = plan.reservations[slot], network.steps[at]
    for row in range(here.first_hold, here.stop_hold):
        hold = network.holds[row]
        behind = first_reaching(network, plan, hold.resource, entry + hold.start)
        while behind > network.first_slot[hold.resource]:
            behind -= 1
            held = plan.reservations[behind]
            if held.reach < delayed.start:
                break
            if held.train == delayed.train and held.end_event >= delayed.start_event:
                return True
    return False


@inlined
def _is_beaten(desk: Desk, at: int, ready: int, deadline: int, cost: float) -> bool:
    other = desk.windows[at].label
    while other != NOBODY:
        label = desk.labels[other]
        if label.ready <= ready and label.deadline >= deadline and label.cost <= cost + SAME_COST:
            return True
        other = label.sibling
    return False


@routine
def _trace_back(desk: Desk, last: int) -> None:
    length, at = 0, last
    while at != NOBODY:
        length, at = length + 1, desk.labels[at].parent
    desk.status[0].found_length = length
    at, leaves = last, desk.labels[last].ready
    for row in range(length - 1, -1, -1):
        label, stay = desk.labels[at], desk.found[row]
        stay.step, stay.entry, stay.exit = label.step, label.entry, leaves
        leaves = label.entry
        at = label.parent


@inlined
def _cost_on_leaving(network: Network, desk: Desk, label: int, time: int, tick: int) -> float:
    if label == NOBODY:
        return 0.0
    at = desk.labels[label].step
    cost: float = desk.labels[label].cost + price_of(network, at, True, whole_ticks(time, tick))
    return cost


@inlined
def price_of(network: Network, at: int, at_exit: bool, time: int) -> float:
    cost = 0.0
    for row in range(network.steps[at].first_price, network.steps[at].stop_price):
        price = network.prices[row]
        if price.at_exit == at_exit and time >= price.after:
            cost += price.jump + price.rate * (time - price.after)
    return cost


@routine
def cost_of(network: Network, plan: Plan, train: int) -> float:
    """Of its stays in the plan, without the shift."""
    facts, cost = network.trains[train], 0.0
    for row in range(facts.first_step, facts.first_step + plan.runs[train].length):
        stay = plan.stays[row]
        cost += network.steps[stay.step].cost
        cost += price_of(network, stay.step, False, whole_ticks(stay.entry, facts.tick))
        cost += price_of(network, stay.step, True, whole_ticks(stay.exit, facts.tick))
    return cost


@inlined
def whole_ticks(time: int, tick: int) -> int:
    return time - time % tick


@inlined
def on_the_grain(entry: int, here: Any, facts: Any) -> int:
    """The first time from `entry` on at which this train may enter this step."""
    return entry if facts.grain == 1 else entry + (here.soonest - entry) % facts.grain


@inlined
def _rounded(cost: float) -> float:
    """So that sums in another order are still equal."""
    rounded: float = np.floor(cost / SAME_COST + 0.5)
    return rounded
