"""Improving a plan by *moves*: a few trains that hinder each other are planned again.

They may also delay other trains by a *grace*. Mostly those then keep their order and are retimed,
which is quick. Otherwise each is planned again in its turn, which can also change its way.
"""

from typing import Any

import numpy as np
from railcliques.transforms.candidates.paths import placing
from railcliques.transforms.candidates.paths.cheapest import find_run, fraction
from railcliques.transforms.candidates.paths.occupancy import enqueue, first_reaching
from railcliques.transforms.candidates.paths.records import NEVER, NOBODY, SAME_COST, Board, Runs
from railcliques.transforms.candidates.paths.retiming import retime
from railcliques.transforms.cliques.kernels import entry, inlined, kernel, routine

_MOVES_AT_ONCE = 32
_RETIMING, _WITH_A_CUT, _AVOIDING = 0.8, 0.85, 0.2
"""Shares of the moves."""
_MOST_FREED, _MOST_BOLD, _MOST_PLANNED = 6, 30, 200
_GRACES, _LOOKING_BACK = (0.1, 6.0), (0.3, 10.0)
"""In typical holds. Like the counts above, they are drawn anew for each move."""
_HOPE = 0.7
"""In typical losses: what trains that close up may save."""
_TRIES = 4
# How often it looks at a wait and not just anywhere, at a tie and not the track, at later trains
# and not earlier ones, and stops at the first train that it sees.
_AT_A_WAIT, _AT_A_TIE, _AHEAD, _NEAREST = 0.8, 0.25, 0.9, 0.6


@kernel
def anneal(board: Board, hot: float, cold: float, work: int, typical_ms: float) -> None:
    """Try moves for so much `work`, while the temperature falls, or until no train is troubled.

    A move that costs the temperature times a troubled train's mean loss is kept one time in e.
    At an infinite one this only repairs: costs do not count, and nor do late trains.
    """
    status, is_repair = board.status[0], hot == np.inf
    stop, troubled = status.work + work, np.empty(len(board.runs), np.int64)
    while status.work < stop:
        count, loss = 0, 0.0
        for train in range(len(board.runs)):
            is_late = not is_repair and _loss(board, train) > SAME_COST
            if is_late or not (board.runs[train].length or board.trains[train].is_hopeless):
                troubled[count] = train
                count, loss = count + 1, loss + _loss(board, train)
        if not count:
            return
        status.work += 1 + len(board.runs) // 8
        typical_loss = max(loss / count, SAME_COST)
        temperature = hot if is_repair else cold * (hot / cold) ** ((stop - status.work) / work)
        for _ in range(min(count, _MOVES_AT_ONCE)):
            seed, rival = troubled[_among(status, 0, count)], troubled[_among(status, 0, count)]
            if _loss(board, rival) > _loss(board, seed) and fraction(status) < 0.5:
                seed = rival
            if not (is_repair and board.runs[seed].length):
                allowed = -temperature * typical_loss * np.log(fraction(status))
                _try_move(board, seed, allowed, _HOPE * typical_loss, typical_ms)


@inlined
def _loss(board: Board, train: int) -> float:
    return float(max(board.runs[train].cost - board.trains[train].least_cost, 0.0))


@entry
def adopt(board: Board, other: Runs) -> None:
    """Take over each group of runs that is better in the `other` plan and fits in by itself."""
    is_tried = np.zeros(len(board.runs), np.bool_)
    for train in range(len(board.runs)):
        own, theirs = board.runs[train], other.runs[train]
        is_as_good = own.length > 0 and theirs.cost >= own.cost - SAME_COST
        if is_tried[train] or is_as_good or not theirs.length:
            continue
        is_better = _take_group(board, other, train)
        if board.status[0].touched_count > _MOVES_AT_ONCE:  # too large to try from each of them
            for member in board.touched[: board.status[0].touched_count]:
                is_tried[member] = True
        placing.settle(board, is_better)


@routine
def _take_group(board: Board, other: Runs, seed: int) -> bool:
    """The seed's run, then that of each train which it displaces, and so on. True if it pays.

    A displaced train that can step aside at no cost does so. That keeps the groups small.
    """
    status, gained, saved = board.status[0], 0, 0.0
    enqueue(board, seed)
    while status.queue_start < status.queue_stop:
        # Where there is room for several, trains can displace each other in a circle.
        is_circle = status.queue_start > _TRIES * status.touched_count
        if is_circle or status.queue_stop + len(board.runs) > len(board.queue):
            return False
        train = _dequeue(board, status.queue_start)
        run = board.runs[train]
        gained, saved = gained - int(run.length > 0), saved + run.cost
        may_step_aside = train != seed and not board.roles[train].is_touched
        budget = min(run.cost, other.runs[train].cost)
        steps_aside = may_step_aside and find_run(board, train, budget)
        placing.put(board, train, board.found if steps_aside else other)
        gained, saved = gained + int(run.length > 0), saved - run.cost
        if not placing.queue_disturbed(board, train):
            return False
    return gained > 0 or (gained == 0 and saved > SAME_COST)


@inlined
def _dequeue(board: Board, at: int) -> int:
    train, board.queue[at] = board.queue[at], board.queue[board.status[0].queue_start]
    board.roles[train].is_queued = False
    board.status[0].queue_start += 1
    return int(train)


@routine
def _try_move(board: Board, seed: int, allowed: float, hope: float, typical_ms: float) -> None:
    """Keep it if more trains run, or as many and the cost rises by no more than is `allowed`."""
    status, is_placed = board.status[0], board.runs[seed].length > 0
    if fraction(status) < (_WITH_A_CUT if is_placed else 0.5):
        back_ms = typical_ms * _on_a_log_scale(status, *_LOOKING_BACK)
        status.cut = _some_moment(board, seed)[1] - int(back_ms)
    enqueue(board, seed)
    for _ in range(int(_on_a_log_scale(status, 1.0, _MOST_FREED)) - 1):
        at = 0 if fraction(status) < 0.5 else _among(status, 0, status.queue_stop)
        _queue_a_neighbour(board, board.queue[at])

    status.retimes = is_placed and fraction(status) < _RETIMING
    status.grace = int(typical_ms * _on_a_log_scale(status, *_GRACES))
    bold_count = int(_on_a_log_scale(status, 1.0, _MOST_BOLD))
    if not is_placed and fraction(status) < 0.3:  # it takes what it needs, and others must cope
        status.grace, bold_count = NEVER, _among(status, 1, 3)
    # Of its own accord, no train takes a slower track to let another pass.
    if fraction(status) < _AVOIDING:
        _avoid_a_choice(board, board.queue[_among(status, 0, status.queue_stop)])

    lost, rise = _plan_queue(board, allowed + hope * status.retimes, bold_count)
    if status.retimes and rise < np.inf:
        rise += retime(board, np.inf if lost < 0 else allowed - rise, hope)
    placing.settle(board, rise < np.inf and (lost < 0 or rise <= allowed + SAME_COST))


@routine
def _plan_queue(board: Board, allowed: float, bold_count: int) -> tuple[int, float]:
    """How many fewer trains then run, and how the cost rises; infinitely if it cannot pay.

    Only the first `bold_count` of them may delay others, so that this comes to an end.
    """
    status = board.status[0]
    lost, rise, counted = 0, 0.0, 0  # if all that are still queued got their least cost
    while status.queue_start < status.queue_stop:
        for train in board.queue[counted : status.queue_stop]:
            run = board.runs[train]
            lost, rise = lost - (not run.length), rise + board.trains[train].least_cost - run.cost
        counted, at = status.queue_stop, status.queue_start
        if at >= _MOST_PLANNED:
            return 0, np.inf
        if at >= bold_count:
            status.grace = 0
        train = _dequeue(board, _among(status, at, counted) if at or fraction(status) < 0.3 else at)

        facts, status.pushes_ties = board.trains[train], False
        budget = np.inf if lost < 0 else allowed - rise + facts.least_cost
        is_placed = find_run(board, train, budget)
        if not is_placed and facts.first_tie < facts.stop_tie:
            status.pushes_ties = True
            is_placed = find_run(board, train, budget)
        lost += not is_placed
        if lost > 0:
            return 0, np.inf
        placing.put(board, train, board.found)
        rise += board.runs[train].cost - facts.least_cost
        may_displace = is_placed and (status.grace > 0 or status.pushes_ties) and not status.retimes
        if may_displace and not placing.queue_disturbed(board, train):
            return 0, np.inf
    return lost, rise


@routine
def _some_moment(board: Board, train: int) -> tuple[int, int]:
    """A step that the train could take after the cut, and when it could enter it."""
    facts, run, status = board.trains[train], board.runs[train], board.status[0]
    if not run.length:
        at = _among(status, facts.first_step, facts.stop_step)
        return at, board.steps[at].soonest
    start, stop = placing.rows_from_cut(board, run)
    row, weights = _among(status, start, stop), 0.0
    for other in range(start, stop if fraction(status) < _AT_A_WAIT else start):
        wait = placing.wait_before(board, run, other)
        if wait >= facts.tick:
            weights += wait**0.5
            row = other if fraction(status) < wait**0.5 / weights else row
    status.work += run.length // 4

    at = board.stays[row].step
    if row > run.first:
        before = board.steps[board.stays[row - 1].step]
        way = _among(status, before.first_next, before.stop_next)
        # Where steps end with a journey, what a train waits for is the way out of its own.
        at = board.stays[row - 1].step if fraction(status) < 0.25 else board.next_steps[way]
    return at, board.stays[row].entry - placing.wait_before(board, run, row) + run.shift


@routine
def _avoid_a_choice(board: Board, train: int) -> None:
    """Some step of its run in place of which the train could take another."""
    run, status, count = board.runs[train], board.status[0], 0
    start, stop = placing.rows_from_cut(board, run)
    for row in range(max(start, run.first + 1), stop):
        before = board.steps[board.stays[row - 1].step]
        if before.stop_next - before.first_next > 1:
            count += 1
            if fraction(status) < 1 / count:
                status.avoided = board.stays[row].step


@routine
def _queue_a_neighbour(board: Board, train: int) -> None:
    """Some train that runs near this one or is tied to it."""
    facts, status = board.trains[train], board.status[0]
    for _ in range(_TRIES):
        at, time = _some_moment(board, train)
        here, other = board.steps[at], NOBODY
        if facts.first_tie < facts.stop_tie and fraction(status) < _AT_A_TIE:
            tie = board.ties[_among(status, facts.first_tie, facts.stop_tie)]
            other = board.ties[tie.twin].train
        elif here.first_hold < here.stop_hold:
            hold = board.holds[_among(status, here.first_hold, here.stop_hold)]
            other = _some_holder(board, hold.resource, time + hold.start)
        if other != NOBODY and not (board.trains[other].is_fixed or board.roles[other].is_queued):
            enqueue(board, other)
            return


@inlined
def _some_holder(board: Board, resource: int, time: int) -> int:
    slot, holder = first_reaching(board, resource, time), NOBODY
    direction = 1 if fraction(board.status[0]) < _AHEAD else -1
    while board.first_slot[resource] <= slot < board.stop_slot[resource]:
        held = board.reservations[slot]
        if not (held.is_firm or board.roles[held.train].is_queued):
            holder = held.train
            if fraction(board.status[0]) < _NEAREST:
                break
        slot += direction
    return holder


@inlined
def _among(status: Any, first: int, stop: int) -> int:
    return first + int(fraction(status) * (stop - first))


@inlined
def _on_a_log_scale(status: Any, low: float, high: float) -> float:
    return float(low * (high / low) ** fraction(status))
