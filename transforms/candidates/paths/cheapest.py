"""The cheapest run of one train through the time that others leave free.

This is safe-interval path planning: A* in which a state is a step together with a span in which
its resources are free. Within such a span, entering earlier is never worse.
"""

from typing import Any, NamedTuple

import numpy as np
from railcliques.transforms.candidates.paths import occupancy, placing
from railcliques.transforms.candidates.paths.occupancy import claim_for, next_busy
from railcliques.transforms.candidates.paths.records import NEVER, NOBODY, SAME_COST, Board
from railcliques.transforms.cliques.kernels import inlined, routine

_THE_END = -1
"""In place of a step, in the opening that finishes a run."""
_WORK_OF_AN_OPENING = 3


class _Query(NamedTuple):
    train: int
    facts: Any  # its row of `TRAIN`
    shift: int
    budget: float


@routine
def find_run(board: Board, train: int, budget: float) -> bool:
    """Note its cheapest run, with any shift, in `board.found`; none if that is over the budget."""
    facts, run, least = board.trains[train], board.found.runs[train], np.inf
    run.length, run.shift, run.cost, run.shift_cost = 0, 0, 0.0, 0.0
    for offered in board.shifts[: len(board.shifts) if facts.may_shift else 1]:
        shift, price = (offered.length, offered.cost) if facts.may_shift else (0, 0.0)
        price *= facts.weight if shift > 0 else 1.0
        left = min(budget + SAME_COST, least - SAME_COST) - price
        # To start later, a train needs no shift, unless it must lose more than it may.
        if (left < 0 and facts.may_shift) or (run.length and shift > run.shift >= 0):
            continue
        cost = _cheapest_run(board, _Query(train, facts, shift, left))
        if cost < np.inf:
            run.shift, run.shift_cost = shift, price
            run.cost = least = cost + price
    return least < np.inf


@routine
def _cheapest_run(board: Board, query: _Query) -> float:
    """Its cost, with its stays in `board.found`; infinite if there is none within the budget."""
    facts, status, labels = query.facts, board.status[0], board.labels
    _open_windows(board, query)
    status.heap_size = label_count = 0
    for at in range(facts.first_step, facts.stop_step):
        if board.steps[at].is_first:
            _open(board, query, NOBODY, at, -NEVER)

    while status.heap_size and label_count < len(labels):
        parent, at, entry = pop(board)
        if at == _THE_END:
            _trace_back(board, board.found.runs[query.train], parent)
            return _cost_on_leaving(board, parent, entry, facts.tick)
        delays_another = status.retimes and parent != NOBODY and entry > labels[parent].unhindered
        here, window, label = board.steps[at], board.windows[at], labels[label_count]
        if delays_another and _would_swap(board, labels[parent], here, entry + query.shift):
            continue
        label.step, label.parent, label.sibling, label.entry = at, parent, window.label, entry
        label.ready = max(ready_to_leave(here, entry, facts.tick), window.earliest_exit)
        retry_at = _find_room(board, query, label)
        if retry_at < NEVER // 2:
            _open(board, query, parent, at, retry_at)
        if label.deadline < label.ready:
            continue
        label.cost = _cost_on_leaving(board, parent, entry, facts.tick) + here.cost
        label.cost += price_of(board, at, False, entry, facts.tick)
        if _is_beaten(board, label):
            continue
        window.label = label_count
        for way in range(here.first_next, here.stop_next):
            _open(board, query, label_count, board.next_steps[way], label.ready)
        if here.first_next == here.stop_next:
            cost = _cost_on_leaving(board, label_count, label.ready, facts.tick)
            if cost <= query.budget:
                push(board, _rounded(cost), -np.inf, label_count, _THE_END, label.ready)
        label_count += 1
    return np.inf


@inlined
def _open(board: Board, query: _Query, parent: int, at: int, entry: int) -> None:
    here, window, tick = board.steps[at], board.windows[at], query.facts.tick
    entry = on_the_grain(max(entry, window.earliest_entry), here, query.facts)
    if entry > window.latest_entry or (parent != NOBODY and entry > board.labels[parent].deadline):
        return
    estimate = _cost_on_leaving(board, parent, entry, tick) + here.rest_cost
    whole = entry - entry % tick
    estimate += here.rest_rate * max(0, whole - here.due)
    if estimate <= query.budget:
        # Among equals: the least delayed, then the furthest on, and then by lot.
        order = 4096.0 * (whole - here.soonest) - here.depth + fraction(board.status[0])
        push(board, _rounded(estimate), order, parent, at, entry)


@inlined
def _find_room(board: Board, query: _Query, label: Any) -> int:
    """Note how long others let it stay, if at all. Returns the next entry that is worth trying."""
    train, shift, entry = query.train, query.shift, label.entry
    label.deadline, label.unhindered, label.next_slot = -NEVER, NEVER, NOBODY
    if label.parent != NOBODY:
        left = board.steps[board.labels[label.parent].step]
        for hold_row in range(left.first_hold, left.stop_hold):
            hold = board.holds[hold_row]
            if hold.from_exit:
                start, end = entry + shift + hold.start, entry + shift + hold.end
                busy = next_busy(board, claim_for(hold, start, end, train, train))
                if busy.end_by < end:
                    return int(busy.or_start_at - hold.start - shift)
    here, deadline, retry_at = board.steps[label.step], board.windows[label.step].latest_exit, NEVER
    for hold_row in range(here.first_hold, here.stop_hold):
        hold = board.holds[hold_row]
        if hold.from_exit:
            continue
        end = shift + hold.end + (max(label.ready, here.horizon) if hold.until_exit else entry)
        busy = next_busy(board, claim_for(hold, entry + shift + hold.start, end, train, train))
        latest, clear = busy.end_by - hold.end - shift, busy.or_start_at - hold.start - shift
        if latest < (label.ready if hold.until_exit else entry):
            return int(clear)
        if hold.until_exit and latest < deadline:
            deadline, retry_at = latest, clear
        unhindered = busy.unhindered - hold.end - shift
        if hold.until_exit and busy.slot != NOBODY and unhindered < label.unhindered:
            label.unhindered, label.next_slot = unhindered, busy.slot
    label.deadline = deadline
    return retry_at


@inlined
def _would_swap(board: Board, parent: Any, here: Any, entry: int) -> bool:
    """Whether this step lies behind the very train that the `parent` label makes wait."""
    delayed = board.reservations[parent.next_slot]
    since = NOBODY if delayed.end_event == NOBODY else delayed.start_event
    for hold_row in range(here.first_hold, here.stop_hold):
        hold = board.holds[hold_row]
        ahead = occupancy.first_reaching(board, hold.resource, entry + hold.start)
        for slot in range(ahead - 1, board.first_slot[hold.resource] - 1, -1):
            held = board.reservations[slot]
            if held.reach < delayed.start:
                break
            if held.train == delayed.train and held.end_event >= since:
                return True
    return False


@inlined
def _is_beaten(board: Board, label: Any) -> bool:
    other = label
    while other.sibling != NOBODY:
        other = board.labels[other.sibling]
        has_more_time = other.ready <= label.ready and other.deadline >= label.deadline
        if has_more_time and other.cost <= label.cost + SAME_COST:
            return True
    return False


@inlined
def _trace_back(board: Board, run: Any, last: int) -> None:
    stays, at, run.length = board.found.stays, last, 0
    while at != NOBODY:
        run.length, at = run.length + 1, board.labels[at].parent
    stays[run.first + run.length].entry = board.labels[last].ready
    for row in range(run.first + run.length - 1, run.first - 1, -1):
        label = board.labels[last]
        stays[row].step, stays[row].entry, last = label.step, label.entry, label.parent


@inlined
def _cost_on_leaving(board: Board, label: int, time: int, tick: int) -> float:
    if label == NOBODY:
        return 0.0
    left = board.labels[label]
    return float(left.cost + price_of(board, left.step, True, time, tick))


@inlined
def price_of(board: Board, at: int, at_exit: bool, time: int, tick: int) -> float:
    cost = 0.0
    for row in range(board.steps[at].first_price, board.steps[at].stop_price):
        price, whole = board.prices[row], time - time % tick
        if price.at_exit == at_exit and whole >= price.after:
            cost += price.jump + price.rate * (whole - price.after)
    return cost


@inlined
def ready_to_leave(here: Any, entry: int, tick: int) -> int:
    return int(max(entry, entry - entry % tick + here.least, here.earliest_exit))


@inlined
def on_the_grain(entry: int, here: Any, facts: Any) -> int:
    """The first time from `entry` on at which this train may enter this step."""
    return entry if facts.grain == 1 else entry + (here.soonest - entry) % facts.grain


@inlined
def _rounded(cost: float) -> float:
    """So that sums in another order are still equal."""
    return float(np.floor(cost / SAME_COST + 0.5))


@routine
def _open_windows(board: Board, query: _Query) -> None:
    """When the train may enter and leave each of its steps, given the cut and its ties."""
    facts, run, status = query.facts, board.runs[query.train], board.status[0]
    for at in range(facts.first_step, facts.stop_step):
        here, window = board.steps[at], board.windows[at]
        window.earliest_entry, window.earliest_exit = here.earliest_entry, here.earliest_exit
        window.latest_entry = -NEVER if at == status.avoided else here.latest_entry
        window.latest_exit, window.label = here.latest_exit, NOBODY
    status.work += (facts.stop_step - facts.first_step) // 4
    first_other = facts.first_step
    for kept in board.stays[run.first : placing.rows_from_cut(board, run)[0]]:
        for window in board.windows[first_other : kept.step]:
            window.latest_entry = -NEVER
        _narrow(board.windows[kept.step], False, kept.entry, kept.entry)
        first_other = kept.step + 1

    for tie in board.ties[facts.first_tie : facts.stop_tie]:
        status.work += 4 + (facts.stop_step - facts.first_step) // 4
        partner = board.ties[tie.twin].train
        if not board.runs[partner].length or board.roles[partner].is_queued:
            continue
        _, theirs, track = placing.locate(board, board.ties[tie.twin])
        binds = tie.track in (NOBODY, track)
        earliest, latest = _limits(board, query, tie, theirs) if binds else (-NEVER, NEVER)
        # A partner that is pushed will follow to another track.
        follows = status.pushes_ties and not board.trains[partner].is_fixed
        for at in range(facts.first_step, facts.stop_step):
            here, window = board.steps[at], board.windows[at]
            is_there = tie.track in (NOBODY, here.track)
            if here.call == tie.call and is_there != binds and not follows:
                window.latest_entry = -NEVER
            if here.call == tie.call and is_there:
                own = tie.offset + query.shift - tie.at_exit * here.slowed
                _narrow(window, tie.at_exit, earliest - own, latest - own)


@routine
def _limits(board: Board, query: _Query, tie: Any, theirs: int) -> tuple[int, int]:
    """The earliest and the latest time for this end of a tie, if the other is at `theirs`."""
    partner, since = board.ties[tie.twin].train, theirs
    if tie.hold == NOBODY:
        if not tie.is_first:
            return theirs, NEVER
        grace = NEVER if board.status[0].pushes_ties else occupancy.grace_of(board, partner)
        return -NEVER, theirs if board.trains[partner].is_fixed else theirs + grace
    hold = board.holds[tie.hold]
    if not tie.is_first:
        busy = next_busy(board, claim_for(hold, theirs, NEVER, tie.train, partner))
        return -NEVER, max(theirs, busy.end_by)
    # From when on could the vehicle wait on its resource until then?
    for here in board.steps[query.facts.first_step : query.facts.stop_step]:
        if here.call == tie.call:
            since = min(since, here.soonest + tie.offset + query.shift)
    while since < theirs:
        busy = next_busy(board, claim_for(hold, since, theirs, tie.train, partner))
        if busy.end_by >= theirs:
            break
        since = busy.or_start_at
    return min(since, theirs), NEVER


@inlined
def _narrow(window: Any, at_exit: bool, earliest: int, latest: int) -> None:
    if at_exit:
        window.earliest_exit = max(window.earliest_exit, earliest)
        window.latest_exit = min(window.latest_exit, latest)
    else:
        window.earliest_entry = max(window.earliest_entry, earliest)
        window.latest_entry = min(window.latest_entry, latest)


@inlined
def push(board: Board, estimate: float, order: float, parent: int, step: int, entry: int) -> None:
    """A full heap takes no more, so the search may miss a run, but it ends."""
    heap, status = board.heap, board.status[0]
    at = status.heap_size
    if at == len(heap):
        return
    status.heap_size += 1
    status.work += _WORK_OF_AN_OPENING
    while at:
        above = heap[(at - 1) >> 1]
        if (above.estimate, above.order) <= (estimate, order):
            break
        heap[at] = above
        at = (at - 1) >> 1
    new = heap[at]
    new.estimate, new.order, new.parent, new.step, new.entry = estimate, order, parent, step, entry


@inlined
def pop(board: Board) -> tuple[int, int, int]:
    heap, status = board.heap, board.status[0]
    top = heap[0].parent, heap[0].step, heap[0].entry
    status.heap_size -= 1
    size, at = status.heap_size, 0
    last = heap[size]
    while 2 * at + 1 < size:
        below = 2 * at + 1
        left, right = heap[below], heap[below + 1]
        if below + 1 < size and (right.estimate, right.order) < (left.estimate, left.order):
            below += 1
        if (last.estimate, last.order) <= (heap[below].estimate, heap[below].order):
            break
        heap[at] = heap[below]
        at = below
    heap[at] = last
    return top


@inlined
def fraction(status: Any) -> float:
    """Between 0 and 1, both excluded, from Marsaglia's xorshift."""
    bits = np.uint64(status.random)
    bits ^= bits << np.uint64(13)
    bits ^= bits >> np.uint64(7)
    bits ^= bits << np.uint64(17)
    status.random = np.int64(bits)
    return (np.int64(bits >> np.uint64(12)) + 0.5) / 2.0**52
