"""A first plan in which delays knock on, as they would with a dispatcher.

Placing trains one by one can leave no room for one that is under way, since it cannot be held at
its origin. Here all run at once, and the earliest conflict is settled again and again. A train
steps aside if that costs little. Otherwise the one that was planned later waits: the plan's order
has no deadlock. Where that order is lost already, a train that cannot wait *overrules* the other.
"""

from typing import Any, NamedTuple

import numpy as np
from railcliques.transforms.candidates.paths.cheapest import replan
from railcliques.transforms.candidates.paths.desk import Desk
from railcliques.transforms.candidates.paths.network import Coded
from railcliques.transforms.candidates.paths.occupancy import Claim
from railcliques.transforms.candidates.paths.placing import (
    call_in,
    is_parted,
    put,
    row_of_call,
    settle,
    tie_times,
    track_at,
)
from railcliques.transforms.candidates.paths.records import (
    AS_PLANNED,
    NEVER,
    NOBODY,
    Network,
    Plan,
    copy_of,
    record,
)
from railcliques.transforms.candidates.paths.rivals import (
    RIVAL,
    find_rivals,
    first_conflict,
    until_free,
)
from railcliques.transforms.cliques.kernels import inlined, kernel, routine
from railcliques.transforms.core.arrays import Array
from railcliques.transforms.core.durations import UNIT_MS

_PATIENCES_MS = [5 * UNIT_MS["m"], NEVER]
"""How much later a train may get by stepping aside. With little, a wave of delays may never end;
with much, trains that stand aside for long may block others. Both are tried."""
_MOST_CHANGES, _MOST_STAND_OFFS, _MOST_OVERRULED = 200, 5, 32
"""Of one train. They end a deadlock, in which trains would delay each other for ever."""
_HISTORY = record(numbers="changes stand_offs waits_for")
"""Of a train. In a stand-off, it must wait for one that last waited for it."""


class _Board(NamedTuple):
    patience_ms: int
    network: Network
    delayed: Network  # without extra stops; its earliest times rise as trains are delayed
    undelayed: Array  # its steps as they began
    planned: Array  # by step: the stay that the plan has in its place
    firm: Plan  # only what never yields
    plan: Plan  # every train, with the conflicts that are left
    clear_until: Array  # by train: it has no conflict that begins before this
    histories: Array
    overruled: Array  # by train: those that wait for it whatever the plan says, then `NOBODY`


def knocked_on(coded: Coded, firm: Plan, desk: Desk, trains: Array) -> Plan:
    """The `firm` plan with these trains, less any for which this finds no room."""
    best, fewest_missing, least_cost = firm, len(coded.trains) + 1, np.inf
    rivals = np.zeros(coded.network.holds["capacity"].max(initial=1) + 1, RIVAL)
    for patience_ms in _PATIENCES_MS:
        board = _new_board(coded, firm, patience_ms)
        most_cost = 2 * least_cost if fewest_missing else least_cost
        if _settle_conflicts(board, desk, trains, rivals, most_cost):
            runs = board.plan.runs
            missing, cost = int((runs["length"][trains] == 0).sum()), runs["cost"].sum()
            if (missing, cost) < (fewest_missing, least_cost):
                best, fewest_missing, least_cost = board.plan, missing, cost
    return best


def _new_board(coded: Coded, firm: Plan, patience_ms: int) -> _Board:
    network, steps, count = coded.network, coded.network.steps.copy(), len(coded.trains)
    is_planned = coded.planned["step"] != NOBODY
    steps["latest_entry"][~is_planned & (steps["call"] == NOBODY)] = -NEVER
    return _Board(
        patience_ms,
        network,
        network._replace(steps=steps, shifts=network.shifts[:1]),
        steps.copy(),
        coded.planned[np.maximum.accumulate(np.arange(len(steps)) * is_planned)],
        firm,
        copy_of(firm),
        np.full(count, NEVER),
        np.zeros(count, _HISTORY),
        np.full((count, _MOST_OVERRULED), NOBODY),
    )


@kernel
def _settle_conflicts(
    board: _Board, desk: Desk, trains: Array, rivals: Array, most_cost: float
) -> bool:
    """False if it gave up, because the plan had come to cost too much."""
    network, plan = board.network, board.plan
    for train in trains:
        _start_afresh(board, desk, train)
    while board.clear_until.min() < NEVER:
        train = int(np.argmin(board.clear_until))
        if _mend_a_tie(board, desk, train):
            continue
        time, claim = first_conflict(network, plan, desk, train)
        if time > board.clear_until[train]:
            board.clear_until[train] = time
            continue
        if plan.runs["cost"].sum() > most_cost:
            return False
        count = find_rivals(network, plan, desk, claim, time, rivals)
        if not _step_aside(board, desk, rivals[:count]):
            _let_one_wait(board, desk, train, claim, rivals[:count])
    return True


@routine
def _mend_a_tie(board: _Board, desk: Desk, train: int) -> bool:
    """One that is on two tracks, or whose second train leaves too soon. False if none is."""
    network, plan, facts = board.network, board.plan, board.network.trains[train]
    for tie in network.ties[facts.first_tie : facts.stop_tie]:
        if is_parted(network, plan, tie):
            _reunite(board, desk, tie)
            return True
        ready, leaves = tie_times(network, plan, tie)
        if tie.hold != NOBODY or ready <= leaves:
            continue
        row = row_of_call(network, plan, tie.other, tie.other_call) + tie.other_at_exit
        if network.trains[tie.other].is_fixed:
            _leave_out(board, desk, tie.train)
        elif not _delay(board, desk, tie.other, row, ready - leaves):
            _leave_out(board, desk, tie.other)
        return True
    return False


@routine
def _reunite(board: _Board, desk: Desk, tie: Any) -> None:
    """Keep both trains of a turn to the track of one. A train that left its own had a reason."""
    network, plan, steps = board.network, board.plan, board.delayed.steps
    leader, follower = tie.train, tie.other
    if track_at(network, plan, tie, leader) == AS_PLANNED:
        leader, follower = follower, leader
    for _ in range(2):
        track = track_at(network, plan, tie, leader)
        for train in (leader, follower):
            for at in range(network.trains[train].first_step, network.trains[train].stop_step):
                if steps[at].call == call_in(tie, train):
                    is_open = steps[at].track == track
                    steps[at].latest_entry = board.undelayed[at].latest_entry if is_open else -NEVER
        if _run_alone(board, desk, follower):
            return
        leader, follower = follower, leader
    _leave_out(board, desk, tie.other)


@routine
def _step_aside(board: _Board, desk: Desk, rivals: Array) -> bool:
    """The one that loses least takes a run in nobody's way, if one does at little cost."""
    network, plan, chosen, least_loss = board.network, board.plan, NOBODY, np.inf
    for rival in rivals:
        train = rival.train
        if rival.is_spared or board.histories[train].changes >= _MOST_CHANGES:
            continue
        little = board.patience_ms * network.steps[network.trains[train].first_step].rest_rate
        cost = plan.runs[train].cost
        if replan(network, plan, desk, train, cost + min(little, least_loss)):
            chosen, least_loss = train, plan.runs[train].cost - cost
            settle(network, plan, desk, False)
    if chosen != NOBODY:
        replan(network, plan, desk, chosen, plan.runs[chosen].cost + least_loss)
        settle(network, plan, desk, True)
        board.histories[chosen].changes += 1
    return chosen != NOBODY


@routine
def _let_one_wait(board: _Board, desk: Desk, train: int, claim: Claim, rivals: Array) -> None:
    """The last in the plan does. If it cannot, it overrules the next, and both start afresh."""
    for rival in rivals:
        for other in rivals:
            rival.is_spared = rival.is_spared or _overrules(board, rival.train, other.train)
    last = _last_planned(board, rivals)
    if last != NOBODY:
        loser, history = rivals[last], board.histories[rivals[last].train]
        loser.is_spared = True
        other = _last_planned(board, rivals)
        history.waits_for = NOBODY if other == NOBODY else rivals[other].train
        if other != NOBODY and board.histories[history.waits_for].waits_for == loser.train:
            history.stand_offs += 1
        wait = until_free(board.network, board.plan, claim, rivals, loser)
        if _delay(board, desk, loser.train, loser.row, wait):
            return
        overruled = board.overruled[loser.train]
        if other != NOBODY and overruled[-1] == NOBODY:
            overruled[np.argmin(overruled)] = rivals[other].train
            _start_afresh(board, desk, rivals[other].train)
            return
    _leave_out(board, desk, _last_to_start(board.network, rivals, train))


@inlined
def _overrules(board: _Board, train: int, other: int) -> bool:
    return other != NOBODY and other in board.overruled[train]


@routine
def _last_planned(board: _Board, rivals: Array) -> int:
    """The position of that rival, of those that are not spared; or `NOBODY`."""
    last, latest = NOBODY, (-NEVER, NOBODY)
    for at, rival in enumerate(rivals):
        if not rival.is_spared and (_planned_start(board, rival), rival.train) > latest:
            last, latest = at, (_planned_start(board, rival), rival.train)
    return last


@inlined
def _planned_start(board: _Board, rival: Any) -> int:
    is_first = rival.row == board.network.trains[rival.train].first_step
    stay = board.plan.stays[rival.row if is_first else rival.row - 1]
    planned = board.planned[stay.step]
    late = stay.entry - planned.entry if is_first else stay.exit - planned.exit
    start: int = board.plan.reservations[rival.slot].start - late
    return start


@inlined
def _last_to_start(network: Network, rivals: Array, train: int) -> int:
    """Of these and the train, the one that can stay at its origin longest."""
    trains, steps = network.trains, network.steps
    for rival in rivals:
        if rival.train != NOBODY and not trains[rival.train].is_fixed:
            own, theirs = steps[trains[train].first_step], steps[trains[rival.train].first_step]
            train = rival.train if theirs.latest_entry > own.latest_entry else train
    return train


@routine
def _delay(board: _Board, desk: Desk, train: int, row: int, wait: int) -> bool:
    """Make a train enter the stay in this row later. If it cannot, it starts afresh."""
    steps, facts, stays = board.delayed.steps, board.network.trains[train], board.plan.stays
    is_first = row == facts.first_step
    time = wait + (stays[row].entry if is_first else stays[row - 1].exit)
    row = max(row - 1, facts.first_step)
    while row > facts.first_step and board.undelayed[stays[row].step].latest_entry == -NEVER:
        row -= 1  # from an extra stop to the start of its leg
    for at in range(facts.first_step, facts.stop_step):
        here = steps[at]
        if at == stays[row].step or here.call == steps[stays[row].step].call != NOBODY:
            if is_first:
                here.earliest_entry = max(here.earliest_entry, time)
            else:
                here.earliest_exit = max(here.earliest_exit, time)
    history = board.histories[train]
    history.changes += 1
    is_deadlock = history.changes > _MOST_CHANGES or history.stand_offs > _MOST_STAND_OFFS
    if not is_deadlock and _run_alone(board, desk, train):
        return True
    _start_afresh(board, desk, train)
    return False


@routine
def _start_afresh(board: _Board, desk: Desk, train: int) -> None:
    facts, history = board.network.trains[train], board.histories[train]
    for at in range(facts.first_step, facts.stop_step):
        board.delayed.steps[at] = board.undelayed[at]
    history.changes, history.stand_offs, history.waits_for = 0, 0, NOBODY
    _run_alone(board, desk, train)


@routine
def _run_alone(board: _Board, desk: Desk, train: int) -> bool:
    """Give it its cheapest run past what is firm, whoever else is in the way."""
    network, firm = board.delayed, board.firm
    if not replan(network, firm, desk, train, np.inf):
        return False
    length, shift, cost = firm.runs[train].length, firm.runs[train].shift, firm.runs[train].cost
    settle(network, firm, desk, False)
    put(network, board.plan, desk, train, desk.found[:length], shift, cost)
    settle(network, board.plan, desk, True)
    board.clear_until[train] = -NEVER
    return True


@routine
def _leave_out(board: _Board, desk: Desk, train: int) -> None:
    put(board.network, board.plan, desk, train, desk.found[:0], 0, 0.0)
    settle(board.network, board.plan, desk, True)
