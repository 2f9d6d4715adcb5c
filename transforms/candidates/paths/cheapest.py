"""The cheapest run of one train through the time that others leave free.

This is safe-interval path planning: A* in which a state is a step together with a span in which
its resources are free. Within such a span, entering earlier is never worse.
"""

from typing import Any, NamedTuple

import numpy as np
from railcliques.transforms.candidates.paths.desk import (
    Desk,
    Opening,
    fraction,
    grace_of,
    pop,
    push,
)
from railcliques.transforms.candidates.paths.occupancy import (
    claim_for,
    first_reaching,
    next_busy,
)
from railcliques.transforms.candidates.paths.placing import (
    call_in,
    is_on_track,
    moment,
    put,
    rows_from_cut,
)
from railcliques.transforms.candidates.paths.records import NEVER, NOBODY, Network, Plan
from railcliques.transforms.cliques.kernels import inlined, routine

SAME_COST = 1e-6
_NO_RUN = np.inf
_THE_END = -1
"""In place of a step, in the opening that finishes a run."""


class _Query(NamedTuple):
    train: int
    facts: Any  # its row of `TRAIN`
    shift: int
    budget: float


class _Room(NamedTuple):
    """What others leave a train that enters a step."""

    deadline: int  # for leaving it; `-NEVER` if it cannot enter now
    retry_at: int  # the next entry that is worth trying
    unhindered: int  # these two as in `LABEL`
    next_slot: int


@routine
def replan(network: Network, plan: Plan, desk: Desk, train: int, budget: float) -> bool:
    """Give the train its cheapest run, with any shift, if there is one within the budget."""
    facts, cost, shift = network.trains[train], _NO_RUN, 0
    if facts.may_shift:
        for offered in network.shifts:
            price = offered.cost * (facts.weight if offered.length > 0 else 1.0)
            left = min(budget + SAME_COST, cost - SAME_COST) - price
            # To start later, a train needs no shift, unless it must lose more than it may.
            if left < 0 or (cost < _NO_RUN and offered.length > shift >= 0):
                continue
            found = _cheapest_run(network, plan, desk, _Query(train, facts, offered.length, left))
            if found < _NO_RUN:
                cost, shift = found + price, offered.length
    else:
        cost = _cheapest_run(network, plan, desk, _Query(train, facts, shift, budget + SAME_COST))
    if cost < _NO_RUN:
        put(network, plan, desk, train, desk.found[: desk.status[0].found_length], shift, cost)
    return cost < _NO_RUN


@routine
def _cheapest_run(network: Network, plan: Plan, desk: Desk, query: _Query) -> float:
    """Its cost, with its stays in `desk.found`; `_NO_RUN` if there is none within the budget."""
    facts, status, labels = query.facts, desk.status[0], desk.labels
    _open_windows(network, plan, desk, query)
    status.heap_size = label_count = 0
    for at in range(facts.first_step, facts.stop_step):
        if network.steps[at].is_first:
            _open(network, desk, query, NOBODY, at, -NEVER)

    while status.heap_size and label_count < len(labels):
        parent, at, entry = opening = pop(desk)
        if at == _THE_END:
            _trace_back(desk, parent)
            return _cost_on_leaving(network, desk, parent, entry, facts.tick)
        here, whole = network.steps[at], whole_ticks(entry, facts.tick)
        ready = max(entry, whole + here.least, desk.windows[at].earliest_exit)
        delays_another = status.retimes and parent != NOBODY and entry > labels[parent].unhindered
        if delays_another and _would_swap(network, plan, labels[parent], here, entry + query.shift):
            continue
        room = _room_in(network, plan, desk, query, opening, ready)
        if room.retry_at < NEVER // 2:
            _open(network, desk, query, parent, at, room.retry_at)
        if room.deadline < ready:
            continue
        cost = _cost_on_leaving(network, desk, parent, entry, facts.tick) + here.cost
        cost += price_of(network, at, False, whole)
        if _is_beaten(desk, at, ready, room.deadline, cost):
            continue
        label = labels[label_count]
        label.step, label.parent, label.sibling = at, parent, desk.windows[at].label
        label.entry, label.ready, label.cost = entry, ready, cost
        label.deadline, _, label.unhindered, label.next_slot = room
        desk.windows[at].label = label_count
        for way in range(here.first_next, here.stop_next):
            _open(network, desk, query, label_count, network.next_steps[way], ready)
        if here.first_next == here.stop_next:
            cost = _cost_on_leaving(network, desk, label_count, ready, facts.tick)
            if cost <= query.budget:
                push(desk, _rounded(cost), -np.inf, Opening(label_count, _THE_END, ready))
        label_count += 1
    return _NO_RUN


@inlined
def _open(network: Network, desk: Desk, query: _Query, parent: int, at: int, entry: int) -> None:
    here, window, tick = network.steps[at], desk.windows[at], query.facts.tick
    entry = on_the_grain(max(entry, window.earliest_entry), here, query.facts)
    if entry > window.latest_entry or (parent != NOBODY and entry > desk.labels[parent].deadline):
        return
    estimate = _cost_on_leaving(network, desk, parent, entry, tick) + here.rest_cost
    whole = whole_ticks(entry, tick)
    estimate += here.rest_rate * max(0, whole - here.due)
    if estimate <= query.budget:
        # Among equals: the least delayed, then the furthest on, and then by lot.
        order = 4096.0 * (whole - here.soonest) - here.depth + fraction(desk)
        push(desk, _rounded(estimate), order, Opening(parent, at, entry))


@inlined
def _room_in(
    network: Network, plan: Plan, desk: Desk, query: _Query, opening: Opening, ready: int
) -> _Room:
    """For a train that enters now, and could leave when it is `ready`."""
    train, shift, entry = query.train, query.shift, opening.entry
    if opening.parent != NOBODY:
        left = network.steps[desk.labels[opening.parent].step]
        for hold_row in range(left.first_hold, left.stop_hold):
            hold = network.holds[hold_row]
            if hold.from_exit:
                start, end = entry + shift + hold.start, entry + shift + hold.end
                busy = next_busy(network, plan, desk, claim_for(hold, start, end, train, train))
                if busy.end_by < end:
                    return _Room(-NEVER, busy.or_start_at - hold.start - shift, NEVER, NOBODY)
    here, deadline = network.steps[opening.step], desk.windows[opening.step].latest_exit
    retry_at, unhindered, next_slot = NEVER, NEVER, NOBODY
    for hold_row in range(here.first_hold, here.stop_hold):
        hold = network.holds[hold_row]
        if hold.from_exit:
            continue
        end = max(ready, here.horizon) if hold.until_exit else entry
        claim = claim_for(hold, entry + shift + hold.start, end + shift + hold.end, train, train)
        busy = next_busy(network, plan, desk, claim)
        latest, clear = busy.end_by - hold.end - shift, busy.or_start_at - hold.start - shift
        if latest < (ready if hold.until_exit else entry):
            return _Room(-NEVER, clear, NEVER, NOBODY)
        if not hold.until_exit:
            continue
        if latest < deadline:
            deadline, retry_at = latest, clear
        if busy.slot != NOBODY and busy.unhindered - hold.end - shift < unhindered:
            unhindered, next_slot = busy.unhindered - hold.end - shift, busy.slot
    return _Room(deadline, retry_at, unhindered, next_slot)


@inlined
def _would_swap(network: Network, plan: Plan, parent: Any, here: Any, entry: int) -> bool:
    """Whether this step lies behind the very train that the `parent` label makes wait."""
    delayed = plan.reservations[parent.next_slot]
    for hold_row in range(here.first_hold, here.stop_hold):
        hold = network.holds[hold_row]
        behind = first_reaching(plan, hold.resource, entry + hold.start)
        while behind > plan.first_slot[hold.resource]:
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
    for price_row in range(network.steps[at].first_price, network.steps[at].stop_price):
        price = network.prices[price_row]
        if price.at_exit == at_exit and time >= price.after:
            cost += price.jump + price.rate * (time - price.after)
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


@routine
def _open_windows(network: Network, plan: Plan, desk: Desk, query: _Query) -> None:
    """When the train may enter and leave each of its steps, given the cut and its ties."""
    train, facts, shift, status = query.train, query.facts, query.shift, desk.status[0]
    for at in range(facts.first_step, facts.stop_step):
        here, window = network.steps[at], desk.windows[at]
        window.earliest_entry, window.latest_entry = here.earliest_entry, here.latest_entry
        window.earliest_exit, window.latest_exit = here.earliest_exit, here.latest_exit
        window.label = NOBODY
        if at == status.avoided:
            window.latest_entry = -NEVER
    status.work += (facts.stop_step - facts.first_step) // 4
    first_other = facts.first_step
    for kept in plan.stays[facts.first_step : rows_from_cut(network, plan, desk, train)[0]]:
        for window in desk.windows[first_other : kept.step]:
            window.latest_entry = -NEVER
        _narrow(desk.windows[kept.step], False, kept.entry, kept.entry)
        first_other = kept.step + 1

    for tie in network.ties[facts.first_tie : facts.stop_tie]:
        status.work += 4 + (facts.stop_step - facts.first_step) // 4
        is_first = tie.train == train
        partner = tie.other if is_first else tie.train
        if not plan.runs[partner].length or desk.roles[partner].is_queued:
            continue
        is_binding = is_on_track(network, plan, tie, partner)
        # A partner that is pushed will follow to another track.
        if tie.track != NOBODY and (network.trains[partner].is_fixed or not status.pushes_ties):
            _keep_together(network, desk, tie, train, is_binding)
        if not is_binding:
            continue
        earliest, latest = -NEVER, NEVER
        if is_first:
            call, at_exit, offset = tie.call, tie.at_exit, tie.offset + shift
            theirs = moment(network, plan, partner, tie.other_call, tie.other_at_exit)
            theirs += tie.other_offset
            if tie.hold != NOBODY:
                earliest = _free_since(network, plan, desk, tie, offset, theirs)
            elif network.trains[partner].is_fixed:
                latest = theirs
            elif not status.pushes_ties:
                latest = theirs + grace_of(desk, partner)
        else:
            call, at_exit, offset = tie.other_call, tie.other_at_exit, tie.other_offset + shift
            theirs = moment(network, plan, partner, tie.call, tie.at_exit) + tie.offset
            if tie.hold == NOBODY:
                earliest = theirs
            else:
                wait = claim_for(network.holds[tie.hold], theirs, NEVER, train, partner)
                latest = max(theirs, next_busy(network, plan, desk, wait).end_by)
        for at in range(facts.first_step, facts.stop_step):
            if network.steps[at].call == call and tie.track in (NOBODY, network.steps[at].track):
                own = offset - at_exit * network.steps[at].slowed
                _narrow(desk.windows[at], at_exit, earliest - own, latest - own)


@inlined
def _keep_together(network: Network, desk: Desk, tie: Any, train: int, is_there: bool) -> None:
    """Leave a train only the tie's track if its partner `is_there`, and else only the others."""
    facts, call = network.trains[train], call_in(tie, train)
    for at in range(facts.first_step, facts.stop_step):
        if network.steps[at].call == call and (network.steps[at].track == tie.track) != is_there:
            desk.windows[at].latest_entry = -NEVER


@routine
def _free_since(network: Network, plan: Plan, desk: Desk, tie: Any, offset: int, until: int) -> int:
    """The earliest time from which a tie's vehicle could wait on its resource `until` then."""
    facts, since = network.trains[tie.train], until
    for here in network.steps[facts.first_step : facts.stop_step]:
        if here.call == tie.call:
            since = min(since, here.soonest + offset)
    while since < until:
        wait = claim_for(network.holds[tie.hold], since, until, tie.train, tie.other)
        busy = next_busy(network, plan, desk, wait)
        if busy.end_by >= until:
            break
        since = busy.or_start_at
    return min(since, until)


@inlined
def _narrow(window: Any, at_exit: bool, earliest: int, latest: int) -> None:
    if at_exit:
        window.earliest_exit = max(window.earliest_exit, earliest)
        window.latest_exit = min(window.latest_exit, latest)
    else:
        window.earliest_entry = max(window.earliest_entry, earliest)
        window.latest_entry = min(window.latest_entry, latest)
