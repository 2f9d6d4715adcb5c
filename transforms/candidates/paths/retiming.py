"""Retiming: all trains keep their steps and their order on each resource, and run as soon as
they then can. So those behind a new run make way for it, and those behind an old one close up.

Each event gets a `delay` on the desk first, since most moves are not kept.
"""

import numpy as np
from railcliques.transforms.candidates.paths import cheapest, occupancy, placing
from railcliques.transforms.candidates.paths.records import NEVER, NOBODY, SAME_COST, Board, Runs
from railcliques.transforms.cliques.kernels import inlined, routine

_MOST_DELAYS = 3
"""An event that is delayed again and again lies on a deadlock."""


@routine
def retime(board: Board, allowed: float, hope: float) -> float:
    """How much the cost rises around the touched trains. Infinite if their order cannot run, or
    costs more than is `allowed`. On the way it may cost more by the `hope`."""
    status = board.status[0]
    rise = _find_delays(board, allowed + hope)
    status.retimes = False
    is_kept = rise < np.inf and rise <= allowed + SAME_COST and _apply_delays(board)
    for row in board.seen[: status.seen_count]:
        event = board.events[row]
        event.delay = event.delay_count = 0
        event.is_open = event.is_seen = event.is_new = False
    status.seen_count = 0
    return rise if is_kept else np.inf


@inlined
def _find_delays(board: Board, most: float) -> float:
    status = board.status[0]
    status.heap_size, rise = 0, 0.0
    for train in board.touched[: status.touched_count]:
        _look_behind(board, train)
    while status.heap_size:
        train, row, _ = cheapest.pop(board)
        event, time = board.events[row], board.stays[row].entry
        event.is_open = False
        soonest = _soonest(board, train, row)
        if soonest == time + event.delay:
            continue
        event.delay_count += soonest > time + event.delay
        if event.delay_count > _MOST_DELAYS:
            return np.inf
        rise += _price_at(board, train, row, soonest)
        rise -= _price_at(board, train, row, time + event.delay)
        event.delay = soonest - time
        if rise > most or not _look_on(board, train, row):
            return np.inf
    return rise


@inlined
def _apply_delays(board: Board) -> bool:
    """False if a conflict is left. Retiming looks only at nearest neighbours, which is not enough
    with states, excuses and capacities."""
    status = board.status[0]
    for seen in board.seen[: status.seen_count]:
        if not (board.events[seen].delay or board.events[seen].is_new):
            continue
        train = board.events[seen].train
        placing.copy_run(train, Runs(board.runs, board.stays), board.found)
        run = board.found.runs[train]
        for row in range(run.first, run.first + run.length + 1):
            event, stay = board.events[row], board.found.stays[row]
            run.cost += _price_at(board, train, row, stay.entry + event.delay)
            run.cost -= _price_at(board, train, row, stay.entry)
            stay.entry += event.delay
            event.delay, event.is_new = 0, False
        placing.put(board, train, board.found)
    for train in board.touched[: status.touched_count]:
        if not placing.queue_disturbed(board, train) or status.queue_start < status.queue_stop:
            return False
    return True


@routine
def _look_behind(board: Board, train: int) -> None:
    """Open the events that its old run held back, those that its new one overlaps, and its own."""
    old, new = board.old.runs[train], board.runs[train]
    stop = placing.comparable_until(old, new)
    for run, stays, is_new in ((old, board.old.stays, False), (new, board.stays, True)):
        for row in range(run.first, run.first + run.length):
            if row < stop and placing.is_same(board.stays, board.old.stays, row):
                continue
            here = board.steps[stays[row].step]
            for hold_row in range(here.first_hold, here.stop_hold):
                hold = board.holds[hold_row]
                claim = placing.claim_of(hold, stays, row, train, run.shift)
                board.status[0].work += 2
                for slot in occupancy.slots_ahead(board, claim):
                    held = board.reservations[slot]
                    if held.train == train or held.end_event == NOBODY:
                        continue
                    gap = held.start - claim.end + occupancy.leeway(board, claim, held)
                    if gap < 0 if is_new else 0 <= gap < board.trains[held.train].grain:
                        _reopen(board, held.start_event)
                    if held.start >= claim.end:
                        break
    if new.length:
        for row in range(new.first, new.first + new.length + 1):
            _follow_ties(board, train, row)
        board.events[new.first].is_new = True
    for row in range(new.first, new.first + new.length):
        if row == new.first or placing.wait_before(board, new, row) > 0:  # it may now close up
            _reopen(board, row)


@inlined
def _reopen(board: Board, row: int) -> None:
    status, event = board.status[0], board.events[row]
    if not event.is_seen:
        board.seen[status.seen_count] = row
        status.seen_count += 1
    if not event.is_open:
        time = board.stays[row].entry + board.runs[event.train].shift
        cheapest.push(board, float(time), float(row), event.train, row, time)
    event.is_seen = event.is_open = True


@inlined
def _price_at(board: Board, train: int, row: int, time: int) -> float:
    run, tick, price = board.runs[train], board.trains[train].tick, 0.0
    if row > run.first:
        price += cheapest.price_of(board, board.stays[row - 1].step, True, time, tick)
    if row < run.first + run.length:
        price += cheapest.price_of(board, board.stays[row].step, False, time, tick)
        price += np.inf if time > board.steps[board.stays[row].step].latest_entry else 0.0
    return price


@inlined
def _soonest(board: Board, train: int, row: int) -> int:
    """The event's time, after the train's previous one and after those ahead of it."""
    facts, run, soonest = board.trains[train], board.runs[train], -NEVER
    for own in range(max(row - 1, run.first), min(row + 1, run.first + run.length)):
        here, at_exit = board.steps[board.stays[own].step], own < row
        if at_exit:
            entry = board.stays[own].entry + board.events[own].delay
            soonest = cheapest.ready_to_leave(here, entry, facts.tick)
        else:
            soonest = max(soonest, here.earliest_entry)
        for hold_row in range(here.first_hold, here.stop_hold):
            hold = board.holds[hold_row]
            if hold.from_exit == at_exit:
                claim = placing.claim_of(hold, board.stays, own, train, run.shift)
                offset = hold.start + run.shift
                soonest = _after_those_ahead(board, claim, soonest + offset) - offset
        for tie in board.ties[facts.first_tie : facts.stop_tie]:
            other = board.ties[tie.twin]
            is_here = not tie.is_first and tie.call == here.call and tie.at_exit == at_exit
            if is_here and tie.hold == NOBODY and board.runs[other.train].length:
                event, ready, _ = placing.locate(board, other)
                ready += board.events[event].delay + at_exit * here.slowed
                soonest = max(soonest, ready - tie.offset - run.shift)
        if not at_exit:
            return cheapest.on_the_grain(soonest, here, facts)
    return soonest


@inlined
def _after_those_ahead(board: Board, claim: occupancy.Claim, start: int) -> int:
    """When a reservation can begin, from `start` on."""
    slot, ahead = occupancy.slot_of(board, claim), NOBODY
    board.status[0].work += 4
    while claim.capacity > 1:  # until enough of those that came before it have left
        crowd = occupancy.crowd_at(board, claim, slot, start, -NEVER)
        if crowd.size < claim.capacity:
            return start
        start = crowd.thins_at
    for earlier in range(slot - 1, board.first_slot[claim.resource] - 1, -1):
        held = board.reservations[earlier]
        if ahead != NOBODY and held.train != ahead and not held.is_firm:
            break
        if occupancy.is_rival(board, claim, held):
            overlap = occupancy.leeway(board, claim, held)
            start = max(start, held.end + board.events[held.end_event].delay - overlap)
            # Behind one that it may overlap, the train before that may bind it more.
            ahead = ahead if held.is_firm or overlap else held.train
    return start


@inlined
def _look_on(board: Board, train: int, row: int) -> bool:
    """Open the events that follow one that moved. False if it ran into something firm."""
    run, delay = board.runs[train], board.events[row].delay
    if row < run.first + run.length:
        _reopen(board, row + 1)
    for own in range(max(row - 1, run.first), min(row + 1, run.first + run.length)):
        here = board.steps[board.stays[own].step]
        for hold_row in range(here.first_hold, here.stop_hold):
            hold = board.holds[hold_row]
            if hold.until_exit != (own < row):
                continue
            claim = placing.claim_of(hold, board.stays, own, train, run.shift)
            board.status[0].work += 4
            for slot in range(occupancy.slot_of(board, claim) + 1, board.stop_slot[hold.resource]):
                held = board.reservations[slot]
                if not occupancy.is_rival(board, claim, held):
                    continue
                end = claim.end - occupancy.leeway(board, claim, held)
                if held.is_firm and held.start < end + delay and hold.capacity == 1:
                    return False
                if held.end_event != NOBODY:
                    is_tight = held.start < end + max(delay, 0) + board.trains[held.train].grain
                    if is_tight or board.events[held.start_event].delay:
                        _reopen(board, held.start_event)
                    if end == claim.end and (hold.capacity == 1 or not is_tight):
                        break
    _follow_ties(board, train, row)
    return True


@inlined
def _follow_ties(board: Board, train: int, row: int) -> None:
    facts, run = board.trains[train], board.runs[train]
    for tie in board.ties[facts.first_tie : facts.stop_tie]:
        other, own = board.ties[tie.twin], row - tie.at_exit
        if tie.is_first and tie.hold == NOBODY and run.first <= own < run.first + run.length:
            can_move = board.runs[other.train].length > 0 and not board.trains[other.train].is_fixed
            if can_move and board.steps[board.stays[own].step].call == tie.call:
                _reopen(board, placing.locate(board, other)[0])
