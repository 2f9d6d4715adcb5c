"""Who holds each resource when, and who is in whose way."""

from typing import Any, NamedTuple

from railcliques.transforms.candidates.paths.desk import Desk, enqueue, grace_of
from railcliques.transforms.candidates.paths.records import NEVER, NOBODY, Network, Plan
from railcliques.transforms.cliques.kernels import inlined, routine
from railcliques.transforms.cliques.rule import state_codes_clash


class Claim(NamedTuple):
    """A reservation that a train has or wants."""

    resource: int  # these four as in `HOLD`
    capacity: int
    state: int
    key: int
    start: int
    end: int
    train: int
    partner: int  # in a vehicle's wait; otherwise the train again


class Barrier(NamedTuple):
    """A claim must end by the one time, or else start at the other."""

    end_by: int
    or_start_at: int


class Busy(NamedTuple):
    """What lies ahead of a claim. Its times are `NEVER` if nothing does."""

    end_by: int  # these two as in `Barrier`, when others give their grace
    or_start_at: int
    unhindered: int  # if it ends later, it delays the reservation in `slot`
    slot: int


class Crowd(NamedTuple):
    """The other vehicles that a claim finds on a resource that holds several."""

    size: int
    complete_at: int  # when all have come, if they give their grace
    thins_at: int  # when the first of their reservations ends


_NO_BARRIER = Barrier(NEVER, NEVER)


@inlined
def claim_for(hold: Any, start: int, end: int, train: int, partner: int) -> Claim:
    return Claim(hold.resource, hold.capacity, hold.state, hold.key, start, end, train, partner)


@inlined
def reserve(network: Network, plan: Plan, claim: Claim, goes_first: bool) -> Any:
    """The new row of `RESERVATION`. If it `goes_first`, it comes before those that it overlaps."""
    resource, capacity, state, key, start, end, train, partner = claim
    slots, first = plan.reservations, plan.first_slot[resource]
    stop = at = plan.stop_slot[resource]
    while at > first and slots[at - 1].start > start:
        slots[at] = slots[at - 1]
        at -= 1
    while goes_first and capacity == 1 and at > first and _gives_way(network, claim, slots[at - 1]):
        slots[at] = slots[at - 1]
        at -= 1
    new = slots[at]
    new.start, new.end, new.key, new.state = start, end, key, state
    new.train, new.partner, new.start_event, new.end_event = train, partner, NOBODY, NOBODY
    new.reach = max(end, slots[at - 1].reach) if at > first else end
    while at < stop and slots[at + 1].reach < end:
        at += 1
        slots[at].reach = end
    plan.stop_slot[resource] += 1
    return new


@inlined
def _gives_way(network: Network, claim: Claim, held: Any) -> bool:
    overlaps = held.end - leeway(network, claim, held) > claim.start
    return held.start > claim.start or (overlaps and held.train != claim.train and not held.is_firm)


@inlined
def release(plan: Plan, claim: Claim) -> None:
    slots, resource, slot = plan.reservations, claim.resource, slot_of(plan, claim)
    plan.stop_slot[resource] -= 1
    reach = slots[slot - 1].reach if slot > plan.first_slot[resource] else -NEVER
    later = slots[slot : plan.stop_slot[resource] + 1]
    for at in range(len(later) - 1):
        reach = max(reach, later[at + 1].end)
        later[at] = later[at + 1]
        later[at].reach = reach


@inlined
def slot_of(plan: Plan, claim: Claim) -> int:
    """Of a reservation that exists."""
    slot = first_reaching(plan, claim.resource, claim.end - 1)
    while True:
        held = plan.reservations[slot]
        is_alike = held.key == claim.key and held.start == claim.start and held.end == claim.end
        if is_alike and held.train == claim.train and held.partner == claim.partner:
            return slot
        slot += 1


@inlined
def first_reaching(plan: Plan, resource: int, time: int) -> int:
    """The slot before which all reservations of the resource have ended by this time."""
    low: int = plan.first_slot[resource]
    high = plan.stop_slot[resource]
    while low < high:
        middle = (low + high) >> 1
        if plan.reservations[middle].reach > time:
            high = middle
        else:
            low = middle + 1
    return low


@inlined
def slots_ahead(plan: Plan, claim: Claim) -> range:
    return range(first_reaching(plan, claim.resource, claim.start), plan.stop_slot[claim.resource])


@inlined
def _is_own(claim: Claim, held: Any) -> bool:
    own = claim.train, claim.partner
    return held.train in own or held.partner in own


@inlined
def _can_conflict(claim: Claim, held: Any) -> bool:
    return not _is_own(claim, held) and state_codes_clash(claim.state, held.state)


@inlined
def _excuse_row(network: Network, claim: Claim, held: Any) -> int:
    """In `network.excuses`; `NOBODY` if the two may not overlap at all."""
    for row in range(network.first_excuse[claim.key], network.first_excuse[claim.key + 1]):
        if network.excuses[row].other_key == held.key:
            return row
    return NOBODY


@inlined
def leeway(network: Network, claim: Claim, held: Any) -> int:
    """How long before the one of these two ends the other may start, at any time of day."""
    row = _excuse_row(network, claim, held)
    return 0 if row == NOBODY else network.excuses[row].length


@inlined
def is_rival(network: Network, claim: Claim, held: Any) -> bool:
    """Whether the two must keep their order."""
    if not _can_conflict(claim, held):
        return False
    row = _excuse_row(network, claim, held)
    if row == NOBODY:
        return True
    excuse = network.excuses[row]
    if excuse.is_at_any_time:
        return bool(min(claim.end - claim.start, held.end - held.start) > excuse.length)
    are_apart: bool = held.end <= claim.start or claim.end <= held.start
    return are_apart and excuse.end < NEVER  # one vehicle's are excused for ever


@inlined
def barrier(network: Network, claim: Claim, held: Any) -> Barrier:
    """The first that a reservation puts in the way of a claim, however long that lasts."""
    if held.end <= claim.start or not _can_conflict(claim, held):
        return _NO_BARRIER
    row = _excuse_row(network, claim, held)
    if row == NOBODY:
        return Barrier(held.start, held.end)
    excuse, meets_at = network.excuses[row], max(claim.start, held.start)
    if excuse.is_at_any_time:
        end_by = meets_at + excuse.length
        return Barrier(end_by, held.end - excuse.length) if end_by < held.end else _NO_BARRIER
    if meets_at < excuse.start:
        return Barrier(held.start, min(held.end, excuse.start))
    return Barrier(max(held.start, excuse.end), held.end) if excuse.end < held.end else _NO_BARRIER


@inlined
def next_busy(network: Network, plan: Plan, desk: Desk, claim: Claim) -> Busy:
    if claim.capacity > 1:
        full = _next_full(plan, desk, claim)
        return Busy(full.end_by, full.or_start_at, NEVER, NOBODY)
    status, soonest, unhindered, next_slot = desk.status[0], _NO_BARRIER, NEVER, NOBODY
    for slot in slots_ahead(plan, claim):
        held = plan.reservations[slot]
        if held.start >= soonest.end_by:
            break
        status.work += 1
        end_by, or_start_at = barrier(network, claim, held)
        will_stay = held.train == NOBODY or not desk.roles[held.train].is_queued
        if next_slot == NOBODY and end_by < NEVER and will_stay:
            unhindered, next_slot = end_by, slot
        if not held.is_firm and held.start >= status.cut:
            end_by += grace_of(desk, held.train)
        if end_by < soonest.end_by and end_by < NEVER // 2:
            soonest = Barrier(end_by, or_start_at)
    status.work += 4
    return Busy(soonest.end_by, soonest.or_start_at, unhindered, next_slot)


@inlined
def queue_those_met(network: Network, plan: Plan, desk: Desk, claim: Claim) -> bool:
    """Queue the trains that conflict with this claim. False if something firm does."""
    if claim.capacity > 1:
        return _queue_those_too_many(plan, desk, claim)
    for slot in slots_ahead(plan, claim):
        held = plan.reservations[slot]
        if held.start >= claim.end:
            break
        if barrier(network, claim, held).end_by >= claim.end:
            continue
        if held.is_firm:
            return False
        if not desk.roles[held.partner].is_queued:
            enqueue(desk, held.train)
    return True


@inlined
def takes_room(desk: Desk, claim: Claim, held: Any, time: int, cut: int) -> bool:
    """Whether it is another vehicle's and not over. From the `cut` on, queued trains take none."""
    delay = 0 if held.end_event == NOBODY else desk.events[held.end_event].delay
    if held.end + delay <= time or held.key == claim.key or _is_own(claim, held):
        return False
    return bool(held.is_firm or held.start < cut or not desk.roles[held.train].is_queued)


@routine
def crowd_at(plan: Plan, desk: Desk, claim: Claim, stop: int, time: int, cut: int) -> Crowd:
    """Of the reservations before the slot `stop`, those that are not over at this time."""
    slots, size, complete_at, thins_at = plan.reservations, 0, -NEVER, NEVER
    first = first_reaching(plan, claim.resource, time)
    desk.status[0].work += 2 + max(stop - first, 0)
    for slot in range(first, stop):
        held = slots[slot]
        if not takes_room(desk, claim, held, time, cut):
            continue
        size += 1
        for later in range(slot + 1, stop):
            if slots[later].key == held.key and takes_room(desk, claim, slots[later], time, cut):
                size -= 1
                break
        grace = 0 if held.is_firm or held.start < cut else grace_of(desk, held.train)
        delay = 0 if held.end_event == NOBODY else desk.events[held.end_event].delay
        complete_at = max(complete_at, held.start + grace)
        thins_at = min(thins_at, held.end + delay)
    return Crowd(size, complete_at, thins_at)


@routine
def _next_full(plan: Plan, desk: Desk, claim: Claim) -> Barrier:
    """The first time before the claim's end at which others leave it no room."""
    soonest, cut = _NO_BARRIER, desk.status[0].cut
    for slot in slots_ahead(plan, claim):
        held = plan.reservations[slot]
        if held.start >= min(claim.end, soonest.end_by):
            break
        if takes_room(desk, claim, held, claim.start, cut):
            time = max(held.start, claim.start)
            crowd = crowd_at(plan, desk, claim, slot + 1, time, cut)
            if crowd.size >= claim.capacity and crowd.complete_at < min(soonest.end_by, NEVER // 2):
                soonest = Barrier(crowd.complete_at, crowd.thins_at)
    return soonest


@routine
def _queue_those_too_many(plan: Plan, desk: Desk, claim: Claim) -> bool:
    """Wherever the claim finds no room, the last to have come make way."""
    slots, ahead = plan.reservations, slots_ahead(plan, claim)
    for slot in ahead:
        if slots[slot].start >= claim.end:
            break
        if not takes_room(desk, claim, slots[slot], claim.start, -NEVER):
            continue
        time, last = max(slots[slot].start, claim.start), slot
        while crowd_at(plan, desk, claim, slot + 1, time, -NEVER).size >= claim.capacity:
            if last < ahead.start:
                return False
            if not slots[last].is_firm and takes_room(desk, claim, slots[last], time, -NEVER):
                enqueue(desk, slots[last].train)
            last -= 1
    return True
