"""Who holds each resource when."""

from typing import Any

from railcliques.transforms.candidates.paths.records import NEVER, NOBODY, Desk, Network, Plan
from railcliques.transforms.cliques.kernels import inlined

Hold = Any
"""A row of `HOLD`."""
Holders = tuple[int, int]
"""The two trains of a vehicle's wait, or one train twice."""


@inlined
def reserve(
    network: Network, plan: Plan, hold: Hold, start: int, end: int, train: int, goes_first: bool
) -> Any:
    """The new row of `RESERVATION`. If it `goes_first`, it comes before those that it overlaps."""
    slots, first = plan.reservations, network.first_slot[hold.resource]
    stop = at = first + plan.slots_used[hold.resource]
    while at > first:
        before = slots[at - 1]
        gives_way = goes_first and before.end > start and before.train != train
        if before.start <= start and not (gives_way and not before.is_firm):
            break
        slots[at] = before
        at -= 1
    new = slots[at]
    new.start, new.end, new.key, new.state, new.train = start, end, hold.key, hold.state, train
    new.partner = new.start_event = new.end_event = NOBODY
    new.reach = max(end, slots[at - 1].reach) if at > first else end
    while at < stop and slots[at + 1].reach < end:
        at += 1
        slots[at].reach = end
    plan.slots_used[hold.resource] += 1
    return new


@inlined
def release(network: Network, plan: Plan, resource: int, slot: int) -> None:
    slots, first = plan.reservations, network.first_slot[resource]
    plan.slots_used[resource] -= 1
    reach = slots[slot - 1].reach if slot > first else -NEVER
    for later in range(slot, first + plan.slots_used[resource]):
        slots[later] = slots[later + 1]
        reach = slots[later].reach = max(reach, slots[later].end)


@inlined
def slot_of(
    network: Network, plan: Plan, hold: Hold, start: int, end: int, train: int, partner: int
) -> int:
    """Of a reservation that exists."""
    slot = first_reaching(network, plan, hold.resource, end - 1)
    while True:
        held = plan.reservations[slot]
        is_alike = held.key == hold.key and held.start == start and held.end == end
        if is_alike and held.train == train and held.partner == partner:
            return slot
        slot += 1


@inlined
def is_rival(network: Network, held: Any, hold: Hold, start: int, end: int, train: int) -> bool:
    """Whether the reservation and this one of the train must keep their order."""
    if train == held.train or train == held.partner or (hold.state and hold.state == held.state):
        return False
    for row in range(network.first_excuse[hold.key], network.first_excuse[hold.key + 1]):
        excuse = network.excuses[row]
        if excuse.other_key == held.key:
            are_apart: bool = held.end <= start or end <= held.start
            return are_apart and excuse.end < NEVER  # one vehicle's are excused for ever
    return True


@inlined
def first_reaching(network: Network, plan: Plan, resource: int, time: int) -> int:
    """The slot before which all reservations of the resource have ended by this time."""
    low: int = network.first_slot[resource]
    high = low + plan.slots_used[resource]
    while low < high:
        middle = (low + high) >> 1
        if plan.reservations[middle].reach > time:
            high = middle
        else:
            low = middle + 1
    return low


@inlined
def in_the_way(
    network: Network, held: Any, hold: Hold, start: int, own: Holders
) -> tuple[int, int]:
    """The first part of a reservation that binds this hold and ends after `start`, or `NEVER`."""
    if held.end <= start or held.train in own or held.partner in own:
        return NEVER, NEVER
    if hold.state and hold.state == held.state:
        return NEVER, NEVER
    for row in range(network.first_excuse[hold.key], network.first_excuse[hold.key + 1]):
        excuse = network.excuses[row]
        if excuse.other_key != held.key:
            continue
        if held.start < excuse.start and start < excuse.start:
            return held.start, min(held.end, excuse.start)
        return (max(held.start, excuse.end), held.end) if held.end > excuse.end else (NEVER, NEVER)
    return held.start, held.end


@inlined
def next_busy(
    network: Network, plan: Plan, desk: Desk, hold: Hold, start: int, own: Holders
) -> tuple[int, int, int]:
    """Taken at `start`, the hold must end by the first time, or else start at the second.

    The third is the slot of the first reservation in its way, though that may be given grace.
    """
    status, soonest, next_slot = desk.status[0], (NEVER, NEVER), NOBODY
    stop = network.first_slot[hold.resource] + plan.slots_used[hold.resource]
    for slot in range(first_reaching(network, plan, hold.resource, start), stop):
        held = plan.reservations[slot]
        if held.start >= soonest[0]:
            break
        status.work += 1
        since, until = in_the_way(network, held, hold, start, own)
        will_stay = held.train == NOBODY or not desk.roles[held.train].is_queued
        if next_slot == NOBODY and since < NEVER and will_stay:
            next_slot = slot
        if not held.is_firm and held.start >= status.cut:
            since += grace_of(desk, held.train)
        if since < soonest[0] and since < NEVER // 2:
            soonest = since, until
    status.work += 4
    return soonest[0], soonest[1], next_slot


@inlined
def grace_of(desk: Desk, train: int) -> int:
    """How much later than now it may have to run, for the train that is being planned."""
    role = desk.roles[train]
    if role.is_queued:
        return NEVER
    return 0 if role.is_touched else desk.status[0].grace


@inlined
def queue_those_met(
    network: Network, plan: Plan, desk: Desk, hold: Hold, start: int, end: int, own: Holders
) -> bool:
    """Queue the trains that conflict with this reservation. False if something firm does."""
    stop = network.first_slot[hold.resource] + plan.slots_used[hold.resource]
    for slot in range(first_reaching(network, plan, hold.resource, start), stop):
        held = plan.reservations[slot]
        if held.start >= end:
            break
        if in_the_way(network, held, hold, start, own)[0] >= end:
            continue
        if held.is_firm:
            return False
        if held.partner == NOBODY or not desk.roles[held.partner].is_queued:
            enqueue(desk, held.train)
    return True


@inlined
def enqueue(desk: Desk, train: int) -> None:
    status = desk.status[0]
    if not desk.roles[train].is_queued:
        desk.roles[train].is_queued = True
        desk.queue[status.queue_stop] = train
        status.queue_stop += 1
