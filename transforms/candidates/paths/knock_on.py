"""A first plan in which delays knock on, as they would with a dispatcher.

Placing trains one by one can leave no room for one that is under way, since it cannot be held at
its origin. Here all run at once, and the earliest conflict is settled again and again. A train
steps aside if that costs little. Otherwise the one that was planned later waits: the plan's order
has no deadlock. Where that order is lost already, a train that cannot wait *overrules* the other.
"""

from typing import Any, NamedTuple

import numpy as np
from railcliques.transforms.candidates.paths import occupancy, placing, records
from railcliques.transforms.candidates.paths.cheapest import find_run
from railcliques.transforms.candidates.paths.occupancy import Claim
from railcliques.transforms.candidates.paths.records import NEVER, NOBODY, Board
from railcliques.transforms.cliques.kernels import inlined, kernel, routine
from railcliques.transforms.core.arrays import Array
from railcliques.transforms.core.durations import UNIT_MS

_PATIENCES_MS = [5 * UNIT_MS["m"], NEVER]
"""How much later a train may get by stepping aside. With little, a wave of delays may never end;
with much, trains that stand aside for long may block others. Both are tried."""
_MOST_CHANGES, _MOST_STAND_OFFS, _MOST_OVERRULED = 200, 5, 32
"""Of one train. They end a deadlock, in which trains would delay each other for ever."""
_HISTORY = records.record(numbers="changes stand_offs waits_for")
"""Of a train. In a stand-off, it must wait for one that last waited for it."""
_RIVAL = records.record(numbers="slot train", flags="is_spared")
"""A reservation in a conflict, and the train that would have to wait, unless it `is_spared`."""


class _Day(NamedTuple):
    board: Board  # every train, with the conflicts that are left
    firm: Board  # only what never yields; its steps' earliest times rise as trains are delayed
    undelayed: Array  # those steps as they began, without extra stops
    clear_until: Array  # by train: it has no conflict that begins before this
    histories: Array
    overruled: Array  # by train: those that wait for it whatever the plan says, then `NOBODY`
    rivals: Array


def knocked_on(firm: Board, trains: Array) -> Board:
    """The `firm` plan with these trains, less any for which this finds no room."""
    best, fewest_missing, least_cost = firm, len(trains) + 1, np.inf
    steps, count = firm.steps.copy(), len(firm.trains)
    steps["latest_entry"][~steps["is_planned"] & (steps["call"] == NOBODY)] = -NEVER
    for patience_ms in _PATIENCES_MS:
        day = _Day(
            records.copy_of(firm),
            firm._replace(steps=steps.copy(), shifts=firm.shifts[:1]),
            steps,
            np.full(count, NEVER),
            np.zeros(count, _HISTORY),
            np.full((count, _MOST_OVERRULED), NOBODY),
            np.zeros(firm.holds["capacity"].max(initial=1) + 1, _RIVAL),
        )
        most_cost = 2 * least_cost if fewest_missing else least_cost
        if _settle_conflicts(day, trains, patience_ms, most_cost):
            runs = day.board.runs
            missing, cost = int((runs["length"][trains] == 0).sum()), runs["cost"].sum()
            if (missing, cost) < (fewest_missing, least_cost):
                best, fewest_missing, least_cost = day.board, missing, cost
    return best


@kernel
def _settle_conflicts(day: _Day, trains: Array, patience_ms: int, most_cost: float) -> bool:
    """False if it gave up, because the plan had come to cost too much."""
    for train in trains:
        _start_afresh(day, train)
    while day.clear_until.min() < NEVER:
        train = int(np.argmin(day.clear_until))
        if _mend_a_tie(day, train):
            continue
        time, claim = _first_conflict(day.board, train)
        if time > day.clear_until[train]:
            day.clear_until[train] = time
            continue
        if day.board.runs["cost"].sum() > most_cost:
            return False
        rivals = day.rivals[: _find_rivals(day.board, claim, time, day.rivals)]
        if not _step_aside(day.board, day.histories, rivals, patience_ms):
            _let_one_wait(day, train, claim, rivals)
    return True


@routine
def _mend_a_tie(day: _Day, train: int) -> bool:
    """One that is on two tracks, or whose second train leaves too soon. False if none is."""
    board, facts = day.board, day.board.trains[train]
    for tie in board.ties[facts.first_tie : facts.stop_tie]:
        first, second = placing.ends_of(board, tie)
        ready, leaves, is_parted = placing.judge(board, tie)
        if is_parted:
            _reunite(day, first, second)
        elif tie.hold != NOBODY or ready <= leaves:
            continue
        elif board.trains[second.train].is_fixed:
            _leave_out(board, first.train)
        elif not _delay(day, placing.locate(board, second)[0], ready - leaves):
            _leave_out(board, second.train)
        return True
    return False


@routine
def _reunite(day: _Day, first: Any, second: Any) -> None:
    """Keep both trains of a turn to the track of one. A train that left its own had a reason."""
    board, steps, leader, follower = day.board, day.firm.steps, first, second
    if placing.locate(board, leader)[2] == records.AS_PLANNED:
        leader, follower = follower, leader
    for _ in range(2):
        _, _, track = placing.locate(board, leader)
        for end in (leader, follower):
            for at in range(board.trains[end.train].first_step, board.trains[end.train].stop_step):
                if steps[at].call == end.call:
                    is_open = steps[at].track == track
                    steps[at].latest_entry = day.undelayed[at].latest_entry if is_open else -NEVER
        if _run_alone(day, follower.train):
            return
        leader, follower = follower, leader
    _leave_out(board, second.train)


@routine
def _first_conflict(board: Board, train: int) -> tuple[int, Claim]:
    """When it begins, or `NEVER`; and what the train holds in it."""
    facts, run, stays = board.trains[train], board.runs[train], board.stays
    first = NEVER, Claim(0, 0, 0, 0, 0, 0, train, train)
    for row in range(run.first, run.first + run.length):
        here = board.steps[stays[row].step]
        for hold in board.holds[here.first_hold : here.stop_hold]:
            first = _sooner(board, placing.claim_of(hold, stays, row, train, run.shift), first)
    for tie in board.ties[facts.first_tie : facts.stop_tie]:
        start, end, _ = placing.judge(board, tie)
        if tie.hold != NOBODY and start < end:
            first = _sooner(board, placing.wait_of(board, tie, start, end), first)
    return first


@inlined
def _sooner(board: Board, claim: Claim, first: tuple[int, Claim]) -> tuple[int, Claim]:
    end_by = occupancy.next_busy(board, claim).end_by if claim.start < first[0] else NEVER
    return (max(end_by, claim.start), claim) if end_by < min(claim.end, first[0]) else first


@routine
def _find_rivals(board: Board, claim: Claim, time: int, rivals: Array) -> int:
    """Note the claim's own reservation, and one of each vehicle in its way. Counts them."""
    slots, count, rivals[0].slot = board.reservations, 1, occupancy.slot_of(board, claim)
    for slot in occupancy.slots_ahead(board, claim):
        if slots[slot].start > time or count > claim.capacity:
            break
        if claim.capacity == 1:
            is_rival = occupancy.barrier(board, claim, slots[slot])[0] <= time
        else:
            is_rival = occupancy.takes_room(board, claim, slots[slot], time, -NEVER)
            for known in rivals[:count]:
                is_rival &= slots[known.slot].key != slots[slot].key
        if is_rival:
            rivals[count].slot, count = slot, count + 1
    for rival in rivals[:count]:
        held = slots[rival.slot]
        rival.train = NOBODY if held.is_firm else board.events[held.start_event].train
        rival.is_spared = held.is_firm or board.trains[rival.train].is_fixed
    return count


@routine
def _step_aside(board: Board, histories: Array, rivals: Array, patience_ms: int) -> bool:
    """The one that loses least takes a run in nobody's way, if one does at little cost."""
    chosen, least_loss = NOBODY, np.inf
    for rival in rivals:
        if rival.is_spared or histories[rival.train].changes >= _MOST_CHANGES:
            continue
        train, cost = rival.train, board.runs[rival.train].cost
        little = patience_ms * board.steps[board.trains[train].first_step].rest_rate
        if find_run(board, train, cost + min(little, least_loss)):
            chosen, least_loss = train, board.found.runs[train].cost - cost
    if chosen != NOBODY:
        find_run(board, chosen, board.runs[chosen].cost + least_loss)
        _keep_found(board, chosen)
        histories[chosen].changes += 1
    return chosen != NOBODY


@routine
def _let_one_wait(day: _Day, train: int, claim: Claim, rivals: Array) -> None:
    """The last in the plan does. If it cannot, it overrules the next, and both start afresh."""
    board = day.board
    for rival in rivals:
        for other in rivals:
            rival.is_spared |= other.train != NOBODY and other.train in day.overruled[rival.train]
    last = _last_planned(board, rivals)
    if last != NOBODY:
        loser, history = rivals[last], day.histories[rivals[last].train]
        loser.is_spared = True
        before = _last_planned(board, rivals)
        history.waits_for = winner = NOBODY if before == NOBODY else rivals[before].train
        history.stand_offs += winner != NOBODY and day.histories[winner].waits_for == loser.train
        held = board.reservations[loser.slot]
        if _delay(day, held.start_event, _free_at(board, claim, rivals, loser.slot) - held.start):
            return
        overruled = day.overruled[loser.train]
        if winner != NOBODY and overruled[-1] == NOBODY:
            overruled[np.argmin(overruled)] = winner
            _start_afresh(day, winner)
            return
    # Of all these, the one that can stay at its origin longest is left out.
    trains, steps = board.trains, board.steps
    for rival in rivals:
        if rival.train != NOBODY and not trains[rival.train].is_fixed:
            own, theirs = steps[trains[train].first_step], steps[trains[rival.train].first_step]
            train = rival.train if theirs.latest_entry > own.latest_entry else train
    _leave_out(board, train)


@routine
def _last_planned(board: Board, rivals: Array) -> int:
    """The position of that rival, of those that are not spared; or `NOBODY`."""
    last, latest = NOBODY, (-NEVER, NOBODY)
    for at, rival in enumerate(rivals):
        if rival.is_spared:
            continue
        held = board.reservations[rival.slot]
        is_first = held.start_event == board.runs[rival.train].first
        here = board.steps[board.stays[held.start_event - (not is_first)].step]
        planned = here.planned_entry if is_first else here.planned_exit
        start = held.start - board.stays[held.start_event].entry + planned
        if (start, rival.train) > latest:
            last, latest = at, (start, rival.train)
    return last


@inlined
def _free_at(board: Board, claim: Claim, rivals: Array, slot: int) -> int:
    """When the reservation in this slot could begin, since one of the other rivals is gone."""
    held, free_at = board.reservations[slot], NEVER
    for rival in rivals:
        other = board.reservations[rival.slot]
        if rival.slot != slot:
            gone_at = other.end if claim.capacity > 1 else occupancy.barrier(board, held, other)[1]
            free_at = min(free_at, gone_at)
    return free_at


@routine
def _delay(day: _Day, event: int, wait: int) -> bool:
    """Make an event happen later. If it cannot, its train starts afresh."""
    train, stays, steps = day.board.events[event].train, day.board.stays, day.firm.steps
    facts, first, time = day.board.trains[train], day.board.runs[train].first, stays[event].entry
    row = max(event - 1, first)
    while row > first and day.undelayed[stays[row].step].latest_entry == -NEVER:
        row -= 1  # from an extra stop to the start of its leg
    for at in range(facts.first_step, facts.stop_step):
        here = steps[at]
        if at == stays[row].step or here.call == steps[stays[row].step].call != NOBODY:
            if event == first:
                here.earliest_entry = max(here.earliest_entry, time + wait)
            else:
                here.earliest_exit = max(here.earliest_exit, time + wait)
    history = day.histories[train]
    history.changes += 1
    is_deadlock = history.changes > _MOST_CHANGES or history.stand_offs > _MOST_STAND_OFFS
    if not is_deadlock and _run_alone(day, train):
        return True
    _start_afresh(day, train)
    return False


@routine
def _start_afresh(day: _Day, train: int) -> None:
    facts, history = day.board.trains[train], day.histories[train]
    for at in range(facts.first_step, facts.stop_step):
        day.firm.steps[at] = day.undelayed[at]
    history.changes, history.stand_offs, history.waits_for = 0, 0, NOBODY
    _run_alone(day, train)


@routine
def _run_alone(day: _Day, train: int) -> bool:
    """Give it its cheapest run past what is firm, whoever else is in the way."""
    is_found = find_run(day.firm, train, np.inf)
    if is_found:
        _keep_found(day.board, train)
        day.clear_until[train] = -NEVER
    return is_found


@routine
def _leave_out(board: Board, train: int) -> None:
    run = board.found.runs[train]
    run.length, run.shift, run.cost = 0, 0, 0.0
    _keep_found(board, train)


@routine
def _keep_found(board: Board, train: int) -> None:
    placing.put(board, train, board.found)
    placing.settle(board, True)
