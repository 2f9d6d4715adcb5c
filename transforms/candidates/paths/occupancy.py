"""Who holds each resource when, and who is in whose way."""

from typing import Any, NamedTuple

from railcliques.transforms.candidates.paths.records import NEVER, NOBODY, Board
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


class Busy(NamedTuple):
    """What lies ahead of a claim. Its times are `NEVER` if nothing does."""

    end_by: int  # these two as `barrier` gives them, when others give their grace
    or_start_at: int
    unhindered: int  # if it ends later, it delays the reservation in `slot`
    slot: int


class Crowd(NamedTuple):
    """The other vehicles that a claim finds on a resource that holds several."""

    size: int
    complete_at: int  # when all have come, if they give their grace
    thins_at: int  # when the first of their reservations ends


_NO_BARRIER = NEVER, NEVER


@inlined
def claim_for(hold: Any, start: int, end: int, train: int, partner: int) -> Claim:
    return Claim(hold.resource, hold.capacity, hold.state, hold.key, start, end, train, partner)


@inlined
def enqueue(board: Board, train: int) -> None:
    status = board.status[0]
    if not board.roles[train].is_queued:
        board.roles[train].is_queued = True
        board.queue[status.queue_stop] = train
        status.queue_stop += 1


@inlined
def grace_of(board: Board, train: int) -> int:
    """How much later than now it may have to run, for the train that is being planned."""
    role = board.roles[train]
    return NEVER if role.is_queued else 0 if role.is_touched else board.status[0].grace


@inlined
def reserve(board: Board, claim: Claim, goes_first: bool) -> Any:
    """The new row of `RESERVATION`. If it `goes_first`, it comes before those that it overlaps."""
    resource, capacity, state, key, start, end, train, partner = claim
    slots, first = board.reservations, board.first_slot[resource]
    stop = at = board.stop_slot[resource]
    while at > first and _gives_way(board, claim, slots[at - 1], goes_first and capacity == 1):
        slots[at] = slots[at - 1]
        at -= 1
    new = slots[at]
    new.start, new.end, new.key, new.state = start, end, key, state
    new.train, new.partner, new.is_firm = train, partner, board.trains[train].is_fixed
    new.start_event = new.end_event = NOBODY
    new.reach = max(end, slots[at - 1].reach) if at > first else end
    while at < stop and slots[at + 1].reach < end:
        at += 1
        slots[at].reach = end
    board.stop_slot[resource] += 1
    return new


@inlined
def _gives_way(board: Board, claim: Claim, held: Any, goes_first: bool) -> bool:
    if held.start > claim.start:
        return True
    can_move = goes_first and held.train != claim.train and not held.is_firm
    return can_move and held.end - leeway(board, claim, held) > claim.start


@inlined
def release(board: Board, claim: Claim) -> None:
    slots, resource, slot = board.reservations, claim.resource, slot_of(board, claim)
    board.stop_slot[resource] -= 1
    reach = slots[slot - 1].reach if slot > board.first_slot[resource] else -NEVER
    later = slots[slot : board.stop_slot[resource] + 1]
    for at in range(len(later) - 1):
        reach = max(reach, later[at + 1].end)
        later[at] = later[at + 1]
        later[at].reach = reach


@inlined
def slot_of(board: Board, claim: Claim) -> int:
    """Of a reservation that exists."""
    slot = first_reaching(board, claim.resource, claim.end - 1)
    while True:
        held = board.reservations[slot]
        is_alike = held.key == claim.key and held.start == claim.start and held.end == claim.end
        if is_alike and held.train == claim.train and held.partner == claim.partner:
            return slot
        slot += 1


@inlined
def first_reaching(board: Board, resource: int, time: int) -> int:
    """The slot before which all reservations of the resource have ended by this time."""
    low, high = board.first_slot[resource], board.stop_slot[resource]
    while low < high:
        middle = (low + high) >> 1
        if board.reservations[middle].reach > time:
            high = middle
        else:
            low = middle + 1
    return int(low)


@inlined
def slots_ahead(board: Board, claim: Claim) -> range:
    resource = claim.resource
    return range(first_reaching(board, resource, claim.start), board.stop_slot[resource])


@inlined
def _is_own(claim: Claim, held: Any) -> bool:
    own = claim.train, claim.partner
    return held.train in own or held.partner in own


@inlined
def _excuse_row(board: Board, key: int, other_key: int) -> int:
    """In `board.excuses`; `NOBODY` if the two may not overlap at all."""
    for row in range(board.first_excuse[key], board.first_excuse[key + 1]):
        if board.excuses[row].other_key == other_key:
            return row
    return NOBODY


@inlined
def leeway(board: Board, claim: Claim, held: Any) -> int:
    """How long before the one of these two ends the other may start, at any time of day."""
    row = _excuse_row(board, claim.key, held.key)
    return 0 if row == NOBODY else board.excuses[row].length


@inlined
def is_rival(board: Board, claim: Claim, held: Any) -> bool:
    """Whether the two must keep their order."""
    if _is_own(claim, held) or not state_codes_clash(claim.state, held.state):
        return False
    row = _excuse_row(board, claim.key, held.key)
    if row == NOBODY:
        return True
    excuse = board.excuses[row]
    if excuse.is_at_any_time:
        return bool(min(claim.end - claim.start, held.end - held.start) > excuse.length)
    are_apart: bool = held.end <= claim.start or claim.end <= held.start
    return are_apart and excuse.end < NEVER  # one vehicle's are excused for ever


@inlined
def barrier(board: Board, claim: Claim, held: Any) -> tuple[int, int]:
    """For this reservation, a claim must end by the one time, or else start at the other."""
    is_over = held.end <= claim.start
    if is_over or _is_own(claim, held) or not state_codes_clash(claim.state, held.state):
        return _NO_BARRIER
    row = _excuse_row(board, claim.key, held.key)
    if row == NOBODY:
        return held.start, held.end
    excuse, meets_at = board.excuses[row], max(claim.start, held.start)
    if excuse.is_at_any_time:
        end_by = meets_at + excuse.length
        return (end_by, held.end - excuse.length) if end_by < held.end else _NO_BARRIER
    if meets_at < excuse.start:
        return held.start, min(held.end, excuse.start)
    return (max(held.start, excuse.end), held.end) if excuse.end < held.end else _NO_BARRIER


@inlined
def next_busy(board: Board, claim: Claim) -> Busy:
    if claim.capacity > 1:
        return _next_full(board, claim)
    status, soonest, unhindered, next_slot = board.status[0], _NO_BARRIER, NEVER, NOBODY
    for slot in slots_ahead(board, claim):
        held = board.reservations[slot]
        if held.start >= soonest[0]:
            break
        status.work += 1
        end_by, or_start_at = barrier(board, claim, held)
        if next_slot == NOBODY and end_by < NEVER and not board.roles[held.train].is_queued:
            unhindered, next_slot = end_by, slot
        if not held.is_firm and held.start >= status.cut:
            end_by += grace_of(board, held.train)
        if end_by < soonest[0] and end_by < NEVER // 2:
            soonest = end_by, or_start_at
    status.work += 4
    return Busy(soonest[0], soonest[1], unhindered, next_slot)


@routine
def _next_full(board: Board, claim: Claim) -> Busy:
    """The first time before the claim's end at which others leave it no room."""
    end_by, or_start_at, cut = NEVER, NEVER, board.status[0].cut
    for slot in slots_ahead(board, claim):
        held = board.reservations[slot]
        if held.start >= min(claim.end, end_by):
            break
        if takes_room(board, claim, held, claim.start, cut):
            crowd = crowd_at(board, claim, slot + 1, max(held.start, claim.start), cut)
            if crowd.size >= claim.capacity and crowd.complete_at < min(end_by, NEVER // 2):
                end_by, or_start_at = crowd.complete_at, crowd.thins_at
    return Busy(end_by, or_start_at, NEVER, NOBODY)


@inlined
def queue_those_met(board: Board, claim: Claim) -> bool:
    """Queue the trains that conflict with this claim. False if something firm does."""
    if claim.capacity > 1:
        return _queue_those_too_many(board, claim)
    for slot in slots_ahead(board, claim):
        held = board.reservations[slot]
        if held.start >= claim.end:
            break
        if barrier(board, claim, held)[0] < claim.end:
            if held.is_firm:
                return False
            if not board.roles[held.partner].is_queued:
                enqueue(board, held.train)
    return True


@routine
def _queue_those_too_many(board: Board, claim: Claim) -> bool:
    """Wherever the claim finds no room, the last to have come make way."""
    slots, ahead = board.reservations, slots_ahead(board, claim)
    for slot in ahead:
        if slots[slot].start >= claim.end:
            break
        if takes_room(board, claim, slots[slot], claim.start, -NEVER):
            time, last = max(slots[slot].start, claim.start), slot
            while crowd_at(board, claim, slot + 1, time, -NEVER).size >= claim.capacity:
                if last < ahead.start:
                    return False
                if not slots[last].is_firm and takes_room(board, claim, slots[last], time, -NEVER):
                    enqueue(board, slots[last].train)
                last -= 1
    return True


@inlined
def takes_room(board: Board, claim: Claim, held: Any, time: int, cut: int) -> bool:
    """Whether it is another vehicle's and not over. From the `cut` on, queued trains take none."""
    is_over = held.end + board.events[held.end_event].delay <= time
    if is_over or held.key == claim.key or _is_own(claim, held):
        return False
    return bool(held.is_firm or held.start < cut or not board.roles[held.train].is_queued)


@routine
def crowd_at(board: Board, claim: Claim, stop: int, time: int, cut: int) -> Crowd:
    """Of the reservations before the slot `stop`, those that are not over at this time."""
    slots, size, complete_at, thins_at = board.reservations, 0, -NEVER, NEVER
    first = first_reaching(board, claim.resource, time)
    board.status[0].work += 2 + max(stop - first, 0)
    for slot in range(first, stop):
        held = slots[slot]
        if not takes_room(board, claim, held, time, cut):
            continue
        size += 1
        for later in range(slot + 1, stop):
            if slots[later].key == held.key and takes_room(board, claim, slots[later], time, cut):
                size -= 1
                break
        grace = 0 if held.is_firm or held.start < cut else grace_of(board, held.train)
        complete_at = max(complete_at, held.start + grace)
        thins_at = min(thins_at, held.end + board.events[held.end_event].delay)
    return Crowd(size, complete_at, thins_at)
