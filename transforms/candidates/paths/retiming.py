"""Retiming: all trains keep their steps and their order on each resource, and run as soon as
they then can. So those behind a new run make way for it, and those behind an old one close up.

An *event* is a train's entry into one of its stays, or its exit from the last. Each gets a `delay`
on the desk first, since most moves are not kept.
"""

import numpy as np
from railcliques.transforms.candidates.paths.cheapest import on_the_grain, price_of, whole_ticks
from railcliques.transforms.candidates.paths.desk import Desk, Opening, pop, push
from railcliques.transforms.candidates.paths.occupancy import (
    crowd_at,
    is_rival,
    leeway,
    slot_of,
    slots_ahead,
)
from railcliques.transforms.candidates.paths.placing import (
    claim_of,
    is_same,
    moment,
    put,
    row_of_call,
    wait_before,
)
from railcliques.transforms.candidates.paths.records import NEVER, NOBODY, Network, Plan
from railcliques.transforms.cliques.kernels import inlined, routine

_MOST_DELAYS = 3
"""An event that is delayed again and again lies on a deadlock."""


@routine
def retime(network: Network, plan: Plan, desk: Desk, most: float) -> float:
    """How much the cost rises around the touched trains; infinite if that order cannot run."""
    status = desk.status[0]
    status.heap_size, rise = 0, 0.0
    for train in desk.touched[: status.touched_count]:
        _look_behind(network, plan, desk, train)
    while status.heap_size:
        train, row, _ = pop(desk)
        event = desk.events[row + train]
        event.is_open = False
        time = _time_of(network, plan, train, row)
        soonest = _soonest(network, plan, desk, train, row)
        if soonest == time + event.delay:
            continue
        event.delay_count += soonest > time + event.delay
        if event.delay_count > _MOST_DELAYS:
            return np.inf
        rise += _price_at(network, plan, train, row, soonest)
        rise -= _price_at(network, plan, train, row, time + event.delay)
        event.delay = soonest - time
        if rise > most or not _look_on(network, plan, desk, train, row):
            return np.inf
    return rise


@routine
def apply_delays(network: Network, plan: Plan, desk: Desk) -> None:
    for seen in desk.seen[: desk.status[0].event_count]:
        train, row = seen.train, seen.row
        if not desk.events[row + train].delay and not desk.events[row + train].is_new:
            continue
        first, run = network.trains[train].first_step, plan.runs[train]
        cost = run.cost
        for row in range(first, first + run.length + 1):
            event, time = desk.events[row + train], _time_of(network, plan, train, row)
            cost += _price_at(network, plan, train, row, time + event.delay)
            cost -= _price_at(network, plan, train, row, time)
            if row < first + run.length:
                desk.found[row - first].step = plan.stays[row].step
                desk.found[row - first].entry = time + event.delay
            if row > first:
                desk.found[row - first - 1].exit = time + event.delay
            event.delay, event.is_new = 0, False
        put(network, plan, desk, train, desk.found[: run.length], run.shift, cost)


@routine
def forget_delays(desk: Desk) -> None:
    for seen in desk.seen[: desk.status[0].event_count]:
        event = desk.events[seen.row + seen.train]
        event.delay = event.delay_count = 0
        event.is_open = event.is_seen = event.is_new = False
    desk.status[0].event_count = 0


@routine
def _look_behind(network: Network, plan: Plan, desk: Desk, train: int) -> None:
    """Open the events that its old run held back, those that its new one overlaps, and its own."""
    first = network.trains[train].first_step
    old, new = desk.old_runs[train], plan.runs[train]
    alike = min(old.length, new.length) if old.shift == new.shift else 0
    for runs, stays, is_new in (
        (desk.old_runs, desk.old_stays, False),
        (plan.runs, plan.stays, True),
    ):
        for row in range(first, first + runs[train].length):
            if row < first + alike and is_same(plan.stays[row], desk.old_stays[row]):
                continue
            stay = stays[row]
            here = network.steps[stay.step]
            for hold_row in range(here.first_hold, here.stop_hold):
                hold = network.holds[hold_row]
                claim = claim_of(hold, stay, train, runs[train].shift)
                desk.status[0].work += 2
                for slot in slots_ahead(plan, claim):
                    held = plan.reservations[slot]
                    if held.train == train or held.start_event == NOBODY:
                        continue
                    gap = held.start - claim.end + leeway(network, claim, held)
                    if gap < 0 if is_new else 0 <= gap < network.trains[held.train].grain:
                        _reopen(network, plan, desk, held.train, held.start_event - held.train)
                    if held.start >= claim.end:
                        break
    for row in range(first, first + plan.runs[train].length + 1):
        _follow_ties(network, plan, desk, train, row)
    if plan.runs[train].length:
        _reopen(network, plan, desk, train, first)
        desk.events[first + train].is_new = True
    for row in range(first + 1, first + plan.runs[train].length):
        if wait_before(network, plan, train, row) > 0:  # for one that may now close up
            _reopen(network, plan, desk, train, row)


@inlined
def _reopen(network: Network, plan: Plan, desk: Desk, train: int, row: int) -> None:
    status, event = desk.status[0], desk.events[row + train]
    if not event.is_seen:
        desk.seen[status.event_count].train, desk.seen[status.event_count].row = train, row
        status.event_count += 1
    if not event.is_open:
        time = _time_of(network, plan, train, row) + plan.runs[train].shift
        push(desk, float(time), float(row), Opening(train, row, time))
    event.is_seen = event.is_open = True


@inlined
def _time_of(network: Network, plan: Plan, train: int, row: int) -> int:
    is_last = row == network.trains[train].first_step + plan.runs[train].length
    time: int = plan.stays[row - 1].exit if is_last else plan.stays[row].entry
    return time


@inlined
def _price_at(network: Network, plan: Plan, train: int, row: int, time: int) -> float:
    facts, price = network.trains[train], 0.0
    whole = whole_ticks(time, facts.tick)
    if row > facts.first_step:
        price += price_of(network, plan.stays[row - 1].step, True, whole)
    if row < facts.first_step + plan.runs[train].length:
        at = plan.stays[row].step
        price += price_of(network, at, False, whole)
        price += np.inf if time > network.steps[at].latest_entry else 0.0
    return price


@inlined
def _soonest(network: Network, plan: Plan, desk: Desk, train: int, row: int) -> int:
    """The event's time, after the train's previous one and after those ahead of it."""
    facts, run, soonest = network.trains[train], plan.runs[train], -NEVER
    for own in range(max(row - 1, facts.first_step), min(row + 1, facts.first_step + run.length)):
        stay, at_exit = plan.stays[own], own < row
        here = network.steps[stay.step]
        if at_exit:
            entry = stay.entry + desk.events[own + train].delay
            soonest = max(entry, whole_ticks(entry, facts.tick) + here.least, here.earliest_exit)
        else:
            soonest = max(soonest, here.earliest_entry)
        for hold_row in range(here.first_hold, here.stop_hold):
            hold = network.holds[hold_row]
            if hold.from_exit != at_exit:
                continue
            claim = claim_of(hold, stay, train, run.shift)
            slot, ahead = slot_of(plan, claim), NOBODY
            desk.status[0].work += 4
            while hold.capacity > 1:  # until enough of those that came before it have left
                start = soonest + hold.start + run.shift
                crowd = crowd_at(plan, desk, claim, slot, start, -NEVER)
                if crowd.size < hold.capacity:
                    break
                soonest += crowd.thins_at - start
            while hold.capacity == 1 and slot > plan.first_slot[hold.resource]:
                slot -= 1
                held = plan.reservations[slot]
                if ahead != NOBODY and held.train != ahead and not held.is_firm:
                    break
                if is_rival(network, claim, held):
                    moved = 0 if held.end_event == NOBODY else desk.events[held.end_event].delay
                    overlap = leeway(network, claim, held)
                    soonest = max(soonest, held.end + moved - overlap - hold.start - run.shift)
                    # Behind one that it may overlap, the train before that may bind it more.
                    ahead = ahead if held.is_firm or overlap else held.train
        for tie in network.ties[facts.first_tie : facts.stop_tie]:
            is_here = (tie.other, tie.other_call, tie.other_at_exit) == (train, here.call, at_exit)
            if is_here and tie.hold == NOBODY and plan.runs[tie.train].length:
                theirs = row_of_call(network, plan, tie.train, tie.call) + tie.at_exit
                ready = moment(network, plan, tie.train, tie.call, tie.at_exit)
                ready += desk.events[theirs + tie.train].delay + tie.offset + at_exit * here.slowed
                soonest = max(soonest, ready - tie.other_offset - run.shift)
    if row < facts.first_step + run.length:
        return on_the_grain(soonest, network.steps[plan.stays[row].step], facts)
    return soonest


@inlined
def _look_on(network: Network, plan: Plan, desk: Desk, train: int, row: int) -> bool:
    """Open the events that follow one that moved. False if it ran into something firm."""
    facts, run = network.trains[train], plan.runs[train]
    delay = desk.events[row + train].delay
    if row < facts.first_step + run.length:
        _reopen(network, plan, desk, train, row + 1)
    for own in range(max(row - 1, facts.first_step), min(row + 1, facts.first_step + run.length)):
        stay = plan.stays[own]
        here = network.steps[stay.step]
        for hold_row in range(here.first_hold, here.stop_hold):
            hold = network.holds[hold_row]
            if hold.until_exit != (own < row):
                continue
            claim = claim_of(hold, stay, train, run.shift)
            desk.status[0].work += 4
            for slot in range(slot_of(plan, claim) + 1, plan.stop_slot[hold.resource]):
                held = plan.reservations[slot]
                if not is_rival(network, claim, held):
                    continue
                end = claim.end - leeway(network, claim, held)
                if held.is_firm and held.start < end + delay and hold.capacity == 1:
                    return False
                if held.start_event != NOBODY:
                    is_tight = held.start < end + max(delay, 0) + network.trains[held.train].grain
                    if is_tight or desk.events[held.start_event].delay:
                        _reopen(network, plan, desk, held.train, held.start_event - held.train)
                    if end == claim.end and (hold.capacity == 1 or not is_tight):
                        break
    _follow_ties(network, plan, desk, train, row)
    return True


@inlined
def _follow_ties(network: Network, plan: Plan, desk: Desk, train: int, row: int) -> None:
    facts = network.trains[train]
    for tie in network.ties[facts.first_tie : facts.stop_tie]:
        other = tie.other
        if tie.train != train or tie.hold != NOBODY or network.trains[other].is_fixed:
            continue
        own = row - tie.at_exit - facts.first_step
        if not (plan.runs[other].length and 0 <= own < plan.runs[train].length):
            continue
        if network.steps[plan.stays[row - tie.at_exit].step].call == tie.call:
            theirs = row_of_call(network, plan, other, tie.other_call) + tie.other_at_exit
            _reopen(network, plan, desk, other, theirs)
